"""The heart rates of an XML track, which has a time and perhaps a rate at each point."""

from collections.abc import Mapping
from typing import NamedTuple

from devices.files.rates import StampedRates
from devices.files.recording import NotARecording, Recording
from devices.files.source import Source
from devices.files.xml_stream import Handler


class TrackLayout(NamedTuple):
    """The names of a format's elements, in lower case. `time` is a child of `point`."""

    format: str
    tracks: tuple[str, ...]
    point: str
    time: str
    rates: tuple[str, ...]


class _Points(Handler):
    def __init__(self, layout: TrackLayout) -> None:
        super().__init__()
        self.tracks = [StampedRates()]
        self._layout = layout
        self._point_line = 0  # above zero inside a point
        self._time = self._rate = ""

    def enter(self, name: str, attributes: Mapping[str, str]) -> None:
        if name.lower() == self._layout.point:
            self._point_line, self._time, self._rate = self.line, "", ""
        elif name.lower() in self._layout.tracks:
            self.tracks.append(StampedRates())
        elif name.lower() in self._layout.rates and self._rate.strip():
            self._rate += "\0"  # some apps write the rate twice, in two extensions

    def characters(self, content: str) -> None:
        if self._point_line:
            parent, name = (one.lower() for one in self.path[-2:])
            if (parent, name) == (self._layout.point, self._layout.time):
                self._time += content
            elif name in self._layout.rates or (name == "value" and parent in self._layout.rates):
                self._rate += content

    def leave(self, name: str) -> None:
        if name.lower() == self._layout.point and self._point_line:
            rate = self._rate.partition("\0")[0].strip()
            self.tracks[-1].add(self._point_line, self._time, rate)
            self._point_line = 0


def read_tracks(source: Source, layout: TrackLayout) -> list[Recording]:
    """One recording for each track that has a rate; NotARecording if none has."""
    points = _Points(layout)
    points.read(source)
    recordings = [rates.recording(layout.format) for rates in points.tracks if len(rates)]
    if not recordings:
        raise NotARecording(
            f"this {layout.format.upper()} file has no trackpoint with a heart rate"
        )
    if len(recordings) > 1:
        for number, recording in enumerate(recordings, 1):
            recording.name = str(number)
    return recordings
