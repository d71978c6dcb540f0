"""The thesis's experiments as a section of the evaluation report."""

from typing import Any

from monitor.lab.evaluation.statistics import interval_text
from monitor.reports.charts import new_figure
from monitor.reports.html import Report, Section

THESIS, DEFAULTS = "LogitBoost, all learners", "LogitBoost, its defaults"
OURS, RIVAL = "LogitBoost, as shipped", "HistGradientBoosting"
MAIN_SPLIT, BY_PERSON = "70/30", "by person"
# Whether the band's samples are in, and how the samples are split.
_COLUMNS = {
    (True, MAIN_SPLIT): "Random 70/30, with the band",
    (True, BY_PERSON): "By person, with the band",
    (False, BY_PERSON): "By person, without it",
}


def thesis_table(results: dict[str, Any] | None) -> Section:
    """Every classifier's accuracy as the thesis's code ran, and the boosted ones' with a lead."""
    experiments = results["experiments"] if results else []
    scores = {(e["title"], e["with_band"]): e["classifiers"] for e in experiments}

    def accuracy(title: str, label: str, with_band: bool, split: str) -> str:
        if not (found := scores.get((title, with_band))):
            return "no data"
        return interval_text(found[label][split]["accuracy"], ".1f", 100)

    rows = []
    for experiment in (e for e in experiments if not e["with_band"]):
        title, labels = experiment["title"], list(experiment["classifiers"])
        if experiment["protocol"] != "as_run":
            labels = [label for label in labels if label in (THESIS, DEFAULTS, OURS, RIVAL)]
        for label in labels:
            figures = [accuracy(title, label, *column) for column in _COLUMNS]
            rows.append([title if label == labels[0] else "", label, *figures])
    header = ["Window and features", "Classifier", *_COLUMNS.values()]
    return Section("The thesis in brief: accuracy in percent", header, rows)


def add_thesis_section(report: Report, results: dict[str, Any] | None) -> None:
    report.heading("The thesis, reproduced")
    if results is None:
        report.text("Not run: it needs mvtdb, and nsrdb or nsr2db, with ten people in each class.")
        return
    report.text(
        "Plewa (2015) reports 96.36% accuracy and an F-score of 0.9375 for a five-minute warning. "
        "Its code takes the last two minutes of each record, which hold the arrhythmia itself. "
        "Here it is run that way, and again with the window ending five minutes before onset."
    )
    report.note(
        "These experiments tell ICD patients from healthy people, so they do not show that the "
        "moment of an arrest can be foreseen. Random splits can put one person on both sides. "
        "The band's files hold rates, taken as intervals of 60000/bpm as the thesis did, and "
        "count as one person, so by person they are classed by a model that has never seen a "
        "band. Brackets are 95% intervals by bootstrap over people."
    )
    for experiment in results["experiments"]:
        band = "with" if experiment["with_band"] else "without"
        report.heading(f"{experiment['title']}, {band} the band", 3)
        _add_table(report, experiment)
        if experiment["classifiers"][OURS].keys() > {MAIN_SPLIT, BY_PERSON}:
            _add_curves(report, experiment["classifiers"])


def _add_table(report: Report, experiment: dict[str, Any]) -> None:
    splits, measures = (MAIN_SPLIT, BY_PERSON), {"accuracy": "Accuracy", "f_score": "F-score"}
    margin = interval_text(experiment["ours_less_rival"][BY_PERSON], ".3f")
    report.table(
        ["Classifier", *(f"{title}, {split}" for split in splits for title in measures.values())],
        [
            [label, *(interval_text(scores[split][m], ".3f") for split in splits for m in measures)]
            for label, scores in experiment["classifiers"].items()
        ],
        f"{experiment['samples']} samples, {experiment['events']} of them events; "
        f"{experiment['left_out']} left out as too short or too broken to score. "
        f"Accuracy by person of the shipped set-up less that of {RIVAL}: {margin}.",
    )


def _add_curves(report: Report, classifiers: dict[str, Any]) -> None:
    figure = new_figure()
    axes = figure.subplots()
    for label, scores in classifiers.items():
        splits = [split for split in scores if split != BY_PERSON]
        axes.plot(splits, [scores[s]["accuracy"]["value"] for s in splits], ".-", label=label)
    axes.set(xlabel="Training/test split (%)", ylabel="Accuracy")
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    report.figure(figure, "Accuracy against the share of samples trained on.")
