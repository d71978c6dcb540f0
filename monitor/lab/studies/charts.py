"""The studies' plots. Names from a manifest are drawn as they are, never read as mathematics."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score, roc_curve

from models.studies.learning.cohort import Cohort
from models.studies.learning.group_tests import GroupTest
from models.studies.learning.portable import Predictor
from models.studies.learning.validation import Validation, partial_dependence
from monitor.reports.charts import new_figure

_MOST_BARS = 15


def _panels(count: int, width: float = 3.2, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    figure = new_figure(width * count, height)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _plain(names: tuple[str, ...]) -> list[str]:
    return [name[:30].replace("$", r"\$") for name in names]


def roc(validation: Validation) -> Figure:
    """Each class against the rest, for every learner. Two classes need only one panel."""
    cohort = validation.cohort
    labels = range(1 if len(cohort.classes) == 2 else 0, min(5, len(cohort.classes)))
    figure, panels = _panels(len(labels), 4.4, 4)
    for label, axes in zip(labels, panels, strict=True):
        truth = cohort.target == label
        for name, outputs in validation.outputs.items():
            area = roc_auc_score(truth, outputs[:, label])
            axes.plot(*roc_curve(truth, outputs[:, label])[:2], label=f"{name} {area:.2f}")
        axes.plot([0, 1], [0, 1], ":", color="grey")
        axes.set(
            title=_plain(cohort.classes)[label], xlabel="1 - specificity", ylabel="sensitivity"
        )
        axes.legend(fontsize="small", loc="lower right")
    return figure


def violin(tests: list[GroupTest], classes: tuple[str, ...]) -> Figure:
    figure, panels = _panels(len(tests))
    for test, axes in zip(tests, panels, strict=True):
        axes.violinplot(test.groups, showmedians=True)
        axes.set_xticks(range(1, len(classes) + 1), _plain(classes), rotation=20, ha="right")
        axes.set_title(test.name)
    return figure


def dependence(predictor: Predictor, cohort: Cohort, names: list[str]) -> Figure:
    figure, panels = _panels(len(names))
    for name, axes in zip(names, panels, strict=True):
        lines = axes.plot(*partial_dependence(predictor, cohort, name))
        axes.set(xlabel=name, ylabel="mean score", ylim=(0, 1))
    panels[-1].legend(lines, _plain(cohort.classes), fontsize="small")
    return figure


def importance(rises: dict[str, float], unit: str) -> Figure:
    ranked = sorted(rises, key=rises.__getitem__)[-_MOST_BARS:]
    figure, (axes,) = _panels(1, 6.4, 1 + 0.22 * len(ranked))
    axes.barh(ranked, [rises[name] for name in ranked])
    axes.set_xlabel(unit)
    return figure


def bland_altman(pairs: dict[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """One panel for each title's estimates and references, with the limits of agreement."""
    figure, panels = _panels(len(pairs), 4.4, 3.6)
    for (title, (estimate, reference)), axes in zip(pairs.items(), panels, strict=True):
        error = estimate - reference
        axes.scatter((estimate + reference) / 2, error, s=6, alpha=0.4, rasterized=True)
        for spreads, style in ((0, "-"), (-1.96, "--"), (1.96, "--")):
            axes.axhline(error.mean() + spreads * error.std(ddof=1), color="black", ls=style, lw=1)
        axes.set(title=title, xlabel="mean of the two (mmHg)", ylabel="estimate - reference (mmHg)")
    return figure
