"""Synthetic signals that look like an arrest and are not, or like beats and are not."""

import numpy as np
import pytest
from scipy import signal

from monitor.lab.data.ecg import ecg_records
from monitor.lab.data.locked import is_locked
from monitor.lab.training.ecg_changes import at_strap_rate
from tests.monitor.engine.helpers import alerts, beats, run, sinus, story, urgent
from tests.monitor.engine.test_ecg import (
    ASKED,
    HZ,
    RAISED,
    alone,
    counted,
    fibrillation,
    flat,
    frames,
    motion,
    noise,
    ordinary,
    together,
)

T_S = np.arange(60 * HZ) / HZ
QRS = [(-0.15, 0.022, 80), (0, 0.011, 700), (0.028, 0.011, -200)]


def waves(times_s, shape, rate_hz=HZ):
    """Each wave of `shape` has a time from the beat, a width and a height."""
    since_s = np.arange(60 * rate_hz)[:, None] / rate_hz - times_s
    return sum(uv * np.exp(-(((since_s - at) / s) ** 2) / 2).sum(axis=1) for at, s, uv in shape)


def kinds(events):
    return [alert["kind"] for alert in alerts(events) if alert["state"] == "raised"]


@pytest.mark.parametrize("value_uv", [0, 350, -2500, 19000])
def test_a_constant_value_is_a_lost_signal_even_in_a_still_wearer(value_uv):
    ecg = frames(ordinary(40), np.full(50 * HZ, value_uv), ordinary(20))
    assert kinds(run(together(ecg, motion(0, 110, 0)))) == ["signal_lost"]


@pytest.mark.parametrize("gain", [1 / 7, -1 / 7, 1 / 12])
def test_an_ecg_that_shrinks_still_has_beats(gain):
    found, events = counted(alone(ordinary(60), gain * ordinary(60) + flat(60) / 3))
    assert not urgent(events) and (found[:, 0] > 80).sum() >= 44


def test_real_ecgs_that_shrink_to_a_seventh_raise_nothing_urgent(corpus):
    records = [r for r in ecg_records(corpus) if r.dataset == "qtdb" and not is_locked(r.person)]
    assert len(records) > 30
    for record in records:
        values = at_strap_rate(*record.signal())[20 * HZ : 120 * HZ]
        gain = np.interp(np.arange(len(values)), [60 * HZ, 61 * HZ], [1, 1 / 7])
        shrunk = (values - np.median(values)) * gain + flat(100) / 3
        assert not urgent(run(alone(shrunk))), record.key


@pytest.mark.parametrize("every_s", [2.5, 3.2, 5, 9])
def test_lone_broad_beats_are_an_emergency_and_not_a_lost_signal(every_s):
    lone = flat(60) + waves(np.arange(every_s, 60, every_s), [(0, 0.04, 800), (0.25, 0.06, -320)])
    assert 60 < alerts(run(alone(ordinary(60), lone)), "emergency")[0]["t"] < 120


def _sway():
    band = signal.butter(4, (1, 3.5), "band", fs=HZ, output="sos")
    return 1200 * signal.sosfilt(band, np.random.default_rng(1).normal(size=len(T_S)))


@pytest.mark.parametrize(
    "spoilt",
    [
        ordinary(60) + 900 * np.sin(2 * np.pi * 15 * T_S),
        ordinary(60) + 2500 * np.sin(2 * np.pi * 16.7 * T_S),
        flat(60) + 1500 * signal.square(2 * np.pi * 3.1 * T_S + 2 * np.sin(1.7 * T_S)),
        flat(60) + 900 * signal.square(2 * np.pi * 0.6 * T_S + np.sin(T_S)),
        flat(60) + 1200 * signal.square(2 * np.pi * 1.7 * T_S),
        ordinary(60) / 3 + _sway(),
    ],
    ids=["hum", "loud hum", "quick steps", "slow steps", "even steps", "sway"],
)
def test_interference_is_no_arrest(spoilt):
    assert not urgent(run(alone(ordinary(40), spoilt)))


def test_even_steps_are_no_beats():
    found, _ = counted(alone(ordinary(30), flat(60) + 600 * signal.square(2 * np.pi * 0.7 * T_S)))
    assert 25 < found[-1, 0] < 32


@pytest.mark.parametrize("spike_uv", [1200, -4000])
def test_a_pacemakers_spikes_alone_are_no_beats(spike_uv):
    paced_s, random = np.arange(0.5, 60, 1.0), np.random.default_rng(0)
    spikes = waves(paced_s, [(0, 0.001, spike_uv)], 500)
    captured = waves(paced_s, [(0.07, 0.035, 900), (0.36, 0.07, -300)], 500)
    values = np.concatenate((spikes + captured, spikes, spikes)) + random.normal(0, 10, 90000)
    events = run(alone(values, rate_hz=500))
    assert story(events, "beats_stopped") == [ASKED, RAISED]
    assert 60 < alerts(events, "emergency")[0]["t"] < 90


@pytest.mark.parametrize("cycle_s", [0.65, 1.1])
def test_tall_t_waves_are_no_beats(cycle_s):
    true_s = np.arange(0.5, 59, cycle_s)
    found, _ = counted(alone(waves(true_s, [*QRS, (0.3 * cycle_s**0.5, 0.036, 1500)]) + flat(60)))
    assert found[:, 1] == pytest.approx(1000 * cycle_s, abs=10) and len(found) > len(true_s) - 5


def test_broad_beats_of_two_shapes_are_beats():
    up = waves(np.arange(0.5, 59, 1.5), [(0, 0.035, 900), (0.28, 0.07, -350)])
    down = waves(np.arange(1.2, 59, 1.5), [(0, 0.045, -1100), (0.3, 0.07, 400)])
    found, events = counted(alone(up + down + flat(60)))
    assert len(found) >= 72 and not kinds(events)


@pytest.mark.parametrize("gain", [0.4, 0.15])
def test_fine_fibrillation_is_fibrillation(gain):
    (emergency,) = alerts(run(alone(ordinary(40), gain * fibrillation(20))), "emergency")
    assert emergency["cause"] == "fibrillation"


@pytest.mark.parametrize(("moving_mg", "rings"), [(0, True), (150, False)])
def test_an_ecg_that_gives_way_at_once_is_an_emergency_only_in_a_still_wearer(moving_mg, rings):
    buzz = 900 * np.sin(2 * np.pi * 22 * T_S) + noise(60) / 2
    body = motion(0, 100, moving_mg, along=(0, 1, 0))
    events = run(together(frames(ordinary(40), buzz), body))
    assert [70 < alert["t"] < 85 for alert in alerts(events, "emergency")] == [True] * rings


@pytest.mark.parametrize(("from_ms", "top_ms"), [(640, 400), (590, 365), (700, 420)])
def test_a_sprint_from_a_pause_is_no_tachyarrhythmia(from_ms, top_ms):
    count = np.arange(1, 150)
    left = 0.5 * np.exp(-count / 2) + 0.5 * np.exp(-count / 16)
    rr_ms = top_ms + (from_ms - top_ms) * left + np.random.default_rng(0).normal(0, 6, len(count))
    assert not urgent(run([*sinus(150, from_ms), *beats(*rr_ms)]))
