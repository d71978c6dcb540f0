"""A setting moves a window-driven alert by its own size at most. The rhythms are synthetic."""

import pytest

from devices.samples import Gap, Rate
from tests.monitor.engine.helpers import alerts, ragged, run, sinus

HOPS_S = [1, 2.5, 30, 31, 61, 119, 120]


def times_s(samples, kind, **settings):
    return [alert["t"] for alert in alerts(run(samples, **settings), kind)]


@pytest.mark.parametrize("hop_s", HOPS_S)
def test_an_irregular_rhythm_is_raised_and_cleared_at_any_hop(hop_s):
    samples = [*sinus(60), *ragged(550), *sinus(950)]
    raised_s, cleared_s = times_s(samples, "irregular_rhythm")
    found_s = times_s(samples, "irregular_rhythm", hop_s=hop_s)
    assert found_s == pytest.approx([raised_s, cleared_s], abs=2 * max(hop_s, 5))


@pytest.mark.parametrize("hop_s", HOPS_S)
def test_a_short_irregular_burst_raises_nothing_at_any_hop(hop_s):
    samples = [*sinus(200), *ragged(55), *sinus(200)]
    assert times_s(samples, "irregular_rhythm", hop_s=hop_s) == []


@pytest.mark.parametrize("wait_s", [5, 30, 3600])
def test_beats_before_a_silence_are_not_counted_again_during_it(wait_s):
    samples = [*ragged(70), Gap(200), *sinus(30)]
    assert times_s(samples, "irregular_rhythm", signal_lost_after_s=wait_s) == []


@pytest.mark.parametrize("wait_s", [5, 30, 3600])
def test_short_gaps_do_not_hide_an_irregular_rhythm(wait_s):
    samples = [*ragged(20), Gap(6)] * 15
    assert len(times_s(samples, "irregular_rhythm", signal_lost_after_s=wait_s)) == 1


@pytest.mark.parametrize("hop_s", HOPS_S[2:])
def test_an_unusual_pattern_takes_as_long_at_any_hop(hop_s):
    bpm = [60] * 2250 + [125] * 200  # a little over the six hours of warming up, then a change
    samples = [Rate(value, 10.0 * index) for index, value in enumerate(bpm)]
    (raised_s,) = times_s(samples, "unusual_pattern", hop_s=hop_s)
    assert raised_s - 22500 == pytest.approx(1000, abs=120 + hop_s)
