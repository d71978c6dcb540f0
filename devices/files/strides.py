"""A recording in the pieces that an engine takes fastest, for when it need not keep time."""

from collections.abc import Iterator
from itertools import islice

from devices.files.recording import Recording
from devices.samples import Sample

_SAMPLES_A_STRIDE = 2048
_ECG_VALUES_A_FRAME, _FRAMES_A_STRIDE = 2**15, 4


def strides(recording: Recording) -> Iterator[list[Sample]]:
    """They give the same events as `recording.samples()`. An ECG's frames are only longer."""
    samples, size = recording.samples(), _SAMPLES_A_STRIDE
    if recording.ecg and recording.kind == "ecg":
        frame_s = _ECG_VALUES_A_FRAME / recording.ecg.rate_hz
        samples, size = recording.ecg.samples(frame_s), _FRAMES_A_STRIDE
    while stride := list(islice(samples, size)):
        yield stride
