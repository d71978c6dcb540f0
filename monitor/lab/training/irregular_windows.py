"""The rows that the engine would hand the rhythm model, cut straight from a record."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.hrv.marking import LONGEST_MS
from models.rhythm.irregular_features import BEATS, LEAST_BEATS, rhythm_features
from monitor.lab.data.corpus import Beats

HOP_S = 5.0
_FORGOTTEN_AFTER_S = 30.0


def hop_features(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """The time and features of each hop that has enough fresh beats."""
    usable = beats.rr_ms < LONGEST_MS
    t_s, rr_ms = beats.t_s[usable], beats.rr_ms[usable]
    if len(t_s) < LEAST_BEATS:
        return np.empty(0), rhythm_features(np.empty((0, BEATS)), np.empty(0, int))
    index = np.arange(len(t_s))
    first = np.maximum.accumulate(index * (np.diff(t_s, prepend=t_s[0]) >= _FORGOTTEN_AFTER_S))
    hops_s = np.arange(np.ceil(t_s[0] / HOP_S), t_s[-1] / HOP_S) * HOP_S
    last = t_s.searchsorted(hops_s, "right") - 1
    count = np.minimum(last - first[last] + 1, BEATS)
    known = (count >= LEAST_BEATS) & (hops_s - t_s[last] < HOP_S)
    rows = sliding_window_view(np.r_[np.full(BEATS - 1, np.nan), rr_ms], BEATS)[last[known]]
    return hops_s[known], rhythm_features(rows, count[known])


def time_within(spans_s: list[tuple[float, float]], t_s: np.ndarray) -> np.ndarray:
    """Seconds spent inside the spans up to each time."""
    if not spans_s:
        return np.zeros(len(t_s))
    edges_s = np.array(spans_s)
    after_s = np.cumsum(edges_s[:, 1] - edges_s[:, 0])
    so_far_s = np.column_stack((np.r_[0, after_s[:-1]], after_s))
    return np.interp(t_s, edges_s.ravel(), so_far_s.ravel())
