"""Place a stream of ECG on a clock, and read it one second at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from models.beat_labels.describer import Describer, Placed
from models.beat_labels.labeller import LabelledBeat, labelled, labelled_by_end
from models.beat_labels.model import LabelModel
from models.ecg.beats import DELAY, FoundBeat
from models.ecg.features import FEATURE_NAMES, window_features
from models.ecg.model import Chances, EcgModel
from models.ecg.plain import PLAIN, is_plain
from models.ecg.resampling import LARGEST_UV, RATE_HZ, Resampler, is_strap_rate
from models.ecg.windows import WINDOW, WindowCutter

LONGEST_SPLICE_S = 3.0  # a window closes up over a shorter hole, and starts afresh after a longer

_SAME_TIME_S = 0.02
_LONGEST_DRIFT_S = 0.15  # a stamp further ahead than this shows a hole
_LABELLED_EVERY_S = 5  # while the ECG is ordinary
_SAMPLES_A_STRIDE = 2**16
_LONGEST_INTERVAL = 30 * RATE_HZ
_NEAR_HOLE = 10  # samples; the step at a splice can pass for a beat
# No heart swings this far: in the wearer's usual swings, held within these microvolts.
_SATURATED_SWINGS, _SATURATED_UV = 3.0, (4000.0, 16000.0)
_DEAD_UV = 2.0  # skin and an amplifier always give more noise than this, heartbeat or none
# A loose lead's steps can be as even as a tachycardia. But they cross half of the range in one
# sample, and stay there. A QRS that is as steep comes back, which makes it spiky.
_STEP_COLUMNS = [FEATURE_NAMES.index(n) for n in ("step_of_range", "step_of_mean", "kurtosis")]
_STEP_OF_RANGE, _STEP_OF_MEAN, _LEAST_SPIKY = 0.45, 12.0, 3.0
_UNREADABLE = Chances(0.0, 0.0, 1.0)


class EcgBeat(NamedTuple):
    t_s: float
    rr_ms: float  # 0 if the beat before it is not known
    height_uv: float


class Second(NamedTuple):
    """The window that ends at `t_s`, and the beats that became known in its last second."""

    t_s: float
    chances: Chances
    beats: list[EcgBeat]
    usual_uv: float  # the height of the wearer's beats over the last minute
    highest_uv: float  # of anything like a beat in the window
    saturated: bool
    swing_uv: float  # of its last two seconds
    spliced: bool  # it closes up over frames that were lost
    labelled: Sequence[LabelledBeat] = ()  # earlier beats, whose labels became known in it

    @property
    def dead(self) -> bool:
        """The value is constant or railed, which says nothing of the heart."""
        return self.swing_uv <= _DEAD_UV


class _Anchor(NamedTuple):
    """From this position at RATE_HZ on, time runs evenly."""

    position: float
    t_s: float
    period_s: float
    after_hole: bool


@dataclass(slots=True)
class EcgReader:
    """Gives the same seconds however the samples are cut into frames."""

    resampler: Resampler = field(default_factory=Resampler)
    cutter: WindowCutter = field(default_factory=WindowCutter)
    origin: int = 0  # the position of the resampler's first value
    anchors: list[_Anchor] = field(default_factory=list)
    fresh_from: float = 0.0
    incomplete: list[int] = field(default_factory=list)  # the seconds that lack samples
    last_beat: float | None = None
    describer: Describer = field(default_factory=Describer)
    unlabelled: list[int] = field(default_factory=list)  # values that the describer has yet to take
    unlabelled_beats: list[Placed] = field(default_factory=list)

    @property
    def next_s(self) -> float:
        """When the next sample is due."""
        return self._time_s(self._position)

    @property
    def _position(self) -> float:
        return self.origin + self.resampler.taken / self.resampler.step

    def place(self, start_s: float, rate_hz: float, after_hole: bool) -> float:
        """Say when the next samples begin, and learn when they do: time never jumps back."""
        late_s = start_s - self.next_s if self.anchors else inf
        if late_s < -_LONGEST_DRIFT_S or abs(late_s) <= _SAME_TIME_S:
            start_s, late_s = self.next_s, 0.0
        after_hole |= late_s > _LONGEST_DRIFT_S
        if not is_strap_rate(rate_hz / self.resampler.step):
            self.origin += self.resampler.made
            self.resampler, after_hole = Resampler.from_rate(rate_hz), True
            self.anchors = [anchor for anchor in self.anchors if anchor.position < self.origin]
        period_s = self.resampler.step / rate_hz
        if after_hole or late_s or period_s != self.anchors[-1].period_s:
            if self.anchors and self.anchors[-1].position == self._position:
                after_hole |= self.anchors.pop().after_hole
            self.anchors.append(_Anchor(self._position, start_s, period_s, after_hole))
        if late_s > LONGEST_SPLICE_S:
            self.fresh_from = self._position
        return start_s

    def read(
        self, microvolts: np.ndarray, model: EcgModel, labeller: LabelModel | None = None
    ) -> list[Second]:
        """Take the samples that `place` was told of. With a `labeller`, beats are labelled too."""
        seconds = []
        for first in range(0, len(microvolts), _SAMPLES_A_STRIDE):
            stride = microvolts[first : first + _SAMPLES_A_STRIDE]
            if len(missing := np.flatnonzero(~(np.abs(stride) <= LARGEST_UV))):
                self._lacks(self.origin + (self.resampler.taken + missing) / self.resampler.step)
            values, placed = self.resampler.push(stride), list[Placed]()
            new = self._seconds(values, model, placed)
            seconds += self._with_labels(new, values, placed, labeller) if labeller else new
        return seconds

    def _with_labels(
        self, seconds: list[Second], values: np.ndarray, beats: list[Placed], labeller: LabelModel
    ) -> list[Second]:
        """A few beats cost as little to label as one, so ordinary seconds wait for each other."""
        first = self.cutter.finder.taken // RATE_HZ - len(seconds) + 1
        due = [
            index
            for index, second in enumerate(seconds)
            if second.chances.verdict != "ordinary" or (first + index) % _LABELLED_EVERY_S == 0
        ]
        if due:
            ends = [(first + index) * RATE_HZ for index in due]
            values = np.concatenate((self.unlabelled, values))
            count = max(0, ends[-1] - self.describer.taken)
            ready, values = values[:count], values[count:]
            beats, self.unlabelled, self.unlabelled_beats = self.unlabelled_beats + beats, [], []
            count = bisect_right(beats, ends[-1], key=lambda beat: beat.known_at)
            described, beats = self.describer.push(ready, beats[:count], ends[-1]), beats[count:]
            for index, own in zip(due, labelled_by_end(described, labeller, ends), strict=True):
                seconds[index] = seconds[index]._replace(labelled=own)
        self.unlabelled += values.astype(int).tolist()
        self.unlabelled_beats += beats
        return seconds

    def last_labels(self, labeller: LabelModel) -> list[LabelledBeat]:
        """The beats that are still unlabelled, if the ECG were to end here. Nothing changes."""
        reader = deepcopy(self)
        level = np.full(DELAY + 1, self.resampler.tail[-1] if self.resampler.tail else 0.0)
        placed, taken = reader.unlabelled_beats, self.describer.taken + len(self.unlabelled)
        for beat in reader.cutter.finish(level):
            if beat.position < taken - _NEAR_HOLE:
                reader._beat(beat, self._holes(), placed)
        values = np.concatenate((self.unlabelled, level))
        parts = reader.describer.push(values, placed, 0), reader.describer.finish()
        return [beat for part in parts for beat in labelled(part, labeller)]

    def _seconds(self, values: np.ndarray, model: EcgModel, placed: list[Placed]) -> list[Second]:
        if not (cut := self.cutter.push(values)):
            return []
        windows, found = cut
        judged = np.full((len(windows.end), len(PLAIN)), PLAIN)
        if (doubtful := ~is_plain(windows)).any():
            judged[doubtful] = _chances(window_features(windows.rows(doubtful)), model)
        limit_uv = (_SATURATED_SWINGS * windows.usual_swing_uv).clip(*_SATURATED_UV)
        swings_uv = windows.recent_uv[:, 1, -1]  # the second size, in the latest second
        columns = windows.usual_energy_uv, windows.energy_uv.max(axis=1), swings_uv > limit_uv
        sizes = zip(*(column.tolist() for column in (*columns, swings_uv)), strict=True)
        if swings_uv.min() <= _DEAD_UV:
            self._lacks(windows.end[swings_uv <= _DEAD_UV] - 1)
        holes = self._holes()
        seconds, incomplete = [], set(self.incomplete)
        found.reverse()
        for end, row, own_sizes in zip(windows.end.tolist(), judged.tolist(), sizes, strict=True):
            chances, beats = Chances(*row), []
            covered = range((end - WINDOW) // RATE_HZ, end // RATE_HZ)
            if end < self.fresh_from + WINDOW or (
                incomplete and chances.verdict == "no_beats" and not incomplete.isdisjoint(covered)
            ):
                chances = _UNREADABLE  # its beats may be in what is missing
            while found and found[-1].known_at <= end:
                beats += self._beat(found.pop(), holes, placed)
            t_s, spliced = self._time_s(end - 1), _any_between(holes, end - WINDOW, end)
            seconds.append(Second._make((t_s, chances, beats, *own_sizes, spliced, ())))
        self.incomplete = [second for second in self.incomplete if second >= covered.start]
        del self.anchors[: self._anchor_index(end - _LONGEST_INTERVAL)]
        return seconds

    def _beat(self, beat: FoundBeat, holes: list[float], placed: list[Placed]) -> list[EcgBeat]:
        at, last = beat.position, self.last_beat
        if _any_between(holes, at - _NEAR_HOLE, at + _NEAR_HOLE):
            self.last_beat = None
            return []
        self.last_beat, rr_ms = at, 0.0
        if last and at - last < _LONGEST_INTERVAL and not _any_between(holes, last, at):
            rr_ms = round(1000 * (at - last) * self.anchors[self._anchor_index(at)].period_s, 1)
        placed.append(Placed(at, rr_ms, t_s := self._time_s(at), beat.known_at))
        return [EcgBeat(t_s, rr_ms, round(beat.height_uv, 1))]

    def _holes(self) -> list[float]:
        return [anchor.position for anchor in self.anchors if anchor.after_hole]

    def _lacks(self, positions: np.ndarray) -> None:
        self.incomplete = sorted({*self.incomplete, *(positions // RATE_HZ).astype(int).tolist()})

    def _anchor_index(self, position: float) -> int:
        if position >= self.anchors[-1].position:
            return len(self.anchors) - 1
        return max(0, bisect_right(self.anchors, position, key=lambda a: a.position) - 1)

    def _time_s(self, position: float) -> float:
        anchor = self.anchors[self._anchor_index(position)]
        return round(anchor.t_s + (position - anchor.position) * anchor.period_s, 6)


def _any_between(ordered: list[float], first: float, end: float) -> bool:
    return bisect_left(ordered, first) < bisect_left(ordered, end)


def _chances(table: np.ndarray, model: EcgModel) -> np.ndarray:
    """The model's, except that square steps are always unreadable."""
    of_range, of_mean, spiky = table[:, _STEP_COLUMNS].T
    square = (of_range > _STEP_OF_RANGE) & (of_mean > _STEP_OF_MEAN) & (spiky < _LEAST_SPIKY)
    return np.maximum(model.chances(table), np.outer(square, _UNREADABLE))
