"""Work out which column of a table is which, from its header or else from its numbers."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from math import isfinite
from typing import Literal

import numpy as np

from devices.files.recording import FileError, NotARecording, Options, ms_per
from devices.files.tables.cells import Column, is_clock, is_date, is_missing, mostly, parse_number
from devices.files.tables.clock import are_beat_times
from devices.files.tables.delimited import is_comment
from devices.files.tables.rows import Row
from devices.files.tables.units import rises_like_times, typical, unit_by_size, unix_seconds
from devices.files.text import quoted

Holds = Literal["rr", "bpm", "beat_time"]

_UNITS = {
    "ms": "ms", "msec": "ms", "millis": "ms", "milliseconds": "ms",
    "s": "s", "sec": "s", "secs": "s", "seconds": "s",
    "us": "us", "µs": "us", "μs": "us", "microseconds": "us", "ns": "ns", "minutes": "min",
    "bpm": "bpm", "lpm": "bpm", "mmhg": "mmhg", "samples": "samples",
}  # fmt: skip
_ROLES = {
    "rr": r"(r ?r|r ?to ?r|rri|ibi|bbi|nni?|ppi?|inter ?beat|beat to beat)s?( ?intervall?s?)?"
    r"|(beat |pulse )?intervall?s?|heart ?period",
    "bpm": r"hr|heart ?rates?|puls|pulse( ?rate)?|herzfrequenz|beats per minute",
    "beat_time": r"(beat|peak|r|r ?peak|r ?wave|qrs) ?times?|r ?peaks?",
    "time": r"t|(elapsed |phone |phone data rx |unix |utc |local |start )?(date ?)?time( ?stamp)?"
    r"( utc)?|elapsed|clock|zeit|ts|epoch|utc",
    "date": r"date|datum",
    "sbp": r"sbp|sys|sap|systolic( bp| pressure| blood pressure)?",
    "dbp": r"dbp|dia|dap|diastolic( bp| pressure| blood pressure)?",
    "person": r"id|pid|(id )?(subj(ect)?|person|participant|patient|wearer|user|athlete|student"
    r"|volunteer|member|player|client|record|recording|session|reading)( ?id| name| no| number)?",
    "suspect": r"blocker|suspect",
}
_LOOSE_ROLES = {
    "rr": r"\b(rr|r r|rri|ibi|nni?|ppi)\b",
    "bpm": r"\b(hr|heart ?rate)\b",
    "time": r"\btime( ?stamp)?\b",
}
_WORD_BREAK = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=RR)(?=ms|val|data)"
)
_ZONE = re.compile(r"(utc|gmt)? ?[-+]\d\d?:\d\d", re.IGNORECASE)
_TICKS = re.compile(r"\b(?:s|sec|1) ?/ ?([1-9]\d{1,4})(?: ?s(?:ec)?)?\b")
_ABOUT_THE_DATA = re.compile(
    r"\b(mean|avg|average|median|min|max|sd|std|count|zone|rest|resting|var\w+|status|quality)\b"
)
_DAILY_FIGURE = re.compile(r"rmssd|sdnn|\bhrv\b|variability|\b(resting|average) (hr|heart)")


@dataclass
class Layout:
    """Columns are counted from 0. `body` is the index of the first row of data."""

    holds: Holds
    value: int
    body: int
    header: list[str]
    width: int
    named: bool = False  # the header says what the values are
    unit: str | None = None
    time: int | None = None
    time_unit: str | None = None
    time_is_clock: bool = False
    others: dict[str, int] = field(default_factory=dict)  # by role, or "wall_clock"
    labels: list[int] = field(default_factory=list)  # of WFDB annotations
    notes: list[str] = field(default_factory=list)

    @property
    def columns(self) -> set[int]:
        used = {self.value, *self.others.values(), *self.labels}
        return used if self.time is None else used | {self.time}


def name_and_unit(title: str) -> tuple[str, str | None]:
    """`RR-interval [ms]` is ("rr interval", "ms")."""
    title = _WORD_BREAK.sub(" ", title[:200]).lower()
    words = re.findall(r"[^\W_]+", title)
    unit = next((_UNITS[word] for word in reversed(words) if word in _UNITS), None)
    if ticks := _TICKS.search(title.replace("_", " ")):
        title, unit = title[: ticks.start()] + title[ticks.end() :], f"{ticks[1]}hz"
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", title))
    name = " ".join(word for word in words if word not in _UNITS and word != "in")
    if unit == "bpm" and name in ("value", "rate", "fc", "hf", "pr"):  # too vague without the unit
        name = "hr"
    return name or {"bpm": "hr", "s": "time", "ms": "time"}.get(unit or "", ""), unit


def find_layout(first_rows: list[Row], options: Options) -> Layout:
    rows = [row.cells for row in first_rows]
    headers = [index for index in range(len(rows)) if _is_header(rows, index, options)]
    if not headers:
        return _by_numbers(rows, options)
    # A title or a summary table can look like a header too; the real one has the data under it.
    under: Counter[tuple[str, ...]] = Counter()
    for index, following in pairwise([*headers, len(rows)]):
        under[tuple(rows[index])] += following - index
    return _by_names(rows, rows.index(list(under.most_common(1)[0][0])), options)


def _columns_for(role: str, header: list[str]) -> list[int]:
    """By the whole name, else by what follows a dotted prefix, else by a word in the name."""
    names = [name_and_unit(title)[0] for title in header]
    ends = [name_and_unit(re.sub(r"\A(\w+\.){2,}", "", title[:200]))[0] for title in header]
    for tried in (names, ends):
        if exact := [i for i, name in enumerate(tried) if re.fullmatch(_ROLES[role], name)]:
            return exact
    loose = (i for i, name in enumerate(names) if re.search(_LOOSE_ROLES.get(role, "$."), name))
    return [index for index in loose if not _ABOUT_THE_DATA.search(names[index])]


def _is_data(cells: list[str]) -> bool:
    return not is_comment(cells) and any(kind != "text" for kind in _shape(cells[:50]))


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if _is_data(row))
    return widths.most_common(1)[0][0] if widths else 0


def _is_header(rows: list[list[str]], index: int, options: Options) -> bool:
    cells = rows[index]
    if len(cells) > 2000 or any(isfinite(parse_number(cell)) or is_clock(cell) for cell in cells):
        return False
    roles = ("rr", "bpm", "beat_time")
    chosen = bool(options.column and _named(options.column, cells))
    if len(cells) == 1 or is_comment(cells):  # a sentence that mentions heart rate is no header
        names = [name_and_unit(cell)[0] for cell in cells]
        named = any(re.fullmatch(_ROLES[role], name) for role in roles for name in names)
        return (named or chosen) and _usual_width(rows[index + 1 : index + 30]) in (0, len(cells))
    return chosen or any(_columns_for(role, cells) for role in roles)


def _named(wanted: str, header: list[str]) -> list[int]:
    exact = [index for index, title in enumerate(header) if title.lower() == wanted.lower().strip()]
    name = name_and_unit(wanted)[0]
    return exact or [
        i for i, title in enumerate(header) if name and name_and_unit(title)[0] == name
    ]


def _chosen(wanted: str, header: list[str], width: int) -> int:
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    if len(found := _named(wanted, header)) == 1:
        return found[0]
    choices = _listed(header) if header else f"1 to {width}"
    raise FileError(f"has no single column {quoted(wanted)}: its columns are {choices}")


def _listed(titles: list[str]) -> str:
    return ", ".join(map(quoted, titles[:12])) + (", ..." if len(titles) > 12 else "")


def _cells(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if len(row) > column and row[column]]


def _by_names(rows: list[list[str]], index: int, options: Options) -> Layout:
    header = titles = rows[index]
    body = index + 1
    below = [cell.strip("[]()") for row in rows[body : body + 1] for cell in row]
    if any(cell.lower() in _UNITS for cell in below) and not _is_data(rows[body]):
        units = below + [""] * len(header)
        titles = [f"{title} [{unit}]" for title, unit in zip(header, units, strict=False)]
        body += 1
    data = rows[body:]
    notes: list[str] = []

    def find(role: str) -> list[int]:
        """An empty column gives way to a filled one."""
        return [column for column in _columns_for(role, titles) if _cells(data, column)]

    roles: tuple[Holds, ...] = ("rr", "beat_time", "bpm")
    if options.column:
        value = _chosen(options.column, header, len(header))
        holds = next((role for role in roles if _columns_for(role, [titles[value]])), None)
        holds = holds or ("beat_time" if _is_times(_cells(data, value), only_column=True) else "rr")
    else:
        roles = roles[::-1] if options.unit == "bpm" else roles
        found = [(role, find(role)) for role in roles]
        found += [(role, _columns_for(role, titles)) for role in roles]
        holds, columns = next((role, columns) for role, columns in found if columns)
        if holds == "rr" and (rates := find("bpm")):
            real = [c for c in columns if not _is_namesake(titles[c], data, c, rates[0])]
            if not real:
                notes.append(
                    f"column {quoted(header[columns[0]])} does not look like beat intervals, "
                    "so the rate is read; --column says otherwise"
                )
            holds, columns = ("rr", real) if real else ("bpm", rates)
        if len(columns) > 1:
            raise FileError(
                f"has more than one column that could be the data "
                f"({_listed([header[column] for column in columns])}): choose one with --column"
            )
        value = columns[0]

    width = max(len(header), _usual_width(data))  # a last column may have no name
    layout = Layout(holds, value, body, header, width, unit=name_and_unit(titles[value])[1])
    layout.notes = notes
    layout.named = bool(_columns_for(holds, [titles[value]]))
    for role in ("sbp", "dbp", "person", "suspect"):
        if columns := find(role):
            # A bare `id` may be a row number, so a more telling name wins.
            layout.others[role] = min(columns, key=lambda column: header[column].lower() == "id")
    named = [c for c in find("beat_time") + find("time") + find("date") if c != value]
    others = [c for c in range(min(len(header), 200)) if c not in layout.columns]
    # Whatever it is called, a column of clock times is one.
    written = [c for c in others if mostly(is_clock, _cells(data, c))]
    _set_time(layout, named, data)
    if layout.time is None or (written and mostly(is_date, _cells(data, layout.time))):
        _set_time(layout, written + named, data)
    if layout.time is None and holds != "beat_time":
        _set_time(layout, [c for c in others if _keeps_time(data, c, layout)][:1], data)
    if layout.time is None and holds != "beat_time" and named and len(data) > 1:
        notes.append(f"column {quoted(header[named[0]])} holds no times, so gaps cannot be seen")
    if layout.time is not None and not layout.time_is_clock:
        layout.time_unit = name_and_unit(titles[layout.time])[1]
    return layout


def _numbers(data: list[list[str]], column: int) -> np.ndarray:
    return Column(row[column] if len(row) > column else "" for row in data).numbers()


def _is_namesake(title: str, data: list[list[str]], column: int, rate: int) -> bool:
    """Beside a rate, RR can be breathing, PP pulse pressure and `interval` the sampling period."""
    values, (name, unit) = _numbers(data, column), name_and_unit(title)
    values = values[np.isfinite(values)]
    if not len(values) or unit_by_size(rates := _numbers(data, rate)) != "bpm":
        return False
    if not values.any() or (name == "interval" and not np.ptp(values)):
        return bool(np.nanmax(rates) > np.nanmin(rates))
    return unit not in ("ms", "s", "us", "samples") and 3 < typical(values) < 60


def _keeps_time(data: list[list[str]], column: int, layout: Layout) -> bool:
    """Whether a column of any name holds Unix times, or the times of the beats."""
    times = _numbers(data, column)
    if not rises_like_times(times, only_column=False):
        return False
    if typical(times) > 1e9 and unix_seconds(times) is not None:
        return True
    return layout.holds == "rr" and _steps_by(data, column, layout.value)


def _steps_by(data: list[list[str]], time: int, value: int) -> bool:
    times, values = _numbers(data, time), _numbers(data, value)
    known = np.isfinite(times + values)
    times, values = times[known], values[known]
    if len(times) < 10 or np.mean(np.diff(times) == 1) > 0.9:  # row numbers
        return False
    if (unit := unit_by_size(values)) not in ("ms", "s", "us"):
        return False
    rr_ms = values * ms_per(unit)
    return any(are_beat_times(rr_ms, times * scale) for scale in (1, 1e-3, 1e-6, 60))


def _set_time(layout: Layout, columns: list[int], data: list[list[str]]) -> None:
    """Elapsed seconds make the better clock; a date and time then only give the start."""
    clocks = [column for column in columns if mostly(_is_moment, _cells(data, column))]
    dates = [column for column in columns if mostly(is_date, _cells(data, column))]
    numbers = [c for c in columns if c not in clocks + dates and _advances(_numbers(data, c))]
    if clocks and dates:
        layout.others["date"] = dates[0]
    if clocks and numbers:
        layout.others["wall_clock"] = clocks[0]
    layout.time = next(iter(numbers + clocks + dates * (layout.holds == "bpm")), None)
    if layout.time in clocks + dates:
        layout.time_unit, layout.time_is_clock = "s", True


def _is_moment(cell: str) -> bool:
    return is_clock(cell) and not _ZONE.fullmatch(cell)


def _advances(numbers: np.ndarray) -> bool:
    """Unlike a zone or a duration, a clock keeps going one way, though perhaps backwards."""
    known = numbers[np.isfinite(numbers)]
    ways = np.sign(np.diff(known))
    return len(numbers) == len(known) == 1 or abs(ways.sum()) > np.abs(ways).sum() / 3


def _is_times(cells: list[str], *, only_column: bool) -> bool:
    if mostly(is_clock, cells):
        return not mostly(lambda cell: re.match(r"0?0:0[0-2][.,]", cell), cells)
    return rises_like_times(Column(cells).numbers(), only_column=only_column)


def _by_numbers(rows: list[list[str]], options: Options) -> Layout:
    if not (width := _usual_width(rows)):
        raise NotARecording("holds no beat intervals, beat times or heart rates")
    data = [row for row in rows if len(row) == width and _is_data(row)]
    shape = Counter(map(_shape, data)).most_common(1)[0][0]
    body = next(i for i, row in enumerate(rows) if _is_data(row) and _shape(row)[:width] == shape)
    header = rows[body - 1] if body and len(rows[body - 1]) == width else []
    if header and (_is_data(header) or is_comment(header) or _is_spoilt(header, 0, shape)):
        header = []

    times, values, labels, counters = [], [], [], []
    for column in range(min(width, 200)):
        cells = _cells(data, column)
        numbers = Column(cells).numbers()
        if mostly(is_date, cells):
            times.append(column)
        elif width > 1 and len(numbers) > 1 and np.mean(np.diff(numbers) == 1) > 0.9:
            counters.append(column)
        elif _is_times(cells, only_column=width == 1):
            times.append(column)
        elif shape[column] == "text":
            labels += [column] if mostly(lambda cell: len(cell) == 1, cells) else []
        elif width == 1 or shape[column] == "clock" or unit_by_size(numbers):
            values.append(column)

    if options.column:
        value = _chosen(options.column, header, width)
    elif len(values) == 1 and header and any(_steps_by(data, c, values[0]) for c in times):
        value = values[0]  # whatever the line above says, only intervals add up to their times
    elif figures := _daily_figures(rows[: body + 1]):
        raise NotARecording(
            f"holds no beats, only summary figures ({_listed(figures[:3])}): "
            "export the beat-to-beat (RR) intervals, if the app offers them"
        )
    elif header and width > 1 and (values or not times or times != _columns_for("time", header)):
        raise NotARecording(
            f"has no column named as intervals, beat times or a rate ({_listed(header)}): "
            "choose one with --column"
        )
    elif len(values) > 1:
        raise FileError(
            f"has no header, and columns {', '.join(str(c + 1) for c in values[:12])} could each "
            "be the data: choose one with --column"
        )
    elif values or times or (labels and counters):
        undated = [column for column in times if not mostly(is_date, _cells(data, column))]
        # Of several beat times, a clock has no unit to guess and keeps its milliseconds.
        undated.sort(key=lambda column: shape[column] != "clock")
        value = (values or undated or times or counters)[0]
    else:
        raise NotARecording("has no column of intervals or rates: choose one with --column")

    while body and _is_spoilt(rows[body - 1], value, shape):
        body -= 1
    layout = Layout("beat_time" if value in times + counters else "rr", value, body, header, width)
    layout.unit = name_and_unit(header[value])[1] if header else None
    # Any other lettered column is no concern of ours: only WFDB's has its normal beat, N.
    layout.labels = [column for column in labels if "N" in _cells(data, column)]
    _set_time(layout, [column for column in times if column != value], data)
    if layout.time is None and layout.holds == "rr" and counters:
        layout.time = counters[0]  # seconds beside a rate, row numbers beside intervals
        layout.time_unit = "row"
    return layout


def _daily_figures(rows: list[list[str]]) -> list[str]:
    headers = (row for row in rows if len(row) > 1 and not _is_data(row) and not is_comment(row))
    titles = (title for header in headers for title in header[:200] if len(title) < 60)
    return [title for title in titles if _DAILY_FIGURE.search(name_and_unit(title)[0])]


def _is_spoilt(cells: list[str], value: int, shape: tuple[str, ...]) -> bool:
    """Whether a row above the first good one is data with a bad value, rather than a title."""
    if len(shape) == 1:
        cell = cells[0]
        return len(cells) == 1 and (is_missing(cell) or (cell[0].isdigit() and len(cell) < 8))
    found = (*_shape(cells), *["text"] * len(shape))[: len(shape)]
    return _is_data(cells) and [i for i, kind in enumerate(shape) if found[i] != kind] == [value]


def _shape(cells: list[str]) -> tuple[str, ...]:
    return tuple(
        "number" if isfinite(parse_number(cell)) else "clock" if is_clock(cell) else "text"
        for cell in cells[:200]
    )
