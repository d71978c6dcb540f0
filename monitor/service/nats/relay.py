"""Bring the fleet's events to one gateway's subscribers."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription as NatsSubscription
from nats.errors import Error as NatsError

from monitor.service.hub import Hub, Subscription
from monitor.service.nats import layout, queries
from monitor.service.nats.bus import Bus
from monitor.service.nats.reading import Follower

_LIVE_BACKLOG = 10_000  # past it, windows and beats are shed


class Relay(Hub):
    """Every alert comes here. Windows and beats come only for wearers that someone watches."""

    def __init__(self, bus: Bus, seq: int) -> None:
        super().__init__(seq, queries.Queries(bus).alerts)
        self._bus = bus
        self._audience_changed = asyncio.Event()

    @contextmanager
    def subscribe(self, *arguments: Any, **options: Any) -> Iterator[Subscription]:
        self._audience_changed.set()
        try:
            with super().subscribe(*arguments, **options) as subscription:
                yield subscription
        finally:
            self._audience_changed.set()

    async def relay_alerts(self) -> None:
        subject = layout.alert_subject(None)
        async with Follower(self._bus, layout.ALERTS, subject, self.seq) as follower:
            while True:
                self.publish(map(queries.numbered, await follower.next()))

    async def relay_live(self) -> None:
        async def pass_on(message: Msg) -> None:
            self.publish(layout.unpack(message.data))

        listening: dict[str | None, NatsSubscription] = {}
        while True:
            await self._audience_changed.wait()
            self._audience_changed.clear()
            watched = [s.wearers for s in self.subscriptions if s.types & {"window", "beats"}]
            wanted: set[str | None] = {wearer for ids in watched for wearer in ids or ()}
            wanted = {None} if None in watched else wanted
            for wearer in listening.keys() - wanted:
                with suppress(NatsError):
                    await listening.pop(wearer).unsubscribe()
            for wearer in wanted - listening.keys():
                listening[wearer] = await self._bus.client.subscribe(
                    layout.live_subject(wearer), cb=pass_on, pending_msgs_limit=_LIVE_BACKLOG
                )
