"""An exported ensemble with the names of its features, as a model file holds it."""

from functools import cached_property
from typing import Any, Self

from pydantic import BaseModel, model_validator

from models.boosting.scorer import Ensemble


class Stage(BaseModel, frozen=True, extra="forbid"):
    features: list[str]
    ensemble: dict[str, Any]

    @cached_property
    def scorer(self) -> Ensemble:
        return Ensemble(self.ensemble)

    @model_validator(mode="after")
    def _one_column_a_feature(self) -> Self:
        if len(self.features) != self.scorer.width:
            raise ValueError("the ensemble does not fit its list of features")
        return self
