"""Every learner on offer, with the papers' settings, what a search may change, and its export."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import ensemble, linear_model, multiclass, naive_bayes, neighbors, svm, tree

from models.boosting import LogitBoostClassifier
from models.studies.learning.portable import (
    Boosted,
    Gaussians,
    Kernel,
    Learned,
    Linear,
    Neighbours,
    Trees,
)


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


def export(fitted: Any, rows: np.ndarray, target: np.ndarray) -> Learned:
    """Plain arrays that give the same answers. `rows` and `target` are what it was fitted on."""
    match fitted:
        case tree.DecisionTreeClassifier():
            return _trees([fitted], [fitted.tree_.value[:, 0]])
        case ensemble.RandomForestClassifier() | ensemble.RandomForestRegressor():
            members = fitted.estimators_
            return _trees(members, [member.tree_.value[:, 0] / len(members) for member in members])
        case ensemble.GradientBoostingClassifier():
            return _gradient_boosting(fitted)
        case ensemble.AdaBoostClassifier():
            return _adaboost(fitted)
        case linear_model.LogisticRegression():
            weights, bias = fitted.coef_, fitted.intercept_
            if len(weights) == 1:
                weights, bias = np.vstack([0 * weights, weights]), np.append(0, bias)
            return Linear(weights=weights, bias=bias)
        case naive_bayes.MultinomialNB():
            return Linear(weights=fitted.feature_log_prob_, bias=fitted.class_log_prior_)
        case naive_bayes.GaussianNB():
            return Gaussians(means=fitted.theta_, variances=fitted.var_, priors=fitted.class_prior_)
        case neighbors.KNeighborsClassifier():
            votes = target[:, None] == fitted.classes_
            return Neighbours(rows=rows, votes=votes, count=fitted.n_neighbors)
        case multiclass.OneVsRestClassifier():
            return _kernel(fitted.estimators_, rows, softmax=True)
        case svm.SVR():
            return _kernel([fitted], rows, softmax=False)
    return Boosted(ensemble=fitted.export())


def _trees(
    members: list[Any], values: list[np.ndarray], bias: Any = 0.0, softmax: bool = False
) -> Trees:
    grown = [member.tree_ for member in members]
    roots = np.cumsum([0] + [one.node_count for one in grown[:-1]])
    offset = np.repeat(roots, [one.node_count for one in grown])

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(one, name) for one in grown])

    fork = joined("children_left") >= 0
    return Trees(
        roots=roots,
        feature=joined("feature") * fork,
        threshold=np.where(fork, joined("threshold"), 0),
        left=np.where(fork, joined("children_left") + offset, -1),
        right=np.where(fork, joined("children_right") + offset, -1),
        value=np.where(fork[:, None], 0, np.concatenate(values)),
        bias=bias + np.zeros(values[0].shape[1]),
        softmax=softmax,
    )


def _gradient_boosting(fitted: Any) -> Trees:
    # With two classes each stage has one tree, for the second class.
    columns = np.eye(fitted.n_classes_)[-fitted.estimators_.shape[1] :]
    values = [
        fitted.learning_rate * member.tree_.value[:, 0] * column
        for stage in fitted.estimators_
        for member, column in zip(stage, columns, strict=True)
    ]
    bias = np.log(fitted.init_.class_prior_)
    return _trees(list(fitted.estimators_.ravel()), values, bias, softmax=True)


def _adaboost(fitted: Any) -> Trees:
    """SAMME: each tree casts its weight for one class, and against the others in equal parts."""
    count = fitted.n_classes_
    votes = (np.eye(count) * count - 1) / (count - 1) ** 2 / fitted.estimator_weights_.sum()
    values = [
        weight * votes[member.tree_.value[:, 0].argmax(axis=1)]
        for member, weight in zip(fitted.estimators_, fitted.estimator_weights_, strict=False)
    ]
    return _trees(fitted.estimators_, values, softmax=True)


def _kernel(machines: list[Any], rows: np.ndarray, softmax: bool) -> Kernel:
    weights = np.zeros((len(rows), len(machines)))
    for column, machine in enumerate(machines):
        weights[machine.support_, column] = machine.dual_coef_[0]
    bias = np.array([machine.intercept_[0] for machine in machines])
    if softmax and len(machines) == 1:
        weights, bias = np.hstack([-weights, weights]), np.append(-bias, bias)
    gamma = machines[0].gamma
    if isinstance(gamma, str):
        gamma = 1 / rows.shape[1] / ((rows.var() or 1.0) if gamma == "scale" else 1)
    used = np.union1d(np.nonzero(weights)[0], [0])  # a level target needs none, but keep one
    return Kernel(
        vectors=rows[used], weights=weights[used], bias=bias, gamma=gamma, softmax=softmax
    )
