"""The records here are synthetic, so that the right answer is known."""

import numpy as np
import pytest
import wfdb

from models.ecg.model import shipped_ecg_model
from monitor.lab.data.ecg import EcgRecord, ecg_records
from monitor.lab.data.locked import is_locked
from monitor.lab.evaluation import ecg_runs
from monitor.lab.evaluation.ecg import ECG, figures, matched
from monitor.lab.evaluation.ecg_runs import EcgRun
from monitor.lab.evaluation.part import Evaluation
from monitor.lab.evaluation.runs import NEVER_S, Span
from monitor.lab.training import ecg as training
from monitor.lab.workers import Workers
from tests.monitor.engine.test_ecg import HZ, fibrillation, flat, noise, ordinary

NAMES = [f"made{number}" for number in range(40)]
FREE, OTHER, *_ = (name for name in NAMES if not is_locked(f"cudb/{name}"))
LOCKED = next(name for name in NAMES if is_locked(f"cudb/{name}"))


def write(corpus, dataset, name, *pieces, onset_s=None):
    (folder := corpus / "ecg" / dataset).mkdir(parents=True, exist_ok=True)
    millivolts = np.concatenate(pieces)[:, None] / 1000
    wfdb.wrsamp(name, HZ, ["mV"], ["ECG"], millivolts, fmt=["16"], write_dir=str(folder))
    if onset_s:
        wfdb.wrann(name, "atr", np.array([HZ, onset_s * HZ]), ["N", "["], write_dir=str(folder))


def test_arrests_are_scored_against_their_marks_and_the_locked_people_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(ecg_runs, "_CHANGED_S", 20)
    write(tmp_path, "cudb", FREE, ordinary(30), fibrillation(30), onset_s=30)
    write(tmp_path, "cudb", OTHER, ordinary(60), onset_s=30)
    write(tmp_path, "cudb", LOCKED, ordinary(30), fibrillation(30), onset_s=28)
    results = ECG.measure(Evaluation(tmp_path, ["ecg"], [], [], Workers(1), 0))

    free, locked = (results[group]["fibrillation"] for group in ("out_of_fold", "locked"))
    assert [(each["detected"]["count"], each["detected"]["of"]) for each in (free, locked)] == [
        (1, 2),
        (1, 1),
    ]
    assert locked["delay_s"]["value"] - free["delay_s"]["value"] == pytest.approx(2)
    assert free["worst_missed"]["person"] == f"cudb/{OTHER}"
    assert results["shortcuts"]["Polarity reversed"]["verdicts"]["count"] == 0
    caught = ECG.tables({"ecg": results})["ecg"].rows[0]
    assert caught[1].endswith("1 of 2)") and caught[2] == "1 of 1"


def test_a_warning_hears_an_asystole_but_only_an_urgent_alert_passes_a_false_alarm_on(tmp_path):
    def run(true, *span):
        record = EcgRecord("challenge2015", str(span), tmp_path, "Asystole", true)
        return EcgRun(record, 330.0, [Span("beats_stopped", *span)], np.empty(0))

    spans = [(298, NEVER_S), (200, 283, 228), (290, NEVER_S, 318), (331, NEVER_S)]
    found = figures([run(true, *span) for true in (True, False) for span in spans])
    heard, passed_on = (
        found["intensive_care"][key] for key in ("detected_asystole", "controls_warned")
    )
    assert (heard["count"], passed_on["count"], passed_on["of"]) == (2, 1, 4)


def test_a_found_beat_matches_only_one_marked_beat():
    assert matched(np.array([1.0, 1.1, 2.2, 3.05]), np.array([1.05, 2.0, 3.0, 3.1])) == 2


def test_a_model_is_fitted_without_its_fold_and_without_the_locked_people(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_RECIPES", dict.fromkeys(training._RECIPES, (3, 2, 0.3)))
    for name in (FREE, OTHER, LOCKED):
        write(tmp_path, "cudb", name, ordinary(20), fibrillation(20), onset_s=20)
    write(tmp_path, "nstdb", "em0", noise(60) + flat(60))
    write(tmp_path, "h10", "a0", np.tile(ordinary(100), 12))
    fitting = training.EcgTraining(ecg_records(tmp_path), 0, Workers(1))
    (model,) = fitting.models([fitting.fold_of[f"cudb/{FREE}"]])
    assert model.provenance["people"] == [f"cudb/{OTHER}", "h10/a", "nstdb/em"]


def test_the_shipped_model_saw_no_locked_person():
    assert not any(map(is_locked, shipped_ecg_model().provenance["people"]))


def test_real_arrests_are_caught_and_a_reseated_strap_is_not_one(corpus):
    """The model saw these people, so this only catches regressions."""
    chosen = {"cudb/cu01", "cudb/cu30", "h10/b022", "fieldwiz/fw30"}
    found = [record for record in ecg_records(corpus) if record.key in chosen]
    results = figures([ecg_runs.run_ecg_record(r, shipped_ecg_model(), Workers(1)) for r in found])
    caught, false = results["fibrillation"]["detected_alone"], results["false_urgent"]["a_day"]
    assert caught["count"] == caught["of"] == 4
    assert false["count"] == 0 < false["of"]
