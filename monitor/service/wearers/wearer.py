"""One wearer on the wall clock: their state, and the watchdog. arrivals.py takes their batches.

The time is always passed in, so a log of batches and commands replays exactly.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, cast

from devices.samples import Link, Sample, Tick
from monitor.engine import Engine, WearerSettings
from monitor.service.messages import Json, Outcome, utc_text
from monitor.service.wearers.answers import Answers
from monitor.service.wearers.backlog import Backlog
from monitor.service.wearers.ecg import FORGOTTEN_AFTER_S, EcgBuffer
from monitor.service.wearers.episodes import step_of
from monitor.service.wearers.forwarded import ForwardedBand
from monitor.service.wearers.sender_clock import LATE_AFTER_S, SenderClock
from monitor.service.wearers.sender_habits import SenderHabits, Silence
from monitor.service.wearers.timeline import Timeline
from monitor.service.wearers.wearing import Wearing

_TREND_STEP_S = 30.0
_GRACE_S, _LONGEST_GRACE_TICKS = 30.0, 60
_PRIMING_BEATS = 64
_PROVES_IT_GOES_ON_S = 20.0  # after a hole, a detector needs this long to see that it is over


@dataclass(slots=True)
class Contact:
    """When the sender was last heard, and what became of its last batch, for that batch's pieces.

    `heard_at_s` is for people, and is old while only old data comes. The watchdog counts from
    `talked_at_s`: a sender that is uploading a backlog has not gone silent. `beat_t` is the latest
    beat, on the beat clock.
    """

    heard_at_s: float | None = None
    talked_at_s: float | None = None
    silent_ticks: int = 0
    outcome: Outcome = "stored"
    end_s: float = 0.0
    problem_id: str | None = None
    beat_t: float = 0.0


@dataclass(slots=True)
class Wearer:
    engine: Engine
    profile: Json
    answers: Answers = field(default_factory=Answers)
    timeline: Timeline = field(default_factory=Timeline)
    clock: SenderClock = field(default_factory=SenderClock)
    habits: SenderHabits = field(default_factory=SenderHabits)
    contact: Contact = field(default_factory=Contact)
    wearing: Wearing = field(default_factory=Wearing)
    backlog: Backlog | None = None
    trend_bpm: deque[float] = field(default_factory=lambda: deque(maxlen=20))
    recent_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_PRIMING_BEATS))
    before_hole_ms: list[float] = field(default_factory=list)
    ecg: EcgBuffer = field(default_factory=EcgBuffer)
    backlog_ecg: EcgBuffer = field(default_factory=EcgBuffer)
    unstored_beats: list[Any] = field(default_factory=list)  # that waited for ECG until a tick
    band: ForwardedBand | None = None  # while packets come
    backlog_band: ForwardedBand | None = None

    @property
    def id(self) -> str:
        return self.engine.wearer

    @property
    def settings(self) -> WearerSettings:
        own = self.wearing.beats_stopped
        return self.engine.settings.model_copy(update={"beats_stopped": own} if own else {})

    def configure(self, settings: WearerSettings) -> None:
        """Beats that stop as the band comes off are no alarm."""
        off = self.wearing.taken_off_at_s is not None
        self.wearing.beats_stopped = settings.beats_stopped if off else ""
        self.engine.configure(settings.model_copy(update={"beats_stopped": "off"} if off else {}))

    def take_off(self, now_s: float) -> list[Json]:
        """Pause until beats return. It answers the warnings that taking a band off gives."""
        self.wearing.take_off(now_s, self.engine.status()["bpm"] is None)
        self.configure(self.settings)
        steps, now = [], utc_text(now_s)
        for episode in (e for e in self.answers.open if e["level"] != "urgent"):
            if episode["kind"] == "signal_lost":
                self.wearing.held = step_of(episode, "raised")
                words = {"message": "The band has been taken off.", "advice": ""}
                steps.append(step_of(episode, "cleared", time=now, **words))
            elif episode["kind"] == "beats_stopped":
                self.engine.answer("beats_stopped")
                steps.append(step_of(episode, "acknowledged", time=now))
        return steps

    def describe(self, now_s: float) -> Json:
        """The wearer as the API shows them."""
        heard_at_s, status = self.contact.heard_at_s, self.engine.status()
        silent = status["mode"] == "no_signal" and status["link"] != "ended"
        return {
            "id": self.id,
            "name": self.profile["name"],
            "synthetic": self.profile["synthetic"],
            "settings": dict(vars(self.settings)),
            "status": status,
            "heard_at": utc_text(heard_at_s) if heard_at_s else None,
            "trend_bpm": list(self.trend_bpm),
            "open": self.answers.open,
            "snoozes": self.answers.snoozes_in_force(now_s),
            "taken_off": self.wearing.taken_off_at_s is not None,
            "sender": {
                "clock_skew_s": round(0 - self.clock.behind_s),
                "period_s": round(self.habits.period_s),
                "silence": self._silence(now_s) if silent else None,
            },
        }

    def watchdog(self, now_s: float, listening_since_s: float = 0.0) -> list[Json]:
        """Call about once a second. After a restart or a suspend, senders get time to come back."""
        contact, limit_s = self.contact, self.engine.settings.signal_lost_after_s
        if contact.talked_at_s is None or contact.talked_at_s > now_s:  # our clock stepped back
            contact.talked_at_s = now_s
        silent_s = now_s - contact.talked_at_s - self.habits.period_s
        if silent_s < 2:
            has_alerts = self.answers.episodes or self.wearing.held
            return self._revived(now_s) + self._reminder(now_s) if has_alerts else []
        contact.silent_ticks += 1
        # Outage after outage must not put the alert off for ever.
        patient = contact.silent_ticks < limit_s + _LONGEST_GRACE_TICKS
        if patient and 0 <= now_s - listening_since_s < min(_GRACE_S, limit_s):
            return []
        samples: list[Sample] = [Tick(silent_s)]
        scheduled = self.engine.settings.wear_from and self.wearing.is_expected(
            self.settings, now_s
        )
        if scheduled and self.engine.status()["link"] == "ended":  # no longer a reason for silence
            samples.insert(0, Link("disconnected"))
        beats, *events = cast(list[Json], self.engine.feed(samples))
        self.unstored_beats += beats["beats"]
        events = self.not_held([self.dated(event, now_s, now_s) for event in events], now_s)
        self.ecg.sift(events, self.engine.t_s)
        if silent_s > FORGOTTEN_AFTER_S:
            self.ecg.waiting, self.backlog_ecg.waiting = [], []
        return events + self._reminder(now_s)

    def not_held(self, events: list[Json], now_s: float) -> list[Json]:
        """The events, less the warnings of a band that is not expected to be on."""
        wearing, settings = self.wearing, self.engine.settings
        return [
            event
            for event in events
            if event["type"] != "alert"
            or not wearing.holds(event, wearing.is_expected(settings, now_s))
        ]

    def _reminder(self, now_s: float) -> list[Json]:
        held = self.wearing.held
        if not (held and self.wearing.is_expected(self.engine.settings, now_s)):
            return []
        self.wearing.held = None
        step = step_of(
            held, "raised", message="The band should be on now, but no beats are coming."
        )
        return [self.dated(step, now_s, now_s)]

    def _revived(self, now_s: float) -> list[Json]:
        """What was found in old data, and has lasted into the present, is raised again as live."""
        steps = []
        for episode in self.answers.episodes.values():
            if not (episode.get("late") and episode["open"]):
                continue
            its_own = self.backlog and episode["id"] in self.backlog.open_ids
            timeline = self.backlog.timeline if self.backlog and its_own else self.timeline
            # A band that finds no beats covers no time, but it does tell of the present.
            heard_at_s = None if its_own else self.contact.heard_at_s
            covered_s = max(timeline.covered_until_s or 0.0, heard_at_s or 0.0)
            if covered_s > max(now_s - LATE_AFTER_S, timeline.hole_until_s + _PROVES_IT_GOES_ON_S):
                step = step_of(
                    episode, "raised", message=f"{episode['message']} It is still going on."
                )
                steps.append(self.answers.under_snooze(step, now_s))
        return steps

    def _silence(self, now_s: float) -> Silence:
        if self.engine.status()["link"] in ("connecting", "disconnected"):
            return "out_of_range"
        if self.contact.heard_at_s is None:
            return "never_heard"
        if self.habits.off_skin:
            return "off_skin"
        quiet_s = now_s - (self.contact.talked_at_s or now_s) - self.habits.period_s
        return (
            "sender_silent"
            if quiet_s >= min(5, self.engine.settings.signal_lost_after_s)
            else "no_beats"
        )

    def dated(self, event: Json, happened_s: float, now_s: float) -> Json:
        """An event with what only the wall clock can add."""
        event["time"] = utc_text(happened_s)
        if event["type"] == "alert":
            if episode := self.answers.episodes.get(event["id"]):  # nothing ends before it began
                event["time"] = max(event["time"], min(episode["time"], utc_text(now_s)))
            if event["kind"] == "signal_lost" and event["state"] == "raised":
                event["cause"] = self._silence(now_s)
            self.answers.under_snooze(event, now_s)
        elif event["type"] == "window" and event["t"] % _TREND_STEP_S < self.engine.settings.hop_s:
            self.trend_bpm.append(round(event["features"]["mean_hr_bpm"] or 0, 1))
        return event
