import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.impute import KNNImputer
from sklearn.metrics import balanced_accuracy_score

from devices.errors import BeatwardError
from models.model_file import checksum
from models.studies import saved, syncope
from models.studies.learning import selection
from models.studies.learning.group_tests import dunn, group_tests, information_gain_bits
from models.studies.learning.learners import CLASSIFIERS, REGRESSORS, export
from models.studies.learning.recipe import Recipe
from models.studies.learning.tuning import oversample, tune
from models.studies.learning.validation import partial_dependence, train, validate, validate_leakily
from tests.models.studies.cohorts import planted


def accuracy(validation):
    return balanced_accuracy_score(validation.cohort.target, validation.first.argmax(axis=1))


def through_json(value):
    return type(value).model_validate(json.loads(value.model_dump_json()))


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_saved_classifier_answers_as_the_fitted_one(name, classes):
    cohort = planted(classes=classes, shift=1, features=4)
    rows, new = np.abs(cohort.rows), np.abs(planted(features=4, seed=1).rows)
    fitted = CLASSIFIERS[name].make(0).fit(rows, cohort.target)
    outputs = through_json(export(fitted, rows, cohort.target)).outputs(new)
    if name == "svm":
        assert outputs.argmax(axis=1).tolist() == fitted.predict(new).tolist()
    else:
        assert outputs == pytest.approx(fitted.predict_proba(new), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "settings"), [("forest", {}), ("svr", {}), ("svr", {"gamma": "auto"})]
)
def test_a_saved_regressor_answers_as_the_fitted_one(name, settings):
    cohort, new = planted(classes=0), planted(seed=1).rows
    fitted = REGRESSORS[name].make(0).set_params(**settings).fit(cohort.rows, cohort.target)
    outputs = through_json(export(fitted, cohort.rows, cohort.target)).outputs(new)
    assert outputs[:, 0] == pytest.approx(fitted.predict(new))


@pytest.mark.parametrize("learner", ["logistic", "multinomial-nb"])
def test_missing_values_are_filled_from_the_training_rows(learner):
    cohort = planted()
    cohort.rows[::5, 2] = np.nan
    holed = planted(seed=1).rows[:5]
    holed[:, 0] = np.nan
    by_mean = through_json(train(cohort, Recipe((learner,)))[learner])
    filled = np.where(np.isnan(holed), np.nanmean(cohort.rows, axis=0), holed)
    assert by_mean.outputs(holed) == pytest.approx(by_mean.outputs(filled))
    by_knn = through_json(train(cohort, Recipe((learner,), imputation="knn"))[learner])
    centre, scale = np.nanmean(cohort.rows, axis=0), np.nanstd(cohort.rows, axis=0)
    imputer = KNNImputer().fit((cohort.rows - centre) / scale)
    filled = imputer.transform((holed - centre) / scale) * scale + centre
    assert by_knn.outputs(holed) == pytest.approx(by_knn.outputs(filled))


@given(
    st.lists(st.integers(0, 12), min_size=2).filter(lambda p: len(set(p)) > 1), st.integers(2, 9)
)
def test_folds_test_each_row_once_and_never_share_a_person(people, folds):
    cohort = replace(planted(len(people)), people=np.array(people))
    for splits in (cohort.splits(folds), cohort.splits(None)):
        assert sorted(np.concatenate([test for _, test in splits])) == list(range(len(people)))
        assert not any(set(cohort.people[a]) & set(cohort.people[b]) for a, b in splits)
    assert len(cohort.splits(None)) == len(set(people))


def test_nothing_about_a_test_fold_reaches_its_model():
    cohort = planted(classes=0)
    cohort.rows[::7, 3] = np.nan
    recipe = Recipe(("svr",), "knn", "importance", keep=3, trials=2, folds=2)
    test, before = validate(cohort, recipe).folds[0]
    cohort.rows[test] += 50
    cohort.target[test] *= -1
    assert validate(cohort, recipe).folds[0][1].model_dump() == before.model_dump()


def test_the_papers_order_finds_skill_in_noise_and_ours_does_not():
    noise = planted(features=60, shift=0)
    recipe = Recipe(("knn",), selection="importance", smote=True, keep=8)
    assert accuracy(validate(noise, recipe)) < 0.62
    assert accuracy(validate_leakily(noise, recipe, smote_factor=2)) > 0.72


@pytest.mark.parametrize(
    "method", ["importance", "rfe", "forward", "backward", "genetic", "wrapper"]
)
def test_each_selection_finds_the_planted_features(method):
    recipe = Recipe(("gaussian-nb",), selection=method, keep=2, judge="gaussian-nb")
    chosen = train(planted(200, shift=1.6), recipe)["gaussian-nb"].chosen_names
    assert {"f0", "f1"} <= set(chosen)
    assert len(chosen) <= 4


