"""The ECG's mechanisms, on synthetic signals."""

import json

import numpy as np
import pytest
from scipy.signal import resample_poly

from devices.samples import Beat, Ecg, Gap, Link, Motion, NoBeats, Rate, Tick
from monitor.engine import Engine
from simulator.synthetic_ecg import with_ecg
from tests.monitor.engine.helpers import alerts, beats, run, sinus, steady, story, urgent, windows

HZ, FRAME = 130, 73
RAISED, CLEARED = ("raised", "urgent"), ("cleared", "urgent")
ASKED = ("raised", "warning")


def stamped(series):
    times_s = np.cumsum([beat.rr_ms for beat in series]) / 1000
    return [Beat(beat.rr_ms, t_s) for beat, t_s in zip(series, times_s.tolist(), strict=True)]


def drawn(samples):
    return np.concatenate([s.microvolts for s in with_ecg(samples, 1) if isinstance(s, Ecg)])


def ordinary(seconds):
    return drawn(stamped(sinus(seconds + 3)))[: seconds * HZ]


def fibrillation(seconds):
    return drawn(NoBeats(at_s) for at_s in range(1, seconds + 4))[HZ : (seconds + 1) * HZ]


def flat(seconds):
    return np.random.default_rng(2).normal(0, 8, seconds * HZ)


def noise(seconds):
    random = np.random.default_rng(3)
    spikes = random.standard_t(2, seconds * HZ).clip(-12, 12)
    return np.convolve(spikes, np.hanning(5), "same") * 100


