"""What a run found, in one form for the terminal, the HTML report and the JSON summary."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from models.model_file import write_whole
from models.studies.learning.recipe import Recipe
from models.studies.saved import STUDY_FORMAT, StudyModel
from monitor.lab.studies.feature_table import FeatureTable
from monitor.reports.html import Report


@dataclass
class Section:
    """`headline` sections are printed in the terminal too."""

    title: str
    text: str = ""
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    figure: Figure | None = None
    headline: bool = False


@dataclass
class StudyRun:
    """`results` holds the headline numbers unrounded."""

    title: str
    model: StudyModel
    sections: list[Section]
    results: dict[str, Any]

    def write(self, folder: Path) -> None:
        """model.json, report.html and results.json, each replaced whole or not at all."""
        STUDY_FORMAT.write(self.model, folder / "model.json")
        write_whole(folder / "report.html", _page(self.title, self.sections))
        write_whole(folder / "results.json", json.dumps(self.results, indent=1))


def method_section(
    table: FeatureTable, recipe: Recipe, cohort: str, notes: Iterable[str] = ()
) -> Section:
    steps = ["scaling", f"{recipe.imputation} imputation"]
    steps += [f"{recipe.selection} selection"] * (recipe.selection != "none")
    steps += ["SMOTE"] * recipe.smote + ["grid search"] * recipe.grid_search
    steps += [f"{recipe.trials} Optuna trials"] * bool(recipe.trials)
    split = f"{recipe.folds} folds by person" if recipe.folds else "one person left out at a time"
    sentences = [
        *["SYNTHETIC DATA: these figures test the pipeline and say nothing of its accuracy."]
        * table.synthetic,
        f"{table.source}: {cohort}.",
        f"Figures are out of fold ({split}, seed {recipe.seed}), with 95% intervals by person.",
        f"Fitted inside each fold: {', '.join(steps)}.",
        f"The saved model is {recipe.learners[0]}, fitted on everyone.",
        *notes,
        "A research tool, not a medical device.",
    ]
    return Section("Data and method", " ".join(sentences), headline=True)


def _page(title: str, sections: list[Section]) -> str:
    report = Report(title, "A Beatward companion study")
    for section in sections:
        report.heading(section.title)
        if section.text:
            (report.note if section is sections[0] else report.text)(section.text)
        if section.rows:
            report.table(section.header, section.rows)
        if section.figure:
            report.figure(section.figure, section.title)
    return report.html()
