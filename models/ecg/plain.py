"""A short cut: most windows of ECG are so plainly ordinary that the model need not judge them.

Each limit stops well short of any window in which the recordings that we have show fibrillation or
a standstill. tests/models/ecg/test_plain.py plays all of those.
"""

import numpy as np

from models.ecg.model import Chances
from models.ecg.resampling import RATE_HZ
from models.ecg.windows import Windows

PLAIN = Chances(0.0, 0.0, 0.0)  # what such a window is given

_SECONDS = 3  # each has the sizes of 2 s, so these cover the window
# As shares of the wearer's usual: energy, swing and sharp size.
_LEAST_OF_USUAL, _MOST_OF_USUAL = np.array([0.7, 0.0, 0.7]), np.array([1.4, 2.0, 1.4])
_LEAST_HEIGHT_UV = 100.0  # of the energy; P waves stay far under it
_SHARPNESS = (0.3, 1.45)  # a P wave or fibrillation is blunter, and a pacemaker's spike sharper
_MOST_MEAN_ENERGY = 0.3  # of a beat's, so that the line between beats is quiet
_MOST_SPREAD = 0.33  # of the swing; a loose lead's steps stay at its ends, and beats come back
_SHORTEST_INTERVAL = 0.4 * RATE_HZ


def is_plain(windows: Windows) -> np.ndarray:
    """For each window: whether it has beats of the wearer's usual size, and little else."""
    energy_uv, sharp_uv = windows.usual_energy_uv, windows.usual_sharp_uv
    usual_uv = np.array((energy_uv, windows.usual_swing_uv, sharp_uv)).T
    recent_uv = windows.recent_uv[:, :, -_SECONDS:]
    as_usual = recent_uv.min(axis=2) >= _LEAST_OF_USUAL * usual_uv
    as_usual &= recent_uv.max(axis=2) < _MOST_OF_USUAL * usual_uv
    intervals = windows.beats[:, 1:] - windows.beats[:, :-1]
    return (
        as_usual.all(axis=1)
        & (energy_uv > _LEAST_HEIGHT_UV)
        & (sharp_uv > _SHARPNESS[0] * energy_uv)
        & (sharp_uv < _SHARPNESS[1] * energy_uv)
        & (windows.energy_uv.mean(axis=1) < _MOST_MEAN_ENERGY * energy_uv)
        & (windows.microvolts[:, ::8].std(axis=1) < _MOST_SPREAD * windows.usual_swing_uv)
        & (np.fmin.reduce(intervals, axis=1) > _SHORTEST_INTERVAL)
    )
