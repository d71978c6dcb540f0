"""Garmin's Training Center XML: a heart rate at most trackpoints."""

from devices.files.recording import Options, Recording
from devices.files.source import Source
from devices.files.trackpoints import TrackLayout, read_tracks
from devices.files.xml_stream import root_name

_LAYOUT = TrackLayout("tcx", ("activity", "course"), "trackpoint", "time", ("heartratebpm",))


def matches(source: Source) -> bool:
    return root_name(source) == "TrainingCenterDatabase"


def read(source: Source, options: Options) -> list[Recording]:
    """One recording for each activity."""
    return read_tracks(source, _LAYOUT)
