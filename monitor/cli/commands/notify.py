"""`beatward notify`."""

import typer

from devices.errors import BeatwardError
from monitor.cli.options import SettingsFile

command = typer.Typer(help="Check the notification targets.", no_args_is_help=True)


@command.command()
def test(settings: SettingsFile = None) -> None:
    """Send a test message to every target in the settings file."""
    from monitor.service.delivery.notifier import channels
    from monitor.service.settings import default_settings_path, load_settings

    targets = channels(load_settings(settings))
    if not targets:
        raise BeatwardError(f"no [[notify]] target is set in {settings or default_settings_path()}")
    failed = 0
    for target in targets:
        sent = target.send("Beatward test", "This is a test. Alerts will arrive here.")
        print(f"{target.name}: {'sent' if sent else 'FAILED'}")
        failed += not sent
    if failed:
        raise BeatwardError(f"{failed} of {len(targets)} targets failed: check their urls")
