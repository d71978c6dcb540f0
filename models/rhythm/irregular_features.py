"""Features that tell a rhythm with no order from ectopy, breathing and a strap's errors.

All work on log intervals, so a difference is a proportion. Order statistics ignore a few wrong
beats, and every spread has a floor, so the recorder's time grid barely shows.
"""

from collections.abc import Iterator

import numpy as np

BEATS = 128
RHYTHM_FORGOTTEN_S = 30.0  # beats before a silence this long are dropped
LEAST_BEATS = 24

_SPANS = (12, 32, 112)  # the shortest sees an episode's edges, the longest sees patterns
_LAGS = 12
_FLOOR = 0.012  # about one step of the coarsest grid, 10 ms
_ROWS_A_BLOCK = 128  # keeps the working arrays in the processor's cache


def rhythm_features(rr_ms: np.ndarray, count: np.ndarray) -> np.ndarray:
    """One row of `FEATURE_NAMES` for each row of right-aligned intervals; `count` is at least 1."""
    table = np.empty((len(rr_ms), len(FEATURE_NAMES)))
    for start in range(0, len(rr_ms), _ROWS_A_BLOCK):
        block = slice(start, start + _ROWS_A_BLOCK)
        for column, (_, values) in enumerate(_measure(_filled(rr_ms[block], count[block]))):
            table[block, column] = values
    return table


def _filled(rr_ms: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Log intervals in seconds. A short history is repeated to fill its row."""
    if (count < BEATS).any():
        age = np.arange(BEATS - 1, -1, -1) % count[:, None]
        rr_ms = np.take_along_axis(rr_ms, BEATS - 1 - age, axis=1)
    return np.log(np.maximum(rr_ms, 100.0) / 1000).astype(np.float32)


def _measure(x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    longest = _SPANS[-1]
    apart = [
        np.abs(x[:, -longest - 1 :] - x[:, -longest - 1 - k : -k]) for k in range(1, _LAGS + 1)
    ]
    # Ectopy repeats itself: some earlier pair of intervals looks like the latest pair.
    novelty = np.maximum(apart[0][:, 1:], apart[0][:, :-1])
    for distance in apart[1:]:
        np.minimum(novelty, np.maximum(distance[:, 1:], distance[:, :-1]), out=novelty)
    bend = np.abs(x[:, 2:] - 2 * x[:, 1:-1] + x[:, :-2])
    calm = np.maximum(apart[0][:, 1:], apart[0][:, :-1]) < 0.035
    series = np.array([each[:, -longest:] for each in (x, *apart[:4], novelty, bend)])

    for span in _SPANS:
        ordered = np.sort(series[:, :, -span:], axis=2)
        quarter, half, tenth = span // 4, span // 2, span // 10
        level = ordered[0]
        low, middle = (
            np.hypot(ordered[1:, :, quarter], _FLOOR),
            np.hypot(ordered[1:, :, half], _FLOOR),
        )
        step, centre = middle[0], level[:, half]
        spread = np.hypot(level[:, -1 - quarter] - level[:, quarter], _FLOOR)
        reach = np.hypot(level[:, -1 - tenth] - level[:, tenth], _FLOOR)
        densest = np.hypot((level[:, span // 3 :] - level[:, : -(span // 3)]).min(axis=1), _FLOOR)
        yield f"low_step_{span}", low[0]
        yield f"step_{span}", step
        yield f"novelty_{span}", middle[4]
        yield f"densest_{span}", densest
        yield f"calm_{span}", calm[:, -span:].sum(axis=1)
        yield f"bend_to_step_{span}", middle[5] / step
        yield f"densest_to_reach_{span}", densest / reach
        yield f"skew_{span}", (level[:, -1 - tenth] + level[:, tenth] - 2 * centre) / reach
        if span == _SPANS[0]:
            continue
        yield f"interval_{span}", centre
        yield f"reach_{span}", reach
        yield f"low_novelty_{span}", low[4]
        yield f"novelty_to_step_{span}", middle[4] / step
        yield f"step_to_spread_{span}", step / spread
        yield f"step_tail_{span}", ordered[1, :, -1 - tenth] / step
        yield f"period_{span}", low[1:4].min(axis=0) / low[0]
        # Clipped, so that one missed beat cannot set the correlation.
        swing = np.minimum(
            np.maximum(x[:, -span:], level[:, tenth, None]), level[:, -1 - tenth, None]
        )
        swing -= swing.sum(axis=1, keepdims=True) / span
        power = (swing * swing).sum(axis=1) + span * _FLOOR**2
        for lag in (1, 2, 3):
            yield f"memory{lag}_{span}", (swing[:, lag:] * swing[:, :-lag]).sum(axis=1) / power
        # An early beat is followed by a pause; in fibrillation it foretells nothing.
        early, after = x[:, -span - 1 : -1] < centre[:, None] - 0.15, x[:, -span:] - centre[:, None]
        yield f"rebound_{span}", (after * early).sum(axis=1) / (early.sum(axis=1) + 1)


FEATURE_NAMES = tuple(name for name, _ in _measure(np.zeros((1, BEATS), np.float32)))
