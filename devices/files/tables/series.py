"""Turn a table's columns into a recording: units, clock, gaps and start."""

from array import array
from dataclasses import dataclass, field
from datetime import UTC
from itertools import islice

import numpy as np

from devices.files.formats.wfdb_annotations import BEAT_SYMBOLS
from devices.files.recording import (
    CLOCK_SLACK_S,
    FileError,
    NotARecording,
    Options,
    Recording,
    ms_per,
)
from devices.files.tables import units
from devices.files.tables.cells import Column, Stamps, is_clock, mostly, parse_stamps
from devices.files.tables.clock import (
    NO_TIMES_NOTE,
    RESTART_GAP_S,
    are_beat_times,
    first_known,
    place_beats,
    place_rates,
)
from devices.files.tables.dialects import Dialect
from devices.files.tables.layout import Layout

_YES = frozenset({"1", "1.0", "true", "yes"})


@dataclass
class Body:
    """The cells of the columns in use, with the line of each row."""

    columns: dict[int, Column]
    lines: array = field(default_factory=lambda: array("q"))
    unusable: dict[int, str] = field(default_factory=dict)  # by row
    after_header: list[int] = field(default_factory=list)


def holds_clocks(cells: Column) -> bool:
    return mostly(is_clock, [cell for cell in islice(cells, 50) if cell])


def stamps_of(
    body: Body, layout: Layout, index: int | None, elapsed: bool = False
) -> Stamps | None:
    if index is None:
        return None
    cells = body.columns[index]
    if not holds_clocks(cells):
        numbers = cells.numbers()
        unix_s = units.unix_seconds(numbers)
        if unix_s is None:
            return Stamps(numbers)
        return Stamps(unix_s, True, UTC if units.typical(numbers) > 1e8 else None)
    if "date" in layout.others and not elapsed:
        pairs = zip(body.columns[layout.others["date"]], cells, strict=True)
        return parse_stamps(f"{day} {clock}" for day, clock in pairs)
    return parse_stamps(cells)


