import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.hrv.time_domain import follow, ordered_features, summed_features
from models.hrv.trend import Trend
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


def frozen(window, t_s):
    window.drop_until(t_s - WINDOW_S)
    return window.freeze(t_s, Trend())


def measured(windows):
    spans, sums = follow(windows)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = summed_features(sums) | ordered_features(spans)
    return [{name: columns[name][row] for name in columns} for row in range(len(windows))]


def assert_equals_batch(values, *series):
    assert values == pytest.approx(from_scratch(*series), abs=1e-6, nan_ok=True)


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
        (values,) = measured([frozen(window, t_s[count - 1])])
        assert_equals_batch(values, t_s[:count], rr_ms[:count], flags[:count], gap_s[:count] == 0)


def windows_through(window, t_s, rr_ms, flags, joined, every):
    columns = (t_s, rr_ms, rr_ms, flags, joined)
    for count, beat in enumerate(zip(*(column.tolist() for column in columns), strict=True), 1):
        window.add(*beat)
        if count % every == 0:
            yield frozen(window, beat[0])


def random_beats(random, count, from_s=0.0, range_ms=(300, 2000)):
    rr_ms = random.uniform(*range_ms, count)
    flags = (random.random(count) < 0.05).astype(int)
    return from_s + np.cumsum(rr_ms) / 1000, rr_ms, flags, random.random(count) > 0.01


@given(st.integers(0, 1000), st.lists(st.lists(st.integers(0, 99), min_size=1), max_size=4))
def test_sums_are_the_same_in_any_order_and_any_batching(seed, batches):
    random = np.random.default_rng(seed)
    wearers = [windows_through(RollingWindow(), *random_beats(random, 500), 10) for _ in range(2)]
    windows = [window for wearer in wearers for window in wearer]
    _, in_order = follow(windows)
    for batch in batches:
        np.testing.assert_array_equal(follow([windows[i] for i in batch])[1], in_order[:, batch])


@pytest.mark.parametrize("range_ms", [(100, 101), (2990, 2999), (100, 2999)])
def test_the_sums_have_room_for_the_fullest_window(range_ms):
    t_s, *others = random_beats(np.random.default_rng(0), 3000, range_ms=range_ms)
    t_s /= 2  # a source's stamps can put beats this close
    *_, values = measured(list(windows_through(RollingWindow(), t_s, *others, 100)))
    assert_equals_batch(values, t_s, *others)


@pytest.mark.timeout(900)
def test_nothing_drifts_in_ten_million_beats():
    random, window, now_s = np.random.default_rng(0), RollingWindow(), 0.0
    for _ in range(100):
        series = random_beats(random, 100_000, now_s)
        now_s = series[0][-1]
        *earlier, latest = windows_through(window, *series, 100)
        follow(earlier)
        (values,) = measured([latest])
        assert_equals_batch(values, *series)
    fresh = RollingWindow()
    for beat in zip(*window.beats(), strict=True):
        fresh.add(*beat)
    assert measured([frozen(fresh, now_s)]) == [values]
    assert len(window.stretch.beats.t_s) < 400
