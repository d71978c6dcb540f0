"""Tell a source that rests between readings, as rings and watches do, from one that drops out."""

import numpy as np

BURSTS_NOTE = "it is sampled in bursts, so the silences between them do not count as a lost signal"

_SILENCE_S = 20.0  # watches that record without a break leave up to 15 s between rates
_LEAST_SILENCES = 3
_LONGEST_BURST_S = 180.0
_SHORTEST_REST_BETWEEN_BEATS_S = 120.0  # a strap with poor contact comes back sooner
_STEADY_PERIOD_S = 90.0


def rests(t_s: np.ndarray, *, of_beats: bool, by_design: bool) -> np.ndarray:
    """True for each value that follows a silence which the source meant to leave.

    Args:
        t_s: The values' times.
        of_beats: The values are intervals, and not rates.
        by_design: The format is known to hold separate readings. Otherwise the times must show
            it: many silences, which are usually longer than the short runs of data between them.
    """
    steps_s = np.diff(t_s, prepend=t_s[:1])
    silent = steps_s > _SILENCE_S
    if by_design:
        return silent
    if silent.sum() >= _LEAST_SILENCES:
        firsts = np.flatnonzero(silent)
        burst_s = np.median(t_s[np.append(firsts - 1, -1)] - t_s[np.append(0, firsts)])
        rest_s = np.median(steps_s[silent])
        least_s = max(2 * burst_s, _SHORTEST_REST_BETWEEN_BEATS_S) if of_beats else burst_s
        if burst_s <= _LONGEST_BURST_S and rest_s > least_s:
            # A rate every minute is as good as continuous, so a rare long hole is a dropout.
            holes = steps_s > 10 * rest_s
            is_steady = rest_s <= _STEADY_PERIOD_S and silent.mean() > 0.9
            return silent & ~holes if is_steady and holes.sum() < _LEAST_SILENCES else silent
    return np.zeros(len(t_s), bool)
