"""Seeded synthetic wearers, for the demo and for tests. They never back an accuracy figure.

Each scenario is a resting sinus rhythm, interrupted by one kind of episode.
"""

import math
import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count

from devices.errors import BeatwardError
from devices.samples import Beat, Ecg, Gap, NoBeats, Pressure, Rate, Sample
from simulator.synthetic_ecg import with_ecg


class _Drift:
    """Noise of unit variance that forgets its past over `memory_s`."""

    def __init__(self, rng: random.Random, memory_s: float) -> None:
        self._rng, self._memory_s, self._value = rng, memory_s, 0.0

    def after(self, step_s: float) -> float:
        kept = math.exp(-step_s / self._memory_s)
        self._value = kept * self._value + math.sqrt(1 - kept**2) * self._rng.gauss(0, 1)
        return self._value


class _Wave:
    """An oscillation whose pace and depth wander, as breathing's do."""

    def __init__(self, rng: random.Random, frequency_hz: float) -> None:
        self._frequency_hz, self._phase = frequency_hz, rng.uniform(0, math.tau)
        self._pace, self._depth = _Drift(rng, 15), _Drift(rng, 25)

    def after(self, step_s: float) -> float:
        self._phase += math.tau * self._frequency_hz * step_s * (1 + self._pace.after(step_s) / 8)
        return math.sin(self._phase) * math.exp(self._depth.after(step_s) / 4)


class _Heart:
    """A sinus node under breathing, Mayer waves and slow drift, with a clock."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = random.Random(seed)
        self.t_s = 0.0
        self.rest_bpm = rng.uniform(62, 74)
        self._rest_sbp_mmhg, self._rest_dbp_mmhg = rng.uniform(114, 126), rng.uniform(70, 78)
        self._breathing, self._mayer = _Wave(rng, rng.uniform(0.22, 0.28)), _Wave(rng, 0.1)
        self._drift, self._slow_drift = _Drift(rng, 20), _Drift(rng, 300)
        self._swing = 0.0

    def beat(self, rr_ms: float) -> Beat:
        rr_ms = float(round(rr_ms))
        self.t_s = round(self.t_s + rr_ms / 1000, 3)
        return Beat(rr_ms, self.t_s, contact=True)

    def sinus(self, bpm: float | None = None) -> Beat:
        bpm = bpm or self.rest_bpm
        step_s = 60 / bpm
        self._swing = (
            0.028 * self._breathing.after(step_s)
            + 0.036 * self._mayer.after(step_s)
            + 0.025 * self._drift.after(step_s)
            + 0.020 * self._slow_drift.after(step_s)
            + 0.007 * self.rng.gauss(0, 1)
        )
        # Variability is mostly vagal, and the vagus withdraws as the rate climbs.
        vagal_tone = min(1.0, (self.rest_bpm / bpm) ** 2.5)
        return self.beat(1000 * step_s * (1 + vagal_tone * self._swing))

    def pressure(self, share_of_rest: float = 1.0) -> Pressure:
        ripple_mmhg = 50 * self._swing + self.rng.gauss(0, 1)
        return Pressure(
            round(self._rest_sbp_mmhg * share_of_rest + ripple_mmhg, 1),
            round(self._rest_dbp_mmhg * share_of_rest + ripple_mmhg / 2, 1),
            self.t_s,
        )

    def lasting(self, duration_s: float) -> Iterator[float]:
        """Count from 0 to 1 while the caller's beats fill `duration_s`."""
        start_s = self.t_s
        while self.t_s < start_s + duration_s:
            yield (self.t_s - start_s) / duration_s

    def ramp(self, from_bpm: float, to_bpm: float, duration_s: float) -> Iterator[Beat]:
        for share in self.lasting(duration_s):
            yield self.sinus(_between(from_bpm, to_bpm, share))


def _between(start: float, end: float, share: float) -> float:
    return start + (end - start) * (1 - math.cos(math.pi * share)) / 2


