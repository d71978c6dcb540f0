"""A saved model keeps its scores: released formulas are fixed, and new features pass it by."""

import json

import numpy as np
import pytest

from models import risk
from models.hrv.registry import FEATURES, Feature
from models.rhythm import irregular
from models.rhythm.irregular_features import FEATURE_NAMES, rhythm_features
from models.studies import cardiac_state
from models.studies.apply import load_study_model
from tests.models import released_features as released


def test_every_released_feature_keeps_its_formula():
    pinned, computed = json.loads(released.PINNED.read_text()), released.computed()
    assert not pinned.keys() - computed.keys(), "saved models need these features"
    assert not computed.keys() - pinned.keys(), "run python -m tests.models.released_features"
    assert not [name for name, values in pinned.items() if not any(values)], "nothing is pinned"
    # The rhythm features are in single precision, whose last digits differ between processors.
    changed = [n for n in pinned if computed[n] != pytest.approx(pinned[n], rel=1e-5, abs=1e-6)]
    assert not changed, "saved models use these formulas: give a new formula a new name"


def test_a_risk_model_scores_as_it_did_beside_a_new_feature(monkeypatch):
    windows = released.window_events(0)[-20:]
    table = np.array([[w["features"][name] for name in FEATURES] for w in windows], dtype=float)
    model = risk.load_model()
    evidence, drivers = model.evidence(table), model.drivers(table[0])

    later = {"better_sdnn_ms": Feature("better_sdnn_ms", "ms", "new", "time")} | FEATURES
    monkeypatch.setattr("models.risk_file.FEATURES", later)
    monkeypatch.setattr(risk, "FEATURES", later)
    monkeypatch.setattr(risk, "COLUMN", {name: column for column, name in enumerate(later)})
    model, table = risk.load_model(risk.SHIPPED_MODEL), np.insert(table, 0, 999, axis=1)
    assert (model.evidence(table) == evidence).all()
    assert model.drivers(table[0]) == drivers


def test_a_rhythm_model_scores_as_it_did_beside_a_new_feature(monkeypatch):
    table = rhythm_features(*released.rhythm_rows(0))
    before = irregular.shipped_irregular_model().probability(table)
    monkeypatch.setattr(irregular, "FEATURE_NAMES", ("better_step_12", *FEATURE_NAMES))
    model = irregular.IRREGULAR_FORMAT.read(irregular.SHIPPED_MODEL)
    assert model.probability(np.insert(table, 0, 999, axis=1)) == before


def test_a_study_model_scores_as_it_did_beside_a_new_feature(monkeypatch):
    path, row = risk.SHIPPED_MODEL.with_stem("cardiac_state"), released.cardiac_row(0)
    before = load_study_model(path, "cardiac-state").classify(row)
    monkeypatch.setattr(cardiac_state, "FEATURES", ("better_dfa", *cardiac_state.FEATURES))
    assert load_study_model(path, "cardiac-state").classify({"better_dfa": 999} | row) == before
