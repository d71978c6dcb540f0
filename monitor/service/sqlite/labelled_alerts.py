"""Alerts that users marked true or false, as a manifest that `beatward train` reads."""

import csv
import sqlite3
from functools import cache, partial
from pathlib import Path

from monitor.service.sqlite import journal, queries

_BEFORE_S, _AFTER_S = 900.0, 60.0
# Only a true one of these is the event that the risk model learns to foresee.
_EVENT_KINDS = ("tachyarrhythmia",)
_CONTROL_KINDS = ("tachyarrhythmia", "arrest_risk")
_DETECTION_DELAY_S = 10.0  # the onset is put this far before the alert, to keep it out of training


def export_marks(db: sqlite3.Connection, folder: Path) -> tuple[int, int]:
    """Write manifest.csv, its recordings and marks.csv. Returns how many rows each table has."""
    marked = [e for e in reversed(queries.episodes(db, None, 2**62)) if e["mark"]]
    folder.mkdir(parents=True, exist_ok=True)
    rows, rows_of = [], cache(partial(journal.rows_of, db))
    for episode in marked:
        is_event, t = episode["mark"] == "true", episode["t"]
        if episode["kind"] not in (_EVENT_KINDS if is_event else _CONTROL_KINDS):
            continue
        found = queries.trace(db, rows_of(episode["wearer"]), t - _BEFORE_S, t + _AFTER_S)
        if not found["beats"]:
            continue  # past retention
        start_t = found["beats"][0][0] - found["beats"][0][1] / 1000
        beats = [(at - start_t, *rest) for at, *rest in found["beats"]]
        onset_s = t - start_t - _DETECTION_DELAY_S
        if is_event and onset_s <= 0:
            continue
        name = f"alert-{episode['id']}.csv"
        text = "".join(f"{at:.6f},{rr_ms!r}\n" for at, rr_ms, _ in beats)
        (folder / name).write_text(f"t_s,rr_ms\n{text}")
        label = ("event", f"{onset_s:.3f}") if is_event else ("control", "")
        rows.append([name, episode["wearer"], *label])
    _write(folder / "manifest.csv", ["file", "person", "label", "onset_s"], rows)
    columns = ["id", "wearer", "kind", "time", "mark", "note"]
    _write(folder / "marks.csv", columns, [[_inert(e[c]) for c in columns] for e in marked])
    return len(rows), len(marked)


def _inert(text: str) -> str:
    """A spreadsheet must not take a note for a formula."""
    return (
        f"'{text}"
        if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
        else text
    )


def _write(path: Path, header: list[str], rows: list[list[str]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
