"""Put intervals and rates on a clock, given whatever stamps the file has.

Stamps that agree with the intervals are beat times. Others are arrival times: they scatter by
seconds, so time advances by the intervals and the stamps only show where some is missing.
"""

from itertools import pairwise

import numpy as np

from devices.files.recording import CLOCK_SLACK_S
from devices.files.tables.cells import DAY_S, Stamps

# Longer than a window, so that none holds beats from both sides of a restart.
RESTART_GAP_S = 180.0
DAY_OR_MONTH_NOTE = "its dates could be day or month first: the start is left out"
NO_TIMES_NOTE = "it has no times, so the rates are taken to be a second apart"

_RESTART_S = 60.0  # a clock that falls back this far has started again
_AGREEMENT_S = 0.012
_LEAST_AGREEING = 0.5
_SMALLEST_GAP_S = 1.5  # bands send about one packet a second
_MOST_LAG_S = 5.0
_LOOK_AHEAD = 128  # beats; a power of two
_HOUR_S = 3600
_SUMMER_TIME_MONTHS = (3, 4, 9, 10, 11)

Placed = tuple[np.ndarray, int]  # times in seconds, and how often the clock started again


def unread_times_note(unread: int, count: int) -> str:
    return f"{unread:,} of its {count:,} times cannot be read, which may hide gaps"


def first_known(stamps_s: np.ndarray) -> float:
    return float(next(iter(stamps_s[np.isfinite(stamps_s)]), np.nan))


def agreement(rr_ms: np.ndarray, stamps_s: np.ndarray) -> tuple[float, float]:
    """The shares of steps that equal the interval, if stamps are of its end and of its start."""
    steps_s = np.diff(stamps_s)
    if not len(steps_s):
        return 1.0, 0.0
    at_end, at_start = (np.abs(steps_s - rr / 1000) for rr in (rr_ms[1:], rr_ms[:-1]))
    # A steady pulse fits both loosely, so the closer fit gets the credit.
    return (
        float(np.mean((at_end < _AGREEMENT_S) & (at_end <= at_start + 1e-4))),
        float(np.mean((at_start < _AGREEMENT_S) & (at_start <= at_end + 1e-4))),
    )


def are_beat_times(rr_ms: np.ndarray, stamps_s: np.ndarray) -> bool:
    return max(agreement(rr_ms, stamps_s)) >= _LEAST_AGREEING


