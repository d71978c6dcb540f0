"""Reading the database. These run beside the writer, on a connection of their own."""

import sqlite3
from contextlib import suppress
from typing import Any

import orjson

from monitor.service.batches import Batch
from monitor.service.messages import Json, Refusal
from monitor.service.wearers import history as past


def checkpoint(db: sqlite3.Connection) -> None:
    with suppress(sqlite3.Error):  # a failing disk is reported by the next commit
        db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def stored_value(db: sqlite3.Connection, key: str) -> Any:
    row = db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
    return orjson.loads(row[0]) if row else None


def stored_keys(db: sqlite3.Connection, asked: list[tuple[str, Batch]]) -> set[tuple[str, str]]:
    """The (wearer, key) of those that are stored. The first release stored a batch by its id."""
    names = [(w, name, n) for n, (w, b) in enumerate(asked) if b.id for name in (b.key, b.id)]
    rows = db.execute(
        "SELECT json_extract(value, '$[2]'), batch, sent FROM json_each(?) CROSS JOIN batches "
        "ON wearer = json_extract(value, '$[0]') AND batch = json_extract(value, '$[1]')",
        (orjson.dumps(names).decode(),),
    )
    found = set()
    for number, name, sent in rows:
        wearer, batch = asked[number]
        if name == batch.key or Batch(orjson.loads(sent)).samples() == batch.samples():
            found.add((wearer, batch.key or ""))
    return found


def unsettled_episodes(db: sqlite3.Connection) -> list[Json]:
    """Those that are open, and the urgent ones that began under a snooze and are unanswered."""
    rows = db.execute(
        "SELECT said FROM (SELECT open, seq, CAST(episode AS TEXT) AS said FROM episodes) "
        "WHERE open OR (json_extract(said, '$.snoozed_until') IS NOT NULL "
        "AND json_extract(said, '$.level') = 'urgent' "
        "AND NOT json_extract(said, '$.acknowledged')) ORDER BY seq"
    )
    return [orjson.loads(said) for (said,) in rows]


def alerts(db: sqlite3.Connection, after: int, limit: int) -> list[Json]:
    rows = db.execute("SELECT event FROM alerts WHERE seq > ? ORDER BY seq LIMIT ?", (after, limit))
    return [orjson.loads(event) for (event,) in rows]


def episode(db: sqlite3.Connection, alert_id: str) -> Json | None:
    row = db.execute("SELECT episode FROM episodes WHERE id = ?", (alert_id,)).fetchone()
    return orjson.loads(row[0]) if row else None


def episodes(db: sqlite3.Connection, wearers: list[str] | None, limit: int) -> list[Json]:
    rows = db.execute(
        "SELECT episode FROM episodes WHERE :all OR wearer IN (SELECT value FROM json_each(:ids)) "
        "ORDER BY seq DESC LIMIT :limit",
        {"all": wearers is None, "ids": orjson.dumps(wearers or []).decode(), "limit": limit},
    )
    return [orjson.loads(found) for (found,) in rows]


def batches(
    db: sqlite3.Connection, wearer: str, cursor: str | None, most_samples: int
) -> tuple[list[tuple[Json, Json]], str | None]:
    """Whole batches as (sent, placed) in time order, and a cursor if there are more."""
    try:
        end_t, number = (float(part) for part in (cursor or "-1e18_0").split("_"))
    except ValueError:
        raise Refusal(422, "cursor is not one that this service gave") from None
    rows = db.execute(
        "SELECT end_t, number, sent, placed FROM batches "
        "WHERE wearer = ? AND (end_t, number) > (?, ?) ORDER BY end_t, number",
        (wearer, end_t, number),
    )
    found: list[tuple[Json, Json]] = []
    samples = 0
    for row_end_t, row_number, sent, placed in rows:
        if samples >= most_samples:
            rows.close()
            return found, f"{end_t!r}_{number}"
        end_t, number, batch = row_end_t, row_number, orjson.loads(sent)
        found.append((batch, orjson.loads(placed)))
        samples += len(Batch(batch))
    return found, None


def trace(db: sqlite3.Connection, wearer: str, from_t: float, to_t: float) -> Json:
    rows = db.execute(
        "SELECT end_t, placed FROM batches WHERE wearer = ? AND end_t >= ? ORDER BY end_t, number",
        (wearer, from_t),
    )
    stored = []
    for end_t, placed in rows:
        stored.append(orjson.loads(placed))
        if end_t > to_t:
            break
    rows.close()
    return past.trace(stored, from_t, to_t)


def history(db: sqlite3.Connection, wearer: str, from_t: float, to_t: float, points: int) -> Json:
    rows = db.execute(
        "SELECT t, time_s, bpm, rmssd_ms, risk FROM history "
        "WHERE wearer = ? AND t BETWEEN ? AND ? ORDER BY t",
        (wearer, from_t, to_t),
    )
    return past.summarise(rows, points)
