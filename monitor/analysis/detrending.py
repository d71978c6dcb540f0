"""The slow trend in a series of intervals, which a researcher may want out of its variability."""

from itertools import pairwise
from typing import Literal

import numpy as np

Detrending = Literal["none", "linear", "smoothness"]

USUAL_SMOOTHING = 500.0
_GRID_HZ = 4.0  # Kubios's, so that a lambda means the same here
_LONGEST_HOLE_S = 30.0  # the trend starts afresh after a longer one


def trend_ms(
    t_s: np.ndarray, rr_ms: np.ndarray, method: Detrending, smoothing: float = USUAL_SMOOTHING
) -> np.ndarray:
    """How far the trend lies from the mean at each interval; all zero for "none"."""
    if method == "none" or len(rr_ms) < 3 or t_s[-1] <= t_s[0]:
        return np.zeros(len(rr_ms))
    if method == "linear":
        return np.polynomial.Polynomial.fit(t_s, rr_ms, 1)(t_s) - rr_ms.mean()
    edges = [0, *np.flatnonzero(np.diff(t_s) > _LONGEST_HOLE_S) + 1, len(t_s)]
    parts = [_smooth(t_s[first:end], rr_ms[first:end], smoothing) for first, end in pairwise(edges)]
    return np.concatenate(parts) - rr_ms.mean()


def cutoff_hz(smoothing: float) -> float:
    """Where smoothness priors leave half of a wave's power."""
    half_step = np.sqrt(np.sqrt(1 + np.sqrt(2)) / smoothing) / 2
    return float(np.arcsin(half_step) * _GRID_HZ / np.pi)


def _smooth(t_s: np.ndarray, rr_ms: np.ndarray, smoothing: float) -> np.ndarray:
    """Smoothness priors (Tarvainen and others, 2002): least squares with a price on curvature."""
    from scipy.linalg import solveh_banded

    grid_s = np.arange(t_s[0], t_s[-1] + 1 / _GRID_HZ, 1 / _GRID_HZ)
    if len(grid_s) < 3:
        return rr_ms
    bands, each_bend = np.zeros((3, len(grid_s))), np.ones(len(grid_s) - 2)
    for offset, weights in enumerate(([1, 4, 1], [-2, -2], [1])):
        bands[offset, : len(grid_s) - offset] = smoothing**2 * np.convolve(each_bend, weights)
    bands[0] += 1
    even_ms = np.interp(grid_s, t_s, rr_ms) - rr_ms.mean()
    return np.interp(t_s, grid_s, solveh_banded(bands, even_ms, lower=True)) + rr_ms.mean()
