"""PhysioNet's WFDB header (`.hea`): the record line and the comments."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

_DEFAULT_FREQUENCY_HZ = 250.0
_RECORD_LINE = re.compile(
    r"\S+\s+\d+(?:\s+(?P<hz>\d{1,9}\.?\d*)\S*(?:\s+(?P<length>\d{1,15})(?:\s+(?P<start>.*))?)?)?"
)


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
