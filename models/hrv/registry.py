"""Every feature a window reports, in one table. docs/features.md gives the formulas.

Saved models ask for features by name, so a released formula is fixed: a new one is a new row.
"""

from typing import NamedTuple


class Feature(NamedTuple):
    """`label` is the feature in plain words, as an alert would name it."""

    name: str
    unit: str
    label: str
    group: str


_GROUPS: dict[str, list[tuple[str, str, str]]] = {
    "plewa": [
        ("mean_hr_bpm", "bpm", "mean heart rate"),
        ("min_hr_bpm", "bpm", "slowest beat"),
        ("max_hr_bpm", "bpm", "fastest beat"),
        ("sd_rr_ms", "ms", "spread of all intervals"),
        ("sd_hr_bpm", "bpm", "spread of the beat-by-beat rate"),
        ("median_hr_bpm", "bpm", "median heart rate"),
        ("rmssd_all_ms", "ms", "beat-to-beat change, early beats included"),
        ("outlier_count", "", "beat-to-beat changes over 50 ms"),
    ],
    "time": [
        ("mean_nn_ms", "ms", "mean normal interval"),
        ("sdnn_ms", "ms", "overall variability (SDNN)"),
        ("rmssd_ms", "ms", "beat-to-beat variability (RMSSD)"),
        ("pnn50_percent", "%", "share of changes over 50 ms (pNN50)"),
        ("cv_percent", "%", "variability relative to the interval (CV)"),
        ("arv_ms", "ms", "average real variability (ARV)"),
        ("sdrv_ms", "ms", "spread of real variability (SDRV)"),
    ],
    "poincare": [
        ("sd1_ms", "ms", "short-term variability (SD1)"),
        ("sd2_ms", "ms", "longer-term variability (SD2)"),
    ],
    "frequency": [
        ("lf_power_ms2", "ms²", "slow waves in the rate (LF)"),
        ("hf_power_ms2", "ms²", "breathing waves in the rate (HF)"),
        ("lf_hf_ratio", "", "slow waves against breathing waves (LF/HF)"),
        ("lf_nu", "n.u.", "share of slow waves"),
        ("hf_nu", "n.u.", "share of breathing waves"),
    ],
    "nonlinear": [
        ("sample_entropy", "", "unpredictability of the rhythm (sample entropy)"),
        ("dfa_alpha1", "", "smoothness of the rhythm (DFA alpha1)"),
    ],
    "ectopy": [
        ("early_percent", "%", "early beats"),
        ("late_percent", "%", "late beats"),
        ("artefact_percent", "%", "missed beats"),
        ("compensated_percent", "%", "early beats followed by a full pause"),
        ("reset_percent", "%", "early beats followed by a short pause"),
        ("split_percent", "%", "extra beats between normal ones"),
        ("early_run_percent", "%", "runs of early beats"),
        ("prematurity_percent", "%", "how early the early beats come"),
        ("recent_early_percent", "%", "early beats in the last 30 s"),
    ],
    "dynamics": [
        ("hr_slope_bpm_per_min", "bpm/min", "drift of the rate"),
        ("recent_hr_rise_bpm", "bpm", "rise in rate in the last 20 s"),
        ("detrended_sd_ms", "ms", "variability around the drift"),
        ("autocorrelation", "", "likeness of each interval to the last"),
        ("swing_2_beats_ms", "ms", "variability over two beats"),
        ("swing_4_beats_ms", "ms", "variability over four beats"),
        ("swing_asymmetry", "", "slowing against quickening of the rate"),
    ],
    "trend": [
        ("hr_change_bpm", "bpm", "rate against the wearer's recent level"),
        ("early_change_percent", "%", "early beats against the wearer's recent level"),
        ("sdnn_change_ratio", "", "variability against the wearer's recent level"),
    ],
}

FEATURES: dict[str, Feature] = {
    name: Feature(name, unit, label, group)
    for group, rows in _GROUPS.items()
    for name, unit, label in rows
}
COLUMN: dict[str, int] = {name: column for column, name in enumerate(FEATURES)}
