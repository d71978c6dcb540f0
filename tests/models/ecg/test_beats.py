import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.ecg.beats import find_beats
from models.ecg.resampling import Resampler
from models.ecg.windows import WindowCutter

BEATS_S = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.0, 40))


def synthetic_ecg(rate_hz, beats_s=BEATS_S):
    since_s = np.arange(0, beats_s[-1] + 0.5, 1 / rate_hz)[:, None] - beats_s
    waves = [(-0.16, 0.025, 120), (0, 0.012, 1000), (0.26, 0.05, 300)]
    return sum(uv * np.exp(-(((since_s - at) / s) ** 2) / 2).sum(axis=1) for at, s, uv in waves)


@pytest.mark.parametrize("rate_hz", [100, 128, 130, 250, 360, 511.7, 2000])
@pytest.mark.parametrize("gain", [1, -1, 0.2, 8])
def test_every_beat_is_timed_to_two_milliseconds(rate_hz, gain):
    found_s = find_beats(gain * synthetic_ecg(rate_hz) + 3000, rate_hz)
    assert found_s == pytest.approx(BEATS_S, abs=0.002)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from([100, 130, 250.5]), st.lists(st.integers(0, 3000), max_size=30))
def test_batching_changes_nothing(rate_hz, cuts):
    values = synthetic_ecg(rate_hz)
    values[700:720] = np.nan

    def found(pieces):
        resampler, cutter = Resampler.from_rate(rate_hz), WindowCutter()
        pushed = [cutter.push(resampler.push(piece)) for piece in pieces]
        return [beat for cut in pushed if cut for beat in cut[1]]

    assert found(np.split(values, sorted(cuts))) == found([values]) != []


def test_beats_are_found_again_after_a_transient_and_a_fall_in_size():
    values = synthetic_ecg(130)
    values[:40] += 15000
    values[15 * 130 :] *= 0.1
    found_s = find_beats(values, 130)
    assert found_s[found_s > 22] == pytest.approx(BEATS_S[BEATS_S > 22], abs=0.004)


@pytest.mark.parametrize("values", [[], [5.0], [np.nan] * 900, [np.inf] * 900, [700.0] * 900])
def test_no_signal_has_no_beats(values):
    assert len(find_beats(values, 250)) == 0


def test_a_slow_rate_or_two_leads_are_refused():
    with pytest.raises(ValueError, match=r"from 100 .* not 50"):
        find_beats(np.zeros(500), 50)
    with pytest.raises(ValueError, match="one lead"):
        find_beats(np.zeros((500, 2)), 130)
