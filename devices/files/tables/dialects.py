"""What is particular to each app's table. The columns themselves are found as in any other."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, islice
from math import isfinite

import numpy as np

from devices.files.recording import NotARecording
from devices.files.tables.cells import is_clock, parse_moment, parse_number
from devices.files.tables.names import name_and_unit
from devices.files.tables.rows import Row

_TITLE_ROWS = 30
_OPENHRV_INTERVALS = ("interbeatinterval", "ibi")


@dataclass(frozen=True)
class Dialect:
    """`arrival` says whether stamps are arrival times; None leaves it to the stamps to tell."""

    name: str = ""
    start: datetime | None = None
    arrival: bool | None = None
    may_be_empty: bool = False


def recognise(first_rows: list[Row], rows: Iterator[Row]) -> tuple[Dialect, Iterator[Row]]:
    """Name the app from the first rows, and give `rows` back as an ordinary table."""
    for index, (line, cells) in enumerate(first_rows[:_TITLE_ROWS]):
        names = [name_and_unit(cell)[0] for cell in cells[:100]]
        if any(name.startswith("phone ") and "timestamp" in name for name in names):
            return Dialect("polar_sensor_logger", arrival=True), rows
        if any("(/api/datatype/" in cell for cell in cells[:100]):
            return Dialect("hexoskin"), rows
        if {"rr", "since start"} <= set(names):
            return Dialect("hrv_logger", arrival=True), rows
        if {"sample rate", "hr"} <= set(names):
            return Dialect("polar_flow", _flow_start(first_rows[:index])), islice(rows, index, None)
        if {"rr", "artifact corrected rr"} <= set(names):
            above = " ".join(first_rows[index - 1].cells) if index else ""
            return Dialect("firstbeat", parse_moment(above.rpartition(": ")[2])), rows
        if {"event", "value", "timestamp"} <= set(names):
            order = [names.index(name) for name in ("event", "value", "timestamp")]
            table: Iterator[Row] = _openhrv(islice(rows, index, None), order)
            return Dialect("openhrv", arrival=True, may_be_empty=True), table
        if names == ["duration", "offline"]:
            table = chain([Row(line, ["rr_ms", "suspect"])], islice(rows, index + 1, None))
            return Dialect("polar_flow"), table
        is_ibi = names[1:] == ["ibi"] or _heads_elapsed_intervals(cells, first_rows[index + 1 :])
        if is_ibi and (start := _empatica_start(cells[0])):
            table = chain([Row(line, ["time_s", "ibi_s"])], islice(rows, index + 1, None))
            return Dialect("empatica_e4", start, arrival=False), table

    if any(map(_is_skin_temperature, first_rows)):
        rates = (row for row in rows if not _is_skin_temperature(row))
        return Dialect("microsoft_band"), chain([Row(0, ["hr"])], rates)
    first = first_rows[0].cells
    if len(first_rows) > 2 and (start := _empatica_start(first[0])) and len(set(first)) == 1:
        # The E4's other files: the start, the sampling frequency, then one channel's values.
        frequency_hz = parse_number(first_rows[1].cells[0])
        if frequency_hz == 1:
            table = chain([Row(1, ["hr"])], islice(rows, 2, None))
            return Dialect("empatica_e4", start), table
        if frequency_hz in (4, 32, 64):
            raise NotARecording("is an Empatica signal other than IBI.csv or HR.csv")
        later = np.array([parse_number(row.cells[0]) for row in first_rows[1:]])
        if not is_clock(first[0]) and later[0] < 1e6 and np.all(np.diff(later) > 0.2):
            raise NotARecording("is an Empatica IBI.csv whose intervals are gone: export it again")
    if len(first_rows) <= 2 and len(first_rows[-1].cells) > 10:
        line, cells = first_rows[-1]
        if all(isfinite(parse_number(cell.strip("[]"))) for cell in cells if cell):
            return Dialect(), (Row(line, [cell.strip("[]")]) for cell in cells if cell)
    return Dialect(), rows


def _is_skin_temperature(row: Row) -> bool:
    return len(row.cells) == 1 and re.fullmatch(r"\+\d\d[.,]\d+C", row.cells[0]) is not None


def _heads_elapsed_intervals(cells: list[str], below: list[Row]) -> bool:
    """Data sets rewrite the E4's first line, for one as the start twice over."""
    if len(cells) != 2 or not below or len(below[0].cells) != 2 or parse_number(cells[1]) < 1e9:
        return False
    elapsed_s, interval_s = map(parse_number, below[0].cells)
    return elapsed_s < 1e6 and 0.2 < interval_s < 3


def _empatica_start(cell: str) -> datetime | None:
    if 1e9 < (unix_s := parse_number(cell)) < 4e9:
        return datetime.fromtimestamp(unix_s, UTC)
    return parse_moment(cell) if is_clock(cell) else None


def _flow_start(summary: list[Row]) -> datetime | None:
    """Only the date is taken: the rest of the summary is the wearer's name and body."""
    if len(summary) < 2:
        return None
    titles, cells = summary[-2].cells, summary[-1].cells
    fields = dict(zip((name_and_unit(title)[0] for title in titles), cells, strict=False))
    return parse_moment(f"{fields.get('date')} {fields.get('start time')}", month_first=False)


def _openhrv(rows: Iterator[Row], order: list[int]) -> Iterator[Row]:
    """Intervals are mixed with other events, and the header recurs with each session."""
    for line, cells in rows:
        event, value, stamp = (cells[index] if index < len(cells) else "" for index in order)
        event = re.sub(r"\W", "", event.lower())
        if event == "event":
            yield Row(line, ["timestamp", "ibi_ms"])
        elif event in _OPENHRV_INTERVALS:
            yield Row(line, [stamp, value])
