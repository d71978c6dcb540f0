"""Training, and validation in which every fitted step sees the training people only."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from devices.errors import BeatwardError
from models.studies.learning.cohort import Cohort, Split
from models.studies.learning.learners import CLASSIFIERS, REGRESSORS, export
from models.studies.learning.portable import Predictor, impute, within
from models.studies.learning.recipe import Recipe
from models.studies.learning.selection import select
from models.studies.learning.tuning import fit_learner, learner_for, oversample, training_rows, tune

_LEAST_PEOPLE_A_CLASS = 4
LEAST_PEOPLE = 6
_SHUFFLES = 5


def check_learners(recipe: Recipe, classify: bool) -> None:
    offered = CLASSIFIERS if classify else REGRESSORS
    for name in (*recipe.learners, *([recipe.judge] if classify else [])):
        if name not in offered:
            raise BeatwardError(f"unknown learner {name!r}: choose from {', '.join(offered)}")


def check_cohort(cohort: Cohort) -> None:
    """Refuse a cohort too small for folds within folds."""
    if len(cohort.classes) == 1:
        raise BeatwardError(f"every recording is labelled {cohort.classes[0]!r}: two are needed")
    for label, name in enumerate(cohort.classes):
        if (count := len(set(cohort.people[cohort.target == label]))) < _LEAST_PEOPLE_A_CLASS:
            raise BeatwardError(
                f"the label {name!r} needs at least {_LEAST_PEOPLE_A_CLASS} people, and has {count}"
            )
    if cohort.people_count < LEAST_PEOPLE:
        raise BeatwardError(
            f"a study needs at least {LEAST_PEOPLE} people, and has {cohort.people_count}"
        )


def standardise(
    cohort: Cohort, recipe: Recipe
) -> tuple[Cohort, np.ndarray, np.ndarray, np.ndarray | None]:
    """The cohort scaled and filled in, with the centre, scale and donors that did it."""
    cohort = cohort.informative()
    if not cohort.names:
        raise BeatwardError("no feature varies between the recordings")
    centre, scale = np.nanmean(cohort.rows, axis=0), np.nanstd(cohort.rows, axis=0)
    scaled = (cohort.rows - centre) / scale
    donors = scaled if recipe.imputation == "knn" else None
    return replace(cohort, rows=impute(scaled, donors)), centre, scale, donors


def train(cohort: Cohort, recipe: Recipe) -> dict[str, Predictor]:
    """Scale, impute, select, tune, oversample and fit: one predictor for each learner."""
    if absent := set(range(len(cohort.classes))) - set(cohort.target.tolist()):
        raise BeatwardError(
            f"a fold has nobody labelled {cohort.classes[min(absent)]!r} to learn from: "
            "use more folds"
        )
    cohort, centre, scale, donors = standardise(cohort, recipe)
    chosen = select(cohort, recipe)
    narrow = cohort.columns(cohort.names[column] for column in chosen)
    predictors = {}
    for name in recipe.learners:
        learner = learner_for(cohort, name)
        ranges = np.quantile(narrow.rows, [0, 1], axis=0) if learner.needs_positive else None
        ready = replace(narrow, rows=within(narrow.rows, ranges))
        rows, target = training_rows(ready, recipe)
        fitted = fit_learner(learner, tune(ready, learner, recipe), rows, target, recipe.seed)
        predictors[name] = Predictor(
            inputs=list(cohort.names),
            centre=centre,
            scale=scale,
            donors=donors,
            chosen=chosen,
            ranges=ranges,
            learned=export(fitted, rows, target),
        )
    return predictors


def train_first(cohort: Cohort, recipe: Recipe) -> Predictor:
    """The predictor that a study saves."""
    return train(cohort, replace(recipe, learners=recipe.learners[:1]))[recipe.learners[0]]


@dataclass(frozen=True)
class Validation:
    """Out-of-fold results. They come from the exported arrays, so they describe what is saved."""

    cohort: Cohort
    outputs: dict[str, np.ndarray]  # by learner
    baseline: np.ndarray  # the training people's class shares, or their mean
    folds: list[tuple[np.ndarray, Predictor]]  # test rows, and the first learner's predictor

    @property
    def first(self) -> np.ndarray:
        return next(iter(self.outputs.values()))

    def importance(self, seed: int = 0) -> dict[str, float]:
        """The rise in the first learner's squared error when a feature is shuffled, greatest first.

        The error is that of the class scores (Brier), or of the estimate.
        """
        cohort, random = self.cohort, np.random.default_rng(seed)
        truth = cohort.target[:, None]
        if cohort.classes:
            truth = np.eye(len(cohort.classes))[cohort.target]
        rise = dict.fromkeys(cohort.names, 0.0)
        for test, predictor in self.folds:
            rows = cohort.columns(predictor.inputs).rows
            filled = _filled(predictor, rows)
            intact = ((self.first[test] - truth[test]) ** 2).sum()
            for column in predictor.chosen:
                shuffled = np.tile(filled[test], (_SHUFFLES, 1))
                shuffled[:, column] = random.choice(filled[:, column], len(shuffled))
                errors = predictor.outputs(shuffled) - np.tile(truth[test], (_SHUFFLES, 1))
                extra = (errors**2).sum() / _SHUFFLES - intact
                rise[predictor.inputs[column]] += float(extra) / len(rows)
        return dict(sorted(rise.items(), key=lambda item: -item[1]))


def _filled(predictor: Predictor, rows: np.ndarray) -> np.ndarray:
    scaled = (rows - predictor.centre) / predictor.scale
    return impute(scaled, predictor.donors) * predictor.scale + predictor.centre


def validate(
    cohort: Cohort, recipe: Recipe, progress: Callable[[list[Split]], Iterable[Split]] = iter
) -> Validation:
    """Score everyone with models that never saw them. `progress` wraps the folds."""
    check_learners(recipe, bool(cohort.classes))
    check_cohort(cohort)
    width = len(cohort.classes) or 1
    outputs = {name: np.empty((len(cohort.rows), width)) for name in recipe.learners}
    baseline, folds = np.empty((len(cohort.rows), width)), []
    for training, test in progress(cohort.splits(recipe.folds, recipe.seed)):
        predictors = train(cohort.take(training), recipe)
        for name, predictor in predictors.items():
            outputs[name][test] = predictor.outputs(cohort.columns(predictor.inputs).rows[test])
        known = cohort.target[training]
        baseline[test] = np.bincount(known) / len(known) if cohort.classes else known.mean()
        folds.append((test, predictors[recipe.learners[0]]))
    return Validation(cohort, outputs, baseline, folds)


def validate_leakily(cohort: Cohort, recipe: Recipe, smote_factor: int) -> Validation:
    """The papers' order, for comparison only: impute, select and oversample, and then split.

    Test rows have then shaped the model, and made-up rows are scored beside real ones.
    """
    cohort = standardise(cohort, recipe)[0]
    cohort = cohort.columns(cohort.names[column] for column in select(cohort, recipe))
    rows, target = cohort.rows, cohort.target
    if recipe.smote:
        rows, target = oversample(cohort, recipe.seed, smote_factor)
    pooled = replace(cohort, rows=rows, target=target, people=np.arange(len(rows)))
    return validate(pooled, replace(recipe, selection="none", smote=False))


def partial_dependence(
    predictor: Predictor, cohort: Cohort, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Values of one feature, and the mean outputs if everyone had each of them."""
    rows = _filled(predictor, cohort.columns(predictor.inputs).rows)
    column = predictor.inputs.index(name)
    low, high = np.quantile(rows[:, column], [0.05, 0.95])
    values = np.linspace(low, high, 20)
    means = []
    for value in values:
        rows[:, column] = value
        means.append(predictor.outputs(rows).mean(axis=0))
    return values, np.array(means)
