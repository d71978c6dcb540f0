"""Open the service's database from a command. It is safe while the service runs."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from devices.errors import BeatwardError
from monitor.cli.output import tell


@contextmanager
def database(
    settings: Path | None, data_dir: Path | None, *, create: bool = False
) -> Iterator[sqlite3.Connection]:
    from monitor.service.settings import load_settings
    from monitor.service.sqlite.database import FILE_NAME, open_database

    folder = load_settings(settings, data_dir=data_dir).data_dir
    if create and not (folder / FILE_NAME).exists():
        tell(f"Starting a new database in {folder}: only a service with that data folder uses it.")
    try:
        with closing(open_database(folder, create=create)) as db:
            yield db
    except sqlite3.Error as error:
        raise BeatwardError(f"{folder}: {error}") from error
