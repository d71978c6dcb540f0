import json
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devices.samples import Battery, Beat, Gap, Pressure, Rate, Tick
from models.hrv.registry import FEATURES
from monitor.engine import Engine, feed_many, score_intervals
from tests.monitor.engine.helpers import alerts, beats, ragged, run, sinus, steady, windows

EVENTFUL = [
    *sinus(150),
    *beats(*[520, 1180, 850] * 60),
    *steady(20, 300),
    Gap(45),
    *sinus(100, contact=True),
    Beat(6000, contact=True),
    Battery(10),
    *ragged(300),
    *[Rate(28)] * 60,
    *sinus(130),
]


def test_a_window_comes_every_five_seconds_and_is_scored_after_warm_up():
    found = windows(run(sinus(300)))
    assert [window["t"] for window in found] == list(range(5, 301, 5))
    for window in found:
        assert (window["risk"] is None) == (window["t"] < 120) == (window["mode"] == "warming_up")
        assert list(window["features"]) == list(FEATURES)


def test_no_difference_is_taken_across_a_gap():
    last = windows(run([*beats(*[1000] * 100), Gap(2), *beats(*[900] * 40)]))[-1]
    assert last["features"]["rmssd_ms"] == last["features"]["rmssd_all_ms"] == 0
    assert last["features"]["sdnn_ms"] > 40
    assert last["coverage"] == pytest.approx(118 / 120, abs=0.01)


def test_a_stamp_ahead_of_the_clock_is_a_gap_and_one_behind_is_ignored():
    engine = Engine("ana", emit_beats=True)
    (placed,) = engine.feed([Beat(1000, 5000.5), Beat(1000, 5003.5), Beat(800, 4000)])
    assert [beat[0] for beat in placed["beats"]] == [5000.5, 5003.5, 5004.3]
    assert placed["gaps"] == [(5000.5, 5002.5)]


def test_a_long_gap_warms_up_again_and_costs_nothing():
    events = run([*sinus(130), Gap(1e9), *sinus(130)])
    later = [window["mode"] for window in windows(events) if window["t"] > 1e9]
    assert later[0] == "warming_up"
    assert later[-1] == "intervals"


def test_rate_only_input_gets_no_hrv_and_is_told_why():
    last = windows(run([Rate(70 + second % 3) for second in range(200)]))[-1]
    assert last["mode"] == "rate_only"
    assert last["features"]["mean_hr_bpm"] == pytest.approx(71)
    assert last["risk"] is last["features"]["rmssd_ms"] is None
    assert "rmssd_ms" in last["missing"]["this source sends no beat intervals"]


def test_rates_beside_intervals_do_not_double_the_clock():
    mixed = [sample for beat in sinus(200) for sample in (beat, Rate(70))]
    assert run(mixed) == run(sinus(200))


@settings(max_examples=12)
@given(st.lists(st.integers(0, len(EVENTFUL)), max_size=12))
def test_batching_and_restarts_change_nothing(cuts):
    engine, events = Engine("ana"), []
    for start, stop in pairwise([0, *sorted(cuts), len(EVENTFUL)]):
        events += engine.feed(EVENTFUL[start:stop])
        engine = Engine.restore(json.loads(json.dumps(engine.snapshot(), allow_nan=False)))
    assert events == run(EVENTFUL)
    assert len({alert["kind"] for alert in alerts(events)}) >= 5


def test_wearers_scored_together_get_their_own_events():
    streams = {"ana": EVENTFUL, "ben": sinus(400, 500, seed=3)}
    engines = {name: Engine(name) for name in streams}
    work = [
        (engines[name], samples[start : start + 50])
        for start in range(0, 1500, 50)
        for name, samples in streams.items()
    ]
    together = [event for events in feed_many(work) for event in events]
    for name, samples in streams.items():
        assert [e for e in together if e["wearer"] == name] == Engine(name).feed(samples)


def test_alert_ids_differ_by_wearer_and_stream():
    engines = [Engine("ana"), Engine("ben"), Engine("ana", stream_id="again")]
    assert len({alerts(engine.feed(steady(10, 240)))[0]["id"] for engine in engines}) == 3


numbers = st.floats(-10, 8000) | st.sampled_from([0.0, float("nan"), float("inf"), 9e9, 1e308])
samples = st.one_of(
    st.builds(Beat, numbers, st.none() | numbers),
    st.builds(Rate, numbers, st.none() | numbers),
    st.builds(Pressure, numbers, numbers),
    st.builds(Gap, numbers),
    st.builds(Tick, numbers),
    st.builds(Battery, st.integers(0, 100) | st.floats(0, 100)),
)


@given(st.lists(st.tuples(samples, st.sampled_from([1, 1, 5, 200])), max_size=12))
def test_any_input_gives_clean_json_and_a_reason_for_every_null(runs):
    engine = Engine("ana")
    events = engine.feed([*sinus(125), *(sample for sample, times in runs for _ in range(times))])
    json.dumps(events, allow_nan=False)
    saved = json.loads(json.dumps(engine.snapshot(), allow_nan=False))
    assert Engine.restore(saved).snapshot() == saved
    for window in windows(events):
        values = window["features"] | {"risk": window["risk"]}
        explained = [name for names in window["missing"].values() for name in names]
        assert sorted(explained) == sorted(name for name in values if values[name] is None)
    assert all(first["t"] < second["t"] for first, second in pairwise(windows(events)))


def test_a_bare_number_is_refused():
    with pytest.raises(TypeError, match="Beat"):
        Engine("ana").feed([800])


def test_a_score_is_the_engines_first_window():
    rr_ms = [beat.rr_ms for beat in sinus(119)]
    rr_ms.append(120_000 - sum(rr_ms))
    score, window = score_intervals(rr_ms), windows(run(beats(*rr_ms)))[-1]
    assert score["features"] == pytest.approx(window["features"])
    assert score["risk"] == pytest.approx(window["risk"])
    assert score["verdict"] == window["risk_band"]


@pytest.mark.parametrize("rr_ms", [[], [800] * 30, [800] * 30 + [200_000]])
def test_too_little_to_score_says_so(rr_ms):
    score = score_intervals(rr_ms)
    assert (score["risk"], score["verdict"]) == (None, "unknown")
    assert any("risk" in names for names in score["missing"].values())
