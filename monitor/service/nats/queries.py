"""What a gateway reads straight from the streams, with no worker's help."""

import asyncio
from typing import Any

from monitor.service.batches import Batch
from monitor.service.messages import Json, Refusal
from monitor.service.nats import layout
from monitor.service.nats.bus import Bus
from monitor.service.nats.reading import Stored, first_after, last_seq, latest, read, scan
from monitor.service.wearers import history as past
from monitor.service.wearers.episodes import next_episode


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
        if cursor and not (cursor.isascii() and cursor.isdigit() and len(cursor) < 19):
            raise Refusal(422, "cursor is not one that this service gave")
        names, after = self._bus.names(wearer), int(cursor or 0)
        found: list[tuple[Json, Json]] = []
        samples = 0
        async for record in scan(
            self._bus, names.records, names.record_subject(wearer, "batch"), after
        ):
            if samples >= most_samples:
                return found, str(after)
            after, sent = record.seq, record.value["sent"]
            found.append((sent, record.value["placed"]))
            samples += len(Batch(sent))
        return found, None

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
        return past.trace((record["placed"] for record in records), from_t, to_t)

    async def _history(
        self, wearer: str, newest: list[list[Any]], from_t: float, to_t: float, points: int
    ) -> Json:
        """`newest` holds the rows that are not yet stored."""
        records = await self._between(wearer, "history", from_t, to_t)
        by_t = {row[0]: row for rows in (*(r["rows"] for r in records), newest) for row in rows}
        return past.summarise(
            (row for t, row in sorted(by_t.items()) if from_t <= t <= to_t), points
        )
