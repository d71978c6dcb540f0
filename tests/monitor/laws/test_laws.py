"""The five laws of docs/deciding.md, each on generated nights. All of the data is synthetic."""

import numpy as np
import pytest

from monitor.engine import states
from monitor.service.messages import Refusal
from tests.monitor.laws.nights import (
    ORDINARY,
    SEEDS,
    Night,
    alarms,
    before,
    live,
    mixed,
    replayed,
    rings_s,
    upload,
)
from tests.monitor.service.forwarding import in_batches, packet
from tests.monitor.service.simulated import START_S, Simulated

LONGEST_DELAY_S = 12  # that another stream, however it fails, may add to an emergency
ARRESTS = (
    [("flat", 60)],
    [("vf", 60)],
    [("vt", 60)],
    [("vt", 12), ("vf", 18), ("flat", 30)],
    [("vf", 8), ("flat", 52)],
)
every_night = pytest.mark.parametrize("seed", SEEDS)


def pick(random, choices):
    return choices[random.integers(len(choices))]


def arrest(seed):
    random = np.random.default_rng(seed)
    onset_s = random.uniform(60, 80)
    spells = [(pick(random, ORDINARY), onset_s), *ARRESTS[seed % len(ARRESTS)]]
    return Night(spells, seed), onset_s, random


def failing_ecgs(night, at_s, random):
    every_s, stall_s = random.uniform(2, 6), random.uniform(3, 15)
    return {
        "whole": night.ecg(),
        "ends": night.ecg(lambda t_s: t_s < at_s),
        "begins": night.ecg(lambda t_s: t_s > at_s),
        "stalls": night.ecg(lambda t_s: not at_s < t_s < at_s + stall_s),
        "loses frames": night.ecg(lambda t_s: t_s % every_s > 0.6),
        "lags": night.ecg(lag_s=random.uniform(1, 5)),
        "restarts": night.ecg(restart_s=at_s),
    }


@every_night
def test_law_1_no_stream_removes_an_alarm_that_another_gives(seed):
    night, onset_s, random = arrest(seed)
    at_s, strap, ecg = onset_s + random.uniform(-10, 25), night.strap(), night.ecg()
    motion = night.motion(jerks=(onset_s, onset_s + random.uniform(0, 20)))
    straps = {
        "whole": strap,
        "ends": before(strap, at_s),
        "begins": strap[int(at_s) :],
        "lags": [each | {"t_s": each["t_s"] + 3} for each in strap],
    }
    for alone, others in ((strap, failing_ecgs(night, at_s, random)), (ecg, straps)):
        (due_s,) = rings_s(replayed(alone))
        assert onset_s < due_s < onset_s + 45
        for fault, other in others.items():
            rang_s = rings_s(replayed(mixed(alone, other, motion)))
            assert len(rang_s) == 1 and onset_s < rang_s[0] < due_s + LONGEST_DELAY_S, fault


@every_night
def test_no_failing_stream_raises_an_alarm_in_an_ordinary_night(seed):
    random = np.random.default_rng(seed)
    night = Night([(pick(random, ORDINARY), 130)], seed)
    for fault, ecg in failing_ecgs(night, random.uniform(40, 90), random).items():
        assert alarms(replayed(mixed(night.strap(), ecg, night.motion()))) == [], fault


def test_an_ecg_that_counts_every_other_beat_of_a_vt_does_not_overrule_the_strap():
    night = Night([("sinus", 60), ("uneven vt", 60)])
    (alone_s,), (both_s,) = (rings_s(replayed(mixed(night.strap(), e))) for e in ([], night.ecg()))
    assert both_s < alone_s + LONGEST_DELAY_S


@every_night
@pytest.mark.parametrize("marks", ["tall p waves", "spikes", "flat"])
def test_law_1_a_strap_that_counts_the_marks_on_a_flat_line_shows_no_life(marks, seed):
    night = Night([(ORDINARY[seed % len(ORDINARY)], 60), (marks, 100)], seed)
    night.beats_s += np.arange(60.4, 160, 0.75).tolist()  # which only the strap sends
    alone, both = (replayed(mixed(night.ecg(), strap)) for strap in ([], night.strap()))
    (alone_s,), both_s = rings_s(alone), rings_s(both)
    assert "pause" not in [kind for kind, *_ in alarms(alone + both)]  # it never ends
    if marks == "flat":  # the strap's beats are not in the ECG, so it is the ECG that has failed
        assert both_s == []
    else:
        assert len(both_s) == 1 and both_s[0] < alone_s + LONGEST_DELAY_S


@pytest.mark.parametrize("t_wave_uv", [1200, 2300])
def test_tall_t_waves_beside_a_steady_strap_raise_nothing(t_wave_uv):
    night = Night([("sinus", 90)], t_wave_uv=t_wave_uv)
    assert alarms(replayed(mixed(night.strap(), night.ecg()))) == []


