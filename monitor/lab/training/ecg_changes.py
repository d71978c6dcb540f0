"""Synthetic changes to real ECG, so that a model cannot tell a rhythm by its database."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from models.ecg.resampling import RATE_HZ, Resampler

Random = np.random.Generator


def at_strap_rate(microvolts: np.ndarray, rate_hz: float) -> np.ndarray:
    return Resampler.from_rate(rate_hz).push(microvolts)


def faster(values: np.ndarray, speed: float) -> np.ndarray:
    """Played at `speed` times the pace, which changes every rate and width in it."""
    return Resampler(speed).push(values)


def filtered(values: np.ndarray, low_hz: float, high_hz: float, rate_hz: float) -> np.ndarray:
    """Through an amplifier with this pass band."""
    sections = np.vstack(
        (
            signal.butter(1, low_hz, "highpass", fs=rate_hz, output="sos"),
            signal.butter(2, high_hz, "lowpass", fs=rate_hz, output="sos"),
        )
    )
    return signal.sosfilt(sections, values - values[0])


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def noise_clip(noises: Sequence[np.ndarray], count: int, random: Random) -> np.ndarray:
    """Real noise of unit size, at up to three times its own pace."""
    source, speed = noises[int(random.integers(len(noises)))], log_uniform(random, 0.8, 3)
    needed = round((count + RATE_HZ) * speed)
    piece = source.take(random.integers(len(source)) + np.arange(needed), mode="wrap")
    clip = filtered(faster(piece, speed)[:count], 0.7, 40, RATE_HZ)
    return clip / (clip.std() + 1e-9)


def footfalls(count: int, random: Random) -> np.ndarray:
    """The artefact of a runner's steps, of unit size: a wandering cadence and its harmonics."""
    cadence_hz = random.uniform(1.8, 3.3) * (1 + 0.02 * _wander(count, 2, random))
    phase = 2 * np.pi * np.cumsum(cadence_hz) / RATE_HZ
    steps = sum(
        random.uniform() / k * np.sin(k * phase + random.uniform(0, 2 * np.pi)) for k in range(1, 6)
    ) * (1 + 0.3 * _wander(count, 0.4, random))
    return steps / steps.std()


def bursts(count: int, random: Random) -> np.ndarray:
    """From 0 to 1, coming and going as movement does."""
    return np.clip(_wander(count, log_uniform(random, 2, 20), random) + random.uniform(0, 1), 0, 1)


def without_beats(values: np.ndarray, start: int, end: int, random: Random) -> np.ndarray:
    """A level line from `start` to `end`. Sometimes P waves go on, as in heart block."""
    size_uv, changed = qrs_size_uv(values), values.copy()
    changed[start:end] = np.linspace(values[start], values[end], end - start)
    if random.random() < 0.4:
        cycle = random.uniform(0.5, 1.2) * RATE_HZ
        since_s = (np.arange(end - start) % cycle - cycle / 2) / RATE_HZ
        wave = np.exp(-((since_s / random.uniform(0.018, 0.03)) ** 2) / 2)
        changed[start:end] += size_uv * random.uniform(0.02, 0.16) * wave
    return changed


def qrs_size_uv(values: np.ndarray) -> float:
    pieces = values[: len(values) // (2 * RATE_HZ) * 2 * RATE_HZ].reshape(-1, 2 * RATE_HZ)
    return float(np.median(np.ptp(pieces, axis=1)))


def _wander(count: int, every_s: float, random: Random) -> np.ndarray:
    knots = np.arange(0, count + every_s * RATE_HZ, every_s * RATE_HZ)
    return np.interp(np.arange(count), knots, random.normal(size=len(knots)))
