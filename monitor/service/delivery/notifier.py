"""Alerts to phones and inboxes, through apprise.

Each target follows the stored alerts with a cursor of its own, so a dead one delays no other and
catches up when it is back, also across restarts. Delivery is at least once.
"""

import asyncio
import logging
import time

from devices.errors import BeatwardError
from monitor.engine.events import LEVEL_RANK
from monitor.service.backend import Backend
from monitor.service.messages import Json, Refusal, unix_time
from monitor.service.settings import Settings, Target
from monitor.service.tokens import digest
from monitor.service.wearers.episodes import is_silenced

log = logging.getLogger("beatward")

_LONGEST_RETRY_S = 30.0
_OLD_NEWS_S = 120.0
_STYLES = {"info": "info", "warning": "warning", "urgent": "failure"}


class Channel:
    """One target. Its address may hold a password, so only its number and kind are ever shown."""

    def __init__(self, number: int, target: Target) -> None:
        import apprise

        logging.getLogger("apprise").setLevel(logging.CRITICAL)  # it logs addresses
        self.target, self._apprise = target, apprise.Apprise()
        if not self._apprise.add(target.url.get_secret_value()):
            raise BeatwardError(f"notify target {number}: apprise does not understand its url")
        self.name = f"notify target {number} ({self._apprise[0].service_name})"
        self.failing = False

    def send(self, title: str, body: str, style: str = "info") -> bool:
        """Blocks. The body is declared as plain text, so apprise escapes it for HTML channels."""
        title = " ".join(title.split())  # a title may become a header
        return bool(self._apprise.notify(body, title, style, body_format="text"))

    def wants(self, alert: Json) -> bool:
        mine = self.target.wearers is None or alert["wearer"] in self.target.wearers
        return mine and LEVEL_RANK[alert["level"]] >= LEVEL_RANK[self.target.level]


def channels(settings: Settings) -> list[Channel]:
    return [Channel(number, target) for number, target in enumerate(settings.notify, 1)]


def wording(alert: Json, name: str, now_s: float, *, repeat: bool = False) -> tuple[str, str, str]:
    """Title, body and style. Old news says that it is old."""
    kind = alert["kind"].replace("_", " ")
    if alert["state"] == "cleared":
        lead, style = "Over", "success"
    elif repeat:
        lead, style = "URGENT, not yet acknowledged", "failure"
    else:
        lead, style = alert["level"].upper(), _STYLES[alert["level"]]
    body = f"{alert['message']} {alert['advice']}".strip()
    if alert.get("late") or now_s - unix_time(alert["time"]) > _OLD_NEWS_S:
        lead = lead if repeat else f"Earlier, {lead}"
        body = f"At {alert['time'][:19].replace('T', ' ')} UTC: {body}"
    return f"{lead}: {name}, {kind}", body, style


class Notifier:
    def __init__(self, channel: Channel, backend: Backend, settings: Settings) -> None:
        self._channel, self._backend, self._repeat_s = channel, backend, settings.repeat_urgent_s
        self._key = _key(channel)
        self._seq = backend.hub.seq  # a new target starts from now
        self._due_s: dict[str, float] = {}  # by alert id: when to sound it again
        self._retry_s = 0.5

    async def _resume(self) -> bool:
        if state := await self._backend.stored_value(self._key):
            self._seq, self._due_s = state["seq"], state["due_s"]
        else:
            await self._save()
        return True

    async def run(self) -> None:
        wake, resumed = asyncio.Event(), False

        def listener(_: Json) -> None:
            wake.set()

        self._backend.hub.listeners.append(listener)
        try:
            while True:
                wake.clear()
                try:
                    resumed = resumed or await self._resume()
                    delivered = await self._send_new() and await self._send_repeats()
                except Refusal:
                    delivered = False
                if not delivered:
                    await asyncio.sleep(self._retry_s)
                    self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
                    continue
                self._retry_s = 0.5
                timer = asyncio.get_running_loop().call_later(1, wake.set)
                await wake.wait()
                timer.cancel()
        finally:
            self._backend.hub.listeners.remove(listener)

    async def _send_new(self) -> bool:
        while self._seq < self._backend.hub.seq and (
            page := await self._backend.alerts(self._seq, 200)
        ):
            for alert in page:
                wanted = self._channel.wants(alert)
                if wanted and not await self._step(alert):
                    return False
                self._seq = alert["seq"]
                if wanted or alert is page[-1]:
                    await self._save()
        return True

    async def _step(self, alert: Json) -> bool:
        now_s = time.time()
        if alert["state"] == "acknowledged" or alert.get("snoozed_until"):
            if alert["state"] != "cleared" and alert.get("snoozed_until"):
                self._due_s[alert["id"]] = unix_time(alert["snoozed_until"])
            return True
        if alert["state"] == "raised":
            episode = await self._backend.episode(alert["id"])
            if episode is None or is_silenced(episode, now_s):
                return True  # someone answered it while this target was away
        if not await self._deliver(alert):
            return False
        if alert["state"] == "raised" and alert["level"] == "urgent" and not alert.get("late"):
            self._due_s[alert["id"]] = now_s + self._repeat_s
        return True

    async def _send_repeats(self) -> bool:
        """An urgent alert repeats until acknowledged, even once it is over: someone should know."""
        now_s = time.time()
        for alert_id in [key for key, due_s in self._due_s.items() if due_s <= now_s]:
            episode = await self._backend.episode(alert_id)
            urgent = episode is not None and episode["level"] == "urgent"
            if episode and (urgent or episode["open"]) and not is_silenced(episode, now_s):
                over = "" if episode["open"] else " It has since ended."
                if not await self._deliver(
                    episode | {"message": episode["message"] + over}, urgent
                ):
                    return False
                if urgent:
                    self._due_s[alert_id] = now_s + self._repeat_s
                    continue
            del self._due_s[alert_id]
            await self._save()
        return True

    async def _deliver(self, alert: Json, repeat: bool = False) -> bool:
        try:
            name = (await self._backend.wearer(alert["wearer"]))["name"]
        except Refusal:
            name = alert["wearer"]
        channel = self._channel
        sent = await asyncio.to_thread(
            channel.send, *wording(alert, name, time.time(), repeat=repeat)
        )
        if sent == channel.failing:
            log.warning("%s %s", channel.name, "works again" if sent else "is failing; retrying")
        channel.failing = not sent
        return sent

    async def _save(self) -> None:
        await self._backend.store_value(self._key, {"seq": self._seq, "due_s": self._due_s})


def _key(channel: Channel) -> str:
    target = channel.target
    return (
        f"notify-{digest(f'{target.url.get_secret_value()} {target.level} {target.wearers}')[:24]}"
    )