@pytest.mark.parametrize("with_strap", [False, True])
@pytest.mark.parametrize("standstill", [("flat", 4), ("flat", 6), ("flat", 15), ("p waves", 15)])
def test_a_standstill_of_six_seconds_that_ends_is_an_urgent_pause(standstill, with_strap):
    night = Night([("sinus", 60), standstill, ("sinus", 15)])
    found = alarms(replayed(mixed(night.strap() * with_strap, night.ecg())))
    urgent = {kind for kind, level, _ in found if level == "urgent"}
    assert "pause" in urgent if standstill[1] >= 6 else not urgent


@pytest.mark.parametrize(("down_s", "within_s"), [(10, 45), (25, 45), (45, 45)])
def test_a_vt_that_begins_while_the_link_is_down_still_rings(down_s, within_s):
    packets, up_s = Night([("sinus", 60), ("vt", down_s + within_s)]).strap(), 58 + down_s
    link = [packet(58, "link", "disconnected"), packet(up_s, "link", "connected")]
    heard = [each for each in packets if not 58 <= each["t_s"] <= up_s]
    assert len(rings_s(replayed(mixed(heard, link)))) == 1


def test_a_log_in_which_only_motion_goes_on_is_a_silence():
    night = Night([("sinus", 60), ("flat", 60)])
    assert rings_s(replayed(mixed(before(night.strap(), 68), night.motion())))


def test_no_snooze_hides_an_emergency_and_it_takes_one_answer():
    night = Night([("sinus", 50), ("vt", 10), ("sinus", 40), ("vt", 40), ("flat", 60)])
    home = live(before(night.strap(), 90), home=Simulated({}))
    home.answer(home.alerts("tachyarrhythmia")[0], snooze_s=1800)
    live(night.strap()[89:], home=home)
    (emergency,) = home.alerts("emergency")
    assert "raised" in home.phones[0].heard("emergency")
    with pytest.raises(Refusal, match="cannot be snoozed"):
        home.answer(emergency, snooze_s=60)
    home.answer(emergency)
    assert all(e["acknowledged"] for e in home.view()["open"] if e["level"] == "urgent")


def assert_same(found, expected, within_s):
    found, expected = sorted(found), sorted(expected)
    assert [each[:2] for each in found] == [each[:2] for each in expected]
    assert [each[2] for each in found] == pytest.approx([e[2] for e in expected], abs=within_s)


@every_night
def test_law_2_the_same_packets_give_the_same_alarms_however_they_come(seed):
    night, onset_s, random = arrest(seed)
    ecgs = [[], *failing_ecgs(night, onset_s + random.uniform(-10, 25), random).values()]
    packets = mixed(night.strap(), pick(random, ecgs), night.motion())
    expected = alarms(replayed(packets))
    assert_same(alarms(live(packets).steps), expected, 4)
    restarting = live(packets, 2, lambda home: random.random() < 0.2 and home.restart())
    assert_same(alarms(restarting.steps), expected, 4)

    batches, home = in_batches(packets, random.uniform(8, 50)), Simulated()
    home.wait(night.end_s + 200, tick_s=50)
    upload(home, batches)
    assert_same(alarms(home.steps), expected, 4)


@every_night
def test_law_2_a_backlog_in_any_order_holds_the_same_emergency(seed):
    """A piece that comes before its neighbours can add a finding, which they cannot take back."""
    night, _, random = arrest(seed)
    packets = mixed(night.strap(), night.ecg() * (seed % 3 > 0))
    expected, batches = alarms(replayed(packets)), in_batches(packets, random.uniform(8, 50))
    later = [each | {"t_s": each["t_s"] + 600} for each in Night([("sinus", 20)]).strap()]
    home = Simulated()
    home.wait(600, tick_s=200)
    live(later, home=home)
    upload(home, [batches[index] for index in random.permutation(len(batches))])
    assert {each[:2] for each in alarms(home.steps)} >= {each[:2] for each in expected}
    assert len(rings_s(home.steps)) == 1


@every_night
def test_law_2_an_earlier_hiccup_does_not_slow_the_alarm_when_the_phone_dies(seed):
    random = np.random.default_rng(seed)
    night = Night([("sinus", 120), ("flat", 60)], seed)
    packets = before(night.strap(), 120 + random.uniform(7, 20))
    from_s, for_s = random.uniform(10, 40), random.uniform(11, 60)
    steady, home = live(packets), live(before(packets, from_s))
    held = [each for each in packets if from_s <= each["t_s"] < from_s + for_s]
    live(held, 1000, home=home)
    live([each for each in packets if each["t_s"] >= from_s + for_s], home=home)
    for each in (steady, home):
        each.wait(45)
    assert len(rings_s(steady.steps)) == 1
    assert_same(alarms(home.steps), alarms(steady.steps), 1.5)


