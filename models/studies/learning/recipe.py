"""The choices that make up one run, and the learners that each study compares."""

from dataclasses import dataclass
from typing import Literal

Imputation = Literal["mean", "knn"]
Selection = Literal[
    "none", "importance", "rfe", "forward", "backward", "genetic", "wrapper", "shap"
]


@dataclass(frozen=True)
class Recipe:
    """All `learners` are compared. The first is the one saved, so no result picks it.

    `keep` is how many features a selection ends with; `genetic`, `wrapper` and `shap` decide for
    themselves. `judge` is the learner by which `forward`, `backward`, `genetic` and `wrapper`
    score a set. `trials` is Optuna's budget, and `folds` None leaves one person out at a time.
    """

    learners: tuple[str, ...]
    imputation: Imputation = "mean"
    selection: Selection = "none"
    keep: int = 5
    judge: str = "logistic"
    smote: bool = False
    grid_search: bool = False
    trials: int = 0
    folds: int | None = 5
    seed: int = 0


CARDIAC_STATE_LEARNERS = (
    "svm", "logitboost", "gradient-boosting", "adaboost", "knn", "gaussian-nb", "logistic",
)  # fmt: skip
SYNCOPE_LEARNERS = (
    "svm", "logitboost", "knn", "gaussian-nb", "multinomial-nb", "logistic", "tree", "forest",
)  # fmt: skip
PRESSURE_LEARNERS = ("forest", "svr")
