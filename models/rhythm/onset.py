"""The fitted model that tells a tachyarrhythmia from exercise and from a failing strap."""

from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import FiniteFloat

from models.boosting.stage import Stage
from models.model_file import ModelFormat
from models.rhythm.onset_features import FEATURE_NAMES

SHIPPED_MODEL = Path(__file__).parents[1] / "trained" / "onset.json"


class OnsetModel(Stage, frozen=True):
    threshold: FiniteFloat  # a beat with higher log-odds raises the alarm
    provenance: dict[str, Any]

    @cached_property
    def _columns(self) -> list[int]:
        return [FEATURE_NAMES.index(name) for name in self.features]

    def log_odds(self, table: np.ndarray) -> np.ndarray:
        """For each row of `onset_features`."""
        return self.scorer.decision_function(table[:, self._columns])


ONSET_FORMAT = ModelFormat[OnsetModel](
    "onset", OnsetModel, lambda model: set(model.features) - set(FEATURE_NAMES)
)


@cache
def shipped_onset_model() -> OnsetModel:
    return ONSET_FORMAT.read(SHIPPED_MODEL)
