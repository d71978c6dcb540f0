"""Follow Polar Sensor Logger's messages on the user's MQTT broker, reconnecting for ever."""

import asyncio
import logging
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

from yarl import URL

from devices.ble.decoder import LINK, Packet
from devices.errors import BeatwardError, import_extra
from devices.polar_sensor_logger import KINDS, AppMessage, read_message
from devices.printable import printable
from monitor.service.backend import Backend
from monitor.service.batches import Batch
from monitor.service.local_ingest import expect_wearer, ingest_batch
from monitor.service.messages import Refusal, utc_text
from monitor.service.settings import Mqtt
from monitor.service.tasks import run_all

log = logging.getLogger("beatward")

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 10.0
_KEEP_ALIVE_S = 10  # a dead link shows within twice this
_GATHER_S = 0.5  # each batch has its cost
_MOST_WAITING = 10_000  # messages, and each wearer's packets
_WRONG_CLOCK_S = 86400.0
_OUT_OF_ORDER_S = 5.0
_WARN_AGAIN_S, _MOST_WARNINGS = 600.0, 20
_REFUSED_SIGN_IN = (134, 135)  # MQTT's reason codes


@dataclass
class _Phone:
    """One band's messages, on their way to its wearer."""

    wearer: str
    session: str | None = None
    t_s: float = 0.0
    recent: deque[AppMessage] = field(default_factory=lambda: deque(maxlen=64))
    waiting: deque[Packet] = field(default_factory=lambda: deque(maxlen=_MOST_WAITING))

    def add(self, message: AppMessage, now_s: float) -> None:
        """The phone's clock is better than ours at telling a late message from a silent band."""
        t_s = message.time_s
        if t_s is None or abs(t_s - now_s) > _WRONG_CLOCK_S:
            t_s = now_s
        elif message in self.recent:  # MQTT may deliver a message twice
            return
        self.recent.append(message)
        self.t_s = self.t_s if 0 < self.t_s - t_s < _OUT_OF_ORDER_S else t_s
        if message.session != self.session:
            self.session = message.session
            self.waiting.append(Packet(self.t_s, LINK, "connected", message.device))
        self.waiting.extend(Packet(self.t_s, *packet) for packet in message.packets)


class MqttSource:
    """`problem` is a sentence for the user while the broker cannot be heard.

    Raises:
        BeatwardError: The extra is missing, or `ca_file` cannot be read.
    """

    def __init__(self, settings: Mqtt) -> None:
        self.problem: str | None = None
        self._aiomqtt = import_extra("aiomqtt", "mqtt")
        self._settings, url = settings, URL(settings.url.get_secret_value())
        self._host, self._tls = url.host, _tls(settings) if url.scheme == "mqtts" else None
        self._port = url.explicit_port or (8883 if self._tls else 1883)
        self._username = settings.username or url.user
        self._password = settings.password.get_secret_value() if settings.password else url.password
        self.name = f"the MQTT broker at {self._host}:{self._port}"
        self._phones = {band.upper(): _Phone(wearer) for wearer, band in settings.bands.items()}
        self._warned_s: dict[str, float] = {}

    async def follow(self, backend: Backend) -> None:
        """Run until cancelled."""
        await run_all(self._listen(), *(_feed(backend, phone) for phone in self._phones.values()))

    @asynccontextmanager
    async def subscribed(self) -> AsyncIterator[Any]:
        """The broker's messages. Raises `BeatwardError` with the cause, and never a credential."""
        client = self._aiomqtt.Client(
            self._host,
            self._port,
            username=self._username,
            password=self._password,
            tls_context=self._tls,
            keepalive=_KEEP_ALIVE_S,
            max_queued_incoming_messages=_MOST_WAITING,
        )
        topic, connected = self._settings.topic, False
        try:
            async with client:
                connected = True
                answers = await client.subscribe([(f"{topic}/{kind}", 1) for kind in KINDS])
                if any(answer.is_failure for answer in answers):
                    raise BeatwardError(f"{self.name} does not let this user read {topic}/#")
                yield client.messages
        except (self._aiomqtt.MqttError, OSError) as error:
            cause = f"cannot be reached ({error}): check mqtt.url, and that it is running"
            if getattr(error, "rc", None) in _REFUSED_SIGN_IN:
                cause = "refused the sign-in: check mqtt.username and mqtt.password"
            elif "CERTIFICATE_VERIFY_FAILED" in str(error):
                cause = "has a certificate that is not trusted for that name: check mqtt.ca_file"
            elif connected:
                cause = "has dropped the connection"
            raise BeatwardError(f"{self.name} {cause}") from None

    async def _listen(self) -> None:
        retry_s = _FIRST_RETRY_S
        try:
            while True:
                try:
                    async with self.subscribed() as messages:
                        level = logging.WARNING if self.problem else logging.INFO
                        log.log(level, "listening to %s", self.name)
                        self.problem = None
                        async for message in messages:
                            retry_s = _FIRST_RETRY_S
                            if not message.retain:  # a kept message may be days old
                                self._take(message.topic.value, message.payload)
                except BeatwardError as error:
                    problem = f"No beats come from Polar Sensor Logger: {error}."
                    if problem != self.problem:
                        log.error("%s Trying again.", problem)
                    self.problem = problem
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
        finally:
            self.problem = None  # in a fleet, another gateway has taken over

    def _take(self, topic: str, payload: bytes) -> None:
        try:
            message = read_message(topic.rpartition("/")[2], payload)
        except ValueError as error:
            self._warn(f"a message on {topic} is skipped: {error}")
            return
        if phone := self._phones.get(message.device):
            phone.add(message, time.time())
        else:
            self._warn(f"band {message.device} is sending, but mqtt.bands gives it no wearer")

    def _warn(self, words: str) -> None:
        """The same fault comes every second."""
        now_s = time.monotonic()
        self._warned_s = {w: s for w, s in self._warned_s.items() if now_s - s < _WARN_AGAIN_S}
        if words not in self._warned_s and len(self._warned_s) < _MOST_WARNINGS:
            self._warned_s[words] = now_s
            log.warning("%s", printable(words))


async def _feed(backend: Backend, phone: _Phone) -> None:
    await expect_wearer(backend, phone.wearer)
    while True:
        await asyncio.sleep(_GATHER_S)
        if packets := list(phone.waiting):
            phone.waiting.clear()
            try:
                batch = Batch.of_packets(packets, utc_text(packets[-1].t_s))
                await ingest_batch(backend, phone.wearer, batch)
            except Refusal as refusal:
                log.error("the beats of %s are refused: %s", phone.wearer, refusal)
                await asyncio.sleep(_LONGEST_RETRY_S)


def _tls(settings: Mqtt) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise BeatwardError(
            f"mqtt.ca_file: {settings.ca_file} is not a PEM certificate ({error.strerror})"
        ) from None
