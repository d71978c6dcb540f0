"""What is usual for this wearer, but not for a healthy heart. It is said once, and then stands."""

from dataclasses import dataclass

from models.rhythm.finding import Finding

_MANY_EARLY_PERCENT = 3.0
_MOST_OF_THE_TIME = 0.7
_LEAST_KNOWN_S = 3000.0
_MEMORY_S = 7200.0
_WITHDRAWN_AFTER_S = 3 * 86400.0  # of scored time: a few good days do not make it news again

_EARLY_BEATS = Finding(
    "This wearer's heart often beats early. That is now taken as usual for them."
)
_HIGH_SCORE = Finding(
    "This wearer's heartbeat is unlike that of most healthy people for long spells. "
    "That is now taken as usual for them."
)


@dataclass(slots=True)
class StandingWatch:
    """The shares are of about the last two hours at rest."""

    known_s: float = 0.0
    high_share: float = 0.0
    early_share: float = 0.0
    absent_s: float = 0.0
    finding: Finding | None = None

    def learn(self, hop_s: float, high: bool, early_percent: float) -> None:
        """Take a scored window at rest. `high` is whether it is over the model's threshold."""
        self.known_s = min(self.known_s + hop_s, _MEMORY_S)
        many_early = early_percent >= _MANY_EARLY_PERCENT
        self.high_share += (high - self.high_share) * hop_s / self.known_s
        self.early_share += (many_early - self.early_share) * hop_s / self.known_s
        self.absent_s = 0.0 if self._holds() else self.absent_s + hop_s

    def decide(self, warning: bool, settled: bool) -> Finding | None:
        """Nothing is called usual during a risk warning. One that has settled always is."""
        if settled or (self._holds() and not warning):
            early = self.early_share >= _MOST_OF_THE_TIME
            self.finding = self.finding or (_EARLY_BEATS if early else _HIGH_SCORE)
            self.absent_s = 0.0
        elif self.absent_s >= _WITHDRAWN_AFTER_S:
            self.finding = None
        return self.finding

    def _holds(self) -> bool:
        share = max(self.high_share, self.early_share)
        return self.known_s >= _LEAST_KNOWN_S and share >= _MOST_OF_THE_TIME
