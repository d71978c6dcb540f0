"""Stored batches as files that other programs, and `replay`, read."""

from collections.abc import Callable, Sequence
from typing import Any

from monitor.service.messages import Json, unix_time, utc_text

Stored = Sequence[tuple[Json, Json]]


def intervals(sent: Json) -> list[float]:
    """A batch's intervals, exactly as they came."""
    return sent.get("rr_ms") or [s["rr_ms"] for s in sent.get("samples", ()) if s["type"] == "beat"]


def _number(value: float) -> str:
    return repr(round(value, 7)).removesuffix(".0")


def _plain_lines(batches: Stored) -> str:
    """One interval a line, in ms. A gap is written as one long interval, which keeps the time."""
    lines = []
    for sent, placed in batches:
        ends = {beat[0] for beat in placed.get("beats", ())}
        gaps = [
            (end, (end - start) * 1000) for start, end in placed.get("gaps", ()) if end not in ends
        ]
        entries = sorted([*(tuple(beat[:2]) for beat in placed.get("beats", ())), *gaps])
        values = (
            [round(ms, 6) for _, ms in entries if ms]
            if "beats" in placed or gaps
            else intervals(sent)
        )
        lines += [f"{_number(value)}\n" for value in values]
    return "".join(lines)


def _csv_lines(batches: Stored) -> str:
    """Only numbers, times and fixed words, so no cell can be a formula."""
    lines = []
    for sent, placed in batches:
        rows: dict[float, list[Any]] = {}
        for t, rr_ms, flag in placed.get("beats", ()):
            rows[t] = [_number(rr_ms), "", "", "", flag]
        for t, bpm in placed.get("rates", ()):
            rows.setdefault(t, [""] * 5)[1] = _number(bpm)
        for t, sbp_mmhg, dbp_mmhg in placed.get("pressures", ()):
            rows.setdefault(t, [""] * 5)[2:4] = _number(sbp_mmhg), _number(dbp_mmhg)
        end_s, end_t = unix_time(placed["time"]), max(rows, default=0.0)
        for t, cells in sorted(rows.items()):
            lines.append(f"{_number(t)},{','.join(cells)},{utc_text(end_s - end_t + t)}\n")
        if not rows:  # a batch that came out of order has no place on the beat clock
            lines += [
                f",{_number(ms)},,,,out_of_order,{placed['time']}\n" for ms in intervals(sent)
            ]
    return "".join(lines)


WRITERS: dict[str, tuple[str, Callable[[Stored], str]]] = {
    "text/csv": ("t_s,rr_ms,bpm,sbp_mmhg,dbp_mmhg,flag,utc\n", _csv_lines),
    "text/plain": ("", _plain_lines),
}
