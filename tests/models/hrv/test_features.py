import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import welch

from models.hrv.features import feature_table
from models.hrv.marking import BeatFlagger, mark_beats
from models.hrv.registry import FEATURES
from models.hrv.spectrum import power_spectrum
from models.hrv.trend import Trend
from models.hrv.window import WINDOW_S, RollingWindow
from monitor.lab.data.corpus import records


def frozen(rr_ms):
    window, flagger, t_s = RollingWindow(), BeatFlagger(), 0.0
    for interval_ms in map(float, rr_ms):
        t_s += interval_ms / 1000
        reference_ms = flagger.reference_ms or interval_ms
        window.add(t_s, interval_ms, reference_ms, flagger.flag(interval_ms), True)
    window.drop_until(t_s - WINDOW_S)
    return window.freeze(t_s, Trend())


def features(rr_ms):
    return dict(zip(FEATURES, feature_table([frozen(rr_ms)])[0], strict=True))


def waves(*amplitudes_at_hz, beats=170):
    rr_ms, t_s = [], 0.0
    for _ in range(beats):
        rr_ms.append(750 + sum(a * np.sin(2 * np.pi * hz * t_s) for a, hz in amplitudes_at_hz))
        t_s += rr_ms[-1] / 1000
    return np.array(rr_ms)


def test_a_wave_of_known_size_lands_in_its_band():
    found = features(waves((40, 0.1), (20, 0.25)))
    assert found["lf_power_ms2"] == pytest.approx(40**2 / 2, rel=0.03)
    assert found["hf_power_ms2"] == pytest.approx(20**2 / 2, rel=0.05)
    assert found["lf_nu"] == pytest.approx(80, abs=1)


def test_the_spectrum_of_a_long_series_holds_its_variance():
    rr_ms = waves((30, 0.2), beats=2000)
    frequency_hz, density = power_spectrum(np.cumsum(rr_ms) / 1000, rr_ms)
    assert frequency_hz[density.argmax()] == pytest.approx(0.2, abs=0.005)
    assert density.sum() * frequency_hz[1] == pytest.approx(30**2 / 2, rel=0.03)


def test_each_kind_of_early_beat_is_counted():
    rr_ms = [800.0] * 20
    for pattern in ([500, 1100], [500, 1100], [520, 840], [300, 500], [520, 520, 1000]):
        rr_ms += pattern + [800.0] * 20
    found = features(rr_ms)
    counts = {name: found[name] * len(rr_ms) / 100 for name in FEATURES if "percent" in name}
    assert counts["early_percent"] == pytest.approx(7)
    assert counts["compensated_percent"] == pytest.approx(2)
    assert counts["reset_percent"] == counts["split_percent"] == pytest.approx(1)
    assert counts["early_run_percent"] == pytest.approx(1)


def test_drift_is_measured_in_bpm_a_minute():
    rr_ms, t_s = [], 0.0
    while t_s < 119:
        rr_ms.append(60000 / (80 + 3 * t_s / 60))
        t_s += rr_ms[-1] / 1000
    assert features(rr_ms)["hr_slope_bpm_per_min"] == pytest.approx(3, abs=0.05)


@given(st.integers(0, 10**6), st.integers(340, 1500))
def test_sample_entropy_equals_the_definition(seed, mean_ms):
    rr_ms = np.random.default_rng(seed).normal(mean_ms, 6, 119_000 // mean_ms).round()
    close = abs(rr_ms - rr_ms[:, None]) <= 0.2 * rr_ms.std(ddof=1)
    two = close[:-2, :-2] & close[1:-1, 1:-1] & ~np.eye(len(rr_ms) - 2, dtype=bool)
    three = (two & close[2:, 2:]).sum()
    expected = np.log(two.sum() / three) if three else np.nan
    assert features(rr_ms)["sample_entropy"] == pytest.approx(expected, nan_ok=True)


@given(st.lists(st.tuples(st.integers(250, 1800), st.integers(0, 300)), min_size=2, max_size=5))
def test_a_row_does_not_depend_on_its_batch(shapes):
    random = np.random.default_rng(0)
    series = [random.normal(mean, sd, 300).clip(150, 2900) for mean, sd in shapes]
    alone = np.concatenate([feature_table([frozen(rr_ms)]) for rr_ms in series])
    np.testing.assert_array_equal(feature_table(list(map(frozen, series))), alone)


@pytest.fixture(scope="module")
def real_windows(corpus):
    """Two-minute stretches of healthy Holters in which no beat is flagged."""
    found = []
    for record in records(corpus, "nsr2db")[:10]:
        rr_ms = record.load().rr_ms
        stretches = (rr_ms[start : start + 300] for start in range(1000, len(rr_ms), 4000))
        stretches = (stretch[np.cumsum(stretch) < 119_900] for stretch in stretches)
        found += [s for s in stretches if s.sum() > 118_000 and not mark_beats(s).any()][:4]
    assert len(found) >= 30
    return found


def test_agrees_with_neurokit2_on_real_windows(real_windows):
    import neurokit2

    for rr_ms in real_windows:
        intervals = {"RRI": rr_ms, "RRI_Time": np.cumsum(rr_ms) / 1000}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            time = neurokit2.hrv_time(intervals).iloc[0]
            nonlinear = neurokit2.hrv_nonlinear(intervals).iloc[0]
            dfa, _ = neurokit2.fractal_dfa(rr_ms, scale=np.arange(4, 17), overlap=False)
            entropy, _ = neurokit2.entropy_sample(rr_ms, 1, 2, 0.2 * rr_ms.std(ddof=1))
        ours = features(rr_ms)
        exact = {
            "mean_nn_ms": time["HRV_MeanNN"],
            "sdnn_ms": time["HRV_SDNN"],
            "rmssd_ms": time["HRV_RMSSD"],
            "pnn50_percent": time["HRV_pNN50"],
            "cv_percent": 100 * time["HRV_CVNN"],
            "median_hr_bpm": 60000 / time["HRV_MedianNN"],
            "sd1_ms": nonlinear["HRV_SD1"],
            "sd2_ms": nonlinear["HRV_SD2"],
            "sample_entropy": entropy,
        }
        assert {name: ours[name] for name in exact} == pytest.approx(exact, abs=1e-6)
        assert ours["dfa_alpha1"] == pytest.approx(dfa, abs=0.05)


def test_band_powers_agree_with_scipy_and_neurokit2_on_real_windows(real_windows):
    import neurokit2

    ratios = []
    for rr_ms in real_windows:
        t_s, ours = np.cumsum(rr_ms) / 1000, features(rr_ms)
        grid_s = (t_s[-1] + np.arange(-239, 1) / 2).clip(t_s[0])
        series = CubicSpline(t_s, rr_ms, bc_type="natural")(grid_s)
        hz, density = welch(series, 2, "hann", 120, detrend="linear")
        assert ours["lf_power_ms2"] == pytest.approx(density[3:9].sum() * hz[1], rel=0.002)
        assert ours["hf_power_ms2"] == pytest.approx(density[9:24].sum() * hz[1], rel=0.002)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = neurokit2.hrv_frequency({"RRI": rr_ms, "RRI_Time": t_s}, normalize=False)
        ratios.append(
            [ours["lf_power_ms2"], ours["hf_power_ms2"]]
            / theirs[["HRV_LF", "HRV_HF"]].to_numpy()[0]
        )
    assert (np.median(abs(np.array(ratios) - 1), axis=0) < [0.05, 0.15]).all()
