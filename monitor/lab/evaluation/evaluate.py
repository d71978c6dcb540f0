"""Score the engine on a corpus. The protocol says who, if anyone, is scored in sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from models.risk import RiskModel, load_model
from monitor.lab.data.corpus import DATASETS, FOLDS, Record, no_datasets, records
from monitor.lab.evaluation import metrics, shortcuts
from monitor.lab.evaluation.irregular import score_irregular
from monitor.lab.evaluation.part import Evaluation
from monitor.lab.evaluation.parts import PARTS
from monitor.lab.evaluation.runs import Run, run_record
from monitor.lab.evaluation.tables import against_targets
from monitor.lab.evaluation.thesis import reproduce_thesis
from monitor.lab.training.irregular import false_alerts_out_of_fold
from monitor.lab.training.risk import DATASETS as TRAINING_DATASETS
from monitor.lab.training.risk import Training
from monitor.lab.workers import Workers

RESULTS_VERSION = 1


def evaluate(
    corpus: Path,
    model: RiskModel,
    workers: Workers,
    datasets: Sequence[str] | None = None,
    with_thesis: bool = True,
) -> tuple[dict[str, Any], list[Run]]:
    """The results, and the runs behind them."""
    folders = [folder for part in PARTS for folder in part.folders if folder not in DATASETS]
    datasets = datasets or [*DATASETS, *folders]
    there = {name for name in datasets if (corpus / name).is_dir()}
    of_beats = [name for name in datasets if name not in folders]
    found = [record for name in of_beats for record in records(corpus, name)]
    if not (found or there.intersection(folders)):
        raise no_datasets(corpus, datasets)
    seed = model.file.provenance.get("seed", 0)
    model_of, protocol = models_by_person(corpus, found, model, workers)
    jobs = [(record, model_of.get(record.person, model), workers) for record in found]
    runs = workers.map("Replaying records", run_record, jobs)
    limits_of = {record.person: own.limits for record, own, _ in jobs}
    results = {
        "version": RESULTS_VERSION,
        "model_sha256": model.file.digest(),
        "protocol": protocol,
        "datasets": metrics.inventory(runs),
        "risk": metrics.risk(runs),
        "presets": metrics.presets(runs, limits_of),
        "risk_by_group": metrics.risk_by_group(runs),
        "detection": {name: metrics.detection(runs, name) for name in ("mvtdb", "sddb", "cudb")},
        "alerts_a_day": metrics.alerts_a_day(runs),
        "irregular": score_irregular(runs)
        | {"out_of_fold": false_alerts_out_of_fold(found, seed, workers)},
        "shortcuts": shortcuts.measure(runs, [own for _, own, _ in jobs], workers),
        "thesis": reproduce_thesis(corpus, seed, workers) if with_thesis else None,
    }
    evaluation = Evaluation(corpus, datasets, found, runs, workers, seed)
    for part in PARTS:
        has_data = not part.folders or there.intersection(part.folders)
        results[part.name] = part.measure(evaluation) if has_data else None
    return results | {"targets": against_targets(results)}, runs


def models_by_person(
    corpus: Path, found: Sequence[Record], model: RiskModel, workers: Workers
) -> tuple[dict[str, RiskModel], str]:
    """Stand-ins for those whom the shipped model learned from, and the protocol in words.

    Each is refitted, thresholds and all, without their fold. That describes only the model that
    today's training gives on the same people, so any other model is scored as it is.
    """
    trained_on = set(model.file.provenance.get("people", ()))
    if not (people := len(trained_on.intersection(record.person for record in found))):
        return {}, "The risk model was trained on none of these people."
    seen = [
        r for name in TRAINING_DATASETS for r in records(corpus, name) if r.person in trained_on
    ]
    is_shipped = model.file.digest() == load_model().file.digest()
    if not is_shipped or {record.person for record in seen} != trained_on:
        why = "the rest are not here to refit it" if is_shipped else "it is scored as it is"
        return {}, (
            f"IN SAMPLE: the risk model was trained on {people} of these people, and {why}, so its "
            "figures on them are optimistic."
        )
    training = Training(seen, workers, model.file.provenance["seed"])
    refitted = [RiskModel(file) for file in training.models(range(FOLDS))]
    return {person: refitted[fold] for person, fold in training.fold_of.items()}, (
        f"The {people} people that the risk model was trained on are scored out of fold: each by "
        f"a model, calibration and thresholds fitted without their fold, one of {FOLDS}."
    )
