"""Apple Health's export.xml: the beats of each HRV reading, or else the sparse heart rate."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording, Skips
from devices.files.source import Source
from devices.files.tables.cells import DAY_S, parse_number, parse_stamps
from devices.files.tables.clock import RESTART_GAP_S
from devices.files.text import quoted
from devices.files.xml_stream import Handler, root_name

_HEART_RATE = "HKQuantityTypeIdentifierHeartRate"
_AGREEMENT_MS = 15.0  # beyond the rounding of `bpm`; times come in steps of 10 ms


class _Reading(NamedTuple):
    start: str
    stored_ms: np.ndarray
    finer_ms: np.ndarray
    elapsed_s: np.ndarray
    breaks: np.ndarray


class _Records(Handler):
    def __init__(self, wants_rate: bool) -> None:
        super().__init__()
        self.readings: list[_Reading] = []
        self.rates, self.skipped = StampedRates(), Skips()
        self._wants_rate = wants_rate
        self._start = ""
        self._beats: list[tuple[float, str]] = []

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        if name == "Record":
            self._start = attributes.get("startDate", "")
            if attributes.get("type") == _HEART_RATE and not self.readings:
                self.rates.add(self.line, self._start, attributes.get("value", ""))
        elif name == "InstantaneousBeatsPerMinute" and not self._wants_rate:
            cell = attributes.get("bpm", "")
            if 1 <= (bpm := parse_number(cell)) < 1e4:
                self._beats.append((bpm, attributes.get("time", "")))
            else:
                self.skipped.add(self.line, f"{quoted(cell)} is not a rate")

    def leave(self, name: str) -> None:
        if name == "Record" and self._beats:
            self.readings.append(_reading(self._start, self._beats))
            self._beats = []


def _seconds(time: str) -> float:
    """Locales differ in every separator and word of a time, but not in the order of its numbers."""
    numbers = re.findall(r"\d{1,9}", time[:60])
    if len(numbers) not in (3, 4):
        return np.nan
    hours, minutes, seconds, fraction = (*numbers, "0")[:4]
    return int(hours) * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction}")


def _reading(start: str, beats: list[tuple[float, str]]) -> _Reading:
    """`bpm` is rounded to about 17 ms. A step in `time` is finer, unless it spans lost beats."""
    bpm = np.array([rate for rate, _ in beats])
    stored_ms = 60000 / bpm
    times_s = np.array([_seconds(time) for _, time in beats])
    # Half a day, because a twelve-hour clock may name its halves in any language.
    steps_ms = np.round(np.diff(times_s, prepend=np.nan) % (DAY_S / 2) * 1000, 3)
    agrees = np.abs(steps_ms - stored_ms) <= stored_ms / bpm + _AGREEMENT_MS
    finer_ms = np.where(agrees, steps_ms, stored_ms)
    breaks = ~agrees & np.isfinite(steps_ms)
    breaks[0] = True
    spans_gap = (steps_ms > finer_ms) & (steps_ms < 600_000)
    elapsed_s = np.cumsum(np.where(spans_gap, steps_ms, finer_ms)) / 1000
    return _Reading(start, stored_ms, finer_ms, elapsed_s, breaks)


def matches(source: Source) -> bool:
    return root_name(source) == "HealthData"


def read(source: Source, options: Options) -> list[Recording]:
    handler = _Records(options.wants_rate)
    handler.read(source)
    if not handler.readings:
        if not len(handler.rates):
            raise NotARecording("this Apple Health export holds no heartbeats or heart rate")
        return [handler.rates.recording("apple_health", sort=True)]

    # An export is grouped by device, so it need not be in order of time.
    starts = parse_stamps(reading.start for reading in handler.readings)
    order = np.argsort(starts.seconds, kind="stable")
    readings = [handler.readings[index] for index in order]
    origin_s, end_s, times_s = starts.seconds[order[0]], -RESTART_GAP_S, []
    for reading, start_s in zip(readings, starts.seconds[order] - origin_s, strict=True):
        start_s = start_s if start_s >= end_s else end_s + RESTART_GAP_S
        times_s.append(start_s + reading.elapsed_s)
        end_s = times_s[-1][-1]
    recording = Recording(
        "apple_health",
        "rr",
        np.concatenate([reading.stored_ms for reading in readings]),
        np.round(np.concatenate(times_s), 6),
        start=starts.moment(origin_s),
        breaks=np.concatenate([reading.breaks for reading in readings]),
        finer_ms=np.concatenate([reading.finer_ms for reading in readings]),
        readings=np.cumsum([0, *map(len, times_s[:-1])]).tolist(),
        skipped=handler.skipped,
    )
    return [recording]
