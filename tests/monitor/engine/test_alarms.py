import numpy as np
import pytest

from devices.samples import Battery, Beat, Gap, Link, Rate, Tick
from monitor.engine import Engine
from tests.monitor.engine.helpers import alerts, beats, run, sinus, steady, story, urgent

ONE_URGENT_EPISODE = [("raised", "urgent"), ("cleared", "urgent")]
ONE_WARNING_EPISODE = [("raised", "warning"), ("cleared", "warning")]


def length_s(samples):
    return sum(beat.rr_ms for beat in samples) / 1000


@pytest.mark.parametrize("rr_ms", [180, 280, 350, 420])
def test_a_sudden_fast_rhythm_is_urgent_within_six_seconds_and_clears_once(rr_ms):
    before = sinus(200)
    events = run(before + steady(60, rr_ms) + sinus(120))
    raised, cleared = alerts(events, "tachyarrhythmia")
    assert story(events, "tachyarrhythmia") == ONE_URGENT_EPISODE
    assert 0 < raised["t"] - length_s(before) < 6
    assert raised["id"] == cleared["id"]
    assert not alerts(events, "high_rate")


def test_runs_with_a_short_break_are_one_episode():
    events = run(sinus(200) + steady(10, 300) + sinus(7) + steady(10, 300) + sinus(120))
    assert story(events, "tachyarrhythmia") == ONE_URGENT_EPISODE


def test_a_rate_beyond_exercise_needs_no_onset():
    assert urgent(run(steady(10, 250)))


@pytest.mark.parametrize("ramp_beats", [30, 100, 600])
def test_a_sprint_is_not_a_tachyarrhythmia(ramp_beats):
    ramp_ms = 320 + 480 * np.exp(-np.arange(900) / ramp_beats)
    assert not urgent(run(sinus(200, 800) + beats(*ramp_ms.round().tolist())))


def test_exercise_that_began_during_a_gap_is_not_sudden():
    assert not urgent(run([*sinus(200), Gap(25), *steady(100, 400)]))


@pytest.mark.parametrize("seed", range(10))
def test_a_burst_of_false_beats_is_not_a_tachyarrhythmia(seed):
    burst_ms = 250 + np.random.default_rng(seed).exponential(170, 40)
    assert not urgent(run(sinus(200) + beats(*burst_ms.tolist()) + sinus(60)))


@pytest.mark.parametrize("seed", range(5))
def test_a_very_fast_rhythm_is_urgent_even_if_most_beats_are_skipped(seed):
    random = np.random.default_rng(seed)
    seen_ms = 230 * random.choice([1, 2, 3], 80, p=[0.25, 0.5, 0.25]) + random.normal(0, 10, 80)
    events = run(sinus(200) + beats(*seen_ms.tolist()) + sinus(120))
    assert story(events, "tachyarrhythmia") == ONE_URGENT_EPISODE
    assert "Some beats come at 2" in urgent(events)[0]["message"]


@pytest.mark.parametrize("pattern", [[230, 460], [690, 230, 460], [690, 460, 920], [460, 920]])
def test_t_waves_and_early_beats_at_whole_ratios_are_not_a_hidden_rhythm(pattern):
    assert not urgent(run(steady(200, 690) + beats(*pattern * 150)))


def test_a_doubled_count_of_every_beat_is_not_a_tachyarrhythmia():
    assert not urgent(run(sinus(200, 800) + beats(*[300, 500] * 60)))


def test_a_six_second_pause_with_contact_is_urgent():
    events = run(sinus(200, contact=True) + beats(6000, contact=True) + sinus(120, contact=True))
    assert story(events, "pause") == ONE_URGENT_EPISODE
    assert "6.0 s" in alerts(events, "pause")[0]["message"]


@pytest.mark.parametrize(
    "middle",
    [
        [Gap(6)],
        beats(6000, contact=False),
        beats(6000, suspect=True),
        beats(300, 1900, 280, 6000, contact=True),
        beats(3400, contact=True),
        beats(9000, 300) + sinus(60) + beats(6000),
    ],
    ids=["gap", "no contact", "distrusted", "noisy", "three missed beats", "source drops beats"],
)
def test_lost_beats_are_not_a_pause(middle):
    assert not alerts(run(steady(200, 850) + middle + steady(60, 850)), "pause")


