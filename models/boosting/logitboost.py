"""LogitBoost as in figure 2.6 of Plewa (2015), after Schapire and Freund."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import GroupShuffleSplit
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from models.boosting.learners import KINDS, export_learner, fit_learner, respond
from models.boosting.scorer import FORMAT_VERSION, Ensemble, standardise

_LARGEST_RESPONSE = 4.0  # Friedman, Hastie and Tibshirani's bound: 1/p is unbounded
_PRESETS: dict[str, dict[str, Any]] = {
    "thesis": {"learners": tuple(KINDS), "n_estimators": 20, "learning_rate": 1.0},
    "pruned": {"learners": ("svm", "tree"), "n_estimators": 20, "learning_rate": 1.0},
}


class _Round(NamedTuple):
    learner: Any
    columns: np.ndarray
    weight: float
    offset: float

    def step(self, x: np.ndarray) -> np.ndarray:
        return self.offset + self.weight * respond(self.learner, x[:, self.columns])


class LogitBoostClassifier(ClassifierMixin, BaseEstimator):
    """Newton steps on the logistic loss, each taken by one of several kinds of weak learner.

    Features are standardised inside the model, and a missing value (NaN) stands at the median.
    With more than two classes, each is boosted against the rest.

    It follows Friedman, Hastie and Tibshirani (2000), as used by Plewa (2015).

    Args:
        learners: "svm", "naive_bayes", "sgd", "tree", or scikit-learn classifiers or regressors
            that take `sample_weight`.
        n_estimators: The most rounds.
        learning_rate: Shrinks each step.
        selection: "round_robin" takes the learners in turn; "best" fits them all each round and
            keeps the one with the least weighted squared error.
        subsample: The share of rows that each round sees, over 0 and up to 1.
        max_features: The share of columns, likewise.
        n_iter_no_change: Stop after this many rounds with no gain on held-out rows, and keep the
            best round. Pass `groups` to `fit` to hold out whole people.
        validation_fraction: The share that is held out for that.
        random_state: A seed, for a fit that repeats.

    Raises:
        ValueError: From `fit`, for a setting out of range, an infinite feature or a single class.
            From `export`, for a learner that is not a regression tree, Gaussian or linear.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "learners": [list, tuple],
        "n_estimators": [Interval(Integral, 1, None, closed="left")],
        "learning_rate": [Interval(Real, 0, None, closed="neither")],
        "selection": [StrOptions({"round_robin", "best"})],
        "subsample": [Interval(Real, 0, 1, closed="right")],
        "max_features": [Interval(Real, 0, 1, closed="right")],
        "n_iter_no_change": [Interval(Integral, 1, None, closed="left"), None],
        "validation_fraction": [Interval(Real, 0, 1, closed="neither")],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        learners: Sequence[Any] = tuple(KINDS),
        *,
        n_estimators: int = 60,
        learning_rate: float = 0.2,
        selection: str = "round_robin",
        subsample: float = 1.0,
        max_features: float = 1.0,
        n_iter_no_change: int | None = None,
        validation_fraction: float = 0.2,
        random_state: Any = None,
    ) -> None:
        self.learners = learners
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.selection = selection
        self.subsample = subsample
        self.max_features = max_features
        self.n_iter_no_change = n_iter_no_change
        self.validation_fraction = validation_fraction
        self.random_state = random_state

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """The thesis's set-ups: "thesis" (five of each kind) or "pruned" (ten SVMs, ten trees)."""
        if name not in _PRESETS:
            raise ValueError(f"unknown preset {name!r}: choose from {', '.join(_PRESETS)}")
        return cls(**_PRESETS[name] | changes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        self._validate_params()
        if not self.learners or any(isinstance(k, str) and k not in KINDS for k in self.learners):
            raise ValueError(f"learners must be estimators or among {', '.join(KINDS)}")
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        weight = _check_sample_weight(sample_weight, X, ensure_non_negative=True)
        self.classes_, label = np.unique(y, return_inverse=True)
        if len(np.unique(label[weight > 0])) < 2:
            raise ValueError("training needs two classes with non-zero weight, but got one class")

        rows, weight = _merge_repeats(np.column_stack((X, label)), weight)
        X, label = X[rows], label[rows]
        known = np.where(np.isnan(X).all(axis=0), 0.0, X)
        self.centre_ = np.nanmedian(known, axis=0)
        spread = np.nanmean(np.abs(known - self.centre_), axis=0)
        self.scale_ = np.where(spread > 1e-12, spread, 1.0)
        x = standardise(X, self.centre_, self.scale_)

        random = check_random_state(self.random_state)
        held_out = np.zeros(len(x), dtype=bool)
        if self.n_iter_no_change:
            splitter = GroupShuffleSplit(1, test_size=self.validation_fraction, random_state=random)
            row_groups = np.arange(len(x)) if groups is None else np.asarray(groups)[rows]
            held_out[next(splitter.split(x, groups=row_groups))[1]] = True
        targets = [1] if len(self.classes_) == 2 else range(len(self.classes_))
        self.rounds_ = [self._boost(x, label == k, weight, held_out, random) for k in targets]
        return self

    def _boost(
        self,
        x: np.ndarray,
        positive: np.ndarray,
        weight: np.ndarray,
        held_out: np.ndarray,
        random: Any,
    ) -> list[_Round]:
        sign, score = np.where(positive, 1.0, -1.0), np.zeros(len(x))
        training = np.flatnonzero(~held_out)
        rounds: list[_Round] = []
        best_loss, best_count = np.inf, 0
        for number in range(self.n_estimators):
            right = expit(sign * score)
            # Where the response is bounded the weight grows to match, so the gradient is exact.
            response = sign / np.maximum(right, 1 / _LARGEST_RESPONSE)
            newton_weight = weight * np.maximum((1 - right) / np.abs(response), 1e-12)
            rows = _draw(random, training, self.subsample)
            columns = _draw(random, np.arange(x.shape[1]), self.max_features)
            turn = self.learners[number % len(self.learners)]
            fitted = [
                self._fit_round(kind, x[rows], columns, response[rows], newton_weight[rows], random)
                for kind in (self.learners if self.selection == "best" else [turn])
            ]
            if not (usable := [pair for pair in fitted if pair]):
                continue
            rounds.append(min(usable, key=lambda pair: pair[0])[1])
            score += rounds[-1].step(x)
            if self.n_iter_no_change:
                loss = -(weight * log_expit(sign * score))[held_out].sum()
                if loss < best_loss:
                    best_loss, best_count = loss, len(rounds)
                elif len(rounds) - best_count >= self.n_iter_no_change:
                    break
        return rounds[:best_count] if self.n_iter_no_change else rounds

    def _fit_round(
        self,
        kind: Any,
        x: np.ndarray,
        columns: np.ndarray,
        response: np.ndarray,
        weight: np.ndarray,
        random: Any,
    ) -> tuple[float, _Round] | None:
        """Fit a learner, then the multiple of it that best meets the response, with its error."""
        x = x[:, columns]
        learner = fit_learner(kind, x, response, weight, random.randint(2**31 - 1))
        if learner is None:
            return None
        vote = respond(learner, x)
        mean_vote, mean_response = np.average([vote, response], axis=1, weights=weight)
        vote, response = vote - mean_vote, response - mean_response
        # The small constant keeps a near-level vote from being blown up.
        alpha = (weight * vote) @ response / ((weight * vote) @ vote + 1e-4 * weight.sum())
        error = weight @ (response - alpha * vote) ** 2
        rate, offset = self.learning_rate, mean_response - alpha * mean_vote
        return error, _Round(learner, columns, float(rate * alpha), float(rate * offset))

    def decision_function(self, X: Any) -> np.ndarray:
        """Log-odds: of the second class, or with more than two, of each against the rest."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        x = standardise(X, self.centre_, self.scale_)
        scores = [sum((r.step(x) for r in rounds), np.zeros(len(x))) for rounds in self.rounds_]
        return scores[0] if len(scores) == 1 else np.transpose(scores)

    def predict_proba(self, X: Any) -> np.ndarray:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack((-scores, scores)))
        return softmax(log_expit(scores), axis=1)

    def predict(self, X: Any) -> np.ndarray:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def export(self) -> dict[str, Any]:
        """The model as JSON values, which `Ensemble` scores without scikit-learn."""
        check_is_fitted(self)
        scores = []
        for rounds in self.rounds_:
            learners = [export_learner(*r[:3], self.n_features_in_) for r in rounds]
            scores.append(
                {
                    "offset": sum(r.offset for r in rounds),
                    "trees": [one for one in learners if "left" in one],
                    "votes": [one for one in learners if "left" not in one],
                }
            )
        exported = {
            "version": FORMAT_VERSION,
            "centre": self.centre_.tolist(),
            "scale": self.scale_.tolist(),
            "scores": scores,
        }
        Ensemble(exported)  # refuses weights that went infinite
        return exported


def _merge_repeats(table: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct one, so that a weight of two is exactly a row given twice."""
    present = np.flatnonzero(weight > 0)
    comparable = np.nan_to_num(table[present], nan=np.inf)
    _, first, merged = np.unique(comparable, axis=0, return_index=True, return_inverse=True)
    return present[first], np.bincount(merged.ravel(), weight[present])


def _draw(random: Any, items: np.ndarray, share: float) -> np.ndarray:
    if share == 1:
        return items
    return np.sort(random.choice(items, max(1, round(share * len(items))), replace=False))
