"""Synthetic beats and artefacts, made by formula. They are for training only.

Real recordings hold few of each kind. All are at RATE_HZ, and of about unit size unless in
microvolts.
"""

import numpy as np
from scipy import signal

from models.ecg.resampling import RATE_HZ, Resampler
from monitor.lab.training.ecg_changes import Random, log_uniform, wander

_FINE = 4  # sharp things are drawn at this many times the rate, and then resampled

Wave = tuple[float, float, float]  # its time from the beat and its width, in s, and its height


def footfalls(count: int, random: Random) -> np.ndarray:
    """A runner's steps: a wandering cadence and its harmonics."""
    cadence_hz = random.uniform(1.8, 3.3) * (1 + 0.02 * wander(count, 2, random))
    phase = 2 * np.pi * np.cumsum(cadence_hz) / RATE_HZ
    steps = sum(
        random.uniform() / k * np.sin(k * phase + random.uniform(0, 2 * np.pi)) for k in range(1, 6)
    ) * (1 + 0.3 * wander(count, 0.4, random))
    return steps / steps.std()


def sway(count: int, random: Random) -> np.ndarray:
    """Slow, smooth movement, which looks like coarse fibrillation with beats riding on it."""
    top_hz = random.uniform(1.6, 4.2)
    hz = np.fft.rfftfreq(count, 1 / RATE_HZ) + 1e-3
    order = random.choice([4, 8, 30])
    passed = 1 / (1 + (hz / top_hz) ** order) / (1 + (random.uniform(0.1, 0.5) * top_hz / hz) ** 4)
    values = np.fft.irfft(np.fft.rfft(random.normal(size=count)) * passed, count)
    return values / values.std()


def hum(count: int, random: Random) -> np.ndarray:
    """A railway's supply, a motor, or the mains as it folds over at a low sampling rate."""
    hz = random.choice([random.uniform(14, 18), random.uniform(11, 40)])
    phase = 2 * np.pi * hz * np.arange(count) / RATE_HZ + random.uniform() * wander(
        count, 1, random
    )
    values = np.sin(phase) + random.choice([0, 0.3]) * np.sin(2 * phase + random.uniform(0, 6))
    return values * (1 + random.choice([0, 0.3]) * wander(count, 1, random))


def square_steps(count: int, random: Random) -> np.ndarray:
    """A lead that makes and breaks contact. The amplifier may drift back after each step."""
    mean_s, evenness = log_uniform(random, 0.08, 2.5), log_uniform(random, 0.7, 30)
    lengths = 1 + (_FINE * RATE_HZ * random.gamma(evenness, mean_s / evenness, 2000)).astype(int)
    levels = np.resize([1.0, -1.0], len(lengths))
    levels += random.choice([0, 0.2, 1]) * random.normal(size=len(lengths))
    values = levels[np.cumsum(lengths).searchsorted(np.arange(_FINE * (count + RATE_HZ)))]
    kept = np.exp(-1 / (_FINE * RATE_HZ * log_uniform(random, 0.15, 20)))
    return _coarse(signal.lfilter([1, -1], [1, -kept], values), count)


