import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.hrv.correction import ECTOPIC, EXTRA, LONG_OR_SHORT, MISSED, correct_beats
from monitor.lab.data.corpus import records

CLEAN = 850 + 25 * np.sin(np.arange(300) * 1.1) + 20 * np.sin(np.arange(300) / 9)
AT = 150


def spoilt(*intervals, instead_of):
    return np.concatenate((CLEAN[:AT], intervals, CLEAN[AT + instead_of :]))


def test_a_clean_series_is_untouched():
    result = correct_beats(CLEAN)
    assert np.array_equal(result.rr_ms, CLEAN) and not result.changed.any()


@pytest.mark.parametrize(
    ("rr_ms", "kinds"),
    [
        (spoilt(CLEAN[AT] + CLEAN[AT + 1], instead_of=2), [MISSED]),
        (spoilt(300, CLEAN[AT] - 300, instead_of=1), [EXTRA, EXTRA]),
        (spoilt(CLEAN[AT] - 300, CLEAN[AT + 1] + 300, instead_of=2), [ECTOPIC, ECTOPIC]),
        (spoilt(1250, instead_of=1), [LONG_OR_SHORT]),
        (spoilt(550, instead_of=1), [LONG_OR_SHORT]),
    ],
)
def test_each_kind_is_found_and_put_right(rr_ms, kinds):
    result = correct_beats(rr_ms)
    assert result.kinds[AT : AT + len(kinds)].tolist() == kinds
    assert np.count_nonzero(result.kinds) == len(kinds)
    assert result.rr_ms == pytest.approx(CLEAN, abs=30)
    assert np.array_equal(result.rr_ms[~result.changed], CLEAN[~result.changed])


def test_nothing_is_judged_or_borrowed_across_a_gap():
    joined = np.arange(300) != AT
    assert not correct_beats(CLEAN + 300 * (np.arange(300) >= AT), joined=joined).kinds.any()
    halves = spoilt(425, 425, instead_of=1)
    assert len(correct_beats(halves, joined=np.arange(301) != AT + 1).rr_ms) == 301


def test_a_steady_pulse_on_a_coarse_grid_has_no_artefacts():
    assert not correct_beats(800 + 10 * (np.arange(300) % 20 == 0)).kinds.any()


@given(st.lists(st.tuples(st.integers(100, 2999), st.booleans()), max_size=150))
def test_any_series_keeps_its_order_and_range(beats):
    rr_ms, joined = [rr for rr, _ in beats], [follows for _, follows in beats]
    for result in (correct_beats(rr_ms), correct_beats(rr_ms, joined=joined)):
        assert len(result.kinds) == len(rr_ms) and len(result.t_s) == len(result.rr_ms)
        assert (np.diff(result.t_s) > 0).all() and (result.rr_ms > 0).all()


def test_finds_most_beats_that_neurokit2_finds(corpus):
    import neurokit2 as nk

    rr_ms = records(corpus, "mitdb")[0].load().rr_ms.round()
    found, _ = nk.signal_fixpeaks(np.append(0, np.cumsum(rr_ms)).astype(int), iterative=False)
    theirs = np.concatenate([found[kind] for kind in ("ectopic", "missed", "extra", "longshort")])
    ours = correct_beats(rr_ms).kinds != 0
    # Its thresholds are lower than ours, so it flags a few more.
    assert len(theirs) > 30 and ours[theirs.astype(int) - 1].mean() > 0.85
    assert ours.sum() < 2.2 * len(theirs)  # we mark both intervals of an ectopic beat
