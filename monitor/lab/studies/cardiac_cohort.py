"""The cardiac-state study's cohort: a user's manifest, or the public Holter databases."""

from collections.abc import Iterator
from pathlib import Path

from devices.errors import BeatwardError
from devices.files import read_recording
from models.studies.apply import recording_features
from models.studies.cardiac_state import FEATURES, cardiac_features
from monitor.lab.data.corpus import Beats, Record, records
from monitor.lab.data.manifest import Entry, find_manifest
from monitor.lab.progress import with_progress
from monitor.lab.studies.feature_table import FeatureTable, Row, labelled_table

HEALTHY, HEART_FAILURE, AF = "healthy", "heart failure", "atrial fibrillation"
LABELS = {"nsrdb": HEALTHY, "nsr2db": HEALTHY, "chf2db": HEART_FAILURE, "ltafdb": AF}
MOSTLY = 0.5


def af_share(beats: Beats) -> float:
    return sum(end_s - start_s for start_s, end_s in beats.af_spans_s) / beats.last_s


def corpus_beats(corpus: Path, stage: str) -> Iterator[tuple[Record, Beats]]:
    """The healthy and heart-failure Holters, and those of ltafdb that are mostly in AF."""
    listed = [record for dataset in LABELS for record in records(corpus, dataset)]
    for record in with_progress(listed, stage):
        beats = record.load()
        if LABELS[record.dataset] != AF or af_share(beats) > MOSTLY:
            yield record, beats


def cardiac_table(source: Path) -> FeatureTable:
    """From a manifest, a folder that holds one, a table of features, or the corpus folder."""
    if (path := find_manifest(source)) is None:
        return _from_corpus(source)
    return labelled_table(path, [], ("hours", *FEATURES), _measure)


def _measure(entry: Entry) -> dict[str, float]:
    with entry.blamed():
        recording = read_recording(entry.path)
        return {"hours": recording.duration_s / 3600, **recording_features(recording)}


def _from_corpus(corpus: Path) -> FeatureTable:
    present = [dataset for dataset in LABELS if records(corpus, dataset)]
    if not present:
        raise BeatwardError(f"{corpus}: holds neither manifest.csv nor any of {', '.join(LABELS)}")
    table = FeatureTable(f"PhysioNet {', '.join(present)}")
    for record, beats in corpus_beats(corpus, "Features"):
        head: Row = {"file": record.key, "person": record.person, "label": LABELS[record.dataset]}
        hours = float(beats.t_s[-1] - beats.t_s[0]) / 3600
        table.rows.append({**head, "hours": hours, **cardiac_features(beats.rr_ms, beats.t_s)})
    return table
