"""Every wearer's session, and the writes that make it durable. One caller at a time.

A batch and the alerts it raised are committed together. Sessions are saved now and then, and a
restart replays the batches stored since, so it neither loses nor repeats an alert.
"""

import logging
import secrets
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson
from pydantic import ValidationError

from monitor.engine import RiskModel
from monitor.service.messages import Batch, Outcome, Refusal, WearerChange, unix_time, utc_text
from monitor.service.settings import Settings, first_fault
from monitor.service.sqlite import queries
from monitor.service.sqlite.database import execute_in_bulk, writes_to_forget
from monitor.service.sqlite.queries import TRACE_PARTS, Json
from monitor.service.wearers.wearer import Arrival, Session, acknowledgement, analyse, next_episode

log = logging.getLogger("beatward")

_SAMPLES_A_SNAPSHOT = 150
_MOST_UNSAVED_BATCHES = 20_000
_DELETES_A_PASS = 300


@dataclass(slots=True)
class _Bed:
    session: Session
    profile: Json
    open: dict[str, Json] = field(default_factory=dict)
    unsnapped: int = 0


class Ward:
    """Methods change memory and queue writes; `commit` stores them and hands over the events."""

    def __init__(self, db: sqlite3.Connection, settings: Settings, model: RiskModel) -> None:
        self._db, self._settings, self._model = db, settings, model
        self.beds: dict[str, _Bed] = {}
        self.problem: str | None = None
        self._writes: list[tuple[str, tuple[Any, ...]]] = []
        self._unsaved_batches: set[tuple[str, str]] = set()
        self._to_snapshot: set[str] = set()
        self._events: list[Json] = []
        counters: list[int] = queries.note(db, "counters") or [0, 0]
        self.seq, self._number = counters
        self._deletions: int = queries.note(db, "deletions") or 0
        for wearer, profile, snapshot, at in db.execute("SELECT * FROM wearers").fetchall():
            self._recover(wearer, orjson.loads(profile), orjson.loads(snapshot), at)
        for (stored,) in db.execute("SELECT episode FROM episodes WHERE open"):
            episode = orjson.loads(stored)
            self.beds[episode["wearer"]].open[episode["id"]] = episode

    def _recover(self, wearer: str, profile: Json, snapshot: Json, snapshot_at: int) -> None:
        session = Session.restore(snapshot, self._model)
        rows = self._db.execute(
            "SELECT sent, received_s FROM batches WHERE wearer = ? AND end_t >= ? AND number > ? "
            "ORDER BY number",
            (wearer, session.engine.t_s, snapshot_at),
        )
        arrivals = [Arrival(session, Batch.model_validate_json(sent), at_s) for sent, at_s in rows]
        analyse(arrivals)  # their events were announced before the restart
        self.beds[wearer] = _Bed(session, profile, unsnapped=len(arrivals))
        try:
            settings = self._settings.for_wearer(wearer, profile["settings"])
        except ValidationError as error:
            log.error("%s keeps its earlier settings: %s", wearer, first_fault(error))
        else:
            if settings != session.engine.settings:
                session.engine.configure(settings)
                self._to_snapshot.add(wearer)

    def stored_ids(self, batches: Sequence[tuple[str, Batch, float]]) -> set[tuple[str, str]]:
        """Which of these batches are on disk already."""
        return queries.stored_ids(self._db, [(w, b.batch) for w, b, _ in batches if b.batch])

    def ingest(
        self, batches: Sequence[tuple[str, Batch, float]], stored: set[tuple[str, str]]
    ) -> list[Outcome | Refusal]:
        """Touches only memory."""
        results: list[Arrival | Outcome | Refusal] = []
        for wearer, batch, received_s in batches:
            try:
                bed = self._bed(wearer, create=True)
            except Refusal as refusal:
                results.append(refusal)
                continue
            key = (wearer, batch.batch or "")
            if new := key not in stored and key not in self._unsaved_batches:
                self._unsaved_batches.update([key] if batch.batch else [])
            results.append(Arrival(bed.session, batch, received_s) if new else "duplicate")
        arrivals = [result for result in results if isinstance(result, Arrival)]
        analyse(arrivals)
        for arrival in arrivals:
            self._store(arrival)
        return [result.outcome if isinstance(result, Arrival) else result for result in results]

    def _store(self, arrival: Arrival) -> None:
        batch, placed = arrival.batch, arrival.events[0]
        wearer, kept = placed["wearer"], {p: placed[p] for p in ("time", *TRACE_PARTS) if placed[p]}
        self._number += 1
        self.write(
            "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(self._number, wearer, batch.batch, arrival.received_s, placed["t"]),
            *(batch.model_dump_json(exclude_defaults=True).encode(), orjson.dumps(kept)),
        )
        self._announce(arrival.events)
        bed = self.beds[wearer]
        bed.unsnapped += len(batch.rr_ms or batch.bpm or batch.samples)
        if bed.unsnapped >= _SAMPLES_A_SNAPSHOT:
            self._to_snapshot.add(wearer)

    def _announce(self, events: list[Json]) -> None:
        self._events += events
        for event in events:
            wearer = event["wearer"]
            if event["type"] == "window":
                values = (
                    event["features"]["mean_hr_bpm"],
                    event["features"]["rmssd_ms"],
                    event["risk"],
                )
                row = (wearer, event["t"], unix_time(event["time"]), *values)
                self.write("INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?, ?, ?)", *row)
            elif event["type"] == "alert":
                self.seq = event["seq"] = self.seq + 1
                self.write(
                    "INSERT INTO alerts VALUES (?, ?, ?)", self.seq, wearer, orjson.dumps(event)
                )
                find = self._episode if event["state"] == "acknowledged" else self._open_episode
                self._keep(next_episode(find(event["id"], wearer), event))
                self._to_snapshot.add(wearer)

    def _open_episode(self, alert_id: str, wearer: str) -> Json | None:
        return self._bed(wearer).open.get(alert_id)

    def _episode(self, alert_id: str, wearer: str) -> Json | None:
        return self._open_episode(alert_id, wearer) or queries.episode(self._db, alert_id)

    def find_episode(self, alert_id: str) -> Json | None:
        if self.problem:  # it may not have reached the disk
            for bed in self.beds.values():
                if alert_id in bed.open:
                    return bed.open[alert_id]
        return queries.episode(self._db, alert_id)

    def _keep(self, episode: Json) -> None:
        bed = self.beds[episode["wearer"]]
        bed.open = {e["id"]: e for e in (bed.open | {episode["id"]: episode}).values() if e["open"]}
        row = [episode[name] for name in ("id", "wearer", "seq", "open")]
        self.write(
            "INSERT OR REPLACE INTO episodes VALUES (?, ?, ?, ?, ?)", *row, orjson.dumps(episode)
        )

    def watch(self, now_s: float, listening_since_s: float) -> None:
        for bed in self.beds.values():
            if events := bed.session.watchdog(now_s, listening_since_s):
                self._announce(events)

    def acknowledge(self, wearer: str, alert_id: str, now_s: float, snooze_s: float | None) -> Json:
        episode, session = self._known_episode(alert_id, wearer), self.beds[wearer].session
        step = acknowledgement(episode, session.engine.t_s, now_s)
        if snooze_s is not None:
            session.snooze(episode["kind"], episode["level"], now_s + snooze_s)
            step["snoozed_until"] = utc_text(now_s + snooze_s)
        elif episode["acknowledged"] and not episode["snoozed_until"]:
            return episode
        self._announce([step])
        return next_episode(episode, step)

    def mark(self, wearer: str, alert_id: str, mark: str | None, note: str) -> Json:
        episode = self._known_episode(alert_id, wearer) | {"mark": mark, "note": note}
        self._keep(episode)
        return episode

    def _known_episode(self, alert_id: str, wearer: str) -> Json:
        if episode := self._episode(alert_id, wearer):
            return episode
        raise Refusal(404, "there is no such alert")

    def change(self, wearer: str, change: WearerChange) -> Json:
        changes = (
            self.beds[wearer].profile["settings"] if wearer in self.beds else {}
        ) | change.settings
        try:
            settings = self._settings.for_wearer(wearer, changes)
        except ValidationError as error:
            raise Refusal(422, f"settings: {first_fault(error)}") from None
        bed = self._bed(wearer, create=True)
        bed.profile = bed.profile | change.model_dump(exclude_none=True) | {"settings": changes}
        bed.session.engine.configure(settings)
        self._to_snapshot.add(wearer)
        return self.describe(wearer)

    def delete(self, wearer: str) -> None:
        self._bed(wearer)
        del self.beds[wearer]
        self._to_snapshot.discard(wearer)
        self._writes += writes_to_forget(wearer)
        self._deletions += 1

    def describe(self, wearer: str) -> Json:
        bed = self._bed(wearer)
        return bed.session.describe(bed.profile, list(bed.open.values()))

    def describe_all(self) -> list[Json]:
        return [self.describe(wearer) for wearer in self.beds]

    def _bed(self, wearer: str, *, create: bool = False) -> _Bed:
        if wearer not in self.beds:
            if not create:
                raise Refusal(404, "there is no such wearer")
            if len(self.beds) >= (most := self._settings.limits.wearers):
                raise Refusal(409, f"the limit of {most} wearers is reached: delete one")
            settings = self._settings.for_wearer(wearer, {})
            session = Session.new(wearer, settings, self._model, self._deletions)
            profile = {"name": wearer, "synthetic": False, "settings": {}}
            # A random start keeps wearers who joined together from being saved together.
            self.beds[wearer] = _Bed(
                session, profile, unsnapped=secrets.randbelow(_SAMPLES_A_SNAPSHOT)
            )
            self._to_snapshot.add(wearer)
        return self.beds[wearer]

    def forget_old(self, before_s: float) -> None:
        """Drop a little of what is past retention; called often, it never holds up a beat."""
        oldest = "SELECT number, wearer, received_s, end_t FROM batches ORDER BY number LIMIT ?"
        if not any(row[2] < before_s for row in self._db.execute(oldest, (1,)).fetchall()):
            return
        limit = _DELETES_A_PASS + 2 * len(self.beds)
        rows = [row for row in self._db.execute(oldest, (limit,)) if row[2] < before_s]
        for wearer, end_t in {row[1]: row[3] for row in rows}.items():
            self.write("DELETE FROM history WHERE wearer = ? AND t <= ?", wearer, end_t)
            bed = self.beds.get(wearer)
            if bed and (bed.session.heard_at_s or 0) < before_s + 86400:
                self._to_snapshot.add(wearer)  # a restart might have had to replay these
        numbers = orjson.dumps([row[0] for row in rows]).decode()
        self.write("DELETE FROM batches WHERE number IN (SELECT value FROM json_each(?))", numbers)

    def snapshot_all(self) -> None:
        self._to_snapshot |= set(self.beds)

    def write(self, statement: str, *values: Any) -> None:
        self._writes.append((statement, values))

    def commit(self) -> list[Json]:
        """Store what is queued. If that fails it stays queued, and the events go out regardless."""
        events, self._events = self._events, []
        if not (self._writes or self._to_snapshot):
            return events
        try:
            with self._db:
                execute_in_bulk(self._db, self._writes)
                for wearer in self._to_snapshot:
                    bed = self.beds[wearer]
                    saved = orjson.dumps(bed.profile), orjson.dumps(bed.session.snapshot())
                    row = (wearer, *saved, self._number)
                    self._db.execute("INSERT OR REPLACE INTO wearers VALUES (?, ?, ?, ?)", row)
                counters = orjson.dumps([self.seq, self._number])
                self._db.execute("INSERT OR REPLACE INTO notes VALUES ('counters', ?)", (counters,))
        except sqlite3.Error as error:
            self._failed(error)
            return events
        if self.problem:
            log.warning("storage works again")
        for wearer in self._to_snapshot:
            self.beds[wearer].unsnapped %= _SAMPLES_A_SNAPSHOT
        self.problem, self._writes = None, []
        self._unsaved_batches, self._to_snapshot = set(), set()
        return events

    def _failed(self, error: sqlite3.Error) -> None:
        if not self.problem:
            log.error(
                "NOTHING IS BEING STORED: %s. Alerts still go out. Free some disk space.", error
            )
        self.problem = (
            f"Nothing is being stored ({error}). Alerts still go out; free some disk space."
        )
        if len(self._writes) > _MOST_UNSAVED_BATCHES:
            # Memory must stay bounded. No sender was told that these were stored.
            self._writes = [
                w for w in self._writes if "INTO batches" not in w[0] and "INTO history" not in w[0]
            ]
            self._unsaved_batches.clear()
            self._to_snapshot |= set(self.beds)
