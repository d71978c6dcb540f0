"""`beatward study cardiac-state`."""

from pathlib import Path
from typing import Annotated, cast

import typer

from devices.errors import BeatwardError
from monitor.cli.commands.study import shared

app = typer.Typer(
    no_args_is_help=True,
    help="Classes of heart from day-long intervals (Donisi 2022). COHORT may be the corpus folder.",
)


@app.command()
def features(cohort: shared.Cohort, out: shared.OutTable = Path("features.csv")) -> None:
    """Write each recording's Poincaré-map and HRV features."""
    from monitor.lab.studies.cardiac_cohort import cardiac_table

    shared.write_features(cardiac_table(cohort), out)


@app.command()
def train(
    cohort: shared.Cohort,
    out: shared.OutFolder = Path("study-cardiac-state"),
    learners: shared.Learners = None,
    hrv: Annotated[bool, typer.Option(help="Add standard HRV to the paper's ten features.")] = True,
    imputation: shared.Imputation = "mean",
    selection: shared.Selection = "none",
    keep: shared.Keep = 5,
    judge: shared.Judge = "logistic",
    smote: shared.Smote = True,
    grid_search: shared.GridSearch = False,
    folds: shared.Folds = 10,
    leave_one_out: shared.LeaveOneOut = False,
    paper_protocol: shared.PaperProtocol = False,
    check_shortcuts: Annotated[
        bool,
        typer.Option("--check-shortcuts", help="On the corpus: test other grids and databases."),
    ] = False,
    seed: shared.Seed = 0,
) -> None:
    """Compare the learners on unseen people, write a report and save a model."""
    from models.studies.cardiac_state import FEATURES, POINCARE_FEATURES
    from models.studies.learning.recipe import CARDIAC_STATE_LEARNERS
    from monitor.lab.data.manifest import find_manifest
    from monitor.lab.studies.cardiac_cohort import cardiac_table
    from monitor.lab.studies.classification import run_classification
    from monitor.lab.studies.shortcuts import shortcut_sections

    if find_manifest(cohort) and check_shortcuts:
        raise BeatwardError("--check-shortcuts needs the corpus folder, not a manifest or a table")
    recipe = shared.prepare(
        CARDIAC_STATE_LEARNERS, learners, out, classify=True, imputation=imputation,
        selection=selection, keep=keep, judge=judge, smote=smote, grid_search=grid_search,
        folds=None if leave_one_out else folds, seed=seed,
    )  # fmt: skip
    table = cardiac_table(cohort)
    shared.write_features(table, out / "features.csv")
    names = FEATURES if hrv else POINCARE_FEATURES
    run, validation = run_classification("cardiac-state", table, names, recipe, paper_protocol)
    if check_shortcuts:
        run.sections[3:3] = shortcut_sections(cohort, validation, recipe)
    shared.finish(run, out)


@app.command()
def apply(
    file: shared.File,
    model: Annotated[Path | None, typer.Option(help="Default: the shipped model.")] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Say which class a long recording most resembles."""
    from devices.files import read_recording
    from models.studies.apply import (
        load_study_model,
        recording_features,
        shipped_cardiac_model,
        why_unfit,
    )
    from models.studies.saved import ClassModel

    if model:
        opened = cast(ClassModel, load_study_model(model, "cardiac-state"))
    else:
        opened = shipped_cardiac_model()
    recording = read_recording(file)
    if reason := why_unfit(recording, opened):
        raise BeatwardError(f"{file}: {reason}")
    shared.print_result(opened.classify(recording_features(recording)), as_json)
