"""What is kept of a wearer's past, and how it is read back."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from monitor.service.messages import Json, unix_time

_TRACE_PARTS = ("beats", "rates", "pressures", "gaps")
_HISTORY_COLUMNS = ("t", "time_s", "bpm", "rmssd_ms", "risk")


def placed(beats_event: Json) -> Json:
    """Where a batch fell on the beat clock, as it is stored."""
    return {part: beats_event[part] for part in ("time", *_TRACE_PARTS) if beats_event[part]}


def moved(event: Json, by_s: float) -> Json:
    """An event of another engine, on the wearer's own beat clock."""
    found = event | {"t": round(event["t"] + by_s, 3)}
    if event["type"] == "beats":
        for part in _TRACE_PARTS:
            times = 2 if part == "gaps" else 1
            found[part] = [
                (*(round(t + by_s, 7) for t in e[:times]), *e[times:]) for e in event[part]
            ]
    return found


def trace(stored: Sequence[Json], from_t: float, to_t: float) -> Json:
    """The part of some placed batches that lies between two times on the beat clock."""
    found = {part: [e for batch in stored for e in batch.get(part, ())] for part in _TRACE_PARTS}
    for beats in (b["beats"] for b in stored if b.get("out_of_order") and "beats" in b):
        found["gaps"] = _without(found["gaps"], beats[0][0] - beats[0][1] / 1000, beats[-1][0])
    return {
        part: [e for e in entries if e[part == "gaps"] >= from_t and e[0] <= to_t]
        for part, entries in found.items()
    }


def _without(gaps: list[Any], from_t: float, to_t: float) -> list[Any]:
    """What is left of the gaps once a backlog has filled a stretch."""
    left = []
    for start_t, end_t in gaps:
        if end_t <= from_t or start_t >= to_t:
            left.append([start_t, end_t])
        else:
            left += [gap for gap in ([start_t, from_t], [to_t, end_t]) if gap[1] - gap[0] > 1]
    return left


def history_rows(events: Iterable[Json]) -> list[list[Any]]:
    """One row of the history for each window."""
    return [
        [e["t"], unix_time(e["time"]), f["mean_hr_bpm"], f["rmssd_ms"], e["risk"]]
        for e in events
        if (f := e.get("features"))
    ]


def summarise(rows: Iterable[Sequence[Any]], points: int) -> Json:
    """Rows in time order, averaged over equal spans; risk keeps each span's highest."""
    table = np.fromiter(rows, np.dtype((float, len(_HISTORY_COLUMNS))))
    if not len(table):
        return {name: [] for name in _HISTORY_COLUMNS}
    since_s = table[:, 0] - table[0, 0]
    _, starts = np.unique(since_s // max(1.0, (since_s[-1] + 1) / points), return_index=True)
    known = np.add.reduceat(~np.isnan(table), starts, dtype=int)
    spans = np.add.reduceat(np.nan_to_num(table), starts) / np.maximum(known, 1)
    spans[:, -1] = np.fmax.reduceat(table[:, -1], starts)
    columns = np.where(known, spans.astype(object), np.array(None)).T.tolist()
    return dict(zip(_HISTORY_COLUMNS, columns, strict=True))
