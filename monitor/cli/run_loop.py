"""Run a command's asyncio job, or the service, until Ctrl-C or SIGTERM."""

import asyncio
import gc
import signal
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from devices.errors import BeatwardError
from devices.printable import printable
from monitor.cli.output import EventPrinter

if TYPE_CHECKING:
    from monitor.service.server import OpenBackend, Service
    from monitor.service.settings import Settings

Job = Coroutine[Any, Any, Any]


def run_until_stopped(job: Job) -> None:
    """A signal cancels the job, which cleans up as it unwinds. A refusal becomes one line."""
    from monitor.client import ClientError

    async def run() -> None:
        task = asyncio.ensure_future(job)
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(
                    number, lambda: task.cancelling() or task.cancel()
                )
        with suppress(asyncio.CancelledError):
            await task

    try:
        with suppress(KeyboardInterrupt):  # where the loop takes no signal handlers, as on Windows
            asyncio.run(run())
    except ClientError as error:
        raise BeatwardError(printable(str(error))) from None


def run_service(
    settings: "Settings",
    json: bool,
    source: Callable[["Service"], Job] | None = None,
    open_backend: "OpenBackend | None" = None,
    settings_file: Path | None = None,
) -> None:
    """Alerts are printed, and with a `source` of samples in this process, windows too."""
    from monitor.service import running_service
    from monitor.service.logs import start_logging
    from monitor.service.server import watch_settings_file
    from monitor.service.sqlite.backend import local_backend
    from monitor.service.tasks import run_all
    from monitor.service.tokens import ADMIN_TOKEN_FILE

    async def serve() -> None:
        async with running_service(settings, open_backend or local_backend) as service:
            if settings_file:
                watch_settings_file(service, settings_file)
            gc.freeze()  # what is loaded by now lives for ever, so collections can skip it
            gc.set_threshold(5000, 2, 150)  # short collections, and seldom a full one: alerts wait
            lines = [f"Beatward is listening on {service.url}. It is not a medical device."]
            if sys.stderr.isatty():  # a link that signs in has no place in a log
                lines.append(f"Open the page: {service.sign_in_link()}")
            if not settings.token:
                lines.append(f"The admin token is in {settings.data_dir / ADMIN_TOKEN_FILE}")
            print("\n".join(lines), file=sys.stderr, flush=True)
            events = service.events(["alert", "window"] if source else ["alert"])
            await run_all(print_events(events, json), *([source(service)] if source else []))

    start_logging(settings)
    outlive_the_terminal()
    allow_many_sockets()
    run_until_stopped(serve())


async def print_events(events: AsyncIterator[dict[str, Any]], json: bool) -> None:
    printer = EventPrinter(json)
    with suppress(OSError):  # a closed terminal must not stop the monitoring
        async for event in events:
            await asyncio.to_thread(printer.show, event)  # nor must a paused one


def outlive_the_terminal() -> None:
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)


def allow_many_sockets() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65536)), hard))
