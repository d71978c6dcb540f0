"""The rolling window of beats. Adding a beat and measuring the window both take constant time."""

from array import array
from bisect import bisect_right
from dataclasses import dataclass
from math import floor
from typing import Any, NamedTuple

from models.hrv.marking import NORMAL
from models.hrv.trend import Trend

WINDOW_S = 120.0
UNITS = 10**7  # a ms; holds 1/128 s and 1/1024 s exactly
WINDOW_UNITS = UNITS * 1000 * WINDOW_S

_SPARE_BEATS = 192  # taken in before those that have left the window are let go


class WindowBeats(NamedTuple):
    """Columns, in any kind of array. `joined` is 1 where no gap lies before an interval."""

    t_s: Any
    rr_ms: Any
    reference_ms: Any
    flags: Any
    joined: Any


@dataclass(slots=True, eq=False)
class Stretch:
    """Beats that are only ever added to, so that overlapping windows share them without a copy.

    `summed` is where the latest window measured began and ended, with its sums, for `follow`.
    """

    beats: WindowBeats
    summed: tuple[int, int, bytes] | None = None


@dataclass(slots=True)
class FrozenWindow:
    """The window at one hop: the beats of `stretch` from `first` up to `last`."""

    end_s: float
    stretch: Stretch
    first: int
    last: int
    trend: Trend  # the wearer's, which moves on to this window when it is measured
    # Known once it is measured.
    has_normal_beats: bool = False
    has_normal_series: bool = False

    def comes_after(self, other: "FrozenWindow") -> bool:
        return (
            self.stretch is other.stretch and self.first >= other.first and self.last >= other.last
        )


class RollingWindow:
    """The beats of `stretch` from `first` up to `last`. Call `drop_until` before measuring them."""

    __slots__ = ("_full_at", "_running_units", "first", "last", "stretch")

    def __init__(self) -> None:
        columns = WindowBeats(array("d"), array("d"), array("d"), bytearray(), bytearray())
        self.stretch = Stretch(columns)
        self.first = self.last = 0
        self._full_at = _SPARE_BEATS
        self._running_units = array("q", [0])  # the length of all the intervals before each

    def __len__(self) -> int:
        return self.last - self.first

    def add(self, t_s: float, rr_ms: float, reference_ms: float, flag: int, joined: bool) -> None:
        """Take in the interval that ends at `t_s`."""
        if self.last == self._full_at:
            self._start_new_stretch()
        beats, running = self.stretch.beats, self._running_units
        beats.t_s.append(t_s)
        beats.rr_ms.append(rr_ms)
        beats.reference_ms.append(reference_ms)
        beats.flags.append(flag)
        beats.joined.append(joined)
        running.append(running[-1] + floor(rr_ms * UNITS + 0.5))
        self.last += 1

    def _start_new_stretch(self) -> None:
        self.stretch = Stretch(self.beats())
        kept = len(self.stretch.beats.t_s)
        self._running_units = self._running_units[-1 - kept :]
        self.first, self.last, self._full_at = 0, kept, kept + _SPARE_BEATS

    def drop_until(self, t_s: float) -> None:
        """Drop the intervals that end at or before `t_s`."""
        self.first = bisect_right(self.stretch.beats.t_s, t_s, self.first)

    @property
    def coverage(self) -> float:
        """The share of the two minutes that the intervals account for."""
        share = (self._running_units[-1] - self._running_units[self.first]) / WINDOW_UNITS
        return share if share < 1 else 1.0

    @property
    def flagged(self) -> float:
        """The share of intervals that are not normal-to-normal."""
        count, flags = self.last - self.first, self.stretch.beats.flags
        return (count - flags.count(NORMAL, self.first)) / count if count else 0.0

    @property
    def mean_hr_bpm(self) -> float:
        """Of a window that holds beats."""
        total_units = self._running_units[-1] - self._running_units[self.first]
        return 60000 / (total_units / (len(self) * UNITS))

    def freeze(self, end_s: float, trend: Trend) -> FrozenWindow:
        return FrozenWindow(end_s, self.stretch, self.first, self.last, trend)

    def beats(self) -> WindowBeats:
        """A copy of the beats, back to two minutes before the latest at most."""
        times = self.stretch.beats.t_s
        first = bisect_right(times, times[-1] - WINDOW_S, self.first) if times else 0
        return WindowBeats(*[column[first:] for column in self.stretch.beats])
