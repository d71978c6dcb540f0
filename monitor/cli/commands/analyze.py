"""`beatward analyze`: recordings in, reports and tables out."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from devices.errors import BeatwardError
from devices.printable import printable
from monitor.cli.file_options import Column, Part, Unit, warn_about

_DEFAULT_FOLDER = Path("beatward-reports")


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files or folders; - is standard input.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="An .html, .csv or .json file, or a folder for reports."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a recording.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print one row a recording.")] = False,
    correct: Annotated[bool, typer.Option(help="Correct artefacts before HRV is measured.")] = True,
    model: Annotated[Path | None, typer.Option(help="A risk model from `beatward train`.")] = None,
    stand_at: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="When the wearer stood or was tilted.")
    ] = None,
    stand_until: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="When they lay down again.")
    ] = None,
    column: Column = None,
    unit: Unit = None,
    part: Part = None,
) -> None:
    """Write a report on each recording: quality, HRV, and the alerts it would have raised."""
    from devices.files import read_recordings
    from monitor.analysis.analysis import analyze
    from monitor.analysis.batch import find_inputs, outcomes
    from monitor.analysis.outputs import Outputs
    from monitor.analysis.summary import table_row, write_csv
    from monitor.engine import load_model
    from monitor.lab.progress import with_progress

    if as_json and as_csv:
        raise BeatwardError("choose one of --json and --csv")
    inputs = find_inputs(files)
    read = partial(read_recordings, column=column, unit=unit, part=part)
    analyze_one = partial(
        analyze,
        model=load_model(model),
        correct=correct,
        stand_s=stand_at,
        stand_until_s=stand_until,
    )
    outputs = Outputs(out, inputs, None if as_json or as_csv else _DEFAULT_FOLDER)
    one_file = len(inputs) == 1 and inputs[0].named
    rows: list[dict[str, Any]] = []
    passed_over = []
    several = len(inputs) > 1
    for number, source in enumerate(with_progress(inputs, "Analysing") if several else inputs, 1):
        if several and not sys.stderr.isatty():
            print(f"[{number}/{len(inputs)}] {printable(source.file)}", file=sys.stderr)
        for outcome in outcomes(source, read, analyze_one):
            if outcome.passed_over:
                passed_over.append(outcome.error)
                continue
            only = one_file and not rows and outcome.is_last
            if outcome.analysis:
                warn_about(outcome.analysis.recording)
            elif only:
                raise BeatwardError(outcome.error)
            else:
                print(f"beatward: {outcome.error}", file=sys.stderr)
            found = outputs.add(outcome, only=only)
            rows.append(table_row(found))
            if as_json:
                print(json.dumps(found), flush=True)

    if not rows:
        example = f" ({passed_over[0]})" if passed_over else ""
        raise BeatwardError(f"{files[0]}: holds no recordings{example}")
    for reason in passed_over:
        print(f"beatward: passed over {reason}", file=sys.stderr)
    if as_csv:
        write_csv(rows, sys.stdout)
    for path in outputs.finish(rows):
        print(f"Wrote {path}", file=sys.stderr if as_json or as_csv else sys.stdout)
    if failed := sum("error" in row for row in rows):
        raise BeatwardError(f"{failed} of {len(rows)} recordings could not be analysed")
