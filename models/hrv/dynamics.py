"""The shape and drift of the normal intervals within a window.

The slow measures average over several beats, so a recorder's time grid barely moves them.
"""

import numpy as np

from models.hrv.batch import WindowBatch, before

_RECENT_S = 20.0


def dynamics_features(batch: WindowBatch) -> dict[str, np.ndarray]:
    rows, nn_ms, joined = batch.nn_rows, batch.nn_ms, batch.nn_joined
    mean_ms, centred_ms, centred_s = batch.mean_nn_ms, batch.centred_ms, rows.centred(batch.nn_t_s)
    drift_ms_per_s = rows.total(centred_ms * centred_s) / rows.total(centred_s * centred_s)
    level_ms = centred_ms - rows.spread(drift_ms_per_s) * centred_s
    variance = rows.mean(level_ms * level_ms)
    spread = np.where(variance > 1e-9, variance, np.nan)

    previous_ms = before(level_ms)
    two_ms = (level_ms + previous_ms) * 0.5
    two_back_ms = before(two_ms, 2)
    four_ms = (two_ms + two_back_ms) * 0.5
    swing_2_ms = two_ms - two_back_ms
    swing_4_ms = four_ms - before(four_ms, 4)
    swing_2_power = rows.mean_from(swing_2_ms * swing_2_ms, 3)
    swing_4_power = rows.mean_from(swing_4_ms * swing_4_ms, 7)
    swing_2_cubes = rows.mean_from(swing_2_ms * swing_2_ms * swing_2_ms, 3)
    recent_ms = rows.mean_where(nn_ms, batch.nn_t_s > -_RECENT_S)
    return {
        "hr_slope_bpm_per_min": -60 * drift_ms_per_s * 60000 / (mean_ms * mean_ms),
        "recent_hr_rise_bpm": 60000 / recent_ms - 60000 / mean_ms,
        "detrended_sd_ms": np.sqrt(variance),
        "autocorrelation": rows.mean_where(level_ms * previous_ms, joined) / spread,
        "swing_2_beats_ms": np.sqrt(swing_2_power),
        "swing_4_beats_ms": np.sqrt(swing_4_power),
        "swing_asymmetry": swing_2_cubes
        / np.where(swing_2_power > 1e-9, swing_2_power, np.nan) ** 1.5,
    }
