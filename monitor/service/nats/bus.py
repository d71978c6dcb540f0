"""The connection to NATS, and writes that outlast the loss of a server."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from nats.aio.client import Client
from nats.errors import Error as NatsError
from nats.errors import MaxPayloadError
from nats.js.api import PubAck
from nats.js.errors import APIError, KeyNotFoundError, KeyWrongLastSequenceError, NotFoundError
from nats.js.kv import KeyValue

from devices.errors import BeatwardError
from monitor.service.messages import Refusal
from monitor.service.nats import layout
from monitor.service.nats.layout import Names, pack, unpack
from monitor.service.nats.settings import FleetSettings
from monitor.service.tasks import supervised

log = logging.getLogger("beatward")
Result = TypeVar("Result")

PATIENCE_S = 20.0  # outlasts the election after a server is lost
REQUEST_S = 2.0

_CONNECT_S = 10.0
_OLDEST_SERVER = (2, 11)
_NOT_CLUSTERED = 10074


async def patiently(action: Callable[[], Awaitable[Result]], for_s: float = PATIENCE_S) -> Result:
    """Repeat an action that is safe to repeat, until NATS answers."""
    until_s = time.monotonic() + for_s
    while True:
        try:
            return await _keeping_cancellation(action())
        except (NotFoundError, KeyWrongLastSequenceError, MaxPayloadError):
            raise
        except (NatsError, TimeoutError) as error:
            if time.monotonic() > until_s:
                raise Refusal(503, f"NATS is not answering ({_cause(error)})") from None
            await asyncio.sleep(0.25)


async def _keeping_cancellation(request: Awaitable[Result]) -> Result:
    """nats-py drops a cancellation that arrives together with its answer."""
    task = asyncio.current_task()
    assert task
    cancellations = task.cancelling()
    result = await request
    if task.cancelling() > cancellations:
        raise asyncio.CancelledError
    return result


def _cause(error: Exception) -> str:
    text = error.description if isinstance(error, APIError) else None
    return text or str(error).removeprefix("nats: ") or type(error).__name__


class Bus:
    shared: KeyValue
    checkpoints: KeyValue
    partitions: int
    replicas: int

    def __init__(self, client: Client) -> None:
        self.client = client
        self.js = client.jetstream(timeout=REQUEST_S)

    def names(self, wearer: str) -> Names:
        return Names(layout.partition_of(wearer, self.partitions))

    async def store(self, subject: str, data: bytes, message_id: str) -> PubAck:
        headers = {"Nats-Msg-Id": message_id}
        return await patiently(lambda: self.js.publish(subject, data, headers=headers))

    async def purge(self, stream: str, subject: str | None, up_to: int | None = None) -> None:
        before = None if up_to is None else up_to + 1
        await patiently(lambda: self.js.purge_stream(stream, before, subject))

    async def tell(self, subject: str, value: Any) -> None:
        """For what may be lost."""
        if self.client.is_connected:
            with suppress(NatsError):
                await self.client.publish(subject, pack(value))

    async def get(self, bucket: KeyValue, key: str, for_s: float = PATIENCE_S) -> tuple[Any, int]:
        """A value and its revision, or None and 0."""
        try:
            entry = await patiently(lambda: bucket.get(key), for_s)
        except KeyNotFoundError:
            return None, 0
        return unpack(entry.value), entry.revision or 0

    async def prepare(self, fleet: FleetSettings) -> None:
        """Make whatever is missing. Any number of processes may do so at once."""
        self.replicas = fleet.replicas or 3
        self.shared = await patiently(lambda: self._bucket(layout.SHARED_BUCKET))
        wanted = {
            "partitions": fleet.partitions or layout.DEFAULT_PARTITIONS,
            "replicas": self.replicas,
        }
        with suppress(KeyWrongLastSequenceError):
            await patiently(lambda: self.shared.create("layout", pack(wanted)))
        agreed, _ = await self.get(self.shared, "layout")
        self.partitions, self.replicas = agreed["partitions"], agreed["replicas"]
        if fleet.partitions not in (None, self.partitions):
            raise BeatwardError(
                f"this fleet was made with {self.partitions} partitions, and that cannot change: "
                "unset BEATWARD_NATS_PARTITIONS"
            )
        self.checkpoints = await patiently(lambda: self._bucket(layout.CHECKPOINT_BUCKET))

        async def ensure(config: Any) -> None:
            try:
                await patiently(lambda: self.js.stream_info(config.name))
            except NotFoundError:
                await patiently(lambda: self.js.add_stream(config))

        await asyncio.gather(*map(ensure, layout.streams(self.partitions, self.replicas)))

    async def _bucket(self, name: str) -> KeyValue:
        with suppress(NotFoundError):
            return await self.js.key_value(name)
        try:  # not `direct`: only the leader's answer is never stale
            return await self.js.create_key_value(bucket=name, replicas=self.replicas, direct=False)
        except APIError as error:
            if error.err_code == _NOT_CLUSTERED:
                self.replicas = 1
            raise


async def _fail_once_closed(client: Client) -> None:
    """The client gives up for good on some errors, such as revoked credentials."""
    while not client.is_closed:
        await asyncio.sleep(1)
    cause = _cause(client.last_error) if client.last_error else "no reason given"
    raise BeatwardError(f"NATS has closed the connection: {cause}")


@asynccontextmanager
async def open_bus(fleet: FleetSettings, name: str) -> AsyncIterator[Bus]:
    client, faults = Client(), list[str]()

    async def note_fault(error: Exception) -> None:
        if _cause(error) not in faults:
            faults.append(_cause(error))
            if started:
                log.warning("NATS: %s", faults[-1])

    async def note_return() -> None:
        faults.clear()
        log.warning("connected to NATS again")

    started = False
    connecting = client.connect(
        fleet.urls,
        name=f"beatward {name}",
        tls=fleet.tls(),
        error_cb=note_fault,
        reconnected_cb=note_return,
        max_reconnect_attempts=-1,
        reconnect_time_wait=1,
        ping_interval=2,  # a server whose machine died closes no socket
        max_outstanding_pings=3,
        **fleet.credentials(),
    )
    try:
        await asyncio.wait_for(connecting, _CONNECT_S)
    except (NatsError, OSError, ValueError) as error:
        cause = "; ".join(faults) or _cause(error)  # a refusal can show as a broken pipe at times
        raise BeatwardError(f"cannot connect to NATS at {fleet.hosts}: {cause}") from None
    started = True
    try:
        version = client.connected_server_version
        if (version.major, version.minor) < _OLDEST_SERVER:
            raise BeatwardError(f"NATS at {fleet.hosts} is too old: a fleet needs 2.11 or later")
        bus = Bus(client)
        try:
            await bus.prepare(fleet)
        except Refusal as refusal:
            raise BeatwardError(f"{refusal}: is JetStream on, with most servers up?") from None
        async with supervised(_fail_once_closed(client)):
            yield bus
    finally:
        with suppress(NatsError, OSError):
            await asyncio.wait_for(client.close(), REQUEST_S)
