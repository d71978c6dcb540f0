"""Make one series of beats from a source's ECG and its own intervals.

While ECG comes it keeps the clock. Each second's beats are the ECG's if it is clean, and otherwise
the strap's. A beat that the clock has passed is dropped, so none is counted twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple, Protocol

import numpy as np

from devices.samples import Beat, Ecg, Gap, Link, Motion, NoBeats, Rate, Sample, Tick
from models.ecg import resampling, running
from models.ecg.model import EcgModel, shipped_ecg_model
from models.ecg.reader import LONGEST_SPLICE_S, EcgBeat, EcgReader, Second
from models.ecg.running import RunningWatch
from models.ecg.watch import EcgWatch
from models.ecg.windows import WINDOW
from models.rhythm.detector import EcgState
from models.rhythm.finding import LONG_AGO_S
from monitor.engine.events import BeatsEvent
from monitor.engine.strap_beats import AGES_S, LONGEST_LAG_S, Held, StrapBeats

_WINDOW_S = WINDOW / resampling.RATE_HZ
_LONGEST_WAIT_S = 3.0  # of a strap's beat, for the ECG of the same moment
_MOST_HELD = 64
_ENDED_AFTER_S = 120.0
_STALLED_AFTER = 5  # packets with no beat, and no ECG between them
_ALIGNED_BEHIND_S, _REMEMBERED_S = 5.0, 16.0
_CATCH_UP_S = 0.15  # a beat; the tracker takes more for a gap
_SLOW_MS = 1500.0  # a longer interval out of unreadable ECG may hold a missed beat
_STEP_SHARE = 0.8
_STOPPED_S, _STOPPED_WITH_STRAP_S = 3.5, 6.0


class EcgNews(NamedTuple):
    """What the ECG shows at `t_s`, which is ahead of the beat clock."""

    t_s: float
    state: EcgState


class Clock(Protocol):
    """The tracker, which takes each merged sample before the next is made."""

    t_s: float
    beat_at_s: float
    started: bool
    placed: BeatsEvent | None
    ecg_model: EcgModel | None


Merged = Iterator[Sample | EcgNews]


@dataclass(slots=True)
class EcgMerger:
    reader: EcgReader | None = None
    strap: StrapBeats | None = None
    watch: EcgWatch = field(default_factory=EcgWatch)
    motion: RunningWatch = field(default_factory=RunningWatch)
    found: list[EcgBeat] = field(default_factory=list)
    used_until_s: float = LONG_AGO_S  # of `found`
    unreadable_at_s: float = LONG_AGO_S
    skipped_s: float = 0.0  # by gaps since the last ECG
    beatless_packets: int = 0  # likewise

    def take(self, sample: Sample, clock: Clock) -> Merged:
        match sample:
            case Ecg():
                yield from self._ecg(sample, clock)
            case Motion():
                self._motion(sample)
            case NoBeats() | Rate():
                yield from self._beatless(sample, clock)
            case Beat() | Gap() if self.reader:
                yield from self._own(sample, self.reader.next_s, clock)
            case Tick(silent_s) if silent_s < _LONGEST_WAIT_S:
                yield sample
            case Tick() | Link("disconnected" | "ended"):
                yield from self._strap_beats(clock)
                yield sample
            case _:
                yield sample

    def _ecg(self, ecg: Ecg, clock: Clock) -> Merged:
        microvolts, rate_hz = np.asarray(ecg.microvolts, dtype=np.float64), float(ecg.rate_hz)
        in_range = resampling.SLOWEST_RATE_HZ <= rate_hz <= resampling.FASTEST_RATE_HZ
        placed = clock.placed.setdefault("ecg", []) if clock.placed else []
        if not (in_range and len(microvolts)):
            placed.append((clock.t_s, 0.0, 0))
            return
        lost_s = max(self.skipped_s, ecg.lost_s if 0 < ecg.lost_s < AGES_S else 0.0)
        start_s = self.reader.next_s + lost_s if self.reader else clock.t_s
        length_s = len(microvolts) / rate_hz
        if ecg.t_s is not None and abs(ecg.t_s) < AGES_S:
            start_s = ecg.t_s - length_s + 1 / rate_hz
        if clock.started and start_s + length_s < clock.t_s - LONGEST_LAG_S:
            start_s = clock.t_s  # the beats went on without it
        if self.reader and self.strap:
            self.strap.keep_up(self.reader.next_s)
        if not self.reader:
            self.reader = EcgReader()
            self.strap = StrapBeats(clock.t_s) if clock.started else None
        start_s = self.reader.place(round(start_s, 6), rate_hz, lost_s > 0)
        placed.append((start_s, rate_hz, len(microvolts)))
        self.skipped_s, self.beatless_packets = 0.0, 0
        if not clock.started:
            yield EcgNews(start_s, "unreadable")
        for second in self.reader.read(microvolts, clock.ecg_model or shipped_ecg_model()):
            yield from self._second(second, clock)

    def _second(self, second: Second, clock: Clock) -> Merged:
        now_s, strap = second.t_s, self.strap
        self.motion.pass_second()
        state = self.watch.update(second, self.motion)
        self.found = [b for b in (*self.found, *second.beats) if b.t_s > now_s - _REMEMBERED_S]
        strap_is_live = bool(strap and strap.t_s > now_s - LONGEST_LAG_S)
        if strap and self.watch.clean and strap.heard_at_s > now_s - _LONGEST_WAIT_S:
            strap.align([(b.t_s, b.rr_ms) for b in self.found if b.t_s < now_s - _ALIGNED_BEHIND_S])
        overrules = self.watch.clean and not self._may_be_steps(second.beats)
        if overrules or (state == "ordinary" and not strap_is_live):
            yield from self._ecg_beats(now_s, clock)
            if strap:
                strap.held = [each for each in strap.held if each.t_s > clock.t_s]
        elif strap and state == "fibrillation":
            strap.held.clear()
        else:
            yield from self._strap_beats(clock)
        if state not in ("ordinary", "no_beats"):
            self.unreadable_at_s = now_s
        if (missing_s := now_s - LONGEST_LAG_S - clock.t_s) > 0:
            yield Gap(missing_s, "no beats could be read")
        wait_s = _STOPPED_WITH_STRAP_S if strap_is_live else _STOPPED_S
        too_soon = state == "no_beats" and now_s - clock.beat_at_s < wait_s
        yield EcgNews(now_s, "unreadable" if too_soon else state)

    def _may_be_steps(self, beats: list[EcgBeat]) -> bool:
        """A runner's steps can pass for clean beats, so the strap wins if it counts fewer."""
        if not (self.motion.running and self.strap and self.strap.recent):
            return False
        own_ms = median(rr_ms for _, rr_ms in self.strap.recent)
        return any(0 < beat.rr_ms < _STEP_SHARE * own_ms for beat in beats)

    def _ecg_beats(self, now_s: float, clock: Clock) -> Merged:
        """An ordinary window vouches for all its beats, even those that an earlier one doubted."""
        from_s = now_s - _WINDOW_S - min(self.watch.vouched_windows - 1, LONGEST_LAG_S)
        for t_s, rr_ms, _ in self.found:
            if t_s > max(from_s, self.used_until_s):
                self.used_until_s = t_s
                start_s = t_s - rr_ms / 1000
                follows = abs(start_s - clock.beat_at_s) < _CATCH_UP_S and rr_ms < _SLOW_MS
                seen_whole = follows or start_s > min(from_s, self.unreadable_at_s)
                yield from _joined(Held(t_s, rr_ms if rr_ms and seen_whole else None), clock)

    def _strap_beats(self, clock: Clock) -> Merged:
        while self.strap and self.strap.held:
            yield from _joined(self.strap.held.pop(0), clock)

    def _own(self, sample: Beat | Gap, ecg_s: float, clock: Clock) -> Merged:
        """Take one of the source's own beats or gaps, while its ECG has reached `ecg_s`."""
        if isinstance(sample, Beat):
            self.strap = self.strap or StrapBeats(max(clock.t_s, ecg_s - _LONGEST_WAIT_S))
            if self.watch.clean and clock.t_s <= ecg_s:
                self.strap.hold_back(ecg_s)
            self.strap.add(sample)
        else:
            duration_s = sample.duration_s if 0 < sample.duration_s < AGES_S else 0.0
            if not (self.strap and self.strap.recent):
                self.skipped_s += duration_s
                if self.skipped_s > LONGEST_SPLICE_S:
                    yield Gap(ecg_s + self.skipped_s - clock.t_s, sample.reason)
                return
            self.strap.add_gap(duration_s, ecg_s)
        self.strap.heard_at_s, ahead_s = ecg_s, self.strap.t_s - ecg_s
        if ahead_s > _LONGEST_WAIT_S or len(self.strap.held) > _MOST_HELD:
            yield from self._strap_beats(clock)
        if ahead_s > _ENDED_AFTER_S:
            self.reader, self.strap, self.watch, self.found = None, None, EcgWatch(), []

    def _beatless(self, sample: NoBeats | Rate, clock: Clock) -> Merged:
        """The strap finds no beats, which matters only if the ECG and the motion show none."""
        self.beatless_packets = min(self.beatless_packets + 1, _STALLED_AFTER)
        ecg_s = self.reader.next_s if self.reader else None
        if ecg_s is None or self.beatless_packets == _STALLED_AFTER:
            ecg_s = None
            self.motion.pass_second()
            yield from self._strap_beats(clock)
        if isinstance(sample, Rate):
            if ecg_s is None or ecg_s - clock.beat_at_s > LONGEST_LAG_S:
                yield sample
        elif 0 <= sample.silent_s < AGES_S:
            silent_s, contact = sample.silent_s, sample.contact
            if ecg_s is not None:
                if self.watch.state in ("ordinary", "fibrillation"):
                    return
                silent_s = min(silent_s, max(0.0, ecg_s - clock.beat_at_s))
                contact = False if self.watch.came_off else contact
            if self.motion.running:
                yield EcgNews(clock.beat_at_s + silent_s, "running")
            else:
                yield NoBeats(silent_s, contact)

    def _motion(self, motion: Motion) -> None:
        axes = motion.x_mg, motion.y_mg, motion.z_mg
        in_range = running.SLOWEST_RATE_HZ <= motion.rate_hz <= running.FASTEST_RATE_HZ
        if in_range and len(set(map(len, axes))) == 1:
            self.motion.push(np.array(axes, dtype=np.float64).T, motion.rate_hz)


def _joined(held: Held, clock: Clock) -> Merged:
    """As the tracker is to take it, unless its time has been counted."""
    ahead_s = held.t_s - clock.t_s
    if held.rr_ms is None:
        if ahead_s >= 0:
            yield Gap(ahead_s, "beats missing")
    elif ahead_s > (rr_s := held.rr_ms / 1000) / 2:
        # The two clocks may differ a little, which is no reason to break the series.
        t_s = held.t_s if ahead_s > 1.5 * rr_s else min(held.t_s, clock.t_s + rr_s + _CATCH_UP_S)
        yield Beat(held.rr_ms, t_s, held.contact, held.suspect)
