"""Stored batches as files that other programs, and `replay`, read."""

from collections.abc import Sequence
from typing import Any

from monitor.service.messages import Json, unix_time, utc_text

SAMPLES_A_PAGE = 2000  # short enough not to hold up an alert

_SHORTEST_GAP_S = 0.2  # less is the jitter of a sender's stamps
_MEASURED = ("beats", "rates", "pressures")
Stored = Sequence[tuple[Json, Json]]


def intervals(sent: Json) -> list[float]:
    """A batch's intervals, exactly as they came."""
    return sent.get("rr_ms") or [s["rr_ms"] for s in sent.get("samples", ()) if s["type"] == "beat"]


def _number(value: float) -> str:
    return repr(round(value, 7)).removesuffix(".0")


class _PlainList:
    """One interval a line, in ms. Missing time is written as one long interval, which keeps it."""

    header = ""

    def __init__(self) -> None:
        self._until_t: float | None = None

    def lines(self, batches: Stored) -> str:
        values = []
        for sent, placed in batches:
            if not placed.keys() - {"time"}:  # stored with no place on the beat clock
                values += intervals(sent)
            for t, rr_ms, _ in placed.get("beats", ()):
                missing_s = 0.0 if self._until_t is None else t - rr_ms / 1000 - self._until_t
                values += [missing_s * 1000, rr_ms] if missing_s > _SHORTEST_GAP_S else [rr_ms]
                self._until_t = t
        return "".join(f"{_number(round(ms, 6))}\n" for ms in values if ms)


class _Csv:
    """Only numbers, times and fixed words, so no cell can be a formula."""

    header = "t_s,rr_ms,bpm,sbp_mmhg,dbp_mmhg,flag,utc\n"

    def lines(self, batches: Stored) -> str:
        lines = []
        for sent, placed in batches:
            rows: dict[float, list[Any]] = {}
            for t, rr_ms, flag in placed.get("beats", ()):
                flag = "out_of_order" if placed.get("out_of_order") else flag
                rows[t] = [_number(rr_ms), "", "", "", flag]
            for t, bpm in placed.get("rates", ()):
                rows.setdefault(t, [""] * 5)[1] = _number(bpm)
            for t, sbp_mmhg, dbp_mmhg in placed.get("pressures", ()):
                rows.setdefault(t, [""] * 5)[2:4] = _number(sbp_mmhg), _number(dbp_mmhg)
            end_s, end_t = unix_time(placed["time"]), max(rows, default=0.0)
            for t, cells in sorted(rows.items()):
                lines.append(f"{_number(t)},{','.join(cells)},{utc_text(end_s - end_t + t)}\n")
            if not rows:  # stored with no place on the beat clock
                rest = f",,out_of_order,{placed['time']}\n"
                lines += [f",{_number(ms)},,{rest}" for ms in intervals(sent)]
                lines += [f",,{_number(bpm)},{rest}" for bpm in sent.get("bpm", ())]
        return "".join(lines)


def between(batches: Stored, from_s: float, to_s: float) -> Stored:
    """The part of the batches that lies between two Unix times."""
    found = []
    for sent, placed in batches:
        end_s = unix_time(placed["time"])
        end_t = max((placed[part][-1][0] for part in _MEASURED if part in placed), default=None)
        if end_t is None:
            found += [(sent, placed)] if from_s <= end_s < to_s else []
            continue
        kept = {
            part: [e for e in placed[part] if from_s <= end_s - end_t + e[0] < to_s]
            for part in _MEASURED
            if part in placed
        }
        if times := [entries[-1][0] for entries in kept.values() if entries]:
            found.append((sent, placed | kept | {"time": utc_text(end_s - end_t + max(times))}))
    return found


WRITERS: dict[str, type[_Csv | _PlainList]] = {"text/csv": _Csv, "text/plain": _PlainList}
