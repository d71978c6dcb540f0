from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from devices.errors import BeatwardError
from models.hrv.grid import regrid
from models.rhythm.irregular import IRREGULAR_FORMAT, shipped_irregular_model
from monitor.engine import load_model
from monitor.lab.data.corpus import Beats, Record, records
from monitor.lab.evaluation.irregular import pooled, score_irregular, tally
from monitor.lab.evaluation.runs import run_beats
from monitor.lab.training import irregular as irregular_training
from monitor.lab.training.irregular import hop_features, train_irregular
from monitor.lab.workers import Workers


def load(corpus, key, hours):
    """A record cut to its first hours."""
    dataset, name = key.split("/")
    record = next(each for each in records(corpus, dataset) if each.name == name)
    whole, end_s = record.load(), hours * 3600
    kept = whole.t_s < end_s
    spans_s = [(start, min(end, end_s)) for start, end in whole.af_spans_s if start < end_s]
    beats = Beats(whole.t_s[kept], whole.rr_ms[kept], af_spans_s=spans_s)
    return replace(record, load=lambda: beats)


def play(corpus, keys, hours):
    chosen = [load(corpus, key, hours) for key in keys]
    return score_irregular([run_beats(each, each.load(), load_model()) for each in chosen])


def test_time_and_episodes_are_counted_by_the_rules():
    spans_s = [(100.0, 500.0), (550.0, 560.0), (600.0, 900.0)]
    beats = Beats(np.arange(1.0, 1001), np.full(1000, 1000.0), af_spans_s=spans_s)
    record = Record("synthetic", "a", "a", Path(), lambda: beats)
    hops_s = np.arange(5.0, 1000, 5)
    counted = tally(record, beats, hops_s, (hops_s >= 120) & (hops_s < 510), [(200, 590)])
    assert (counted.episodes, counted.episodes_alerted, counted.in_alert_s) == (2, 1, 390)
    figures = {name: figure["value"] for name, figure in pooled([counted]).items()}
    assert figures == pytest.approx(
        {
            "sensitivity": 380 / 710,
            "specificity": 280 / 290,
            "ppv": 380 / 390,
            "episodes_alerted": 0.5,
        }
    )


def test_accuracy_floor_on_people_never_trained_on(corpus):
    figures = play(corpus, ["afdb/04746", "afdb/04908", "afdb/07910", "afdb/08219"], 4)["afdb"]
    assert figures["sensitivity"]["value"] > 0.93
    assert figures["specificity"]["value"] > 0.95
    assert figures["episodes_alerted"]["value"] >= 0.9


def test_precision_floor_among_ectopy(corpus):
    figures = play(corpus, [record.key for record in records(corpus, "mitdb")], 1)["mitdb"]
    assert figures["ppv"]["value"] > 0.6


def test_a_strap_that_misses_beats_raises_nothing(corpus):
    figures = play(corpus, ["mmash/user_4"], 8)["in_sample"]
    assert figures["false_alerts_a_day"]["count"] == 0


@pytest.mark.parametrize("key", ["afdb/08219", "mmash/user_1"])
@pytest.mark.parametrize("step_ms", [1000 / 128, 10])
def test_the_time_grid_barely_moves_the_score(corpus, key, step_ms):
    beats, model = load(corpus, key, 4).load(), shipped_irregular_model()
    before, after = (
        model.probability(hop_features(each)[1])
        for each in (beats, replace(beats, rr_ms=regrid(beats.rr_ms, step_ms)))
    )
    assert abs((before - after).mean()) < 0.01
    assert np.abs(before - after).mean() < 0.03  # rounding moves doubtful windows either way


def test_a_later_start_barely_moves_the_output(corpus):
    record = load(corpus, "afdb/08219", 2)
    beats = record.load()
    whole = run_beats(record, beats, load_model())
    later = run_beats(record, Beats(beats.t_s[777:], beats.rr_ms[777:]), load_model())
    assert 0 < later.irregular.mean() < 1
    assert (whole.irregular[whole.t_s.searchsorted(later.t_s)] == later.irregular).mean() > 0.98


def test_training_writes_a_model_and_never_asks_for_the_test_sets(corpus, tmp_path, monkeypatch):
    names = {"ltafdb": ["00", "01", "03", "06", "07"], "nsrdb": ["16539"]}
    asked = []

    def few_records(_, dataset):
        asked.append(dataset)
        return [load(corpus, f"{dataset}/{name}", 6) for name in names.get(dataset, [])]

    monkeypatch.setattr(irregular_training, "records", few_records)
    provenance = train_irregular(corpus, tmp_path / "model.json", 0, Workers(1))
    assert not {"afdb", "mitdb"} & set(asked)
    assert provenance["out_of_fold"]["false_alerts_a_day"]["healthy"]["people"] == 1
    disordered = Beats(np.arange(200.0), np.random.default_rng(0).lognormal(6.5, 0.22, 200))
    model = IRREGULAR_FORMAT.read(tmp_path / "model.json")
    assert model.probability(hop_features(disordered)[1]).mean() > 0.5


def test_training_without_data_says_what_is_needed(tmp_path):
    with pytest.raises(BeatwardError, match="needs ltafdb"):
        train_irregular(tmp_path, tmp_path / "model.json", 0, Workers(1))