@pytest.mark.parametrize("bpm", [28, 22, 17])
def test_a_sustained_very_slow_rate_is_urgent(bpm):
    events = run(sinus(200) + steady(120, 60000 / bpm) + sinus(200))
    assert story(events, "bradycardia") == ONE_URGENT_EPISODE


def test_a_slow_rate_escalates_under_one_id():
    events = run(sinus(100) + steady(200, 60000 / 32.5) + steady(60, 60000 / 26))
    warning, escalation = alerts(events, "bradycardia")
    assert (warning["level"], escalation["level"]) == ("warning", "urgent")
    assert warning["id"] == escalation["id"]


def test_a_fit_sleeper_is_left_asleep():
    assert not alerts(run(sinus(3600, 60000 / 37)), "bradycardia")


def test_a_strap_that_misses_every_other_beat_is_not_urgent():
    assert not urgent(run(sinus(200, 1200) + beats(*([1200] * 3 + [2400] * 2) * 6, *[2400] * 20)))


def test_rate_only_bands_get_rate_alarms():
    def rates(*spells):
        return [Rate(bpm) for bpm, seconds in spells for _ in range(seconds)]

    assert story(run(rates((60, 60), (27, 60), (60, 120))), "bradycardia") == ONE_URGENT_EPISODE
    spell = rates((80, 60), (130, 60), (80, 120))
    assert story(run(spell, high_rate_bpm=120), "high_rate") == ONE_WARNING_EPISODE
    assert not alerts(run(spell))
    assert not alerts(run(rates((60, 60), (0, 20), (60, 60)), low_rate_bpm=50))


def test_the_wearers_own_floor():
    events = run(sinus(100) + sinus(100, 1400) + sinus(200), low_rate_bpm=50)
    assert story(events, "low_rate") == ONE_WARNING_EPISODE


@pytest.mark.parametrize("silence", [[Gap(100)], beats(100_000), [Rate(0)] * 100])
def test_silence_is_an_alert_timed_when_it_was_due(silence):
    before = sinus(200)
    events = run(before + silence + sinus(60))
    assert story(events, "signal_lost") == ONE_WARNING_EPISODE
    assert alerts(events, "signal_lost")[0]["t"] == pytest.approx(length_s(before) + 30)
    assert not alerts(events, "pause")


def test_ticks_raise_the_same_events_as_the_gap_alone():
    ticks = [Tick(seconds) for seconds in range(1, 100)]
    assert run([*sinus(200), *ticks, Gap(100), *sinus(60)]) == run(
        [*sinus(200), Gap(100), *sinus(60)]
    )


def test_a_band_that_never_sends_is_an_alert():
    assert story(run([Link("connecting"), Tick(31)]), "signal_lost") == [("raised", "warning")]


def test_silence_after_a_dangerous_rhythm_is_urgent_and_no_all_clear():
    events = run([*sinus(200), *steady(10, 280), Link("ended"), Tick(31), Gap(3600)])
    assert (
        story(events, "signal_lost") == story(events, "tachyarrhythmia") == [("raised", "urgent")]
    )


def test_a_deliberate_stop_is_no_alert_until_beats_come_again():
    engine = Engine("ana")
    assert not alerts(engine.feed([*sinus(60), Link("ended"), Tick(100)]))
    assert engine.status()["bpm"] is None
    assert alerts(engine.feed([*sinus(60), Tick(100)]), "signal_lost")


def test_a_low_battery_is_said_once():
    events = run([Battery(percent) for percent in (40, 15, 16, 14, 9, 100)])
    assert story(events, "battery_low") == [("raised", "info"), ("cleared", "info")]


def test_a_longer_pause_is_raised_again_in_its_episode_and_a_like_one_is_not():
    rr_ms = [ms for pause_ms in (5200, 5300, 12000, 6000) for ms in [800] * 20 + [pause_ms]]
    steps = alerts(run([Beat(ms, contact=True) for ms in rr_ms]))
    assert [(step["id"], step["message"][:16]) for step in steps] == [
        (steps[0]["id"], "No beat for 5.2 "),
        (steps[0]["id"], "No beat for 12.0"),
    ]
