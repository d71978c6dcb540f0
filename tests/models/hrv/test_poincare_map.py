import numpy as np
import pytest

from models.hrv.poincare_map import PIXEL_MS, PoincareMap, poincare_map, poincare_map_features
from monitor.lab.data.corpus import records


def block():
    counts = np.zeros((200, 200), int)
    counts[80:120, 90:110] = 1
    return counts


def test_a_rectangle():
    found = PoincareMap(block(), 10).features()
    assert (found["length_ms"], found["hve_ms"], found["area_ms2"]) == (400, 200, 80_000)
    assert (found["hve_position_percent"], found["peak_count"]) == (50, 800)
    # 995 ms a pair on average, and a flat top: a slab of known height.
    height = 86_400_000 / 995 / 800
    along, across = (100 * (40**2 + 20**2 - 2) / 12 / share for share in (4, 2))
    assert found["volume_ms2"] == pytest.approx(80_000 * height)
    assert found["radius_x_ms"] ** 2 == pytest.approx(across + height**2 / 12)
    assert found["radius_y_ms"] ** 2 == pytest.approx(along + height**2 / 12)
    assert found["radius_z_ms"] ** 2 == pytest.approx(along + across)


def test_a_comet_is_widest_at_its_slow_end():
    this, following = np.indices((200, 200))
    comet = (this >= 50) & (this < 150) & (abs(following - this) <= (this - 50) // 10)
    found = PoincareMap(comet.astype(int), 10).features()
    assert (found["length_ms"], found["hve_ms"], found["hve_position_percent"]) == (1000, 190, 95)


def test_opening_drops_objects_under_four_pixels_and_filling_closes_holes():
    counts = block()
    counts[95:100, 95:100] = 0
    counts[10, 10:13] = 50
    assert PoincareMap(counts, 1).features()["area_ms2"] == 800
    counts[11, 13] = 1
    assert PoincareMap(counts, 1).features()["area_ms2"] == 804


def test_peaks_are_the_pixels_of_at_least_half_the_greatest_height():
    counts = block()
    counts[100, 100], counts[100, 104], counts[90, 100] = 100, 50, 49
    found = PoincareMap(counts, 10).features()
    assert (found["peak_count"], found["peak_distance_ms"]) == (2, pytest.approx(20 / np.sqrt(2)))


def test_no_pair_crosses_a_gap_or_a_flagged_beat():
    rr_ms = np.full(20, 800.0)
    t_s = np.cumsum(rr_ms) / 1000 + 5 * (np.arange(20) >= 10)
    assert poincare_map(rr_ms, t_s).counts.sum() == 18
    rr_ms[5] = 400
    assert poincare_map(rr_ms).counts.sum() == 17


def test_too_few_beats_give_no_features():
    assert set(poincare_map_features([]).values()) == {None}
    assert set(poincare_map_features([800, 810]).values()) == {None}


def test_the_recorders_grid_does_not_stripe_the_map():
    rng = np.random.default_rng(1)
    rr_ms = 850 + 80 * np.sin(np.arange(100_000) / 300) + rng.normal(0, 20, 100_000)
    fine, *others = (
        poincare_map_features(np.round(rr_ms / grid) * grid) for grid in (1, 4, PIXEL_MS, 10)
    )
    for found in others:
        for name in ("length_ms", "area_ms2", "peak_count", "radius_z_ms"):
            assert found[name] == pytest.approx(fine[name], rel=0.1)


def test_healthy_hearts_draw_longer_maps_than_failing_ones(corpus):
    def length_ms(dataset):
        beats = [record.load() for record in records(corpus, dataset)[:6]]
        return np.mean([poincare_map_features(b.rr_ms, b.t_s)["length_ms"] for b in beats])

    assert length_ms("nsr2db") == pytest.approx(803, abs=108)  # the paper's mean and SD
    assert length_ms("chf2db") < 695
