"""Samsung Health's download: a CSV for each table, with the table's name on its first line."""

import re
from datetime import UTC

from devices.files.formats import text_table
from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording
from devices.files.source import Source
from devices.files.tables.cells import parse_moment
from devices.files.tables.delimited import is_comment
from devices.files.tables.names import name_and_unit
from devices.files.tables.rows import sheets
from devices.files.text import opening_text

_TITLE = re.compile(r'^"?com\.samsung\.s?health\.[\w.]+"?[,;\t| ]+"?\d', re.MULTILINE)
_PREFIX = "com samsung health heart rate "
_OFFSET = re.compile(r"UTC[-+]\d{4}")


def matches(source: Source) -> bool:
    return _TITLE.search(opening_text(source)[:500]) is not None


def read(source: Source, options: Options) -> list[Recording]:
    """Times are in UTC, and `time_offset` is the wearer's zone. Rows come in any order."""
    if options.column or options.unit:
        return text_table.read(source, options)
    rates, zone = StampedRates(), None
    names: list[str] = []
    for line, cells in next(sheets(source))[1]:
        titles = [] if names else [name_and_unit(one)[0].removeprefix(_PREFIX) for one in cells]
        if "heart rate" in titles and "start time" in titles:
            names = titles
        elif names and not is_comment(cells):
            row = dict(zip(names, cells, strict=False))
            stamp = row.get("start time", "")
            if not stamp or stamp.startswith("1970-01-01"):  # the app's placeholder
                rates.skipped.add(line, "no time")
            else:
                rates.add(line, stamp, row.get("heart rate", ""))
                if not zone and _OFFSET.fullmatch(offset := row.get("time offset", "")):
                    zone = parse_moment(f"2000-01-01 00:00 {offset}")
    if not len(rates):
        raise NotARecording(
            "this Samsung Health table holds no heart rates: give the one named tracker.heart_rate"
        )
    recording = rates.recording("samsung_health", sort=True)
    if zone and (start := recording.start) and not start.tzinfo:
        recording.start = start.replace(tzinfo=UTC).astimezone(zone.tzinfo)
    return [recording]
