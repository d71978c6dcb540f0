"""The options and the terminal output that the three studies share."""

import json
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from devices.errors import import_extra
from devices.printable import printable
from models.studies.learning.recipe import Recipe

if TYPE_CHECKING:
    from models.studies.saved import StudyResult
    from monitor.lab.studies.feature_table import FeatureTable
    from monitor.lab.studies.results import StudyRun

COHORT_HELP = "A manifest, a folder with manifest.csv, or a features.csv from an earlier run."
Cohort = Annotated[Path, typer.Argument(help=COHORT_HELP)]
File = Annotated[Path, typer.Argument(help="The recording.")]
OutTable = Annotated[Path, typer.Option("--out", help="The table to write.")]
OutFolder = Annotated[Path, typer.Option("--out", help="Where the report and the model go.")]
Model = Annotated[Path, typer.Option(help="A model.json, or the folder that holds it.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Learners = Annotated[
    list[str] | None,
    typer.Option("--learner", help="Repeat to compare several; the first is saved. Default: all."),
]
Imputation = Annotated[Literal["mean", "knn"], typer.Option(help="How to fill missing values.")]
Selection = Annotated[
    Literal["none", "importance", "rfe", "forward", "backward", "genetic", "wrapper"],
    typer.Option(help="How to choose features."),
]
Keep = Annotated[
    int, typer.Option(min=1, help="Features kept by importance, rfe, forward, backward.")
]
Judge = Annotated[str, typer.Option(help="The learner that scores a set of features.")]
Smote = Annotated[bool, typer.Option(help="Oversample the smaller classes within each fold.")]
GridSearch = Annotated[bool, typer.Option(help="Tune each learner within each fold.")]
Folds = Annotated[int, typer.Option(min=2, help="Folds, by person.")]
LeaveOneOut = Annotated[bool, typer.Option("--leave-one-out", help="One fold for each person.")]
PaperProtocol = Annotated[
    bool,
    typer.Option(
        "--paper-protocol", help="Add a labelled comparison that selects and resamples first."
    ),
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Sets the folds and the searches.")]


def prepare(
    usual: tuple[str, ...], learners: list[str] | None, out: Path, classify: bool, **choices: Any
) -> Recipe:
    """The recipe, once everything that could stop the run at its end has been checked."""
    from models.studies.learning.validation import check_learners

    recipe = Recipe(tuple(dict.fromkeys(learners or usual)), **choices)
    check_learners(recipe, classify)
    needs = {"imblearn": recipe.smote, "optuna": recipe.trials, "shap": recipe.selection == "shap"}
    for module, needed in needs.items():
        if needed:
            import_extra(module, "studies")
    out.mkdir(parents=True, exist_ok=True)
    return recipe


def write_features(table: "FeatureTable", out: Path) -> None:
    table.write(out)
    unit = "segments" if "start_s" in table.rows[0] else "recordings"
    print(f"{out}: features of {len(table.rows)} {unit}")
    for reason, count in table.left_out.most_common():
        print(f"  left out {count}: {reason}")


def finish(run: "StudyRun", out: Path) -> None:
    run.write(out)
    for section in run.sections:
        if section.headline:
            print(f"\n{section.title}")
            if section.text:
                print(fill(printable(section.text), 100))
            lines = [list(map(printable, row)) for row in (section.header, *section.rows) if row]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            for cells in lines:
                print("  ".join(["", *map(str.ljust, cells, widths)]).rstrip())
    print(f"\nReport: {out / 'report.html'}\nModel: {out / 'model.json'}")


def print_result(result: "StudyResult", as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.model_dump() | {"answer": result.answer}))
        return
    scores = ", ".join(f"{name} {score:.2f}" for name, score in result.scores.items())
    for line in (f"Most resembles: {result.answer}", f"Scores (not odds): {scores}", result.note):
        print(printable(line))
