"""What the model sees of a window of ECG.

Nothing depends on polarity or on anything above 32 Hz. Sizes are shares of the window's own, or of
the wearer's usual; microvolts enter only where they are beyond any heart's. A released name keeps
its formula.
"""

from itertools import pairwise

import numpy as np

from models.ecg.resampling import RATE_HZ
from models.ecg.windows import WINDOW, Windows

Columns = dict[str, np.ndarray]

_BANDS_HZ = (1, 2, 3, 4.5, 6.5, 9, 13, 20, 32)
_QUIET = round(3.5 * RATE_HZ)
_BEAT_REACH = 14  # samples either side that make a beat's shape
_BOXES = 20
_TINY = 1e-6
_ROWS_A_BLOCK = 64  # keeps the working arrays in the processor's cache


def window_features(windows: Windows) -> np.ndarray:
    """A row for each window, and a column for each of `FEATURE_NAMES`."""
    blocks = [
        np.column_stack(list(_columns(windows.rows(slice(start, start + _ROWS_A_BLOCK))).values()))
        for start in range(0, len(windows.end), _ROWS_A_BLOCK)
    ]
    # Rounding hides the last bits of an FFT, which may depend on the other rows.
    return np.concatenate([np.empty((0, len(FEATURE_NAMES))), *blocks]).round(4)


def _columns(windows: Windows) -> Columns:
    raw, energy = windows.microvolts, windows.energy_uv
    # A line through the ends leaves no step for the FFT to ring at.
    level = raw - raw[:, :1] - (raw[:, -1:] - raw[:, :1]) * np.linspace(0, 1, WINDOW)
    hz = np.fft.rfftfreq(WINDOW, 1 / RATE_HZ)
    passed = np.clip(hz - 0.6, 0, 1) * np.clip((32 - hz) / 8, 0, 1)
    band = np.fft.irfft(np.fft.rfft(level) * passed)
    half = WINDOW // 2
    recent = _shape(band[:, half:], energy[:, half:]) | _spectrum(band[:, half:])
    return {
        **_shape(band, energy),
        **_spectrum(band),
        **{f"{name}_2s": column for name, column in recent.items()},
        **_repetition(band, energy),
        **_beats(band, energy, windows.beats),
        **_size(band, windows),
    }


def _rms(x: np.ndarray) -> np.ndarray:
    return np.sqrt((x * x).mean(axis=1)) + _TINY


def _shape(band: np.ndarray, energy: np.ndarray) -> Columns:
    """Beats are spikes on a quiet line. Fibrillation never rests."""
    x = band / _rms(band)[:, None]
    slope = np.abs(np.diff(x))
    square, size, steepest = x * x, np.abs(x), slope.max(axis=1, keepdims=True) + _TINY
    ordered = np.sort(energy) + _TINY
    low, middle, high = (ordered[:, int(share * x.shape[1])] for share in (0.15, 0.5, 0.9))
    return {
        "kurtosis": (square * square).mean(axis=1),
        "skew": np.abs((square * x).mean(axis=1)),
        "mean_size": size.mean(axis=1),
        "off_baseline": (size > 0.2 * size.max(axis=1, keepdims=True)).mean(axis=1),
        "mean_slope": slope.mean(axis=1),
        "slope_evenness": slope.mean(axis=1) / _rms(slope),
        "gentle_share": (slope < 0.1 * steepest).mean(axis=1),
        "energy_low": low / high,
        "energy_middle": middle / high,
        "energy_high": high / ordered[:, -1],
        "crossings_hz": np.diff(x > 0).mean(axis=1) * RATE_HZ / 2,
    }


def _spectrum(band: np.ndarray) -> Columns:
    count = band.shape[1]
    hz = np.fft.rfftfreq(count, 1 / RATE_HZ)
    hz = hz[hz < _BANDS_HZ[-1]]
    taper = np.minimum(1, 2 * np.hanning(count))
    power = np.abs(np.fft.rfft(band * taper)[:, : len(hz)]) ** 2 + _TINY
    power /= power.sum(axis=1, keepdims=True)
    peak_hz, mean_hz = hz[power.argmax(axis=1)][:, None], (power * hz).sum(axis=1)
    edges = pairwise(zip(_BANDS_HZ, hz.searchsorted(_BANDS_HZ), strict=True))
    return {
        **{f"power_from_{low}_hz": power[:, a:b].sum(axis=1) for (low, a), (_, b) in edges},
        "peak_hz": peak_hz[:, 0],
        "mean_hz": mean_hz,
        "spread_hz": np.sqrt((power * (hz - mean_hz[:, None]) ** 2).sum(axis=1)),
        "near_peak": (power * (np.abs(hz - peak_hz) <= 0.3 * peak_hz)).sum(axis=1),
        "below_peak": (power * (hz < 0.7 * peak_hz)).sum(axis=1),
        "harmonic": (power * (np.abs(hz - 2 * peak_hz) <= 0.6)).sum(axis=1),
        "entropy": -(power * np.log(power)).sum(axis=1),
    }


