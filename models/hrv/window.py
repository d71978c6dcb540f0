"""The rolling window, with its time-domain and Poincaré sums kept up beat by beat.

Sums are integers, so taking a beat out undoes putting it in exactly: nothing drifts, however long
the monitor runs.
"""

from array import array
from bisect import bisect_left, insort
from dataclasses import dataclass, fields
from math import nan, sqrt
from operator import add, attrgetter
from typing import NamedTuple

WINDOW_S = 120.0

_UNITS = 10**7  # a ms; holds 1/128 s and 1/1024 s exactly
_BPM_UNITS = 60000.0 * _UNITS
_50_MS = 50 * _UNITS


def _deviation(count: int, total: int, squares: int, ddof: int = 1) -> float:
    if count < 2:
        return nan
    return sqrt((count * squares - total * total) / (count * (count - ddof))) / _UNITS


@dataclass(slots=True)
class _Sums:
    """Sums over values and over pairs of neighbours."""

    count: int = 0
    total: int = 0
    squares: int = 0
    pairs: int = 0
    steps: int = 0
    step_sizes: int = 0
    step_squares: int = 0
    steps_over_50: int = 0
    pair_totals: int = 0
    pair_squares: int = 0

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(*map(add, _FIELDS(self), _FIELDS(other)))

    def mean(self) -> float:
        return self.total / (self.count * _UNITS) if self.count else nan

    def deviation(self) -> float:
        return _deviation(self.count, self.total, self.squares)

    def rms_step(self) -> float:
        return sqrt(self.step_squares / self.pairs) / _UNITS if self.pairs else nan


_FIELDS = attrgetter(*(field.name for field in fields(_Sums)))


class WindowBeats(NamedTuple):
    """A copy of a window's beats. `joined` is 1 where no gap lies before an interval."""

    t_s: "array[float]"
    rr_ms: "array[float]"
    reference_ms: "array[float]"
    flags: "array[int]"
    joined: "array[int]"


class RollingWindow:
    """The beats of the last two minutes."""

    def __init__(self) -> None:
        self._beats = WindowBeats(array("d"), array("d"), array("d"), array("b"), array("b"))
        self._sorted_ms = array("d")
        self._normal, self._flagged = _Sums(), _Sums()
        self._rate_total = self._rate_squares = 0
        self.flag_counts = [0, 0, 0, 0]

    def __len__(self) -> int:
        return len(self._sorted_ms)

    def add(self, t_s: float, rr_ms: float, reference_ms: float, flag: int, joined: bool) -> None:
        """Take in the interval that ends at `t_s`, and drop those it pushes out."""
        self.drop_until(t_s - WINDOW_S)
        times, intervals, references, flags, joins = self._beats
        self._count(1, rr_ms, flag, -1 if joined and times else None)
        times.append(t_s)
        intervals.append(rr_ms)
        references.append(reference_ms)
        flags.append(flag)
        joins.append(joined)
        insort(self._sorted_ms, rr_ms)

    def drop_until(self, t_s: float) -> None:
        """Drop the intervals that end at or before `t_s`."""
        times, intervals, references, flags, joins = self._beats
        while times and times[0] <= t_s:
            rr_ms, flag = intervals.pop(0), flags.pop(0)
            del times[0], references[0], joins[0]
            del self._sorted_ms[bisect_left(self._sorted_ms, rr_ms)]
            self._count(-1, rr_ms, flag, 0 if joins and joins[0] else None)

    def _count(self, sign: int, rr_ms: float, flag: int, neighbour: int | None) -> None:
        """Add the newest interval (1) or take out the oldest (-1), given its neighbour's index."""
        units = int(rr_ms * _UNITS + 0.5)
        signed = sign * units
        sums = self._flagged if flag else self._normal
        sums.count += sign
        sums.total += signed
        sums.squares += signed * units
        self.flag_counts[flag] += sign
        rate = int(_BPM_UNITS / rr_ms)
        self._rate_total += sign * rate
        self._rate_squares += sign * rate * rate
        if neighbour is not None:
            other = int(self._beats.rr_ms[neighbour] * _UNITS + 0.5)
            step, both = units - other, units + other
            size = abs(step)
            sums = self._flagged if self._beats.flags[neighbour] else sums
            sums.pairs += sign
            sums.steps += step  # the oldest's step is reversed, which takes it out
            sums.step_sizes += sign * size
            sums.step_squares += sign * size * size
            sums.pair_totals += sign * both
            sums.pair_squares += sign * both * both
            if size > _50_MS:
                sums.steps_over_50 += sign

    @property
    def coverage(self) -> float:
        """The share of the two minutes that the intervals account for."""
        return min(1.0, (self._normal.total + self._flagged.total) / (_UNITS * 1000 * WINDOW_S))

    @property
    def flagged(self) -> float:
        """The share of intervals that are not normal-to-normal."""
        return self._flagged.count / len(self) if len(self) else 0.0

    @property
    def normal_pairs(self) -> int:
        return self._normal.pairs

    def values(self) -> dict[str, float]:
        """The time-domain and Poincaré features; NaN where there are too few beats."""
        normal, ordered = self._normal, self._sorted_ms or [nan]
        every = normal + self._flagged
        middle_ms = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
        pairs = normal.pairs
        mean_nn_ms, sdnn_ms = normal.mean(), normal.deviation()
        return {
            "mean_hr_bpm": 60000 / every.mean(),
            "min_hr_bpm": 60000 / ordered[-1],
            "max_hr_bpm": 60000 / ordered[0],
            "sd_rr_ms": every.deviation(),
            "sd_hr_bpm": _deviation(every.count, self._rate_total, self._rate_squares),
            "median_hr_bpm": 60000 / middle_ms,
            "rmssd_all_ms": every.rms_step(),
            "outlier_count": every.steps_over_50,
            "mean_nn_ms": mean_nn_ms,
            "sdnn_ms": sdnn_ms,
            "rmssd_ms": normal.rms_step(),
            # Over intervals rather than differences, as the 1996 Task Force defines it.
            "pnn50_percent": 100 * normal.steps_over_50 / normal.count if pairs else nan,
            "cv_percent": 100 * sdnn_ms / mean_nn_ms,
            "arv_ms": normal.step_sizes / (pairs * _UNITS) if pairs else nan,
            "sdrv_ms": _deviation(pairs, normal.step_sizes, normal.step_squares, ddof=0),
            "sd1_ms": _deviation(pairs, normal.steps, normal.step_squares) / sqrt(2),
            "sd2_ms": _deviation(pairs, normal.pair_totals, normal.pair_squares) / sqrt(2),
        }

    def beats(self) -> WindowBeats:
        times, intervals, references, flags, joins = self._beats
        return WindowBeats(times[:], intervals[:], references[:], flags[:], joins[:])
