"""Practice alarms, and the one way in which a phone or a key answers any alarm."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from typing_extensions import TypedDict

from monitor.service.backend import Backend, readable_value
from monitor.service.links import Links
from monitor.service.messages import Json, Refusal, unix_time, utc_text
from monitor.service.settings import Settings
from monitor.service.tokens import digest

DRILL_KEY, _VERSION = "drill", 1
_RINGS_FOR_S = 300.0
_ID_PREFIX = "practice"  # an alert's id is hexadecimal, so it never begins like this
_STORE_WAIT_S = 2.0

AnsweredBy = Literal["phone", "page", "key"]


class Drill(TypedDict):
    id: str
    time: str
    ringing: bool
    answered_at: str | None
    answered_by: AnsweredBy | None


def is_drill(alert_id: str) -> bool:
    return alert_id.startswith(_ID_PREFIX)


class Drills:
    """The latest practice alarm. It is no part of any wearer's history.

    `latest` is what is stored, and `listeners` are called whenever it changes.
    """

    def __init__(self, settings: Settings, backend: Backend) -> None:
        self.latest: Json | None = None
        self.listeners: list[Callable[[], None]] = []
        self._backend = backend
        self._last_read: Json | None = None
        self._targets = digest(" ".join(t.url.get_secret_value() for t in settings.notify))[:24]

    @property
    def targets_have_changed(self) -> bool:
        return bool(self.latest and self.latest["targets"] != self._targets)

    def view(self) -> Drill | None:
        if not (latest := self.latest):
            return None
        is_recent = abs(time.time() - unix_time(latest["time"])) < _RINGS_FOR_S
        return {
            "id": latest["id"],
            "time": latest["time"],
            "ringing": is_recent and not latest["answered_at"],
            "answered_at": latest["answered_at"],
            "answered_by": latest["answered_by"],
        }

    def episode(self) -> Json | None:
        """The drill in the shape of an emergency, for what pushes, sounds and shows one."""
        if not (drill := self.view()):
            return None
        return {
            "id": drill["id"],
            "time": drill["time"],
            "open": drill["ringing"],
            "acknowledged": bool(drill["answered_at"]),
            "practice": True,
            "type": "alert",
            "wearer": "",
            "kind": "emergency",
            "level": "urgent",
            "state": "raised",
            "seq": 1,
            "snoozed_until": None,
            "message": "This is only practice. Nobody is in danger.",
            "advice": "A real alarm arrives like this. Tap Acknowledge to answer it.",
        }

    def ringing(self) -> Json | None:
        return episode if (episode := self.episode()) and episode["open"] else None

    async def start(self) -> Drill | None:
        """Begin a drill, unless one is ringing."""
        if not self.ringing():
            drill = {"version": _VERSION, "id": _ID_PREFIX + secrets.token_hex(8)}
            drill |= {"time": utc_text(time.time()), "targets": self._targets}
            await self._keep(drill | {"answered_at": None, "answered_by": None})
        return self.view()

    async def answer(self, drill_id: str, by: AnsweredBy) -> Drill | None:
        """Raises `Refusal` unless it is the latest drill."""
        if not self.latest or self.latest["id"] != drill_id:
            raise Refusal(404, "there is no such practice alarm")
        if self.latest["answered_by"] not in (by, "phone"):  # a phone's answer proves the most
            await self._keep(
                self.latest | {"answered_at": utc_text(time.time()), "answered_by": by}
            )
        return self.view()

    async def load(self) -> None:
        """Take in what another process stored. Our own writes may be late, or may have failed."""
        with suppress(Refusal, TimeoutError):
            async with asyncio.timeout(_STORE_WAIT_S):
                stored = await readable_value(self._backend, DRILL_KEY, _VERSION)
            if stored and stored != self._last_read:
                self._last_read, own = stored, self.latest
                if not (own and own["id"] == stored["id"] and not stored["answered_at"]):
                    self._change(stored)

    async def follow_other_processes(self) -> None:
        """`setup` and a fleet's other gateways practise too."""
        while True:
            await asyncio.sleep(5 if self._backend.stops_with_this_process else 1)
            await self.load()

    def _change(self, drill: Json) -> None:
        self.latest = drill
        for listener in self.listeners:
            listener()

    async def _keep(self, drill: Json) -> None:
        self._change(drill)
        with suppress(Refusal, TimeoutError):  # with a failing disk it rings all the same
            async with asyncio.timeout(_STORE_WAIT_S):
                await self._backend.store_value(DRILL_KEY, drill)


class Answering:
    """Finds and acknowledges an episode, real or practice. Methods raise `Refusal`."""

    def __init__(self, backend: Backend, links: Links, drills: Drills) -> None:
        self.backend, self.links, self.drills = backend, links, drills

    async def episode(self, alert_id: str) -> Json:
        found = (
            self.drills.episode() if is_drill(alert_id) else await self.backend.episode(alert_id)
        )
        if not found or found["id"] != alert_id:
            raise Refusal(404, "there is no such alert")
        return found

    async def acknowledge(
        self, episode: Json, seq: int, by: AnsweredBy = "phone", by_wearer: bool = False
    ) -> Json:
        """`seq` is the raising that was seen. Gives the episode as it then is."""
        if episode.get("practice"):
            await self.drills.answer(episode["id"], by)
            return await self.episode(episode["id"])
        command = {"episode": episode, "snooze_s": None, "seq": seq}
        command |= {"by_wearer": True} if by_wearer else {}
        return await self.backend.command(episode["wearer"], do="acknowledge", **command)

    async def acknowledge_code(self, code: str) -> None:
        """By the signed code that ends a push's link."""
        alert_id, seq = self.links.answered(code)
        await self.acknowledge(await self.episode(alert_id), seq)
