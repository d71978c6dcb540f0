"""Make one series of beats from a source's ECG and its own intervals.

While ECG comes it keeps the clock. Each second's beats are the ECG's if it is clean, and otherwise
the strap's. A beat that the clock has passed is dropped, so none is counted twice. Whether the
heart has stopped is not decided from this series: see states.py.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from devices.samples import Beat, Ecg, Gap
from models.beat_labels.labeller import LabelledBeat
from models.beat_labels.model import LabelModel, shipped_label_model
from models.ecg import resampling
from models.ecg.model import EcgModel, shipped_ecg_model
from models.ecg.reader import LONGEST_SPLICE_S, EcgBeat, EcgReader, Second
from models.ecg.watch import EcgWatch
from models.ecg.windows import WINDOW
from models.rhythm.detector import EcgShows
from models.rhythm.finding import LONG_AGO_S
from monitor.engine.agreement import Agreement
from monitor.engine.events import BeatLabel, BeatsEvent
from monitor.engine.heart_watch import HeartWatch
from monitor.engine.label_watch import LabelWatch
from monitor.engine.states import believed
from monitor.engine.strap_beats import AGES_S, Held, StrapBeats
from monitor.engine.witnesses import LONGEST_LAG_S

_WINDOW_S = WINDOW / resampling.RATE_HZ
LONGEST_WAIT_S = 3.0  # of a strap's beat, for the ECG of the same moment
_MOST_HELD = 64
_ENDED_AFTER_S = 120.0
_ALIGNED_BEHIND_S, _REMEMBERED_S = 5.0, 16.0
_CATCH_UP_S = 0.15  # a beat; the tracker takes more for a gap
_FLAT_FOR_S = 3.0  # at least, when the ECG is first called flat
_SLOW_MS = 1500.0  # a longer interval out of unreadable ECG may hold a missed beat


class EcgSecond(NamedTuple):
    """What the ECG shows at `t_s`, which is ahead of the beat clock, and its window's beats."""

    t_s: float
    shows: EcgShows
    beats: list[EcgBeat]
    surely_flat: bool = False


class Clock(Protocol):
    """The tracker, which takes each merged sample before the next is made."""

    t_s: float
    beat_at_s: float
    started: bool
    placed: BeatsEvent | None
    ecg_model: EcgModel | None
    label_model: LabelModel | None
    heart: HeartWatch


Merged = Iterator[Beat | Gap | EcgSecond]


def is_usable(ecg: Ecg) -> bool:
    in_range = resampling.SLOWEST_RATE_HZ <= ecg.rate_hz <= resampling.FASTEST_RATE_HZ
    return in_range and len(ecg.microvolts) > 0


