"""Gathers the stamped heart rates of an XML or JSON file."""

from array import array

import numpy as np

from devices.files.recording import Recording, Skips
from devices.files.tables.cells import Column, parse_number, parse_stamps
from devices.files.tables.clock import NO_TIMES_NOTE, first_known, place_rates, runs_backwards
from devices.files.text import quoted

_STAMPS_A_BLOCK = 4096


class StampedRates:
    def __init__(self) -> None:
        self.skipped = Skips()
        self._bpm, self._suspect = array("d"), array("b")
        self._stamps = Column()
        self._block: list[str] = []

    def __len__(self) -> int:
        return len(self._bpm)

    def add(self, line: int, stamp: str, rate: str, *, suspect: bool = False) -> None:
        if not 0 <= (bpm := parse_number(rate.strip())) < 1e4:
            self.skipped.add(line, f"{quoted(rate)} is not a rate" if rate else "no heart rate")
            return
        self._bpm.append(bpm)
        self._suspect.append(suspect)
        self._block.append(" ".join(stamp[:200].split()))
        if len(self._block) == _STAMPS_A_BLOCK:
            self._flush()

    def recording(
        self, format_name: str, *, month_first: bool | None = None, sort: bool = False
    ) -> Recording:
        self._flush()
        stamps = parse_stamps(self._stamps, month_first=month_first)
        sort = sort or runs_backwards(stamps.seconds)
        order = np.argsort(stamps.seconds, kind="stable") if sort else np.arange(len(self))
        seconds = stamps.seconds[order]
        origin_s = first_known(seconds)
        return Recording(
            format_name,
            "bpm",
            np.array(self._bpm)[order],
            np.round(place_rates(len(self), seconds - origin_s).t_s, 6),
            start=stamps.moment(origin_s),
            suspect=np.array(self._suspect, bool)[order],
            skipped=self.skipped,
            notes=[NO_TIMES_NOTE] if np.isnan(origin_s) else [],
        )

    def _flush(self) -> None:
        self._stamps.extend(self._block)
        self._block = []
