"""What a run found, in one form for the terminal, the HTML report and the JSON summary."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from models.model_file import write_whole
from models.studies.learning.recipe import Recipe
from models.studies.saved import STUDY_FORMAT, StudyModel
from monitor.lab.studies.feature_table import FeatureTable
from monitor.reports.html import Report, Section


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
        report = Report(self.title, "A Beatward companion study")
        for section in self.sections:
            report.section(section, caution=section is self.sections[0])
        write_whole(folder / "report.html", report.html())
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
    return Section("Data and method", text=" ".join(sentences), headline=True)
