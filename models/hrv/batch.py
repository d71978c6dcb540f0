"""Many windows laid end to end, so that one NumPy call serves them all.

A window's result must not depend on its neighbours in the batch, down to the last bit. So sums go
through `Rows.total`, which adds up each window on its own; BLAS or padded rows would not.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from models.hrv.marking import NORMAL
from models.hrv.window import WindowBeats


class Rows:
    """Which window each value of a flat array belongs to. Sums need every window non-empty."""

    def __init__(self, window: np.ndarray, windows: int) -> None:
        self.window = window
        self.windows = windows
        self.count = np.bincount(window, minlength=windows)
        self.start = np.cumsum(self.count) - self.count

    @classmethod
    def single(cls, count: int) -> "Rows":
        return cls(np.zeros(count, dtype=np.intp), 1)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.astype(np.float64, copy=False), self.start)

    def spread(self, per_window: np.ndarray) -> np.ndarray:
        return per_window.repeat(self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(values) / self.count

    def mean_where(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return self.total(values * chosen) / self.total(chosen)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.spread(self.mean(values))

    def position(self) -> np.ndarray:
        return np.arange(len(self.window)) - self.spread(self.start)


def _joined_up(columns: Sequence[Any], dtype: type) -> np.ndarray:
    return np.frombuffer(b"".join(columns), dtype)


class WindowBatch:
    """Every beat of each window (`rows`), and the normal-to-normal ones (`nn_rows`).

    Times are seconds from the window's end, so they are negative.
    """

    def __init__(self, windows: Sequence[WindowBeats], ends_s: Sequence[float]) -> None:
        times, intervals, references, flags, joins = zip(*windows, strict=True)
        window = np.repeat(np.arange(len(windows)), [len(column) for column in times])
        self.rows = Rows(window, len(windows))
        self.t_s = _joined_up(times, np.float64) - np.asarray(ends_s)[window]
        self.rr_ms = _joined_up(intervals, np.float64)
        self.reference_ms = _joined_up(references, np.float64)
        self.flags = _joined_up(flags, np.int8)
        self.joined = _joined_up(joins, np.bool_) & (self.rows.position() > 0)

        normal = self.flags == NORMAL
        self.nn_rows = Rows(window[normal], len(windows))
        self.nn_t_s = self.t_s[normal]
        self.nn_ms = self.rr_ms[normal]
        self.nn_joined = (self.joined & before(normal))[normal]


def before(values: np.ndarray) -> np.ndarray:
    """Each value's predecessor. Mask the result with `joined`: it runs across windows."""
    return np.concatenate((values[-1:], values[:-1]))


def after(values: np.ndarray) -> np.ndarray:
    """Each value's successor, to be masked likewise."""
    return np.concatenate((values[1:], values[:1]))
