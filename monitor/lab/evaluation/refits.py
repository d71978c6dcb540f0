"""Stand-ins for the people whom a shipped model learned from, each fitted without their fold.

Both functions give the stand-in of each such person, and the protocol in words.
"""

from collections.abc import Sequence
from pathlib import Path

from devices.errors import BeatwardError
from models.rhythm.onset import OnsetModel, shipped_onset_model
from models.risk import RiskModel, load_model
from monitor.lab.data.corpus import FOLDS, Record, records
from monitor.lab.training.onset import OnsetTraining, training_records
from monitor.lab.training.risk import DATASETS, Training
from monitor.lab.workers import Workers

_TOO_FEW = "too few of its people are here to refit it"


def risk_models(
    corpus: Path, found: Sequence[Record], model: RiskModel, workers: Workers
) -> tuple[dict[str, RiskModel], str]:
    """A refit describes only what today's training gives, so a user's model is scored as it is."""
    trained_on = set(model.file.provenance.get("people", ()))
    if not (people := len(trained_on.intersection(record.person for record in found))):
        return {}, "The risk model was trained on none of these people."
    if model.file.digest() != load_model().file.digest():
        return {}, _in_sample("risk", people, "it is scored as it is")
    seen = [r for name in DATASETS for r in records(corpus, name) if r.person in trained_on]
    try:
        training = Training(seen, workers, model.file.provenance["seed"])
        refitted = [RiskModel(file) for file in training.models(range(FOLDS))]
    except BeatwardError:
        return {}, _in_sample("risk", people, _TOO_FEW)
    model_of = {person: refitted[fold] for person, fold in training.fold_of.items()}
    return model_of, _out_of_fold("risk", people, len(model_of), len(trained_on))


def onset_models(
    corpus: Path, found: Sequence[Record], workers: Workers
) -> tuple[dict[str, OnsetModel], str]:
    provenance = shipped_onset_model().provenance
    trained_on = set(provenance["people"])
    if not (people := len(trained_on.intersection(record.person for record in found))):
        return {}, "The onset model was trained on none of these people."
    seen = [record for record in training_records(corpus) if record.person in trained_on]
    try:
        training = OnsetTraining(seen, provenance["seed"], workers)
        refitted = training.models(range(FOLDS))
    except BeatwardError:
        return {}, _in_sample("onset", people, _TOO_FEW)
    model_of = {person: refitted[fold] for person, fold in training.fold_of.items()}
    return model_of, _out_of_fold("onset", people, len(model_of), len(trained_on))


def _in_sample(name: str, people: int, why: str) -> str:
    return (
        f"IN SAMPLE: the {name} model was trained on {people} of these people, and {why}, so its "
        "figures on them are optimistic."
    )


def _out_of_fold(name: str, people: int, here: int, trained_on: int) -> str:
    words = (
        f"The {name} model was trained on {people} of these people. They are scored out of fold: "
        f"each by a model and thresholds fitted without their fold, one of {FOLDS}."
    )
    if here < trained_on:
        words += f" Only {here} of its {trained_on} people are here, so those refits learn less."
    return words
