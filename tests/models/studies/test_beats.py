import csv
import re

import numpy as np
import pytest

from devices.errors import BeatwardError
from devices.files import Recording, read_recording
from models.hrv.batch import Rows
from models.hrv.nonlinear import dfa_alpha1
from models.studies.beats import BeatSeries, spectral_shares, variability
from models.studies.cardiac_state import cardiac_features
from models.studies.pressure.arterial import beat_pressures
from models.studies.stand_test import find_rises_s, stand_test
from models.studies.syncope import FEATURES, tilt_features


def recorded(rr_ms, sbp=None, dbp=None):
    rr_ms = np.asarray(rr_ms, dtype=float)
    return Recording("test", "rr", rr_ms, rr_ms.cumsum() / 1000, sbp_mmhg=sbp, dbp_mmhg=dbp)


def test_variability_by_hand():
    # The changes go 2, 4, 6, and the values' squared distances from their mean sum to 56/3.
    values = np.append(np.tile([100.0, 102, 106], 10), 100)
    found = variability(values, np.ones(31, bool))
    assert (found["arv"], found["rmsrv"] ** 2, found["sdrv"] ** 2) == pytest.approx(
        (4, 56 / 3, 8 / 3)
    )
    found = variability(values[:30], np.ones(30, bool))
    mean, sd = 308 / 3, (560 / 3 / 29) ** 0.5
    assert (found["mean"], found["sd"], found["cv"]) == pytest.approx((mean, sd, 100 * sd / mean))


def test_no_difference_crosses_a_gap_or_a_missing_beat():
    values = np.array([100.0] * 15 + [np.nan] + [120] * 15 + [140] * 15)
    assert variability(values, np.arange(46) != 31)["arv"] == 0


def test_spectral_shares_of_two_sines():
    t_s = np.arange(0, 300, 0.6)
    values = 120 + 4 * np.sin(2 * np.pi * 0.1 * t_s) + 2 * np.sin(2 * np.pi * 0.25 * t_s)
    assert spectral_shares(t_s, values) == pytest.approx(
        {"lf_nu": 80, "hf_nu": 20, "lf_hf": 4}, 0.02
    )
    assert np.isnan(spectral_shares(t_s[:50], values[:50])["lf_hf"])


def standing(sbp_fall_mmhg=0):
    """Synthetic: 300 s at 60 bpm, 240 s at 96 bpm, then lying down again."""
    rr_ms = np.repeat([1000.0, 625, 1000], [300, 384, 200])
    rr_ms = np.convolve(np.pad(rr_ms, 5, "edge"), np.ones(11) / 11, "valid")
    sbp = 120.0 - sbp_fall_mmhg * (rr_ms < 700)
    sbp[::50] = 0
    return recorded(rr_ms + 10 * np.sin(np.arange(884)), sbp, np.full(884, 70.0))


def test_tilt_features_part_the_postures():
    found = tilt_features(BeatSeries.of(standing(25)), 306, 530)
    assert tuple(found) == FEATURES
    assert len(found) == 55
    means = [found[f"{p}_{s}_mean"] for p in ("supine", "tilt") for s in ("hr", "sbp")]
    assert means == pytest.approx([60, 120, 96, 95], abs=1)
    with pytest.raises(BeatwardError, match="not between"):
        tilt_features(BeatSeries.of(standing()), 5000)


@pytest.mark.parametrize("stand_s", [None, 300])
def test_stand_test_by_time_or_from_the_rate(stand_s):
    result = stand_test(standing(25), stand_s)
    changes = {row.name: row.change for row in result.rows}
    assert result.stand_s == pytest.approx(300, abs=5)
    assert 490 < result.upright_s[1] < 545
    assert (changes["hr_mean"], changes["sbp_mean"]) == pytest.approx((36, -25), abs=1)
    assert "30 bpm or more" in " ".join(result.remarks)
    assert "Systolic pressure was 25 mmHg lower" in " ".join(result.remarks)


def test_no_stand_test_without_a_rise_and_none_made_up_from_a_smoothed_rate():
    assert stand_test(recorded([800] * 900)) is None
    assert stand_test(recorded([800])) is None
    for stand_s in (2, 715, 9999, np.nan):
        with pytest.raises(BeatwardError):
            stand_test(recorded([800] * 900), stand_s)
    rates = Recording("test", "bpm", np.repeat([60.0, 80], 300), np.arange(600.0))
    assert [(row.name, row.change) for row in stand_test(rates).rows] == [("hr_mean", 20)]


