"""Gather the witnesses' facts for the table in states.py, and put what it decides into words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import floor
from typing import Protocol

from models.ecg.motion import MotionWatch
from models.ecg.reader import EcgBeat
from models.rhythm.detector import Detector, EcgShows
from models.rhythm.finding import LONG_AGO_S, Finding
from monitor.engine import states
from monitor.engine.kinds import KINDS
from monitor.engine.settings import WearerSettings
from monitor.engine.states import Evidence, State, Tell
from monitor.engine.witnesses import LONGEST_LAG_S, EcgWitness, StrapWitness

_DANGERS = State.STOPPED, State.CONFIRMING, State.EMERGENCY
_TABLES_KINDS = {"beats_stopped", "emergency", *states.CONFIRM_RHYTHM_S}
_LONGEST_COUNTDOWN_S = 60
_RAILS_WITHIN_S = 6.0  # of the last beat; a later swing may be a convulsion
_GAVE_WAY_WITHIN_S = 15.0  # of the last beat, since a strap gives false ones during a fall
_QUIET_IN_A_STANDSTILL_S = 3.0
# The wearer said that the band is coming off. It is on after all if beats go on this long, or come
# back for this long after this much silence, or if it claims skin contact for this long.
_LEFT_ON_S, _BACK_ON_S, _SILENCE_S, _CONTACT_LINGERS_S = 120.0, 16.0, 10.0, 20.0

Told = tuple[str, Finding | None]


class Wearer(Protocol):
    """The tracker, which takes each finding before the table is read again."""

    settings: WearerSettings
    link: str | None
    findings: dict[str, Finding]
    detectors: dict[str, Detector]

    def has_own_beats(self, at_s: float) -> bool: ...


@dataclass(slots=True)
class HeartWatch:
    """All times are on the wearer's clock. `judged_s` runs ahead of the samples during ticks."""

    state: State = State.BEATING
    entered_s: float = LONG_AGO_S
    judged_s: float = LONG_AGO_S
    strap: StrapWitness = field(default_factory=StrapWitness)
    ecg: EcgWitness = field(default_factory=EcgWitness)
    motion: MotionWatch = field(default_factory=MotionWatch)
    alive_at_s: float = LONG_AGO_S  # the latest sign of life from either witness
    alive_since_s: float = LONG_AGO_S
    railed_at_s: float | None = None
    both_quiet: bool = False  # while the ECG was last flat, the strap found no beats either
    standstill_s: float = 0.0
    danger: str = ""  # the kind of the latest
    danger_until_s: float = LONG_AGO_S
    rhythm_s: float = 0.0
    rhythm_is_back: bool = False
    fibrillation_began: bool = field(default=False, metadata={"saved": False})  # judged at once
    tapped_at_s: float | None = None
    emergency_answered_at_s: float | None = None
    carer_answered: bool = False
    taken_off_at_s: float | None = None
    raisings: int = 0  # a finding's severity, so that each is raised afresh
    patience: float = field(default=1.0, metadata={"saved": False})

    @property
    def after_danger(self) -> bool:
        return self.alive_at_s < self.danger_until_s

    def is_in_doubt(self, at_s: float) -> bool:
        """Whether the heart may have stopped, for all that the strap and the ECG can tell."""
        if self.state in (State.BEATING, State.RECOVERING):
            return at_s - self.alive_at_s > LONGEST_LAG_S
        return self.state in (State.ASKING, *_DANGERS)

    def _ecg_gave_way(self, at_s: float) -> bool:
        steady_s = self.ecg.steady_at_s
        at_once = steady_s > LONG_AGO_S and abs(self.alive_at_s - steady_s) <= _GAVE_WAY_WITHIN_S
        return at_once and self.ecg.says(at_s) is EcgShows.UNREADABLE

    def hear_strap(self, at_s: float, wearer: Wearer) -> None:
        """The strap shows beats. Against an ECG that shows an arrest, noise does not count.

        Nor do the marks on a flat line, which the strap sees through the same electrodes.
        """
        ecg, recent_ms = self.ecg.says(at_s), self.strap.recent_ms
        if ecg is not EcgShows.ABSENT and recent_ms and self.ecg.has_marks_every(recent_ms[-1]):
            # The marks take some seconds to be seen, and its beats until then were marks too.
            self.alive_at_s = min(self.alive_at_s, max(self.ecg.beat_at_s, at_s - LONGEST_LAG_S))
            return
        arrest = ecg is EcgShows.FLAT or "fibrillation" in wearer.findings
        arrest |= self.motion.is_still(at_s) and self._ecg_gave_way(at_s)
        if not (arrest and self.strap.is_rougher_than_usual):
            self.alive(at_s)

    def hear_ecg(
        self, at_s: float, lag_s: float, shows: EcgShows, beats: list[EcgBeat], surely_flat: bool
    ) -> None:
        """Take a second of ECG that ended `lag_s` before `at_s`."""
        if shows is not EcgShows.OFF_SKIN:
            self.railed_at_s = None
        elif self.railed_at_s is None:
            self.railed_at_s = at_s
        if self.ecg.second(at_s, shows, beats, surely_flat):
            self.strap.learn_usual()
            self.alive(self.ecg.beat_at_s + lag_s)
        if shows is EcgShows.FLAT:
            self.both_quiet = at_s - self.alive_at_s >= _QUIET_IN_A_STANDSTILL_S
        self.standstill_s = self.ecg.standstill_s * self.both_quiet

    def alive(self, at_s: float) -> None:
        if at_s - self.alive_at_s > _SILENCE_S:
            self.alive_since_s = at_s
        self.alive_at_s = max(self.alive_at_s, at_s)

    def hear_of_danger(self, kind: str, at_s: float) -> None:
        self.danger = kind
        self.danger_until_s = max(self.danger_until_s, at_s + states.DANGER_LINGERS_S)

    def answer(self, kind: str) -> None:
        """An answer to `beats_stopped` is the wearer's tap, and one to `emergency` a carer's."""
        if kind == "beats_stopped":
            self.tapped_at_s = self.judged_s
        if kind in ("beats_stopped", "emergency"):
            self.emergency_answered_at_s = self.judged_s
            self.carer_answered |= kind == "emergency"

    def rest(self) -> None:
        """The source has ended on purpose, so what comes next does not follow on from it."""
        self.strap, self.danger_until_s = StrapWitness(), LONG_AGO_S

    def resume(self, at_s: float, findings: Mapping[str, Finding]) -> None:
        """Take over open alerts that another engine raised, as if they had just been told."""
        stop = findings.get("beats_stopped")
        if "emergency" in findings or (stop and self.state is not State.EMERGENCY):
            asked = State.STOPPED if stop and stop.urgent else State.ASKING
            self.state, self.entered_s = State.EMERGENCY if "emergency" in findings else asked, at_s

    def recall(self, other: "HeartWatch", ahead_s: float) -> None:
        """Learn of the beats and dangers in a backlog, on a clock that is `ahead_s` behind."""
        self.strap.recall(other.strap, ahead_s)
        self.alive_at_s = max(self.alive_at_s, other.alive_at_s + ahead_s)
        if other.danger_until_s + ahead_s > max(self.danger_until_s, self.alive_at_s):
            self.danger, self.danger_until_s = other.danger, other.danger_until_s + ahead_s

    def seconds_before(self, at_s: float, settings: WearerSettings) -> list[float]:
        """When to judge on the way to `at_s`, so that a gap, ticks and packets all act alike.

        They are whole seconds after the last sign of life, for as long as a countdown may run.
        """
        first = floor(max(0.0, self.judged_s - self.alive_at_s) + 1e-6) + 1
        last = max(first, settings.signal_lost_after_s) + _LONGEST_COUNTDOWN_S
        count = floor(min(last, at_s - self.alive_at_s - 1e-6))
        return [self.alive_at_s + second for second in range(first, count + 1)]

    def is_calm(self, at_s: float, wearer: Wearer) -> bool:
        """No row can fit, as in nearly every second. It is only for speed."""
        return (
            self.state is State.BEATING
            and at_s - self.alive_at_s < states.BEATING_WITHIN_S
            and not (self.after_danger or self.standstill_s or wearer.link == "ended")
            and self.taken_off_at_s is None
            and _TABLES_KINDS.isdisjoint(wearer.findings)
        )

    def judge(self, at_s: float, wearer: Wearer) -> Iterator[Told]:
        """Follow the table until no row fits. Gives each finding that changes."""
        rhythm = self._follow_rhythm(at_s, wearer)
        self._follow_excuse(at_s)
        self.judged_s = at_s
        while row := states.next_row(self.state, evidence := self._evidence(at_s, rhythm, wearer)):
            for tell in row.tell:
                yield from self._tell(tell, evidence, wearer)
            if self.state in _DANGERS and row.to is State.RECOVERING:
                self.hear_of_danger(self.danger if self.after_danger else "beats_stopped", at_s)
            if row.to:
                self.state, self.entered_s = row.to, at_s
        self.standstill_s, self.rhythm_is_back, self.fibrillation_began = 0.0, False, False

    def _follow_rhythm(self, at_s: float, wearer: Wearer) -> str:
        """The worst that is open. Time in one counts up, and time in which it eases counts down."""
        found = wearer.findings
        rhythms = [kind for kind in states.CONFIRM_RHYTHM_S if kind in found and found[kind].urgent]
        if not rhythms:
            self.rhythm_s = 0.0
            return ""
        going_on = [kind for kind in rhythms if wearer.detectors[kind].is_going_on]
        self.hear_of_danger((going_on or rhythms)[0], at_s)
        if self.state is State.CONFIRMING:
            step_s = at_s - self.judged_s
            self.rhythm_s = max(0.0, self.rhythm_s + (step_s if going_on else -abs(step_s)))
        return self.danger

    def _follow_excuse(self, at_s: float) -> None:
        if (off_s := self.taken_off_at_s) is not None:
            beats_s = self.alive_at_s - max(self.alive_since_s, off_s)
            in_contact = self.strap.contact and at_s - self.alive_at_s >= _CONTACT_LINGERS_S
            worn = beats_s >= (_BACK_ON_S if self.alive_since_s > off_s else _LEFT_ON_S)
            if worn or (in_contact and self.strap.silent):
                self.taken_off_at_s = None

    def _evidence(self, at_s: float, rhythm: str, wearer: Wearer) -> Evidence:
        ecg, stop = self.ecg.says(at_s), wearer.findings.get("beats_stopped")
        if self.railed_at_s is not None:  # like a word on contact, it stands until the next
            pulled_off = abs(self.railed_at_s - self.alive_at_s) <= _RAILS_WITHIN_S
            ecg = EcgShows.OFF_SKIN if pulled_off else EcgShows.UNREADABLE
        return Evidence(
            silent_s=round(at_s - self.alive_at_s, 5),
            strap=self.strap.says(at_s),
            ecg=ecg,
            ecg_was_flat=self.both_quiet and self.ecg.unreadable_when_flat_s is not None,
            ecg_gave_way=self._ecg_gave_way(at_s),
            active=self.motion.is_active(at_s),
            still=self.motion.is_still(at_s),
            standstill_s=self.standstill_s,
            rhythm=rhythm,
            rhythm_s=self.rhythm_s,
            own_beats=bool(rhythm) and wearer.has_own_beats(at_s),
            rhythm_is_back=self.rhythm_is_back,
            fibrillation_began=self.fibrillation_began,
            after_danger=self.after_danger,
            tapped_s=_since(self.tapped_at_s, at_s),
            emergency_answered_s=_since(self.emergency_answered_at_s, at_s),
            carer_answered=self.carer_answered,
            excused=self.taken_off_at_s is not None or wearer.link == "ended",
            in_state_s=round(at_s - self.entered_s, 5),
            stop_told="" if not stop else "urgent" if stop.urgent else "warning",
            emergency_told="emergency" in wearer.findings,
            highest="off" if wearer.settings.profile == "hrv" else wearer.settings.beats_stopped,
            lost_after_s=wearer.settings.signal_lost_after_s,
            patience=self.patience,
        )

    def _tell(self, tell: Tell, evidence: Evidence, wearer: Wearer) -> Iterator[Told]:
        match tell:
            case Tell.QUESTION | Tell.STOP:
                self.raisings, self.tapped_at_s = self.raisings + 1, None
                seen = _no_beat(evidence)
                seen += " The wearer has not answered." * (self.state is State.ASKING)
                urgent = tell is Tell.STOP and evidence.highest == "urgent"
                yield "beats_stopped", Finding(seen, urgent, severity=self.raisings)
            case Tell.BEATS_BACK:
                yield "beats_stopped", None
            case Tell.PAUSE:
                pause_s, self.standstill_s = self.standstill_s, 0.0
                seen = f"The ECG showed no beat for {pause_s:.1f} s."
                yield "pause", Finding(seen, urgent=True, severity=round(pause_s))
            # One that nobody has answered is still ringing, so a relapse adds no ring.
            case Tell.EMERGENCY if (
                evidence.emergency_answered_s is not None or not evidence.emergency_told
            ):
                self.raisings += 1
                self.emergency_answered_at_s, self.carer_answered = None, False
                cause, seen = self._cause(evidence, wearer)
                yield "emergency", Finding(seen, True, severity=self.raisings, cause=cause)
            case Tell.ALL_CLEAR:
                yield "emergency", None

    def _cause(self, evidence: Evidence, wearer: Wearer) -> tuple[str, str]:
        # A strap finds no beats in fibrillation, which the ECG may show only on and off.
        is_silence = evidence.stopped or evidence.may_have_collapsed or not evidence.after_danger
        if evidence.flat or (is_silence and evidence.rhythm != "fibrillation"):
            return "beats_stopped", _no_beat(evidence)
        is_seen = evidence.silent_s < _SILENCE_S or evidence.ecg is EcgShows.FIBRILLATION
        if evidence.rhythm and is_seen:
            return self.danger, f"{wearer.findings[self.danger].seen} It has not stopped."
        seen = f"Nothing has shown a heartbeat for {evidence.silent_s:.0f} s."
        return self.danger, f"{seen} Shortly before: {KINDS[self.danger].label.lower()}."


def _since(then_s: float | None, at_s: float) -> float | None:
    return None if then_s is None else at_s - then_s


def _no_beat(evidence: Evidence) -> str:
    if evidence.flat:
        return f"The ECG has shown no beat for {evidence.silent_s:.0f} s."
    if evidence.may_have_collapsed:
        unread = f"The ECG suddenly became unreadable {evidence.silent_s:.0f} s ago"
        return f"{unread}, no beat has been found since, and the wearer is not moving."
    return f"No beat came for {evidence.silent_s:.0f} s, although the band was connected."
