"""`beatward study syncope`."""

from math import inf, nan
from pathlib import Path
from typing import Annotated, cast

import typer

from devices.errors import BeatwardError
from monitor.cli.commands.study import shared

app = typer.Typer(
    no_args_is_help=True,
    help="Tilt-test outcome from rate and pressure (Ferdowsi 2024, Gan 2023). No model is shipped.",
)


@app.command()
def features(cohort: shared.Cohort, out: shared.OutTable = Path("features.csv")) -> None:
    """Write each tilt test's supine and tilted features."""
    from monitor.lab.studies.syncope_cohort import syncope_table

    shared.write_features(syncope_table(cohort), out)


@app.command()
def train(
    cohort: Annotated[Path | None, typer.Argument(help=shared.COHORT_HELP)] = None,
    out: shared.OutFolder = Path("study-syncope"),
    synthetic: Annotated[
        bool, typer.Option("--synthetic", help="Try it on a made-up cohort, written to OUT.")
    ] = False,
    learners: shared.Learners = None,
    imputation: shared.Imputation = "knn",
    selection: shared.Selection = "importance",
    keep: shared.Keep = 3,
    judge: shared.Judge = "logistic",
    smote: shared.Smote = True,
    grid_search: shared.GridSearch = True,
    folds: shared.Folds = 5,
    leave_one_out: shared.LeaveOneOut = False,
    paper_protocol: shared.PaperProtocol = False,
    seed: shared.Seed = 0,
) -> None:
    """Compare the learners on unseen people, write a report and save a model."""
    from models.studies.learning.recipe import SYNCOPE_LEARNERS
    from models.studies.syncope import FEATURES
    from monitor.lab.studies.classification import run_classification
    from monitor.lab.studies.syncope_cohort import syncope_table, write_synthetic_cohort

    if synthetic == (cohort is not None):
        raise BeatwardError("give either a cohort or --synthetic")
    recipe = shared.prepare(
        SYNCOPE_LEARNERS, learners, out, classify=True, seed=seed, selection=selection, keep=keep,
        judge=judge, imputation=imputation, smote=smote, grid_search=grid_search,
        folds=None if leave_one_out else folds,
    )  # fmt: skip
    cohort = cohort or write_synthetic_cohort(out / "synthetic-cohort", seed=seed)
    table = syncope_table(cohort)
    shared.write_features(table, out / "features.csv")
    run, _ = run_classification("syncope", table, FEATURES, recipe, paper_protocol)
    shared.finish(run, out)


@app.command()
def apply(
    file: shared.File,
    model: shared.Model,
    tilt_at: Annotated[float, typer.Option(help="When the tilt began, in seconds.")],
    tilt_until: Annotated[float | None, typer.Option(help="Default: the end.")] = None,
    age_years: Annotated[float | None, typer.Option(min=0, max=125)] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Say which class a tilt test most resembles."""
    from devices.files import read_recording
    from models.studies.apply import load_study_model, tilt_result
    from models.studies.saved import ClassModel

    opened = cast(ClassModel, load_study_model(model, "syncope"))
    end_s, age = inf if tilt_until is None else tilt_until, nan if age_years is None else age_years
    shared.print_result(tilt_result(read_recording(file), opened, tilt_at, end_s, age), as_json)
