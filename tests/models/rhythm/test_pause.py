"""Long intervals from a source that cannot say whether it kept contact."""

import json

import pytest

from monitor.engine import Engine
from monitor.engine.kinds import CHECK_NOW
from tests.monitor.engine.helpers import alerts, beats, run, sinus, story

LONE = sinus(200) + beats(6000)


def test_a_lone_one_is_info_and_does_not_call_for_help():
    events = run(LONE + sinus(120))
    assert story(events, "pause") == [("raised", "info"), ("cleared", "info")]
    assert alerts(events, "pause")[0]["advice"] != CHECK_NOW


def test_slowing_before_it_makes_it_a_warning():
    raised, _ = alerts(run(sinus(200) + beats(950, 1100, 6000) + sinus(120)), "pause")
    assert (raised["level"], raised["advice"]) == ("warning", CHECK_NOW)
    assert "after the rate slowed" in raised["message"]


@pytest.mark.parametrize(("contact", "level"), [(None, "warning"), (True, "urgent")])
def test_a_repeat_raises_the_same_episode(contact, level):
    steps = alerts(run(LONE + sinus(30) + beats(6000, contact=contact) + sinus(120)), "pause")
    assert [step["level"] for step in steps] == ["info", level, level]
    assert len({step["id"] for step in steps}) == 1
    assert steps[1]["advice"] == CHECK_NOW


@pytest.mark.parametrize(
    "between", [sinus(300), sinus(15) + beats(3400) + sinus(15)], ids=["time", "a dropout"]
)
def test_it_is_no_repeat_after(between):
    events = run(LONE + between + beats(6000) + sinus(120))
    assert {level for _, level in story(events, "pause")} == {"info"}


def test_an_adopted_one_stays_info():
    engine = Engine("ana")
    engine.adopt_alerts([{"id": "old", "kind": "pause", "level": "info"}], 0.0)
    engine = Engine.restore(json.loads(json.dumps(engine.snapshot())))
    assert story(engine.feed(beats(20_000) + sinus(120)), "pause") == [("cleared", "info")]
