"""Spectral HRV: a cubic spline through the normal intervals at 2 Hz, then Welch's method."""

from functools import cache

import numpy as np

from models.hrv.batch import Rows, WindowBatch, after, before
from models.hrv.window import WINDOW_S

RESAMPLE_HZ = 2.0  # five times the highest frequency of interest
BANDS_HZ = {"vlf": (0.0033, 0.04), "lf": (0.04, 0.15), "hf": (0.15, 0.4)}

_SPLINE_SWEEPS = 10  # each halves the error in the slopes
_LONGEST_SEGMENT_S = 300.0
_GRID_S = np.arange(1 - WINDOW_S * RESAMPLE_HZ, 1) / RESAMPLE_HZ


def _resample(rows: Rows, t_s: np.ndarray, values: np.ndarray, grid_s: np.ndarray) -> np.ndarray:
    """Each window's natural cubic spline on `grid_s`, held level past its ends.

    SciPy's spline takes one series a call, which would cost more than all other features together.
    Each window needs two or more points.
    """
    first, last = rows.start, rows.start + rows.count - 1
    width_s = np.maximum(after(t_s) - t_s, 1e-3)
    pull_right = 1 / width_s
    pull_right[last] = 0
    chord = (after(values) - values) * pull_right
    slope = _slopes(chord, pull_right)
    next_slope = after(slope)
    square = (3 * chord - 2 * slope - next_slope) * pull_right
    cube = (slope + next_slope - 2 * chord) * pull_right * pull_right
    # Across a hole a cubic can swing far outside the data, so holes get a straight line.
    (hole,) = (width_s > 3.5 * values / 1000).nonzero()
    slope[hole] = chord[hole]
    square[hole] = cube[hole] = slope[last] = 0

    # A knot takes over at the first point of the grid that is not before it.
    slots = len(grid_s) + 1
    slot = np.ceil((t_s - grid_s[0]) * RESAMPLE_HZ).clip(0, len(grid_s)).astype(np.intp)
    slot[first] = 0
    passed = np.bincount(rows.window * slots + slot, None, rows.windows * slots)
    knot = passed.cumsum().reshape(-1, slots)[:, :-1] - 1
    since_s = np.maximum(grid_s - t_s[knot], 0)
    return values[knot] + since_s * (slope[knot] + since_s * (square[knot] + since_s * cube[knot]))


def _slopes(chord: np.ndarray, pull_right: np.ndarray) -> np.ndarray:
    """The spline's slope at each knot, by Jacobi's method. No pull crosses between windows."""
    pull_left = before(pull_right)
    share = 0.5 / (pull_left + pull_right)
    left, right = pull_left * share, pull_right * share
    mean_chord = 2 * (left * before(chord) + right * chord)
    target = 1.5 * mean_chord
    padded = np.concatenate(([0], mean_chord, [0]))
    previous, slope, following = padded[:-2], padded[1:-1], padded[2:]
    for _ in range(_SPLINE_SWEEPS):
        pulled = left * previous
        pulled += right * following
        np.subtract(target, pulled, out=slope)
    return slope


@cache
def _fixed_parts(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A segment's centred ramp, its taper, and its frequencies up to 0.5 Hz."""
    frequency_hz = np.fft.rfftfreq(length, 1 / RESAMPLE_HZ)
    ramp = np.arange(length) - (length - 1) / 2
    return ramp, np.hanning(length + 1)[:-1], frequency_hz[frequency_hz <= 0.5]


def _density(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    length = segments.shape[1]
    ramp, taper, frequency_hz = _fixed_parts(length)
    tilt = (segments * ramp).sum(axis=1, keepdims=True) / (ramp * ramp).sum()
    detrended = segments - segments.sum(axis=1, keepdims=True) / length - tilt * ramp
    spectrum = np.fft.rfft(detrended * taper)[:, : len(frequency_hz)]
    scale = 2 / (RESAMPLE_HZ * (taper * taper).sum())
    return frequency_hz.copy(), (spectrum.real**2 + spectrum.imag**2) * scale


def power_spectrum(t_s: np.ndarray, rr_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies up to 0.5 Hz and the density there in ms²/Hz, of normal intervals.

    A series over five minutes long is averaged over half-overlapping segments (Welch). One under
    ten seconds gives empty arrays.
    """
    t_s, rr_ms = np.asarray(t_s, dtype=float), np.asarray(rr_ms, dtype=float)
    if len(t_s) < 4 or t_s[-1] - t_s[0] < 10:
        return np.empty(0), np.empty(0)
    grid_s = np.arange(t_s[0], t_s[-1], 1 / RESAMPLE_HZ)
    series = _resample(Rows.single(len(t_s)), t_s, rr_ms, grid_s)[0]
    length = min(len(series), int(_LONGEST_SEGMENT_S * RESAMPLE_HZ))
    segments = np.lib.stride_tricks.sliding_window_view(series, length)[:: length // 2]
    frequency_hz, density = _density(segments)
    return frequency_hz, density.mean(axis=0)


def band_powers(frequency_hz: np.ndarray, density: np.ndarray) -> np.ndarray:
    """VLF, LF and HF in ms², of one density or of one a row."""
    edges = frequency_hz.searchsorted(np.array(list(BANDS_HZ.values())) - 1e-9)
    return np.array([density[..., low:high].sum(axis=-1) * frequency_hz[1] for low, high in edges])


def band_features(powers_ms2: np.ndarray) -> dict[str, np.ndarray]:
    _, lf, hf = powers_ms2
    # Rounding leaves a trace of power in a level series; a ratio of traces means nothing.
    real_hf = np.where(hf > 1e-9, hf, np.nan)
    return {
        "lf_power_ms2": lf,
        "hf_power_ms2": hf,
        "lf_hf_ratio": lf / real_hf,
        "lf_nu": 100 * lf / (lf + real_hf),
        "hf_nu": 100 * hf / (lf + real_hf),
    }


def spectral_features(batch: WindowBatch) -> dict[str, np.ndarray]:
    """Welch's average of three half-overlapping minutes."""
    series = _resample(batch.nn_rows, batch.nn_t_s, batch.nn_ms, _GRID_S)
    length = len(_GRID_S) // 2
    starts = (0, length // 2, length)
    frequency_hz, density = _density(np.concatenate([series[:, s : s + length] for s in starts]))
    density = density.reshape(len(starts), len(series), -1).sum(axis=0) / len(starts)
    return band_features(band_powers(frequency_hz, density))
