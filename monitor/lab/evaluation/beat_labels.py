"""Score the engine's beat labels as AAMI EC57 does, on whole records."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from devices.errors import BeatwardError
from devices.files import read_recording
from devices.files.strides import strides
from devices.samples import Ecg, Sample
from models.beat_labels.holter import Holter
from models.beat_labels.model import LABELS, LabelModel, shipped_label_model
from monitor.engine import Engine
from monitor.engine.engine import last_labels
from monitor.lab.data.beat_labels import is_in_ds2, labelled_records, matches, reference_beats
from monitor.lab.data.corpus import FOLDS, records
from monitor.lab.data.ecg import FOLDER, EcgRecord, ecg_records, overlap_s
from monitor.lab.data.locked import is_locked
from monitor.lab.evaluation import irregular
from monitor.lab.evaluation.beat_label_tables import TARGETS, label_tables
from monitor.lab.evaluation.ecg_runs import CHANGES
from monitor.lab.evaluation.part import Evaluation, Json, Part
from monitor.lab.evaluation.scoring import ratio
from monitor.lab.evaluation.statistics import bootstrap_by_person
from monitor.lab.training.beat_labels import LabelTraining
from monitor.lab.workers import Arrays, Workers, code_digest

# The rows of EC57's matrix are the true classes and its columns the labels. O is "no beat".
TRUE, GIVEN = "NSVFQO", "NSVQO"
# A label is not counted as wrong on these true classes.
_EXCUSED = {"V": "FQ", "S": "Q"}
_CODE = (
    "models/arrays.py",
    "models/beat_labels/*.py",
    "models/ecg/*.py",
    "models/rhythm/*.py",
    "models/trained/*.json",
    "monitor/engine/*.py",
    "monitor/lab/evaluation/beat_labels.py",
)
_CHANGED_S = 120  # of each record's end


class Scored(NamedTuple):
    record: EcgRecord
    matrix: np.ndarray


def measure(evaluation: Evaluation) -> Json | None:
    corpus, workers, shipped = evaluation.corpus, evaluation.workers, shipped_label_model()
    if not (labelled := labelled_records(corpus)):
        return None
    model_of, protocol = models_by_person(corpus, workers)
    played = [r for r in ecg_records(corpus) if r in labelled or r.dataset == "mitdb"]
    jobs = [(record, model_of.get(record.person, shipped), workers) for record in played]
    runs = dict(zip(played, workers.map("Labelling beats", run_record, jobs), strict=True))
    scored = [Scored(one, ec57_matrix(one, Holter(runs[one]["labels"]))) for one in labelled]
    changed = [job for job in jobs if job[0].dataset == "svdb" and not is_locked(job[0].person)]
    tallies = workers.map("Changing labelled ECG", changes_to_labels, changed)
    return {
        "protocol": protocol,
        "model_sha256": shipped.digest,
        "sets": {name: figures(own) for name, own in _sets(scored).items()},
        "irregular": _irregular(corpus, runs),
        "shortcuts": {
            name: ratio(
                (job[0].person, *rows[at]) for job, rows in zip(changed, tallies, strict=True)
            )
            for at, name in enumerate(CHANGES)
        },
    }


def models_by_person(corpus: Path, workers: Workers) -> tuple[dict[str, LabelModel], str]:
    """Those whom the shipped labeller learned from get one refitted without their fold."""
    try:
        training = LabelTraining(corpus, shipped_label_model().provenance["seed"], workers)
        refitted = training.models(range(FOLDS))
    except BeatwardError:
        return {}, "IN SAMPLE: these sets are too few to refit the labeller without each fold."
    return {person: refitted[fold] for person, fold in training.fold_of.items()}, (
        f"Out of fold, each person is scored by a model fitted without their fold, one of {FOLDS}. "
        "DS2 and the locked people are scored by the shipped model, which never saw them."
    )


def _sets(scored: Sequence[Scored]) -> dict[str, list[Scored]]:
    sets: dict[str, list[Scored]] = {}
    for one in scored:
        group = "locked" if is_locked(one.record.person) else "out_of_fold"
        if one.record.dataset == "mitdb":
            names = ["ds2" if is_in_ds2(one.record) else f"ds1_{group}"]
        else:
            names = [f"{one.record.dataset}_{group}", f"holters_{group}"]
        for name in names:
            sets.setdefault(name, []).append(one)
    return sets


def played(strides: Iterable[list[Sample]], model: LabelModel) -> Arrays:
    """The engine's `labels`, and for each window its time and whether it is `irregular`."""
    engine, labels, windows = Engine("labels", emit_beats=True), [], []
    engine._tracker.label_model = model
    for event in (event for stride in strides for event in engine.feed(stride)):
        if event["type"] == "beats":
            labels += event.get("labels", [])
        elif event["type"] == "window":
            windows.append((event["t"], event["irregular"]))
    table = Holter.of(labels + last_labels(engine)).table
    return {"labels": table, "irregular": np.array(windows).reshape(-1, 2)}


