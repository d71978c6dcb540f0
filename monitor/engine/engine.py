"""One wearer's monitor: samples in, events out, and no I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

from devices.errors import BeatwardError
from devices.samples import Sample
from models.hrv.window import WINDOW_S
from models.rhythm.baseline import Baseline
from models.rhythm.irregular_watch import IrregularWatch
from models.risk import RecentMean, RiskModel, RiskWatch, load_model
from monitor.engine import state
from monitor.engine.arbiter import Arbiter
from monitor.engine.events import AlertEvent, BeatsEvent, Event, Mode, Status, WindowEvent
from monitor.engine.hops import LEAST_COVERAGE, Hop, Proposal, score_hops
from monitor.engine.settings import WearerSettings
from monitor.engine.tracker import Tracker

SNAPSHOT_VERSION = 1

_SAMPLES_A_STRIDE = 256
_STEPS_A_BATCH = 96  # more no longer fit the processor's cache


@dataclass(slots=True)
class _Judges:
    """The second stage: everything that needs a window's scores."""

    arbiter: Arbiter
    heart: RecentMean = field(default_factory=RecentMean)
    risk: RiskWatch = field(default_factory=RiskWatch)
    irregular: IrregularWatch = field(default_factory=IrregularWatch)
    baseline: Baseline = field(default_factory=Baseline)
    latest: dict[str, Any] = field(default_factory=dict)


class Engine:
    """The same samples give the same events and alert ids, at any speed and in any batching.

    `stream_id` salts alert ids, for a wearer whose clock starts again. With `emit_beats`, each
    result opens with a `beats` event that places its samples on the clock.
    """

    def __init__(
        self,
        wearer: str,
        settings: WearerSettings | None = None,
        model: RiskModel | None = None,
        *,
        stream_id: str = "",
        emit_beats: bool = False,
    ) -> None:
        self.wearer = wearer
        self._model = model or load_model()
        self._emit_beats = emit_beats
        self._tracker = Tracker(settings or WearerSettings())
        self._judges = _Judges(Arbiter(wearer, stream_id))

    def feed(self, samples: Iterable[Sample]) -> list[Event]:
        """Take the next samples, and return the windows and alerts they complete."""
        return feed_many([(self, samples)])[0]

    def configure(self, settings: WearerSettings) -> None:
        self._tracker.settings = settings

    @property
    def settings(self) -> WearerSettings:
        return self._tracker.settings

    @property
    def t_s(self) -> float:
        """Where the latest sample fell on the wearer's clock."""
        return self._tracker.t_s

    @property
    def open_alerts(self) -> list[AlertEvent]:
        return [alert.copy() for alert in self._judges.arbiter.open.values()]

    def status(self) -> Status:
        tracker = self._tracker
        bpm = tracker.bpm
        lost = bool(tracker.signal_back_in_s) or tracker.link == "ended"
        latest = {} if lost else self._judges.latest
        mode: Mode = "no_signal" if lost else latest.get("mode", "warming_up")
        return {
            "t": tracker.t_s,
            "mode": mode,
            "bpm": None if lost or bpm is None else round(bpm, 1),
            "risk": latest.get("risk"),
            "risk_band": latest.get("risk_band"),
            "coverage": latest.get("coverage"),
            "flagged": latest.get("flagged"),
            "battery_percent": tracker.battery_percent,
            "link": tracker.link,
        }

    def snapshot(self) -> dict[str, Any]:
        """Everything needed to carry on exactly, as plain JSON values."""
        return {
            "version": SNAPSHOT_VERSION,
            "wearer": self.wearer,
            "settings": self.settings.model_dump(),
            "tracker": state.dump(self._tracker),
            "judges": state.dump(self._judges),
        }

    @classmethod
    def restore(
        cls, snapshot: dict[str, Any], model: RiskModel | None = None, *, emit_beats: bool = False
    ) -> Self:
        if snapshot.get("version") != SNAPSHOT_VERSION:
            raise BeatwardError(
                f"engine snapshot version {snapshot.get('version')!r} is not one this Beatward "
                f"reads ({SNAPSHOT_VERSION}): upgrade Beatward"
            )
        settings = WearerSettings(**snapshot["settings"])
        engine = cls(snapshot["wearer"], settings, model, emit_beats=emit_beats)
        state.load(engine._tracker, snapshot["tracker"])
        state.load(engine._judges, snapshot["judges"])
        return engine

    def _judge(self, step: Hop | Proposal) -> list[Event]:
        judges = self._judges
        arbiter = judges.arbiter
        if isinstance(step, Proposal):
            arbiter.propose(step.kind, step.finding)
            return list(arbiter.decide(step.t_s, step.has_signal))

        model = self._model
        limits = model.limits[self.settings.sensitivity]
        risk = None
        if step.evidence:
            heart, moment = step.evidence
            risk = model.risk(judges.heart.update(step.end_s, heart), moment)
        irregular = judges.irregular.update(step.end_s, step.irregular_probability)
        features, missing = step.features()
        summary: dict[str, Any] = {
            "mode": step.mode,
            "coverage": round(step.coverage, 3),
            "flagged": round(step.flagged, 3),
            "risk": risk,
            "risk_band": None if risk is None else limits.band(risk),
        }
        judges.latest = summary
        event: WindowEvent = {
            "type": "window",
            "wearer": self.wearer,
            "t": step.end_s,
            **summary,  # type: ignore[typeddict-item]
            "irregular": judges.irregular.irregular,
            "features": features,
            "missing": missing,
        }

        if not judges.risk.update(step.end_s, risk, limits):
            arbiter.propose("arrest_risk", None)
        elif "arrest_risk" not in arbiter.open and risk is not None and step.row is not None:
            arbiter.propose("arrest_risk", model.finding(step.row, risk))
        arbiter.propose("irregular_rhythm", irregular)
        bpm = features["mean_hr_bpm"]
        if bpm and step.coverage >= LEAST_COVERAGE and step.mode != "warming_up":
            in_alert = step.end_s - arbiter.heart_alert_s < WINDOW_S
            unusual = judges.baseline.update(
                step.end_s, bpm, features["rmssd_ms"], features["early_percent"], in_alert
            )
            arbiter.propose("unusual_pattern", unusual)
        return [event, *arbiter.decide(step.decided_s, step.has_signal)]


def feed_many(work: Sequence[tuple[Engine, Iterable[Sample]]]) -> list[list[Event]]:
    """Feed several engines, scoring their windows together. The events are those of `feed`."""
    results: list[list[Event]] = []
    waiting: list[tuple[Engine, Hop | Proposal, list[Event]]] = []

    def settle() -> None:
        score_hops([(step, owner._model) for owner, step, _ in waiting if isinstance(step, Hop)])
        for owner, step, owner_events in waiting:
            owner_events += owner._judge(step)
        waiting.clear()

    for engine, samples in work:
        tracker, remaining = engine._tracker, iter(samples)
        placed = tracker.placed = _no_beats(engine.wearer) if engine._emit_beats else None
        events: list[Event] = [placed] if placed else []
        results.append(events)
        while stride := list(islice(remaining, _SAMPLES_A_STRIDE)):
            waiting += [(engine, step, events) for step in tracker.take(stride)]
            if len(waiting) >= _STEPS_A_BATCH:
                settle()
        if placed:
            placed["t"], tracker.placed = tracker.t_s, None
    settle()
    return results


def _no_beats(wearer: str) -> BeatsEvent:
    return {
        "type": "beats",
        "wearer": wearer,
        "t": 0.0,
        "beats": [],
        "rates": [],
        "pressures": [],
        "gaps": [],
    }
