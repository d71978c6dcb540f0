"""`beatward gateway`."""

from functools import partial

from monitor.cli.options import DataDir, Host, Json, Model, Nats, Port, SettingsFile
from monitor.cli.run_loop import run_service


def command(
    nats: Nats = None,
    port: Port = None,
    host: Host = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
    model: Model = None,
    json: Json = False,
) -> None:
    """Serve the API and the page for a fleet on NATS JetStream. Workers do the analysis."""
    from monitor.service import load_settings
    from monitor.service.nats.backend import fleet_backend
    from monitor.service.nats.settings import load_fleet_settings

    backend = partial(fleet_backend, fleet=load_fleet_settings(nats))
    loaded = load_settings(settings, port=port, host=host, data_dir=data_dir, model=model)
    run_service(loaded, json, open_backend=backend)
