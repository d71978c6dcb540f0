"""The cardiac-state study's cohort: a user's manifest, or the public Holter databases."""

from collections.abc import Iterator
from pathlib import Path

from devices.errors import BeatwardError
from devices.files import read_recording
from models.studies.cardiac_state import FEATURE_VERSION, FEATURES, cardiac_features
from monitor.lab.data.corpus import Beats, Record, records
from monitor.lab.studies.apply import recording_features
from monitor.lab.studies.manifest import (
    FeatureTable,
    Progress,
    Row,
    counted,
    find_manifest,
    read_features,
    read_manifest,
    silent,
)

HEALTHY, HEART_FAILURE, AF = "healthy", "heart failure", "atrial fibrillation"
LABELS = {"nsrdb": HEALTHY, "nsr2db": HEALTHY, "chf2db": HEART_FAILURE, "ltafdb": AF}
MOSTLY = 0.5


def af_share(beats: Beats) -> float:
    return sum(end_s - start_s for start_s, end_s in beats.af_spans_s) / float(beats.t_s[-1])


def corpus_beats(corpus: Path, stage: str, progress: Progress) -> Iterator[tuple[Record, Beats]]:
    """The healthy and heart-failure Holters, and those of ltafdb that are mostly in AF."""
    listed = [record for dataset in LABELS for record in records(corpus, dataset)]
    for record in counted(listed, stage, progress):
        beats = record.load()
        if LABELS[record.dataset] != AF or af_share(beats) > MOSTLY:
            yield record, beats


def cardiac_table(source: Path, progress: Progress = silent) -> FeatureTable:
    """From a manifest, a folder that holds one, a table of features, or the corpus folder."""
    if (path := find_manifest(source)) is None:
        return _from_corpus(source, progress)
    words, numbers = ("file", "person", "label"), ("hours", *FEATURES)
    if table := read_features(path, words, numbers, FEATURE_VERSION):
        return table
    entries = read_manifest(path, ["label"])
    table = FeatureTable(path.name, synthetic=any(entry.synthetic for entry in entries))
    heads: list[Row] = [
        {"file": entry.text("file"), "person": entry.person, "label": entry.text("label")}
        for entry in entries
    ]
    for entry, head in zip(counted(entries, "Features", progress), heads, strict=True):
        with entry.blamed():
            recording = read_recording(entry.path)
            features = recording_features(recording)
        table.rows.append({**head, "hours": recording.duration_s / 3600, **features})
    return table


def _from_corpus(corpus: Path, progress: Progress) -> FeatureTable:
    present = [dataset for dataset in LABELS if records(corpus, dataset)]
    if not present:
        raise BeatwardError(f"{corpus}: holds neither manifest.csv nor any of {', '.join(LABELS)}")
    table = FeatureTable(f"PhysioNet {', '.join(present)}")
    for record, beats in corpus_beats(corpus, "Features", progress):
        head: Row = {"file": record.key, "person": record.person, "label": LABELS[record.dataset]}
        hours = float(beats.t_s[-1] - beats.t_s[0]) / 3600
        table.rows.append({**head, "hours": hours, **cardiac_features(beats.rr_ms, beats.t_s)})
    return table
