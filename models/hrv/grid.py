"""Intervals as a recorder with another clock would have timed them."""

import numpy as np


def regrid(rr_ms: np.ndarray, step_ms: float, phase: float = 0.0) -> np.ndarray:
    """Move each beat to the nearest tick. `phase` shifts the ticks, by under half a step."""
    ticks = np.rint(np.cumsum(rr_ms) / step_ms + phase)
    return np.maximum(np.diff(ticks, prepend=0), 1) * step_ms
