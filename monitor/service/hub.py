"""Fan events out to subscribers. A slow one delays nobody, and loses anything but an alert."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import orjson

from monitor.engine.events import LEVEL_RANK
from monitor.service.messages import Json

_QUEUED_EVENTS = 2000
_ALERTS_A_PAGE = 500


@dataclass(eq=False)
class Subscription:
    """Alerts are read by `seq`, so falling behind costs no memory: they wait in the store."""

    types: frozenset[str]
    wearers: frozenset[str] | None
    lowest_rank: int
    seq: int  # every wanted alert up to this one has been handed over
    alerts: deque[tuple[int, bytes]] = field(default_factory=deque)
    others: deque[bytes] = field(default_factory=lambda: deque(maxlen=_QUEUED_EVENTS))
    behind: bool = False
    wake: asyncio.Event = field(default_factory=asyncio.Event)

    def wants_alert(self, alert: Json) -> bool:
        mine = self.wearers is None or alert["wearer"] in self.wearers
        return mine and "alert" in self.types and LEVEL_RANK[alert["level"]] >= self.lowest_rank


class Hub:
    def __init__(self, seq: int, stored: Callable[[int, int], Awaitable[list[Json]]]) -> None:
        self.seq = seq
        self.shed = 0
        self.overloaded = False
        self.subscriptions: set[Subscription] = set()
        self.listeners: list[Callable[[Json], None]] = []  # called with every alert
        self._stored = stored
        self._interested: dict[tuple[str, str | None], list[Subscription]] = {}

    @contextmanager
    def subscribe(
        self,
        types: Iterable[str],
        wearers: frozenset[str] | None = None,
        level: Any = "info",
        after: int | None = None,
    ) -> Iterator[Subscription]:
        # A number past our own comes from another database; holding to it would hide alerts.
        seq = self.seq if after is None else min(after, self.seq)
        subscription = Subscription(frozenset(types), wearers, LEVEL_RANK[level], seq)
        subscription.behind = seq < self.seq
        ids: Iterable[str | None] = [None] if wearers is None else wearers
        keys = [(kind, wearer) for wearer in ids for kind in subscription.types]
        self.subscriptions.add(subscription)
        for key in keys:
            self._interested.setdefault(key, []).append(subscription)
        try:
            yield subscription
        finally:
            self.subscriptions.remove(subscription)
            for key in keys:
                self._interested[key].remove(subscription)
                if not self._interested[key]:
                    del self._interested[key]

    def publish(self, events: Iterable[Json]) -> None:
        for event in events:
            kind = event["type"]
            everyones = self._interested.get((kind, None), [])
            interested = everyones + self._interested.get((kind, event["wearer"]), [])
            if kind == "alert":
                self._publish_alert(event, interested)
            elif interested and self.overloaded:
                self.shed += len(interested)
            elif interested:
                text = orjson.dumps(event)
                for subscription in interested:
                    self.offer(subscription, text)

    def offer(self, subscription: Subscription, text: bytes) -> None:
        self.shed += len(subscription.others) == _QUEUED_EVENTS
        subscription.others.append(text)
        subscription.wake.set()

    def _publish_alert(self, alert: Json, interested: list[Subscription]) -> None:
        self.seq, text = alert["seq"], orjson.dumps(alert)
        for listener in self.listeners:
            listener(alert)
        for subscription in interested:
            if subscription.behind or not subscription.wants_alert(alert):
                continue
            if len(subscription.alerts) < _ALERTS_A_PAGE:
                subscription.alerts.append((self.seq, text))
            else:
                subscription.behind = True
            subscription.wake.set()

    async def next(self, subscription: Subscription) -> bytes:
        """The subscriber's next message, with alerts ahead of everything else."""
        while True:
            if subscription.alerts:
                subscription.seq, text = subscription.alerts.popleft()
                return text
            if subscription.behind:
                await self._catch_up(subscription)
                continue
            subscription.seq = self.seq
            if subscription.others:
                return subscription.others.popleft()
            subscription.wake.clear()
            await subscription.wake.wait()

    def settled_seq(self, subscription: Subscription) -> int:
        return subscription.seq if subscription.alerts or subscription.behind else self.seq

    async def _catch_up(self, subscription: Subscription) -> None:
        upto = self.seq  # the store may already hold alerts that have yet to be published
        page = await self._stored(subscription.seq, _ALERTS_A_PAGE)
        page = [alert for alert in page if alert["seq"] <= upto]
        wanted = [(a["seq"], orjson.dumps(a)) for a in page if subscription.wants_alert(a)]
        subscription.alerts.extend(wanted)
        read_to = page[-1]["seq"] if len(page) == _ALERTS_A_PAGE else upto
        if not wanted:
            subscription.seq = read_to
        subscription.behind = read_to < self.seq
