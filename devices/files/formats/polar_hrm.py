"""Polar's HRM files: sections as in an INI file, with the values under [HRData]."""

import re
from array import array
from contextlib import suppress
from datetime import datetime

import numpy as np

from devices.files.checks import against_length
from devices.files.recording import FileError, NotARecording, Options, Recording, Skips
from devices.files.source import Source
from devices.files.tables.cells import parse_number, parse_stamps
from devices.files.text import lines, opening_text, quoted
from devices.files.xml_stream import root_name

_INTERVALS, _LAPS_ONLY = 238, 204  # codes in place of a sampling period
_SECTION = re.compile(r"(?:^|[\r\n])\s*\[(params|hrdata)\]", re.IGNORECASE)


def matches(source: Source) -> bool:
    return bool(_SECTION.search(opening_text(source))) and not root_name(source)


def read(source: Source, options: Options) -> list[Recording]:
    section, params, skipped = "", {}, Skips()
    stored = array("d")
    for number, line in lines(source):
        line = line.strip()
        if heading := re.match(r"\[([\w -]+)\]", line):
            section = heading[1].strip().lower()
        elif line.startswith((";", "#")):
            continue
        elif section == "params":
            key, _, value = line.partition("=")
            params[key.strip().lower()] = re.split(r"\s[;#]", value)[0].strip(" \t\"'")
        elif section == "hrdata":
            cell = line.split(maxsplit=1)[0] if line else ""
            stored.append(parse_number(cell))
            if not 0 <= stored[-1] < 1e9:
                stored[-1] = np.nan
                skipped.add(number, f"{quoted(cell)} is not an interval or rate")

    period_s = parse_number(params.get("interval", ""))
    if period_s == _LAPS_ONLY:
        raise NotARecording("this Polar HRM file holds lap times only (Interval=204)")
    if not 0 < period_s < 1e5:
        raise FileError("this Polar HRM file has no valid Interval= line under [Params]")
    kept = np.flatnonzero(np.isfinite(stored))
    if not len(kept):
        raise NotARecording("this Polar HRM file has no values under [HRData]")
    values = np.array(stored)[kept]
    if period_s == _INTERVALS:
        recording = Recording("polar_hrm", "rr", values, np.cumsum(values) / 1000)
        recording.breaks = np.diff(kept, prepend=0) > 1
    else:
        recording = Recording("polar_hrm", "bpm", values, kept * period_s)
    recording.skipped = skipped
    with suppress(ValueError):
        start = f"{params.get('date')} {params.get('starttime', '').partition('.')[0]}"
        recording.start = datetime.strptime(start, "%Y%m%d %H:%M:%S")
    length_s = parse_stamps([params.get("length", "")]).seconds[0]
    recording.notes += against_length(recording.duration_s, length_s)
    return [recording]
