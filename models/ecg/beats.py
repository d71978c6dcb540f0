"""Find the beats in one ECG lead, as it streams.

Peaks of the energy in the QRS band are weighed against the recent beats and the recent noise,
after Pan and Tompkins (1985). In place of their search back, each peak waits to see half a second
ahead, so that a beat is never reported late or taken back.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import median_of, runs_of
from models.ecg.resampling import FASTEST_RATE_HZ, RATE_HZ, SLOWEST_RATE_HZ, Resampler, low_pass

# Lengths are in samples at RATE_HZ.
_BAND_REACH, _SMOOTH_REACH, _PEAK_REACH = 16, 9, 7
_APART = 25  # 0.19 s: no two beats are closer
_AHEAD = 65
_T_WAVE_WITHIN, _P_WAVE_WITHIN = 47, 40
_LONGEST_INTERVAL = 3 * RATE_HZ
_HALF_LIFE = 2 * RATE_HZ  # of the height expected of a beat that is overdue
_REMEMBERED = 8
_SETTLING = 1.05
_LEAST_HEIGHT_UV = 12.0  # about a QRS of 0.05 mV
# How far from the noise to the usual beat a peak must reach, by when it comes.
_SHARE_IF_EARLY, _SHARE, _SHARE_IF_DUE = 0.3, 0.22, 0.14
# A T wave can be taller than its QRS, but it is never nearly as sharp.
_BLUNT_WITHIN, _BLUNT_SHARE, _BLUNT_SHARPNESS = 50, 0.3, 0.25

ENERGY_REACH = _BAND_REACH + _SMOOTH_REACH
DELAY = ENERGY_REACH + _AHEAD  # a beat is known this long after it
_SEEN_AGAIN = _AHEAD + _APART  # of the energy: what the peaks that are still waiting need


def _band_pass(low_hz: float, high_hz: float) -> np.ndarray:
    """Whole weights with a gain of 4096, so that sums are exact in any batching."""
    offsets = np.arange(-_BAND_REACH, _BAND_REACH + 1)
    weights = np.rint(4096 * low_pass(high_hz / RATE_HZ, offsets, _BAND_REACH + 1))
    weights -= np.rint(4096 * low_pass(low_hz / RATE_HZ, offsets, _BAND_REACH + 1))
    weights[_BAND_REACH] -= weights.sum()
    return weights


_BAND, _SHARP_BAND = _band_pass(6, 28), _band_pass(17, 36)
_SMOOTH = np.rint(32 * np.hanning(2 * _SMOOTH_REACH + 3)[1:-1])
_NEAR_PEAK = np.arange(-_PEAK_REACH, _PEAK_REACH + 1)


class FoundBeat(NamedTuple):
    position: float  # in samples from the first
    height_uv: float  # of the QRS energy
    known_at: int  # how many samples it took to find it


class _Peak(NamedTuple):
    """A peak of the energy, and the highest point in the half second after it."""

    at: int
    shift: float  # between samples
    height_uv: float
    sharpness: float  # its `sharp_size` over its height
    next_uv: float
    next_sharpness: float
    next_in: int  # samples


def find_beats(microvolts: ArrayLike, rate_hz: float) -> np.ndarray:
    """The time of each beat in one ECG lead, in seconds from its first value.

    These are the beats that the engine finds, before it drops those in unreadable ECG.

    Args:
        microvolts: Evenly spaced values of either polarity, with NaN for a missing one.
        rate_hz: How many of them make a second: from 100 to 20,000.

    Raises:
        ValueError: The rate is out of range, or the values are not one lead.
    """
    values = np.asarray(microvolts, dtype=np.float64)
    if values.ndim != 1:
        raise ValueError(f"expected one lead of ECG, got an array of shape {values.shape}")
    if not SLOWEST_RATE_HZ <= rate_hz <= FASTEST_RATE_HZ:
        raise ValueError(f"ECG needs a rate from 100 to {FASTEST_RATE_HZ:g} Hz, not {rate_hz:g}")
    if not len(values):
        return np.empty(0)
    resampler = Resampler.from_rate(rate_hz)
    padded = np.concatenate((values, np.full(round(rate_hz), np.nan)))  # flushes the last beats
    found = beats_in(resampler.push(padded))
    positions = np.array([beat.position for beat in found]) * resampler.step
    return positions[positions < len(values)] / rate_hz


def beats_in(values: np.ndarray) -> list[FoundBeat]:
    """Those of a whole stream, in whole microvolts at RATE_HZ."""
    padded = np.concatenate((np.full(_SEEN_AGAIN + 2 * ENERGY_REACH, values[0]), values))
    return BeatFinder().push(len(values), qrs_energy(padded), sharp_size(padded))


def qrs_energy(values: np.ndarray) -> np.ndarray:
    """The local size of the QRS band, in microvolts. `ENERGY_REACH` is lost from each end."""
    band = np.rint(np.convolve(values, _BAND, "valid") / 1024)
    return np.sqrt(np.convolve(band * band, _SMOOTH, "valid") / _SMOOTH.sum()) / 4


def sharp_size(values: np.ndarray) -> np.ndarray:
    """The size from 17 to 36 Hz, in microvolts, aligned with `qrs_energy`.

    A QRS reaches this band. T waves, fibrillation and most movement barely do.
    """
    return np.abs(np.convolve(values[_SMOOTH_REACH:-_SMOOTH_REACH], _SHARP_BAND, "valid")) / 4096


@dataclass(slots=True)
class BeatFinder:
    """Finds the same beats in any batching."""

    taken: int = 0
    heights_uv: list[float] = field(default_factory=list)
    intervals: list[int] = field(default_factory=list)
    noise_uv: float = 0.0
    settled_uv: float = 200.0  # a slow running median of the heights
    last_at: int = -_LONGEST_INTERVAL
    sharpness: float = 0.0  # of the last beat

    def push(self, count: int, energy_uv: np.ndarray, sharp_uv: np.ndarray) -> list[FoundBeat]:
        """Take `count` new samples, as the `qrs_energy` and `sharp_size` of a stream up to them.

        Both arrays must begin at least a second before those samples.
        """
        self.taken += count
        needed = count + _SEEN_AGAIN
        first = self.taken - needed - ENERGY_REACH
        return [
            FoundBeat(first + peak.at + peak.shift, peak.height_uv, first + peak.at + DELAY + 1)
            for peak in _peaks(energy_uv[-needed:], sharp_uv[-needed:])
            if first + peak.at > 0 and self._accept(first + peak.at, peak)
        ]

    def _accept(self, at: int, peak: _Peak) -> bool:
        _, _, height_uv, sharpness, next_uv, next_sharpness, next_in = peak
        if at - self.last_at < _BLUNT_WITHIN and _is_blunt(sharpness, self.sharpness):
            return False
        if next_in < _BLUNT_WITHIN and _is_blunt(next_sharpness, sharpness):
            next_uv = min(next_uv, height_uv)
        since, usual = at - self.last_at, median_of(self.intervals or [RATE_HZ])
        usual_uv = expected_uv = median_of(self.heights_uv or [0.0])
        if (overdue := since - 1.5 * usual) > 0:  # the last few may have been artefacts
            expected_uv = min(usual_uv, self.settled_uv) * 0.5 ** (overdue / _HALF_LIFE)
        early = since < 0.8 * usual
        if early:
            share = _SHARE_IF_EARLY if since < 0.6 * usual else _SHARE
        else:
            best_chance = next_uv < height_uv or since + next_in > 1.5 * usual
            share = _SHARE_IF_DUE if best_chance else _SHARE
        noise_uv = min(self.noise_uv, expected_uv / 2)
        small = height_uv < max(_LEAST_HEIGHT_UV, noise_uv + share * (expected_uv - noise_uv))
        t_wave = since < min(_T_WAVE_WITHIN, 0.7 * usual) and (
            height_uv < 0.55 * min(self.heights_uv[-1], 1.5 * usual_uv)
        )
        p_wave = next_in < _P_WAVE_WITHIN and (
            height_uv < min(next_uv / 2, 0.7 * (expected_uv or next_uv))
        )
        larger_on_time = early and since + next_in < 1.2 * usual and next_uv > 1.4 * height_uv
        if small or t_wave or p_wave or (larger_on_time and height_uv < 0.8 * expected_uv):
            self.noise_uv += (min(height_uv, expected_uv) - self.noise_uv) / _REMEMBERED
            return False
        if since < _LONGEST_INTERVAL:
            self.intervals = [*self.intervals, since][-_REMEMBERED:]
        if overdue > 0:
            self.heights_uv = [min(uv, max(height_uv, expected_uv)) for uv in self.heights_uv]
        self.heights_uv = [*self.heights_uv, height_uv][-_REMEMBERED:]
        self.settled_uv *= _SETTLING if height_uv > self.settled_uv else 1 / _SETTLING
        self.last_at, self.sharpness = at, sharpness
        return True


def _is_blunt(sharpness: float, of_beat: float) -> bool:
    return sharpness < min(_BLUNT_SHARPNESS, _BLUNT_SHARE * of_beat)


def _peaks(energy: np.ndarray, sharp_uv: np.ndarray) -> Iterator[_Peak]:
    before, here, after = (energy[_APART + by : by - _AHEAD] for by in (-1, 0, 1))
    (starts,) = ((here > before) & (here >= after) & (here > _LEAST_HEIGHT_UV / 2)).nonzero()
    starts = starts[runs_of(energy, 2 * _APART + 1)[starts].argmax(axis=1) == _APART]
    at, around = starts + _APART, runs_of(energy, _SEEN_AGAIN + 1)[starts]
    before, height, after = around[:, _APART - 1 : _APART + 2].T
    shift = (before - after) / (2 * (before - 2 * height + after))
    ahead = around[:, 2 * _APART + 1 :]
    next_in = ahead.argmax(axis=1) + _APART + 1
    both = np.array((at, at + next_in))
    # It looks no further ahead than the energy does, which keeps it the same in any batching.
    near = np.minimum(both[:, :, None] + _NEAR_PEAK, at[:, None] + _AHEAD)
    sharpness = sharp_uv[near].max(axis=2) / (energy[both] + 1)
    columns = at, shift, height, sharpness[0], ahead.max(axis=1), sharpness[1], next_in
    return map(_Peak, *(column.tolist() for column in columns))
