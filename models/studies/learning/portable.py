"""Fitted learners as plain arrays, scored with NumPy.

`outputs` gives one column a class, each row summing to one, or a single column of estimates.
"""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, model_validator

from models.boosting import Ensemble


def _array(dimensions: int, kind: type = float, missing: bool = False) -> PlainValidator:
    def read(value: Any) -> np.ndarray:
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise ValueError("is not an array of numbers") from None
        if array.ndim != dimensions or not array.size:
            raise ValueError(f"is not a {dimensions}-dimensional array")
        if not np.all(np.isfinite(array) | (missing & np.isnan(array))):
            raise ValueError("holds a value that is not finite")
        return array.astype(kind)

    return PlainValidator(read)


def _as_list(array: np.ndarray) -> list[Any]:
    values = array.astype(object)
    values[np.isnan(array)] = None
    return values.tolist()


_AS_LIST = PlainSerializer(_as_list)
Indices = Annotated[np.ndarray, _array(1, int), _AS_LIST]
Vector = Annotated[np.ndarray, _array(1), _AS_LIST]
Matrix = Annotated[np.ndarray, _array(2), _AS_LIST]
MatrixWithHoles = Annotated[np.ndarray, _array(2, missing=True), _AS_LIST]


def _softmax(scores: np.ndarray) -> np.ndarray:
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _squared_distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (rows**2).sum(axis=1)[:, None] - 2 * rows @ others.T + (others**2).sum(axis=1)


class Trees(BaseModel):
    """A sum of trees, their nodes end to end. A leaf's `left` is -1."""

    kind: Literal["trees"] = "trees"
    roots: Indices
    feature: Indices
    threshold: Vector
    left: Indices
    right: Indices
    value: Matrix
    bias: Vector
    softmax: bool

    @model_validator(mode="after")
    def _every_path_ends(self) -> Self:
        count = len(self.left)
        if {len(self.right), len(self.feature), len(self.threshold), len(self.value)} != {count}:
            raise ValueError("the trees' arrays differ in length")
        forks = np.flatnonzero(self.left >= 0)
        children = np.array([self.left[forks], self.right[forks]])
        if np.any((children <= forks) | (children >= count)) or self.feature.min() < 0:
            raise ValueError("a tree has a branch that leads nowhere")
        return self

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(np.float32)  # scikit-learn's trees compare in single precision
        nodes = np.tile(self.roots, (len(rows), 1))
        row = np.arange(len(rows))[:, None]
        while (forks := self.left[nodes] >= 0).any():
            goes_left = rows[row, self.feature[nodes]] <= self.threshold[nodes]
            nodes = np.where(forks, np.where(goes_left, self.left[nodes], self.right[nodes]), nodes)
        total = self.bias + self.value[nodes].sum(axis=1)
        return _softmax(total) if self.softmax else total


class Linear(BaseModel):
    """Logistic regression, and multinomial naive Bayes, which has the same form."""

    kind: Literal["linear"] = "linear"
    weights: Matrix
    bias: Vector

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        return _softmax(rows @ self.weights.T + self.bias)


class Gaussians(BaseModel):
    kind: Literal["gaussians"] = "gaussians"
    means: Matrix
    variances: Matrix
    priors: Vector

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        misfit = (rows[:, None] - self.means) ** 2 / self.variances + np.log(self.variances)
        return _softmax(np.log(self.priors) - misfit.sum(axis=2) / 2)


class Neighbours(BaseModel):
    """Holds the training rows themselves. `votes` has a one in the column of each row's class."""

    kind: Literal["neighbours"] = "neighbours"
    rows: Matrix
    votes: Matrix
    count: int = Field(ge=1)

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        nearest = _squared_distances(rows, self.rows).argsort(axis=1, kind="stable")
        return self.votes[nearest[:, : self.count]].mean(axis=1)


class Kernel(BaseModel):
    """Support vectors under an RBF kernel. A classifier's scores rank, but are not calibrated."""

    kind: Literal["kernel"] = "kernel"
    vectors: Matrix
    weights: Matrix
    bias: Vector
    gamma: float = Field(gt=0, allow_inf_nan=False)
    softmax: bool

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        likeness = np.exp(-self.gamma * _squared_distances(rows, self.vectors))
        total = likeness @ self.weights + self.bias
        return _softmax(total) if self.softmax else total


class Boosted(BaseModel):
    """LogitBoost, in the form that `models.boosting` exports."""

    kind: Literal["logitboost"] = "logitboost"
    ensemble: dict[str, Any]

    @cached_property
    def _scorer(self) -> Ensemble:
        return Ensemble(self.ensemble)

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        return self._scorer.predict_proba(rows)


Learned = Annotated[
    Trees | Linear | Gaussians | Neighbours | Kernel | Boosted, Field(discriminator="kind")
]


class Predictor(BaseModel):
    """Scaling, imputation, the chosen columns and a learner: from raw features to outputs."""

    inputs: list[str]
    centre: Vector
    scale: Vector
    donors: MatrixWithHoles | None = None  # scaled training rows, where imputation is by kNN
    chosen: Indices
    ranges: Matrix | None = None  # least and greatest of each chosen column, to map onto 0..1
    learned: Learned

    @model_validator(mode="after")
    def _arrays_fit_together(self) -> Self:
        count = len(self.inputs)
        if {len(self.centre), len(self.scale)} != {count}:
            raise ValueError("the scaling does not match the features")
        if self.scale.min() <= 0 or self.chosen.min() < 0 or self.chosen.max() >= count:
            raise ValueError("a scale or a chosen feature is out of range")
        if isinstance(self.learned, Trees) and self.learned.feature.max() >= len(self.chosen):
            raise ValueError("a tree uses a feature that is not there")
        try:
            with np.errstate(all="ignore"):
                trial = self.outputs(np.full((1, count), np.nan))
        except (ValueError, IndexError):
            raise ValueError("the learner's arrays do not fit together") from None
        if not np.isfinite(trial).all():
            raise ValueError("the learner gives no finite answer")
        return self

    @property
    def chosen_names(self) -> list[str]:
        return [self.inputs[column] for column in self.chosen]

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        """`rows` has a column for each of `inputs`, with NaN for what is missing."""
        rows = impute(((rows - self.centre) / self.scale).clip(-1e6, 1e6), self.donors)
        return self.learned.outputs(within(rows[:, self.chosen], self.ranges))

    def outputs_of(self, features: list[dict[str, float]]) -> np.ndarray:
        return self.outputs(np.array([[row[name] for name in self.inputs] for row in features]))


def within(rows: np.ndarray, ranges: np.ndarray | None) -> np.ndarray:
    return rows if ranges is None else ((rows - ranges[0]) / (ranges[1] - ranges[0])).clip(0, 1)


def impute(rows: np.ndarray, donors: np.ndarray | None) -> np.ndarray:
    """Fill each NaN of standardised rows with the mean of five near donors, or of its column."""
    if donors is None or not np.isnan(rows).any():
        return np.where(np.isnan(rows), 0.0, rows)
    from sklearn.impute import KNNImputer

    return KNNImputer(keep_empty_features=True).fit(donors).transform(rows)