def pacing_spikes(at_s: np.ndarray, count: int, random: Random) -> np.ndarray:
    """Half of the pacemakers pace the atrium too. An amplifier may ring or sag after each spike."""
    values = np.zeros(_FINE * (count + RATE_HZ))
    shape = random.choice([-1, 1]) * _FINE * np.array([1, random.uniform(-0.6, 1)])
    for before_s, size in [(0, 1), (random.uniform(0.12, 0.2), random.choice([0, 0.5]))]:
        at = np.rint((at_s - before_s) * _FINE * RATE_HZ).astype(int)
        at = at[(at >= 0) & (at < len(values))]
        values[at] += size * (1 + random.choice([0, 0.2]) * random.normal(size=len(at)))
    values = np.convolve(values, shape, "same")
    if random.random() < 0.4:
        since_s = np.arange(_FINE * RATE_HZ // 4) / (_FINE * RATE_HZ)
        hz = random.choice([0, random.uniform(35, 60)])
        after = np.cos(2 * np.pi * hz * since_s) * np.exp(-since_s / random.uniform(0.01, 0.04))
        after *= -random.uniform(0.3, 1) / np.abs(after).sum() * (4 if hz else 1)
        values += signal.lfilter(after, 1, values)
    return _coarse(values, count)


def p_waves(count: int, random: Random) -> np.ndarray:
    """The atria alone, as in a heart block with no escape."""
    cycle = random.uniform(0.5, 1.2) * RATE_HZ
    since_s = (np.arange(count) % cycle - cycle / 2) / RATE_HZ
    return np.exp(-((since_s / random.uniform(0.017, 0.035)) ** 2) / 2)


def drift(count: int, random: Random) -> np.ndarray:
    """The slow wander of the line, from breathing, gasps and a shifting electrode."""
    hz = np.fft.rfftfreq(count, 1 / RATE_HZ)
    passed = 1 / (1 + (hz / random.uniform(0.3, 1.1)) ** 3)
    values = np.fft.irfft(np.fft.rfft(random.normal(size=count)) * passed, count)
    return values / values.std()


def escape_beats(at_s: np.ndarray, count: int, random: Random) -> np.ndarray:
    """The lone beats of a heart that has nearly stopped. Most are broad."""
    shape = _broad_beat(random) if random.random() < 0.7 else _narrow_beat(1.4, random)
    return _waves(count, at_s, np.zeros(len(at_s), dtype=int), (shape,))


def drawn_fibrillation(count: int, random: Random) -> np.ndarray:
    """A few smooth waves that drift in and out of step. Sway is as smooth, but has beats on it."""
    values, unsteady = np.zeros(count), random.uniform(0, 1)
    for size in [1, *random.uniform(0.1, 0.9, random.integers(0, 4))]:
        hz = random.uniform(3.5, 7.5) * (1 + 0.1 * unsteady * wander(count, 0.7, random))
        sizes = size * np.exp(0.4 * unsteady * wander(count, 0.7, random))
        values += sizes * np.sin(2 * np.pi * (np.cumsum(hz) / RATE_HZ + random.random()))
    return values / values.std()


def drawn_ecg(length_s: float, varied: bool, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """Microvolts, and the times of their beats. `varied` mixes in broad beats of two shapes."""
    cycle_s = log_uniform(random, 0.5, 1.4)
    own = _broad_beat(random) if random.random() < 0.2 else _narrow_beat(cycle_s, random)
    shapes = own, _broad_beat(random), _broad_beat(random)
    pattern = random.integers(0, 3, random.integers(2, 6)) if varied else np.zeros(1, dtype=int)
    kinds = np.resize(pattern, round(length_s / 0.3))
    early_s = np.maximum(0.42, cycle_s * random.uniform(0.5, 1, 3))
    rr_s = np.where(kinds, early_s[kinds], cycle_s * np.where(np.roll(kinds, 1), 1.3, 1))
    beats_s = np.cumsum(rr_s * random.normal(1, random.uniform(0, 0.05), len(kinds)))
    return _drawn(length_s, beats_s, kinds, shapes, random)


def drawn_tachycardia(length_s: float, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """As `drawn_ecg`, with even, broad beats of 140 to 240 bpm after the first third."""
    cycle_s, fast_s = log_uniform(random, 0.6, 1.1), random.uniform(0.25, 0.43)
    kinds = (np.arange(round(length_s / fast_s)) > length_s / 3 / cycle_s).astype(int)
    wobble = random.normal(1, random.uniform(0.002, 0.025), len(kinds))
    beats_s = np.cumsum(np.where(kinds, fast_s, cycle_s) * wobble)
    *qrs, (_, width_s, size) = _broad_beat(random)
    broad = [*qrs, (random.uniform(0.4, 0.65) * fast_s, 0.85 * width_s, size)]
    return _drawn(length_s, beats_s, kinds, (_narrow_beat(cycle_s, random), broad), random)


def _drawn(
    length_s: float,
    beats_s: np.ndarray,
    kinds: np.ndarray,
    shapes: tuple[list[Wave], ...],
    random: Random,
) -> tuple[np.ndarray, np.ndarray]:
    count, within = round(length_s * RATE_HZ), beats_s < length_s
    values = _waves(count, beats_s[within], kinds[within], shapes)
    values += random.normal(0, log_uniform(random, 0.003, 0.03), count)
    return np.rint(1000 * values), beats_s[within]


def _waves(
    count: int, beats_s: np.ndarray, kinds: np.ndarray, shapes: tuple[list[Wave], ...]
) -> np.ndarray:
    since_s = np.arange(-300, 301) / (_FINE * RATE_HZ)
    values = np.zeros(_FINE * (count + RATE_HZ))
    for kind, waves in enumerate(shapes):
        at = np.rint(beats_s[kinds == kind] * _FINE * RATE_HZ).astype(int)
        beat = sum(size * np.exp(-(((since_s - t_s) / s) ** 2) / 2) for t_s, s, size in waves)
        values += signal.oaconvolve(np.bincount(at, minlength=len(values)), beat, "same")
    return _coarse(values, count)


def _narrow_beat(cycle_s: float, random: Random) -> list[Wave]:
    width_s, uniform = random.uniform(0.008, 0.017), random.uniform
    t_wave = random.choice([-0.5, 1, 1]) * log_uniform(random, 0.08, 2.5)
    return [
        (-uniform(0.13, 0.2), uniform(0.018, 0.03), uniform(0, 0.2)),
        (-2.3 * width_s, width_s, -uniform(0, 0.2)),
        (0, width_s, 1),
        (2.5 * width_s, width_s, -log_uniform(random, 0.05, 1.2)),
        (uniform(0.24, 0.31) * cycle_s**0.5, uniform(0.03, 0.06), t_wave),
    ]


def _broad_beat(random: Random) -> list[Wave]:
    width_s = random.uniform(0.02, 0.055)
    size = random.choice([-1, 1]) * log_uniform(random, 0.7, 3)
    return [
        (0, width_s, size),
        (2 * width_s, width_s, -size * random.choice([0, random.uniform(0, 0.6)])),
        (random.uniform(0.2, 0.33), random.uniform(0.045, 0.08), -size * random.uniform(0.2, 0.7)),
    ]


def _coarse(values: np.ndarray, count: int) -> np.ndarray:
    return Resampler(_FINE).push(1e4 * values)[:count] / 1e4
