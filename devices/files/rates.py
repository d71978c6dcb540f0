"""Gathers the stamped heart rates of an XML or JSON file."""

from array import array
from io import BytesIO

import numpy as np

from devices.files.recording import Recording, Skips
from devices.files.tables.cells import parse_number, parse_stamps
from devices.files.tables.clock import NO_TIMES_NOTE, first_known, place_rates, runs_backwards
from devices.files.text import quoted


class StampedRates:
    def __init__(self) -> None:
        self.skipped = Skips()
        self._bpm, self._suspect = array("d"), array("b")
        self._stamps = bytearray()  # one a line: years of them as separate strings would be large

    def __len__(self) -> int:
        return len(self._bpm)

    def add(self, line: int, stamp: str, rate: str, *, suspect: bool = False) -> None:
        if not 0 <= (bpm := parse_number(rate.strip())) < 1e4:
            self.skipped.add(line, f"{quoted(rate)} is not a rate" if rate else "no heart rate")
            return
        self._bpm.append(bpm)
        self._suspect.append(suspect)
        self._stamps += " ".join(stamp[:200].split()).encode() + b"\n"

    def recording(
        self, format_name: str, *, month_first: bool | None = None, sort: bool = False
    ) -> Recording:
        cells = (line[:-1].decode() for line in BytesIO(self._stamps))
        stamps = parse_stamps(cells, month_first=month_first)
        sort = sort or runs_backwards(stamps.seconds)
        order = np.argsort(stamps.seconds, kind="stable") if sort else np.arange(len(self))
        seconds = stamps.seconds[order]
        origin_s = first_known(seconds)
        return Recording(
            format_name,
            "bpm",
            np.array(self._bpm)[order],
            np.round(place_rates(len(self), seconds - origin_s)[0], 6),
            start=stamps.moment(origin_s),
            suspect=np.array(self._suspect, bool)[order],
            skipped=self.skipped,
            notes=[NO_TIMES_NOTE] if np.isnan(origin_s) else [],
        )
