"""What is said about the risk score. Every rhythm here is synthetic."""

import json

import pytest

from devices.samples import Gap
from models.risk import RiskModel, load_model
from monitor.engine import Engine, WearerSettings, score_intervals
from tests.monitor.engine.helpers import alerts, beats, run, sinus, steady, story, windows

ONE_WARNING = [("raised", "warning"), ("cleared", "warning")]


def with_early_beats(samples, every):
    for index in range(10, len(samples) - 1, every):
        usual_ms = samples[index].rr_ms
        samples[index : index + 2] = beats(round(0.66 * usual_ms), round(1.34 * usual_ms))
    return samples


def flat_with_early_beats(seconds):
    return with_early_beats(sinus(seconds, 620, depth=0.25), 9)


def test_a_rise_warns_once_in_plain_words_and_keeps_its_reasons_apart():
    events = run(sinus(2700) + flat_with_early_beats(900) + sinus(900), hop_s=20)
    raised, cleared = alerts(events, "arrest_risk")
    assert "changed from this wearer's usual" in raised["message"]
    assert not any(character.isdigit() for character in raised["message"])
    assert len(raised["drivers"]) == 3
    assert cleared["message"] == "The risk score is no longer high."
    assert windows(events)[-1]["risk_band"] == "low"
    assert not alerts(events, "standing_finding")


@pytest.mark.parametrize("sensitivity", ["quiet", "balanced", "sensitive"])
def test_a_steady_high_score_settles_into_a_standing_finding(sensitivity):
    events = run(flat_with_early_beats(5400), hop_s=30, sensitivity=sensitivity)
    assert story(events, "arrest_risk") == ONE_WARNING
    settled, (standing,) = alerts(events, "arrest_risk")[1], alerts(events, "standing_finding")
    assert "stayed high" in settled["message"]
    assert (standing["level"], standing["t"]) == ("info", settled["t"])
    assert standing["t"] < 3600
    assert windows(events)[-1]["risk_band"] == "high"


def test_a_standing_finding_is_in_the_status_and_is_not_told_again_after_a_restart():
    engine = Engine("ana", WearerSettings(hop_s=30))
    assert engine.status()["standing_finding"] is None
    (told,) = alerts(engine.feed(flat_with_early_beats(3000)), "standing_finding")
    engine = Engine.restore(json.loads(json.dumps(engine.snapshot())))
    events = engine.feed([Gap(8 * 3600), *flat_with_early_beats(3000), Gap(60)])
    assert {alert["kind"] for alert in alerts(events)} == {"signal_lost"}
    assert engine.status()["standing_finding"] == told["message"]


def test_early_beats_in_a_lively_rhythm_stand_and_leave_no_warning_open():
    engine = Engine("ana", WearerSettings(hop_s=30))
    events = engine.feed(with_early_beats(sinus(7200), 12))
    assert story(events, "standing_finding") == [("raised", "info")]
    assert [alert["kind"] for alert in engine.open_alerts] == ["standing_finding"]


@pytest.mark.parametrize("bpm", [112, 125, 150])
def test_a_jog_brings_no_word_of_risk(bpm):
    events = run(steady(3600, 60000 / bpm), hop_s=60)
    assert alerts(events, "arrest_risk") + alerts(events, "standing_finding") == []


def test_a_rate_that_the_model_never_learned_has_features_but_no_score():
    samples = steady(200, 380)
    score = score_intervals(beat.rr_ms for beat in samples)
    for answer in (windows(run(samples))[-1], score):
        assert answer["risk"] is None
        assert answer["features"]["rmssd_ms"] > 0
        (reason,) = (why for why, names in answer["missing"].items() if "risk" in names)
        assert "faster" in reason
    assert (score["verdict"], score["drivers"]) == ("unknown", [])


def test_a_model_that_states_no_fastest_rate_scores_every_rate():
    model = RiskModel(load_model().file.model_copy(update={"fastest_bpm": None}))
    assert score_intervals((beat.rr_ms for beat in steady(200, 380)), model)["risk"] is not None
