"""`beatward wearer`."""

from contextlib import closing
from typing import Annotated

import typer

from devices.errors import BeatwardError
from devices.printable import printable
from monitor.cli.options import DataDir, SettingsFile
from monitor.cli.stored import database

command = typer.Typer(help="List and delete stored wearers.", no_args_is_help=True)


@command.command("list")
def list_wearers(data_dir: DataDir = None, settings: SettingsFile = None) -> None:
    """List each wearer's id and name."""
    import orjson

    with database(settings, data_dir) as db:
        for wearer, profile in db.execute("SELECT id, profile FROM wearers ORDER BY id"):
            print(f"{wearer}\t{printable(orjson.loads(profile)['name'])}")


@command.command()
def delete(
    wearer: str,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Delete a wearer's beats, alerts and baseline. While the service runs, use its API."""
    from monitor.service.settings import load_settings
    from monitor.service.sqlite.database import claim, execute_in_bulk, writes_to_forget

    with database(settings, data_dir) as db:
        if not db.execute("SELECT 1 FROM wearers WHERE id = ?", (wearer,)).fetchone():
            raise BeatwardError(f"there is no wearer {wearer!r}")
        try:
            lock = claim(load_settings(settings, data_dir=data_dir).data_dir)
        except BeatwardError:
            raise BeatwardError(
                f"the service is running: stop it, or send DELETE /api/v1/wearers/{wearer}"
            ) from None
        with closing(lock), db:
            if not yes:
                typer.confirm(f"Delete everything stored about {wearer}?", abort=True)
            execute_in_bulk(db, writes_to_forget(wearer))
