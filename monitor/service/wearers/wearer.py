"""One wearer on the wall clock: their engine, profile, episodes and snoozes.

The time is always passed in, so a log of batches and commands replays exactly.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, cast

from pydantic import TypeAdapter

from devices.samples import Sample, Tick
from monitor.engine import Engine, RiskModel, feed_many
from monitor.engine.events import LEVEL_RANK, Event
from monitor.service.batches import Batch
from monitor.service.messages import Json, Outcome, utc_text
from monitor.service.wearers.episodes import acknowledgement, next_episode
from monitor.service.wearers.timeline import LATE_AFTER_S, Timeline

_TREND_STEP_S = 30.0
_CLOSED_EPISODES_KEPT = 8
_TIMELINE = TypeAdapter(Timeline)


@dataclass(slots=True)
class Wearer:
    """`episodes` holds every open episode, and the latest few that are closed."""

    engine: Engine
    profile: Json
    episodes: dict[str, Json] = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)
    snoozes: dict[str, float] = field(default_factory=dict)  # "kind/level" -> until, in Unix time
    trend_bpm: deque[float] = field(default_factory=lambda: deque(maxlen=20))

    @property
    def id(self) -> str:
        return self.engine.wearer

    def snapshot(self) -> Json:
        """All but the profile and the episodes, which outlive a snapshot that cannot be read."""
        own = {"snoozes": self.snoozes, "trend_bpm": list(self.trend_bpm)}
        return asdict(self.timeline) | own | {"engine": self.engine.snapshot()}

    def restore(self, snapshot: Json, model: RiskModel) -> None:
        """Changes nothing if it raises."""
        saved = dict(snapshot)
        engine = Engine.restore(saved.pop("engine"), model, emit_beats=True)
        snoozes, trend_bpm = dict(saved.pop("snoozes")), list(saved.pop("trend_bpm"))
        self.timeline = _TIMELINE.validate_python(saved)
        self.engine, self.snoozes = engine, snoozes
        self.trend_bpm.extend(trend_bpm)

    def describe(self) -> Json:
        """The wearer as the API shows them."""
        heard_at_s = self.timeline.heard_at_s
        return {
            "id": self.id,
            "name": self.profile["name"],
            "synthetic": self.profile["synthetic"],
            "settings": dict(vars(self.engine.settings)),
            "status": self.engine.status(),
            "heard_at": utc_text(heard_at_s) if heard_at_s else None,
            "trend_bpm": list(self.trend_bpm),
            "open": [episode for episode in self.episodes.values() if episode["open"]],
        }

    def watchdog(self, now_s: float, listening_since_s: float = 0.0) -> list[Json]:
        """Call about once a second. After a restart, senders get a short while to come back."""
        heard_at_s = self.timeline.heard_at_s
        if heard_at_s is None or now_s - heard_at_s < 2:
            return []
        if now_s - listening_since_s < min(10.0, self.engine.settings.signal_lost_after_s):
            return []
        events = self.engine.feed([Tick(now_s - heard_at_s)])[1:]
        return [self.dated(event, now_s, now_s) for event in events]

    def note_step(self, step: Json) -> Json:
        """Take in an alert step once the back end has numbered it; gives the episode to store."""
        return self.keep(next_episode(self.episodes.get(step["id"]), step))

    def keep(self, episode: Json) -> Json:
        self.episodes[episode["id"]] = episode
        closed = [key for key, kept in self.episodes.items() if not kept["open"]]
        for alert_id in closed[:-_CLOSED_EPISODES_KEPT]:
            del self.episodes[alert_id]
        return episode

    def acknowledge(self, episode: Json, now_s: float, snooze_s: float | None) -> list[Json]:
        """The step to announce, unless it would change nothing."""
        step = acknowledgement(self.keep(episode), self.engine.t_s, now_s)
        if snooze_s is not None:
            self.snoozes[f"{episode['kind']}/{episode['level']}"] = now_s + snooze_s
            step["snoozed_until"] = utc_text(now_s + snooze_s)
        elif episode["acknowledged"] and not episode["snoozed_until"]:
            return []
        return [step]

    def _snoozed_until_s(self, kind: str, level: Any) -> float:
        """A snooze covers its own level and those below: a warning's never hides an urgent one."""
        covering = [name for name, rank in LEVEL_RANK.items() if rank >= LEVEL_RANK[level]]
        return max(self.snoozes.get(f"{kind}/{name}", 0.0) for name in covering)

    def dated(self, event: Event, happened_s: float, now_s: float, late: bool = False) -> Json:
        """An engine's event with what only the wall clock can add."""
        live = cast(Json, event)
        live["time"] = utc_text(happened_s)
        if event["type"] == "alert":
            if late and now_s - happened_s > LATE_AFTER_S:
                live["late"] = True
            if (until_s := self._snoozed_until_s(event["kind"], event["level"])) > now_s:
                live["snoozed_until"] = utc_text(until_s)
        elif event["type"] == "window" and event["t"] % _TREND_STEP_S < self.engine.settings.hop_s:
            self.trend_bpm.append(round(event["features"]["mean_hr_bpm"] or 0, 1))
        return live


@dataclass(slots=True)
class Arrival:
    """A batch on its way through, and what became of it."""

    wearer: Wearer
    batch: Batch
    received_s: float
    outcome: Outcome = "stored"
    events: list[Json] = field(default_factory=list)

    def samples(self) -> Iterator[Sample]:
        """Lazy: a batch is placed by where its wearer's clock stands, so it waits for its turn."""
        timeline, t_s = self.wearer.timeline, self.wearer.engine.t_s
        self.outcome, samples = timeline.place(self.batch, self.received_s, t_s)
        yield from samples


def analyse(arrivals: Sequence[Arrival]) -> None:
    """Fill in each arrival's outcome and events; the first event is always `beats`."""
    work = [(arrival.wearer.engine, arrival.samples()) for arrival in arrivals]
    for arrival, events in zip(arrivals, feed_many(work), strict=True):
        end_s, end_t = arrival.batch.time_s or arrival.received_s, events[0]["t"]
        late = arrival.outcome == "late"
        arrival.events = [
            arrival.wearer.dated(e, end_s - max(0, end_t - e["t"]), arrival.received_s, late)
            for e in events
        ]
