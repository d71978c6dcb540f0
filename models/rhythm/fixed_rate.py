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
_FIXED_WITHIN = 0.005  # of the interval: 0.7 bpm at 140
_MOVED_BY = 0.04
_STRAY = 0.2  # an interval this far from the last block's is an early or a missed beat
_MOST_STRAY_S = 6.0  # in one block. With more, it is the rhythm that has changed


@dataclass(slots=True)
class FixedRate:
    """Keeps the mean interval of each half minute. `fixed_ms` is 0 unless the rate is fixed."""

    blocks_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_BLOCKS))
    sum_ms: float = 0.0
    beats: int = 0
    stray_ms: float = 0.0
    fixed_ms: float = 0.0

    def add(self, rr_ms: float) -> None:
        if self.blocks_ms and abs(rr_ms / self.blocks_ms[-1] - 1) > _STRAY:
            self.stray_ms += rr_ms
            if self.stray_ms > 1000 * _MOST_STRAY_S:
                self.forget()
            return
        self.sum_ms += rr_ms
        self.beats += 1
        if self.sum_ms >= 1000 * _BLOCK_S:
            self._close_block(self.sum_ms / self.beats)

    def forget(self) -> None:
        """Start the count again. A fixed rate stands until a block shows that it has moved."""
        self.blocks_ms.clear()
        self.sum_ms, self.beats, self.stray_ms = 0.0, 0, 0.0

    def _close_block(self, mean_ms: float) -> None:
        self.sum_ms, self.beats, self.stray_ms = 0.0, 0, 0.0
        if mean_ms > (1 + _MOVED_BY) * self.fixed_ms:  # a faster rate is no all-clear
            self.fixed_ms = 0.0
        if mean_ms >= FAST_MS:
            self.blocks_ms.clear()
            return
        self.blocks_ms.append(mean_ms)
        spread_ms = max(self.blocks_ms) - min(self.blocks_ms)
        if len(self.blocks_ms) == _BLOCKS and spread_ms < _FIXED_WITHIN * mean_ms:
            self.fixed_ms = self.fixed_ms or mean_ms
