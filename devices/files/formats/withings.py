"""Withings' raw_hr_hr.csv: each row is a start, then lists of durations and of rates."""

import re
from itertools import accumulate
from pathlib import PurePath

import numpy as np

from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording
from devices.files.source import Source
from devices.files.tables.cells import parse_number
from devices.files.tables.delimited import is_comment
from devices.files.tables.rows import sheets
from devices.files.text import opening_text

_COLUMNS = {"start", "duration", "value"}
_HEADER = re.compile(r"(\b(start|duration|value)\W{1,5}){3}.*?\[", re.IGNORECASE | re.DOTALL)


def matches(source: Source) -> bool:
    return _HEADER.search(opening_text(source)[:2000]) is not None


def read(source: Source, options: Options) -> list[Recording]:
    rates, names = StampedRates(), []
    for line, cells in next(sheets(source))[1]:
        if {cell.lower() for cell in cells} >= _COLUMNS:
            names = [cell.lower() for cell in cells]
        elif names and not is_comment(cells):
            row = dict(zip(names, _rejoined(cells), strict=False))
            durations, values = (_items(row.get(name, "")) for name in ("duration", "value"))
            if not values or len(durations) != len(values):
                rates.skipped.add(line, "its lists of durations and rates do not pair up")
                continue
            starts_s = accumulate(map(parse_number, durations), initial=0.0)
            for later_s, value in zip(starts_s, values, strict=False):
                rates.add(line, row.get("start", ""), value, later_s=later_s)
    if not len(rates):
        raise NotARecording("this Withings file holds no values")
    recording = rates.recording("withings", sort=True)
    if options.unit != "bpm" and not _is_heart_rate(PurePath(source.name).name, recording.values):
        raise NotARecording(
            "this Withings file seems to hold something other than a heart rate: "
            "give raw_hr_hr.csv, or --unit bpm if this is it"
        )
    return [recording]


def _rejoined(cells: list[str]) -> list[str]:
    """A list that has lost its quotes was split at each comma."""
    groups: list[list[str]] = []
    for cell in cells:
        if groups and groups[-1][0].startswith("[") and not groups[-1][-1].endswith("]"):
            groups[-1].append(cell)
        else:
            groups.append([cell])
    return [",".join(group) for group in groups]


def _items(cell: str) -> list[str]:
    return re.split("[,;]", cell[1:-1]) if cell.startswith("[") and cell.endswith("]") else []


def _is_heart_rate(name: str, values: np.ndarray) -> bool:
    """Steps, oxygen and every other measure share the layout, and only the name says which."""
    if name.lower().startswith("raw_"):
        return re.search(r"_hr(?![a-z])", name.lower()) is not None
    is_oxygen = len(values) > 20 and values.max() <= 100 and np.median(values) > 92
    return not is_oxygen and bool(np.mean((values >= 25) & (values <= 250)) > 0.9)
