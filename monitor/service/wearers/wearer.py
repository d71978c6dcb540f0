"""One wearer on the wall clock: anchoring, late batches, the watchdog, acknowledgement and snooze.

There is no I/O here, and the time is always passed in, so a log of batches replays exactly.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

from devices.samples import Beat, Gap, Pressure, Rate, Sample, Tick
from monitor.engine import Engine, RiskModel, WearerSettings, feed_many
from monitor.engine.events import LEVEL_RANK, Event
from monitor.service.messages import Batch, Outcome, unix_time, utc_text

LATE_AFTER_S = 120.0

_MISSING_SLACK_S = 10.0  # delivery may lag this much before it counts as a gap
_LEAD_CREDIT_S = 20.0  # beats may run ahead of the clock, but earn only this much slack by it
_ORDER_SLACK_S = 2.0
_TREND_STEP_S = 30.0
_SAVED = ("heard_at_s", "covered_until_s", "measured_until_s", "stamp_offset_s", "snoozes")

LiveEvent = dict[str, Any]


@dataclass(slots=True)
class Arrival:
    """A batch on its way through, and what became of it."""

    session: "Session"
    batch: Batch
    received_s: float
    outcome: Outcome = "stored"
    events: list[LiveEvent] = field(default_factory=list)


class Session:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.heard_at_s: float | None = None
        self.covered_until_s: float | None = None
        self.measured_until_s = 0.0
        self.stamp_offset_s = 0.0
        self.snoozes: dict[str, float] = {}  # "kind/level" -> until, in Unix time
        self.trend_bpm: deque[float] = deque(maxlen=20)

    @classmethod
    def new(cls, wearer: str, settings: WearerSettings, model: RiskModel, deletions: int) -> Self:
        """Alert ids are those of a replay, until a deletion means that they may have been used."""
        stream_id = str(deletions or "")
        return cls(Engine(wearer, settings, model, stream_id=stream_id, emit_beats=True))

    def snapshot(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in _SAVED}
        return own | {"trend_bpm": list(self.trend_bpm), "engine": self.engine.snapshot()}

    @classmethod
    def restore(cls, saved: dict[str, Any], model: RiskModel) -> Self:
        session = cls(Engine.restore(saved["engine"], model, emit_beats=True))
        for name in _SAVED:
            setattr(session, name, saved[name])
        session.trend_bpm.extend(saved["trend_bpm"])
        return session

    def watchdog(self, now_s: float, listening_since_s: float = 0.0) -> list[LiveEvent]:
        """Call about once a second. After a restart, senders get a short while to come back."""
        if self.heard_at_s is None or now_s - self.heard_at_s < 2:
            return []
        if now_s - listening_since_s < min(10.0, self.engine.settings.signal_lost_after_s):
            return []
        events = self.engine.feed([Tick(now_s - self.heard_at_s)])[1:]
        return [self._live(event, now_s, now_s) for event in events]

    def describe(self, profile: LiveEvent, open_episodes: list[LiveEvent]) -> LiveEvent:
        """The wearer as the API shows them."""
        return {
            "id": self.engine.wearer,
            "name": profile["name"],
            "synthetic": profile["synthetic"],
            "settings": dict(vars(self.engine.settings)),
            "status": self.engine.status(),
            "heard_at": utc_text(self.heard_at_s) if self.heard_at_s else None,
            "trend_bpm": list(self.trend_bpm),
            "open": open_episodes,
        }

    def snooze(self, kind: str, level: str, until_s: float) -> None:
        self.snoozes[f"{kind}/{level}"] = until_s

    def snoozed_until_s(self, kind: str, level: Any) -> float:
        """A snooze covers its own level and those below: a warning's never hides an urgent one."""
        covering = [name for name, rank in LEVEL_RANK.items() if rank >= LEVEL_RANK[level]]
        return max(self.snoozes.get(f"{kind}/{name}", 0.0) for name in covering)

    def _prepare(self, arrival: Arrival) -> list[Sample]:
        """The batch's samples on the wearer's clock, after a Gap if time went missing."""
        batch, samples = arrival.batch, arrival.batch.engine_samples()
        end_s = batch.time.timestamp() if batch.time else arrival.received_s
        if batch.time:
            if end_s < self.measured_until_s - _ORDER_SLACK_S:
                arrival.outcome = "out_of_order"
                return []
            self.measured_until_s = end_s
            if arrival.received_s - end_s > LATE_AFTER_S:
                arrival.outcome = "late"
        timed = [s for s in samples if isinstance(s, (Beat, Rate, Pressure, Gap))]
        if not timed:
            self.heard_at_s = self.heard_at_s or arrival.received_s
            return samples
        # Old data must not pass for a live signal; a sender's slow clock must not fake a silence.
        self.heard_at_s = end_s if arrival.outcome == "late" else arrival.received_s

        first_s, span_s = _extent(timed)
        known, t_s = self.covered_until_s, self.engine.t_s
        missing_s = 0.0 if known is None else end_s - span_s - known
        missing_s = missing_s if missing_s > _MISSING_SLACK_S else 0.0
        if first_s is not None and known is not None:
            if first_s + self.stamp_offset_s < t_s - _ORDER_SLACK_S:  # its clock started again
                missing_s = max(missing_s, 1.0)
                self.stamp_offset_s = t_s + missing_s - first_s
            else:  # its own stamps say what is missing
                missing_s, span_s = 0.0, span_s + first_s + self.stamp_offset_s - t_s
        covered_s = end_s if known is None else known + missing_s + span_s
        self.covered_until_s = min(covered_s, end_s + _LEAD_CREDIT_S)
        if self.stamp_offset_s:
            for sample in timed:
                if not isinstance(sample, Gap) and sample.t_s is not None:
                    sample.t_s += self.stamp_offset_s
        return [Gap(missing_s, "nothing was sent"), *samples] if missing_s else samples

    def _live(self, event: Event, happened_s: float, now_s: float, late: bool = False) -> LiveEvent:
        live = cast(LiveEvent, event)
        live["time"] = utc_text(happened_s)
        if event["type"] == "alert":
            if late and now_s - happened_s > LATE_AFTER_S:
                live["late"] = True
            if (until_s := self.snoozed_until_s(event["kind"], event["level"])) > now_s:
                live["snoozed_until"] = utc_text(until_s)
        elif event["type"] == "window" and event["t"] % _TREND_STEP_S < self.engine.settings.hop_s:
            self.trend_bpm.append(round(event["features"]["mean_hr_bpm"] or 0, 1))
        return live


