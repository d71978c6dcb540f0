"""Whether an alarm would wake someone tonight, link by link, and telling the carer if not."""

import asyncio
import logging
import shutil
import time
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from monitor.engine.kinds import KINDS
from monitor.service.backend import Backend, readable_value
from monitor.service.broker import Broker
from monitor.service.delivery.awake import StayAwake
from monitor.service.delivery.checks import (
    WITHOUT_ECG,
    Check,
    band_failure,
    check,
    practice_check,
    wearer_checks,
)
from monitor.service.delivery.drills import Drills
from monitor.service.delivery.liveness import OutsideCheck
from monitor.service.delivery.messages import Message
from monitor.service.delivery.notifier import Notifier
from monitor.service.delivery.speaker import Speaker
from monitor.service.messages import Json, Refusal
from monitor.service.mqtt import MqttSource
from monitor.service.settings import Settings
from monitor.service.tasks import on_own_thread

log = logging.getLogger("beatward")

LEAST_FREE_MB = 200
_LOOK_EVERY_S, _STORE_WAIT_S = 10.0, 3.0
_WEARERS_A_LOOK = 200  # with more, looks are rarer, since alerts wait while wearers are listed
_SETTLES_S = 45.0  # after a start, for the band to connect
_ECG_MISSED_AFTER_S = 120.0  # long enough to pair the band and ask it again
_ECG_TOLD_EVERY_S = 6 * 3600.0
_CLOCK_SLACK_S = 300.0
_BEDTIME_KEY, _VERSION = "bedtime", 1


class Ready(TypedDict):
    ready: bool
    checks: list[Check]


def free_mb(folder: Path) -> int:
    folder = folder.absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free >> 20


def night_of(settings: Json, now_s: float) -> str | None:
    """When the present wearing hours began, by the wearer's clock; None outside them."""
    if not settings["wear_from"]:
        return None
    zone = ZoneInfo(settings["time_zone"]) if settings["time_zone"] else None
    now, start, end = (
        datetime.fromtimestamp(now_s, zone),
        settings["wear_from"],
        settings["wear_until"],
    )
    if f"{now:%H:%M}" >= start:
        return f"{now:%F} {start}" if end <= start or f"{now:%H:%M}" < end else None
    return f"{now - timedelta(days=1):%F} {start}" if f"{now:%H:%M}" < end <= start else None


