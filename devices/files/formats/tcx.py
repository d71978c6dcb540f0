"""Garmin's Training Center XML: a heart rate at most trackpoints."""

from collections.abc import Mapping

from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Options, Recording
from devices.files.source import Source
from devices.files.xml_stream import Handler, root_name

_FIELDS = {
    ("Trackpoint", "Time"): "time",
    ("HeartRateBpm", "Value"): "bpm",
    ("Trackpoint", "HeartRateBpm"): "bpm",  # version 1 has no Value
}


class _Trackpoints(Handler):
    def __init__(self) -> None:
        super().__init__()
        self.activities = [StampedRates()]
        self._point: dict[str, str] = {}
        self._point_line = 0

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        if name == "Trackpoint":
            self._point, self._point_line = {"time": "", "bpm": ""}, self.line
        elif name in ("Activity", "Course"):
            self.activities.append(StampedRates())

    def characters(self, content: str) -> None:
        if self._point and (field := _FIELDS.get((self.path[-2], self.path[-1]))):
            self._point[field] += content

    def leave(self, name: str) -> None:
        if name == "Trackpoint" and self._point:
            self.activities[-1].add(
                self._point_line, self._point["time"], self._point["bpm"].strip()
            )
            self._point = {}


def matches(source: Source) -> bool:
    return root_name(source) == "TrainingCenterDatabase"


def read(source: Source, options: Options) -> list[Recording]:
    """One recording for each activity."""
    handler = _Trackpoints()
    handler.read(source)
    recordings = [rates.recording("tcx") for rates in handler.activities if len(rates)]
    if not recordings:
        raise NotARecording("this TCX file has no trackpoint with a heart rate")
    if len(recordings) > 1:
        for number, recording in enumerate(recordings, 1):
            recording.name = str(number)
    return recordings
