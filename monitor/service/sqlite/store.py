"""The writes that make a registry of wearers durable. One caller at a time.

A batch and the alerts it raised are committed together. Wearers are saved now and then, and a
restart replays the batches stored since, so it neither loses nor repeats an alert. Only
for that are a batch's ECG and motion stored, apart from it, until its wearer is next saved.
"""

import logging
import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Container, Sequence
from functools import partial
from typing import Any

import orjson

from monitor.engine import RiskModel
from monitor.service.batches import Batch
from monitor.service.messages import Json, Outcome, Refusal
from monitor.service.settings import Settings
from monitor.service.sqlite import queries
from monitor.service.sqlite.database import (
    NEW_BLOCK,
    damage,
    execute_in_bulk,
    is_damaged,
    writes_to_forget,
)
from monitor.service.wearers.history import history_rows
from monitor.service.wearers.registry import Registry
from monitor.service.wearers.snapshots import snapshot
from monitor.service.wearers.strips import Strip, pack_strips
from monitor.service.wearers.wearer import Arrival, Wearer, analyse

log = logging.getLogger("beatward")

_SAMPLES_A_SNAPSHOT = 150
_MOST_UNSAVED_BATCHES = 20_000
_DELETES_A_PASS = 300
_DROP_WAVES = "DELETE FROM waves WHERE wearer IN (SELECT value FROM json_each(?))"
_NEW_HISTORY = "INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"