class SettingsFile:
    """Settings are read only at the start, so a change that looks saved is not yet in force."""

    def __init__(self, path: Path) -> None:
        self._path, self.has_changed = path, False
        self._at_start = self._read()

    def look(self) -> None:
        self.has_changed = self._read() != self._at_start

    def _read(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except OSError:
            return None


@dataclass
class Readiness:
    """`with_ecg` has the wearers whose band is known to have an ECG."""

    settings: Settings
    backend: Backend
    notifiers: list[Notifier]
    drills: Drills
    speaker: Speaker | None = None
    awake: StayAwake | None = None
    outside: OutsideCheck | None = None
    mqtt: MqttSource | None = None
    home_assistant: Broker | None = None
    settings_file: SettingsFile | None = None
    with_ecg: set[str] = field(default_factory=set)
    _free_mb: int | None = None
    _crowd: float = 1.0

    async def report(self, covered: Container[str] | None = None) -> Ready:
        """With `covered`, only those wearers' bands and phones are judged."""
        try:
            checks = self._bands(await self._wearers(), covered)
        except (Refusal, TimeoutError):
            checks = [check("band", "Beats are not being analysed. Restart Beatward.")]
        checks += await self._beyond_the_band(covered)
        return {"ready": all(each["ok"] for each in checks), "checks": checks}

    async def _beyond_the_band(self, covered: Container[str] | None) -> list[Check]:
        checks, drills = [self._sound(), *await self._phones(covered)], self.drills
        checks += [practice_check(drills.view(), drills.targets_have_changed, time.time())]
        checks += [self._sleep(), self._disk(), self._outside(), *self._clock()]
        if self.settings_file and self.settings_file.has_changed:
            checks.append(check("settings", "The settings have changed. Restart Beatward."))
        if self.mqtt:
            checks.append(check("MQTT", self.mqtt.problem, "The broker is connected."))
        if self.home_assistant:
            failure = self.home_assistant.failure
            checks.append(check("Home Assistant", failure, "The broker is connected."))
        return checks

    async def _wearers(self) -> list[Json]:
        """Those who should be wearing a band, which leaves out recordings that were played."""
        async with asyncio.timeout(_STORE_WAIT_S):
            wearers = await self.backend.wearers()
        self._crowd = max(1.0, len(wearers) / _WEARERS_A_LOOK)
        self.with_ecg |= {w["id"] for w in wearers if w["status"]["ecg"] != "absent"}
        return [
            wearer
            for wearer in wearers
            if (wearer["status"]["link"] != "ended" and wearer["settings"]["profile"] != "hrv")
            or wearer["id"] in self.settings.wearers
            or wearer["settings"]["wear_from"]
        ]

    def _expects_ecg(self, wearer: str) -> bool:
        return wearer in self.with_ecg or wearer in self.settings.expect_ecg

    def _bands(self, known: list[Json], covered: Container[str] | None) -> list[Check]:
        wearers = {wearer["id"]: wearer for wearer in known}
        checks, unheard = [], "No band has been heard. Put it on, and start what reads it."
        for each in sorted({*wearers, *self.settings.wearers}):
            if covered is not None and each not in covered:
                continue
            if each in wearers:
                checks += wearer_checks(wearers[each], self._expects_ecg(each), time.time())
            else:
                checks.append(check(f"band ({each})", unheard))
        return checks or [check("band", unheard)]

    def _sound(self) -> Check:
        if not self.speaker:
            return check("sound", None, "This computer's own alarm is turned off.")
        return check("sound", self.speaker.failure, "This computer can sound an alarm.")

    async def _phones(self, covered: Container[str] | None) -> list[Check]:
        checks = []
        for notifier in self.notifiers:
            target = notifier.recipient.target
            theirs = target.wearers
            if covered is not None and theirs and not any(each in covered for each in theirs):
                continue
            failure = notifier.trouble
            with suppress(Refusal, TimeoutError):
                async with asyncio.timeout(_STORE_WAIT_S):
                    failure = failure or await notifier.latest_failure()
            if failure:
                failure = (
                    f"Alerts are not reaching it: {failure}. Check the internet connection, and "
                    "its address in the settings."
                )
            elif notifier.replies and notifier.replies.cut_off:
                failure = "Its server is not passing answers on. Check that the server works."
            elif left_out := set(target.wake_for or ()) - set(target.kinds or KINDS):
                failure = (
                    f"It cannot ring for {', '.join(sorted(left_out))}. Add that to its kinds."
                )
            checks.append(check(notifier.recipient.name, failure, "No fault has been seen."))
        none = None if self.speaker else "Nothing would ring. Run `beatward setup` to add a phone."
        return checks or [check("phone", none, "No phone is set up, so only this computer sounds.")]

    def _sleep(self) -> Check:
        if not self.awake:
            return check("sleep", None, "Sleep is left to this computer's own settings.")
        return {"name": "sleep", "ok": self.awake.ok, "message": self.awake.message}

    def _disk(self) -> Check:
        failure = self.backend.problem and f"{self.backend.problem.rstrip('.')}. Check the disk."
        if not failure and self._free_mb is not None and self._free_mb < LEAST_FREE_MB:
            failure = f"Only {self._free_mb} MB is free. Make room on the disk."
        return check("disk", failure, "Beats and alerts are being stored.")

    def _outside(self) -> Check:
        if not self.outside:
            return check(
                "outside check", None, "None is set, so nobody is told if this computer dies."
            )
        every = f"It is requested every {self.settings.ping_every_s:g} s."
        return check("outside check", self.outside.failure, every)

    def _clock(self) -> list[Check]:
        """One server may be wrong itself, so the one that agrees best decides."""
        probes = [each.probe for each in [*self.notifiers, self.outside] if each]
        if not (known := [p.clock_ahead_s for p in probes if p.clock_ahead_s is not None]):
            return []
        ahead_s, failure = min(known, key=abs), None
        if abs(ahead_s) > _CLOCK_SLACK_S:
            failure = (
                f"This computer's clock is {abs(ahead_s) / 60:.0f} minutes "
                f"{'fast' if ahead_s > 0 else 'slow'}, so the wearing hours are wrong. Set it."
            )
        return [check("clock", failure, f"It is {datetime.now():%H:%M} on this computer.")]

    async def keep_looking(self) -> None:
        """Do the slow work, so that a report never waits for it."""
        while True:
            with suppress(Refusal, OSError):
                await self._wearers()
                if self.settings_file:
                    await on_own_thread(self.settings_file.look)
                if self.backend.stops_with_this_process:
                    self._free_mb = await on_own_thread(lambda: free_mb(self.settings.data_dir))
            await asyncio.sleep(_LOOK_EVERY_S * self._crowd)

    async def tell_carers(self) -> None:
        """Push what is not ready once a night, and warn of an ECG that stays away."""
        await asyncio.sleep(_SETTLES_S)
        nights: Json = {}
        with suppress(Refusal):
            nights = (await readable_value(self.backend, _BEDTIME_KEY, _VERSION)).get("nights", {})
        ecg_due_s: dict[str, float] = {}
        while True:
            with suppress(Refusal, TimeoutError):
                before = dict(nights)
                for wearer in await self._wearers():
                    self._miss_ecg(wearer, ecg_due_s)
                    night = night_of(wearer["settings"], time.time())
                    if night and night != nights.get(wearer["id"]):
                        await self._tell_unless_ready(wearer)
                        nights[wearer["id"]] = night
                if nights != before:
                    await self.backend.store_value(
                        _BEDTIME_KEY, {"version": _VERSION, "nights": dict(nights)}
                    )
            await asyncio.sleep(_LOOK_EVERY_S * self._crowd)

    async def _tell_unless_ready(self, wearer: Json) -> None:
        own = {wearer["id"]}
        checks = self._bands([wearer], own) + await self._beyond_the_band(own)
        if failing := [f"{each['name']}: {each['message']}" for each in checks if not each["ok"]]:
            title = f"Beatward is not ready to watch over {wearer['name']} tonight"
            self._tell(wearer, Message(title, "\n".join(failing), "prompt", "warning"))

    def _miss_ecg(self, wearer: Json, due_s: dict[str, float]) -> None:
        """`due_s` says when each wearer's missing ECG is to be told."""
        now_s, wearer_id = time.monotonic(), wearer["id"]
        is_absent = self._expects_ecg(wearer_id) and wearer["status"]["ecg"] == "absent"
        soonest_s = now_s + _ECG_MISSED_AFTER_S
        if not is_absent or band_failure(wearer, time.time()):
            due_s[wearer_id] = max(due_s.get(wearer_id, 0.0), soonest_s)
        elif now_s >= due_s.setdefault(wearer_id, soonest_s):
            due_s[wearer_id] = now_s + _ECG_TOLD_EVERY_S
            body = f"{wearer_checks(wearer, True, time.time())[1]['message']} {WITHOUT_ECG}"
            self._tell(
                wearer, Message(f"WARNING: {wearer['name']}, no ECG", body, "warning", "warning")
            )

    def _tell(self, wearer: Json, notice: Message) -> None:
        log.warning("%s. %s", notice.title, notice.body)
        for notifier in self.notifiers:
            target = notifier.recipient.target
            if not target.after_s and (target.wearers is None or wearer["id"] in target.wearers):
                notifier.tell(notice, wearer["id"])
