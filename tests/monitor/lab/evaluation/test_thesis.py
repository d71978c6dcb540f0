import json
from pathlib import Path

import numpy as np
import pytest

from models.hrv.registry import COLUMN
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.evaluation import thesis
from monitor.lab.evaluation.thesis import ThesisCase, take_case
from monitor.lab.evaluation.thesis_report import add_thesis_section, thesis_table
from monitor.lab.workers import Workers
from monitor.reports.html import Report


def synthetic(rr_ms, person="a", **labels):
    rr_ms = np.array(rr_ms, dtype=float)
    beats = Beats(rr_ms.cumsum() / 1000, rr_ms, **labels)
    return Record("synthetic", person, person, Path(), lambda: beats)


def test_a_true_lead_sees_nothing_of_the_last_five_minutes():
    sample = take_case(synthetic([1000] * 200 + [600] * 500 + [300] * 20, onset_s=500), 0)
    assert sample.as_run[COLUMN["max_hr_bpm"]] == 200
    assert [row[COLUMN["max_hr_bpm"]] for row in (sample.with_lead, *sample.others)] == [60, 60]


def test_an_early_event_has_no_lead():
    assert take_case(synthetic([1000] * 419 + [300] * 20, onset_s=419), 0).with_lead is None


def test_a_fast_band_sample_is_kept():
    sample = take_case(synthetic([400] * 120, rate_only=True), 0)
    assert sample.as_run[COLUMN["mean_hr_bpm"]] == 150


def test_folds_keep_each_person_whole_and_test_everyone_once():
    samples = [ThesisCase(synthetic([], str(i // 3)), i < 30, None, None) for i in range(60)]
    folds = thesis.make_splits(samples, 0)["by person"]
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(60))
    assert not any(set(train // 3) & set(test // 3) for train, test in folds)


def test_accuracy_and_f_score_pool_the_repeats():
    is_event, right = np.array([True, True, False]), np.array([2, 1, 2])
    figures = thesis.accuracy_and_f(["a", "b", "c"], is_event, right, np.array([2, 2, 4]))
    assert figures["accuracy"]["value"] == pytest.approx(5 / 8)
    assert figures["f_score"]["value"] == pytest.approx(6 / 9)


def test_absent_sets_are_reported(tmp_path):
    report = Report("test")
    add_thesis_section(report, thesis.reproduce_thesis(tmp_path, 0, Workers(1)))
    assert "Not run" in report.html()


def test_accuracy_floors_on_the_real_sets(corpus, monkeypatch):
    monkeypatch.setattr(thesis, "REPEATS", {70: 1})
    monkeypatch.delitem(thesis.PROTOCOLS, "lead_plewa")
    results = thesis.reproduce_thesis(corpus, 0, Workers(1))
    assert results["as_run"]["by_person"]["accuracy"]["value"] > 0.92
    assert results["true_lead"]["random_split"]["accuracy"]["value"] > 0.85
    report = Report("test")
    add_thesis_section(report, json.loads(json.dumps(results, allow_nan=False)))
    assert report.html().count("<table") == 6
    by_person = results["as_run"]["by_person"]["accuracy"]["value"]
    assert thesis_table(results).rows[0][3].startswith(f"{100 * by_person:.1f} (")
