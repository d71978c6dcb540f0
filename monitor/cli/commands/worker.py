"""`beatward worker`."""

from monitor.cli.options import Model, Nats, SettingsFile
from monitor.cli.run_loop import outlive_the_terminal, run_until_stopped


def command(nats: Nats = None, settings: SettingsFile = None, model: Model = None) -> None:
    """Analyse a share of a fleet's wearers, and take over from workers that stop."""
    from monitor.service import load_settings
    from monitor.service.logs import start_logging
    from monitor.service.nats.settings import load_fleet_settings
    from monitor.service.nats.worker import run_worker

    fleet, loaded = load_fleet_settings(nats), load_settings(settings, model=model)
    start_logging(loaded)
    outlive_the_terminal()
    run_until_stopped(run_worker(loaded, fleet))