def in_order_of_time(stamps: Stamps, *, may_sort: bool) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The order in which to read the rows, their stamps on one steady clock, and notes.

    Only rates `may_sort`: intervals follow each other in the file's order, whatever their stamps.
    """
    order, seconds, notes = np.arange(len(stamps.seconds)), stamps.seconds.copy(), []
    steps_s = np.diff(seconds[np.isfinite(seconds)])
    if np.sum(steps_s < 0) > 2 + 10 * np.sum(steps_s > 0):
        order = order[::-1]
        notes.append("its newest row comes first, so it is read from the end")
    known = order[np.isfinite(seconds[order])]
    if stamps.zone is None and (changes_s := _summer_time_s(seconds[known], stamps)).any():
        seconds[known[1:]] -= np.cumsum(changes_s)
        notes.append("its clock moves by an hour at night, which is taken as summer time changing")
    if may_sort and stamps.dated and np.any(np.diff(_without_strays(seconds[known])) < -_RESTART_S):
        order = np.argsort(seconds, kind="stable")
        notes.append("its rows are out of order, so they are sorted by time")
    return order, seconds, notes


def _summer_time_s(seconds: np.ndarray, stamps: Stamps) -> np.ndarray:
    """The part of each step that is a change of local time: an hour, on the hour, at night."""
    steps_s = np.diff(seconds)
    changes_s = np.zeros(len(steps_s))
    usual_s = np.median(steps_s[steps_s > 0]) if (steps_s > 0).any() else np.inf
    slack_s = max(_MOST_LAG_S, 2 * usual_s) if usual_s <= 600 else 0
    for index in np.flatnonzero(np.abs(np.abs(steps_s) - _HOUR_S) < slack_s):
        hour_s = np.round(seconds[index] / _HOUR_S) * _HOUR_S
        moment = stamps.moment(hour_s)
        in_season = moment is None or moment.month in _SUMMER_TIME_MONTHS
        if in_season and abs(seconds[index] - hour_s) < slack_s and hour_s % DAY_S <= 4 * _HOUR_S:
            changes_s[index] = np.sign(steps_s[index]) * _HOUR_S * (hour_s > 0)
    return changes_s


def place_beats(
    rr_ms: np.ndarray, stamps_s: np.ndarray | None = None, *, arrival: bool | None = None
) -> Placed:
    """The time of the beat that ends each interval. With `arrival` None, the stamps tell."""
    if stamps_s is None or not np.isfinite(stamps_s).any():
        return np.cumsum(rr_ms) / 1000, 0
    stamps_s = _without_strays(stamps_s)
    at_end, at_start = agreement(rr_ms, stamps_s)
    if at_start > max(at_end, _LEAST_AGREEING):
        stamps_s = stamps_s + rr_ms / 1000
    stamps_s = _filled(stamps_s, np.cumsum(rr_ms) / 1000)
    stamps_s, restarts = _without_restarts(stamps_s)
    if arrival is None:
        # Beat times leave holes, but never fall behind the intervals.
        behind = np.diff(stamps_s) < rr_ms[1:] / 1000 - CLOCK_SLACK_S
        whole_seconds = np.all(stamps_s % 1 == 0) and not np.all(rr_ms % 1000 == 0)
        arrival = bool(whole_seconds or behind.sum() > len(behind) / 200)
        arrival |= max(at_end, at_start) < _LEAST_AGREEING / 5 and len(behind) > 10
    return _by_arrival(rr_ms, stamps_s) if arrival else np.maximum.accumulate(stamps_s), restarts


def place_rates(count: int, stamps_s: np.ndarray | None = None) -> Placed:
    """Without stamps, rates are a second apart."""
    if stamps_s is None or not np.isfinite(stamps_s).any():
        return np.arange(float(count)), 0
    known = np.flatnonzero(np.isfinite(_without_strays(stamps_s)))
    stamps_s, restarts = _without_restarts(np.interp(np.arange(count), known, stamps_s[known]))
    stamps_s = np.maximum.accumulate(stamps_s)
    # A spreadsheet may cut stamps to the minute: rates that share one are spread out over it.
    distinct_s, first, sharing = np.unique(stamps_s, return_index=True, return_counts=True)
    if len(distinct_s) > 1 and np.median(sharing) > 1:
        step_s = np.median(np.diff(distinct_s)) / np.maximum(sharing, sharing.max())
        position = np.arange(count) - np.repeat(first, sharing)
        position[: sharing[0]] += sharing.max() - sharing[0]
        stamps_s = np.maximum.accumulate(stamps_s + position * np.repeat(step_s, sharing))
    return stamps_s, restarts


def _without_strays(stamps_s: np.ndarray) -> np.ndarray:
    """One stamp far from both its neighbours, which agree, is a slip and not two jumps in time."""
    into_s, out_s = np.diff(stamps_s)[:-1], np.diff(stamps_s)[1:]
    far = np.minimum(np.abs(into_s), np.abs(out_s)) > _RESTART_S
    stamps_s = stamps_s.copy()
    stamps_s[1:-1][far & (np.abs(into_s + out_s) < _RESTART_S)] = np.nan
    return stamps_s


def _filled(stamps_s: np.ndarray, elapsed_s: np.ndarray) -> np.ndarray:
    known = np.isfinite(stamps_s)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), np.argmax(known)))
    return stamps_s[latest] + (elapsed_s - elapsed_s[latest])


def _without_restarts(stamps_s: np.ndarray) -> Placed:
    steps_s = np.diff(stamps_s, prepend=stamps_s[0])
    restarts = steps_s < -_RESTART_S
    shift_s = np.cumsum(np.where(restarts, RESTART_GAP_S - steps_s, 0))
    return stamps_s + shift_s, int(restarts.sum())


def _by_arrival(rr_ms: np.ndarray, stamps_s: np.ndarray) -> np.ndarray:
    """A late packet lags for a moment; after missing time, every later beat lags."""
    elapsed_s = np.cumsum(rr_ms) / 1000
    lag_s = stamps_s - elapsed_s
    reach = 1
    while reach < _LOOK_AHEAD:  # the least lag of the coming beats
        lag_s[:-reach] = np.minimum(lag_s[:-reach], lag_s[reach:])
        reach *= 2
    steps_s = np.diff(stamps_s)
    tick_s = float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else 0.0
    coarse_s = tick_s if tick_s > 3 * np.median(rr_ms) / 1000 else 0.0

    added_s = np.zeros(len(rr_ms))
    added_s[0] = explained_s = float(lag_s[0])
    for index, (before_s, now_s) in enumerate(pairwise(lag_s.tolist()), 1):
        unexplained_s = now_s - explained_s
        if now_s - before_s > _SMALLEST_GAP_S + coarse_s or unexplained_s > _MOST_LAG_S + coarse_s:
            added_s[index], explained_s = unexplained_s, now_s
        elif unexplained_s < 0:  # the intervals run ahead of the clock
            explained_s = now_s
    return elapsed_s + np.cumsum(added_s)
