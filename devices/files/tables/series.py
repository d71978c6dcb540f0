"""Turn a table's columns into a recording: units, clock, gaps and start."""

from array import array
from dataclasses import dataclass, field
from datetime import UTC
from itertools import islice

import numpy as np

from devices.files import checks
from devices.files.formats.wfdb_annotations import BEAT_SYMBOLS
from devices.files.recording import FileError, NotARecording, Options, Recording, ms_per
from devices.files.tables import units
from devices.files.tables.cells import (
    Column,
    Stamps,
    day_of,
    is_clock,
    is_date,
    mostly,
    parse_stamps,
)
from devices.files.tables.clock import (
    DAY_OR_MONTH_NOTE,
    NO_TIMES_NOTE,
    RESTART_GAP_S,
    are_beat_times,
    first_known,
    in_order_of_time,
    place_beats,
    place_rates,
    unread_times_note,
)
from devices.files.tables.dialects import Dialect
from devices.files.tables.layout import Layout

_YES = frozenset({"1", "1.0", "true", "yes"})


@dataclass
class Body:
    """The cells of the columns in use, with the line of each row."""

    columns: dict[int, Column]
    lines: array = field(default_factory=lambda: array("q"))
    faults: dict[int, str] = field(default_factory=dict)  # why a row with a value is left out
    after_header: list[int] = field(default_factory=list)


def _first_cells(cells: Column) -> list[str]:
    return list(islice(filter(None, cells), 50))


def holds_clocks(cells: Column) -> bool:
    return mostly(is_clock, _first_cells(cells))


def stamps_of(body: Body, layout: Layout, index: int | None) -> Stamps | None:
    """In seconds, unless the column is of bare numbers that count from the start."""
    if index is None:
        return None
    cells = body.columns[index]
    if mostly(is_date, _first_cells(cells)):
        return parse_stamps(cell if is_clock(cell) else f"{cell} 00:00" for cell in cells)
    if holds_clocks(cells):
        if "date" not in layout.others or parse_stamps(_first_cells(cells)).dated:
            return parse_stamps(cells)
        pairs = zip(body.columns[layout.others["date"]], cells, strict=True)
        return parse_stamps(f"{day_of(day)} {clock}" for day, clock in pairs)
    numbers = cells.numbers()
    unix_s = units.unix_seconds(numbers, layout.time_unit)
    if unix_s is None:
        return Stamps(numbers)
    return Stamps(unix_s, True, UTC if units.typical(numbers) > 1e8 else None)


