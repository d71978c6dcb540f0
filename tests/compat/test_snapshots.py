"""An engine saved by the first release carries on with the same alerts."""

from functools import cache

import pytest

from devices.errors import BeatwardError
from monitor.engine import Engine, WearerSettings, load_model
from tests.compat.frozen import assert_holds, read
from tests.compat.release_1 import FOLDER
from tests.compat.release_1.stories import STORIES

KINDS = (
    *("tachyarrhythmia", "pause", "bradycardia", "arrest_risk", "irregular_rhythm", "presyncope"),
    *("high_rate", "low_rate", "signal_lost", "unusual_pattern", "battery_low"),
)
# A release may judge these in a new way. Their times are then free, but the promise still holds.
MAY_BE_REFITTED = ("tachyarrhythmia", "arrest_risk")


@cache
def model():
    """A frozen model, so that retraining the shipped one changes nothing here."""
    return load_model(FOLDER / "synthetic_risk_model.json")


@cache
def frozen(story):
    return read(FOLDER / "snapshots" / f"synthetic_{story}.json.gz")


@cache
def wearer(story):
    return STORIES[story]()


def frozen_after(story, cut, part):
    cuts = frozen(story)["cuts"]
    later = list(cuts)[list(cuts).index(cut) :]
    return [item for name in later for item in cuts[name]["until_next_cut"][part]]


def restored(story, cut):
    return Engine.restore(frozen(story)["cuts"][cut]["snapshot"], model(), emit_beats=True)


@cache
def carried_on(story, cut):
    return restored(story, cut).feed(wearer(story).samples[wearer(story).cuts[cut] :])


@cache
def never_stopped(story):
    """The alerts of today's engine on the whole story."""
    settings = WearerSettings(**wearer(story).settings)
    engine = Engine(f"synthetic-{story}", settings, model(), stream_id="7")
    return of_type(engine.feed(wearer(story).samples), "alert")


def of_type(events, name):
    return [event for event in events if event["type"] == name]


def steps(alerts, kind):
    return [(a["state"], a["level"], a["t"]) for a in alerts if a["kind"] == kind]


def is_refitted(story, kind):
    whole = frozen(story)["before"] + frozen_after(story, next(iter(wearer(story).cuts)), "alerts")
    waits_for_one = (story, kind) == ("high_rate_covered", "high_rate")
    return (kind in MAY_BE_REFITTED or waits_for_one) and steps(
        never_stopped(story), kind
    ) != steps(whole, kind)


CUTS = [(story, cut) for story in STORIES for cut in frozen(story)["cuts"]]
every_cut = pytest.mark.parametrize(("story", "cut"), CUTS)


def test_every_kind_was_saved_in_mid_episode():
    saved_open = {a["kind"] for story, cut in CUTS for a in frozen(story)["cuts"][cut]["open"]}
    assert saved_open == set(KINDS)


@every_cut
def test_it_opens_as_it_was_left(story, cut):
    engine, saved = restored(story, cut), frozen(story)["cuts"][cut]
    assert engine.wearer == f"synthetic-{story}"
    assert_holds(engine.settings.model_dump(), saved["snapshot"]["settings"])
    assert_holds(engine.status(), saved["status"])
    today, then = ({a["id"]: a for a in alerts} for alerts in (engine.open_alerts, saved["open"]))
    assert today.keys() == then.keys()
    assert_holds(today, then, ignore=("message", "advice"))


@every_cut
def test_the_beats_and_windows_that_follow_are_the_same(story, cut):
    events = carried_on(story, cut)
    flags = [flag[0] for *_, flag in of_type(events, "beats")[0]["beats"]]
    assert flags == frozen_after(story, cut, "flags")
    windows = frozen_after(story, cut, "windows")
    assert_holds(of_type(events, "window"), windows, ignore=("missing",))


@every_cut
def test_the_alerts_that_follow_are_the_same(story, cut):
    today, then = of_type(carried_on(story, cut), "alert"), frozen_after(story, cut, "alerts")
    if story == "pause_without_contact":  # corrected: alone, it is most often lost beats
        then = [a | {"level": "info"} if a["kind"] == "pause" else a for a in then]
    for kind in KINDS:
        if not is_refitted(story, kind):
            assert steps(today, kind) == steps(then, kind), kind
        elif story.startswith(kind) and kind == "tachyarrhythmia":
            assert [s[:2] for s in steps(today, kind)] == [s[:2] for s in steps(then, kind)]

    # An id counts the episodes before it, so ids agree until a release raises something new.
    unbroken = {(a["kind"], a["state"], a["t"]): a for a in never_stopped(story)}
    for new, old in zip(today, then, strict=False):
        step = new["kind"], new["state"], new["t"]
        if step != (old["kind"], old["state"], old["t"]):
            break
        assert new["id"] == old["id"]
        if not is_refitted(story, new["kind"]):  # words may change, but not what was measured
            assert new["message"] in (old["message"], unbroken.get(step, old)["message"])


@pytest.mark.parametrize(
    ("story", "cut", "episode"),
    [
        pytest.param(story, cut, episode, id=f"{story}-{cut}")
        for story, cut in CUTS
        for episode in frozen(story)["cuts"][cut]["open"]
        if story.startswith(episode["kind"]) and wearer(story).recovers_s
    ],
)
def test_an_open_episode_keeps_its_id_and_clears_only_after_recovery(story, cut, episode):
    alerts = [a for a in of_type(carried_on(story, cut), "alert") if a["kind"] == episode["kind"]]
    assert {alert["id"] for alert in alerts} == {episode["id"]}
    *escalations, all_clear = alerts
    assert all_clear["state"] == "cleared"
    assert all_clear["t"] >= wearer(story).recovers_s - 0.001
    allowed = [[]] if episode["level"] == "urgent" else [[], [("raised", "urgent")]]
    assert [(alert["state"], alert["level"]) for alert in escalations] in allowed


@every_cut
def test_it_can_be_saved_again_in_todays_format(story, cut):
    engine = Engine.restore(restored(story, cut).snapshot(), model(), emit_beats=True)
    events = engine.feed(wearer(story).samples[wearer(story).cuts[cut] :])
    assert of_type(events, "alert") == of_type(carried_on(story, cut), "alert")


def test_a_snapshot_from_a_newer_release_is_refused_with_the_cause():
    with pytest.raises(BeatwardError, match="999"):
        Engine.restore(restored("pause", "open").snapshot() | {"version": 999})
