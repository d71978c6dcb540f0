"""One run of the pressure study: both pressures, with and without calibration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.studies.learning.cohort import Cohort
from models.studies.learning.recipe import Recipe
from models.studies.learning.validation import LEAST_PEOPLE, check_cohort, train_first, validate
from models.studies.pressure.estimation import TARGETS
from models.studies.pressure.features import FEATURE_GROUPS
from models.studies.pressure.grading import Grade, grade
from models.studies.saved import PressureEstimator, PressureModel, Target
from monitor.lab.evaluation.statistics import bootstrap_by_person, interval_text
from monitor.lab.progress import with_progress
from monitor.lab.studies import charts
from monitor.lab.studies.feature_table import FeatureTable
from monitor.lab.studies.pressure_cohort import segments_of
from monitor.lab.studies.results import StudyRun, method_section
from monitor.reports.charts import styled
from monitor.reports.html import Section

_MOVED_MMHG = 10.0
_NAMES = {"sbp": "Systolic", "dbp": "Diastolic"}


@dataclass(frozen=True)
class _Task:
    """`base_mmhg` is each row's calibration value, where the target is the change from it."""

    target: Target
    cohort: Cohort
    base_mmhg: np.ndarray | None = None

    @property
    def calibrated(self) -> bool:
        return self.base_mmhg is not None

    @property
    def title(self) -> str:
        return _NAMES[self.target] + (", calibrated" if self.calibrated else "")

    def in_mmhg(self, values: np.ndarray) -> np.ndarray:
        return values if self.base_mmhg is None else values + self.base_mmhg

    def grade(self, estimates: np.ndarray) -> Grade:
        return grade(estimates - self.cohort.target, self.cohort.people_count)

    def correlation(self, estimates: np.ndarray) -> str:
        with np.errstate(invalid="ignore", divide="ignore"):
            r = np.corrcoef(estimates, self.cohort.target)[0, 1]
        return f"{r:z.2f}" if np.isfinite(r) else ""


def _groups(cohort: Cohort) -> dict[str, Cohort]:
    """The groups of features that this cohort can tell apart, richest first."""
    present = cohort.informative().names
    found: dict[tuple[str, ...], str] = {}
    for group, names in FEATURE_GROUPS.items():
        found.setdefault(tuple(name for name in names if name in present), group)
    return {group: cohort.columns(names) for names, group in reversed(found.items())}