def _autocorrelation(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=1, keepdims=True)
    products = np.fft.irfft(np.abs(np.fft.rfft(x, 3 * WINDOW // 2)) ** 2)[:, : WINDOW // 2]
    return products / (products[:, :1] + _TINY)


def _repetition(band: np.ndarray, energy: np.ndarray) -> Columns:
    wave, envelope = _autocorrelation(band), _autocorrelation(energy)
    fast, slow = round(0.12 * RATE_HZ), round(0.33 * RATE_HZ)
    # How much of the plane the trace covers when drawn against itself half a second before.
    x = band / (np.abs(band).max(axis=1, keepdims=True) + _TINY)
    box = (x * _BOXES / 2 + _BOXES / 2).astype(np.intp)
    visited = np.zeros((len(x), _BOXES**2), dtype=bool)
    np.put_along_axis(visited, box[:, RATE_HZ // 2 :] * _BOXES + box[:, : -RATE_HZ // 2], True, 1)
    eighths = np.sqrt((band * band).reshape(len(band), 8, -1).mean(axis=2)) + _TINY
    return {
        "trough": wave[:, :slow].min(axis=1),
        "trough_s": wave[:, :slow].argmin(axis=1) / RATE_HZ,
        "fast_repeat": wave[:, fast:slow].max(axis=1),
        "slow_repeat": wave[:, slow:].max(axis=1),
        "slow_repeat_s": (slow + wave[:, slow:].argmax(axis=1)) / RATE_HZ,
        "energy_trough": envelope[:, :slow].min(axis=1),
        "energy_repeat": envelope[:, slow:].max(axis=1),
        "plane_covered": visited.mean(axis=1),
        "steadiness": eighths.min(axis=1) / eighths.max(axis=1),
    }


def _least_mean_most(name: str, values: np.ndarray) -> Columns:
    """Of each row's values that are not NaN; -1 if it has none."""
    count = (values == values).sum(axis=1)
    summaries = {
        "least": np.fmin.reduce(values, axis=1),
        "mean": np.nansum(values, axis=1) / np.maximum(count, 1),
        "most": np.fmax.reduce(values, axis=1),
    }
    return {f"{name}_{word}": np.where(count, value, -1) for word, value in summaries.items()}


def _beats(band: np.ndarray, energy: np.ndarray, beats: np.ndarray) -> Columns:
    """True beats look alike and keep some time. Those found in noise do neither."""
    there, row = beats == beats, np.arange(len(band))[:, None]
    at = np.rint(np.nan_to_num(beats)).astype(np.intp)
    around = np.clip(at[:, :, None] + np.arange(-_BEAT_REACH, _BEAT_REACH + 1), 0, WINDOW - 2)
    shapes = np.diff(band)[row[:, :, None], around]
    sizes = np.sqrt((shapes * shapes).sum(axis=2)) + _TINY
    shapes /= sizes[:, :, None]
    pairs = there[:, :, None] & there[:, None, :] & ~np.eye(beats.shape[1], dtype=bool)
    alike = np.where(pairs, np.einsum("rak,rbk->rab", shapes, shapes), np.nan)
    sizes = np.where(there, sizes, np.nan)
    rr_s = np.diff(beats) / RATE_HZ
    return {
        "beats": there.sum(axis=1),
        "since_beat_s": (WINDOW - np.nan_to_num(beats).max(axis=1)) / RATE_HZ,
        **_least_mean_most("rr_s", rr_s),
        **_least_mean_most("rr_step", np.abs(np.diff(np.log(rr_s)))),
        **_least_mean_most("likest", np.fmax.reduce(alike, axis=2)),
        **_least_mean_most("like_next", np.diagonal(alike, 1, 1, 2)),
        **_least_mean_most("beat_size", sizes / (np.median(energy, axis=1)[:, None] + 1)),
        **_least_mean_most("size_step", np.abs(np.diff(np.log(sizes)))),
    }


def _size(band: np.ndarray, windows: Windows) -> Columns:
    raw, usual_energy_uv = windows.microvolts, windows.usual_energy_uv + 1
    usual_swing_uv, range_uv = windows.usual_swing_uv + 1, np.ptp(raw, axis=1)
    energy, swing_uv = windows.energy_uv[:, -_QUIET:], np.ptp(band[:, -_QUIET:], axis=1)
    from_edge_uv = np.minimum(raw.max(axis=1)[:, None] - raw, raw - raw.min(axis=1)[:, None])
    return {
        "most_energy_of_usual": energy.max(axis=1) / usual_energy_uv,
        "last_energy_of_usual": energy[:, -RATE_HZ:].max(axis=1) / usual_energy_uv,
        "mean_energy_of_usual": energy.mean(axis=1) / usual_energy_uv,
        "swing_of_usual": swing_uv / usual_swing_uv,
        "range_of_usual": range_uv / usual_swing_uv,
        "in_band": _rms(band) / (raw.std(axis=1) + 1),
        "clipped": (from_edge_uv <= 0.01 * range_uv[:, None]).mean(axis=1),
        "tiny_uv": np.minimum(swing_uv, 80),
        "huge_uv": np.maximum(range_uv, 12000),
    }


def _names() -> tuple[str, ...]:
    flat, one = np.zeros((1, WINDOW)), np.ones(1)
    return tuple(_columns(Windows(one, flat, flat, np.full((1, 3), np.nan), one, one)))


FEATURE_NAMES = _names()