def test_stand_test_on_real_tilts(corpus, record_property):
    changes, found, false = [], 0, 0
    for path in sorted((corpus / "prcp").glob("*_rr.csv")):
        with path.with_name(path.name.replace("_rr", "_posture_events")).open() as file:
            events = [(float(row["time_s"]), row["label"].lower()) for row in csv.DictReader(file)]
        ups_s = [t for t, label in events if re.search(r"stand|^(init|start).*up", label)]
        downs_s = [t for t, label in events if re.search(r"to sup|^(init|start).*dow", label)]
        recording = read_recording(path)
        for up_s in ups_s:
            down_s = min(t for t in [*downs_s, np.inf] if t > up_s)
            changes.append(stand_test(recording, up_s, down_s).rows[0].change)
        for rise_s in find_rises_s(BeatSeries.of(recording)):
            near = any(-20 < rise_s - up_s < 80 for up_s in ups_s)
            found, false = found + near, false + (not near)
    rose = sum(change > 0 for change in changes)
    print(f"{len(changes)} ups, {rose} rose, median {np.median(changes):.1f}; {found=} {false=}")
    assert rose >= 0.95 * len(changes)
    assert found >= 0.6 * len(changes)
    assert false <= 1


def test_tilt_features_on_real_pressure(corpus):
    """Against the medians that came with the set, and against plain NumPy."""
    with (corpus / "uci_cuffless" / "records.csv").open() as file:
        listed = list(csv.DictReader(file))[::8]
    errors = []
    for row in listed:
        abp_mmhg = np.load(corpus / "uci_cuffless" / f"{row['record']}.npz")["abp"]
        t_s, rr_ms, sbp, dbp = beat_pressures(abp_mmhg, 125).T
        series = BeatSeries.of(Recording("uci", "rr", rr_ms, t_s, sbp_mmhg=sbp, dbp_mmhg=dbp))
        found = tilt_features(series, t_s[-1] / 2, age_years=60)
        assert np.isfinite([value for name, value in found.items() if "bp_" in name]).all()
        assert found["tilt_sbp_lf_nu"] + found["tilt_sbp_hf_nu"] == pytest.approx(100)
        arv = np.abs(np.diff(sbp[t_s >= t_s[-1] / 2])).mean()
        assert found["tilt_sbp_arv"] == pytest.approx(arv, rel=0.1)
        whole = series.measures(0, np.inf)
        given = [float(row[name]) for name in ("hr_ecg", "sbp_median", "dbp_median")]
        errors.append(np.array([whole[f"{s}_mean"] for s in ("hr", "sbp", "dbp")]) - given)
    assert (np.median(np.abs(errors), axis=0) < 1.5).all()


def test_dfa_tells_white_noise_from_a_random_walk():
    noise = np.random.default_rng(0).normal(size=5000)
    white, walk = (dfa_alpha1(Rows.single(5000), x - x.mean())[0] for x in (noise, noise.cumsum()))
    assert white == pytest.approx(0.58, abs=0.06)  # short boxes read above 0.5
    assert walk == pytest.approx(1.5, abs=0.06)


def test_long_term_hrv_of_a_sine_on_any_grid():
    rr_ms = 800 + 60 * np.sin(2 * np.pi * 0.1 * 0.8 * np.arange(4500))
    for grid_ms in (1, 4, 1000 / 128):
        t_s = np.rint(rr_ms.cumsum() / grid_ms) * grid_ms / 1000
        found = cardiac_features(np.diff(t_s) * 1000, t_s[1:])
        assert found["mean_nn_ms"] == pytest.approx(800, abs=1)
        assert np.expm1(found["ln_sdnn"]) == pytest.approx(60 / 2**0.5, rel=0.02)
        assert np.expm1(found["ln_lf"]) == pytest.approx(60**2 / 2, rel=0.05)
    with pytest.raises(BeatwardError, match="15 minutes"):
        cardiac_features(rr_ms[:400], rr_ms[:400].cumsum() / 1000)
