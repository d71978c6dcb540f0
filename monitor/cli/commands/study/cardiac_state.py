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
    from models.studies.cardiac_state import FEATURE_VERSION
    from monitor.lab.studies.cardiac_cohort import cardiac_table

    with shared.progress_bar() as progress:
        table = cardiac_table(cohort, progress)
    shared.write_features(table, out, FEATURE_VERSION)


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
    from models.studies.cardiac_state import FEATURE_VERSION, FEATURES, POINCARE_FEATURES
    from models.studies.kit.recipe import CARDIAC_STATE_RECIPE
    from monitor.lab.studies.cardiac_cohort import cardiac_table
    from monitor.lab.studies.classification import CARDIAC_STATE, run_classification
    from monitor.lab.studies.manifest import find_manifest
    from monitor.lab.studies.shortcuts import shortcut_sections

    if find_manifest(cohort) and check_shortcuts:
        raise BeatwardError("--check-shortcuts needs the corpus folder, not a manifest or a table")
    recipe = shared.prepare(
        CARDIAC_STATE_RECIPE, learners, out, classify=True, imputation=imputation,
        selection=selection, keep=keep, judge=judge, smote=smote, grid_search=grid_search,
        folds=None if leave_one_out else folds, seed=seed,
    )  # fmt: skip
    with shared.progress_bar() as progress:
        table = cardiac_table(cohort, progress)
        shared.write_features(table, out / "features.csv", FEATURE_VERSION)
        names = FEATURES if hrv else POINCARE_FEATURES
        findings, validation = run_classification(
            CARDIAC_STATE, table, names, recipe, paper_protocol, progress
        )
        if check_shortcuts:
            findings.sections[3:3] = shortcut_sections(cohort, validation, recipe, progress)
    shared.finish(findings, out)


@app.command()
def apply(
    file: shared.File,
    model: Annotated[Path | None, typer.Option(help="Default: the shipped model.")] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Say which class a long recording most resembles."""
    from devices.files import read_recording
    from models.studies.saved import ClassModel
    from monitor.lab.studies import apply as lab

    if model:
        opened = cast(ClassModel, lab.load_study_model(model, "cardiac-state"))
    else:
        opened = lab.shipped_cardiac_model()
    recording = read_recording(file)
    if reason := lab.why_unfit(recording, opened):
        raise BeatwardError(f"{file}: {reason}")
    shared.print_result(opened.classify(lab.recording_features(recording)), as_json)
