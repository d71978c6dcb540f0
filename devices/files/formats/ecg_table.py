"""Tables with a row for each ECG sample: Polar Sensor Logger, ECGLogger, Movesense and the like."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice

import numpy as np

from devices.files.formats import text_table
from devices.files.formats.ecg_clock import even_clock, usual_step
from devices.files.formats.ecg_lead import (
    check_rate,
    ecg_recording,
    microvolts_per,
    parse_sample,
    put_beside,
)
from devices.files.recording import FileError, Options, Recording, Skips
from devices.files.source import Source
from devices.files.tables.cells import is_clock, parse_moment, parse_stamps
from devices.files.tables.rows import Row, sheets
from devices.files.text import opening_text, quoted
from devices.files.xml_stream import root_name

_TITLE_ROWS = 40
_ROWS_A_BLOCK = 8192
_ECG = re.compile(r"e[ck]g(?:[ _]?(?:raw|signal|value|data))?[ _(\[]*(?P<unit>.?.?v)?[)\]]?")
_TIME = re.compile(r".*?(?:time|zeit|^t(?![a-z])).*?(?:[ _(\[](?P<unit>[mun]?s)[)\]]?)?")
_BEATS = re.compile(r"(?<![a-z])(r-?ri?|nni?|ibi|hr|bpm|heart|pulse|interval|beat|r.?peak)")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\w*:?", re.IGNORECASE)
_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIX_S = (1e9, 4e9)
_MOVESENSE_STEP_UV = 0.38147
_MOST_MILLIVOLTS = 40.0  # no strap's range is wider, and no ECG spans so few microvolts


@dataclass
class _Layout:
    """Columns are counted from 0. `titles` is the text above the header."""

    header: list[str]
    titles: str
    ecg: int
    times: list[int]

    @property
    def format(self) -> str:
        if self.header[0].startswith("phone "):
            return "polar_sensor_logger_ecg"
        if self.header[:4] == ["time", "ecg", "hr", "rr"]:
            return "ecglogger"
        if self.header[self.ecg] == "sample" or self.header == ["elapsed time", "ecg"]:
            return "movesense_ecg"
        return "ecg_table"


@dataclass
class _Columns:
    """`stamps` are in the file's unit, unless `stamps_unit` is known."""

    values: np.ndarray
    stamps: np.ndarray
    stamps_unit: str | None = None
    start: datetime | None = None
    skipped: Skips = field(default_factory=Skips)


def matches(source: Source) -> bool:
    if not re.search("e[ck]g|sample", opening_text(source)[:8000].lower()) or root_name(source):
        return False
    return _find_layout(next(sheets(source))[1]) is not None


def read(source: Source, options: Options) -> list[Recording]:
    """If the table has the strap's own beats too, they are the values, with the ECG beside."""
    rows = next(sheets(source))[1]
    layout = _find_layout(rows)
    assert layout
    column = options.column and options.column.strip().lower()
    if column in (layout.header[layout.ecg], str(layout.ecg + 1), "ecg"):
        return [_read_ecg(rows, layout, options)[0]]
    if not column and not any(map(_BEATS.search, layout.header)):
        return [_read_ecg(rows, layout, options)[0]]
    try:
        recordings = text_table.read(source, options)
    except FileError as error:
        if not column:
            with suppress(FileError):
                (recording := _read_ecg(rows, layout, options)[0]).notes.append(
                    f"only its ECG is read, and no intervals or rate: {error}"
                )
                return [recording]
        raise
    if len(recordings) == 1 and len(recordings[0].values):
        try:
            put_beside(recordings[0], *_read_ecg(rows, layout, Options()))
        except FileError as error:
            recordings[0].notes.append(f"its ECG is not read: {error}")
    return recordings


def _find_layout(rows: Iterator[Row]) -> _Layout | None:
    """Takes the rows up to and with the header."""
    titles = ""
    for _, cells in islice(rows, _TITLE_ROWS):
        header = [cell[:80].lower() for cell in cells[:200]]
        ecg = [at for at, name in enumerate(header) if _ECG.fullmatch(name)]
        if not ecg and _is_movesense(header):
            ecg = [header.index("sample")]
        times = [at for at, name in enumerate(header) if _TIME.fullmatch(name)]
        if ecg and times and not header[0].startswith("#"):
            return _Layout(header, titles, ecg[0], times)
        titles += " ".join(cells)[:200] + "\n"
    return None


def _is_movesense(header: list[str]) -> bool:
    """In a wider table, or one of beats, `sample` is more likely a count."""
    named = {"timestamp", "sample"} <= set(header)
    return named and len(header) <= 3 and not any(map(_BEATS.search, header))


