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


def trace(stored: Iterable[Json], from_t: float, to_t: float) -> Json:
    """The part of some placed batches that lies between two times on the beat clock."""
    found: Json = {part: [] for part in _TRACE_PARTS}
    for batch in stored:
        for part in _TRACE_PARTS:
            end = 1 if part == "gaps" else 0
            found[part] += [e for e in batch.get(part, ()) if e[end] >= from_t and e[0] <= to_t]
    return found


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
