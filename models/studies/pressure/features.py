"""All 78 features of one segment. What a missing ECG or missing demographics leave out is NaN."""

from collections.abc import Mapping
from math import nan

import numpy as np

from models.studies.pressure.ecg import ECG_FEATURES, ecg_features, find_r_peaks
from models.studies.pressure.pulse import PulseWave, find_pulses
from models.studies.pressure.shape import PPG_FEATURES, ppg_features
from models.studies.pressure.signals import (
    RATE_HZ,
    PoorSignal,
    check_likeness,
    check_rate,
    filter_ecg,
    filter_ppg,
    resampled,
)

SEGMENT_S = 10.0
ARRIVAL_FEATURES = ("arrival_peak_s", "arrival_slope_s", "arrival_onset_s")
DEMOGRAPHIC_FEATURES = (
    "bmi", "age_years", "weight_kg", "height_cm", "male", "bmi_over_rise", "weight_over_period",
    "weight_over_peak_to_peak", "weight_over_rise", "bmi_over_peak_to_peak",
)  # fmt: skip
FEATURES = (*PPG_FEATURES, *ECG_FEATURES, *ARRIVAL_FEATURES, *DEMOGRAPHIC_FEATURES)
FEATURE_GROUPS = {
    "PPG": PPG_FEATURES,
    "PPG + demographics": (*PPG_FEATURES, *DEMOGRAPHIC_FEATURES),
    "PPG + ECG": (*PPG_FEATURES, *ECG_FEATURES, *ARRIVAL_FEATURES),
    "PPG + ECG + demographics": FEATURES,
}

_SHORTEST_ARRIVAL_S = 0.1  # no pulse is this quick, so a nearer R belongs to the next one


def segment_features(
    ppg: np.ndarray,
    rate_hz: float,
    ecg: np.ndarray | None = None,
    demographics: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Features of a few seconds of signal, or `PoorSignal` if the pulse wave is unusable.

    `demographics` may hold `age_years`, `weight_kg`, `height_cm`, `bmi` and `male` (1 or 0).
    An unusable ECG counts as a missing one.
    """
    unfiltered = resampled(ppg, rate_hz, "PPG")
    wave = find_pulses(filter_ppg(unfiltered))
    _check_pulses(wave, unfiltered)
    features = dict.fromkeys(FEATURES, nan) | ppg_features(wave, unfiltered)
    features |= demographic_features(demographics or {}, features)
    if ecg is not None:
        try:
            upright, r_peaks = find_r_peaks(filter_ecg(resampled(ecg, rate_hz, "ECG")))
            _check_beats(upright, r_peaks, wave)
        except PoorSignal:
            return features
        features |= ecg_features(upright, r_peaks) | arrival_features(wave, r_peaks)
    return features


def _check_pulses(wave: PulseWave, unfiltered: np.ndarray) -> None:
    pulses = wave.pulses
    if not pulses or sum(p.end - p.onset for p in pulses) < 0.25 * len(wave.ppg):
        raise PoorSignal("PPG has no whole pulse")
    check_rate(np.array([pulse.onset for pulse in pulses] + [pulses[-1].end]), "PPG")
    check_likeness([wave.ppg[pulse.onset : pulse.end] for pulse in pulses], "PPG")
    # Filtered noise can pass for a pulse or two, but it is a small part of what was recorded.
    if np.corrcoef(np.diff(wave.ppg[::12]), np.diff(unfiltered[::12]))[0, 1] < 0.7:
        raise PoorSignal("PPG is mostly noise")


def _check_beats(ecg: np.ndarray, r_peaks: np.ndarray, wave: PulseWave) -> None:
    if len(r_peaks) < 4:
        raise PoorSignal("ECG has too few beats")
    check_rate(r_peaks, "ECG")
    reach = RATE_HZ // 10
    check_likeness([ecg[r - reach : r + reach] for r in r_peaks[1:-1]], "ECG")
    period = np.mean([pulse.end - pulse.onset for pulse in wave.pulses])
    if abs(np.diff(r_peaks).mean() / period - 1) > 0.1:
        raise PoorSignal("ECG and PPG count different beats")


def arrival_features(wave: PulseWave, r_peaks: np.ndarray) -> dict[str, float]:
    """Table 3.3: time from each R to the peak, steepest rise and foot of the pulse it caused."""
    points = np.array([[pulse.peak, pulse.w, pulse.onset] for pulse in wave.pulses])
    cause = r_peaks.searchsorted(points[:, 1] - _SHORTEST_ARRIVAL_S * RATE_HZ) - 1
    arrivals_s = (points - r_peaks[cause, None])[cause >= 0] / RATE_HZ
    if not len(arrivals_s):
        return {}
    # A delay near one whole beat pairs some pulses with the wrong R; those are left out.
    typical_s = np.sort(arrivals_s[:, 1])[len(arrivals_s) // 2]
    means_s = arrivals_s[np.abs(arrivals_s[:, 1] - typical_s) < 0.1].mean(axis=0)
    return dict(zip(ARRIVAL_FEATURES, means_s.tolist(), strict=True))


def demographic_features(
    person: Mapping[str, float], pulse: Mapping[str, float]
) -> dict[str, float]:
    """Table 3.4."""
    weight_kg, height_cm = person.get("weight_kg", nan), person.get("height_cm", nan)
    bmi = person.get("bmi", weight_kg / (height_cm / 100) ** 2)
    rise_s, peaks_s = pulse["rise_s"], pulse["peak_to_peak_s"]
    values = (
        *(bmi, person.get("age_years", nan), weight_kg, height_cm, person.get("male", nan)),
        *(bmi / rise_s, weight_kg / (rise_s + pulse["fall_s"]), weight_kg / peaks_s),
        *(weight_kg / rise_s, bmi / peaks_s),
    )
    return dict(zip(DEMOGRAPHIC_FEATURES, values, strict=True))
