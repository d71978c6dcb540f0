"""Synthetic copies of healthy recordings, for training only: they never back a figure.

The public sets hold few healthy people with many early beats, and little gentle exercise. A model
that has seen neither takes both for a diseased heart.
"""

import numpy as np

from monitor.lab.data.corpus import Beats

_EARLY_SHARE = (0.005, 0.2)
_STRAP_FAULT_SHARE = (0.002, 0.06)
_GENTLE_BPM = (100, 130)


def with_early_beats(beats: Beats, random: np.random.Generator) -> Beats:
    """One person's early beats are alike: a full pause follows each, or a short one."""
    rr_ms = beats.rr_ms.copy()
    early = _apart(len(rr_ms), _log_uniform(_EARLY_SHARE, random), random)
    lost_ms = rr_ms[early] * random.normal(random.uniform(0.22, 0.45), 0.03, len(early))
    made_up = random.choice([1.0, random.uniform(0.2, 0.7)])
    rr_ms[early] -= lost_ms
    rr_ms[early + 1] += made_up * lost_ms
    return _joined(rr_ms)


def as_gentle_exercise(beats: Beats, random: np.random.Generator) -> Beats:
    """Exercise slowed to an easy pace. Half the copies get a strap's missed and misplaced beats."""
    rr_ms = beats.rr_ms * 60000 / random.uniform(*_GENTLE_BPM) / np.median(beats.rr_ms)
    if random.random() < 0.5:
        return _joined(rr_ms)
    faults = _apart(len(rr_ms), _log_uniform(_STRAP_FAULT_SHARE, random), random)
    missed = random.random(len(faults)) < random.random()
    moved_ms = rr_ms[faults] * np.where(missed, 1, random.uniform(-0.4, 0.4, len(faults)))
    rr_ms[faults] -= moved_ms
    rr_ms[faults + 1] += moved_ms
    return _joined(rr_ms[rr_ms > 0])


def _log_uniform(bounds: tuple[float, float], random: np.random.Generator) -> float:
    return float(np.exp(random.uniform(*np.log(bounds))))


def _apart(count: int, share: float, random: np.random.Generator) -> np.ndarray:
    """About that share of the places, with no two side by side and none last."""
    places = np.flatnonzero(random.random(count - 1) < share)
    return places[np.diff(places, prepend=-2) > 1]


def _joined(rr_ms: np.ndarray) -> Beats:
    rr_ms = rr_ms.round()
    return Beats(np.cumsum(rr_ms) / 1000, rr_ms)
