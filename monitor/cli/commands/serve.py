"""`beatward serve`."""

from monitor.cli.options import DataDir, Host, Json, Model, Port, SettingsFile
from monitor.cli.run_loop import run_service


def command(
    port: Port = None,
    host: Host = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
    model: Model = None,
    json: Json = False,
) -> None:
    """Run the service and its page. BEATWARD_TOKEN sets the admin token."""
    from monitor.service import load_settings
    from monitor.service.settings import for_a_home, settings_path

    chosen = load_settings(settings, port=port, host=host, data_dir=data_dir, model=model)
    run_service(for_a_home(chosen), json, settings_file=settings_path(settings))
