"""The beat-by-beat alarms count time, so they decide the same across each setting's range."""

from functools import cache

import pytest

from devices.samples import Gap, NoBeats, Rate
from tests.compat.synthetic import Wearer
from tests.monitor.engine.helpers import alerts, beats, run, sinus, steady, story

PAUSE = beats(6000, contact=True)
FAINT = Wearer(0).pressure(200, 120).pressure(45, 120, 60).pressure(20, 60).pressure(120, 120)
STORIES = {
    "sudden run": ("tachyarrhythmia", steady(20, 300)),
    "fixed rate": ("tachyarrhythmia", steady(260, 470)),
    "pause": ("pause", PAUSE),
    "pauses far enough apart to be two": ("pause", PAUSE + sinus(75) + PAUSE),
    "unconfirmed pauses": ("pause", beats(4500) + sinus(30) + beats(4500)),
    "very slow rate": ("bradycardia", steady(120, 1850) + steady(60, 2300)),
    "falling pressure": ("presyncope", FAINT.samples),
    "beats that stop": ("beats_stopped", [*map(NoBeats, range(3, 41)), Gap(40)]),
}
SETTINGS = [
    *({"hop_s": hop_s} for hop_s in (1, 30, 31, 120)),
    *({"signal_lost_after_s": wait_s} for wait_s in (5, 3600)),
    *({"sensitivity": name} for name in ("quiet", "sensitive")),
    {"high_rate_bpm": 40, "low_rate_bpm": 20, "rate_limit_hold_s": 5},
    {"high_rate_bpm": 300, "low_rate_bpm": 150, "rate_limit_hold_s": 3600},
]


@cache
def played(name, **settings):
    return alerts(run(sinus(118) + STORIES[name][1] + sinus(260), **settings))


def raised(events, kind):
    return [(a["t"], a["level"]) for a in alerts(events, kind) if a["state"] == "raised"]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("name", STORIES)
def test_no_setting_changes_when_an_alarm_is_raised_or_how_it_ends(name, settings):
    kind = STORIES[name][0]
    usual, changed = played(name), played(name, **settings)
    assert raised(changed, kind) == raised(usual, kind) != []
    assert story(changed, kind) == story(usual, kind)


@pytest.mark.parametrize("hop_s", [1, 31, 120])
@pytest.mark.parametrize("hold_s", [5, 30, 3600])
@pytest.mark.parametrize(
    ("kind", "limit_bpm", "bpm"),
    [("high_rate", 40, 50), ("high_rate", 300, 310), ("low_rate", 38, 36), ("low_rate", 150, 140)],
)
def test_a_limit_is_held_for_the_time_that_was_set(kind, limit_bpm, bpm, hold_s, hop_s):
    every_s = 1 if hold_s < 100 else 10
    samples = [Rate(bpm, float(t_s)) for t_s in range(0, hold_s + 20, every_s)]
    events = run(samples, hop_s=hop_s, rate_limit_hold_s=hold_s, **{f"{kind}_bpm": limit_bpm})
    assert raised(events, kind) == [(hold_s, "warning")]


@pytest.mark.parametrize("hop_s", [1, 31, 120])
@pytest.mark.parametrize("wait_s", [5, 30, 3600])
def test_the_signal_is_lost_after_the_time_that_was_set(wait_s, hop_s):
    def lost(silent_s):
        samples = [*beats(*[1000] * 20), Gap(silent_s), *sinus(20)]
        return raised(run(samples, hop_s=hop_s, signal_lost_after_s=wait_s), "signal_lost")

    assert lost(wait_s - 2) == []
    assert lost(wait_s + 1) == [(20 + wait_s, "warning")]
