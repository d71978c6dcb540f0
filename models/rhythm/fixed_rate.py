"""A fast rate that does not move for minutes.

The sinus node never holds still: even at a steady pace, a runner's rate drifts by a few beats a
minute. A rhythm that circles in the heart, as in flutter or a slow tachycardia, does hold still.
"""

from collections import deque
from dataclasses import dataclass, field

from models.rhythm.onset_features import FAST_MS

HOLD_S = 180.0

_BLOCK_S = 30.0  # long enough to average out breathing and any time grid
_BLOCKS = round(HOLD_S / _BLOCK_S)
# Shares of the interval. The steadiest three minutes of the workouts that we looked at span 0.5%.
_FIXED_WITHIN = 0.0035
_FIXED_AFTER_A_STEP = 0.02  # exercise that starts abruptly goes on climbing by more
_SLOWED_BY = 0.04
_STEP = 0.2  # an interval this far from the last block's is an early or missed beat, or a step
_MOST_STRAY_S = 6.0  # in one block. With more, it is the rhythm that has changed


@dataclass(slots=True)
class FixedRate:
    """Keeps the mean interval of each half minute. `fixed_ms` is 0 unless the rate is fixed."""

    blocks_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_BLOCKS))
    before_ms: float = 0.0  # the block before these, if a change of rhythm came between
    sum_ms: float = 0.0
    beats: int = 0
    stray_ms: float = 0.0
    fixed_ms: float = 0.0

    @property
    def is_in_sight(self) -> bool:
        """Whether the rate is fixed, or could be found so without another fast beat."""
        near_ms = (1 + _FIXED_AFTER_A_STEP) * FAST_MS
        return bool(self.fixed_ms or (self.blocks_ms and self.blocks_ms[-1] < near_ms))

    def add(self, rr_ms: float) -> None:
        if self.blocks_ms and abs(rr_ms / self.blocks_ms[-1] - 1) > _STEP:
            self.stray_ms += rr_ms
            if self.stray_ms > 1000 * _MOST_STRAY_S:
                self.restart(self.blocks_ms[-1])
            return
        self.sum_ms += rr_ms
        self.beats += 1
        if self.sum_ms >= 1000 * _BLOCK_S:
            self._close_block(self.sum_ms / self.beats)

    def restart(self, before_ms: float = 0.0) -> None:
        """Start the count again. A fixed rate stands until a block shows that it has slowed."""
        self.blocks_ms.clear()
        self.before_ms, self.sum_ms, self.beats, self.stray_ms = before_ms, 0.0, 0, 0.0

    def _close_block(self, mean_ms: float) -> None:
        self.sum_ms, self.beats, self.stray_ms = 0.0, 0, 0.0
        self.blocks_ms.append(mean_ms)
        if mean_ms > (1 + _SLOWED_BY) * self.fixed_ms:
            self.fixed_ms = 0.0
        if len(self.blocks_ms) < _BLOCKS:
            return
        within = _FIXED_AFTER_A_STEP if mean_ms < (1 - _STEP) * self.before_ms else _FIXED_WITHIN
        self.before_ms = 0.0
        if mean_ms < FAST_MS and max(self.blocks_ms) - min(self.blocks_ms) < within * mean_ms:
            self.fixed_ms = self.fixed_ms or mean_ms
