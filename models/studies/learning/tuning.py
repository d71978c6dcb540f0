"""Fitting one learner, and searching for its settings among the training people alone."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterGrid

from devices.errors import import_extra
from models.studies.learning.cohort import Cohort
from models.studies.learning.learners import CLASSIFIERS, REGRESSORS, Learner
from models.studies.learning.recipe import Recipe

_INNER_FOLDS = 3


def learner_for(cohort: Cohort, name: str) -> Learner:
    return (CLASSIFIERS if cohort.classes else REGRESSORS)[name]


def oversample(cohort: Cohort, seed: int, factor: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """SMOTE each class up to `factor` times the largest. A class of one row stays as it is."""
    counts = np.bincount(cohort.target)
    wanted = {label: factor * counts.max() for label in np.flatnonzero(counts > 1)}
    if not wanted:
        return cohort.rows, cohort.target
    smote = import_extra("imblearn.over_sampling", "studies").SMOTE(
        sampling_strategy=wanted,
        k_neighbors=int(min(5, counts[counts > 1].min() - 1)),
        random_state=seed,
    )
    return smote.fit_resample(cohort.rows, cohort.target)


def training_rows(cohort: Cohort, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    return oversample(cohort, recipe.seed) if recipe.smote else (cohort.rows, cohort.target)


def fit_learner(
    learner: Learner, settings: dict[str, Any], rows: np.ndarray, target: np.ndarray, seed: int
) -> Any:
    estimator = learner.make(seed).set_params(**settings)
    if hasattr(estimator, "n_neighbors"):
        estimator.n_neighbors = min(estimator.n_neighbors, len(rows))
    with warnings.catch_warnings():
        # A search tries settings that converge slowly; their scores show what they are worth.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimator.fit(rows, target)


class InnerFolds:
    """Person-wise folds within a training set, each oversampled on its own training side."""

    def __init__(self, cohort: Cohort, recipe: Recipe) -> None:
        self._seed, self._classify = recipe.seed, bool(cohort.classes)
        splits = cohort.splits(_INNER_FOLDS, recipe.seed)
        if not self._classify:
            splits = splits[:1]  # one validation set, as in the paper: segments are plentiful
        self._folds = [
            (training_rows(cohort.take(train), recipe), cohort.take(test))
            for train, test in splits
            if not self._classify or len(set(cohort.target[train])) > 1
        ]

    def score(
        self, learner: Learner, settings: dict[str, Any], columns: Any = slice(None)
    ) -> float:
        """Balanced accuracy, or minus the mean absolute error: higher is better."""
        answers, truths = [], []
        for (rows, target), test in self._folds:
            fitted = fit_learner(learner, settings, rows[:, columns], target, self._seed)
            answers.append(fitted.predict(test.rows[:, columns]))
            truths.append(test.target)
        answer, truth = np.concatenate(answers), np.concatenate(truths)
        if not self._classify:
            return -float(np.abs(answer - truth).mean())
        return float(np.mean([np.mean(answer[truth == label] == label) for label in set(truth)]))


def tune(cohort: Cohort, learner: Learner, recipe: Recipe) -> dict[str, Any]:
    """The best settings by grid search or Optuna, whichever the recipe asks for."""
    if recipe.grid_search and learner.grid:
        inner = InnerFolds(cohort, recipe)
        return max(ParameterGrid(learner.grid), key=lambda settings: inner.score(learner, settings))
    if not (recipe.trials and (space := learner.space)):
        return {}
    optuna = import_extra("optuna", "studies")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    inner = InnerFolds(cohort, recipe)
    sampler = optuna.samplers.TPESampler(
        seed=recipe.seed, n_startup_trials=min(10, 1 + recipe.trials // 2)
    )
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(lambda trial: inner.score(learner, space(trial)), n_trials=recipe.trials)
    return dict(study.best_params)
