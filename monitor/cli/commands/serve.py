"""`beatward serve`, and the options and run loop of every command that holds a service."""

import asyncio
import gc
import signal
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from monitor.service.server import OpenBackend, Service
    from monitor.service.settings import Settings

Port = Annotated[
    int | None, typer.Option(help="The port; 0 takes any free one.", show_default="8787")
]
Host = Annotated[
    str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
]
DataDir = Annotated[
    Path | None, typer.Option(help="Where the database lives.", show_default="your data folder")
]
SettingsFile = Annotated[Path | None, typer.Option("--settings", help="A TOML settings file.")]
Model = Annotated[Path | None, typer.Option(help="A risk model made by `beatward train`.")]
Json = Annotated[bool, typer.Option("--json", help="Print one event a line, as JSON.")]

Feeder = Callable[["Service"], Coroutine[Any, Any, None]]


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

    run_service(load_settings(settings, port=port, host=host, data_dir=data_dir, model=model), json)


def run_service(
    settings: "Settings",
    json: bool,
    feeder: Feeder | None = None,
    open_backend: "OpenBackend | None" = None,
) -> None:
    """Run until Ctrl-C or SIGTERM. Alerts are printed, and with a feeder, windows too."""
    from monitor.service.logs import start_logging

    start_logging(settings)
    allow_many_sockets()
    with suppress(KeyboardInterrupt):  # where the loop takes no signal handlers, as on Windows
        asyncio.run(_serve(settings, json, feeder, open_backend))


async def _serve(
    settings: "Settings", json: bool, feeder: Feeder | None, open_backend: "OpenBackend | None"
) -> None:
    from monitor.cli.output import EventPrinter
    from monitor.service import running_service
    from monitor.service.sqlite.backend import local_backend
    from monitor.service.tasks import supervised
    from monitor.service.tokens import ADMIN_TOKEN_FILE

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def show() -> None:
        printer = EventPrinter(json)
        with suppress(BrokenPipeError):  # a closed terminal must not stop the monitoring
            async for event in service.events(["alert", "window"] if feeder else ["alert"]):
                await asyncio.to_thread(printer.show, event)  # nor must a paused one

    async with running_service(settings, open_backend or local_backend) as service:
        gc.freeze()  # what is loaded by now lives for ever, so collections can skip it
        gc.set_threshold(50_000, 50, 100)  # a full one, with thousands of wearers, delays alerts
        lines = [f"Beatward is listening on {service.url}. It is not a medical device."]
        if sys.stderr.isatty():  # a link that signs in has no place in a log
            lines.append(f"Open the page: {service.sign_in_link()}")
        if not settings.token:
            lines.append(f"The admin token is in {settings.data_dir / ADMIN_TOKEN_FILE}")
        print("\n".join(lines), file=sys.stderr, flush=True)
        async with supervised(show(), *([feeder(service)] if feeder else [])):
            await stop.wait()


def allow_many_sockets() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65536)), hard))
