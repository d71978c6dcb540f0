from itertools import pairwise

import numpy as np
import pytest

from devices.errors import BeatwardError
from models.hrv.registry import FEATURES
from models.risk import joint_log_odds, load_model
from models.risk_file import RISK_FORMAT


def test_two_even_chances_make_one_in_four():
    assert np.exp(joint_log_odds(0, 0)) == pytest.approx(1 / 3)


def test_presets_are_in_order():
    limits = load_model().limits
    thresholds = [limits[name].raise_at for name in ("sensitive", "balanced", "quiet")]
    assert all(lower < higher for lower, higher in pairwise(thresholds))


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


def test_a_driver_that_rounds_to_zero_has_no_sign():
    (words,) = {load_model()._in_words("hr_change_bpm", value) for value in (-0.001, 0.001)}
    assert words.startswith(f"{FEATURES['hr_change_bpm'].label} 0 bpm")
