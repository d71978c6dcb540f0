"""The wearer's own normal, learned online with river (after section 6.5 of Plewa, 2015).

Once every two minutes it sees the rate and, where there are intervals, variability and early
beats. Those two are learned for each band of rate, since both fall naturally as the rate rises.
"""

from collections import deque
from dataclasses import dataclass, field
from math import log, sqrt

from models.rhythm.finding import LONG_AGO_S, Finding
from models.usual import UNKNOWN, Usual, learn, rate_band

STEP_S = 120.0
WARM_UP_STEPS = 180  # six hours of signal

_MEMORY_STEPS = 5040  # a week
_RMSSD_FLOOR_MS = 5  # keeps the logarithm of a tiny value from looking far
_FEWEST_IN_BAND = 20
_FAR_DEVIATIONS = 4.0
_RUN_STEPS, _FAR_IN_RUN = 10, 8
_QUIET_S = 86400.0
_LONGEST_EPISODE_S = 7200.0  # after this the change is learned as the new normal
# Each measure's words, and the least deviation it is credited with: a very steady night must not
# make an ordinary morning look strange.
_MEASURES = {
    "rate": ("Heart rate", 0.13),
    "rmssd": ("Beat-to-beat variability", 0.25),
    "early": ("The share of early beats", 0.45),
}


@dataclass(slots=True)
class Baseline:
    """Memory is bounded: a count, mean and variance for each measure and band."""

    learned: dict[str, Usual] = field(default_factory=dict)
    steps: int = 0
    recent: deque[str] = field(default_factory=lambda: deque(maxlen=_RUN_STEPS))
    seen_at_s: float = LONG_AGO_S
    raised_at_s: float = LONG_AGO_S
    finding: Finding | None = None

    def update(
        self,
        t_s: float,
        bpm: float,
        rmssd_ms: float | None,
        early_percent: float | None,
        in_alert: bool,
    ) -> Finding | None:
        """Check and learn one window. Nothing is learned from an alert's episode."""
        late_s = t_s - self.seen_at_s - STEP_S
        if late_s < 0:
            return self.finding
        # Steps keep their pace when windows come at a spacing that does not divide it.
        self.seen_at_s = t_s - late_s if late_s < STEP_S else t_s
        band = rate_band(bpm)
        values = {"rate": log(bpm)}
        if rmssd_ms is not None:
            values[f"rmssd/{band}"] = log(rmssd_ms + _RMSSD_FLOOR_MS)
        if early_percent is not None:
            values[f"early/{band}"] = log(early_percent + 1)

        warm = self.steps >= WARM_UP_STEPS
        far = self._furthest(values) if warm and not in_alert else ""
        self.recent.append(far)
        if self.finding:
            if (warm and not any(self.recent)) or t_s - self.raised_at_s > _LONGEST_EPISODE_S:
                self.finding = None
        elif far and self.recent.count(far) >= _FAR_IN_RUN and t_s - self.raised_at_s > _QUIET_S:
            self.raised_at_s = t_s
            self.finding = Finding(f"{far} this wearer's usual for about 20 minutes.")
        # A far value waits to see whether it starts an episode; if none can be raised, it counts.
        on_trial = far and t_s - self.raised_at_s > _QUIET_S
        if not (in_alert or self.finding or on_trial):
            self._learn(values)
        return self.finding

    def _furthest(self, values: dict[str, float]) -> str:
        words, furthest = "", _FAR_DEVIATIONS
        for key, value in values.items():
            count, mean, variance = self.learned.get(key, UNKNOWN)
            label, least_deviation = _MEASURES[key.partition("/")[0]]
            distance = abs(value - mean) / max(sqrt(variance), least_deviation)
            if count >= _FEWEST_IN_BAND and distance > furthest:
                words = f"{label} has been far {'above' if value > mean else 'below'}"
                furthest = distance
        return words

    def _learn(self, values: dict[str, float]) -> None:
        self.steps += 1
        for key, value in values.items():
            self.learned[key] = learn(self.learned.get(key, UNKNOWN), value, 1.0, _MEMORY_STEPS)
