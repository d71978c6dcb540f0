"""What a gateway reads straight from the streams, with no worker's help."""

import asyncio
from collections import deque
from math import inf
from typing import Any

from monitor.service.batches import Batch
from monitor.service.messages import Json, Refusal
from monitor.service.nats import layout
from monitor.service.nats.bus import Bus
from monitor.service.nats.reading import Stored, first_after, last_seq, latest, read, scan
from monitor.service.wearers import history as past
from monitor.service.wearers.episodes import next_episode

_LONGEST_PIECE_S = 3600.0


def _pairs(records: list[Json]) -> list[tuple[Json, Json]]:
    return [(record["sent"], record["placed"]) for record in records]


def numbered(alert: Stored) -> Json:
    return alert.value | {"seq": alert.seq}


class Queries:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def alerts(self, after: int, limit: int) -> list[Json]:
        found = await read(self._bus, layout.ALERTS, layout.alert_subject(None), after, limit)
        return [numbered(alert) for alert in found]

    async def episode(self, alert_id: str) -> Json | None:
        """A step is announced just before its episode is stored, so later ones are applied."""
        alert_id = layout.token(alert_id)
        stored = await latest(self._bus, layout.EPISODES, layout.episode_subject(None, alert_id))
        found: Json | None = stored.value if stored else None
        steps = layout.alert_subject(None, alert_id)
        async for step in scan(self._bus, layout.ALERTS, steps, found["seq"] if found else 0):
            found = next_episode(found, numbered(step))
        return found

    async def episodes(self, wearers: list[str] | None, limit: int) -> list[Json]:
        """The stream is in order of change, so the newest episodes are sought from its end."""

        async def since(wearer: str | None, after: int) -> list[Json]:
            subject = layout.episode_subject(wearer)
            return [
                stored.value async for stored in scan(self._bus, layout.EPISODES, subject, after)
            ]

        if wearers is None:
            after, span, found = await last_seq(self._bus, layout.EPISODES), 4 * limit, list[Json]()
            while after and len(found) < 2 * limit + 100:
                after, span = max(0, after - span), span * 4
                found = await since(None, after)
        else:
            each = await asyncio.gather(*(since(wearer, 0) for wearer in wearers))
            found = [one for theirs in each for one in theirs]
        return sorted({e["id"]: e for e in found}.values(), key=lambda e: -e["seq"])[:limit]

    async def batches(
        self, wearer: str, cursor: str | None, most_samples: int
    ) -> tuple[list[tuple[Json, Json]], str | None]:
        """In time order. The cursor is the last record's number, and the time it had reached."""
        seq, _, t = (cursor or "0_-inf").partition("_")
        try:
            after, reached_t = int(seq), float(t or "inf")
            if not 0 <= after < 10**18:
                raise ValueError
        except ValueError:
            raise Refusal(422, "cursor is not one that this service gave") from None
        names, found, samples = self._bus.names(wearer), list[Json](), 0
        backlog = await self._backlog(wearer, reached_t, inf)
        async for record in scan(
            self._bus, names.records, names.record_subject(wearer, "batch"), after
        ):
            while backlog and backlog[0]["t"] <= record.value["t"] and samples < most_samples:
                found.append(backlog.popleft())
                reached_t, samples = found[-1]["t"], samples + len(Batch(found[-1]["sent"]))
            if samples >= most_samples:
                return _pairs(found), f"{after}_{reached_t!r}"
            found.append(record.value)
            after, samples = record.seq, samples + len(Batch(record.value["sent"]))
        return _pairs([*found, *backlog]), None

    async def _backlog(self, wearer: str, after_t: float, until_t: float) -> deque[Json]:
        names = self._bus.names(wearer)
        records = scan(self._bus, names.records, names.record_subject(wearer, "backlog"))
        found = [r.value async for r in records if after_t < r.value["t"] <= until_t]
        return deque(sorted(found, key=lambda record: record["t"]))

    async def _between(self, wearer: str, kind: str, from_t: float, to_t: float) -> list[Json]:
        """A wearer's clock only rises along the stream, so bisection finds where to start."""
        names = self._bus.names(wearer)
        stream, subject = names.records, names.record_subject(wearer, kind)
        low, high = 0, await last_seq(self._bus, stream)
        while low < high:
            middle = (low + high) // 2
            record = await first_after(self._bus, stream, subject, middle)
            if record and record.value["t"] < from_t:
                low = record.seq
            else:
                high = middle
        found = []
        async for record in scan(self._bus, stream, subject, low):
            found.append(record.value)
            if record.value["t"] > to_t:
                break
        return found

    async def trace(self, wearer: str, from_t: float, to_t: float) -> Json:
        records = await self._between(wearer, "batch", from_t, to_t)
        records += await self._backlog(wearer, from_t, to_t + _LONGEST_PIECE_S)
        records.sort(key=lambda record: record["t"])
        return past.trace([record["placed"] for record in records], from_t, to_t)

    async def _history(
        self, wearer: str, newest: list[list[Any]], from_t: float, to_t: float, points: int
    ) -> Json:
        """`newest` holds the rows that are not yet stored."""
        records = await self._between(wearer, "history", from_t, to_t)
        by_t = {row[0]: row for rows in (*(r["rows"] for r in records), newest) for row in rows}
        return past.summarise(
            (row for t, row in sorted(by_t.items()) if from_t <= t <= to_t), points
        )
