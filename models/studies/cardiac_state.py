"""Features of a day-long recording: the ten of the Poincaré map, and standard long-term HRV.

Nothing here may show which recorder made the file. So every recording is first put on one time
grid, beats are judged by their timing and never by their labels, and neither the recording's length
nor its gaps are features.
"""

from math import nan

import numpy as np

from devices.errors import BeatwardError
from models.hrv.batch import Rows
from models.hrv.grid import regrid
from models.hrv.marking import EARLY, LONGEST_MS, NORMAL, SHORTEST_MS, mark_beats
from models.hrv.nonlinear import dfa_alpha1
from models.hrv.poincare_map import MAP_FEATURES, PIXEL_MS, poincare_map_features
from models.hrv.spectrum import BANDS_HZ, power_spectrum

POINCARE_FEATURES = tuple(MAP_FEATURES)
# Skewed measures go in as logarithms, which suits the linear and distance-based learners.
_OF_SEGMENTS = (
    "ln_sdnn_index", "ln_rmssd", "ln_pnn50", "ln_vlf", "ln_lf", "ln_hf", "ln_lf_hf",
    "ln_sd1_sd2", "dfa_alpha1",
)  # fmt: skip
HRV_FEATURES = ("mean_nn_ms", "ln_sdnn", "ln_sdann", *_OF_SEGMENTS, "ln_early_percent")
FEATURES = (*POINCARE_FEATURES, *HRV_FEATURES)

_SEGMENT_S = 300.0
_LEAST_SEGMENT_BEATS = 60
_DFA_BEATS = (4, 5, 6, 8, 10, 13, 16)


def usable_hours(rr_ms: np.ndarray) -> float:
    return float(rr_ms[(rr_ms >= SHORTEST_MS) & (rr_ms < LONGEST_MS)].sum() / 3.6e6)


def cardiac_features(rr_ms: np.ndarray, t_s: np.ndarray) -> dict[str, float]:
    """`t_s` is the time of the beat that ends each interval."""
    possible = (rr_ms >= SHORTEST_MS) & (rr_ms < LONGEST_MS)
    rr_ms, t_s = regrid(rr_ms[possible], PIXEL_MS), t_s[possible]
    flags = mark_beats(rr_ms)
    normal = flags == NORMAL
    joined = np.abs(np.diff(t_s, prepend=nan) - rr_ms / 1000) <= 0.2
    paired = joined & normal & np.roll(normal, 1)
    change_ms = np.where(paired, np.diff(rr_ms, prepend=nan), nan)

    starts = np.flatnonzero(np.diff((t_s - t_s[:1]) // _SEGMENT_S)) + 1
    segments = [beats[normal[beats]] for beats in np.split(np.arange(len(t_s)), starts)]
    segments = [beats for beats in segments if paired[beats].sum() >= _LEAST_SEGMENT_BEATS]
    if len(segments) < 3:
        raise BeatwardError("needs at least 15 minutes of usable beats")
    table = [_of_segment(t_s[beats], rr_ms[beats], change_ms[beats]) for beats in segments]
    hrv = (
        rr_ms[normal].mean(),
        np.log1p(rr_ms[normal].std()),
        np.log1p(np.std([rr_ms[beats].mean() for beats in segments])),
        *np.median(table, axis=0),
        np.log(0.1 + 100 * np.mean(flags == EARLY)),
    )
    shape = poincare_map_features(rr_ms, t_s, keep=normal)
    features = {name: nan if value is None else value for name, value in shape.items()}
    return features | dict(zip(HRV_FEATURES, map(float, hrv), strict=True))


def _of_segment(t_s: np.ndarray, nn_ms: np.ndarray, change_ms: np.ndarray) -> list[float]:
    change_ms = change_ms[np.isfinite(change_ms)]
    frequency_hz, density = power_spectrum(t_s, nn_ms)
    step_hz = frequency_hz[1] if len(frequency_hz) else 0.0
    vlf, lf, hf = (
        np.log1p(density[(frequency_hz >= low) & (frequency_hz < high)].sum() * step_hz)
        for low, high in BANDS_HZ.values()
    )
    sd1_ms2 = change_ms.var() / 2
    sd2_ms2 = max(0.0, 2 * nn_ms.var() - sd1_ms2)
    return [
        np.log1p(nn_ms.std()),
        np.log1p(np.sqrt(np.mean(change_ms**2))),
        np.log1p(100 * np.mean(np.abs(change_ms) > 50)),
        *(vlf, lf, hf, lf - hf),
        np.log((1 + sd1_ms2) / (1 + sd2_ms2)) / 2,
        *dfa_alpha1(Rows.single(len(nn_ms)), nn_ms - nn_ms.mean(), _DFA_BEATS, level_ms2=1e-9),
    ]
