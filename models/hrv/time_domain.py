"""Time-domain and Poincaré features, from sums that follow the window as it moves.

A beat is added to the sums as it enters and taken out as it leaves, so it costs the same however
long the window is. The sums are integers: taking out undoes putting in exactly, and nothing drifts.
"""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from models.hrv.batch import Rows, Spans
from models.hrv.marking import EARLY, NORMAL
from models.hrv.window import UNITS, WINDOW_UNITS, FrozenWindow, WindowBeats

_BPM_UNITS = 60000.0 * UNITS
_50_MS = 50 * UNITS
_COLUMN_TYPES = (np.float64, np.float64, np.float64, np.int8, np.bool_)
# A square needs more than 64 bits, so it is summed in two parts: the value times its high bits,
# and the value times its low ones. Two minutes of either fit.
_LOW_BITS = 18
_LOW_MASK = (1 << _LOW_BITS) - 1

# Each series has a count, a total and the two parts of its squares. Of two normal neighbours,
# `_STEP` is the difference, `_SIZE` is that without its sign, and `_PAIR` is the sum.
_SERIES, _SUMS = 7, 31
_ALL, _RATE, _ALL_SIZE, _NORMAL, _STEP, _SIZE, _PAIR = range(_SERIES)
_ALL_OVER_50, _OVER_50, _EARLY = range(4 * _SERIES, _SUMS)
_DEGREES_LOST = np.array([[series != _SIZE] for series in range(_SERIES)])
_NOTHING_SUMMED = 0, 0, bytes(8 * _SUMS)


def follow(windows: Sequence[FrozenWindow]) -> tuple[Spans, np.ndarray]:
    """Lay the windows' beats end to end, and give a column of sums for each window.

    Any order gives the same sums, but each wearer's windows are quickest oldest first.
    """
    runs: list[list[FrozenWindow]] = []  # of windows that move along one stretch
    for window in windows:
        if runs and window.comes_after(runs[-1][-1]):
            runs[-1].append(window)
        else:
            runs.append([window])

    offsets, moves, carried = [0], [], []
    for run in runs:
        stretch = run[0].stretch
        first, last, summed = stretch.summed or _NOTHING_SUMMED
        if run[0].first < first or run[0].last < last:
            first, last, summed = _NOTHING_SUMMED
        offsets.append(offsets[-1] + len(stretch.beats.t_s))
        carried.append(summed)
        for window in run:
            moves += [first, last, window.first, window.last]
            first, last = window.first, window.last

    columns = zip(*[run[0].stretch.beats for run in runs], strict=True)
    beats = WindowBeats(*map(np.frombuffer, map(bytearray().join, columns), _COLUMN_TYPES))
    beats.joined[offsets[:-1]] = False
    rows = Rows(np.array([len(run) for run in runs]))
    edges = np.array(moves).reshape(-1, 4) + rows.spread(np.array(offsets[:-1]))[:, None]
    running = _running_change(beats, edges[:, :2].ravel(), edges[:, 2:].ravel())
    start = np.frombuffer(b"".join(carried), np.int64).reshape(-1, _SUMS) - running[rows.start]
    sums = running[1:] + start.repeat(rows.count, axis=0)
    for run, latest in zip(runs, sums[rows.start + rows.count - 1], strict=True):
        run[-1].stretch.summed = run[-1].first, run[-1].last, latest.tobytes()
    end_s = np.array([window.end_s for window in windows])
    return Spans(beats, edges[:, 2], edges[:, 3], end_s), sums.T


