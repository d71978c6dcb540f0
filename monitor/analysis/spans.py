"""Parts of a recording, as the user names them: by elapsed time, time of day or date."""

import re
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from datetime import datetime, time, timedelta
from math import inf
from typing import Any

import numpy as np

from devices.errors import BeatwardError
from devices.files import Recording
from devices.printable import printable

Moment = float | time | datetime

_SECONDS_PER = {"d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1, "": 1}
_AMOUNT = re.compile(r"(\d{1,10}(?:\.\d+)?) ?(d|h|min|m|s|$) ?")


@dataclass(frozen=True)
class Span:
    """An end that is None is the recording's own."""

    since: Moment | None = None
    until: Moment | None = None
    name: str = ""

    def within(self, recording: Recording) -> tuple[float, float]:
        """Its ends on the recording's clock. Raises BeatwardError if it misses the recording."""
        first_s, last_s = extent_s(recording)
        from_s = _seconds(self.since, recording, first_s, -inf)
        if isinstance(self.since, time) and from_s > last_s:
            from_s -= 86400  # shortly before the recording began
        until_s = _seconds(self.until, recording, max(from_s, first_s), inf)
        if not max(from_s, first_s) < min(until_s, last_s):
            what = f"the segment {self.name!r}" if self.name else "the span"
            fault = "ends before it begins" if until_s <= from_s else "is outside the recording"
            began = (
                f", and begins at {recording.began:%Y-%m-%d %H:%M:%S}" if recording.began else ""
            )
            raise BeatwardError(
                f"{recording.name}: {what} {fault} "
                f"(its clock runs from {first_s:z.0f} to {last_s:.0f} s{began})"
            )
        return max(from_s, first_s), min(until_s, last_s)


def parse_span(since: str | None, until: str | None, name: str = "") -> Span:
    """Each end is `90`, `5min`, `1h30min`, `23:15`, `23:15:30` or `2024-03-14 23:15`."""
    return Span(_moment(since), _moment(until), printable(name.strip()))


def parse_segment(text: str) -> Span:
    """`NAME=FROM..TO`, where either end may be left out."""
    name, _, ends = text.rpartition("=")
    since, dots, until = ends.partition("..")
    if not name.strip() or not dots:
        raise BeatwardError(f"a segment is NAME=FROM..TO, as in rest=0..5min, not {text!r}")
    return parse_span(since, until, name)


def extent_s(recording: Recording) -> tuple[float, float]:
    """When the data begins and ends."""
    last_s = float(recording.t_s[-1])
    first_s = last_s - recording.duration_s
    return (float(recording.t_s[0]) if recording.kind == "ecg" else first_s), last_s


def cut(recording: Recording, from_s: float, until_s: float) -> Recording:
    """The values after `from_s` and up to `until_s`, on the same clock. Any ECG stays whole."""
    first, end = recording.t_s.searchsorted([from_s - 1e-9, until_s + 1e-9]).tolist()
    if recording.kind == "rr" and first < end and recording.t_s[first] <= from_s + 1e-9:
        first += 1  # an interval that ends there belongs to the span before
    arrays: dict[str, Any] = {
        one.name: value[first:end]
        for one in fields(recording)
        if isinstance(value := getattr(recording, one.name), np.ndarray)
    }
    later = [at - first for at in recording.readings if first < at < end]
    readings = [0, *later] if recording.readings and first < end else []
    return replace(recording, **arrays, readings=readings, end_s=None)


def _moment(text: str | None) -> Moment | None:
    if not (text := (text or "").strip()):
        return None
    if not _AMOUNT.sub("", text.lower()):
        return sum(float(size) * _SECONDS_PER[unit] for size, unit in _AMOUNT.findall(text.lower()))
    with suppress(ValueError):
        if re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?", text):
            return time.fromisoformat(text if text[2] == ":" else f"0{text}")
        return datetime.fromisoformat(text)
    raise BeatwardError(
        f"{text!r} is not a time: give seconds, an amount such as 5min or 1h30min, a time of day "
        "such as 23:15, or a date and time such as 2024-03-14T23:15"
    )


def _seconds(moment: Moment | None, recording: Recording, after_s: float, open_s: float) -> float:
    """A time of day is the first one from `after_s` on. One without a zone is in the file's."""
    if not isinstance(moment, (time, datetime)):
        return open_s if moment is None else moment
    if not (start := recording.start) or not recording.began:
        raise BeatwardError(
            f"{recording.name}: does not say when it began, so {moment.isoformat()} cannot be "
            "found in it: give elapsed time, such as 5min"
        )
    if isinstance(moment, time):
        day = (start + timedelta(seconds=after_s)).date()
        found_s = (datetime.combine(day, moment, start.tzinfo) - start).total_seconds()
        return found_s + 86400 * (found_s < after_s - 60)  # a start is often known by its minute
    if moment.tzinfo and not start.tzinfo:
        raise BeatwardError(f"{recording.name}: has no time zone: give the time without one")
    return (moment.replace(tzinfo=moment.tzinfo or start.tzinfo) - start).total_seconds()
