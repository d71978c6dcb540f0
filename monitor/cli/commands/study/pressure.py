"""`beatward study pressure`."""

from pathlib import Path
from typing import Annotated, Literal, cast

import typer

from devices.errors import BeatwardError
from devices.printable import printable
from monitor.cli.commands.study import shared

app = typer.Typer(
    no_args_is_help=True,
    help="Cuffless blood pressure (Tai 2024). COHORT may be the folder of uci_cuffless or ppg_bp.",
)


@app.command()
def features(cohort: shared.Cohort, out: shared.OutTable = Path("features.csv")) -> None:
    """Write the 78 features of each usable ten seconds."""
    from monitor.lab.studies.pressure_cohort import pressure_table

    shared.write_features(pressure_table(cohort), out)


@app.command()
def train(
    cohort: shared.Cohort,
    out: shared.OutFolder = Path("study-pressure"),
    learners: shared.Learners = None,
    imputation: shared.Imputation = "mean",
    selection: Annotated[
        Literal["none", "shap"], typer.Option(help="shap also prunes correlated features.")
    ] = "shap",
    trials: Annotated[int, typer.Option(min=0, help="Optuna trials a learner and fold.")] = 8,
    segments: Annotated[
        int, typer.Option(min=1, help="Segments used from a file, after its first half minute.")
    ] = 10,
    folds: shared.Folds = 5,
    seed: shared.Seed = 0,
) -> None:
    """Grade the learners on unseen people, with and without calibration, and save a model."""
    from models.studies.learning.recipe import PRESSURE_LEARNERS
    from monitor.lab.studies.pressure import run_pressure
    from monitor.lab.studies.pressure_cohort import pressure_table

    recipe = shared.prepare(
        PRESSURE_LEARNERS, learners, out, classify=False, imputation=imputation,
        selection=selection, trials=trials, folds=folds, seed=seed,
    )  # fmt: skip
    table = pressure_table(cohort)
    shared.write_features(table, out / "features.csv")
    run = run_pressure(table, recipe, segments)
    shared.finish(run, out)


@app.command()
def apply(
    file: shared.File,
    model: shared.Model,
    rate_hz: Annotated[float | None, typer.Option(help="If the file does not say.")] = None,
    cuff: Annotated[
        str | None, typer.Option(help="Calibrate with a reading from the first 30 s, as 120/80.")
    ] = None,
    cuff_file: Annotated[
        Path | None, typer.Option(help="The recording made with --cuff, if it is another.")
    ] = None,
    age_years: float | None = None,
    weight_kg: float | None = None,
    height_cm: float | None = None,
    sex: Annotated[str | None, typer.Option(help="male or female.")] = None,
    as_json: shared.AsJson = False,
) -> None:
    """Estimate the pressure of each ten seconds, with the model's grade beside it."""
    from models.studies.apply import load_study_model
    from models.studies.saved import PressureModel
    from monitor.lab.studies.pressure_apply import estimate_pressure
    from monitor.lab.studies.pressure_cohort import demographics

    opened = cast(PressureModel, load_study_model(model, "pressure"))
    body = {"age_years": age_years, "weight_kg": weight_kg, "height_cm": height_cm}
    person, cuff_mmhg = demographics(body, sex), None if cuff is None else _reading(cuff)
    for found in estimate_pressure(
        file, opened, rate_hz=rate_hz, person=person, cuff_mmhg=cuff_mmhg, cuff_path=cuff_file
    ):
        if as_json:
            print(found.model_dump_json())
        elif found.rejected:
            print(f"{found.start_s:6.0f} s  rejected: {found.rejected}")
        else:
            print(f"{found.start_s:6.0f} s  systolic  {found.sbp_mmhg:3.0f}  ({found.sbp_grade})")
            print(f"{'':8}  diastolic {found.dbp_mmhg:3.0f}  ({found.dbp_grade})")
    if not as_json:
        source = printable(opened.trained_on)
        print(f"Research estimates in mmHg, not measurements. Graded on {source}.")


def _reading(cuff: str) -> tuple[float, float]:
    try:
        sbp_mmhg, dbp_mmhg = map(float, cuff.split("/"))
    except ValueError:
        raise BeatwardError(f"--cuff must look like 120/80, not {cuff!r}") from None
    return sbp_mmhg, dbp_mmhg
