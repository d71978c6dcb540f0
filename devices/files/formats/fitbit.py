"""Fitbit's heart-rate JSON: the data export's list, or the Web API's intraday answer."""

from devices.files.json_document import (
    NO_BEATS_IN_JSON,
    field,
    is_flat,
    is_json,
    load_json,
    text_of,
)
from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording
from devices.files.source import Source

_INTRADAY = ("activities-heart-intraday", "dataset")


def matches(source: Source) -> bool:
    document = load_json(source) if is_json(source) else None
    if isinstance(document, list):
        return any(isinstance(item, dict) for item in document) and not all(map(is_flat, document))
    return isinstance(field(document, *_INTRADAY), list)


def read(source: Source, options: Options) -> list[Recording]:
    """A skipped entry's `line` is its position in the list."""
    document, rates = load_json(source), StampedRates()
    if isinstance(document, list):
        for number, item in enumerate(document, 1):
            # At confidence 0 the watch writes a placeholder.
            suspect = text_of(item, "value", "confidence") == "0"
            stamp, bpm = text_of(item, "dateTime"), text_of(item, "value", "bpm")
            rates.add(number, stamp, bpm, suspect=suspect)
    else:
        days = field(document, "activities-heart")
        day = text_of(days[0], "dateTime") if days and isinstance(days, list) else ""
        for number, point in enumerate(field(document, *_INTRADAY), 1):
            rates.add(number, f"{day} {text_of(point, 'time')}", text_of(point, "value"))
    if not len(rates):
        raise NotARecording(NO_BEATS_IN_JSON)
    return [rates.recording("fitbit", month_first=True)]