class SeriesReader:
    """Turns some of a table's rows into a recording."""

    def __init__(
        self,
        body: Body,
        layout: Layout,
        dialect: Dialect,
        options: Options,
        values: np.ndarray,
        usable: np.ndarray,
    ) -> None:
        self.body, self.layout, self.dialect, self.options = body, layout, dialect, options
        self.values, self.usable = values, usable
        if layout.holds != "beat_time":
            self.clock = stamps_of(body, layout, layout.time)
        else:
            is_written = holds_clocks(body.columns[layout.value])
            self.clock = stamps_of(body, layout, layout.value) if is_written else None
        self.wall_clock = stamps_of(body, layout, layout.others.get("wall_clock"))
        others = {role: body.columns[index] for role, index in layout.others.items()}
        self.pressures = [others[role].numbers() for role in ("sbp", "dbp") if role in others]
        self.suspect = np.zeros(len(values), bool)
        if "suspect" in others:
            self.suspect |= [cell.lower() in _YES for cell in others["suspect"]]
        self.not_beat = np.zeros(len(values), bool)
        for index in layout.labels:
            self.not_beat |= [cell not in BEAT_SYMBOLS for cell in body.columns[index]]
        self.sections = np.searchsorted(body.after_header, np.arange(len(values)), "right")

    def recording(self, own_rows: np.ndarray) -> Recording:
        """One person's rows, of which at least one is usable."""
        layout, clock = self.layout, self.clock
        notes: list[str] = []
        left_out = own_rows[~self.usable[own_rows]]
        if clock and layout.holds == "rr":
            # In a table of packets or of ECG samples, a row without an interval has lost nothing.
            empty = left_out[~np.isin(left_out, list(self.body.faults))]
            if len(empty) > len(own_rows) / 20:
                own_rows, left_out = (one[~np.isin(one, empty)] for one in (own_rows, left_out))
        if clock:
            order, clock.seconds[own_rows], notes = in_order_of_time(
                clock._replace(seconds=clock.seconds[own_rows]), may_sort=layout.holds == "bpm"
            )
            own_rows = own_rows[order]
        after_unusable = own_rows[1:][~self.usable[own_rows[:-1]]]
        rows = own_rows[self.usable[own_rows]]

        if layout.holds == "beat_time":
            rows = rows[~self.not_beat[rows]]
            recording, rows = self._from_beat_times(rows), rows[1:]
            # The interval after an unusable row spans a lost beat.
            recording.suspect = self.suspect[rows] | np.isin(rows, after_unusable)
        else:
            recording, kept = self._from_values(rows, after_unusable)
            left_out, rows = np.union1d(left_out, rows[~np.isin(rows, kept)]), kept
            recording.suspect = self.suspect[rows] | self.not_beat[rows]
            if len(layout.labels) == 1:  # the label that ends one interval starts the next
                recording.suspect[1:] |= self.not_beat[rows[:-1]]
        if recording.breaks is not None:
            again = np.diff(self.sections[rows], prepend=self.sections[rows[0]]) != 0
            recording.breaks |= again
            if clock is None and layout.holds == "rr":
                recording.t_s += RESTART_GAP_S * np.cumsum(again)
        if len(self.pressures) == 2:
            recording.sbp_mmhg, recording.dbp_mmhg = (column[rows] for column in self.pressures)
        if self.wall_clock and not recording.start:
            origins_s = self.wall_clock.seconds[rows] - recording.t_s
            recording.start = self.wall_clock.moment(first_known(origins_s))
        recording.start = recording.start or self.dialect.start
        recording.notes += layout.notes + notes
        for row in left_out.tolist():
            recording.skipped.add(self.body.lines[row], self.body.faults.get(row, "no value"))
        return recording

    def _from_values(
        self, rows: np.ndarray, after_unusable: np.ndarray
    ) -> tuple[Recording, np.ndarray]:
        """The recording, and the rows that it is made of."""
        values = self.values[rows]
        notes: list[str] = []
        if self.layout.holds == "rr" and not self.options.frequency_hz:
            values, notes = checks.in_one_unit(values)
        unit = "ms" if notes else self._unit(values, rows, notes)
        ms_each = None if unit == "bpm" else ms_per(unit)
        times_s, origin_s = self._times_s(rows, values * ms_each if ms_each else None, notes)

        faults = checks.rows_that_are_no_readings(values, times_s, self.sections[rows], ms_each)
        self.body.faults |= {int(rows[index]): fault for index, fault in faults.items()}
        notes += [f"left out as no reading: {fault}" for fault in dict.fromkeys(faults.values())]
        rows, values = np.delete(rows, list(faults)), np.delete(values, list(faults))
        times_s = None if times_s is None else np.delete(times_s, list(faults))

        name = self.dialect.name or self._format(is_rate=not ms_each)
        if not ms_each:
            t_s, restarts = place_rates(len(values), times_s)
            recording = Recording(name, "bpm", values, np.round(t_s, 6), notes=notes)
            notes += [NO_TIMES_NOTE] if times_s is None else []
        else:
            rr_ms, breaks = np.round(values * ms_each, 6), np.isin(rows, after_unusable)
            t_s, restarts = place_beats(rr_ms, times_s, arrival=self.dialect.arrival)
            if times_s is not None:
                notes += checks.against_clock(rr_ms, times_s, t_s, arrival=self.dialect.arrival)
                if not self.dialect.arrival and are_beat_times(rr_ms, times_s):
                    # Beat times show whether a row that was left out held a beat.
                    breaks &= ~(np.abs(np.diff(times_s, prepend=np.nan) - rr_ms / 1000) < 0.2)
            if origin_s is not None:  # the clock starts with the first interval
                shift_s = t_s[0] - rr_ms[0] / 1000
                t_s, origin_s = t_s - shift_s, origin_s + shift_s
            recording = Recording(name, "rr", rr_ms, np.round(t_s, 6), breaks=breaks, notes=notes)
        self._date(recording, self.clock, origin_s, restarts)
        return recording, rows

    def _unit(self, values: np.ndarray, rows: np.ndarray, notes: list[str]) -> str:
        """The user's word, else the header's, else the clock's, else a guess from the size."""
        layout = self.layout
        if self.options.unit:
            return self.options.unit
        if layout.holds == "bpm":
            if units.typical(values) and units.unit_by_size(values) != "bpm":
                raise FileError(
                    f"its rates are around {units.typical(values):g}, which is no heart rate: "
                    "set --unit or --column"
                )
            return "bpm"
        is_stated = layout.unit not in (None, "samples") or self.dialect.name
        if not is_stated and (hz := self._frequency_hz(values, rows)):
            if hz != 1000:
                notes.append(f"its times show that the intervals are counted in 1/{hz} s")
            return f"{hz}hz"
        may_be_rate = not layout.named and not layout.labels
        unit = units.interval_unit(values, layout.unit, may_be_rate=may_be_rate, named=layout.named)
        if unit == "bpm" != layout.unit:
            notes.append("read as a heart rate in bpm; --unit says otherwise")
        return unit

    def _frequency_hz(self, values: np.ndarray, rows: np.ndarray) -> int | None:
        if not self.clock or self.layout.time_unit == "row":
            return None
        times, stated = self.clock.seconds[rows], "s" if self.clock.dated else self.layout.time_unit
        if stated or np.any(times % 1 > 0):
            scales = [units.seconds_per_tick(times, stated, None)] if stated else [1, 60, 3600]
            found = (checks.counting_frequency_hz(values, times * (one or 1)) for one in scales)
            return next(filter(None, found), None)
        # Whole numbers may count samples themselves, so only one frequency stands out.
        hz = checks.counting_frequency_hz(values, times / 1000)
        return hz if hz == checks.BLUETOOTH_HZ else None

    def _times_s(
        self, rows: np.ndarray, rr_ms: np.ndarray | None, notes: list[str]
    ) -> tuple[np.ndarray | None, float | None]:
        """The rows' stamps in seconds, and the moment they count from if it is on a wall clock.

        Every way in which a clock can go unused passes through here, and leaves a note.
        """
        layout = self.layout
        if not self.clock or (layout.time_unit == "row" and rr_ms is not None):
            return None, None
        times = self.clock.seconds[rows]
        if unread := int(np.isnan(times).sum()):
            notes.append(unread_times_note(unread, len(rows)))
        if unread == len(rows):
            return None, None
        if self.clock.dated or (layout.time_is_clock and first_known(times) > 60):
            return np.round(times - first_known(times), 6), first_known(times)
        if scale := units.seconds_per_tick(times, layout.time_unit, rr_ms):
            return times * scale, None
        notes.append("its time column does not fit the intervals, so gaps cannot be seen")
        return None, None

    def _from_beat_times(self, rows: np.ndarray) -> Recording:
        clock = self.clock
        times = clock.seconds[rows] if clock else self.values[rows]
        if len(times) < 2:
            raise NotARecording("holds fewer than two beat times")
        if self.options.unit == "bpm":
            raise FileError("its column only ever rises, so it holds beat times and not a rate")
        if clock is None and (unix_s := units.unix_seconds(times, self.layout.unit)) is not None:
            times, clock = unix_s, Stamps(unix_s, True, UTC)
        if clock is None:
            unit = self.options.unit or units.beat_time_unit(times, self.layout.unit)
            times = times * ms_per(unit) / 1000
        elif not 0.2 <= units.typical(np.diff(times)) <= 3 or np.all(times % 1 == 0):
            raise NotARecording("holds times that are too coarse or far apart to be heartbeats")
        origin_s = float(times[0]) if clock and clock.dated else None
        steps_s = np.diff(times)
        # Where time runs backwards there is no interval: a zero keeps the place, and a gap follows.
        back = steps_s < 0
        t_s = times[1:] + np.cumsum(np.where(back, RESTART_GAP_S - steps_s, 0)) - (origin_s or 0)
        rr_ms = np.round(np.where(back, 0, steps_s) * 1000, 3)
        name = self.dialect.name or "beat_times"
        recording = Recording(name, "rr", rr_ms, np.round(t_s, 6), breaks=back)
        self._date(recording, clock, origin_s, int(back.sum()))
        return recording

    @staticmethod
    def _date(
        recording: Recording, clock: Stamps | None, origin_s: float | None, restarts: int
    ) -> None:
        if clock and origin_s is not None:
            recording.start = clock.moment(origin_s)
            if clock.order_unknown:
                recording.notes.append(DAY_OR_MONTH_NOTE)
        if restarts:
            recording.notes.append(
                f"its clock starts again ({restarts} in all): "
                f"each part follows the last after a gap of {RESTART_GAP_S:g} s"
            )

    def _format(self, is_rate: bool) -> str:
        layout = self.layout
        if layout.width > 1 and layout.header:
            return "table"
        if layout.labels:
            return "ann2rr"
        if is_rate:
            return "rate_list"
        return "interval_list" if layout.time is None else "timed_interval_list"
