"""Feature selection. Each method takes a scaled, complete training set and returns columns."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from sklearn.feature_selection import RFE, mutual_info_regression

from devices.errors import import_extra
from models.studies.learning.cohort import Cohort
from models.studies.learning.recipe import Recipe
from models.studies.learning.tuning import InnerFolds, learner_for

Score = Callable[[frozenset[int]], float]

_POPULATION, _GENERATIONS, _TOURNAMENT = 40, 10, 3
_PRICE_OF_A_FEATURE = 0.002  # so that of two sets that score alike, the smaller wins
_MOST_CORRELATION = 0.9
_MOST_ROWS_EXPLAINED = 150


def select(cohort: Cohort, recipe: Recipe) -> np.ndarray:
    count, seed = len(cohort.names), recipe.seed
    keep = min(recipe.keep, count)
    if recipe.selection == "none" or count == 1:
        return np.arange(count)
    forest = learner_for(cohort, "forest").make(seed)
    match recipe.selection:
        case "importance":
            chosen = (-forest.fit(cohort.rows, cohort.target).feature_importances_).argsort()[:keep]
        case "rfe":
            eliminator = RFE(forest, n_features_to_select=keep, step=max(1, count // 12))
            chosen = eliminator.fit(cohort.rows, cohort.target).get_support(indices=True)
        case "forward" | "backward":
            start = frozenset(range(count) if recipe.selection == "backward" else ())
            chosen = sequential(_scorer(cohort, recipe), count, start, keep)
        case "wrapper":
            chosen = stepwise(_scorer(cohort, recipe), count)
        case "genetic":
            chosen = genetic(_scorer(cohort, recipe), count, seed)
        case "shap":
            chosen = by_shap(cohort, seed)
    return np.array(sorted(chosen))


def _scorer(cohort: Cohort, recipe: Recipe) -> Score:
    """scikit-learn's own selectors can neither resample within their folds nor reuse a score."""
    judge = learner_for(cohort, recipe.judge)
    if judge.needs_positive:
        cohort = replace(cohort, rows=cohort.rows - cohort.rows.min(axis=0))
    inner = InnerFolds(cohort, recipe)
    return cache(lambda columns: inner.score(judge, {}, sorted(columns)))


def sequential(score: Score, count: int, chosen: frozenset[int], keep: int) -> frozenset[int]:
    """Add the best feature, or drop the worst, until `keep` are chosen."""
    while len(chosen) != keep:
        candidates = chosen if len(chosen) > keep else set(range(count)) - chosen
        chosen = max((chosen ^ {c} for c in sorted(candidates)), key=score)
    return chosen


def stepwise(score: Score, count: int) -> frozenset[int]:
    """Donisi's wrapper: add or drop one feature at a time while the score improves."""
    chosen = sequential(score, count, frozenset(), 1)
    while True:
        best = max((chosen ^ {c} for c in range(count) if chosen != {c}), key=score)
        if score(best) <= score(chosen):
            return chosen
        chosen = best


def genetic(score: Score, count: int, seed: int) -> frozenset[int]:
    """Tournaments, uniform crossover and bit flips; the best set always survives."""
    random = np.random.default_rng(seed)

    def columns(genes: np.ndarray) -> frozenset[int]:
        return frozenset(np.flatnonzero(genes).tolist())

    def fitness(genes: np.ndarray) -> float:
        return score(columns(genes)) - _PRICE_OF_A_FEATURE * genes.sum() if genes.any() else -np.inf

    shape = (_POPULATION, count)
    population = random.random(shape) < min(0.5, 6 / count)
    population[0] = True  # at least one set is not empty
    for _ in range(_GENERATIONS):
        ranked = np.array(sorted(population, key=fitness, reverse=True))
        mothers, fathers = ranked[
            random.integers(_POPULATION, size=(2, _POPULATION, _TOURNAMENT)).min(axis=2)
        ]
        population = np.where(random.random(shape) < 0.5, mothers, fathers)
        population ^= random.random(shape) < 1 / count
        population[0] = ranked[0]
    return columns(max(population, key=fitness))


def uncorrelated(cohort: Cohort, seed: int) -> np.ndarray:
    """Of features that correlate over 0.9, keep the one that says most about the target."""
    information = mutual_info_regression(cohort.rows, cohort.target, random_state=seed)
    alike = np.abs(np.corrcoef(cohort.rows.T)) > _MOST_CORRELATION
    kept: list[int] = []
    for column in (-information).argsort(kind="stable"):
        if not alike[column, kept].any():
            kept.append(column)
    return np.array(kept)


def shap_importance(cohort: Cohort, seed: int) -> np.ndarray:
    """Each feature's mean absolute SHAP value under a random forest, in the target's unit."""
    forest = learner_for(cohort, "forest").make(seed).set_params(n_estimators=40)
    explainer = import_extra("shap", "studies").TreeExplainer(
        forest.fit(cohort.rows, cohort.target)
    )
    rows = np.random.default_rng(seed).permutation(cohort.rows)[:_MOST_ROWS_EXPLAINED]
    return np.abs(explainer.shap_values(rows, check_additivity=False)).mean(axis=0)


def by_shap(cohort: Cohort, seed: int) -> np.ndarray:
    """Tai's method: prune by correlation, rank by SHAP, and cut where validation RMSE is least."""
    train, test = (cohort.take(rows) for rows in cohort.splits(3, seed)[0])
    kept = uncorrelated(cohort, seed)
    ranked = kept[(-shap_importance(train.columns(cohort.names[c] for c in kept), seed)).argsort()]
    forest = learner_for(cohort, "forest").make(seed).set_params(n_estimators=40)

    def squared_error(size: int) -> float:
        forest.fit(train.rows[:, ranked[:size]], train.target)
        return float(np.mean((forest.predict(test.rows[:, ranked[:size]]) - test.target) ** 2))

    sizes = np.unique(np.geomspace(min(3, len(ranked)), len(ranked), 10).round().astype(int))
    return ranked[: min(sizes, key=squared_error)]
