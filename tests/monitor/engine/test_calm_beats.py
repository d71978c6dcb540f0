"""Holding calm beats back from the detectors is only for speed: it must change nothing."""

from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devices.samples import Beat, Gap, Link, NoBeats, Rate, Tick
from monitor.engine import Engine, WearerSettings
from monitor.engine.kinds import KINDS
from monitor.engine.listeners import Listeners
from tests.monitor.engine.helpers import alerts, beats, sinus, steady

LIMITS = WearerSettings(high_rate_bpm=100, low_rate_bpm=50, rate_limit_hold_s=10)
# Either side of each limit of calm, and on it.
EDGES_MS = [280, 499, 500, 501, 599, 600, 601, 850, 1199, 1200, 1201, 1332, 1333, 1334, 1800, 2100]
STORIES = {
    "tachyarrhythmia": [sinus(60), steady(20, 280), sinus(400)],
    "bradycardia": [sinus(60), steady(120, 2100), sinus(200)],
    "high_rate": [sinus(60), LIMITS, steady(30, 550), sinus(400)],
    "low_rate": [sinus(60), LIMITS, steady(30, 1300), sinus(400)],
    "pause": [sinus(60), beats(6500), sinus(400)],
    "beats_stopped": [sinus(60), [NoBeats(s, True) for s in range(1, 20)], sinus(400)],
}


def played(steps, adopted=()):
    engine, events = Engine("ana"), []
    if adopted:
        engine.adopt_alerts([{"id": kind, "kind": kind, "level": "urgent"} for kind in adopted], 0)
    for step in steps:
        if isinstance(step, WearerSettings):
            engine.configure(step)
        elif isinstance(step, str):
            engine.answer(step)
        else:
            events += engine.feed(step)
    return events, engine.snapshot()


def assert_same_as_beat_by_beat(steps, adopted=()):
    with patch.object(Listeners, "hold_if_calm", return_value=False):
        expected = played(steps, adopted)
    assert played(steps, adopted) == expected
    return expected[0]


@pytest.mark.parametrize("kind", STORIES)
def test_each_episode_begins_and_ends_on_the_same_beat(kind):
    events = assert_same_as_beat_by_beat(STORIES[kind])
    assert [alert["state"] for alert in alerts(events, kind)] == ["raised", "cleared"]


def test_a_fixed_rate_is_found_on_a_slow_beat_that_completes_its_three_minutes():
    events = assert_same_as_beat_by_beat([beats(*[497] * 360, *[501] * 40)])
    assert "has not moved" in alerts(events, "tachyarrhythmia")[0]["message"]


def test_an_adopted_fibrillation_is_ended_by_calm_beats():
    events = assert_same_as_beat_by_beat([sinus(120)], ["fibrillation"])
    assert alerts(events, "fibrillation")[-1]["state"] == "cleared"


runs = st.builds(lambda ms, n: [Beat(ms)] * n, st.sampled_from(EDGES_MS), st.integers(1, 90))
others = st.sampled_from(
    [Gap(4), Link("disconnected"), Tick(15), NoBeats(14, True), Rate(70), Beat(4400, None, True)]
)
changes = st.sampled_from([LIMITS, WearerSettings(high_rate_bpm=None), *KINDS])


@settings(max_examples=150)
@given(st.lists(runs | st.lists(others, max_size=2) | changes, max_size=14))
def test_any_story_gives_the_same_events_and_state(steps):
    assert_same_as_beat_by_beat([beats(*[850] * 35), *steps])


def test_an_ordinary_rhythm_is_held_back_but_never_without_limit():
    heard = []

    def on_beat(self, now, rr_ms):
        heard.append(rr_ms)

    with patch.object(KINDS["pause"].detector, "on_beat", on_beat):
        Engine("ana").feed(beats(*[850] * 2000))
    assert 5 < len(heard) < 20
