"""`beatward backup`."""

from pathlib import Path

from devices.errors import BeatwardError
from monitor.cli.options import DataDir, SettingsFile
from monitor.cli.stored import database


def command(folder: Path, data_dir: DataDir = None, settings: SettingsFile = None) -> None:
    """Copy the database, even while the service runs. The copy is a data folder of its own."""
    from monitor.service.sqlite.database import FILE_NAME

    path, unfinished = folder / FILE_NAME, folder / f"{FILE_NAME}.part"
    if path.exists():
        raise BeatwardError(f"{folder}: already holds a database; name a new folder")
    with database(settings, data_dir) as db:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        unfinished.unlink(missing_ok=True)
        unfinished.touch(mode=0o600)
        db.execute("VACUUM INTO ?", (str(unfinished.absolute()),))  # which leaves out free pages
    unfinished.replace(path)
    print(f"Wrote {path}. To restore, serve with --data-dir {folder}")
