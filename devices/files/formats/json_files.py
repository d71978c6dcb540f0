"""Fitbit's heart-rate JSON, and plain JSON lists of intervals such as the service returns."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import orjson

from devices.files.options import Options
from devices.files.rates import StampedRates
from devices.files.recording import FileError, NotARecording, Recording
from devices.files.source import MIB, Source
from devices.files.tables.table import read_rows
from devices.files.text import Row, open_text

LARGEST_JSON_BYTES = 64 * MIB

_MOST_FIELDS = 100


def looks_like_json(opening: str) -> bool:
    opening = re.sub(r"\A(?:(?:```|//|#).*\s+){1,20}", "", opening)
    if re.match(r"\[0\][ \t,;]+\d", opening):  # ann2rr's name for the start of a record
        return False
    return re.match(r'\{\s*["}]|\[\s*([\[\]{"]|[-\d.]+\s*[,\]])', opening) is not None


def read_json(source: Source, options: Options) -> list[Recording]:
    """A skipped entry's `line` is its position in the list."""
    with open_text(source, LARGEST_JSON_BYTES) as text:
        try:
            document = orjson.loads(text.read().strip("\ufeff\x1a\0"))
        except orjson.JSONDecodeError as error:
            raise FileError(f"is not valid JSON: line {error.lineno}: {error.msg}") from None
    header = []
    if isinstance(rr_ms := _field(document, "rr_ms"), list):
        document, header = rr_ms, [Row(0, ["rr_ms"])]
    rates = StampedRates()
    if isinstance(points := _field(document, "activities-heart-intraday", "dataset"), list):
        days = _field(document, "activities-heart")
        day = _text(_field(days[0], "dateTime")) if days and isinstance(days, list) else ""
        for number, point in enumerate(points, 1):
            rates.add(
                number, f"{day} {_text(_field(point, 'time'))}", _text(_field(point, "value"))
            )
    elif isinstance(document, list) and document and all(map(_is_flat, document)):
        return read_rows(_as_table(document), options)
    elif isinstance(document, list) and any(isinstance(item, dict) for item in document):
        for number, item in enumerate(document, 1):
            # At confidence 0 the watch writes a placeholder.
            suspect = _text(_field(item, "value", "confidence")) == "0"
            stamp, bpm = _text(_field(item, "dateTime")), _text(_field(item, "value", "bpm"))
            rates.add(number, stamp, bpm, suspect=suspect)
    elif isinstance(document, list):
        rows = [Row(number, [_text(item)]) for number, item in enumerate(document, 1)]
        return read_rows(iter(header + rows), options)
    if not len(rates):
        raise NotARecording("this JSON is neither Fitbit's heart_rate file nor a list of intervals")
    return [rates.recording("fitbit", month_first=True)]


def _is_flat(item: Any) -> bool:
    return isinstance(item, dict) and not any(isinstance(one, dict) for one in item.values())


def _as_table(items: list[dict[str, Any]]) -> Iterator[Row]:
    names = list(dict.fromkeys(name for item in items for name in item))[:_MOST_FIELDS]
    table: Iterator[list[Any]] = ([item.get(name) for name in names] for item in items)
    for number, values in enumerate(chain([names], table)):
        cells = [_text(str(one) if isinstance(one, list) else one) for one in values]
        if any(cells):
            yield Row(number, cells)


def _field(item: Any, *path: str) -> Any:
    for key in path:
        item = item.get(key) if isinstance(item, dict) else None
    return item


def _text(item: Any) -> str:
    return " ".join(str(item).split()) if isinstance(item, str | int | float) else ""