def run_record(record: EcgRecord, model: LabelModel, workers: Workers) -> Arrays:
    return workers.cached(
        lambda: played(strides(read_recording(record.path)), model),
        *(code_digest(*_CODE), model.digest, record.path.read_bytes()),
    )


def changes_to_labels(record: EcgRecord, model: LabelModel, workers: Workers) -> np.ndarray:
    """For each of `CHANGES`: how many beats were lost or got another label, and of how many."""

    def label(microvolts: np.ndarray, rate_hz: float) -> Holter:
        return Holter(played([[Ecg(microvolts.tolist(), rate_hz)]], model)["labels"])

    def compute() -> Arrays:
        microvolts, rate_hz = record.signal()
        signal = np.nan_to_num(microvolts[-round(_CHANGED_S * rate_hz) :]), rate_hz
        plain, rows = label(*signal), []
        for change in CHANGES.values():
            other = label(*change(*signal))
            labels = np.append(other.labels, -1)[matches(plain.t_s, other.t_s)]
            rows.append((np.sum(labels != plain.labels), len(plain)))
        return {"rows": np.array(rows)}

    keys = code_digest(*_CODE), model.digest, record.path.read_bytes(), "changes"
    return workers.cached(compute, *keys)["rows"]


def ec57_matrix(record: EcgRecord, holter: Holter) -> np.ndarray:
    """As EC57 says, marked flutter and fibrillation are left out. The first minutes are not."""
    (marked_s, classes), left_out = reference_beats(record), record.labels().of("fibrillation")
    found, marked = (overlap_s(left_out, t_s, t_s + 1e-3) == 0 for t_s in (holter.t_s, marked_s))
    labels = [LABELS[label] for label in holter.labels[found]]
    return confusion(marked_s[marked], classes[marked].tolist(), holter.t_s[found], labels)


def confusion(
    marked_s: np.ndarray, classes: Sequence[str], found_s: np.ndarray, labels: Sequence[str]
) -> np.ndarray:
    """How often each of `TRUE` got each of `GIVEN`."""
    matrix, pairs = np.zeros((len(TRUE), len(GIVEN)), int), matches(found_s, marked_s).tolist()
    for marked, label in zip(pairs, labels, strict=True):
        matrix[TRUE.index(classes[marked] if marked >= 0 else "O"), GIVEN.index(label)] += 1
    for missed in set(range(len(classes))) - set(pairs):
        matrix[TRUE.index(classes[missed]), GIVEN.index("O")] += 1
    return matrix


def figures(scored: Sequence[Scored]) -> Json:
    people = [one.record.person for one in scored]
    matrices = np.array([one.matrix for one in scored])
    found: Json = {"people": len(set(people)), "matrix": matrices.sum(axis=0).tolist()}
    for label, excused in _EXCUSED.items():
        row, column = TRUE.index(label), GIVEN.index(label)
        right, counted = matrices[:, row, column], [true not in excused for true in TRUE]
        true, given = matrices[:, row].sum(axis=1), matrices[:, counted, column].sum(axis=1)
        found[label] = {
            "sensitivity": ratio(zip(people, right, true, strict=True)),
            "ppv": ratio(zip(people, right, given, strict=True)),
        }
    shares = {person: _v_percents(matrices[np.equal(people, person)].sum(0)) for person in people}
    errors = np.array([abs(given - true) for true, given in shares.values()])
    return found | {
        "v_percent_by_person": shares,
        "v_error_median": bootstrap_by_person(lambda rows: np.median(errors[rows]), [*shares]),
        "v_error_worst": [*shares][errors.argmax()],
    }


def _v_percents(matrix: np.ndarray) -> tuple[float, float]:
    """The true share of V beats, and the share that a report gives."""
    true = matrix[TRUE.index("V")].sum() / max(1, matrix[: TRUE.index("O")].sum())
    given = matrix[:, GIVEN.index("V")].sum() / max(1, matrix[:, : GIVEN.index("Q")].sum())
    return round(100 * float(true), 3), round(100 * float(given), 3)


def _irregular(corpus: Path, runs: dict[EcgRecord, Arrays]) -> Json:
    """mitdb's AF, judged from its ECG, and scored as it is from its intervals."""
    windows_of = {one.key: run["irregular"].T for one, run in runs.items()}
    tallies = []
    for record in records(corpus, "mitdb"):
        if record.key in windows_of:
            hops_s, flags = windows_of[record.key]
            tallies.append(irregular.tally(record, record.load(), hops_s, flags > 0, []))
    return {name: irregular.pooled(tallies)[name] for name in ("sensitivity", "specificity", "ppv")}


BEAT_LABELS = Part("beat_labels", measure, TARGETS, label_tables, (f"{FOLDER}/svdb",))
