from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.errors import BeatwardError
from models.risk import RiskWatch, joint_log_odds, load_model
from models.risk_file import RISK_FORMAT, Thresholds
from monitor.lab.training.budget import warned
from tests.monitor.engine.helpers import alerts, beats, run, sinus, windows

LIMITS = Thresholds(raise_at=0.9, clear_at=0.5)


def watched(risks):
    watch = RiskWatch()
    return [watch.update(5.0 * index, risk, LIMITS) for index, risk in enumerate(risks)]


def test_the_score_must_stay_high_and_then_fall_well_back():
    assert not any(watched([0.95, 0.95, 0.95, 0.8] * 5))
    assert watched([0.95] * 5 + [0.6, 0.4]) == [False] * 4 + [True, True, False]


def test_a_warning_does_not_outlive_the_scores_for_ever():
    active = watched([0.95] * 5 + [None] * 130)
    assert active[100]
    assert not active[-1]


@given(
    st.lists(st.tuples(st.sampled_from([0.1, 0.7, 0.95, None]), st.integers(1, 150)), max_size=12)
)
def test_the_labs_shortcut_equals_the_engines_watch(spells):
    risks = [risk for risk, count in spells for _ in range(count)]
    found = warned(5.0 * np.arange(len(risks)), np.array(risks, dtype=float), LIMITS)
    assert found.tolist() == watched(risks)


def test_two_even_chances_make_one_in_four():
    assert np.exp(joint_log_odds(0, 0)) == pytest.approx(1 / 3)


def test_presets_are_in_order():
    limits = load_model().limits
    thresholds = [limits[name].raise_at for name in ("sensitive", "balanced", "quiet")]
    assert all(lower < higher for lower, higher in pairwise(thresholds))


def test_a_flat_fast_rhythm_with_many_early_beats_warns_once_and_says_why():
    flat = sinus(600, 620, depth=0.25)
    for index in range(10, len(flat) - 1, 9):
        flat[index : index + 2] = beats(410, 830)
    events = run(flat + sinus(900))
    raised, cleared = alerts(events, "arrest_risk")
    assert (raised["level"], cleared["state"]) == ("warning", "cleared")
    assert len(raised["drivers"]) == 3
    assert all(driver in raised["message"] and "_" not in driver for driver in raised["drivers"])
    assert windows(events)[-1]["risk_band"] == "low"


def test_a_mismatched_model_is_refused_with_the_cause(tmp_path):
    file = load_model().file
    for change, cause in [
        ({"window_s": 60}, "window_s"),
        (
            {
                "heart": file.heart.model_copy(
                    update={"features": ["age", *file.heart.features[1:]]}
                )
            },
            "unknown features: 'age'",
        ),
        ({"heart": file.heart.model_copy(update={"features": ["sdnn_ms"]})}, "does not fit"),
    ]:
        RISK_FORMAT.write(file.model_copy(update=change), tmp_path / "model.json")
        with pytest.raises(BeatwardError, match=cause):
            load_model(tmp_path / "model.json")
