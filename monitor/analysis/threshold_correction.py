"""Correction by a fixed threshold, in the five strengths that Kubios's users know."""

import numpy as np

from models.hrv.correction import KEPT, LONG_OR_SHORT, MEDIAN_BEATS, Corrected

# At 60 bpm. They shrink and grow with the interval.
THRESHOLDS_MS = {
    "very-low": 450.0,
    "low": 350.0,
    "medium": 250.0,
    "strong": 150.0,
    "very-strong": 50.0,
}


def correct_by_threshold(
    rr_ms: np.ndarray, t_s: np.ndarray, joined: np.ndarray, threshold_ms: float
) -> Corrected:
    """Interpolate over each interval that is further than the threshold from the local median."""
    from scipy.ndimage import median_filter

    rr_ms, joined = rr_ms.astype(float), joined.copy()
    joined[:1] = False
    wrong = np.zeros(len(rr_ms), bool)
    if len(rr_ms) > 3:
        median_ms = median_filter(rr_ms, MEDIAN_BEATS, mode="mirror")
        wrong = np.abs(rr_ms - median_ms) > threshold_ms * median_ms / 1000
    if wrong.any() and not wrong.all():
        # Stretches are set far apart, so that a value comes from its own side of a gap.
        position = np.arange(len(rr_ms)) + 1e6 * np.cumsum(~joined)
        rr_ms[wrong] = np.interp(position[wrong], position[~wrong], rr_ms[~wrong])
    return Corrected(t_s, rr_ms, joined, wrong, np.where(wrong, LONG_OR_SHORT, KEPT))