class Store:
    """Methods change memory and queue writes; `commit` stores them and hands over the events."""

    def __init__(
        self, db: sqlite3.Connection, settings: Settings, model: RiskModel, lasting: str | None
    ) -> None:
        """`lasting` says why `db` is only a stand-in in memory, if it is."""
        self.db, self.in_memory = db, bool(lasting)
        deletions = queries.stored_value(db, "deletions") or 0
        self.registry = Registry(settings, model, deletions, settings.limits.wearers)
        self.failure: str | None = None  # why what is queued has not been stored
        self.damage = lasting
        self.unstored_episodes: dict[str, Json] = {}
        self.unstored_values: Json = {}
        self._writes: list[tuple[str, tuple[Any, ...]]] = []
        self._unsaved_batches: set[tuple[str, str]] = set()
        self._to_snapshot: set[str] = set()
        self._samples_since_snapshot: dict[str, int] = {}
        self._events: list[Json] = []
        self.seq, self._number = queries.stored_value(db, "counters") or (
            db.execute("SELECT IFNULL(MAX(seq), 0), 0 FROM alerts").fetchone()
        )
        still_open = defaultdict(list)
        for episode in queries.unsettled_episodes(db):
            still_open[episode["wearer"]].append(episode)
        for wearer, profile, saved, at in db.execute("SELECT * FROM wearers").fetchall():
            if self.registry.restore(wearer, orjson.loads(profile), partial(orjson.loads, saved)):
                self._replay(self.registry.get(wearer), still_open[wearer], at)
            else:
                latest = "SELECT MAX(end_t), MAX(received_s) FROM batches WHERE wearer = ?"
                t_s, heard_at_s = db.execute(latest, (wearer,)).fetchone()
                self.registry.start_afresh(wearer, still_open[wearer], t_s or 0.0, heard_at_s)
                self._to_snapshot.add(wearer)

    def _replay(self, wearer: Wearer, open_episodes: list[Json], snapshot_at: int) -> None:
        rows = self.db.execute(
            "SELECT IFNULL(waves.sent, batches.sent), received_s FROM batches "
            "LEFT JOIN waves USING (number, wearer) "
            "WHERE wearer = ? AND end_t >= ? AND number > ? ORDER BY number",
            (wearer.id, wearer.engine.t_s, snapshot_at),
        )
        # Their events were announced before the restart.
        analyse([Arrival(wearer, Batch(orjson.loads(sent)), at_s) for sent, at_s in rows])
        wearer.answers.episodes = {episode["id"]: episode for episode in open_episodes}
        earlier = wearer.engine.settings
        self.registry.configure(wearer)
        if wearer.engine.settings != earlier:
            self._to_snapshot.add(wearer.id)

    def resent(self, batches: Sequence[tuple[str, Batch, float]]) -> set[tuple[str, str]]:
        """The (wearer, key) of those that are on disk already."""
        try:
            return queries.stored_keys(self.db, [(wearer, batch) for wearer, batch, _ in batches])
        except sqlite3.Error as error:
            self.note_damage(error)
            return set()

    def ingest(
        self, batches: Sequence[tuple[str, Batch, float]], stored: set[tuple[str, str]]
    ) -> list[Outcome | Refusal]:
        """Touches only memory."""
        results: list[Arrival | Outcome | Refusal] = []
        for wearer_id, batch, received_s in batches:
            try:
                wearer = self.registry.get_or_create(wearer_id)
            except Refusal as refusal:
                results.append(refusal)
                continue
            key = (wearer_id, batch.key or "")
            if new := key not in stored and key not in self._unsaved_batches:
                self._unsaved_batches.update([key] if batch.id else [])
            results.append(Arrival(wearer, batch, received_s) if new else "duplicate")
        arrivals = [result for result in results if isinstance(result, Arrival)]
        analyse(arrivals)
        for arrival in arrivals:
            self._store(arrival)
        return [result.outcome if isinstance(result, Arrival) else result for result in results]

    def _store(self, arrival: Arrival) -> None:
        batch, wearer = arrival.batch, arrival.wearer
        self._number += 1
        if (lasting := batch.without_waves()) is not batch.sent:
            whole = orjson.dumps(batch.sent)
            self.write("INSERT INTO waves VALUES (?, ?, ?)", self._number, wearer.id, whole)
        self.write(
            "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(self._number, wearer.id, batch.key, arrival.received_s, arrival.end_t),
            *(orjson.dumps(lasting), orjson.dumps(arrival.placed)),
        )
        self._keep_ecg(wearer.id, arrival.kept_ecg, arrival.received_s)
        self._announce(wearer, arrival.events)
        counts = self._samples_since_snapshot
        if wearer.id not in counts:
            # A random start keeps wearers who joined together from being saved together.
            counts[wearer.id] = _SAMPLES_A_SNAPSHOT + secrets.randbelow(_SAMPLES_A_SNAPSHOT)
        due, counts[wearer.id] = divmod(counts[wearer.id] + len(batch), _SAMPLES_A_SNAPSHOT)
        if due or arrival.outcome == "out_of_order":  # a restart replays only what is in order
            self._to_snapshot.add(wearer.id)

    def _keep_ecg(self, wearer: str, strips: list[Strip], now_s: float) -> None:
        if strips:
            span_t = strips[0].t, strips[-1].end_t
            self.write(NEW_BLOCK, wearer, "ecg", *span_t, now_s, pack_strips(strips))

    def _announce(self, wearer: Wearer, events: list[Json]) -> None:
        self._events += events
        for row in history_rows(events):
            self.write(_NEW_HISTORY, wearer.id, *row)
        for step in (event for event in events if event["type"] == "alert"):
            self.seq = step["seq"] = self.seq + 1
            self.write(
                "INSERT INTO alerts VALUES (?, ?, ?)", self.seq, wearer.id, orjson.dumps(step)
            )
            self._write_episode(wearer.answers.note_step(step))
            self._to_snapshot.add(wearer.id)

    def _write_episode(self, episode: Json) -> None:
        self.unstored_episodes[episode["id"]] = episode
        row = [episode[name] for name in ("id", "wearer", "seq", "open")]
        self.write(
            "INSERT OR REPLACE INTO episodes VALUES (?, ?, ?, ?, ?)", *row, orjson.dumps(episode)
        )

    def watch(self, now_s: float, listening_since_s: float, waiting: Container[str]) -> None:
        """A wearer whose beats are `waiting` their turn has not gone silent."""
        for wearer in self.registry.wearers.values():
            had_ecg = bool(wearer.ecg.waiting or wearer.backlog_ecg.waiting)
            if wearer.id not in waiting and (events := wearer.watchdog(now_s, listening_since_s)):
                self._announce(wearer, events)
                self._keep_ecg(wearer.id, wearer.ecg.take_kept(), now_s)
            if had_ecg and not (wearer.ecg.waiting or wearer.backlog_ecg.waiting):
                self._to_snapshot.add(wearer.id)  # so that it leaves the disk too

    def delete_some(self, wearer: str) -> bool:
        """Drop a little of a wearer's past, so that a deletion holds nobody up. False if done."""
        self.registry.get(wearer)
        if self.failure:
            return False
        some = "SELECT t FROM history WHERE wearer = ? ORDER BY t LIMIT 1 OFFSET ?"
        if last := self.db.execute(some, (wearer, 10 * _DELETES_A_PASS)).fetchone():
            self.write("DELETE FROM history WHERE wearer = ? AND t <= ?", wearer, *last)
        some = "SELECT number FROM batches WHERE wearer = ? ORDER BY end_t LIMIT ?"
        rows = self.db.execute(some, (wearer, _DELETES_A_PASS)).fetchall()
        if more := len(rows) == _DELETES_A_PASS:
            self._delete_batches(rows)
        return more or bool(last)

    def command(self, wearer_id: str, command: Json, now_s: float) -> Json | None:
        effect = self.registry.apply(wearer_id, command, now_s)
        if wearer := self.registry.wearers.get(wearer_id):
            self._announce(wearer, effect.steps)
            for episode in effect.episodes:
                self._write_episode(episode)
            self._to_snapshot.add(wearer_id)
        else:
            self._to_snapshot.discard(wearer_id)
            self._samples_since_snapshot.pop(wearer_id, None)
            self._writes += writes_to_forget(wearer_id)
            self._unsaved_batches = {key for key in self._unsaved_batches if key[0] != wearer_id}
        return effect.answer

    def forget_old(self, before_s: float) -> None:
        """Drop a little of what is past retention; called often, it never holds up a beat."""
        old = "SELECT id FROM blocks WHERE received_s < ? LIMIT 50"
        if self.db.execute(old, (before_s,)).fetchone():
            self.write(f"DELETE FROM blocks WHERE id IN ({old})", before_s)
        oldest = "SELECT number, wearer, received_s, end_t FROM batches ORDER BY number LIMIT ?"
        if not any(row[2] < before_s for row in self.db.execute(oldest, (1,)).fetchall()):
            return
        limit = _DELETES_A_PASS + 2 * len(self.registry.wearers)
        rows = [row for row in self.db.execute(oldest, (limit,)) if row[2] < before_s]
        for wearer, end_t in {row[1]: row[3] for row in rows}.items():
            self.write("DELETE FROM history WHERE wearer = ? AND t <= ?", wearer, end_t)
            known = self.registry.wearers.get(wearer)
            if known and (known.contact.talked_at_s or 0) < before_s + 86400:
                self._to_snapshot.add(wearer)  # a restart might have had to replay these
        self._delete_batches(rows)

    def _delete_batches(self, rows: list[Any]) -> None:
        numbers = orjson.dumps([row[0] for row in rows]).decode()
        self.write("DELETE FROM batches WHERE number IN (SELECT value FROM json_each(?))", numbers)

    def snapshot_all(self) -> None:
        self._to_snapshot |= set(self.registry.wearers)

    def write(self, statement: str, *values: Any) -> None:
        self._writes.append((statement, values))

    def commit(self) -> list[Json]:
        """Store what is queued. If that fails it stays queued, and the events go out regardless."""
        events, self._events = self._events, []
        if not (self._writes or self._to_snapshot or self.unstored_values):
            return events
        try:
            with self.db:
                execute_in_bulk(self.db, self._writes)
                for wearer in map(self.registry.get, self._to_snapshot):
                    saved = orjson.dumps(wearer.profile), orjson.dumps(snapshot(wearer))
                    row = (wearer.id, *saved, self._number)
                    self.db.execute("INSERT OR REPLACE INTO wearers VALUES (?, ?, ?, ?)", row)
                if self._to_snapshot:
                    self.db.execute(_DROP_WAVES, (orjson.dumps(list(self._to_snapshot)).decode(),))
                values = self.unstored_values | {"counters": [self.seq, self._number]}
                for key, value in values.items():
                    self.db.execute("REPLACE INTO notes VALUES (?, ?)", (key, orjson.dumps(value)))
        except sqlite3.Error as error:
            self._failed(error)
            return events
        if self.failure:
            log.warning("storage works again")
        self.failure, self._writes = None, []
        self._unsaved_batches, self._to_snapshot = set(), set()
        self.unstored_episodes, self.unstored_values = {}, {}
        return events

    def note_damage(self, error: Exception) -> None:
        if is_damaged(error) and not self.damage:
            self.damage = f"Monitoring goes on from memory, but {damage(error)}."
            log.error("%s", self.damage)

    def _failed(self, error: sqlite3.Error) -> None:
        self.note_damage(error)
        advice = "" if self.damage else "; free some disk space"
        if not self.failure:
            log.error("NOTHING IS BEING STORED: %s. Alerts still go out%s.", error, advice)
        self.failure = f"Nothing is being stored ({error}). Alerts still go out{advice}."
        if len(self._writes) > _MOST_UNSAVED_BATCHES:
            # Memory must stay bounded. No sender was told that these were stored.
            bulk = ("INTO batches", "INTO waves", "INTO history")
            self._writes = [w for w in self._writes if not any(words in w[0] for words in bulk)]
            self._unsaved_batches.clear()
            self._to_snapshot |= set(self.registry.wearers)
