"""Who is scored by which model. The corpus is synthetic: only the protocol is under test."""

from pathlib import Path

import numpy as np
import pytest

from models.risk import RiskModel
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.evaluation import refits
from monitor.lab.training import risk as risk_training
from monitor.lab.training.risk import Training
from monitor.lab.workers import Workers
from tests.monitor.engine.helpers import sinus


def person(dataset, number, slower_ms=0):
    ill = dataset == "sddb"
    samples = sinus(450, 700 + 20 * number + slower_ms, number, depth=0.3 if ill else 1)
    rr_ms = np.array([beat.rr_ms for beat in samples], dtype=float)
    beats = Beats(np.cumsum(rr_ms) / 1000, rr_ms, 445.0 if ill else None)
    return Record(dataset, str(number), f"{dataset}/{number}", Path(), lambda: beats)


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    full_size = risk_training.heart_classifier
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            risk_training,
            "heart_classifier",
            lambda seed: full_size(seed).set_params(n_estimators=4),
        )
        yield Workers(1, tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module")
def people():
    return [person(dataset, number) for dataset in ("nsrdb", "sddb") for number in range(5)]


@pytest.fixture(scope="module")
def model(people, workers):
    return RiskModel(Training(people, workers, 0).models([None])[0])


@pytest.fixture
def models_for(monkeypatch, model, workers):
    def choose(found, shipped=True):
        monkeypatch.setattr(
            refits, "records", lambda _, name: [r for r in found if r.dataset == name]
        )
        if shipped:
            monkeypatch.setattr(refits, "load_model", lambda: model)
        return refits.risk_models(Path(), found, model, workers)

    return choose


def test_no_one_is_scored_by_a_model_that_learned_from_them(people, models_for):
    model_of, protocol = models_for([*people, person("nsrdb", 9)])
    assert "out of fold" in protocol
    assert model_of.keys() == {record.person for record in people}
    for name, refitted in model_of.items():
        assert name not in refitted.file.provenance["people"]
        assert len(refitted.file.provenance["people"]) == 8


def test_a_persons_beats_change_nothing_in_their_own_model(people, models_for):
    """Not its weights, calibration or thresholds; but they do change every other fold's."""
    before, _ = models_for(people)
    after, _ = models_for([person("nsrdb", 0, slower_ms=300), *people[1:]])
    same = {name for name in before if before[name].file.digest() == after[name].file.digest()}
    assert same == {name for name in before if before[name] is before["nsrdb/0"]}


def test_a_users_model_is_never_swapped_for_a_refit(people, models_for):
    model_of, protocol = models_for(people, shipped=False)
    assert not model_of
    assert protocol.startswith("IN SAMPLE: the risk model was trained on 10")


def test_a_refit_on_part_of_the_training_people_says_so(people, models_for):
    model_of, protocol = models_for(people[1:])
    assert len(model_of) == 9
    assert "Only 9 of its 10 people are here" in protocol


def test_too_few_people_to_refit_are_scored_in_sample(people, models_for):
    model_of, protocol = models_for(people[3:])
    assert not model_of
    assert protocol.startswith("IN SAMPLE")
