"""Where each database says that a fast rhythm is, for the onset model."""

from itertools import groupby

import numpy as np

from devices.files.formats.wfdb_annotations import read_annotations
from monitor.lab.data.corpus import Beats, Record, arrdb_rows

Spans = list[tuple[float, float]]

_FAST_RHYTHMS = ("VT", "SVTA", "VF", "VFIB", "VFL")


def fast_runs_s(record: Record, beats: Beats) -> Spans:
    """The start and end of each labelled tachycardia or fibrillation of the ventricles."""
    if record.dataset == "arrdb":
        rows = arrdb_rows(record.path)
        return _spans([(float(row["beat_time_s"]), row["rhythm"]) for row in rows])
    if record.dataset == "ltafdb":
        times_s, _, notes, _ = read_annotations(record.path)
        marks = zip(times_s.tolist(), notes, strict=True)
        return _spans([(t_s, note[1:].rstrip("\0")) for t_s, note in marks if note[:1] == "("])
    return [] if beats.onset_s is None else [(beats.onset_s, np.inf)]


def _spans(rhythms: list[tuple[float, str]]) -> Spans:
    changes = [
        (next(marks)[0], fast) for fast, marks in groupby(rhythms, lambda r: r[1] in _FAST_RHYTHMS)
    ]
    ends_s = [t_s for t_s, _ in changes[1:]] + [np.inf]
    return [(t_s, end_s) for (t_s, fast), end_s in zip(changes, ends_s, strict=False) if fast]