def _read_ecg(rows: Iterator[Row], layout: _Layout, options: Options) -> tuple[Recording, float]:
    """The recording, and the time of its first sample in seconds on the table's own clock."""
    columns, notes = _read_columns(rows, layout), []
    values, stamps, start = columns.values, columns.stamps, columns.start
    if options.frequency_hz:
        t_s, rate_hz, first_s = None, options.frequency_hz, 0.0
    else:
        if usual_step(stamps) < 0:
            values, stamps, start = values[::-1], stamps[::-1], None
            notes.append("its newest row comes first, so it is read from the end")
        stamps_s = stamps * _seconds_per_stamp(stamps, columns.stamps_unit)
        t_s, rate_hz, first_s, restarts = even_clock(stamps_s)
        rate_hz = round(float(rate_hz), 4)
        check_rate(100 if 99 < rate_hz < 100 else rate_hz)  # a clock may be a little fast
        if rate_hz < 100:
            t_s, rate_hz = t_s * rate_hz / 100, 100.0
        if restarts:
            notes.append(f"its clock goes back {restarts:,} times; each is taken as a gap of 1 s")
        if not start and _UNIX_S[0] < first_s < _UNIX_S[1]:
            start = datetime.fromtimestamp(round(first_s, 4), UTC)
    if not start and (created := re.search(r"created (\S+)", layout.titles)):
        start = parse_moment(created[1])
    scale, doubt = _microvolts_per_value(values, layout)
    recording = ecg_recording(
        layout.format, values * scale, rate_hz, t_s=t_s, start=start, notes=notes + doubt
    )
    recording.skipped = columns.skipped
    return recording, first_s


def _read_columns(rows: Iterator[Row], layout: _Layout) -> _Columns:
    """Of several clocks, the first in numbers is used: it is the sensor's, and not the phone's."""
    block = list(islice(rows, _ROWS_A_BLOCK))
    first = next((cells for _, cells in block if re.search(r"\d", _cell(cells, layout.ecg))), None)
    if first is None:
        raise FileError("has an ECG column but no samples")
    written = [at for at in layout.times if is_clock(_cell(first, at))]
    time = next((at for at in layout.times if at not in written), layout.times[0])
    found = _TIME.fullmatch(layout.header[time])
    unit = "s" if time in written else found and found["unit"]
    start = parse_moment(first[written[0]]) if written else None

    values, stamps, skipped = [], [], Skips()
    while block:
        if _SUMMARY.fullmatch(block[-1].cells[0]):
            skipped.add(block.pop().line, "a summary row")
        times, samples = ([_cell(cells, at) for _, cells in block] for at in (time, layout.ecg))
        own_stamps = parse_stamps(times).seconds if time in written else _numbers(times)
        own_values, timed = _numbers(samples), np.isfinite(own_stamps)
        for row in np.flatnonzero(~timed | np.isnan(own_values)).tolist():
            cell, what = (samples[row], "number") if timed[row] else (times[row], "time")
            if cell.lower() != layout.header[time] and not block[row].cells[0].startswith("#"):
                skipped.add(block[row].line, f"{quoted(cell)} is not a {what}")
        values.append(own_values[timed])
        stamps.append(own_stamps[timed])
        block = list(islice(rows, _ROWS_A_BLOCK))
    all_values, all_stamps = np.concatenate(values), np.concatenate(stamps)
    if not len(known := np.flatnonzero(np.isfinite(all_values))):
        raise FileError("has no ECG samples with a time")
    kept = slice(known[0], known[-1] + 1)  # a last line that is cut short has half a stamp
    return _Columns(all_values[kept], all_stamps[kept], unit, start, skipped)


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _numbers(cells: list[str]) -> np.ndarray:
    """Among whole numbers, `1,034` and `1.034` are a thousand and more."""
    joined = "".join(cells)
    if 0 < joined.count(".") + joined.count(",") < len(cells) / 2:
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if all(map(_GROUPED.fullmatch, marked)):
            cells = [cell.replace(".", "").replace(",", "") for cell in cells]
    try:
        numbers = np.array(cells, float)
    except ValueError:
        return np.fromiter(map(parse_sample, cells), float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _seconds_per_stamp(stamps: np.ndarray, unit: str | None) -> float:
    """Units are a thousand times apart, so just one gives a rate that an ECG could have."""
    if unit:
        return _SECONDS_PER[unit]
    for seconds in _SECONDS_PER.values():
        if (
            _UNIX_S[0] < stamps[0] * seconds < _UNIX_S[1]
            and 1e-5 < usual_step(stamps) * seconds < 10
        ):
            return seconds
    if (step := usual_step(stamps)) == 1:
        raise FileError("its times may count samples: give the ECG's rate, as in --unit 1000hz")
    fast = next((seconds for seconds in _SECONDS_PER.values() if step * seconds < 0.1), 1.0)
    # A row for each beat, timed in seconds, would pass for a moment of ECG timed in ms.
    return fast if step > 1.5 or step < 0.25 else 1.0


def _microvolts_per_value(values: np.ndarray, layout: _Layout) -> tuple[float, list[str]]:
    """The scale, and a note if it had to be assumed."""
    named = _ECG.fullmatch(layout.header[layout.ecg])
    above = re.search(r"^# ?unit \S+ (\S+)", layout.titles, re.MULTILINE)
    if scale := microvolts_per((named and named["unit"]) or (above and above[1]) or ""):
        return scale, []
    known = values[np.isfinite(values)]
    if layout.format == "movesense_ecg" and np.all(known % 1 == 0):
        return _MOVESENSE_STEP_UV, ["its ECG has no unit, and is taken to be in steps of 0.38 uV"]
    spread = float(np.ptp(np.quantile(known, [0.005, 0.995])))
    unit = "uV" if spread > _MOST_MILLIVOLTS else "V" if 0 < spread < 0.02 else "mV"
    usual = layout.format == "ecglogger" and unit == "mV"
    doubt = [] if usual else [f"its ECG has no unit, and is taken to be in {unit} from its size"]
    return microvolts_per(unit) or 1.0, doubt
