"""`beatward export`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from devices.errors import BeatwardError
from monitor.cli.options import DataDir, SettingsFile
from monitor.cli.stored import database

command = typer.Typer(help="Export stored beats, or marked alerts.", no_args_is_help=True)


@command.command()
def beats(
    wearer: str,
    form: Annotated[
        Literal["csv", "list"], typer.Option("--format", help="list is one interval a line, in ms.")
    ] = "csv",
    out: Annotated[
        Path | None, typer.Option(help="A file.", show_default="standard output")
    ] = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Write everything stored of one wearer's beats."""
    from monitor.service.exports import WRITERS
    from monitor.service.sqlite import queries

    header, lines = WRITERS["text/csv" if form == "csv" else "text/plain"]
    with database(settings, data_dir) as db:
        if not db.execute("SELECT 1 FROM wearers WHERE id = ?", (wearer,)).fetchone():
            raise BeatwardError(f"there is no wearer {wearer!r}: see `beatward wearer list`")
        with out.open("w") if out else nullcontext(sys.stdout) as file:
            file.write(header)
            cursor: str | None = ""
            while cursor is not None:
                batches, cursor = queries.batches(db, wearer, cursor, 50_000)
                file.write(lines(batches))


@command.command()
def marks(folder: Path, data_dir: DataDir = None, settings: SettingsFile = None) -> None:
    """Write the alerts marked true or false as a manifest for `beatward train`."""
    from monitor.service.sqlite.labelled_alerts import export_marks

    with database(settings, data_dir) as db:
        usable, marked = export_marks(db, folder)
    print(f"Wrote {folder}. Marked alerts: {marked}; usable for training: {usable}.")