class SeriesReader:
    """Turns some of a table's rows into a recording."""

    def __init__(
        self,
        body: Body,
        layout: Layout,
        dialect: Dialect,
        options: Options,
        values: np.ndarray,
        clock: Stamps | None,
    ) -> None:
        self.layout, self.dialect, self.options = layout, dialect, options
        self.values, self.clock = values, clock
        self.wall_clock = stamps_of(body, layout, layout.others.get("wall_clock"))
        others = {role: body.columns[index] for role, index in layout.others.items()}
        self.pressures = [others[role].numbers() for role in ("sbp", "dbp") if role in others]
        self.suspect = np.zeros(len(values), bool)
        if "suspect" in others:
            self.suspect |= [cell.lower() in _YES for cell in others["suspect"]]
        self.not_beat = np.zeros(len(values), bool)
        for index in layout.labels:
            self.not_beat |= [cell not in BEAT_SYMBOLS for cell in body.columns[index]]
        self.restarted = np.zeros(len(values) + 1, bool)
        self.restarted[body.after_header] = True

    def recording(self, person_rows: np.ndarray, usable: np.ndarray) -> Recording:
        kept = np.flatnonzero(usable[person_rows])
        rows, breaks = person_rows[kept], np.diff(kept, prepend=kept[0]) > 1
        if self.layout.holds == "beat_time":
            beats = ~self.not_beat[rows]
            recording, breaks = self._from_beat_times(rows[beats])
            rows = rows[beats][1:]
            # The interval after an unusable row spans a lost beat.
            after_unusable = person_rows[1:][~usable[person_rows[:-1]]]
            recording.suspect = self.suspect[rows] | np.isin(rows, after_unusable)
        else:
            recording = self._from_values(rows)
            if recording.kind == "rr" and breaks.any():
                breaks &= ~self._follows_on(rows, recording.values)
            recording.suspect = self.suspect[rows] | self.not_beat[rows]
            if len(self.layout.labels) == 1:  # the label that ends one interval starts the next
                recording.suspect[1:] |= self.not_beat[rows[:-1]]
        if recording.kind == "rr":
            recording.breaks = breaks | self.restarted[rows]
            if self.clock is None and self.layout.holds == "rr":
                again = self.restarted[rows] & (np.arange(len(rows)) > 0)
                recording.t_s += RESTART_GAP_S * np.cumsum(again)
        if len(self.pressures) == 2:
            recording.sbp_mmhg, recording.dbp_mmhg = (column[rows] for column in self.pressures)
        if self.wall_clock and not recording.start:
            recording.start = self.wall_clock.moment(
                self.wall_clock.seconds[rows[0]] - recording.t_s[0]
            )
        recording.start = recording.start or self.dialect.start
        return recording

    def _follows_on(self, rows: np.ndarray, rr_ms: np.ndarray) -> np.ndarray:
        """Where the clock shows that skipped rows held no beat, as in a table of ECG samples."""
        if self.clock and not self.dialect.arrival:
            times = self.clock.seconds[rows]
            scale = units.seconds_per_tick(times, self.layout.time_unit, rr_ms)
            times_s = times if self.clock.dated else times * (scale or np.nan)
            if are_beat_times(rr_ms, times_s):
                return np.abs(np.diff(times_s, prepend=np.nan) - rr_ms / 1000) < CLOCK_SLACK_S
        return np.zeros(len(rows), bool)

    def _from_values(self, rows: np.ndarray) -> Recording:
        layout, values, notes = self.layout, self.values[rows], []
        times = self.clock.seconds[rows] if self.clock else None
        unit = self.options.unit or ("bpm" if layout.holds == "bpm" else self._unit(values, times))
        if unit == "bpm" and not self.options.unit:
            if units.typical(values) and units.unit_by_size(values) != "bpm":
                raise FileError(
                    f"its rates are around {units.typical(values):g}, which is no heart rate: "
                    "give --unit or --column"
                )
            if layout.holds == "rr" and layout.unit != "bpm":
                notes.append("read as a heart rate in bpm; --unit says otherwise")
        rr_ms = None if unit == "bpm" else np.round(values * ms_per(unit), 6)

        origin_s = None
        if self.clock and times is not None and np.isfinite(times).any():
            is_time_of_day = layout.time_is_clock and first_known(times) > 60
            if self.clock.dated or is_time_of_day:
                origin_s = first_known(times)
                times = np.round(times - origin_s, 6)
            elif layout.time_unit == "row":
                times = times if rr_ms is None else None
            elif scale := units.seconds_per_tick(times, layout.time_unit, rr_ms):
                times = times * scale
            else:
                times = None
                notes.append("its time column does not fit the intervals, so gaps cannot be seen")
        if rr_ms is None:
            t_s, restarts = place_rates(len(values), times)
            if times is None:
                notes.append(NO_TIMES_NOTE)
        else:
            t_s, restarts = place_beats(rr_ms, times, arrival=self.dialect.arrival)
            if times is not None and not restarts and np.isfinite(times).any():
                span_s, beats_s = np.nanmax(times) - np.nanmin(times), rr_ms.sum() / 1000
                if span_s and beats_s > 1.25 * span_s + 60:
                    notes.append(
                        f"its intervals add up to {beats_s:.0f} s, but its times span "
                        f"{span_s:.0f} s: if intervals are repeated, its HRV is too low"
                    )
            if origin_s is not None:  # the clock starts with the first interval
                shift_s = t_s[0] - rr_ms[0] / 1000
                t_s, origin_s = t_s - shift_s, origin_s + shift_s
        recording = Recording(
            self.dialect.name or self._format(rr_ms is None),
            "bpm" if rr_ms is None else "rr",
            values if rr_ms is None else rr_ms,
            np.round(t_s, 6),
            notes=notes,
        )
        self._date(recording, self.clock, origin_s, restarts)
        return recording

    def _unit(self, values: np.ndarray, times: np.ndarray | None) -> str:
        layout = self.layout
        if times is not None and layout.unit in (None, "samples") and np.any(times % 1 > 0):
            hz = units.sampling_frequency_hz(values, times) if np.all(values % 1 == 0) else None
            if hz:
                return f"{hz}hz" if abs(hz - 1000) > 50 else "ms"
        may_be_rate = not layout.named and not layout.labels
        return units.interval_unit(values, layout.unit, may_be_rate=may_be_rate, named=layout.named)

    def _from_beat_times(self, rows: np.ndarray) -> tuple[Recording, np.ndarray]:
        times, clock = self.values[rows], self.clock
        if len(times) < 2:
            raise NotARecording("holds fewer than two beat times")
        if self.options.unit == "bpm":
            raise FileError("its column only ever rises, so it holds beat times and not a rate")
        if clock is None and (unix_s := units.unix_seconds(times)) is not None:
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
        recording = Recording(self.dialect.name or "beat_times", "rr", rr_ms, np.round(t_s, 6))
        self._date(recording, clock, origin_s, int(back.sum()))
        return recording, back

    @staticmethod
    def _date(
        recording: Recording, clock: Stamps | None, origin_s: float | None, restarts: int
    ) -> None:
        if clock and origin_s is not None:
            recording.start = clock.moment(origin_s)
            if clock.order_unknown:
                recording.notes.append(
                    "its dates could be day or month first: the start is left out"
                )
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
