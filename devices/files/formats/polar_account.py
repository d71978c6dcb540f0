"""The JSON files of Polar's account download: pulse intervals, all-day rates and training."""

import re
from collections import defaultdict
from typing import Any

from devices.files.json_document import field, is_json, load_json, text_of
from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording
from devices.files.source import Source
from devices.files.tables.cells import parse_number
from devices.files.tables.rows import Row
from devices.files.tables.table import read_rows
from devices.files.text import opening_text

_KEYS = re.compile(r'"(devicePpiSamplesList|deviceDays|exercises)"\s*:')


def matches(source: Source) -> bool:
    return is_json(source) and _KEYS.search(opening_text(source)) is not None


def read(source: Source, options: Options) -> list[Recording]:
    """One recording a device or exercise. A skipped entry's `line` is its position in its list."""
    document = load_json(source)
    recordings = _intervals(document, options) or _rates(document)
    if not recordings:
        raise NotARecording("this file of Polar's account download holds no beats or heart rates")
    for number, recording in enumerate(recordings, 1):
        recording.format = "polar_account"
        recording.name = str(number) if len(recordings) > 1 else ""
    return recordings


def _items(item: Any, *path: str) -> list[Any]:
    return found if isinstance(found := field(item, *path), list) else []


def _intervals(document: Any, options: Options) -> list[Recording]:
    """Two devices may be worn at once, and days come in any order."""
    devices: dict[str, list[Row]] = defaultdict(list)
    for day in sorted(_items(document) or [document], key=lambda day: text_of(day, "date")):
        for device in _items(day, "devicePpiSamplesList"):
            for number, sample in enumerate(_items(device, "ppiSamples"), 1):
                cells = [text_of(sample, "sampleDateTime"), text_of(sample, "pulseLength")]
                if any(cells):
                    devices[text_of(device, "deviceId")].append(Row(number, cells))
    header = Row(0, ["timestamp", "ppi_ms"])
    return [one for rows in devices.values() for one in read_rows(iter([header, *rows]), options)]


def _rates(document: Any) -> list[Recording]:
    all_day = StampedRates()
    for day in _items(document, "deviceDays"):
        midnight = f"{text_of(day, 'date')} 00:00:00"
        for number, sample in enumerate(_items(day, "samples"), 1):
            later_s = parse_number(text_of(sample, "secondsFromDayStart"))
            all_day.add(number, midnight, text_of(sample, "heartRate"), later_s=later_s)
    found = [all_day]
    for exercise in _items(document, "exercises"):
        found.append(StampedRates())
        for number, sample in enumerate(_items(exercise, "samples", "heartRate"), 1):
            found[-1].add(number, text_of(sample, "dateTime"), text_of(sample, "value"))
    return [rates.recording("", sort=rates is all_day) for rates in found if len(rates)]
