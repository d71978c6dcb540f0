"""Tell from a band's acceleration that the wearer is upright and active, is still, or has fallen.

No axis is known to be up, so upright is the posture in which the wearer has lately walked, run or
cycled while their heart was seen to beat. A convulsion or chest compressions can shake in rhythm
too, but they begin after the beats have stopped, and in another posture.
"""

from dataclasses import dataclass, field
from math import hypot

import numpy as np

from models.ecg import gait
from models.ecg.gait import GaitModel, shipped_gait_model
from models.rhythm.finding import LONG_AGO_S

SLOWEST_RATE_HZ, FASTEST_RATE_HZ = 10.0, 2000.0

_LARGEST_MG = 1e5
_STALE_S = 6.0
_STILL_MG = 25.0  # lying and sitting give under 15, and gentle cycling over 40
_STILL_AFTER_S = 5
# Seconds of gait that it takes to be active: again soon after the last time, in a new posture, and
# in the very posture in which the wearer was at rest, as they would be at the start of a seizure.
_AGAIN_S, _AFRESH_S, _OUT_OF_REST_S = 4, 15, 45
_UPRIGHT_REMEMBERED_S = 180.0
_MOST_DOUBTS_S = 4  # a turn or a kerb spoils each window that holds it
_SAME_POSTURE = 0.77  # the cosine of 40 degrees
_POSTURE_GAIN = 0.05  # a second; a cyclist may lean, but lying down is far quicker
_JOLT_MG = 2500.0
_JOLT_REMEMBERED_S = 30


@dataclass(slots=True)
class MotionWatch:
    model: GaitModel | None = field(default=None, metadata={"saved": False})  # None: as shipped
    rate_hz: float = 0.0
    taken: int = 0  # of this second's samples
    recent_mg: list[tuple[int, int, int]] = field(default_factory=list)  # up to one window
    gravity: list[float] = field(default_factory=list)  # its direction in the posture being judged
    owed_s: int = _AFRESH_S  # of gait, before the wearer counts as active
    doubts_s: int = 0
    still_s: int = 0
    active_at_s: float = LONG_AGO_S
    heard_at_s: float = LONG_AGO_S
    jolted_at_s: float = LONG_AGO_S

    def is_active(self, at_s: float) -> bool:
        return not self.owed_s and at_s - self.heard_at_s <= _STALE_S

    def is_still(self, at_s: float) -> bool:
        return self.still_s >= _STILL_AFTER_S and at_s - self.heard_at_s <= _STALE_S

    def may_have_fallen(self, at_s: float) -> bool:
        return at_s - self.jolted_at_s < _JOLT_REMEMBERED_S and not self.is_active(at_s)

    def push(self, mg: np.ndarray, rate_hz: float, at_s: float, in_doubt: bool) -> None:
        """Take rows of x, y and z that came at `at_s`. An impossible value counts as none.

        While the heart is `in_doubt`, movement cannot show which way is up.
        """
        if round(rate_hz) != self.rate_hz or at_s - self.heard_at_s > _UPRIGHT_REMEMBERED_S:
            self.rate_hz, self.taken, self.recent_mg = round(rate_hz), 0, []
            self.owed_s, self.still_s = _AFRESH_S, 0
        self.heard_at_s = at_s
        mg = np.rint(np.where(np.abs(mg) < _LARGEST_MG, mg, 0))
        if ((mg * mg).sum(axis=1) > _JOLT_MG**2).any():
            self.jolted_at_s = at_s
        a_second, every = int(self.rate_hz), max(1, int(self.rate_hz // gait.RATE_HZ))
        kept = len(range(0, a_second, every))
        while len(mg):
            piece, mg = mg[: a_second - self.taken], mg[a_second - self.taken :]
            self.recent_mg += map(tuple, piece[-self.taken % every :: every].astype(int).tolist())
            self.taken = (self.taken + len(piece)) % a_second
            if not self.taken:
                self._second(kept, at_s, in_doubt)
                self.recent_mg = self.recent_mg[(1 - gait.WINDOW_S) * kept :]

    def _second(self, count: int, at_s: float, in_doubt: bool) -> None:
        """Judge the second that the last `count` samples make."""
        latest_mg = np.array(self.recent_mg[-count:], dtype=np.float64)
        mean_mg = latest_mg.sum(axis=0) / len(latest_mg)
        posture = mean_mg / (hypot(*mean_mg.tolist()) + 1)
        still = ((latest_mg - mean_mg) ** 2).sum() < len(latest_mg) * _STILL_MG**2
        self.still_s = self.still_s + 1 if still else 0
        same = bool(self.gravity) and posture @ self.gravity > _SAME_POSTURE
        knows_upright = at_s - self.active_at_s < _UPRIGHT_REMEMBERED_S
        if same and not still and self._is_gait(count):
            self.doubts_s = 0
            if knows_upright or not in_doubt:
                self.owed_s = max(0, self.owed_s - 1)
            if not self.owed_s:
                self.active_at_s = at_s
                moved = _POSTURE_GAIN * (posture - self.gravity)
                self.gravity = (self.gravity + moved).round(3).tolist()
        elif same and not still and self.doubts_s < _MOST_DOUBTS_S:
            self.doubts_s += 1
        elif knows_upright:
            self.owed_s = _AGAIN_S
        elif still or not same:
            self.gravity = posture.round(3).tolist()
            self.owed_s = _OUT_OF_REST_S if still else _AFRESH_S
        else:
            self.owed_s = max(self.owed_s, _AFRESH_S)

    def _is_gait(self, a_second: int) -> bool:
        if len(self.recent_mg) < gait.WINDOW_S * a_second:
            return False
        mg = np.array(self.recent_mg, dtype=np.float64)
        if a_second != gait.RATE_HZ:
            at = np.arange(gait.WINDOW) * a_second / gait.RATE_HZ
            mg = np.column_stack([np.interp(at, np.arange(len(mg)), axis) for axis in mg.T])
        return (self.model or shipped_gait_model()).is_gait(mg)
