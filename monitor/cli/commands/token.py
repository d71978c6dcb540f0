"""`beatward token`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from devices.errors import BeatwardError
from devices.printable import printable
from monitor.cli.options import DataDir, Nats, SettingsFile
from monitor.cli.output import tell
from monitor.cli.stored import database

command = typer.Typer(help="Make, list and revoke tokens.", no_args_is_help=True)


@command.command()
def create(
    name: str,
    role: Annotated[
        Literal["read", "carer", "wearer", "send", "admin"], typer.Option(help="What it may do.")
    ] = "read",
    wearer: Annotated[
        list[str] | None, typer.Option(help="Only this wearer; may be repeated.")
    ] = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
    nats: Nats = None,
) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    from monitor.service.messages import WEARER_ID

    if wrong := [each for each in wearer or () if not re.fullmatch(WEARER_ID, each)]:
        raise BeatwardError(f"{wrong[0]!r} is not a wearer's id: use letters, digits and _ . : @ -")
    with _store(settings, data_dir, nats) as (tokens, place):
        print(tokens.create(place, name, role, wearer))
    tell("Keep it safe: it cannot be shown again.")


@command.command("list")
def list_tokens(data_dir: DataDir = None, settings: SettingsFile = None, nats: Nats = None) -> None:
    """List the tokens' names, roles and wearers."""
    with _store(settings, data_dir, nats) as (tokens, place):
        for grant in tokens.grants(place).values():
            wearers = ",".join(sorted(grant.wearers or ())) or "every wearer"
            print(f"{printable(grant.name)}\t{grant.role}\t{wearers}")


@command.command()
def revoke(
    name: str, data_dir: DataDir = None, settings: SettingsFile = None, nats: Nats = None
) -> None:
    """Revoke a token. A running service drops it, and its websockets, within two seconds."""
    with _store(settings, data_dir, nats) as (tokens, place):
        tokens.revoke(place, name)


@contextmanager
def _store(settings: Path | None, data_dir: Path | None, nats: str | None) -> Iterator[Any]:
    """The module that keeps tokens, and where: a fleet's are in NATS."""
    if nats or (os.environ.get("BEATWARD_NATS_URL") and not data_dir):
        from monitor.service.nats import tokens as fleet_tokens

        yield fleet_tokens, nats
    else:
        from monitor.service.sqlite import tokens

        with database(settings, data_dir, create=True) as db:
            yield tokens, db
