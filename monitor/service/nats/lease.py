"""Run a job in one process of the fleet: the one that JetStream pins to the job's consumer.

Each candidate drops a token in the lease's subject and pulls. The server hands tokens only to the
pinned client, and pins another when that one stops pulling. Two holders may overlap for a moment,
so a job must be safe under that.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from nats.errors import Error as NatsError
from nats.js.api import AckPolicy, ConsumerConfig, PriorityPolicy

from monitor.service.nats.bus import Bus, patiently
from monitor.service.nats.layout import LEASES
from monitor.service.tasks import supervised

PIN_TIMEOUT_S = 4.0

_GROUP = "holder"
_PULL_S = 1.0
_RENEW_S = 0.7
_DOUBT_S = 12.0  # an election is no reason to stop: nobody else can be pinned during one
_STAND_BACK_S = 3.0


class Lease:
    def __init__(self, bus: Bus, name: str) -> None:
        self._bus, self._name, self._subject = bus, name, f"beatward.lease.{name}"
        self.held = False
        self._giving_up = False

    async def hold(self, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """For ever: run `job` whenever the lease is ours, and cancel it when it is not."""
        config = ConsumerConfig(
            durable_name=self._name,
            filter_subject=self._subject,
            ack_policy=AckPolicy.EXPLICIT,
            max_deliver=1,
            priority_policy=PriorityPolicy.PINNED,
            priority_groups=[_GROUP],
            priority_timeout=PIN_TIMEOUT_S,
        )
        js = self._bus.js
        await patiently(lambda: js.add_consumer(LEASES, config))
        self._pulls = await js.pull_subscribe_bind(self._name, LEASES, priority_group=_GROUP)
        while True:
            while not await self._pull():
                pass
            self.held, self._giving_up = True, False
            try:
                async with supervised(job()):
                    await self._renew()
            finally:
                self.held = False
                if self._giving_up:
                    await self._unpin()
            if self._giving_up:
                await asyncio.sleep(_STAND_BACK_S)

    def give_up(self) -> None:
        """Hand over at once, where a crash would make the others wait for the pin to time out."""
        self._giving_up = True

    async def candidates(self) -> int:
        """How many other processes the server sees waiting for this lease."""
        try:
            return (await self._bus.js.consumer_info(LEASES, self._name)).num_waiting or 0
        except NatsError:
            return 0

    async def _renew(self) -> None:
        renewed_s = time.monotonic()
        while not self._giving_up:
            if await self._pull():
                renewed_s = time.monotonic()
                await asyncio.sleep(_RENEW_S)
            elif not self._pulls.pin_id or time.monotonic() - renewed_s > _DOUBT_S:
                return

    async def _pull(self) -> bool:
        try:
            if self._bus.client.is_connected:
                await self._bus.client.publish(self._subject, b"")
                (token,) = await self._pulls.fetch(1, _PULL_S)
                await token.ack()
                return True
        except (NatsError, TimeoutError):
            pass
        await asyncio.sleep(0.05)
        return False

    async def _unpin(self) -> None:
        with suppress(NatsError):
            await self._bus.js.unpin_consumer(LEASES, self._name, _GROUP)
