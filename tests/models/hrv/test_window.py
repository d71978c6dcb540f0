import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.hrv.window import WINDOW_S, RollingWindow


def from_scratch(t_s, rr_ms, flags, joined):
    """The textbook formulas, on the beats of the last two minutes."""
    inside = t_s > t_s[-1] - WINDOW_S
    rr_ms, normal, joined = rr_ms[inside], flags[inside] == 0, joined[inside][1:]
    nn_ms = rr_ms[normal]
    pairs = joined & normal[1:] & normal[:-1]
    steps, totals = np.diff(rr_ms)[pairs], (rr_ms[1:] + rr_ms[:-1])[pairs]
    every_step = np.diff(rr_ms)[joined]

    def mean(values):
        return values.mean() if len(values) else np.nan

    def deviation(values, ddof=1):
        return values.std(ddof=ddof) if len(values) > 1 else np.nan

    return {
        "mean_hr_bpm": 60000 / rr_ms.mean(),
        "min_hr_bpm": 60000 / rr_ms.max(),
        "max_hr_bpm": 60000 / rr_ms.min(),
        "sd_rr_ms": deviation(rr_ms),
        "sd_hr_bpm": deviation(60000 / rr_ms),
        "median_hr_bpm": 60000 / np.median(rr_ms),
        "rmssd_all_ms": np.sqrt(mean(every_step**2)),
        "outlier_count": (abs(every_step) > 50).sum(),
        "mean_nn_ms": mean(nn_ms),
        "sdnn_ms": deviation(nn_ms),
        "rmssd_ms": np.sqrt(mean(steps**2)),
        "pnn50_percent": 100 * (abs(steps) > 50).sum() / len(nn_ms) if len(steps) else np.nan,
        "cv_percent": 100 * deviation(nn_ms) / mean(nn_ms),
        "arv_ms": mean(abs(steps)),
        "sdrv_ms": deviation(abs(steps), ddof=0),
        "sd1_ms": deviation(steps) / np.sqrt(2),
        "sd2_ms": deviation(totals) / np.sqrt(2),
    }


def assert_equals_batch(window, *series):
    assert window.values() == pytest.approx(from_scratch(*series), abs=1e-6, nan_ok=True)


beats = st.lists(
    st.tuples(
        st.integers(103, 3071).map(lambda raw: raw * 1000 / 1024),
        st.sampled_from([0, 0, 0, 1, 2, 3]),
        st.sampled_from([0, 0, 0, 0, 0, 2, 40, 200]),
    ),
    min_size=1,
    max_size=80,
)


@given(beats)
def test_values_equal_a_batch_computation_after_every_beat(beats):
    rr_ms, flags, gap_s = map(np.array, zip(*beats, strict=True))
    t_s = np.cumsum(rr_ms / 1000 + gap_s)
    window = RollingWindow()
    for count, (interval_ms, flag, gap) in enumerate(beats, 1):
        window.add(float(t_s[count - 1]), interval_ms, 800.0, flag, not gap)
        assert_equals_batch(window, t_s[:count], rr_ms[:count], flags[:count], gap_s[:count] == 0)


@pytest.mark.timeout(900)
def test_nothing_drifts_in_ten_million_beats():
    random, window, now_s = np.random.default_rng(0), RollingWindow(), 0.0
    for _ in range(100):
        rr_ms = random.uniform(300, 2000, 100_000)
        flags = (random.random(100_000) < 0.05).astype(int)
        joined = random.random(100_000) > 0.01
        t_s = now_s + np.cumsum(rr_ms) / 1000
        now_s = t_s[-1]
        columns = (t_s, rr_ms, rr_ms, flags, joined)
        for beat in zip(*(column.tolist() for column in columns), strict=True):
            window.add(*beat)
        assert_equals_batch(window, t_s, rr_ms, flags, joined)
    fresh = RollingWindow()
    for beat in zip(*window.beats(), strict=True):
        fresh.add(*beat)
    assert fresh.values() == window.values()
