"""One run of a classification study: validate, describe, and fit the model to save."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Literal

import numpy as np
from sklearn.metrics import confusion_matrix, roc_auc_score

from models.studies.learning.cohort import Cohort
from models.studies.learning.group_tests import group_tests
from models.studies.learning.recipe import Recipe
from models.studies.learning.validation import Validation, train_first, validate, validate_leakily
from models.studies.saved import Accuracy, ClassModel
from monitor.lab.evaluation.statistics import Estimate, bootstrap_by_person, interval_text
from monitor.lab.progress import with_progress
from monitor.lab.studies import charts
from monitor.lab.studies.feature_table import FeatureTable
from monitor.lab.studies.results import StudyRun, method_section
from monitor.reports.charts import styled
from monitor.reports.html import Section

BASELINE = "commonest class"
_PLOTTED_FEATURES = 3
_LEAST_SHARE_OF_USUAL_LENGTH = 0.75
_PAPERS_SMOTE_FACTOR = {"cardiac-state": 2, "syncope": 1}  # how far each oversampled

percent = partial(interval_text, style=".1f", scale=100)


def cohort_of(table: FeatureTable, names: Sequence[str]) -> Cohort:
    classes, target = np.unique(table.words("label"), return_inverse=True)
    rows, people = table.numbers(names), table.words("person")
    return Cohort(tuple(names), rows, target, people, tuple(classes.tolist()))


def balanced_accuracy(cohort: Cohort, outputs: np.ndarray) -> Estimate:
    right = outputs.argmax(axis=1) == cohort.target

    def of(rows: np.ndarray) -> float:
        sizes = np.bincount(cohort.target[rows])
        return (np.bincount(cohort.target[rows], right[rows])[sizes > 0] / sizes[sizes > 0]).mean()

    return bootstrap_by_person(of, cohort.people)


def _share(hits: np.ndarray, people: np.ndarray) -> str:
    if not len(hits):
        return "none"
    return percent(bootstrap_by_person(lambda rows: hits[rows].mean(), people))


@styled()
def run_classification(
    study: Literal["cardiac-state", "syncope"],
    table: FeatureTable,
    names: Sequence[str],
    recipe: Recipe,
    paper_protocol: bool = False,
) -> tuple[StudyRun, Validation]:
    cohort = cohort_of(table, names)
    validation = validate(cohort, recipe, partial(with_progress, title="Folds"))
    rivals = validation.outputs | {BASELINE: validation.baseline}
    scores = {name: balanced_accuracy(cohort, outputs) for name, outputs in rivals.items()}
    learner = recipe.learners[0]
    value, low, high = itemgetter("value", "low", "high")(scores[learner])
    model = ClassModel(
        study=study,
        classes=list(cohort.classes),
        learner=learner,
        predictor=train_first(cohort, recipe),
        accuracy=Accuracy(balanced=value, low=low, high=high, people=cohort.people_count),
        trained_on=table.source,
        synthetic=table.synthetic,
    )
    if "hours" in table.rows[0]:
        usual_hours = np.median(np.nan_to_num(table.numbers(["hours"])))
        model.least_hours = round(float(_LEAST_SHARE_OF_USUAL_LENGTH * usual_hours), 1)

    importance = validation.importance(recipe.seed)
    described = f"{len(cohort.rows)} recordings of {cohort.people_count} people"
    sections = [
        method_section(table, recipe, f"{described}, {len(names)} features"),
        _learners_section(cohort, rivals, scores),
        *_class_sections(validation, learner),
        *_feature_sections(validation, model, importance),
    ]
    results = {
        "synthetic": table.synthetic,
        "people": cohort.people_count,
        "balanced_accuracy": scores,
        "importance": importance,
        "chosen": model.predictor.chosen_names,
    }
    if paper_protocol:
        leaky = validate_leakily(cohort, recipe, _PAPERS_SMOTE_FACTOR[study])
        leaked = {n: balanced_accuracy(leaky.cohort, o)["value"] for n, o in leaky.outputs.items()}
        sections.insert(3, _leak_section(leaked, scores))
        results["balanced_accuracy_with_leak"] = leaked
    return StudyRun(study.replace("-", " ").capitalize(), model, sections, results), validation


def _learners_section(
    cohort: Cohort, rivals: dict[str, np.ndarray], scores: dict[str, Estimate]
) -> Section:
    truth = np.eye(len(cohort.classes))[cohort.target]
    rows = [
        [
            name,
            percent(scores[name]),
            _share(outputs.argmax(axis=1) == cohort.target, cohort.people),
            # Class shares differ a little from fold to fold, which is no ranking.
            f"{0.5 if name == BASELINE else roc_auc_score(truth, outputs):.3f}",
        ]
        for name, outputs in rivals.items()
    ]
    text = "Picking the best row afterwards would flatter it a little."
    header = ["Learner", "Balanced accuracy, %", "Accuracy, %", "AUC"]
    return Section("Learners", header, rows, text, headline=True)


def _class_sections(validation: Validation, learner: str) -> list[Section]:
    cohort, answer = validation.cohort, validation.first.argmax(axis=1)
    counts = confusion_matrix(cohort.target, answer)
    confusion, rates = [], []
    for label, name in enumerate(cohort.classes):
        has, called = cohort.target == label, answer == label
        confusion.append([name, *map(str, counts[label])])
        shares = [
            _share(hits[among], cohort.people[among])
            for hits, among in ((called, has), (~called, ~has), (has, called))
        ]
        rates.append(
            [name, *shares, f"{2 * counts[label, label] / (has.sum() + called.sum()):.2f}"]
        )
    header = ["Class", "Sensitivity, %", "Specificity, %", "Precision, %", "F1"]
    title, text = (
        f"Confusion matrix of {learner}",
        "Rows are the true classes, columns the answers.",
    )
    return [
        Section(title, ["", *cohort.classes], confusion, text, headline=True),
        Section(f"Each class against the rest, by {learner}", header, rates),
        Section("ROC", text="The legend gives each area.", figure=charts.roc(validation)),
    ]


def _feature_sections(
    validation: Validation, model: ClassModel, importance: dict[str, float]
) -> list[Section]:
    cohort, folds = validation.cohort, validation.folds
    chosen = Counter(name for _, predictor in folds for name in predictor.chosen_names)
    tests = sorted(group_tests(cohort), key=lambda test: -test.gain_bits)
    total_bits = sum(test.gain_bits for test in tests) or 1.0
    top = [name for name in importance if name in model.predictor.chosen_names][:_PLOTTED_FEATURES]
    sections = [
        Section(
            "Feature importance",
            text="How much worse the out-of-fold scores get when a feature is shuffled.",
            figure=charts.importance(importance, "rise in Brier score"),
        ),
        Section(
            "Partial dependence",
            text="The saved model's mean score if everyone had the given value.",
            figure=charts.dependence(model.predictor, cohort, top),
        ),
    ]
    if not tests:
        return sections
    rows = [
        [
            test.name,
            *(f"{group.mean():.4g} ± {group.std(ddof=1):.3g}" for group in test.groups),
            f"{test.p:.2g}",
            f"{100 * test.gain_bits / total_bits:z.1f}",
            f"{100 * (chosen[test.name] / len(folds)):.0f}",
        ]
        for test in tests
    ]
    violins = charts.violin(tests[:_PLOTTED_FEATURES], cohort.classes)
    header = ["Feature", *cohort.classes, "p", "Information gain, %", "Chosen in folds, %"]
    text = "Mean ± SD over the whole cohort. p is not adjusted for the number of features."
    sections.append(Section("The features with most information gain", figure=violins))
    if len(cohort.classes) == 2:
        return [*sections, Section("Mann-Whitney tests", header, rows, text)]
    sections.append(Section("Kruskal-Wallis tests", header, rows, text))
    rows = [
        [test.name, cohort.classes[a], cohort.classes[b], f"{p:.2g}"]
        for test in tests
        for (a, b), p in test.pairs.items()
        if p < 0.05
    ]
    text = "Pairs of classes that differ by Dunn's test, with Bonferroni's adjustment."
    return [*sections, Section("Post-hoc tests", ["Feature", "Class", "Against", "p"], rows, text)]


def _leak_section(leaked: dict[str, float], scores: dict[str, Estimate]) -> Section:
    return Section(
        "Comparison only: the paper's protocol, which leaks",
        ["Learner", "Balanced accuracy with the leak, %", "Without, %"],
        [[n, f"{100 * v:.1f}", f"{100 * scores[n]['value']:.1f}"] for n, v in leaked.items()],
        "Imputation, selection and SMOTE were fitted on everyone before splitting, so test rows "
        "shaped the model. This is not what new people would get.",
        headline=True,
    )
