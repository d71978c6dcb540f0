"""Tell normal-to-normal intervals from the rest, as each one arrives.

Lipponen and Tarvainen's method needs 45 beats of future, so live flagging uses the same idea (a
limit that follows the person's own beat-to-beat spread) on the past alone. Nothing is corrected:
rhythm detectors need the beats as they were.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

NORMAL, EARLY, LATE, ARTEFACT = range(4)
SHORTEST_MS = 100.0
LONGEST_MS = 3000.0

_SPREADS = 5.2  # Lipponen and Tarvainen's alpha
# The rest are this project's own choices.
_LEAST_LIMIT_SHARE, _MOST_LIMIT_SHARE = 0.14, 0.27  # of the reference interval
_LATE_LIMITS = 1.5  # a healthy heart slows faster than it speeds up
_SPREAD_GAIN, _REFERENCE_GAIN = 0.04, 0.2  # how far each normal beat moves them
_STEADY_STEP_SHARE = 0.12
_MISSED_BEAT_RATIO = 1.75
_BEATS_TO_TRUST_NEW_RATE = 4
_BEATS_TO_GIVE_UP_REFERENCE = 30


@dataclass(slots=True)
class BeatFlagger:
    """Flags each interval against the recent normal ones."""

    reference_ms: float = 0.0
    spread_ms: float = 35.0
    last_normal_ms: float = 0.0
    previous_ms: float = 0.0
    previous_flag: int = NORMAL
    steady_run: int = 0
    flagged_run: int = 0
    flagged_total_ms: float = 0.0

    def flag(self, rr_ms: float) -> int:
        if not SHORTEST_MS <= rr_ms < LONGEST_MS:
            return ARTEFACT
        reference_ms, last_ms = self.reference_ms, self.last_normal_ms
        if not reference_ms:
            reference_ms = last_ms = self.reference_ms = rr_ms
        # This runs for every beat, and calls of `min` and `max` would double its time.
        limit_ms = _SPREADS * self.spread_ms
        if limit_ms < _LEAST_LIMIT_SHARE * reference_ms:
            limit_ms = _LEAST_LIMIT_SHARE * reference_ms
        elif limit_ms > _MOST_LIMIT_SHARE * reference_ms:
            limit_ms = _MOST_LIMIT_SHARE * reference_ms
        shorter_ms = last_ms if last_ms < reference_ms else reference_ms
        longer_ms = reference_ms if last_ms < reference_ms else last_ms
        if rr_ms < shorter_ms - limit_ms:
            flag = EARLY
        elif self.previous_flag == EARLY and rr_ms > last_ms:
            flag = LATE  # it starts at the early beat, so it is not normal-to-normal
        elif rr_ms > longer_ms + _LATE_LIMITS * limit_ms:
            flag = ARTEFACT if rr_ms > _MISSED_BEAT_RATIO * reference_ms else LATE
        else:
            flag = NORMAL

        if flag == NORMAL:
            self.spread_ms += _SPREAD_GAIN * (abs(rr_ms - last_ms) - self.spread_ms)
            self.reference_ms += _REFERENCE_GAIN * (rr_ms - reference_ms)
            self.last_normal_ms = rr_ms
            self.flagged_run = self.steady_run = 0
            self.flagged_total_ms = 0.0
        else:
            self._follow_new_rate(rr_ms)
        self.previous_ms, self.previous_flag = rr_ms, flag
        return flag

    def _follow_new_rate(self, rr_ms: float) -> None:
        """Move the reference when the rhythm has left it, or every later beat would be flagged."""
        steady = self.flagged_run and abs(rr_ms - self.previous_ms) < _STEADY_STEP_SHARE * rr_ms
        self.steady_run = self.steady_run + 1 if steady else 1
        self.flagged_run += 1
        self.flagged_total_ms += rr_ms
        if self.steady_run >= _BEATS_TO_TRUST_NEW_RATE:
            self.reference_ms = self.last_normal_ms = rr_ms
        elif self.flagged_run % _BEATS_TO_GIVE_UP_REFERENCE == 0:
            self.reference_ms = self.last_normal_ms = self.flagged_total_ms / self.flagged_run


def mark_beats(rr_ms: Iterable[float]) -> np.ndarray:
    """Flag a whole series as the engine would: 0 normal, 1 early, 2 late, 3 artefact."""
    flagger = BeatFlagger()
    return np.array([flagger.flag(float(value)) for value in rr_ms], dtype=np.int8)