def _running_change(beats: WindowBeats, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """How much the sums have changed in all, at the start and after each move of the window.

    `old` and `new` hold the window's first edge and then its last, for each move. The totals may
    wrap around, which leaves their differences exact.
    """
    passed = Rows(new - old)
    beat = passed.counting_from(old)
    leaving = passed.window % 2 == 0
    # A beat enters with the pair that it ends, and leaves with the pair that it begins.
    terms = _terms(beats, beat, beat + leaving) * np.where(leaving, -1, 1)
    running = np.zeros((_SUMS, len(beat) + 1), np.int64)
    terms.cumsum(axis=1, out=running[:, 1:])
    return running.take([*passed.start[::2].tolist(), len(beat)], axis=1).T


def _terms(beats: WindowBeats, beat: np.ndarray, pair_end: np.ndarray) -> np.ndarray:
    """A row for each sum, of what each beat and its pair add to it."""
    involved = np.array([beat, pair_end - 1, pair_end])
    rr_ms, flags = beats.rr_ms.take(involved), beats.flags.take(involved)
    units, earlier, later = (rr_ms * UNITS + 0.5).astype(np.int64)
    rate = (_BPM_UNITS / rr_ms[0]).astype(np.int64)
    step = later - earlier
    size = np.abs(step)
    normal, every = flags == NORMAL, np.ones(len(beat), bool)
    paired = beats.joined.take(pair_end)
    both_normal = paired & normal[1] & normal[2]
    counted = np.array([every, every, paired, normal[0], both_normal, both_normal, both_normal])
    values = np.array([units, rate, size, units, step, size, earlier + later]) * counted
    high, low = values * (values >> _LOW_BITS), values * (values & _LOW_MASK)
    tallies = [values[_ALL_SIZE] > _50_MS, values[_SIZE] > _50_MS, flags[0] == EARLY]
    return np.concatenate((counted, values, high, low, tallies))


def normal_pairs(sums: np.ndarray) -> np.ndarray:
    return sums[_PAIR]


def normal_coverage(sums: np.ndarray) -> np.ndarray:
    """The window's coverage, times the share of its intervals that are normal."""
    flagged = (sums[_ALL] - sums[_NORMAL]) / sums[_ALL]
    return np.minimum(sums[_SERIES + _ALL] / WINDOW_UNITS, 1) * (1 - flagged)


def trend_levels(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean rate, the share of early beats and SDNN, as `Trend.update` takes them."""
    hr_bpm = 60000 / (sums[_SERIES + _ALL] / (sums[_ALL] * UNITS))
    return hr_bpm, 100 * sums[_EARLY] / sums[_ALL], _deviation(sums, _NORMAL)


def _deviation(sums: np.ndarray, series: int | slice) -> np.ndarray:
    """A whole number near the mean is taken out in integers, so that floats lose no digits."""
    count, total, high, low = _by_series(sums)[:, series]
    near_mean, left_over = np.divmod(total, np.maximum(count, 1))
    high, low = high - total * (near_mean >> _LOW_BITS), low - total * (near_mean & _LOW_MASK)
    scatter = _joined(high, low) - total * (left_over / np.maximum(count, 1))
    variance = np.maximum(scatter, 0) / np.maximum(count - _DEGREES_LOST[series], 1)
    return np.where(count < 2, np.nan, np.sqrt(variance) / UNITS)


def _joined(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    return (high + (low >> _LOW_BITS)) * 2.0**_LOW_BITS + (low & _LOW_MASK)


def _by_series(sums: np.ndarray) -> np.ndarray:
    return sums[: 4 * _SERIES].reshape(4, _SERIES, -1)


def summed_features(sums: np.ndarray) -> dict[str, np.ndarray]:
    """The features of `follow`'s sums; NaN where there are too few beats."""
    count, total, high, low = _by_series(sums)
    mean, deviation = total / (count * UNITS), _deviation(sums, slice(None))
    root_mean_square = np.sqrt(_joined(high, low) / count) / UNITS
    return {
        "mean_hr_bpm": 60000 / mean[_ALL],
        "sd_rr_ms": deviation[_ALL],
        "sd_hr_bpm": deviation[_RATE],
        "rmssd_all_ms": root_mean_square[_ALL_SIZE],
        "outlier_count": sums[_ALL_OVER_50],
        "mean_nn_ms": mean[_NORMAL],
        "sdnn_ms": deviation[_NORMAL],
        "rmssd_ms": root_mean_square[_SIZE],
        # Over intervals rather than differences, as the 1996 Task Force defines it.
        "pnn50_percent": np.where(count[_SIZE], 100 * sums[_OVER_50] / count[_NORMAL], np.nan),
        "cv_percent": 100 * deviation[_NORMAL] / mean[_NORMAL],
        "arv_ms": mean[_SIZE],
        "sdrv_ms": deviation[_SIZE],
        "sd1_ms": deviation[_STEP] / sqrt(2),
        "sd2_ms": deviation[_PAIR] / sqrt(2),
    }


def ordered_features(spans: Spans) -> dict[str, np.ndarray]:
    """The rates that no sum can give."""
    count = spans.last - spans.first
    place = np.arange(count.max())
    ordered_ms = spans.beats.rr_ms.take(spans.first[:, None] + place, mode="clip")
    ordered_ms[place >= count[:, None]] = np.inf
    ordered_ms.sort(axis=1)
    row = np.arange(len(count))
    middle_ms = (ordered_ms[row, count // 2] + ordered_ms[row, (count - 1) // 2]) / 2
    return {
        "min_hr_bpm": 60000 / ordered_ms[row, count - 1],
        "max_hr_bpm": 60000 / ordered_ms[:, 0],
        "median_hr_bpm": 60000 / middle_ms,
    }
