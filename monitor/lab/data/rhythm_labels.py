"""Where the databases mark fast runs and pauses, and the beats found in the ECG sets."""

from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from devices.files.formats.wfdb_annotations import read_annotations
from models.ecg.beats import find_beats
from monitor.lab.data import ecg
from monitor.lab.data.corpus import Beats, Record, arrdb_rows

Spans = list[tuple[float, float]]

_FAST_RHYTHMS = ("VT", "SVTA")
_PAUSING_RHYTHMS = ("SND", "AVB")  # sinus node dysfunction and heart block


def found_beat_records(corpus: Path) -> list[Record]:
    """The ECG records as intervals, faults and all, in datasets named like "ecg/vfdb".

    Intensive-care alarms that were true or about a fast rate are left out, as nothing says where
    their fast runs are.
    """
    return [
        Record(f"ecg/{one.dataset}", one.path.stem, one.person, one.path, partial(_found, one))
        for one in ecg.ecg_records(corpus)
        if not one.alarm_is_true and one.alarm != "Tachycardia"
    ]


def fast_runs_s(record: Record, beats: Beats) -> Spans:
    """The start and end of each labelled tachycardia, or fibrillation of the ventricles."""
    if record.dataset.startswith("ecg/"):
        dataset = record.dataset.removeprefix("ecg/")
        labels = ecg.EcgRecord(dataset, record.person, record.path).labels()
        return labels.of("tachycardia") + labels.of("fibrillation")
    if record.dataset == "arrdb":
        rhythms = [(float(row["beat_time_s"]), row["rhythm"]) for row in arrdb_rows(record.path)]
        return _spans(rhythms, beats.last_s)
    if record.dataset == "ltafdb":
        times_s, _, notes, _ = read_annotations(record.path)
        marks = zip(times_s.tolist(), notes, strict=True)
        rhythms = [(t_s, note[1:].rstrip("\0")) for t_s, note in marks if note[:1] == "("]
        return _spans(rhythms, beats.last_s)
    return [] if beats.onset_s is None else [(beats.onset_s, beats.last_s)]


def real_pauses_s(record: Record) -> Spans:
    """An arrdb record's intervals of 3 s or more, between clean beats of a rhythm that pauses."""
    return [
        (start_s, end_s)
        for first, second in pairwise(arrdb_rows(record.path))
        if second["rhythm"] in _PAUSING_RHYTHMS and first["noisy"] == second["noisy"] == "0"
        for start_s, end_s in [(float(first["beat_time_s"]), float(second["beat_time_s"]))]
        if end_s - start_s >= 3
    ]


def _found(record: ecg.EcgRecord) -> Beats:
    times_s = find_beats(*record.signal())
    return Beats(times_s[1:], np.diff(times_s) * 1000)


def _spans(rhythms: list[tuple[float, str]], last_s: float) -> Spans:
    changes = [
        (next(marks)[0], fast) for fast, marks in groupby(rhythms, lambda r: r[1] in _FAST_RHYTHMS)
    ]
    ends_s = [t_s for t_s, _ in changes[1:]] + [last_s]
    return [(t_s, end_s) for (t_s, fast), end_s in zip(changes, ends_s, strict=False) if fast]
