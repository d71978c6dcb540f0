"""Fiducial points of the pulse wave (PPG) and of its first three derivatives (VPG, APG, JPG)."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from models.studies.pressure.signals import RATE_HZ, crests, highest, lowest, troughs

_EARLIEST_NOTCH_S, _LATEST_NOTCH_S = 0.22, 0.5  # the span of the heart's ejection time


@dataclass(frozen=True)
class Pulse:
    """Sample indices of one cycle. `w` is the steepest rise, `e` the notch, `f` the second peak."""

    onset: int
    peak: int
    end: int
    w: int
    y: int
    z: int
    a: int
    b: int
    c: int
    d: int
    e: int
    f: int


@dataclass(frozen=True)
class PulseWave:
    """A filtered PPG at `RATE_HZ`, its derivatives per second, and its whole cycles."""

    ppg: np.ndarray
    vpg: np.ndarray
    apg: np.ndarray
    peaks: np.ndarray
    pulses: list[Pulse]


def find_onsets(wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The foot and the steepest point of each upstroke, for a PPG or arterial pressure.

    The foot is -1 where the wave begins part-way up.
    """
    slope = np.gradient(wave)
    rises, _ = find_peaks(slope, distance=RATE_HZ * 0.28)
    if len(rises):
        rises = rises[slope[rises] > 0.5 * np.quantile(slope[rises], 0.8)]
    onsets = []
    for rise in rises:
        # In a level diastole the last minimum is noise, so the foot is where the rise dies out.
        level = np.flatnonzero(slope[:rise] <= 0.02 * slope[rise])
        onsets.append(level[-1] if len(level) else -1)
    feet, first = np.unique(np.array(onsets, dtype=int), return_index=True)
    return feet, rises[first]


def find_pulses(ppg: np.ndarray) -> PulseWave:
    vpg = np.gradient(ppg) * RATE_HZ
    apg = np.gradient(vpg) * RATE_HZ
    jpg = np.gradient(apg) * RATE_HZ
    onsets, rises = find_onsets(ppg)
    pulses = []
    for onset, end, w in zip(onsets, onsets[1:], rises, strict=False):
        peak = highest(ppg, w, w + int(0.6 * (end - w)))
        if 0 <= onset < w < peak < end - 8:
            pulses.append(_pulse(vpg, apg, jpg, int(onset), int(w), peak, int(end)))
    peaks = [pulse.peak for pulse in pulses]
    if pulses:  # the unfinished last cycle may have reached its systolic peak too
        last = pulses[-1]
        stop = min(len(ppg) - 1, last.end + int(0.6 * (last.end - last.onset)))
        if (peak := highest(ppg, last.end, stop)) < stop:
            peaks.append(peak)
    return PulseWave(ppg, vpg, apg, np.array(peaks, dtype=int), pulses)


def _pulse(
    vpg: np.ndarray, apg: np.ndarray, jpg: np.ndarray, onset: int, w: int, peak: int, end: int
) -> Pulse:
    length = end - onset
    last = max(peak + 4, min(onset + int(0.7 * length), onset + int(_LATEST_NOTCH_S * RATE_HZ)))
    a = highest(apg, onset, w)
    b = _first(troughs(apg, w, peak + 2), lowest(apg, w, peak))
    # The c wave can stand taller than e, but it comes before ejection can have ended.
    bends = crests(
        apg, max(peak, onset + int(min(0.3 * length, _EARLIEST_NOTCH_S * RATE_HZ))), last
    )
    e = int(bends[apg[bends].argmax()]) if len(bends) else highest(apg, peak + 2, last)
    f = _first(troughs(apg, e, end), lowest(apg, e + 1, end - 1))
    y = lowest(vpg, peak, e)
    z = _first(crests(vpg, e, f + 1), highest(vpg, y + 1, f))
    c, d = _c_and_d(apg, jpg, b, e, length)
    return Pulse(onset, peak, end, w, y, z, a, b, c, d, e, f)


def _first(indices: np.ndarray, otherwise: int) -> int:
    return int(indices[0]) if len(indices) else otherwise


def _c_and_d(apg: np.ndarray, jpg: np.ndarray, b: int, e: int, length: int) -> tuple[int, int]:
    """The paper's three cases, from the most pronounced wave to none at all."""
    if len(waves := crests(apg, b, e)):
        return int(waves[0]), lowest(apg, int(waves[0]), e)
    if len(shoulders := troughs(jpg, b, e)):
        half = max(1, round(0.025 * length))
        return max(b, int(shoulders[0]) - half), min(e - 1, int(shoulders[0]) + half)
    c = highest(jpg, b, e - 1)
    return c, min(e - 1, _first(c + np.flatnonzero(apg[c:e] >= 0), c))
