"""Withings' raw_hr_hr.csv: each row is a start, then lists of durations and of rates."""

import re
from itertools import accumulate
from pathlib import PurePath

import numpy as np

from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording
from devices.files.source import Source
from devices.files.tables.cells import parse_number
from devices.files.tables.rows import sheets
from devices.files.text import opening_text

_COLUMNS = ["start", "duration", "value"]
_HEADER = re.compile(r"\bstart\W{1,5}duration\W{1,5}value\b.*?\[", re.IGNORECASE | re.DOTALL)


def matches(source: Source) -> bool:
    return _HEADER.search(opening_text(source)[:2000]) is not None


def read(source: Source, options: Options) -> list[Recording]:
    rates, in_body = StampedRates(), False
    for line, cells in next(sheets(source))[1]:
        if [cell.lower() for cell in cells[:3]] == _COLUMNS:
            in_body = True
        elif in_body and not cells[0].startswith("#"):
            # Joined again, because lists that have lost their quotes are split at each comma.
            lists = re.findall(r"\[([^\[\]]*)\]", ",".join(cells[1:]))
            durations, values = (re.split("[,;]", one) for one in (*lists, "", "")[:2])
            if len(lists) < 2 or len(durations) != len(values):
                rates.skipped.add(line, "its lists of durations and rates do not pair up")
                continue
            starts_s = accumulate(map(parse_number, durations), initial=0.0)
            for later_s, value in zip(starts_s, values, strict=False):
                rates.add(line, cells[0], value, later_s=later_s)
    if not len(rates):
        raise NotARecording("this Withings file holds no values")
    recording = rates.recording("withings", sort=True)
    if options.unit != "bpm" and not _is_heart_rate(PurePath(source.name).name, recording.values):
        raise NotARecording(
            "this Withings file seems to hold something other than a heart rate: "
            "give raw_hr_hr.csv, or --unit bpm if this is it"
        )
    return [recording]


def _is_heart_rate(name: str, values: np.ndarray) -> bool:
    """Steps, oxygen and every other measure share the layout, and only the name says which."""
    if name.lower().startswith("raw_"):
        return re.search(r"_hr(?![a-z])", name.lower()) is not None
    is_oxygen = len(values) > 20 and values.max() <= 100 and np.median(values) > 92
    return not is_oxygen and bool(np.mean((values >= 25) & (values <= 250)) > 0.9)
