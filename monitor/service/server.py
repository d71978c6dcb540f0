"""Start and stop the whole service."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

import orjson
from aiohttp import web

from devices.errors import BeatwardError
from devices.samples import Sample
from monitor.engine import RiskModel, load_model
from monitor.service.backend import Backend
from monitor.service.delivery.notifier import Notifier, channels
from monitor.service.http.access import Access, is_loopback
from monitor.service.http.app import make_app
from monitor.service.http.routing import Parts
from monitor.service.http.websockets import publish_status
from monitor.service.local_ingest import feed
from monitor.service.messages import WearerChange
from monitor.service.settings import Settings
from monitor.service.sqlite.backend import local_backend
from monitor.service.tasks import supervised
from monitor.service.tokens import local_admin_token

log = logging.getLogger("beatward")

OpenBackend = Callable[[Settings, RiskModel], AbstractAsyncContextManager[Backend]]


@dataclass
class Service:
    url: str
    token: str
    _parts: Parts

    def sign_in_link(self) -> str:
        """The page's address with a code that signs in once, as admin."""
        return f"{self.url}/#code={self._parts.access.new_code()}"

    async def ingest(self, wearer: str, samples: Iterable[Sample]) -> None:
        await feed(self._parts.backend, wearer, samples)

    async def change(self, wearer: str, **change: Any) -> None:
        """Set a wearer's `name`, `synthetic` or `settings`."""
        await self._parts.backend.change(wearer, WearerChange(**change))

    async def events(
        self, types: Iterable[str] = ("alert", "window"), after: int | None = None
    ) -> AsyncIterator[dict[str, Any]]:
        hub = self._parts.backend.hub
        with hub.subscribe(types, after=after) as subscription:
            while True:
                yield orjson.loads(await hub.next(subscription))


@asynccontextmanager
async def running_service(
    settings: Settings, open_backend: OpenBackend = local_backend
) -> AsyncIterator[Service]:
    model, tls, targets = load_model(settings.model), tls_context(settings), channels(settings)
    async with open_backend(settings, model) as backend:
        token = (
            settings.token.get_secret_value()
            if settings.token
            else local_admin_token(settings.data_dir)
        )
        parts = Parts(settings, backend, Access(settings, backend, token), model, targets)
        await parts.access.refresh()
        notifiers = [Notifier(target, backend, settings) for target in targets]

        async def notify() -> None:
            async with supervised(*(notifier.run() for notifier in notifiers)):
                await asyncio.Future()

        runner = web.AppRunner(
            make_app(parts), access_log=None, shutdown_timeout=1, keepalive_timeout=75
        )
        await runner.setup()
        try:
            port = await _listen(runner, settings, tls)
            jobs = [backend.alone(notify)] if notifiers else []
            async with supervised(parts.access.keep_fresh(), publish_status(backend), *jobs):
                yield Service(settings.url(port), token, parts)
        finally:
            for site in runner.sites:
                await site.stop()
            for replay in parts.replays:
                replay.cancel()
            closing = [socket.close(code=1001) for socket in parts.sockets]
            with suppress(TimeoutError):  # a stuck subscriber cannot be told
                await asyncio.wait_for(asyncio.gather(*closing, return_exceptions=True), 2)
            await runner.cleanup()


async def _listen(runner: web.AppRunner, settings: Settings, tls: ssl.SSLContext | None) -> int:
    try:
        await web.TCPSite(
            runner, settings.host, settings.port, ssl_context=tls, backlog=2048
        ).start()
    except OSError as error:
        cause = (error.strerror or str(error)).rpartition(": ")[2]
        raise BeatwardError(
            f"cannot listen on {settings.host}:{settings.port} ({cause}): try another --port"
        ) from None
    if not tls and not is_loopback(settings.host):
        log.warning(
            "listening on %s without TLS: anyone on the network can read tokens and heart data; "
            "set tls_cert and tls_key",
            settings.host,
        )
    return runner.addresses[0][1]


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key)
    except OSError as error:
        raise BeatwardError(
            f"{settings.tls_cert} and {settings.tls_key} are not a PEM certificate and its key: "
            f"{error.strerror}"
        ) from None
    return context