def rails(seconds):
    return np.repeat(np.resize([19000.0, -19000, 3000, -19000], 2 * seconds), HZ // 2)


def frames(*pieces, rate_hz=HZ, size=FRAME):
    """Pairs of the time at which each frame arrives, and the frame."""
    values = np.concatenate(pieces)
    return [
        (
            min(first + size, len(values)) / rate_hz,
            Ecg(values[first : first + size].tolist(), rate_hz),
        )
        for first in range(0, len(values), size)
    ]


def alone(*pieces, rate_hz=HZ):
    return [Ecg(np.concatenate(pieces).tolist(), rate_hz)]


def strap(series, lag_s=0.0):
    return [(beat.t_s + lag_s, Beat(beat.rr_ms)) for beat in stamped(series)]


def silence(from_s, to_s):
    return [(from_s + s, NoBeats(float(s))) for s in range(3, round(to_s - from_s))]


def motion(from_s, to_s, bounce_mg, gravity=(1, 0, 0), along=(1, 0, 0)):
    t_s = np.arange(25) / 25
    seconds = []
    for at_s in range(from_s, to_s):
        shake = bounce_mg * np.sin(2 * np.pi * 2.8 * (at_s + t_s))
        mg = 1000 * np.array(gravity)[:, None] + np.outer(along, shake)
        seconds.append((at_s + 1, Motion(*mg.tolist(), 25)))
    return seconds


def together(*streams):
    return [sample for _, sample in sorted((p for s in streams for p in s), key=lambda p: p[0])]


def counted(samples):
    placed, *events = Engine("ana", emit_beats=True).feed(samples)
    return np.array([beat[:2] for beat in placed["beats"]]), events


def test_an_ecg_alone_gives_the_hrv_that_its_intervals_give():
    series = sinus(200)
    of_ecg = windows(run(alone(drawn(stamped(series)))))[-1]
    (of_intervals,) = [each for each in windows(run(series)) if each["t"] == of_ecg["t"]]
    assert of_ecg["mode"] == "intervals" and of_ecg["risk"] is not None
    for name in ("mean_hr_bpm", "sdnn_ms", "rmssd_ms"):
        assert of_ecg["features"][name] == pytest.approx(of_intervals["features"][name], rel=0.02)


@pytest.mark.parametrize(("rate_hz", "gain"), [(130, 1), (100, -1), (250, 0.4), (512, -3)])
def test_fibrillation_is_urgent_within_eight_seconds_and_ends_with_ordinary_beats(rate_hz, gain):
    values = np.concatenate((ordinary(40), fibrillation(45), ordinary(40)))
    events = run(alone(gain * resample_poly(values, rate_hz, HZ), rate_hz=rate_hz))
    raised, cleared = alerts(events, "fibrillation")
    assert (raised["level"], cleared["state"]) == ("urgent", "cleared")
    assert 40 < raised["t"] < 48 and 95 < cleared["t"] < 105
    assert not alerts(events, "signal_lost") and not alerts(events, "beats_stopped")


@pytest.mark.parametrize("after", [flat, noise, rails])
def test_fibrillation_that_decays_is_no_all_clear(after):
    events = run(alone(ordinary(40), fibrillation(20), after(200)))
    assert story(events, "fibrillation") == [RAISED]
    assert not [alert for alert in alerts(events) if alert["state"] == "cleared"]
    assert story(events, "signal_lost") == [RAISED]


@pytest.mark.parametrize(("break_s", "times"), [(10, 1), (50, 2)])
def test_fibrillation_that_returns_after_a_lost_signal_sounds_again(break_s, times):
    engine = Engine("ana")
    events = engine.feed(alone(ordinary(40), fibrillation(20), rails(break_s)))
    engine.answer("fibrillation")
    events += Engine.restore(engine.snapshot()).feed(alone(fibrillation(60)))
    assert story(events, "fibrillation") == [RAISED] * times
    assert len({alert["id"] for alert in alerts(events, "fibrillation")}) == 1


def test_a_second_stop_sounds_although_the_first_never_cleared():
    engine = Engine("ana")
    assert story(engine.feed(alone(ordinary(40), flat(50))), "beats_stopped") == [ASKED, RAISED]
    engine.answer("beats_stopped")
    assert story(engine.feed(alone(ordinary(9), flat(50))), "beats_stopped") == [RAISED]


def test_fibrillation_covers_what_the_beats_before_it_would_raise():
    uneven = stamped(beats(*np.random.default_rng(0).uniform(400, 1000, 600)))
    (irregular,) = alerts(run(alone(drawn(uneven))), "irregular_rhythm")
    before = drawn(uneven)[: round(irregular["t"] - 12) * HZ]
    events = run(alone(before, fibrillation(60)))
    assert [alert["kind"] for alert in alerts(events)] == ["fibrillation", "emergency"]


def test_a_straps_stray_beats_do_not_end_fibrillation():
    own = strap([*sinus(40), *beats(*np.random.default_rng(0).uniform(420, 1400, 200))])
    events = run(together(frames(ordinary(40), fibrillation(60), noise(120)), own))
    assert story(events, "fibrillation") == [RAISED]


def test_asystole_warns_then_turns_urgent_and_ends_with_beats():
    events = run(alone(ordinary(40), flat(60), ordinary(40)))
    assert story(events, "beats_stopped") == [ASKED, RAISED, CLEARED]
    asked, raised, cleared = alerts(events, "beats_stopped")
    assert asked["t"] < 45 and raised["t"] < 70 and cleared["t"] > 100


def test_p_waves_that_go_on_are_no_all_clear():
    p_waves = 110 * np.exp(-(((np.arange(300 * HZ) % 100 - 50) / 3) ** 2) / 2)
    events = run(alone(ordinary(70), flat(300) + p_waves))
    assert story(events, "beats_stopped") == [ASKED, RAISED]


def test_the_straps_silence_and_the_flat_ecg_are_one_episode():
    events = run(together(frames(ordinary(60), flat(60)), strap(sinus(59)), silence(60, 120)))
    assert story(events, "beats_stopped") == [ASKED, RAISED]
    assert len({alert["id"] for alert in alerts(events, "beats_stopped")}) == 1


def test_an_answer_holds_asystole_back_for_a_while_and_the_setting_for_good():
    engine = Engine("ana")
    assert story(engine.feed(alone(ordinary(40), flat(10))), "beats_stopped") == [ASKED]
    engine.answer("beats_stopped")
    assert not urgent(engine.feed(alone(flat(30))))
    assert story(engine.feed(alone(flat(10))), "emergency") == [RAISED]
    events = run(alone(ordinary(40), flat(60)), beats_stopped="off")
    assert [alert["kind"] for alert in alerts(events)] == ["signal_lost"]


@pytest.mark.parametrize("own", [[], strap(sinus(59)) + silence(60, 150)], ids=["alone", "strap"])
def test_a_strap_coming_off_is_a_lost_signal(own):
    events = run(together(frames(ordinary(60), rails(4), flat(90)), own))
    assert [(a["kind"], a["level"]) for a in alerts(events)] == [("signal_lost", "warning")]


def test_a_fall_or_a_convulsion_does_not_hide_an_arrest():
    blow = [(60.5, Motion([4000.0] * 25, [0.0] * 25, [0.0] * 25, 25))]
    fall = run(together(frames(ordinary(60), rails(2), flat(60)), blow))
    convulsion = run(alone(ordinary(60), flat(6), rails(3), noise(50)))
    assert story(fall, "beats_stopped") == story(convulsion, "beats_stopped") == [ASKED, RAISED]
    shaking = motion(0, 60, 0) + motion(60, 120, 900, gravity=(0, 0, 1), along=(0, 0, 1))
    events = run(together(frames(ordinary(60), fibrillation(60)), shaking))
    assert story(events, "fibrillation") == [RAISED]


@pytest.mark.parametrize("seeming", [fibrillation, flat])
def test_a_runner_is_not_in_arrest_until_the_running_stops(seeming):
    ecg = frames(ordinary(60), seeming(80))
    assert not urgent(run(together(ecg, motion(0, 140, 900), strap(sinus(59)), silence(60, 140))))
    assert urgent(run(together(ecg, motion(0, 60, 0), motion(60, 140, 900))))  # it began too late
    assert urgent(run(together(ecg, motion(0, 140, 900, along=(0, 1, 0)))))  # shaken sideways
    assert urgent(run(together(ecg, motion(0, 20, 900))))  # the motion stream has died
    assert 65 < urgent(run(together(ecg, motion(0, 65, 900), motion(65, 140, 0))))[0]["t"] < 92


@pytest.mark.parametrize(("before_ms", "raised"), [(520, False), (850, True)])
def test_a_rate_may_rise_unseen_in_a_sprint_but_not_from_rest(before_ms, raised):
    before, after = sinus(90, before_ms, depth=0.2), sinus(30, 370, depth=0.1)
    values = drawn(stamped(before))[: 85 * HZ], 3 * noise(8), drawn(stamped(after))
    assert bool(urgent(run(alone(*values)))) == raised


@pytest.mark.parametrize(("beats_s", "raised"), [(12, False), (60, True)])
def test_a_flat_line_long_after_a_few_seeming_beats_is_no_stop(beats_s, raised):
    events = run(alone(noise(20), ordinary(beats_s), noise(40), flat(30)))
    assert bool(alerts(events, "beats_stopped")) == raised


def test_a_runners_steps_do_not_overrule_the_strap():
    true = sinus(150, 600, depth=0.3)
    ecg = frames(drawn(stamped([*true[:120], *sinus(70, 330, depth=0.1)])))
    assert urgent(run(together(ecg, strap(true), motion(0, 150, 0))))
    assert not urgent(run(together(ecg, strap(true), motion(0, 150, 900))))


def test_an_opening_transient_raises_nothing():
    transient = np.minimum(20000, 40000 * np.exp(-np.arange(60 * HZ) / HZ / 1.5))
    assert alerts(run(alone(ordinary(60) + transient))) == []


@pytest.mark.parametrize("nothing", [noise(120), flat(120), rails(120), np.full(120 * HZ, np.nan)])
def test_unreadable_ecg_is_only_a_lost_signal(nothing):
    (lost,) = alerts(run(alone(nothing)))
    assert (lost["kind"], lost["level"], lost["t"]) == ("signal_lost", "warning", 30)


def test_missing_values_are_not_asystole():
    events = run(alone(ordinary(60), np.full(60 * HZ, np.nan)))
    assert [alert["kind"] for alert in alerts(events)] == ["signal_lost"]


@pytest.mark.parametrize("lag_s", [0, 1, 4])
@pytest.mark.parametrize("ecg_from_s", [0, 20])
def test_with_both_sources_each_beat_counts_once(lag_s, ecg_from_s):
    series = sinus(240)
    values = drawn(stamped(series))
    for start_s in (60, 110, 170):
        values[start_s * HZ : (start_s + 15) * HZ] += 3 * noise(15)
    ecg = [pair for pair in frames(values) if pair[0] > ecg_from_s]
    found, events = counted(together(ecg, strap(series, lag_s)))
    true = np.array([(beat.t_s, beat.rr_ms) for beat in stamped(series)])
    late = found[found[:, 0] > 40]
    runs = np.lib.stride_tricks.sliding_window_view(true[:, 1], 15)
    ahead_s = late[0, 0] - true[np.abs(runs - late[:15, 1]).sum(axis=1).argmin(), 0]
    own = np.abs(late[:, :1] - ahead_s - true[:, 0]).argmin(axis=1)
    errors_ms = np.abs(late[:, 1] - true[own, 1])
    # A beat at the edge of the noise may be mistimed or left out, but none is added.
    assert np.median(errors_ms) < 2 and (errors_ms > 15).sum() <= 6
    assert np.diff(own).min() == 1 and own[-1] - own[0] - len(own) < 3
    assert found[-1, 0] == pytest.approx(true[-1, 0], abs=lag_s + 3)
    assert alerts(events) == []


def burst(series):
    """In its place, a strap sends 20 s of false intervals."""
    return [*series[:70], *steady(20, 290), *series[94:]]


def test_a_clean_ecg_overrules_false_intervals_and_an_unreadable_one_does_not():
    series = sinus(150)
    own = strap(burst(series), 3)
    assert story(run(together(own)), "tachyarrhythmia") == [RAISED, CLEARED]
    assert alerts(run(together(frames(drawn(stamped(series))), own))) == []
    assert story(run(together(frames(noise(150)), own)), "tachyarrhythmia") == [RAISED, CLEARED]


def test_false_intervals_that_outrun_the_clock_are_overruled_through_a_lurch():
    values = ordinary(100)
    values[70 * HZ : 76 * HZ] += 6000 * np.hanning(6 * HZ)
    false = [(60 + index / 5, Beat(290)) for index in range(150)]
    assert alerts(run(together(frames(values), strap(sinus(59)), false))) == []


@pytest.mark.parametrize("with_strap", [False, True])
def test_a_tachycardia_that_the_ecg_shows_too_is_raised(with_strap):
    series = burst(sinus(150))
    events = run(together(frames(drawn(stamped(series))), strap(series, 3) * with_strap))
    assert 60 < alerts(events, "tachyarrhythmia")[0]["t"] < 68


def test_beats_that_the_strap_leaves_out_come_from_the_ecg():
    series = sinus(200)
    own = [pair for pair in strap(series) if not 60 < pair[0] < 120]
    own += [*silence(60, 120), (120, Gap(60, "beats missing"))]
    found, events = counted(together(frames(drawn(stamped(series))), own))
    assert alerts(events) == []
    assert len(series) - 6 <= len(found) <= len(series)


def test_the_strap_carries_on_when_the_ecg_stops():
    series = sinus(300)
    found, events = counted(together(frames(drawn(stamped(series))[: 50 * HZ]), strap(series, 2)))
    assert alerts(events) == []
    assert abs(len(found) - len(series)) <= 3 and found[-1, 0] == pytest.approx(300, abs=3)


def test_a_rate_beside_the_ecg_does_not_move_the_clock():
    engine = Engine("ana")
    events = engine.feed(together(frames(ordinary(150)), [(s, Rate(70)) for s in range(1, 150)]))
    assert 147 < engine.t_s < 150 and windows(events)[-1]["mode"] == "intervals"


def lossy(pairs, one_in):
    return [
        (at_s, Ecg(frame.microvolts, HZ, lost_s=FRAME / HZ * (index % one_in == 2)))
        for index, (at_s, frame) in enumerate(pairs)
        if index % one_in != 1
    ]


def test_lost_frames_keep_time_invent_no_interval_and_hide_no_arrest():
    found, events = counted(together(lossy(frames(ordinary(100), fibrillation(30)), 12)))
    true_s = np.array([beat.t_s for beat in stamped(sinus(100))])
    found = found[found[:, 0] < 99]
    assert len(found) > 70 and np.abs(found[:, :1] - true_s).min(axis=1).max() < 0.03
    assert 750 < found[:, 1].min() < found[:, 1].max() < 950
    assert [alert["kind"] for alert in alerts(events)] == ["fibrillation", "emergency"]
    assert 100 < alerts(events)[0]["t"] < 110


def test_a_gap_counts_once_whether_or_not_the_next_frame_tells_of_it():
    for lost_s in (0.0, 100.0):
        engine = Engine("ana")
        after = Ecg(ordinary(30).tolist(), HZ, lost_s=lost_s)
        events = engine.feed([Ecg(ordinary(30).tolist(), HZ), Gap(100), after])
        assert 157 < engine.t_s < 160
        assert [alert["kind"] for alert in alerts(events)] == ["signal_lost"] * 2


def test_the_beats_event_places_each_frame():
    engine = Engine("ana", emit_beats=True)
    assert "ecg" not in engine.feed(beats(1000, 1000))[0]
    fed = [Ecg([0.0] * 65, HZ), Ecg([0.0] * 65, HZ, lost_s=1), Ecg([0.0] * 251, 250, t_s=9)]
    assert engine.feed(fed)[0]["ecg"] == [(2, HZ, 65), (3.5, HZ, 65), (8, 250, 251)]


@pytest.mark.parametrize("rate_hz", [0, -130, 50, 1e9, float("nan"), float("inf")])
def test_an_impossible_rate_counts_as_missing_data(rate_hz):
    samples = [Ecg([1.0] * 900, rate_hz), Motion([1.0] * 90, [1.0] * 90, [1.0], rate_hz)]
    (placed,) = Engine("ana", emit_beats=True).feed(samples)
    assert placed["ecg"] == [(0, 0, 0)]


@pytest.mark.parametrize("rate_hz", [130, 250])
def test_the_length_of_frames_changes_nothing(rate_hz):
    values = np.concatenate((ordinary(130), fibrillation(20), flat(40), noise(9), ordinary(30)))
    values = resample_poly(values, rate_hz, HZ)
    whole, *others = (
        run(together(frames(values, rate_hz=rate_hz, size=size))) for size in (10**6, 47, 1000)
    )
    assert len(urgent(whole)) >= 4 and others == [whole, whole]


def test_a_small_snapshot_carries_on_exactly_at_any_point():
    ecg = lossy(frames(ordinary(40), fibrillation(20), flat(40), ordinary(30)), 40)
    samples = together(ecg, strap(sinus(40), 3), silence(43, 100), motion(0, 130, 100))
    samples += [Tick(40), Link("ended")]
    engine, events = Engine("ana"), []
    for first in range(0, len(samples), 7):
        events += engine.feed(samples[first : first + 7])
        stored = json.dumps(engine.snapshot(), allow_nan=False)
        assert len(stored) < 50_000
        engine = Engine.restore(json.loads(stored))
    assert events == run(samples)
    assert story(events, "fibrillation") == [RAISED, CLEARED]
