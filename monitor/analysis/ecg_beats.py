"""Beat intervals from a recording's ECG."""

import numpy as np

from devices.files import Recording
from models.ecg.beats import find_beats


def intervals_from_ecg(recording: Recording) -> Recording:
    """The same recording with the intervals between the beats found. None spans a gap."""
    trace = recording.ecg
    assert trace
    rr_ms, t_s, breaks = [np.empty(0)], [np.empty(0)], [np.empty(0, bool)]
    for stretch in trace.stretches():
        beats_s = trace.t_s[stretch.start] + find_beats(trace.microvolts[stretch], trace.rate_hz)
        rr_ms.append(np.diff(beats_s) * 1000)
        t_s.append(beats_s[1:])
        breaks.append(np.arange(len(beats_s[1:])) == 0)
    return Recording(
        recording.format,
        "rr",
        np.concatenate(rr_ms),
        np.concatenate(t_s),
        recording.name,
        recording.start,
        breaks=np.concatenate(breaks),
        skipped=recording.skipped,
        notes=recording.notes,
        ecg=trace,
    )
