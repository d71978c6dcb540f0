"""When a run of irregular windows becomes a finding, and when it is over."""

from dataclasses import dataclass

from models.rhythm.finding import Finding

_FIRST_WINDOW_S = 5.0  # the most that a change of rhythm is taken to have lasted when first seen
_ENTER, _LEAVE = 0.6, 0.1
_CONVINCING = 0.97  # strong sinus arrhythmia can pass `_ENTER`, but seldom stays above this
_RAISE_AFTER_S = 90.0
_CLEAR_AFTER_S = 600.0  # bouts that come and go are one episode
_STALE_AFTER_S = 25.0  # past the time when the next window was due
_FINDING = Finding("The beats have been irregular, with no pattern, for over a minute.")


@dataclass(slots=True)
class IrregularWatch:
    """One wearer's rhythm. `irregular` follows it closely; a finding needs it to last."""

    irregular: bool = False
    alerting: bool = False
    evidence_s: float = 0.0
    regular_s: float = 0.0
    known_at_s: float | None = None

    def update(self, t_s: float, probability: float | None, hop_s: float = 5.0) -> Finding | None:
        """Take a window's probability, or None if it has none. Windows come `hop_s` apart."""
        if self.known_at_s is not None and t_s - self.known_at_s > hop_s + _STALE_AFTER_S:
            # An open alert stays: missing beats are no evidence that the rhythm has settled.
            self.irregular, self.evidence_s = False, 0.0
        if probability is not None:
            self.known_at_s, before = t_s, self.irregular
            self.irregular = probability >= (_LEAVE if before else _ENTER)
            # The time between two windows counts only if they agree.
            span_s = hop_s if self.irregular == before else min(hop_s, _FIRST_WINDOW_S)
            if probability >= _CONVINCING:
                self.evidence_s = min(self.evidence_s + span_s, _RAISE_AFTER_S)
            elif not self.irregular:
                self.evidence_s = max(self.evidence_s - 2 * hop_s, 0.0)
            self.regular_s = 0.0 if self.irregular else self.regular_s + span_s
            if self.evidence_s >= _RAISE_AFTER_S:
                self.alerting = True
            elif self.regular_s >= _CLEAR_AFTER_S:
                self.alerting = False
        return _FINDING if self.alerting else None
