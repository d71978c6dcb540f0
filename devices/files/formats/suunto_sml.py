"""Suunto's SML: the intervals of a move if they were logged, or else its sampled rate."""

from collections.abc import Mapping

import numpy as np

from devices.files.checks import against_length
from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording, Skips
from devices.files.source import Source
from devices.files.tables.cells import parse_moment, parse_number
from devices.files.text import quoted
from devices.files.xml_stream import Handler, root_name

_FIELDS = {
    ("Header", "DateTime"),
    ("Header", "Duration"),
    ("R-R", "Data"),
    ("Sample", "HR"),
    ("Sample", "Time"),
    ("Sample", "UTC"),
}
_FASTEST_HZ = 6  # the format's unit is beats a second, but some converters write bpm


class _Move(Handler):
    def __init__(self) -> None:
        super().__init__()
        self.rates, self.data_line = StampedRates(), 0
        self._pieces: dict[str, list[str]] = {}

    def text(self, name: str) -> str:
        return "".join(self._pieces.get(name, ())).strip()

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        if name == "Sample":
            self._pieces |= {"HR": [], "Time": [], "UTC": []}
        elif self.path[-2:] == ["R-R", "Data"]:
            self.data_line = self.line
            self.characters(" ")
        elif tuple(self.path[-2:]) in _FIELDS:
            self._pieces[name] = []

    def characters(self, content: str) -> None:
        if tuple(self.path[-2:]) in _FIELDS:
            self._pieces.setdefault(self.path[-1], []).append(content)

    def leave(self, name: str) -> None:
        if name == "Sample" and (cell := self.text("HR")):
            if (hz := parse_number(cell)) < _FASTEST_HZ:
                cell = f"{hz * 60:.1f}"
            if stamp := self.text("UTC"):
                self.rates.add(self.line, stamp, cell)
            else:
                later_s = parse_number(self.text("Time"))
                self.rates.add(self.line, self.text("DateTime") or "0:00", cell, later_s=later_s)


def matches(source: Source) -> bool:
    return root_name(source) == "sml"


def read(source: Source, options: Options) -> list[Recording]:
    move = _Move()
    move.read(source)
    cells, skipped = move.text("Data").split(), Skips()
    stored = np.fromiter(map(parse_number, cells), float)
    usable = (stored >= 0) & (stored < 1e9)
    if options.wants_rate or not usable.any():
        if not len(move.rates):
            wanted = "heart rate" if usable.any() else "beat intervals and no heart rate"
            raise NotARecording(f"this Suunto SML file holds no {wanted}")
        return [move.rates.recording("suunto_sml")]

    for index in np.flatnonzero(~usable).tolist():
        skipped.add(move.data_line, f"{quoted(cells[index])} is not an interval")
    rr_ms = stored[usable]
    recording = Recording(
        "suunto_sml",
        "rr",
        rr_ms,
        np.cumsum(rr_ms) / 1000,
        start=parse_moment(move.text("DateTime")),
        breaks=np.diff(np.flatnonzero(usable), prepend=0) > 1,
        skipped=skipped,
    )
    recording.notes += against_length(recording.duration_s, parse_number(move.text("Duration")))
    return [recording]
