"""Many windows laid end to end, so that one NumPy call serves them all.

A window's result must not depend on its neighbours in the batch, down to the last bit. So sums go
through `Rows.total`, which adds up each window on its own; BLAS or padded rows would not.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.hrv.marking import NORMAL
from models.hrv.window import WindowBeats


class Rows:
    """A flat array with `count` values for each window. Sums need every window non-empty."""

    def __init__(self, count: np.ndarray) -> None:
        self.count = count
        self.windows = len(count)
        self.start = count.cumsum() - count

    @classmethod
    def single(cls, count: int) -> "Rows":
        return cls(np.array([count]))

    @cached_property
    def window(self) -> np.ndarray:
        """Which window each value belongs to."""
        return self.spread(np.arange(self.windows))

    @cached_property
    def position(self) -> np.ndarray:
        """Each value's place in its window."""
        return self.counting_from(0)

    def counting_from(self, first: np.ndarray | int) -> np.ndarray:
        """For each window, its `first` and the whole numbers that follow."""
        offset = self.spread(first - self.start)
        return offset + np.arange(len(offset))

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.astype(np.float64, copy=False), self.start)

    def spread(self, per_window: np.ndarray) -> np.ndarray:
        return per_window.repeat(self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(values) / self.count

    def mean_where(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        weight = chosen.astype(np.float64, copy=False)
        return self.total(values * weight) / self.total(weight)

    def mean_from(self, values: np.ndarray, position: int) -> np.ndarray:
        """Of each window's values from `position` on. Those before it are overwritten."""
        values[self.start[:, None] + np.arange(position)] = 0
        return self.total(values) / (self.count - position)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.spread(self.mean(values))


class Spans(NamedTuple):
    """Windows as ranges of `beats`, which they may share. Each is from `first` up to `last`."""

    beats: WindowBeats
    first: np.ndarray
    last: np.ndarray
    end_s: np.ndarray

    def only(self, windows: np.ndarray) -> "Spans":
        return Spans(self.beats, self.first[windows], self.last[windows], self.end_s[windows])

    def first_after(self, t_s: float) -> np.ndarray:
        """Each window's first beat that is later than `t_s` from its end, or else its `last`."""
        rows = Rows(self.last - self.first)
        times_s = self.beats.t_s.take(rows.counting_from(self.first)) - rows.spread(self.end_s)
        return self.first + np.add.reduceat(times_s <= t_s, rows.start, dtype=np.intp)

    def select(self, chosen: np.ndarray) -> tuple[Rows, np.ndarray]:
        """Each window's `chosen` beats, as indices of `beats`."""
        (index,) = chosen.nonzero()
        first = index.searchsorted(self.first)
        rows = Rows(index.searchsorted(self.last) - first)
        return rows, index.take(rows.counting_from(first))


class WindowBatch:
    """The normal-to-normal intervals of each window, which must have some.

    Times are seconds from the window's end, so they are negative.
    """

    def __init__(self, spans: Spans) -> None:
        beats = spans.beats
        normal = beats.flags == NORMAL
        self.nn_rows, index = spans.select(normal)
        self.nn_t_s = beats.t_s.take(index) - self.nn_rows.spread(spans.end_s)
        self.nn_ms = beats.rr_ms.take(index)
        self.nn_joined = (beats.joined & before(normal)).take(index)
        self.nn_joined[self.nn_rows.start] = False
        self.mean_nn_ms = self.nn_rows.mean(self.nn_ms)
        self.centred_ms = self.nn_ms - self.nn_rows.spread(self.mean_nn_ms)


def before(values: np.ndarray, places: int = 1) -> np.ndarray:
    """Each value's predecessor. Mask the result with `joined`: it runs across windows."""
    return np.concatenate((values[-places:], values[:-places]))


def after(values: np.ndarray) -> np.ndarray:
    """Each value's successor, to be masked likewise."""
    return np.concatenate((values[1:], values[:1]))