def analyse(arrivals: Sequence[Arrival]) -> None:
    """Fill in each arrival's outcome and events; the first event is always `beats`."""
    work = [(arrival.session.engine, _when_needed(arrival)) for arrival in arrivals]
    for arrival, events in zip(arrivals, feed_many(work), strict=True):
        sent = arrival.batch.time
        end_s, end_t = sent.timestamp() if sent else arrival.received_s, events[0]["t"]
        late = arrival.outcome == "late"
        arrival.events = [
            arrival.session._live(e, end_s - max(0, end_t - e["t"]), arrival.received_s, late)
            for e in events
        ]


def _when_needed(arrival: Arrival) -> Iterator[Sample]:
    """A batch is placed by where its wearer's clock stands, so it waits for its turn."""
    yield from arrival.session._prepare(arrival)


def _extent(samples: Sequence[Beat | Rate | Pressure | Gap]) -> tuple[float | None, float]:
    """Where the samples begin on the sender's clock, if they say, and how long they last."""
    first_s, span_s = None, 0.0
    for sample in samples:
        if isinstance(sample, Gap):
            span_s += sample.duration_s
            continue
        if isinstance(sample, Beat):
            step_s = sample.rr_ms / 1000
        else:
            step_s = float(isinstance(sample, Rate) and sample.t_s is None)
        if sample.t_s is None or first_s is None:
            span_s += step_s
        if sample.t_s is not None:
            first_s = sample.t_s - span_s if first_s is None else first_s
            span_s = max(span_s, sample.t_s - first_s)
    return first_s, span_s


def next_episode(episode: LiveEvent | None, step: LiveEvent) -> LiveEvent:
    """An episode after one more step. An escalation needs acknowledging again."""
    if episode is None or step["state"] == "raised":
        kept = {
            name: (episode or {}).get(name, empty) for name, empty in (("mark", None), ("note", ""))
        }
        fresh = {"snoozed_until": None, "open": step["state"] != "cleared", "acknowledged": False}
        return fresh | step | kept
    if step["state"] == "cleared":
        return episode | {"open": False}
    return episode | {"acknowledged": True, "snoozed_until": step.get("snoozed_until")}


def acknowledgement(episode: LiveEvent, t_s: float, now_s: float) -> LiveEvent:
    names = ("type", "wearer", "id", "kind", "level", "message", "advice")
    step = {name: episode[name] for name in names}
    return step | {
        "state": "acknowledged",
        "t": max(round(t_s, 3), episode["t"]),
        "time": utc_text(now_s),
    }


def is_silenced(episode: LiveEvent, now_s: float) -> bool:
    """Acknowledged for good, or snoozed for now: when a snooze runs out it sounds again."""
    if until := episode.get("snoozed_until"):
        return unix_time(until) > now_s or not episode["open"]
    return bool(episode["acknowledged"])
