"""Every learner on offer, with the papers' settings and what a search may change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sklearn import ensemble, linear_model, multiclass, naive_bayes, neighbors, svm, tree

from models.boosting import LogitBoostClassifier


@dataclass(frozen=True)
class Learner:
    """`make` takes a seed. `grid` is for grid search; `space` draws from an Optuna trial."""

    make: Callable[[int], Any]
    grid: dict[str, list[Any]] = field(default_factory=dict)
    space: Callable[[Any], dict[str, Any]] | None = None
    needs_positive: bool = False


def _forest_space(trial: Any) -> dict[str, Any]:
    # The paper goes up to 1000 trees, which costs ten times as much and only smooths the answer.
    return {
        "n_estimators": trial.suggest_categorical("n_estimators", [50, 100]),
        "max_depth": trial.suggest_int("max_depth", 10, 100),
        "min_samples_split": trial.suggest_int("min_samples_split", 2, 20),
        "min_samples_leaf": trial.suggest_int("min_samples_leaf", 1, 20),
        "max_features": trial.suggest_categorical("max_features", ["sqrt", "log2", None]),
    }


def _svr_space(trial: Any) -> dict[str, Any]:
    return {
        "C": trial.suggest_float("C", 1, 100, log=True),
        "epsilon": trial.suggest_float("epsilon", 0.01, 1),
        "gamma": trial.suggest_categorical("gamma", ["scale", "auto"]),
    }


CLASSIFIERS = {
    "logistic": Learner(
        lambda seed: linear_model.LogisticRegression(max_iter=1000),
        {"C": [0.01, 0.1, 1, 10, 100]},
    ),
    "logitboost": Learner(lambda seed: LogitBoostClassifier(random_state=seed)),
    "gradient-boosting": Learner(
        lambda seed: ensemble.GradientBoostingClassifier(max_depth=4, random_state=seed),
        {"max_depth": [2, 4]},
    ),
    "adaboost": Learner(
        lambda seed: ensemble.AdaBoostClassifier(
            tree.DecisionTreeClassifier(min_samples_leaf=2), n_estimators=10, random_state=seed
        ),
        {"estimator__max_depth": [1, 3, None]},
    ),
    "knn": Learner(lambda seed: neighbors.KNeighborsClassifier(3), {"n_neighbors": [3, 5, 7, 11]}),
    "gaussian-nb": Learner(
        lambda seed: naive_bayes.GaussianNB(), {"var_smoothing": [1e-9, 1e-2, 1e-1]}
    ),
    "multinomial-nb": Learner(
        lambda seed: naive_bayes.MultinomialNB(), {"alpha": [0.1, 1, 10]}, needs_positive=True
    ),
    "svm": Learner(
        lambda seed: multiclass.OneVsRestClassifier(svm.SVC()),
        {"estimator__C": [0.1, 1, 10], "estimator__gamma": [0.01, 0.1, 1]},
    ),
    "tree": Learner(
        lambda seed: tree.DecisionTreeClassifier(random_state=seed),
        {"criterion": ["gini", "entropy"], "max_depth": [2, 4, 8], "min_samples_leaf": [1, 5]},
    ),
    "forest": Learner(
        lambda seed: ensemble.RandomForestClassifier(random_state=seed), {"max_depth": [3, 5, 20]}
    ),
}
REGRESSORS = {
    "forest": Learner(
        lambda seed: ensemble.RandomForestRegressor(
            min_samples_leaf=7, max_features="sqrt", random_state=seed
        ),
        space=_forest_space,
    ),
    "svr": Learner(lambda seed: svm.SVR(C=10), space=_svr_space),
}
