"""Sustained irregularity, as in atrial fibrillation, from beat intervals alone."""

from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from models.boosting.stage import Stage
from models.model_file import ModelFormat, without_feature_version
from models.rhythm.irregular_features import FEATURE_NAMES, LEAST_BEATS, rhythm_features

SHIPPED_MODEL = Path(__file__).parents[1] / "trained" / "irregular.json"


class IrregularModel(Stage, frozen=True):
    provenance: dict[str, Any]

    @cached_property
    def _columns(self) -> list[int]:
        return [FEATURE_NAMES.index(name) for name in self.features]

    def probability(self, table: np.ndarray) -> np.ndarray:
        """For each row of `rhythm_features`."""
        return self.scorer.predict_proba(table[:, self._columns])[:, 1]


IRREGULAR_FORMAT = ModelFormat[IrregularModel](
    "irregular",
    IrregularModel,
    lambda model: set(model.features) - set(FEATURE_NAMES),
    upgrades=(without_feature_version,),
    unwrap_version_1=lambda flat: {key: flat[key] for key in flat.keys() - {"format", "version"}},
)


def irregular_probability(rr_ms: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Score rows of the latest intervals, right-aligned; NaN where `count` is too small."""
    probability = np.full(len(rr_ms), np.nan)
    if (enough := count >= LEAST_BEATS).any():
        features = rhythm_features(rr_ms[enough], count[enough])
        probability[enough] = shipped_irregular_model().probability(features)
    return probability


@cache
def shipped_irregular_model() -> IrregularModel:
    return IRREGULAR_FORMAT.read(SHIPPED_MODEL)
