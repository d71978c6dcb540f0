"""PhysioNet's WFDB header (`.hea`): the record line, the signal lines and the comments."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

_DEFAULT_FREQUENCY_HZ = 250.0
_RECORD_LINE = re.compile(
    r"\S+\s+\d+(?:\s+(?P<hz>\d{1,9}\.?\d*)\S*(?:\s+(?P<length>\d{1,15})(?:\s+(?P<start>.*))?)?)?"
)
_DEFAULT_GAIN = 200.0
_SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<storage>\d{1,3})(?:x(?P<samples>\d{1,6}))?(?::(?P<skew>\d{1,9}))?"
    r"(?:\+(?P<offset>\d{1,9}))?"
    r"(?:\s+(?P<gain>[-+]?(?:\d{1,20}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d\d?)?)"
    r"(?:\((?P<baseline>-?\d{1,12})\))?(?:/(?P<unit>\S*))?"
    r"(?P<numbers>(?:\s+-?\d{1,12}(?!\S)){0,5})(?:\s+(?P<name>.*))?)?"
)


class Signal(NamedTuple):
    """A stored value is `baseline` + `gain` times the value in `unit`. `skew` is in frames."""

    file: str
    storage: int
    samples_a_frame: int
    skew: int
    offset_bytes: int
    gain: float
    baseline: int
    unit: str
    first_value: int
    name: str


class Header(NamedTuple):
    """What a header leaves out is None. `comments` have no `#`, as in "vfon: 07:54:33"."""

    frequency_hz: float
    duration_s: float | None = None
    start: datetime | None = None
    comments: tuple[str, ...] = ()


def parse_header(text: str) -> Header | None:
    """None if the text has no valid record line."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    record = _RECORD_LINE.fullmatch(next((line for line in lines if line[0] != "#"), ""))
    if not record or not (frequency_hz := float(record["hz"] or _DEFAULT_FREQUENCY_HZ)):
        return None
    start = None
    with suppress(ValueError):  # most headers give no date
        start = datetime.strptime(re.sub(r"\.\d+", "", record["start"] or ""), "%H:%M:%S %d/%m/%Y")
    comments = tuple(line[1:].strip() for line in lines if line[0] == "#")
    return Header(frequency_hz, int(record["length"] or 0) / frequency_hz or None, start, comments)


def parse_signals(text: str) -> list[Signal]:
    """The signal lines. There are none if one is damaged or missing, since it shifts the rest."""
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    if not parse_header(text) or len(stated := lines[0].split()[1]) > 6:
        return []
    found = [_SIGNAL_LINE.fullmatch(line) for line in lines[1 : 1 + int(stated)]]
    signals = [_signal(line) for line in found if line]
    return signals if len(signals) == int(stated) else []


def _signal(line: re.Match[str]) -> Signal:
    numbers = [int(number) for number in (line["numbers"] or "").split()]
    zero = numbers[1] if numbers[1:] else 0
    return Signal(
        file=line["file"],
        storage=int(line["storage"]),
        samples_a_frame=int(line["samples"] or 1) or 1,
        skew=int(line["skew"] or 0),
        offset_bytes=int(line["offset"] or 0),
        gain=float(line["gain"] or 0) or _DEFAULT_GAIN,
        baseline=int(line["baseline"] or zero),
        unit=line["unit"] or "mV",
        first_value=numbers[2] if numbers[2:] else zero,
        name=line["name"] or "",
    )
