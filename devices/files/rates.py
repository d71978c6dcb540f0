"""Gathers the stamped heart rates of a file whose layout is known."""

from array import array
from io import BytesIO

import numpy as np

from devices.files.recording import Recording, Skips
from devices.files.tables.cells import parse_number, parse_stamps
from devices.files.tables.clock import (
    DAY_OR_MONTH_NOTE,
    NO_TIMES_NOTE,
    first_known,
    in_order_of_time,
    place_rates,
    unread_times_note,
)
from devices.files.text import quoted


class StampedRates:
    def __init__(self) -> None:
        self.skipped = Skips()
        self._bpm, self._suspect = array("d"), array("b")
        self._later_s = array("d")
        self._stamps = bytearray()  # one a line: years of them as separate strings would be large

    def __len__(self) -> int:
        return len(self._bpm)

    def add(
        self, line: int, stamp: str, rate: str, *, later_s: float = 0, suspect: bool = False
    ) -> None:
        """A rate that was taken `later_s` seconds after its `stamp`."""
        if not 0 <= (bpm := parse_number(rate.strip())) < 1e4:
            self.skipped.add(line, f"{quoted(rate)} is not a rate" if rate else "no heart rate")
            return
        if stamp.strip() and not any(map(str.isdigit, stamp)):  # such as a row of totals
            self.skipped.add(line, f"{quoted(stamp)} is not a time")
            return
        self._bpm.append(bpm)
        self._suspect.append(suspect)
        self._later_s.append(later_s)
        self._stamps += " ".join(stamp[:200].split()).encode() + b"\n"

    def recording(
        self, format_name: str, *, month_first: bool | None = None, sort: bool = False
    ) -> Recording:
        cells = (line[:-1].decode() for line in BytesIO(self._stamps))
        stamps = parse_stamps(cells, month_first=month_first)
        stamps = stamps._replace(seconds=stamps.seconds + self._later_s)
        order, seconds, notes = in_order_of_time(stamps, may_sort=True)
        if sort:  # the format has no order, so there is nothing to remark on
            order, seconds, notes = np.argsort(stamps.seconds, kind="stable"), stamps.seconds, []
        seconds = seconds[order]
        origin_s = first_known(seconds)
        if np.isnan(origin_s):
            notes.append(NO_TIMES_NOTE)
        elif unread := int(np.isnan(seconds).sum()):
            notes.append(unread_times_note(unread, len(self)))
        if stamps.order_unknown:
            notes.append(DAY_OR_MONTH_NOTE)
        return Recording(
            format_name,
            "bpm",
            np.array(self._bpm)[order],
            np.round(place_rates(len(self), seconds - origin_s)[0], 6),
            start=stamps.moment(origin_s),
            suspect=np.array(self._suspect, bool)[order],
            skipped=self.skipped,
            notes=notes,
        )
