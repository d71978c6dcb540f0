"""Sample entropy and short-term detrended fluctuation analysis, of the normal intervals."""

from functools import cache
from math import nan

import numpy as np

from models.hrv.batch import Rows, WindowBatch

DFA_SCALES = tuple(range(4, 17))

_TEMPLATES_A_WORD = 62
_NS_BITS = 36  # room for an interval and its tolerance, in nanoseconds


def _sample_entropy(rows: Rows, nn_ms: np.ndarray, tolerance_ms: np.ndarray) -> np.ndarray:
    """Richman and Moorman (2000), for templates of two intervals.

    The intervals close to each one are kept as a set of bits, so that one AND compares a template
    with 62 others. Those sets are runs of the sorted intervals, which a running XOR gives at once.
    """
    position, longest = rows.position, int(rows.count.max())
    # One sort orders the intervals of each window, and their positions come along in the low bits.
    low_bits = longest.bit_length()
    key = (rows.window << _NS_BITS) + np.rint(nn_ms * 1e6).astype(np.int64)
    packed = np.sort((key << low_bits) + position)
    ordered, came_from = packed >> low_bits, packed & ((1 << low_bits) - 1)
    # Words overlap by two bits, so that a template never straddles two of them.
    word_start = np.arange(0, longest - 2, _TEMPLATES_A_WORD)[:, None]
    bit = np.arange(longest) - word_start
    own_bit = ((bit >= 0) & (bit < 64)).astype(np.uint64) << (bit & 63).astype(np.uint64)
    running = np.zeros((len(word_start), len(key) + 1), np.uint64)
    np.bitwise_xor.accumulate(own_bit.take(came_from, axis=1), axis=1, out=running[:, 1:])

    # A recorder's time grid makes many intervals equal, and those share their set.
    edges = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    distinct = ordered[edges[:-1]]
    reach = (tolerance_ms * 1e6).astype(np.int64)[distinct >> _NS_BITS]
    lowest = edges[distinct.searchsorted(distinct - reach)]
    highest = edges[distinct.searchsorted(distinct + reach, "right")]
    own_set = np.empty_like(position)
    own_set[rows.spread(rows.start) + came_from] = np.arange(len(distinct)).repeat(
        edges[1:] - edges[:-1]
    )
    close = (running.take(highest, axis=1) ^ running.take(lowest, axis=1)).take(own_set, axis=1)

    templates = rows.count - 2
    is_template = (1 << np.minimum(np.maximum(templates - word_start, 0), _TEMPLATES_A_WORD)) - 1
    alike = is_template.astype(np.uint64).repeat(rows.count, axis=1)
    alike[:, rows.start + templates] = alike[:, rows.start + templates + 1] = 0

    def matches() -> np.ndarray:
        return rows.total(np.bitwise_count(alike).sum(axis=0, dtype=np.uint16)) - templates

    alike &= close
    alike[:, :-1] &= close[:, 1:] >> 1
    matches_of_two = matches()
    alike[:, :-2] &= close[:, 2:] >> 2
    return np.log(matches_of_two / matches())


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
    # A column a window, so that a box of all the windows is a row.
    place = np.arange(longest + 1.0)[:, None]
    padded = np.zeros((longest + 1, rows.windows))
    padded.ravel()[(rows.position + 1) * rows.windows + rows.window] = centred_ms
    profile = padded.cumsum(axis=0)
    start, scale_index = _boxes(longest, scales)
    end, scale = start + sizes[scale_index], sizes[scale_index, None].astype(float)

    def per_box(values: np.ndarray) -> np.ndarray:
        running = values.cumsum(axis=0)
        return running.take(end, axis=0) - running.take(start, axis=0)

    level = per_box(profile)
    tilt = per_box(profile * place) - level * (start[:, None] + (scale + 1) / 2)
    residual = per_box(profile**2) - level**2 / scale - tilt**2 * (12 / (scale**3 - scale))
    residual[end[:, None] > rows.count] = 0
    cell = scale_index[:, None] + np.arange(rows.windows) * len(sizes)
    squares = np.bincount(cell.ravel(), residual.ravel()).reshape(rows.windows, -1)
    variance = squares / (rows.count[:, None] // sizes * sizes)
    log_scale = np.log(sizes) - np.log(sizes).sum() / len(sizes)
    log_fluctuation = np.log(np.where(variance > 1e-9, variance, level_ms2)) / 2
    return (log_fluctuation * log_scale).sum(axis=1) / (log_scale**2).sum()


def nonlinear_features(batch: WindowBatch) -> dict[str, np.ndarray]:
    rows, centred_ms = batch.nn_rows, batch.centred_ms
    tolerance_ms = 0.2 * np.sqrt(rows.total(centred_ms**2) / (rows.count - 1))
    return {
        "sample_entropy": _sample_entropy(rows, batch.nn_ms, tolerance_ms),
        "dfa_alpha1": dfa_alpha1(rows, centred_ms),
    }
