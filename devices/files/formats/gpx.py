"""GPX tracks. The heart rate is an extension of each point, under a prefix that varies by app."""

from devices.files.recording import Options, Recording
from devices.files.source import Source
from devices.files.trackpoints import TrackLayout, read_tracks
from devices.files.xml_stream import root_name

_LAYOUT = TrackLayout("gpx", ("trk",), "trkpt", "time", ("hr", "heartrate", "heartratebpm"))


def matches(source: Source) -> bool:
    return root_name(source) == "gpx"


def read(source: Source, options: Options) -> list[Recording]:
    """One recording for each track."""
    return read_tracks(source, _LAYOUT)
