"""Draw a synthetic ECG under a scenario's beats. It is made by formula, and is nobody's."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from devices.samples import Beat, Ecg, NoBeats, Sample

RATE_HZ, FRAME = 130, 73  # as a Polar H10 sends it

_REACH_S = 0.6  # of a beat's waves, either side of its peak
# P, Q, R, S and T: the time from the R peak, the width, both in s, and the height in microvolts.
_WAVES = (
    (-0.17, 0.024, 90),
    (-0.03, 0.009, -90),
    (0.0, 0.011, 1150),
    (0.03, 0.012, -330),
    (0.26, 0.05, 270),
)
_NOISE_UV, _WANDER_UV, _FIBRILLATION_UV = 9, 35, 480
_FADE_S = 0.25


class _Wander:
    """A smooth random curve of unit variance, that changes at up to `fastest_hz`."""

    def __init__(self, rng: np.random.Generator, fastest_hz: float) -> None:
        self._hz = rng.uniform(fastest_hz / 10, fastest_hz, (8, 1))
        self._phases = rng.uniform(0, 2 * np.pi, (8, 1))

    def at(self, t_s: np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * self._hz * t_s + self._phases).sum(axis=0) / 2


class _Lead:
    def __init__(self, seed: int) -> None:
        self.beats: deque[tuple[float, float]] = deque(maxlen=12)  # each time and interval, in s
        self.fibrillating_s = (0.0, 0.0)
        self._rng = rng = np.random.default_rng(abs(seed))
        self._baseline, self._height = _Wander(rng, 0.4), _Wander(rng, 0.3)
        # Wavefronts that circle at rates of their own, drifting in and out of step.
        self._wavefronts = [
            (share, rng.uniform(*hz), _Wander(rng, 0.8), _Wander(rng, 0.7))
            for share, hz in ((1.0, (4.6, 5.4)), (0.4, (3.4, 4.2)), (0.25, (6.0, 7.5)))
        ]

    def microvolts(self, t_s: np.ndarray) -> list[float]:
        values = self._beats(t_s) * (1 + 0.04 * self._height.at(t_s)) + self._fibrillation(t_s)
        values += _WANDER_UV * self._baseline.at(t_s) + self._rng.normal(0, _NOISE_UV, len(t_s))
        return values.round().tolist()

    def _beats(self, t_s: np.ndarray) -> np.ndarray:
        values = np.zeros(len(t_s))
        for peak_s, interval_s in self.beats:
            if t_s[0] - _REACH_S < peak_s < t_s[-1] + _REACH_S:
                for after_s, width_s, height_uv in _WAVES:
                    if after_s > 0.1:  # the T wave comes sooner at a faster rate
                        after_s *= min(interval_s, 1.2) ** 0.5
                    values += height_uv * np.exp(-0.5 * ((t_s - peak_s - after_s) / width_s) ** 2)
        return values

    def _fibrillation(self, t_s: np.ndarray) -> np.ndarray:
        start_s, end_s = self.fibrillating_s
        present = np.clip(np.minimum(t_s - start_s, end_s - t_s) / _FADE_S, 0, 1)
        values = np.zeros(len(t_s))
        for share, hz, pace, size in self._wavefronts if present.any() else ():
            phase = 2 * np.pi * hz * t_s + 0.9 * pace.at(t_s)
            values += share * np.exp(size.at(t_s) / 4) * (np.sin(phase) + np.sin(2 * phase) / 6)
        return _FIBRILLATION_UV * present * values


def with_ecg(samples: Iterable[Sample], seed: int) -> Iterator[Sample]:
    """The samples among frames of ECG. Beats need `t_s`, and NoBeats is drawn as fibrillation."""
    lead, drawn, beat_s, now_s = _Lead(seed), 0, 0.0, 0.0
    waiting: deque[tuple[float, Sample]] = deque()
    for sample in samples:
        if isinstance(sample, Beat) and sample.t_s is not None:
            now_s = beat_s = sample.t_s
            lead.beats.append((beat_s, sample.rr_ms / 1000))
        elif isinstance(sample, NoBeats):
            now_s = beat_s + sample.silent_s
            lead.fibrillating_s = (beat_s + _FADE_S, now_s)
        waiting.append((now_s, sample))
        while (end_s := (drawn + FRAME) / RATE_HZ) < now_s - _REACH_S:
            while waiting[0][0] <= end_s:
                yield waiting.popleft()[1]
            t_s = np.arange(drawn + 1, drawn + FRAME + 1) / RATE_HZ
            yield Ecg(lead.microvolts(t_s), float(RATE_HZ), round(end_s, 6))
            drawn += FRAME
    yield from (sample for _, sample in waiting)
