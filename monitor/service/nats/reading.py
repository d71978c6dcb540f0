"""Read streams by sequence number. No consumer is made, so a lost server leaves nothing to mend."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import orjson
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.js.errors import NotFoundError

from monitor.service.messages import Refusal
from monitor.service.nats.bus import REQUEST_S, Bus, patiently
from monitor.service.nats.layout import echo, unpack

PAGE = 500

_PAGE_BYTES = 4 * 2**20
_IDLE_S = 1.5
_MOST_ECHOES = 20_000


class Stored(NamedTuple):
    seq: int
    time_s: float
    value: Any


def _unix_s(moment: datetime | None) -> float:
    """To the millisecond, so that every way of reading a message gives the same time."""
    assert moment
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000).timestamp()


def _stored(message: Msg) -> Stored:
    headers = message.headers or {}
    time_s = _unix_s(datetime.fromisoformat(headers["Nats-Time-Stamp"]))
    return Stored(int(headers["Nats-Sequence"]), time_s, unpack(message.data))


async def first_after(bus: Bus, stream: str, subject: str, after: int) -> Stored | None:
    """As the stream's leader has it."""
    try:
        found = await patiently(lambda: bus.js.get_msg(stream, after + 1, subject, next=True))
    except NotFoundError:
        return None
    return Stored(found.seq or 0, _unix_s(found.time), unpack(found.data))


async def latest(bus: Bus, stream: str, subject: str) -> Stored | None:
    try:
        found = await patiently(lambda: bus.js.get_last_msg(stream, subject))
    except NotFoundError:
        return None
    return Stored(found.seq or 0, _unix_s(found.time), unpack(found.data))


async def last_seq(bus: Bus, stream: str) -> int:
    return (await patiently(lambda: bus.js.stream_info(stream))).state.last_seq


async def _from_any_replica(
    bus: Bus, stream: str, subject: str, after: int, limit: int
) -> list[Stored]:
    """JetStream's batched direct get, which nats-py does not wrap."""
    inbox = await bus.client.subscribe(bus.client.new_inbox())
    asked = {"seq": after + 1, "next_by_subj": subject, "batch": limit, "max_bytes": _PAGE_BYTES}
    found: list[Stored] = []
    try:
        await bus.client.publish(f"$JS.API.DIRECT.GET.{stream}", orjson.dumps(asked), inbox.subject)
        while len(found) < limit and (message := await inbox.next_msg(REQUEST_S)).data:
            found.append(_stored(message))
    finally:
        with suppress(NatsError):
            await inbox.unsubscribe()
    return found


async def read(bus: Bus, stream: str, subject: str, after: int, limit: int = PAGE) -> list[Stored]:
    """Fewer than `limit` means that there are no more: a replica may lag, so the leader says."""
    found: list[Stored] = []
    while len(found) < limit:
        start = found[-1].seq if found else after
        if not (following := await first_after(bus, stream, subject, start)):
            break
        found.append(following)
        if len(found) < limit:
            with suppress(NatsError):
                found += await _from_any_replica(
                    bus, stream, subject, following.seq, limit - len(found)
                )
    return found


async def scan(
    bus: Bus, stream: str, subject: str, after: int = 0, at_once: int = PAGE
) -> AsyncIterator[Stored]:
    while True:
        page = await read(bus, stream, subject, after, at_once)
        for stored in page:
            yield stored
        if len(page) < at_once:
            return
        after = page[-1].seq


class Follower:
    """Every message of a stream, once and in order. Echoes are quick; reading fills any hole."""

    def __init__(self, bus: Bus, stream: str, subject: str, after: int) -> None:
        self._bus, self._stream, self._subject, self.seq = bus, stream, subject, after
        self._echoes: dict[int, Msg] = {}
        self._echoed = asyncio.Event()
        self._behind = True

    async def __aenter__(self) -> "Follower":
        subject = f"{echo(self._stream)}.>"
        self._subscription = await patiently(
            lambda: self._bus.client.subscribe(subject, cb=self._note)
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(NatsError):
            await self._subscription.unsubscribe()

    async def _note(self, message: Msg) -> None:
        seq = int((message.headers or {}).get("Nats-Sequence", 0))
        if seq > self.seq and len(self._echoes) < _MOST_ECHOES:
            self._echoes[seq] = message
            self._echoed.set()

    async def next(self) -> list[Stored]:
        """Waits for at least one message, through any outage."""
        while True:
            found: list[Stored] = []
            while len(found) < PAGE and (echoed := self._echoes.pop(self.seq + 1, None)):
                found.append(_stored(echoed))
                self.seq += 1
            if found:
                return found
            if not (self._behind or self._echoes):
                self._echoed.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE_S):
                        await self._echoed.wait()
                    continue
            try:
                found = await read(self._bus, self._stream, self._subject, self.seq)
            except Refusal:
                continue
            self._behind = len(found) == PAGE
            if found:
                self.seq = found[-1].seq
                self._echoes = {seq: m for seq, m in self._echoes.items() if seq > self.seq}
                return found
            if self.seq + 1 not in self._echoes:  # they were of messages since deleted
                self._echoes.clear()
