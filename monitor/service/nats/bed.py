"""What a worker remembers about one wearer. There is no I/O here."""

from collections import deque
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any, Self

from monitor.engine import RiskModel
from monitor.service.backend import Json
from monitor.service.messages import unix_time
from monitor.service.wearers.wearer import Session

_BATCH_IDS_KEPT = 256
_CLOSED_EPISODES_KEPT = 8
_ROWS_A_RECORD = 24


@dataclass(slots=True)
class Bed:
    session: Session
    profile: Json
    episodes: dict[str, Json] = field(default_factory=dict)
    batch_ids: deque[int] = field(default_factory=lambda: deque(maxlen=_BATCH_IDS_KEPT))
    rows: list[list[Any]] = field(default_factory=list)  # history that is not yet a record

    def snapshot(self) -> Json:
        return {
            "session": self.session.snapshot(),
            "profile": self.profile,
            "episodes": self.episodes,
            "batch_ids": list(self.batch_ids),
            "rows": self.rows,
        }

    @classmethod
    def restore(cls, saved: Json, model: RiskModel) -> Self:
        session = Session.restore(saved["session"], model)
        bed = cls(session, saved["profile"], saved["episodes"], rows=saved["rows"])
        bed.batch_ids.extend(saved["batch_ids"])
        return bed

    def describe(self) -> Json:
        return self.session.describe(self.profile, [e for e in self.episodes.values() if e["open"]])

    def is_new(self, batch_id: str | None) -> bool:
        """Catches a resend that comes after the log's own window for duplicates has closed."""
        if batch_id is None:
            return True
        hashed = int.from_bytes(blake2b(batch_id.encode(), digest_size=6).digest())
        if hashed in self.batch_ids:
            return False
        self.batch_ids.append(hashed)
        return True

    def keep(self, episode: Json) -> None:
        self.episodes.pop(episode["id"], None)
        self.episodes[episode["id"]] = episode
        closed = [alert_id for alert_id, kept in self.episodes.items() if not kept["open"]]
        for alert_id in closed[:-_CLOSED_EPISODES_KEPT]:
            del self.episodes[alert_id]

    def full_rows(self, events: list[Json]) -> list[list[Any]]:
        """Add the windows to the history, and hand it over once it is worth a record."""
        for event in events:
            if event["type"] == "window":
                values = (event["features"][name] for name in ("mean_hr_bpm", "rmssd_ms"))
                self.rows.append([event["t"], unix_time(event["time"]), *values, event["risk"]])
        if len(self.rows) < _ROWS_A_RECORD:
            return []
        rows, self.rows = self.rows, []
        return rows
