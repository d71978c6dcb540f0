"""`beatward export`."""

import sys
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime, timedelta
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

import typer

from devices.errors import BeatwardError
from monitor.cli.options import DataDir, SettingsFile
from monitor.cli.stored import database

if TYPE_CHECKING:
    import sqlite3

command = typer.Typer(help="Export stored beats, kept ECG or marked alerts.", no_args_is_help=True)

Out = Annotated[Path | None, typer.Option(help="A file.", show_default="standard output")]
Since = Annotated[
    str | None, typer.Option("--from", help="A local date or time, such as 2026-01-05T22:00.")
]
Until = Annotated[
    str | None, typer.Option("--to", help="The same; a date alone includes that day.")
]

_SAMPLES_A_PAGE = 20_000


@command.command()
def beats(
    wearer: str,
    form: Annotated[
        Literal["csv", "list"], typer.Option("--format", help="list is one interval a line, in ms.")
    ] = "csv",
    out: Out = None,
    since: Since = None,
    until: Until = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Write one wearer's stored beats, in time order."""
    from monitor.service.exports import WRITERS
    from monitor.service.sqlite import journal, queries
    from monitor.service.wearers.blocks import Span

    span = Span(-inf, inf, *_span_s(since, until))
    writer = WRITERS["text/csv" if form == "csv" else "text/plain"](span)
    with database(settings, data_dir) as db, _file_for(db, wearer, out) as file:
        file.write(writer.header)
        rows = journal.rows_of(db, wearer)
        cursor: str | None = ""
        while cursor is not None:
            block, cursor = queries.batches(db, rows, cursor, _SAMPLES_A_PAGE)
            file.write(writer.lines(block))


@command.command()
def ecg(
    wearer: str,
    out: Out = None,
    since: Since = None,
    until: Until = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Write the ECG that was kept around one wearer's alerts, as CSV."""
    from monitor.service.exports import ECG_HEADER, ecg_lines
    from monitor.service.sqlite import queries
    from monitor.service.wearers.strips import in_order

    from_s, to_s = _span_s(since, until)
    with database(settings, data_dir) as db, _file_for(db, wearer, out) as file:
        kept = queries.ecg(db, wearer, queries.ecg_blocks(db, wearer, -inf, inf))
        file.write(ECG_HEADER)
        for strip in in_order(kept, -inf, inf):
            zero_s = strip.time_s - strip.t
            file.writelines(ecg_lines([strip.between(from_s - zero_s, to_s - zero_s)]))


@command.command()
def marks(folder: Path, data_dir: DataDir = None, settings: SettingsFile = None) -> None:
    """Write the alerts marked true or false as a manifest for `beatward train`."""
    from monitor.service.sqlite.labelled_alerts import export_marks

    with database(settings, data_dir) as db:
        usable, marked = export_marks(db, folder)
    print(f"Wrote {folder}. Marked alerts: {marked}; usable for training: {usable}.")


def _file_for(
    db: "sqlite3.Connection", wearer: str, out: Path | None
) -> AbstractContextManager[TextIO]:
    if not db.execute("SELECT 1 FROM wearers WHERE id = ?", (wearer,)).fetchone():
        raise BeatwardError(f"there is no wearer {wearer!r}: see `beatward wearer list`")
    return out.open("w") if out else nullcontext(sys.stdout)


def _span_s(since: str | None, until: str | None) -> tuple[float, float]:
    from_s, to_s = _unix_s(since) if since else -inf, _unix_s(until, end=True) if until else inf
    if from_s >= to_s:
        raise BeatwardError("--from must be before --to")
    return from_s, to_s


def _unix_s(text: str, *, end: bool = False) -> float:
    try:
        whole_day = end and len(text) <= len("2026-01-05")
        return (datetime.fromisoformat(text) + timedelta(days=whole_day)).timestamp()
    except (ValueError, OverflowError):
        raise BeatwardError(
            f"{text!r} is not a date: write 2026-01-05 or 2026-01-05T22:00"
        ) from None
