"""The second stage: everything that needs a window's scores, and the events that come of it."""

from dataclasses import dataclass, field

from models.hrv.window import WINDOW_S
from models.rhythm.baseline import Baseline
from models.rhythm.irregular_watch import IrregularWatch
from models.risk import RecentMean, RiskModel, RiskWatch
from monitor.engine.arbiter import Arbiter
from monitor.engine.events import Event, WindowEvent, WindowSummary
from monitor.engine.hops import LEAST_COVERAGE, Hop, Proposal
from monitor.engine.settings import Sensitivity


@dataclass(slots=True)
class Assessor:
    arbiter: Arbiter
    heart: RecentMean = field(default_factory=RecentMean)
    risk: RiskWatch = field(default_factory=RiskWatch)
    irregular: IrregularWatch = field(default_factory=IrregularWatch)
    baseline: Baseline = field(default_factory=Baseline)
    latest: WindowSummary | None = None

    def take(self, step: Hop | Proposal, model: RiskModel, sensitivity: Sensitivity) -> list[Event]:
        arbiter = self.arbiter
        if isinstance(step, Proposal):
            arbiter.propose(step.kind, step.finding)
            return list(arbiter.decide(step.t_s, step.has_signal))

        thresholds = model.limits[sensitivity]
        risk = None
        if step.evidence:
            heart, moment = step.evidence
            risk = model.risk(self.heart.update(step.end_s, heart), moment)
        irregular = self.irregular.update(step.end_s, step.irregular_probability)
        features, missing = step.features()
        self.latest = {
            "mode": step.mode,
            "coverage": round(step.coverage, 3),
            "flagged": round(step.flagged, 3),
            "risk": risk,
            "risk_band": None if risk is None else thresholds.band(risk),
        }
        event: WindowEvent = {
            "type": "window",
            "wearer": arbiter.wearer,
            "t": step.end_s,
            **self.latest,
            "irregular": self.irregular.irregular,
            "features": features,
            "missing": missing,
        }

        if not self.risk.update(step.end_s, risk, thresholds):
            arbiter.propose("arrest_risk", None)
        elif "arrest_risk" not in arbiter.open and risk is not None and step.row is not None:
            arbiter.propose("arrest_risk", model.finding(step.row, risk))
        arbiter.propose("irregular_rhythm", irregular)
        bpm = features["mean_hr_bpm"]
        if bpm and step.coverage >= LEAST_COVERAGE and step.mode != "warming_up":
            in_alert = step.end_s - arbiter.heart_alert_s < WINDOW_S
            unusual = self.baseline.update(
                step.end_s, bpm, features["rmssd_ms"], features["early_percent"], in_alert
            )
            arbiter.propose("unusual_pattern", unusual)
        return [event, *arbiter.decide(step.decided_s, step.has_signal)]

    def resume(self, t_s: float) -> None:
        """Take over those of the arbiter's adopted episodes that windows decide."""
        findings = self.arbiter.proposed
        self.risk.active, self.risk.scored_at_s = "arrest_risk" in findings, t_s
        self.irregular.alerting = "irregular_rhythm" in findings
        if finding := findings.get("unusual_pattern"):
            self.baseline.finding, self.baseline.raised_at_s = finding, t_s
