"""`beatward export`."""

import sys
from contextlib import nullcontext
from datetime import datetime, timedelta
from math import inf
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
    since: Annotated[
        str | None, typer.Option("--from", help="A local date or time, such as 2026-01-05T22:00.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--to", help="The same; a date alone includes that day.")
    ] = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Write one wearer's stored beats, in time order."""
    from monitor.service.exports import WRITERS
    from monitor.service.sqlite import queries
    from monitor.service.wearers.blocks import Span

    span_s = _unix_s(since) if since else 0.0, _unix_s(until, end=True) if until else inf
    if span_s[0] >= span_s[1]:
        raise BeatwardError("--from must be before --to")
    writer = WRITERS["text/csv" if form == "csv" else "text/plain"](Span(-inf, inf, *span_s))
    with database(settings, data_dir) as db:
        if not db.execute("SELECT 1 FROM wearers WHERE id = ?", (wearer,)).fetchone():
            raise BeatwardError(f"there is no wearer {wearer!r}: see `beatward wearer list`")
        with out.open("w") if out else nullcontext(sys.stdout) as file:
            file.write(writer.header)
            cursor: str | None = ""
            while cursor is not None:
                block, cursor = queries.batches(db, wearer, cursor, 10_000)
                file.write(writer.lines(block))


@command.command()
def marks(folder: Path, data_dir: DataDir = None, settings: SettingsFile = None) -> None:
    """Write the alerts marked true or false as a manifest for `beatward train`."""
    from monitor.service.sqlite.labelled_alerts import export_marks

    with database(settings, data_dir) as db:
        usable, marked = export_marks(db, folder)
    print(f"Wrote {folder}. Marked alerts: {marked}; usable for training: {usable}.")


def _unix_s(text: str, *, end: bool = False) -> float:
    try:
        whole_day = end and len(text) <= len("2026-01-05")
        return (datetime.fromisoformat(text) + timedelta(days=whole_day)).timestamp()
    except (ValueError, OverflowError):
        raise BeatwardError(
            f"{text!r} is not a date: write 2026-01-05 or 2026-01-05T22:00"
        ) from None
