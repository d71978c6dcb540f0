"""Start and stop the whole service."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import orjson
from aiohttp import web

from devices.errors import BeatwardError
from devices.samples import Sample
from monitor.engine import RiskModel, load_model
from monitor.service.backend import Backend
from monitor.service.delivery.awake import StayAwake, feed_watchdog
from monitor.service.delivery.drills import Answering, Drills
from monitor.service.delivery.liveness import OutsideCheck, telling_of_stops
from monitor.service.delivery.notifier import make_notifiers, run_notifiers
from monitor.service.delivery.readiness import Readiness, SettingsFile
from monitor.service.delivery.recipients import recipients
from monitor.service.delivery.sounder import Sounder
from monitor.service.home_assistant.publisher import Publisher
from monitor.service.http.access import Access
from monitor.service.http.app import make_app
from monitor.service.http.routing import AppState
from monitor.service.http.websockets import publish_status
from monitor.service.links import Links
from monitor.service.local_ingest import expect_wearer, ingest_samples
from monitor.service.messages import Refusal, WearerChange
from monitor.service.mqtt import MqttSource
from monitor.service.settings import Settings, is_loopback
from monitor.service.sqlite.backend import local_backend
from monitor.service.tasks import run_all, supervised
from monitor.service.tokens import admin_token

log = logging.getLogger("beatward")

OpenBackend = Callable[[Settings, RiskModel], AbstractAsyncContextManager[Backend]]


@dataclass
class Service:
    """A running service: `url` is its address, and `token` its admin token."""

    url: str
    token: str
    _state: AppState

    def sign_in_link(self) -> str:
        """The page's address with a code that signs in once, as admin."""
        return f"{self.url}/#code={self._state.access.new_code()}"

    async def ingest(self, wearer: str, samples: Iterable[Sample]) -> None:
        """Store and analyse a wearer's samples. Raises `BeatwardError` if one is out of range."""
        await ingest_samples(self._state.backend, wearer, samples)

    async def change(self, wearer: str, **change: Any) -> None:
        """Set a wearer's `name`, `synthetic` or `settings`. Bad settings raise `BeatwardError`."""
        await self._state.backend.command(wearer, **WearerChange(**change).command())

    async def events(
        self, types: Iterable[str] = ("alert", "window"), after: int | None = None
    ) -> AsyncIterator[dict[str, Any]]:
        """The stream's events of these `types`: from now, or from the alert after seq `after`."""
        hub = self._state.backend.hub
        with hub.subscribe(types, after=after) as subscription:
            while True:
                yield orjson.loads(await hub.next(subscription))


def expect_ecg(service: Service, wearer: str) -> None:
    """This wearer's band has an ECG, so it is a fault if none comes."""
    service._state.readiness.with_ecg.add(wearer)


def watch_settings_file(service: Service, path: Path) -> None:
    """The service is not ready once this file differs from what it is now."""
    service._state.readiness.settings_file = SettingsFile(path)


@asynccontextmanager
async def running_service(
    settings: Settings, open_backend: OpenBackend = local_backend
) -> AsyncIterator[Service]:
    """Run the service for the length of an `async with` block, with `load_settings`' result.

    Raises `BeatwardError` if the port, data folder, model, certificate or a target is unusable.
    """
    async with _running(settings, open_backend, tells_of_stops=True) as service:
        yield service


@asynccontextmanager
async def practice_service(settings: Settings) -> AsyncIterator[tuple[Drills, Readiness]]:
    """A service that is there only to practise an alarm, so its stop is no news."""
    async with _running(settings, local_backend, tells_of_stops=False) as service:
        yield service._state.answering.drills, service._state.readiness


@asynccontextmanager
async def _running(
    settings: Settings, open_backend: OpenBackend, tells_of_stops: bool
) -> AsyncIterator[Service]:
    model, tls, phones = load_model(settings.model), tls_context(settings), recipients(settings)
    mqtt = MqttSource(settings.mqtt) if settings.mqtt else None
    async with open_backend(settings, model) as backend:
        token = admin_token(settings)
        links, drills = Links(token), Drills(settings, backend)
        answering = Answering(backend, links, drills)
        notifiers = make_notifiers(phones, answering)
        readiness = Readiness(settings, backend, notifiers, drills, mqtt=mqtt)
        access = Access(settings, backend, token)
        state = AppState(
            settings, backend, access, model, links, notifiers, answering, readiness, mqtt
        )
        await drills.load()
        with suppress(Refusal):  # it is tried again every second
            await state.access.refresh()
        runner = web.AppRunner(
            make_app(state), access_log=None, shutdown_timeout=1, keepalive_timeout=75
        )
        await runner.setup()
        try:
            port = await _listen(runner, settings, tls)
            links.base_url = settings.url_for_phones(port)
            # One gateway's stop is not the fleet's.
            told = [n for n in notifiers if not n.recipient.target.after_s]
            async with (
                telling_of_stops(told, backend)
                if told and tells_of_stops and backend.stops_with_this_process
                else nullcontext(),
                supervised(*_jobs(state)),
            ):
                yield Service(settings.url(port), token, state)
        finally:
            for site in runner.sites:
                await site.stop()
            for replay in state.replays:
                replay.cancel()
            closing = [socket.close(code=1001) for socket in state.sockets]
            with suppress(TimeoutError):  # a stuck subscriber cannot be told
                await asyncio.wait_for(asyncio.gather(*closing, return_exceptions=True), 2)
            await runner.cleanup()


def _jobs(state: AppState) -> list[Coroutine[Any, Any, Any]]:
    """What runs beside the routes. The parts that can fail are shown to the readiness checks."""
    settings, backend, readiness = state.settings, state.backend, state.readiness
    jobs = [state.access.keep_fresh(), publish_status(backend), feed_watchdog(backend.wearers)]
    jobs += [state.answering.drills.follow_other_processes(), readiness.keep_looking()]
    jobs += [notifier.probe.run() for notifier in state.notifiers]
    scheduled = [w for w in settings.wearers if settings.for_wearer(w, {}).wear_from]
    jobs += [expect_wearer(backend, wearer) for wearer in scheduled]
    once: list[Callable[[], Coroutine[Any, Any, None]]] = []
    if state.notifiers or backend.stops_with_this_process:
        once += [partial(run_notifiers, state.notifiers, backend), readiness.tell_carers]
    if state.mqtt:
        once.append(partial(state.mqtt.follow, backend))
    if settings.home_assistant:
        publisher = Publisher(settings.home_assistant, state.answering, readiness)
        readiness.home_assistant = publisher.broker
        once.append(publisher.run)
    if once:
        jobs.append(backend.run_exclusively(lambda: run_all(*(job() for job in once))))
    if settings.ping_url:
        readiness.outside = OutsideCheck(
            settings.ping_url.get_secret_value(), settings.ping_every_s
        )
        jobs.append(readiness.outside.ping_while_healthy(backend, lambda: state.problem))
    if settings.sound:
        sounder = Sounder(settings, state.answering)
        readiness.speaker = sounder.speaker
        jobs.append(sounder.run())
    if settings.stay_awake:
        readiness.awake = StayAwake()
        jobs.append(readiness.awake.run())
    return jobs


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