@every_night
def test_law_2_separate_batches_of_ecg_may_lag(seed):
    night, _, random = arrest(seed)
    lag_s, home = random.uniform(1, 5), Simulated()
    batches = [(b[-1]["t_s"], b) for b in in_batches(night.strap(), 1)]
    batches += [(b[-1]["t_s"] + lag_s, b) for b in in_batches(night.ecg(), 1)]
    for at_s, batch in sorted(batches, key=lambda pair: pair[0]):
        home.wait(START_S + at_s - home.now_s)
        assert home.send(ago_s=at_s - batch[-1]["t_s"], packets=batch) == "stored"
    expected_s = rings_s(replayed(mixed(night.strap(), night.ecg())))
    assert rings_s(home.steps) == pytest.approx(expected_s, abs=lag_s + 4)
    assert not home.alerts("sender_problem")


def answer_all(home, **more):
    for episode in home.view()["open"]:
        if not home.episodes[episode["id"]]["acknowledged"]:
            home.answer(episode, **more)


DANGERS = (("vf", 12), ("vt", 14), ("flat", 45), ("flat", 9), ("slow", 45))
SILENCES = ("no beats", "no contact", "rails", "link drops", "phone dies", "taken off")


@every_night
def test_law_3_for_minutes_after_a_danger_any_silence_is_an_emergency(seed):
    random = np.random.default_rng(seed)
    danger, silence = DANGERS[seed % len(DANGERS)], SILENCES[seed % len(SILENCES)]
    spells = [("sinus", 50), danger, (pick(random, ORDINARY), random.uniform(20, 200))]
    night = Night([*spells, ("rails" if silence == "rails" else "flat", 45)], seed)
    silent_s = night.spells[-1][1]
    strap = night.strap(lambda t_s: t_s < silent_s if silence == "no contact" else None)
    needs_ecg = danger in (("vf", 12), ("flat", 9)) or silence == "rails"
    packets = mixed(strap, night.ecg() if needs_ecg or random.random() < 0.3 else [])
    home = live(before(packets, silent_s), 3)
    assert "urgent" in [level for _, level, _ in alarms(home.steps)]
    answer_all(home)
    if silence == "taken off":
        home.command("ana", do="take_off")
    rest = {"link drops": [packet(silent_s, "link", "disconnected")], "phone dies": []}
    live(rest.get(silence, packets[len(before(packets, silent_s)) :]), home=home)
    home.wait(START_S + silent_s + 40 - home.now_s)
    assert len([at_s for at_s in rings_s(home.steps) if silent_s < at_s < silent_s + 36]) == 1


@every_night
def test_law_4_what_is_usual_for_this_heart_never_disarms_the_alarm(seed):
    random = np.random.default_rng(seed)
    usual = [(pick(random, ORDINARY), random.uniform(2, 60)) for _ in range(8)]
    night = Night([("sinus", 30), *usual, ("flat", 50)], seed)
    (rang_s,) = rings_s(replayed(night.strap()))
    assert 38 < rang_s - night.beats_s[-1] < 43


@every_night
def test_law_5_while_the_ecg_shows_an_arrest_a_tap_only_buys_time(seed):
    random, taps_s = np.random.default_rng(seed), []
    night = Night([(pick(random, ORDINARY), 50), (("flat", "vf")[seed % 2], 110)], seed)
    taps, tap_after_s = random.integers(1, 3), random.uniform(0, 15)

    def tap(home):
        now_s = home.now_s - START_S
        asked = [a for a in alarms(home.steps) if a[0] in ("beats_stopped", "emergency")]
        is_due = asked and max(taps_s, default=0) < asked[-1][2] < now_s - tap_after_s
        if is_due and len(taps_s) < taps:
            taps_s.append(now_s)
            answer_all(home, by_wearer=True)

    home = live(mixed(night.strap() * (seed % 4 < 2), night.ecg()), after_each=tap)
    assert len(taps_s) == taps
    for tap_s in taps_s:
        again_s = min(at_s for *_, at_s in alarms(home.steps) if at_s > tap_s)
        assert 17 < again_s - tap_s < 23
    assert taps_s[-1] < rings_s(home.steps)[-1] < taps_s[-1] + 40


def test_a_fast_rhythm_of_the_wearers_own_beats_gets_longer_but_only_with_an_ecg():
    def wait_s(rhythm, *streams):
        night = Night([("sinus", 130), (rhythm, 130)])
        steps = replayed(mixed(*(getattr(night, stream)() for stream in streams)))
        return rings_s(steps)[0] - alarms(steps)[0][2]

    usual_s = states.CONFIRM_RHYTHM_S["tachyarrhythmia"]
    assert wait_s("svt", "strap", "ecg") == pytest.approx(states.CONFIRM_OWN_BEATS_S, abs=2)
    assert wait_s("vt", "strap", "ecg") <= usual_s + 2
    assert wait_s("svt", "strap") == pytest.approx(usual_s, abs=2)
