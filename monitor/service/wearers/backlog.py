"""Look for danger in beats that came after newer ones, with an engine of their own.

A danger that the backlog leaves open is followed into the live beats, which alone can end it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from devices.samples import Beat, Gap, Sample
from monitor.engine import Engine
from monitor.engine.kinds import KINDS
from monitor.service.batches import extent
from monitor.service.messages import Json
from monitor.service.wearers.timeline import MISSING_SLACK_S, Timeline

_WAIT_FOR_MORE_S = 30.0
_KEPT_S = 600.0


@dataclass(slots=True)
class Backlog:
    """`open_ids` are the episodes that it has announced and not yet cleared."""

    engine: Engine
    timeline: Timeline = field(default_factory=Timeline)
    fed_at_s: float = 0.0
    open_ids: list[str] = field(default_factory=list)

    def prime(self, rr_ms: Iterable[float]) -> None:
        """Detectors judge a rhythm by what came before it. One that alarms is no guide."""
        rr_ms = list(rr_ms)
        trial = Engine(self.engine.wearer, self.engine.settings)
        if not any(event["type"] == "alert" for event in trial.feed(map(Beat, rr_ms))):
            self.engine.feed(map(Beat, rr_ms))

    def take(self, samples: Sequence[Sample], end_s: float, now_s: float) -> list[Json]:
        """The `beats` event and the dangerous alerts of an old batch, on this engine's clock."""
        self.fed_at_s, timeline = now_s, self.timeline
        first_s, span_s = extent(samples)
        known_s, lead = timeline.covered_until_s, []
        if known_s is None or end_s - span_s < known_s - 3 * MISSING_SLACK_S:
            lead = [] if known_s is None else [Gap(0, "sent newest first")]
            timeline.covered_until_s = end_s - span_s
            timeline.stamp_offset_s = 0.0 if first_s is None else self.engine.t_s - first_s
        return self._feed([*lead, *timeline.place(samples, end_s, self.engine.t_s)], True)

    def follow(self, samples: Sequence[Sample], end_s: float, now_s: float) -> list[Json]:
        """Give live samples to an open danger, unless more of the backlog may be on its way."""
        caught_up = (self.timeline.covered_until_s or 0) > end_s - extent(samples)[
            1
        ] - _WAIT_FOR_MORE_S
        if not self.open_ids or not (caught_up or now_s - self.fed_at_s > _WAIT_FOR_MORE_S):
            return []
        return self._feed(self.timeline.place(samples, end_s, self.engine.t_s), False)

    def is_spent(self, now_s: float) -> bool:
        return not self.open_ids and now_s - self.fed_at_s > _KEPT_S

    def _feed(self, samples: Sequence[Sample], may_raise: bool) -> list[Json]:
        beats, *events = map(dict, self.engine.feed(samples))
        found: list[Json] = [beats]
        for step in (event for event in events if event["type"] == "alert"):
            alert_id, kind = str(step["id"]), str(step["kind"])
            if step["state"] == "raised" and may_raise and KINDS[kind].dangerous:
                self.open_ids += [] if alert_id in self.open_ids else [alert_id]
            if alert_id in self.open_ids:
                found.append(step)
                if step["state"] == "cleared":
                    self.open_ids.remove(alert_id)
        return found