@styled()
def run_pressure(table: FeatureTable, recipe: Recipe, most_a_file: int = 10) -> StudyRun:
    segments = segments_of(table, most_a_file)
    tasks = [_Task(target, segments.cohort(target)) for target in TARGETS]
    check_cohort(tasks[0].cohort)
    calibrated = [_Task(target, *segments.since_calibration(target)) for target in TARGETS]
    if calibrated[0].cohort.people_count >= LEAST_PEOPLE:
        tasks += calibrated
        note = "Calibration is each person's first half minute, which is never scored."
    else:
        note = f"Calibration is not tested: under {LEAST_PEOPLE} people have a second reading."

    plain = replace(recipe, learners=recipe.learners[:1], selection="none", trials=0)
    results, details, group_rows, estimators, pairs, numbers = [], [], [], [], {}, {}
    for task in with_progress(tasks, "Models"):
        groups = _groups(task.cohort)
        richest = next(iter(groups))
        validation = validate(groups[richest], recipe)
        estimates = {name: outputs[:, 0] for name, outputs in validation.outputs.items()}
        first = validation.first[:, 0]
        baseline = "repeat the calibration" if task.calibrated else "predict the mean"
        estimates[baseline] = 0 * first if task.calibrated else validation.baseline[:, 0]
        results.append(_result_section(task, estimates, baseline))
        numbers[task.title] = {
            name: (found := task.grade(values)).model_dump()
            | {"bhs": found.bhs, "aami": found.aami}
            for name, values in estimates.items()
        }
        pairs[task.title] = task.in_mmhg(first), task.in_mmhg(task.cohort.target)
        estimator = partial(
            PressureEstimator,
            target=task.target,
            calibrated=task.calibrated,
            learner=recipe.learners[0],
            baseline=task.grade(estimates[baseline]),
        )
        saved = train_first(groups[richest], recipe)
        estimators.append(estimator(group=richest, predictor=saved, grade=task.grade(first)))
        for group, cohort in groups.items():
            values = validate(cohort, plain).first[:, 0]
            found, size = task.grade(values), str(len(cohort.names))
            errors = [f"{found.sd_mmhg:.2f}", f"{found.mae_mmhg:.2f}"]
            group_rows.append(
                [task.title, group, size, *errors, task.correlation(values), found.bhs]
            )
            if group != richest:  # kept for recordings that lack an ECG or demographics
                predictor = train_first(cohort, plain)
                estimators.append(estimator(group=group, predictor=predictor, grade=found))
        chosen = saved.chosen_names
        bars = charts.importance(validation.importance(recipe.seed), "rise in MSE (mmHg²)")
        text = f"The saved model uses {len(chosen)} features: {', '.join(chosen)}."
        details.append(Section(f"Feature importance: {task.title}", text=text, figure=bars))

    described = (
        f"{len(segments.rows)} of {len(table.rows)} usable segments, from "
        f"{len(set(segments.files))} recordings of {len(set(segments.groups))} people or groups"
    )
    titles = list(pairs)
    sections = [
        method_section(table, recipe, described, [note]),
        *results,
        Section(
            "Groups of features",
            ["Pressure", "Group", "Features", "SD of error", "MAE", "r", "BHS"],
            group_rows,
            f"By {recipe.learners[0]} with fixed settings and no selection.",
        ),
        *(
            Section("Bland-Altman plots", figure=charts.bland_altman({t: pairs[t] for t in two}))
            for two in (titles[:2], titles[2:])
            if two
        ),
        *details,
    ]
    if table.left_out:
        rows = [[reason, str(count)] for reason, count in table.left_out.most_common()]
        sections.append(Section("Rejected segments", ["Reason", "Segments"], rows))
    model = PressureModel(estimators=estimators, trained_on=table.source, synthetic=table.synthetic)
    return StudyRun("Blood pressure", model, sections, {"synthetic": table.synthetic, **numbers})


def _result_section(task: _Task, estimates: dict[str, np.ndarray], baseline: str) -> Section:
    truth, people = task.cohort.target, task.cohort.people
    plain_mmhg = np.abs(estimates[baseline] - truth)

    def with_interval(statistic: Callable[[np.ndarray], float]) -> str:
        return interval_text(bootstrap_by_person(statistic, people), ".2f")

    def row(name: str) -> list[str]:
        errors, found = estimates[name] - truth, task.grade(estimates[name])
        gain_mmhg = plain_mmhg - np.abs(errors)
        learnt = name != baseline
        return [
            name,
            f"{found.mean_error_mmhg:+z.2f}",
            with_interval(lambda rows: errors[rows].std(ddof=1)),
            f"{found.mae_mmhg:.2f}",
            with_interval(lambda rows: gain_mmhg[rows].mean()) if learnt else "",
            task.correlation(estimates[name]) if learnt else "",
            "/".join(f"{share:.0f}" for share in found.within_percent),
            found.bhs,
            found.aami,
        ]

    text = f"Errors in mmHg over {len(truth)} segments; gain is the MAE saved on the baseline."
    if task.calibrated and (moved := np.abs(truth) >= _MOVED_MMHG).any():
        maes = (f"{n} {np.abs(v - truth)[moved].mean():.1f}" for n, v in estimates.items())
        text += (
            f" r is that of the changes. In the {moved.sum()} segments where pressure had moved "
            f"{_MOVED_MMHG:g} mmHg or more, the MAE is: {', '.join(maes)}."
        )
    header = ["Estimator", "Mean", "SD", "MAE", "Gain", "r", "% in 5/10/15", "BHS", "AAMI"]
    return Section(task.title, header, [row(name) for name in estimates], text, headline=True)
