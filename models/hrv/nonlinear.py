"""Sample entropy and short-term detrended fluctuation analysis, of the normal intervals."""

from functools import cache
from math import nan

import numpy as np

from models.hrv.batch import Rows, WindowBatch

DFA_SCALES = tuple(range(4, 17))

_TEMPLATES_A_WORD = 62


def _sample_entropy(rows: Rows, nn_ms: np.ndarray, tolerance_ms: np.ndarray) -> np.ndarray:
    """Richman and Moorman (2000), for templates of two intervals.

    The intervals close to each one are kept as a set of bits, so that one AND compares a template
    with 62 others. Those sets are runs of the sorted intervals, which a running XOR gives at once.
    """
    key = (rows.window << 40) + np.rint(nn_ms * 1e6).astype(np.int64)
    reach = rows.spread((tolerance_ms * 1e6).astype(np.int64))
    order = key.argsort()
    ordered = key[order]
    position = rows.position()
    # Words overlap by two bits, so that a template never straddles two of them.
    word_start = np.arange(0, rows.count.max(), _TEMPLATES_A_WORD)[:, None]
    bit = np.arange(rows.count.max()) - word_start
    own_bit = ((bit >= 0) & (bit < 64)).astype(np.uint64) << bit.clip(0, 63).astype(np.uint64)
    running = np.zeros((len(word_start), len(key) + 1), np.uint64)
    np.bitwise_xor.accumulate(own_bit.take(position[order], axis=1), axis=1, out=running[:, 1:])
    lowest, highest = np.empty_like(order), np.empty_like(order)
    lowest[order] = ordered.searchsorted(ordered - reach)
    highest[order] = ordered.searchsorted(ordered + reach, "right")
    close = running.take(highest, axis=1) ^ running.take(lowest, axis=1)

    templates = rows.count - 2
    is_template = (1 << (templates - word_start).clip(0, _TEMPLATES_A_WORD)) - 1
    two = is_template.astype(np.uint64).repeat(rows.count, axis=1)
    two *= position < rows.spread(templates)
    two[:, :-1] &= close[:, :-1] & (close[:, 1:] >> 1)
    matches_of_two = rows.total(np.bitwise_count(two).sum(axis=0)) - templates
    two[:, :-2] &= close[:, 2:] >> 2
    matches_of_three = rows.total(np.bitwise_count(two).sum(axis=0)) - templates
    return np.log(matches_of_two / matches_of_three)


@cache
def _boxes(longest: int, scales: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The start and scale index of every non-overlapping box that fits `longest` intervals."""
    starts = [np.arange(0, longest - scale + 1, scale) for scale in scales]
    return np.concatenate(starts), np.repeat(np.arange(len(starts)), [len(s) for s in starts])


def dfa_alpha1(
    rows: Rows, centred_ms: np.ndarray, scales: tuple[int, ...] = DFA_SCALES, level_ms2: float = nan
) -> np.ndarray:
    """Peng and others (1995), over boxes of `scales` beats. Residuals come from running sums.

    `level_ms2` stands in for the variance at a scale where the intervals do not vary.
    """
    sizes = np.array(scales)
    longest = -(-int(rows.count.max()) // 16) * 16
    padded = np.zeros((rows.windows, longest + 1))
    padded[rows.window, rows.position() + 1] = centred_ms
    profile = padded.cumsum(axis=1)
    start, scale_index = _boxes(longest, scales)
    scale = sizes[scale_index]

    def per_box(values: np.ndarray) -> np.ndarray:
        running = values.cumsum(axis=1)
        return running[:, start + scale] - running[:, start]

    level = per_box(profile)
    tilt = per_box(profile * np.arange(longest + 1)) - level * (start + (scale + 1) / 2)
    residual = per_box(profile**2) - level**2 / scale - tilt**2 * (12 / (scale**3 - scale))
    residual *= start + scale <= rows.count[:, None]
    cell = np.arange(rows.windows)[:, None] * len(sizes) + scale_index
    squares = np.bincount(cell.ravel(), residual.ravel()).reshape(rows.windows, -1)
    variance = squares / (rows.count[:, None] // sizes * sizes)
    log_scale = np.log(sizes) - np.log(sizes).mean()
    log_fluctuation = np.log(np.where(variance > 1e-9, variance, level_ms2)) / 2
    return (log_fluctuation * log_scale).sum(axis=1) / (log_scale**2).sum()


def nonlinear_features(batch: WindowBatch) -> dict[str, np.ndarray]:
    rows = batch.nn_rows
    centred_ms = rows.centred(batch.nn_ms)
    tolerance_ms = 0.2 * np.sqrt(rows.total(centred_ms**2) / (rows.count - 1))
    return {
        "sample_entropy": _sample_entropy(rows, batch.nn_ms, tolerance_ms),
        "dfa_alpha1": dfa_alpha1(rows, centred_ms),
    }