def test_shap_selection_drops_a_copy_and_keeps_what_matters():
    cohort = planted(300, classes=0, features=12)
    cohort.rows[:, 5] = cohort.rows[:, 0] + 0.3 * cohort.rows[:, 5]
    chosen = selection.by_shap(cohort, 0).tolist()
    assert chosen[:2] == [0, 1]
    assert 5 not in chosen
    assert len(chosen) < 8


def test_searches_find_the_better_settings():
    cohort = planted(120)
    ring = replace(cohort, rows=cohort.rows[:, 2:4])
    ring = replace(ring, target=(np.hypot(*ring.rows.T) > 1.2).astype(int))
    assert tune(ring, CLASSIFIERS["svm"], Recipe((), grid_search=True))["estimator__gamma"] >= 0.1
    assert tune(planted(150, classes=0), REGRESSORS["svr"], Recipe((), trials=12))["C"] > 10


def test_smote_balances_even_a_class_of_two():
    cohort = planted(20).take(np.array([0, 2, 4, 6, 8, 10, 1, 3]))
    assert np.bincount(oversample(cohort, 0)[1]).tolist() == [6, 6]


def test_importance_and_dependence_point_at_the_planted_features():
    cohort = planted(120, shift=1.5)
    validation = validate(cohort, Recipe(("logistic",)))
    assert set(list(validation.importance())[:2]) == {"f0", "f1"}
    rise = [
        np.ptp(partial_dependence(validation.folds[0][1], cohort, n)[1][:, 1]) for n in ("f0", "f5")
    ]
    assert rise[0] > 0.5 > 2 * rise[1]


def test_group_tests_against_worked_answers():
    # Mean ranks 2, 5 and 8, each pair's standard error sqrt(7.5 * 2/3).
    pairs = dunn([np.array([1, 2, 3]), np.array([4, 5, 6]), np.array([7, 8, 9])])
    assert pairs[0, 2] == pytest.approx(3 * 2 * stats.norm.sf(6 / 5**0.5))
    assert information_gain_bits([np.array([1, 2]), np.array([3, 4])]) == pytest.approx(1)
    assert information_gain_bits([np.array([1, 2]), np.array([1, 2])]) == pytest.approx(0)
    for classes, test in ((2, stats.mannwhitneyu), (3, stats.kruskal)):
        cohort = planted(classes=classes)
        first = group_tests(cohort)[0]
        groups = [cohort.rows[cohort.target == label, 0] for label in range(classes)]
        assert first.p == pytest.approx(test(*groups).pvalue)
        assert len(first.pairs) == (3 if classes == 3 else 0)


@pytest.mark.parametrize(
    ("cohort", "learner", "cause"),
    [
        (planted(6), "knn", "needs at least 4 people"),
        (planted(classes=1), "knn", "two are needed"),
        (planted(), "svr", "unknown learner 'svr'"),
        (replace(planted(), rows=np.ones((60, 8))), "knn", "no feature varies"),
    ],
)
def test_what_cannot_be_studied_is_refused(cohort, learner, cause):
    with pytest.raises(BeatwardError, match=cause):
        validate(cohort, Recipe((learner,)))


def test_the_smallest_cohort_runs_with_every_learner():
    recipe = Recipe(tuple(CLASSIFIERS), "knn", "forward", 2, smote=True, folds=2)
    validation = validate(planted(8, features=3), recipe)
    assert all(np.allclose(outputs.sum(axis=1), 1) for outputs in validation.outputs.values())


def model_of(learner):
    return saved.ClassModel(
        study="syncope",
        classes=["a", "b"],
        learner=learner,
        predictor=train(
            replace(planted(shift=1, features=3), names=syncope.FEATURES[:3]), Recipe((learner,))
        )[learner],
        accuracy=saved.Accuracy(balanced=0.9, low=0.8, high=1, people=60),
        trained_on="test",
    )


@pytest.mark.parametrize("learner", ["tree", "logistic", "gaussian-nb", "knn", "svm", "logitboost"])
def test_a_wrong_array_under_a_right_checksum_is_refused_or_harmless(learner, tmp_path):
    path = tmp_path / "model.json"
    saved.STUDY_FORMAT.write(model_of(learner), path)
    text = path.read_text()
    saved.STUDY_FORMAT.write(saved.STUDY_FORMAT.read(path), path)
    assert path.read_text() == text
    refused = 0
    for key in json.loads(text)["model"]["predictor"]["learned"]:
        for wrong in (None, "x", [], {}, [0], [[1, 2], [3]], [[-1.0] * 7], [99] * 5):
            file = json.loads(text)
            file["model"]["predictor"]["learned"][key] = wrong
            file["sha256"] = checksum(file["model"])
            try:
                model = saved.STUDY_FORMAT.parse(json.dumps(file).encode(), path)
            except BeatwardError as error:
                refused += error.reason == "damaged"
            else:
                assert np.isfinite(model.predictor.outputs(planted(features=3).rows)).all()
    assert refused >= 12
