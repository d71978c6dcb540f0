"""Bring any ECG to a chest strap's rate, so that nothing later can depend on its own.

Values are whole microvolts and filter weights are whole numbers. Every sum is then exact, and so
the same however the samples were batched.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from math import ceil

import numpy as np

from models.arrays import runs_of

RATE_HZ = 130  # the Polar H10's
SLOWEST_RATE_HZ, FASTEST_RATE_HZ = 95.0, 20000.0  # from 100 Hz, on a clock that may run slow
LARGEST_UV = 1e6  # beyond this, or not a number, a value is missing

_SAME_RATE = 0.03  # a strap's clock may be 2% off
_LOBES, _PHASES = 6, 256
_WEIGHT_UNIT = 2**16
_VALUES_A_BLOCK = 2**14  # keeps the working arrays in the processor's cache


def is_strap_rate(rate_hz: float) -> bool:
    return abs(rate_hz / RATE_HZ - 1) <= _SAME_RATE


def low_pass(cutoff: float, offsets: np.ndarray, reach: float) -> np.ndarray:
    """Windowed sinc weights that sum to one. `cutoff` is in cycles a sample."""
    weights = np.sinc(2 * cutoff * offsets) * np.cos(np.pi / 2 * offsets / reach) ** 2
    return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(slots=True)
class Resampler:
    """Output value `n` lies at input position `n * step`. A missing value repeats the last."""

    step: float = 1.0
    taken: int = 0
    made: int = 0
    tail: list[int] = field(default_factory=list)

    @classmethod
    def from_rate(cls, rate_hz: float) -> "Resampler":
        return cls(1.0 if is_strap_rate(rate_hz) else rate_hz / RATE_HZ)

    def push(self, microvolts: np.ndarray) -> np.ndarray:
        if not len(microvolts):
            return microvolts
        values = _filled(microvolts, self.tail[-1] if self.tail else 0)
        self.taken += len(values)
        if self.step == 1:
            self.made, self.tail = self.taken, [int(values[-1])]
            return values
        weights = _weights(self.step)
        width = weights.shape[1]
        values = np.concatenate((self.tail or np.full(width, values[0]), values))
        self.tail = values[-width:].astype(int).tolist()
        position = np.arange(self.made, ceil(self.taken / self.step)) * self.step
        whole, phase = np.divmod(np.rint(position * _PHASES).astype(np.int64), _PHASES)
        ready = whole + width // 2 < self.taken
        first, phase = whole[ready] - width // 2 + 1 - (self.taken - len(values)), phase[ready]
        self.made += len(first)
        spans = runs_of(values, width)
        out, rows = np.empty(len(first)), _VALUES_A_BLOCK // width
        for start in range(0, len(first), rows):
            block = slice(start, start + rows)
            out[block] = np.einsum("ij,ij->i", spans[first[block]], weights[phase[block]])
        return np.rint(out / _WEIGHT_UNIT)


def _filled(microvolts: np.ndarray, last: int) -> np.ndarray:
    known = np.abs(microvolts) <= LARGEST_UV
    if not known.all():
        latest = np.maximum.accumulate(known * np.arange(1, len(known) + 1))
        microvolts = np.concatenate(([last], microvolts))[latest]
    return np.rint(microvolts)


@lru_cache(maxsize=8)
def _weights(step: float) -> np.ndarray:
    reach = ceil(_LOBES * max(step, 1))
    offsets = np.arange(1 - reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.rint(low_pass(0.42 / max(step, 1), offsets, reach) * _WEIGHT_UNIT)
    weights[:, reach] += _WEIGHT_UNIT - weights.sum(axis=1)  # a level line stays level
    return weights
