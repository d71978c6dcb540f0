"""The rhythms made here are synthetic. Accuracy is tested in tests/monitor/lab."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.samples import Beat
from models.rhythm.irregular import (
    irregular_probability,
)
from models.rhythm.irregular_features import BEATS, LEAST_BEATS
from models.rhythm.irregular_watch import IrregularWatch
from monitor.engine import Engine


def score(*series):
    rows = np.full((len(series), BEATS), np.nan)
    for row, rr_ms in zip(rows, series, strict=True):
        row[BEATS - len(rr_ms) :] = rr_ms
    return irregular_probability(rows, np.array([len(rr_ms) for rr_ms in series]))


def disordered(beats, seed=0):
    return 650 * np.random.default_rng(seed).lognormal(0, 0.22, beats)


def watch_for(watch, start_s, end_s, probability):
    return [watch.update(t_s, probability) for t_s in range(start_s, end_s, 5)]


@pytest.mark.parametrize("beats", [LEAST_BEATS, 60, BEATS])
def test_disorder_scores_high(beats):
    assert np.median(score(*(disordered(beats, seed) for seed in range(20)))) > 0.9


@pytest.mark.parametrize(
    "pattern",
    [
        pytest.param([800], id="steady"),
        pytest.param([520, 1080], id="bigeminy"),
        pytest.param([800, 520, 1080], id="trigeminy"),
        pytest.param([800, 800, 1600, 800, 800, 800, 1600], id="missed beats"),
        pytest.param(1000 + 150 * np.sin(np.arange(BEATS) * 1.3), id="deep breathing"),
    ],
)
def test_order_scores_low(pattern):
    assert score(np.resize(pattern, BEATS) + np.random.default_rng(0).normal(0, 10, BEATS)) < 0.1


def test_too_few_beats_give_no_answer():
    assert np.isnan(score([], disordered(LEAST_BEATS - 1))).all()


@given(st.lists(st.floats(1, 2999), min_size=LEAST_BEATS, max_size=BEATS))
def test_any_intervals_give_a_probability(rr_ms):
    assert 0 <= score(rr_ms) <= 1


def test_a_row_scores_the_same_to_the_bit_in_any_batch():
    series = [disordered(min(10 + seed, BEATS), seed) for seed in range(300)]
    np.testing.assert_array_equal(score(*series), [score(each)[0] for each in series])


def test_a_short_burst_is_flagged_but_raises_nothing():
    watch = IrregularWatch()
    for start_s in range(0, 1200, 120):
        assert not any(watch_for(watch, start_s, start_s + 60, 1.0))
        assert watch.irregular
        watch_for(watch, start_s + 60, start_s + 120, 0.0)
        assert not watch.irregular


def test_doubtful_irregularity_raises_nothing():
    assert not any(watch_for(IrregularWatch(), 0, 3600, 0.9))


def test_evidence_does_not_carry_over_a_gap():
    watch = IrregularWatch()
    assert not any(watch_for(watch, 0, 60, 1.0) + watch_for(watch, 300, 360, 1.0))


def test_only_regular_beats_end_a_finding():
    watch = IrregularWatch()
    assert watch_for(watch, 0, 120, 1.0)[-1]
    assert all(watch_for(watch, 120, 2000, None))
    assert not watch.irregular
    assert all(watch_for(watch, 2000, 2500, 0.0))
    assert watch_for(watch, 2500, 2700, 0.0)[-1] is None


def test_an_episode_gives_one_alert_and_an_all_clear_across_a_restart():
    steady = 800 + 20 * np.sin(np.arange(1000))
    beats = [Beat(rr_ms) for rr_ms in np.r_[steady[:200], disordered(500), steady].tolist()]
    engine = Engine("wearer")
    events = engine.feed(beats[:300])
    events += Engine.restore(json.loads(json.dumps(engine.snapshot()))).feed(beats[300:])
    assert events == Engine("wearer").feed(beats)
    states = [event["state"] for event in events if event.get("kind") == "irregular_rhythm"]
    assert states == ["raised", "cleared"]