def _rest(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    return heart.ramp(heart.rest_bpm, heart.rest_bpm, duration_s)


def _exercise(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    yield from heart.ramp(heart.rest_bpm, 165, 180)
    yield from heart.ramp(165, 172, duration_s)
    yield from heart.ramp(172, 115, 120)
    yield from heart.ramp(115, heart.rest_bpm, 240)


def _af(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    # The AV node's refractory period, then a wait that owes nothing to the beat before.
    for _ in heart.lasting(duration_s):
        yield heart.beat(360 + min(heart.rng.gammavariate(3.5, 80), 1100))


def _vt(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    cycle_ms = heart.rng.uniform(280, 310)
    yield heart.beat(cycle_ms + 110)
    for _ in heart.lasting(duration_s):
        yield heart.beat(heart.rng.gauss(cycle_ms, 5))
    yield heart.beat(1200)
    yield from heart.ramp(95, heart.rest_bpm, 45)


def _vf(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    """An early beat sets it off, the strap finds no beats in it, and a still moment ends it."""
    yield heart.beat(420)
    yield from (NoBeats(float(second), True) for second in range(1, math.ceil(duration_s) + 1))
    missing_s = math.ceil(duration_s) + 1.0
    heart.t_s += missing_s
    yield Gap(missing_s, "beats missing")
    yield from heart.ramp(90, heart.rest_bpm, 60)


def _pause(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    yield heart.beat(duration_s * 1000)


def _bradycardia(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    # An escape rhythm is nearly metronomic.
    for _ in heart.lasting(duration_s):
        yield heart.beat(heart.rng.gauss(60000 / 28, 20))


def _lost_contact(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    heart.t_s += duration_s
    yield Gap(duration_s, "no skin contact")


def _faint(heart: _Heart, duration_s: float) -> Iterator[Sample]:
    """Vasovagal: the rate climbs as pressure sags, both collapse, and both recover."""
    bpm, level = heart.rest_bpm, 1.0
    stages = [(98, 0.82, duration_s * 0.6), (48, 0.5, duration_s * 0.4), (heart.rest_bpm, 1.0, 60)]
    for next_bpm, next_level, stage_s in stages:
        for share in heart.lasting(stage_s):
            yield heart.sinus(_between(bpm, next_bpm, share))
            yield heart.pressure(_between(level, next_level, share))
        bpm, level = next_bpm, next_level


@dataclass(frozen=True)
class Scenario:
    """One kind of episode, and how long it lasts unless told otherwise."""

    description: str
    episode: Callable[[_Heart, float], Iterator[Sample]]
    episode_s: float
    pressure: bool = False
    rate_only: bool = False
    ecg: bool = False


#: The names that `scenario` takes, each with its `description` and usual `episode_s`. The rhythms
#: are made by formula, not fitted to recordings.
SCENARIOS = {
    "rest": Scenario("sinus rhythm at rest", _rest, 60),
    "exercise": Scenario("a three-minute climb to 165 bpm, effort and recovery", _exercise, 120),
    "af": Scenario("atrial fibrillation at about 95 bpm", _af, 900),
    "vt": Scenario("a sudden run at about 200 bpm", _vt, 40),
    "vf": Scenario("ventricular fibrillation and recovery, with an ECG", _vf, 25, ecg=True),
    "pause": Scenario("a pause with good skin contact", _pause, 6),
    "bradycardia": Scenario("an escape rhythm at 28 bpm", _bradycardia, 180),
    "lost_contact": Scenario("the strap comes off", _lost_contact, 90),
    "rate_only": Scenario("a band that sends no intervals", _rest, 60, rate_only=True),
    "faint": Scenario("a faint, with beat-to-beat pressure", _faint, 120, pressure=True),
}


def scenario(
    name: str,
    seed: int = 0,
    duration_s: float | None = 600,
    *,
    event_s: float = 300,
    episode_s: float | None = None,
    repeat_s: float | None = None,
) -> Iterator[Sample]:
    """Make a synthetic wearer's samples, with `t_s` counting from 0.

    Args:
        name: A key of `SCENARIOS`.
        seed: The same seed gives the same wearer and the same samples.
        duration_s: The length of the stream; with None it never ends.
        event_s: The episode begins with the first beat after this time.
        episode_s: How long the episode lasts; by default, the scenario's own `episode_s`.
        repeat_s: The time from one episode's start to the next; by default there is only one.

    Raises:
        BeatwardError: The name is unknown, or `episode_s` or `repeat_s` is not above 0.
    """
    if name not in SCENARIOS:
        raise BeatwardError(f"unknown scenario {name!r}: choose from {', '.join(SCENARIOS)}")
    if any(value is not None and not value > 0 for value in (episode_s, repeat_s)):
        raise BeatwardError("episode_s and repeat_s must be above 0")
    chosen = SCENARIOS[name]
    starts_s = count(event_s, repeat_s) if repeat_s else [event_s, math.inf]
    samples = _rest_and_episodes(_Heart(seed), chosen, starts_s, episode_s or chosen.episode_s)
    if chosen.rate_only:
        samples = _as_rates(samples)
    if chosen.ecg:
        samples = with_ecg(samples, seed)
    return samples if duration_s is None else _until(samples, duration_s)


def _rest_and_episodes(
    heart: _Heart, chosen: Scenario, starts_s: Iterable[float], episode_s: float
) -> Iterator[Sample]:
    for start_s in starts_s:
        while heart.t_s < start_s:
            yield heart.sinus()
            if chosen.pressure:
                yield heart.pressure()
        yield from chosen.episode(heart, episode_s)


def _as_rates(samples: Iterator[Sample]) -> Iterator[Sample]:
    """What a wrist band reports: a smoothed whole number, once a second."""
    smoothed_ms, second = 0.0, 1
    for sample in samples:
        if isinstance(sample, Beat) and sample.t_s is not None:
            smoothed_ms += (sample.rr_ms - smoothed_ms) * (0.2 if smoothed_ms else 1)
            while second <= sample.t_s:
                yield Rate(float(round(60000 / smoothed_ms)), float(second))
                second += 1


def _until(samples: Iterator[Sample], end_s: float) -> Iterator[Sample]:
    now_s = 0.0
    for sample in samples:
        if isinstance(sample, Gap):
            sample.duration_s = min(sample.duration_s, end_s - now_s)
        elif getattr(sample, "t_s", now_s) > end_s:
            return
        elif not isinstance(sample, Ecg):
            now_s = getattr(sample, "t_s", now_s)
        yield sample
