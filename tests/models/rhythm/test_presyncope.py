import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.samples import Beat, Pressure
from models.rhythm.presyncope import PresyncopeDetector
from monitor.engine import Engine
from monitor.lab.data.corpus import records

T_S = np.arange(1, 1001) * 0.8


def course(times_s, values):
    return np.interp(T_S, times_s, values)


def pressures(level=1.0, offset_mmhg=0.0, usual_mmhg=120, seed=0):
    """Synthetic, with breathing, ten-second waves and noise. A falling level narrows the pulse."""
    waves = 3 * np.sin(T_S * 1.6) + 3 * np.sin(T_S * 0.63)
    waves = waves + np.random.default_rng(seed).normal(0, 2, len(T_S))
    sbp = usual_mmhg * level + waves + offset_mmhg
    return sbp, 0.62 * usual_mmhg * level + 0.6 * waves + offset_mmhg


def active_s(sbp, dbp, bpm=75.0):
    detector, rates = PresyncopeDetector(), np.broadcast_to(bpm, T_S.shape)
    return [t for t, *beat in zip(T_S, sbp, dbp, rates, strict=True) if detector.update(t, *beat)]


FAINT = course([300, 450, 500, 520, 560], [1, 0.85, 0.5, 0.5, 1])  # lowest at 500 s


@pytest.mark.parametrize("usual_mmhg", [100, 120, 160])
@pytest.mark.parametrize("bpm", [None, 75.0, course([300, 450, 500, 560], [75, 100, 45, 75])])
def test_a_faint_is_one_episode_raised_in_time_to_sit_down(usual_mmhg, bpm):
    times_s = active_s(*pressures(FAINT, usual_mmhg=usual_mmhg), bpm)
    assert 400 < times_s[0] < 480
    assert 530 < times_s[-1] < 575
    assert np.diff(times_s).max() < 1


def test_a_slowing_heart_brings_the_alert_forward():
    falling = pressures(course([400, 425], [1, 0.5]))
    slowing = active_s(*falling, course([400, 420], [75, 45]))
    assert slowing[0] < 420
    assert slowing[0] + 3 < active_s(*falling)[0] < 430


def test_a_slow_slide_is_not_taken_for_the_new_normal():
    assert active_s(*pressures(course([100, 800], [1, 0.6])))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("step_mmhg", [-45, -30, -20, 30])
def test_a_calibration_step_is_quiet(step_mmhg, seed):
    assert not active_s(*pressures(offset_mmhg=step_mmhg * (300 + seed < T_S), seed=seed))


@pytest.mark.parametrize("length_s", [3, 8, 15, 60])
@pytest.mark.parametrize(
    "held", [(75, 75), (70, 50), (0, 0), (np.nan, np.nan), (60, 90), (999, 80)]
)
def test_plateaus_and_impossible_values_are_quiet_and_hide_no_later_faint(held, length_s):
    sbp, dbp = pressures(FAINT)
    during = (T_S > 150) & (150 + length_s > T_S)
    sbp[during], dbp[during] = held
    assert 400 < active_s(sbp, dbp)[0] < 480


def test_a_faint_is_seen_through_a_plateau_every_ten_beats():
    sbp, dbp = pressures(FAINT)
    plateau = np.arange(len(T_S)) % 13 < 3
    sbp[plateau] = dbp[plateau]
    assert 400 < active_s(sbp, dbp)[0] < 480


def test_a_step_does_not_make_a_later_harmless_fall_look_grave():
    level = course([300, 400], [1, 0.85])
    assert not active_s(*pressures(level, -40 * (T_S > 150), usual_mmhg=140))


def test_a_faint_after_a_step_is_still_seen():
    assert 400 < active_s(*pressures(FAINT, -20 * (T_S > 150)))[0] < 485


@pytest.mark.parametrize("peak_bpm", [80, 105])
def test_the_dip_on_standing_is_quiet(peak_bpm):
    dip = course([300, 309, 312, 328], [1, 0.62, 0.62, 1])
    assert not active_s(*pressures(dip), course([300, 312, 330], [70, peak_bpm, 80]))


def test_a_raised_hand_and_the_end_of_effort_are_quiet():
    assert not active_s(*pressures(offset_mmhg=course([300, 310], [0, -30])))
    assert not active_s(*pressures(course([400, 520], [1.5, 1])), course([400, 520], [150, 80]))


def test_losing_the_cuff_is_no_recovery():
    sbp, dbp = pressures(FAINT)
    sbp[T_S > 495] = 0
    assert active_s(sbp, dbp)[-1] == T_S[-1]


@given(st.lists(st.tuples(st.floats(0, 1e6), st.floats(), st.floats(), st.none() | st.floats())))
def test_any_numbers_leave_the_state_finite(beats):
    detector = PresyncopeDetector()
    for t_s, sbp, dbp in zip(T_S[:100], *pressures(), strict=False):
        detector.update(t_s, sbp, dbp, 75)
    for beat in beats:
        detector.update(*beat)
    assert np.isfinite([*detector.sbp_mmhg, detector.usual_sbp_mmhg, detector.usual_bpm]).all()


def presyncope_events(events):
    return [e for e in events if e["type"] == "alert" and e["kind"] == "presyncope"]


def test_the_engine_raises_and_clears_it_and_a_snapshot_changes_nothing():
    pairs = zip(*(values.tolist() for values in pressures(FAINT)), strict=True)
    samples = [sample for pair in pairs for sample in (Beat(800.0), Pressure(*pair))]
    whole = presyncope_events(Engine("ana").feed(samples))
    assert whole[0]["level"] == "warning"
    assert [e["state"] for e in whole] == ["raised", "cleared"]
    engine, parts = Engine("ana"), []
    for start in range(0, len(samples), 110):
        parts += engine.feed(samples[start : start + 110])
        engine = Engine.restore(json.loads(json.dumps(engine.snapshot())))
    assert presyncope_events(parts) == whole


def test_healthy_tilts_are_quiet(corpus):
    """prcp has no pressure, so a steady synthetic one rides on its real swings in rate."""
    tilts = records(corpus, "prcp")
    assert tilts
    for record in tilts:
        samples = [s for beat in record.load().samples() for s in (beat, Pressure(104.0, 70.0))]
        assert not presyncope_events(Engine(record.name).feed(samples))
