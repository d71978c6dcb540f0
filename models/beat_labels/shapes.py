"""Each beat as one row of numbers: its timing, and its shape from the P wave to the T wave.

Samples and weights are whole numbers, so every sum is exact, and the same in any batching.
"""

import numpy as np

from models.arrays import runs_of

# Where a beat is sampled, in samples at 130 Hz from its middle, and how widely each is smoothed.
_POINTS = (
    (np.arange(-34, -10, 2), 1.5),  # the P wave
    (np.arange(-10, 11), 0.7),  # the QRS complex
    (np.arange(13, 44, 3), 2.0),  # the ST segment and the T wave
)
BEFORE, AFTER = 39, 49  # the samples that this takes on either side

# The columns of a row. `FILLED_MS` repeats the latest known interval where `RR_MS` is 0.
P, QRS, T = slice(0, 12), slice(12, 33), slice(33, 44)
SHAPE = slice(0, 44)
HISS_UV, RANGE_UV, FILLED_MS, RR_MS, T_S, KNOWN_AT = range(44, 50)
COLUMNS = 50

_WEIGHT_UNIT = 1024
_OFFSETS = np.arange(-BEFORE, AFTER + 1)
_BESIDE_QRS = np.abs(_OFFSETS[1:-1]) > 12


def _weights(shift: float) -> np.ndarray:
    bells = [
        np.exp(-0.5 * ((_OFFSETS[:, None] - points - shift) / width) ** 2)
        for points, width in _POINTS
    ]
    weights = np.hstack(bells)
    return _WEIGHT_UNIT * weights / weights.sum(axis=0)


# A beat lies between samples, so its weights are a parabola through those of three shifts.
_EARLY, _MIDDLE, _LATE = (_weights(shift) for shift in (-0.5, 0.0, 0.5))
_PARABOLA = np.rint(np.hstack([_MIDDLE, _LATE - _EARLY, 2 * (_LATE + _EARLY - 2 * _MIDDLE)]))


def beat_rows(microvolts: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A row for the beat at each position in ECG at 130 Hz, with the timing left at 0."""
    nearest = np.floor(positions + 0.5)
    shift = (positions - nearest).round(2)[:, None]
    raw = runs_of(microvolts, len(_OFFSETS))[nearest.astype(np.intp) - BEFORE]
    raw -= np.rint(raw.mean(axis=1, keepdims=True))
    level, slope, bend = (raw @ _PARABOLA).reshape(len(raw), 3, -1).transpose(1, 0, 2)
    rows = np.zeros((len(raw), COLUMNS))
    rows[:, SHAPE] = np.rint((level + shift * (slope + shift * bend)) / _WEIGHT_UNIT)
    rows[:, HISS_UV] = np.rint(np.abs(np.diff(raw, 2)[:, _BESIDE_QRS]).mean(axis=1))
    rows[:, RANGE_UV] = np.ptp(raw, axis=1)
    return rows


def outlines(rows: np.ndarray) -> np.ndarray:
    """Each QRS complex about its own mean, in whole microvolts."""
    qrs = rows[..., QRS]
    return qrs - np.rint(np.add.reduce(qrs, axis=-1, keepdims=True) / qrs.shape[-1])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of each pair of rows."""
    return np.einsum("...k,...k->...", a, b)


def breadth(outline: np.ndarray) -> np.ndarray:
    """A QRS complex's size over its steepness, which grows with its width."""
    slope = outline[..., 1:] - outline[..., :-1]
    return np.sqrt((dot(outline, outline) + 1) / (dot(slope, slope) + 1))


def likeness(products: np.ndarray, power_a: np.ndarray, power_b: np.ndarray) -> np.ndarray:
    """1 for outlines of the same shape and size, from their product and their own squares."""
    return 2 * products / (power_a + power_b + 1)
