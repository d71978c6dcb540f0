"""Cut a stream of ECG into windows, one a second, each with its beats and the wearer's usual."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.arrays import Stored, nothing, runs_of
from models.ecg.beats import ENERGY_REACH, BeatFinder, FoundBeat, qrs_energy, sharp_size
from models.ecg.resampling import RATE_HZ

WINDOW = 512  # samples: 3.9 s
MOST_BEATS = 17  # as many as can be found in one

_KEPT = WINDOW + 2 * ENERGY_REACH
_LATELY = 2 * RATE_HZ  # holds a beat even at 30 bpm
_USUAL_OVER_S, _RECENT_S = 60, 10


class Windows(NamedTuple):
    """One row for each window."""

    end: np.ndarray  # how many samples had come by its end
    microvolts: np.ndarray
    energy_uv: np.ndarray  # of the QRS band
    sharp_uv: np.ndarray  # the size of the band above that, which only a QRS should reach
    beats: np.ndarray  # positions within it, oldest first, then NaN
    recent_uv: np.ndarray  # the three sizes below, as they were in each of the last ten seconds
    usual_energy_uv: np.ndarray  # the median over a minute of the highest energy in 2 s
    usual_swing_uv: np.ndarray  # likewise of the range
    usual_sharp_uv: np.ndarray  # likewise of the highest sharp size

    def rows(self, chosen: np.ndarray | slice) -> "Windows":
        return Windows(*(column[chosen] for column in self))


@dataclass(slots=True)
class WindowCutter:
    """Takes whole microvolts at RATE_HZ, and gives the same windows in any batching."""

    finder: BeatFinder = field(default_factory=BeatFinder)
    waiting: list[int] = field(default_factory=list)  # short of a second
    tail: Stored = field(default_factory=nothing)
    positions: list[float] = field(default_factory=list)
    sizes_uv: Stored = field(default_factory=nothing)  # a row of three for each second

    def push(self, values: np.ndarray) -> tuple[Windows, list[FoundBeat]] | None:
        """The windows that the values complete, and the beats that became known in them."""
        values = np.concatenate((self.waiting, values))
        whole = len(values) // RATE_HZ * RATE_HZ
        self.waiting = values[whole:].astype(int).tolist()
        if not whole:
            return None
        end = self.finder.taken + np.arange(RATE_HZ, whole + 1, RATE_HZ)
        values, energy_uv, sharp_uv, found = self._take(values[:whole])
        microvolts = _each_second(values[2 * ENERGY_REACH :])
        energy_uv, sharp_uv = _each_second(energy_uv), _each_second(sharp_uv)
        energy, sharp = (size[:, -_LATELY:].max(axis=1) for size in (energy_uv, sharp_uv))
        sizes_uv = self._sizes(np.array((energy, swing_uv(microvolts), sharp)).T)
        beats = self._beats(end, found)
        return Windows(end, microvolts, energy_uv, sharp_uv, beats, *sizes_uv), found

    def finish(self, level_uv: np.ndarray) -> list[FoundBeat]:
        """The last beats, which a level line after the end brings out."""
        return self._take(np.concatenate((self.waiting, level_uv)))[-1]

    def _take(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[FoundBeat]]:
        values = np.concatenate((self.tail if len(self.tail) else np.full(_KEPT, new[0]), new))
        self.tail = values[-_KEPT:].copy()
        energy_uv, sharp_uv = qrs_energy(values), sharp_size(values)
        return values, energy_uv, sharp_uv, self.finder.push(len(new), energy_uv, sharp_uv)

    def _beats(self, end: np.ndarray, found: list[FoundBeat]) -> np.ndarray:
        positions = np.array([*self.positions, *(beat.position for beat in found), np.inf])
        known = len(self.positions) + np.searchsorted([b.known_at for b in found], end, "right")
        index = positions.searchsorted(end - WINDOW)[:, None] + np.arange(MOST_BEATS)
        self.positions = positions[index[-1, 0] : -1].tolist()
        within = positions.take(index, mode="clip") - (end - WINDOW)[:, None]
        return np.where(index < known[:, None], within, np.nan)

    def _sizes(self, latest_uv: np.ndarray) -> tuple[np.ndarray, ...]:
        """The recent sizes and the usual ones, given those of each new second."""
        known = len(self.sizes_uv)
        sizes_uv = np.concatenate((self.sizes_uv.reshape(-1, 3), np.rint(latest_uv)))
        self.sizes_uv = sizes_uv[-_USUAL_OVER_S:].copy()
        last = np.arange(known, len(sizes_uv))
        index = last[:, None] + np.arange(1 - _USUAL_OVER_S, 1)
        minute_uv = sizes_uv.T[:, np.maximum(index, 0)]
        ordered_uv = np.sort(np.where(index < 0, np.inf, minute_uv))
        usual_uv = ordered_uv[:, last - known, np.minimum(last, _USUAL_OVER_S - 1) // 2]
        return minute_uv[:, :, -_RECENT_S:].swapaxes(0, 1), *usual_uv


def _each_second(values: np.ndarray) -> np.ndarray:
    return runs_of(values, WINDOW)[RATE_HZ::RATE_HZ]


def swing_uv(microvolts: np.ndarray) -> np.ndarray:
    """The range of each window's last two seconds."""
    lately_uv = microvolts[:, -_LATELY:]
    return lately_uv.max(axis=1) - lately_uv.min(axis=1)