@dataclass(slots=True)
class EcgMerger:
    reader: EcgReader = field(default_factory=EcgReader)
    strap: StrapBeats | None = None
    watch: EcgWatch = field(default_factory=EcgWatch)
    agreement: Agreement = field(default_factory=Agreement)
    found: list[EcgBeat] = field(default_factory=list)
    used_until_s: float = LONG_AGO_S  # of `found`
    unreadable_at_s: float = LONG_AGO_S
    skipped_s: float = 0.0  # by gaps since the last ECG
    labels: LabelWatch = field(default_factory=LabelWatch)

    @property
    def strap_s(self) -> float:
        return self.strap.t_s if self.strap else LONG_AGO_S

    @property
    def has_ended(self) -> bool:
        return self.strap_s - self.reader.next_s > _ENDED_AFTER_S

    def take_ecg(self, ecg: Ecg, clock: Clock) -> Merged:
        microvolts, rate_hz = np.asarray(ecg.microvolts, dtype=np.float64), float(ecg.rate_hz)
        is_first = not self.reader.anchors
        lost_s = max(self.skipped_s, ecg.lost_s if 0 < ecg.lost_s < AGES_S else 0.0)
        start_s = clock.t_s if is_first else self.reader.next_s + lost_s
        length_s = len(microvolts) / rate_hz
        if ecg.t_s is not None and abs(ecg.t_s) < AGES_S:
            start_s = ecg.t_s - length_s + 1 / rate_hz
        if clock.started and start_s + length_s < clock.t_s - LONGEST_LAG_S:
            start_s = clock.t_s  # the beats went on without it
        if self.strap:
            self.strap.keep_up(self.reader.next_s)
        elif is_first and clock.started:
            self.strap = StrapBeats(clock.t_s)
        start_s, self.skipped_s = self.reader.place(round(start_s, 6), rate_hz, lost_s > 0), 0.0
        if clock.placed:
            clock.placed["ecg"].append((start_s, rate_hz, len(microvolts)))
        if not clock.started:
            yield EcgSecond(start_s, EcgShows.UNREADABLE, [])
        models = clock.ecg_model or shipped_ecg_model(), clock.label_model or shipped_label_model()
        for second in self.reader.read(microvolts, *models):
            yield from self._second(second, clock)

    def last_labels(self, clock: Clock) -> list[BeatLabel]:
        """Those that have yet to be told, if the ECG were to end here."""
        beats = self.reader.last_labels(clock.label_model or shipped_label_model())
        return [self._checked(beat, self.watch.at_s, self.watch.shows) for beat in beats]

    def _checked(self, beat: LabelledBeat, now_s: float, shows: EcgShows) -> BeatLabel:
        """What is found in an arrest is no beat, and ECG that cannot be read shows no pause."""
        t_s, rr_ms, label, shape = beat
        is_flat = shows in (EcgShows.FLAT, EcgShows.OFF_SKIN) and t_s > now_s - _FLAT_FOR_S
        if is_flat or shows is EcgShows.FIBRILLATION:
            label, shape = "Q", 0
        if rr_ms > _SLOW_MS and self.unreadable_at_s > t_s - rr_ms / 1000:
            rr_ms = 0.0
        return round(t_s, 3), float(round(rr_ms)), label, shape

    def _second(self, second: Second, clock: Clock) -> Merged:
        now_s, strap = second.t_s, self.strap
        active = clock.heart.motion.is_active(now_s)
        shows = self.watch.update(second, clock.heart.motion.may_have_fallen(now_s))
        shows = believed(shows, active)
        self.found += second.beats
        self.found = self._found_after(now_s - _REMEMBERED_S)
        if second.labelled:
            labelled = [self._checked(beat, now_s, shows) for beat in second.labelled]
            self.labels.take(labelled)
            if clock.placed:
                clock.placed.setdefault("labels", []).extend(labelled)
        clean = self.watch.clean
        if strap and clean and strap.heard_at_s > now_s - LONGEST_WAIT_S:
            strap.align([(b.t_s, b.rr_ms) for b in self.found if b.t_s < now_s - _ALIGNED_BEHIND_S])
        if strap and strap.t_s > now_s - LONGEST_LAG_S:
            from_ecg = clean and not self.agreement.favours_strap(strap.recent, self.found, active)
        else:
            from_ecg = shows is EcgShows.BEATS
        if from_ecg:
            yield from self._ecg_beats(now_s, clock)
            if strap:
                strap.held = [each for each in strap.held if each.t_s > clock.t_s]
        elif strap and shows is EcgShows.FIBRILLATION:
            strap.held.clear()
        else:
            yield from self.release(clock)
        if shows not in (EcgShows.BEATS, EcgShows.FLAT):
            self.unreadable_at_s = now_s
        yield EcgSecond(now_s, shows, self._found_after(now_s - _WINDOW_S), self.watch.surely_flat)
        if (missing_s := now_s - LONGEST_LAG_S - clock.t_s) > 0:
            yield Gap(missing_s, "no beats could be read")

    def _ecg_beats(self, now_s: float, clock: Clock) -> Merged:
        """An ordinary window vouches for all its beats, even those that an earlier one doubted."""
        from_s = now_s - _WINDOW_S - min(self.watch.vouched_windows - 1, LONGEST_LAG_S)
        for t_s, rr_ms, _ in self._found_after(max(from_s, self.used_until_s)):
            self.used_until_s, start_s = t_s, t_s - rr_ms / 1000
            follows = abs(start_s - clock.beat_at_s) < _CATCH_UP_S and rr_ms < _SLOW_MS
            seen_whole = follows or start_s > min(from_s, self.unreadable_at_s)
            yield from _joined(Held(t_s, rr_ms if rr_ms and seen_whole else None), clock)

    def _found_after(self, t_s: float) -> list[EcgBeat]:
        return self.found[bisect_right(self.found, (t_s, inf)) :]

    def release(self, clock: Clock) -> Merged:
        """Give the strap's beats that were waiting for the ECG."""
        while self.strap and self.strap.held:
            yield from _joined(self.strap.held.pop(0), clock)

    def take_own(self, sample: Beat | Gap, clock: Clock) -> Merged:
        """Take one of the source's own beats or gaps."""
        ecg_s = self.reader.next_s
        if isinstance(sample, Beat):
            self.strap = self.strap or StrapBeats(max(clock.t_s, ecg_s - LONGEST_WAIT_S))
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
        self.strap.heard_at_s = ecg_s
        if self.strap.t_s - ecg_s > LONGEST_WAIT_S or len(self.strap.held) > _MOST_HELD:
            yield from self.release(clock)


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
