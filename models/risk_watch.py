"""When a high risk score is news: a rise against the wearer's own level, or else anyone's.

At rest, what is learned is how high the score gets when it is raised at all. So bouts that come
and go count as usual, however small a part of the day they are. During effort, every score is
learned, for each band of rate.
"""

from dataclasses import dataclass, field
from math import sqrt
from typing import Literal, NamedTuple

from models.rhythm.finding import LONG_AGO_S
from models.risk_file import Thresholds
from models.usual import UNKNOWN, Usual, learn, rate_band

SETTLE_S = 2400.0  # a score that stays high for this long is the wearer's usual
EFFORT_BPM = 110.0  # over nine in ten events began from a slower rate, five minutes before
_RECOVERY_S = 600.0  # the rhythm stays flat for a while after effort
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 60.0, 300.0
_LONGEST_BREAK_S = 25.0  # past the time when the next window was due
_UNSCORED_TOO_LONG_S = 600.0
_LEARN_REST_S, _LEARN_EFFORT_S = 600.0, 3600.0
_MEMORY_S = 86400.0
_RISE_DEVIATIONS = 3.0
_LEAST_DEVIATION = 0.3  # in log-odds, as is the next
_FALL_BACK = 1.0
_AT_REST = "rest"

Ending = Literal["fell", "usual", "settled", "unscored"]


class Reading(NamedTuple):
    """One window. `evidence` is in log-odds, and goes on rising where `risk` levels off."""

    t_s: float
    bpm: float | None
    risk: float | None
    evidence: float = 0.0


@dataclass(slots=True)
class RiskWatch:
    """`active` while the score is over the model's threshold and over the wearer's own level."""

    active: bool = False
    high_since_s: float | None = None
    scored_at_s: float = 0.0
    raised_at_s: float = 0.0
    effort_at_s: float = LONG_AGO_S
    known_s: float = 0.0
    own_limit: float | None = None  # as it stood when this rise began; None if there was none
    usual: dict[str, Usual] = field(default_factory=dict)

    def update(self, reading: Reading, hop_s: float, limits: Thresholds) -> Ending | None:
        """Take a window; they come `hop_s` apart. If a warning ends with it, say why."""
        t_s, bpm, risk, evidence = reading
        if bpm and bpm >= EFFORT_BPM:
            self.effort_at_s = t_s
        if risk is None or bpm is None:
            self.high_since_s = None
            overdue = self.active and t_s - self.scored_at_s >= _UNSCORED_TOO_LONG_S
            return self._end("unscored") if overdue else None
        if t_s - self.scored_at_s > hop_s + _LONGEST_BREAK_S:
            self.high_since_s = None
        self.scored_at_s = t_s
        self.known_s += hop_s

        context = _AT_REST if self.at_rest(t_s) else f"effort/{rate_band(bpm)}"
        ending = None
        if not self.active:
            self._watch_for_rise(t_s, risk >= limits.raise_at, evidence, context)
        elif risk < limits.clear_at:
            ending = self._end("fell")
        elif self.own_limit is not None and evidence < self.own_limit - _FALL_BACK:
            ending = self._end("usual")
        elif t_s - self.raised_at_s >= SETTLE_S:
            ending = self._end("settled")
            self._accept(evidence, context)
        if context != _AT_REST or risk >= limits.clear_at:
            usual = self.usual.get(context, UNKNOWN)
            self.usual[context] = learn(usual, evidence, hop_s, _MEMORY_S)
        return ending

    def at_rest(self, t_s: float) -> bool:
        return t_s - self.effort_at_s >= _RECOVERY_S

    def _watch_for_rise(self, t_s: float, high: bool, evidence: float, context: str) -> None:
        if high and self.high_since_s is None:
            self.own_limit = self._own_limit(context)
        # Exercise flattens a healthy rhythm too, so it is never held against people in general.
        above_own = context == _AT_REST if self.own_limit is None else evidence > self.own_limit
        if not (high and above_own):
            self.high_since_s = None
        elif self.high_since_s is None:
            self.high_since_s = t_s
        # A rise must outlast a passing burst, unless it is half of all that has been seen.
        elif t_s - self.high_since_s >= min(
            max(self.known_s / 2, _SHORTEST_HOLD_S), _LONGEST_HOLD_S
        ):
            self.active, self.raised_at_s = True, t_s

    def _own_limit(self, context: str) -> float | None:
        learned_s, mean, variance = self.usual.get(context, UNKNOWN)
        if learned_s < (_LEARN_REST_S if context == _AT_REST else _LEARN_EFFORT_S):
            return None
        return mean + _RISE_DEVIATIONS * max(sqrt(variance), _LEAST_DEVIATION)

    def _accept(self, evidence: float, context: str) -> None:
        """Make this level usual now: a long past would otherwise outweigh it for hours."""
        learned_s, mean, variance = self.usual.get(context, UNKNOWN)
        if learned_s:
            self.usual[context] = learned_s, max(mean, evidence - sqrt(variance)), variance

    def _end(self, ending: Ending) -> Ending:
        self.active, self.high_since_s = False, None
        return ending
