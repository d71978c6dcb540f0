"""The default backend: every engine in this process, and one SQLite file.

The store takes one turn at a time, and the disk is only touched off the event loop. Batches that
arrive during a turn are taken together next, so they share one NumPy batch and one sync to disk.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from typing import Any, TypeVar

import orjson

from monitor.engine import RiskModel
from monitor.service.backend import Grant
from monitor.service.batches import Batch
from monitor.service.hub import Hub
from monitor.service.messages import Json, Outcome, Refusal
from monitor.service.settings import Settings
from monitor.service.sqlite import queries, tokens
from monitor.service.sqlite.database import claim, open_database
from monitor.service.sqlite.store import Store
from monitor.service.tasks import supervised

Result = TypeVar("Result")

_SAMPLES_A_TURN = 4000
# Live beats take a few ms: less than two threads would lose in passing the interpreter about.
_SAMPLES_ON_THE_LOOP = 400
_MOST_WAITING_SAMPLES = 500_000
_BUSY_BATCHES, _BUSY_TURN_S = 8, 0.025  # when busy, a short wait makes each turn much cheaper
_OVERLOAD_WAIT_S = 1.0
_OVERLOAD_BATCHES = 200


class SqliteBackend:
    def __init__(self, settings: Settings, store: Store, writer: ThreadPoolExecutor) -> None:
        self._settings, self._store, self._writer = settings, store, writer
        self._reader = ThreadPoolExecutor(1, "beatward-read")
        self._reading = open_database(settings.data_dir)
        self._waiting: deque[tuple[str, Batch, float, asyncio.Future[Outcome]]] = deque()
        self._waiting_samples = 0
        self._arrived = asyncio.Event()
        self._turn = asyncio.Lock()
        self._unstored: deque[Json] = deque(maxlen=10_000)  # alerts, while the disk is full
        self.hub = Hub(store.seq, self.alerts)

    @property
    def problem(self) -> str | None:
        return self._store.problem

    def ingest(self, wearer: str, batch: Batch) -> "asyncio.Future[Outcome]":
        if self._waiting_samples > _MOST_WAITING_SAMPLES:
            raise Refusal(429, "the service is behind: send this batch again shortly")
        receipt = asyncio.get_running_loop().create_future()
        self._waiting.append((wearer, batch, time.time(), receipt))
        self._waiting_samples += len(batch)
        self._arrived.set()
        return receipt

    async def take_batches(self) -> None:
        while True:
            await self._arrived.wait()
            began_s, taken, samples = time.monotonic(), [], 0
            while self._waiting and samples < _SAMPLES_A_TURN:
                taken.append(self._waiting.popleft())
                samples += len(taken[-1][1])
            self._waiting_samples -= samples
            if not self._waiting:
                self._arrived.clear()
            lagging = time.time() - taken[0][2] > _OVERLOAD_WAIT_S
            self.hub.overloaded = lagging and len(taken) > _OVERLOAD_BATCHES
            outcomes = await self._ingest([item[:3] for item in taken], samples)
            self.hub.overloaded = False
            for (*_, receipt), outcome in zip(taken, outcomes, strict=True):
                if receipt.done():
                    continue
                if isinstance(outcome, Refusal):
                    receipt.set_exception(outcome)
                elif self.problem:
                    receipt.set_exception(Refusal(507, self.problem))
                else:
                    receipt.set_result(outcome)
            if len(taken) >= _BUSY_BATCHES:
                await asyncio.sleep(_BUSY_TURN_S - (time.monotonic() - began_s))

    async def keep_watch(self) -> None:
        since_s = time.time()
        while True:
            await asyncio.sleep(1)
            # A wearer whose beats are waiting their turn has not gone silent.
            now_s = self._waiting[0][2] if self._waiting else time.time()
            await self._work(self._housekeep, now_s, since_s)
            # Done here, it leaves little for the checkpoint that a commit would have to wait for.
            if not self.problem:
                await self._read(queries.checkpoint)

    def _housekeep(self, now_s: float, since_s: float) -> None:
        self._store.watch(now_s, since_s)
        if self._settings.retention_days and not self.problem:
            self._store.forget_old(now_s - self._settings.retention_days * 86400)

    async def _ingest(self, batches: list[tuple[str, Batch, float]], samples: int) -> list[Any]:
        async with self._turn:
            stored = await self._on_writer(self._store.stored_ids, batches)
            if samples <= _SAMPLES_ON_THE_LOOP:
                outcomes = self._store.ingest(batches, stored)
            else:
                outcomes = await self._on_writer(self._store.ingest, batches, stored)
            await self._commit()
        return outcomes

    async def _work(self, action: Callable[..., Result], *arguments: Any) -> Result:
        """Take a turn at the store and commit, even if the caller has gone."""

        async def turn() -> Result:
            async with self._turn:
                result = await self._on_writer(action, *arguments)
                await self._commit()
                return result

        return await asyncio.shield(turn())

    async def _commit(self) -> None:
        """Store first, then announce."""
        events = await self._on_writer(self._store.commit)
        if self.problem:
            self._unstored.extend(event for event in events if event["type"] == "alert")
        else:
            self._unstored.clear()
        self.hub.publish(events)

    async def _on_writer(self, action: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._writer, action, *arguments)

    async def _read(self, query: Callable[..., Result], *arguments: Any) -> Result:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._reader, query, self._reading, *arguments)

    async def wearers(self) -> list[Json]:
        wearers = self._store.registry.wearers
        return await self._work(lambda: [wearer.describe() for wearer in wearers.values()])

    async def wearer(self, wearer: str) -> Json:
        return await self._work(lambda: self._store.registry.get(wearer).describe())

    async def command(self, wearer: str, **command: Any) -> Any:
        answer = await self._work(self._store.command, wearer, command, time.time())
        if self.problem and command["do"] != "acknowledge":  # that works from memory
            raise Refusal(507, self.problem)
        return answer

    async def batches(
        self, wearer: str, cursor: str | None, most_samples: int
    ) -> tuple[list[tuple[Json, Json]], str | None]:
        return await self._read(queries.batches, wearer, cursor, most_samples)

    async def trace(self, wearer: str, from_t: float, to_t: float) -> Json:
        return await self._read(queries.trace, wearer, from_t, to_t)

    async def history(self, wearer: str, from_t: float, to_t: float, points: int) -> Json:
        return await self._read(queries.history, wearer, from_t, to_t, points)

    async def alerts(self, after: int, limit: int) -> list[Json]:
        unstored = list(self._unstored)
        found = await self._read(queries.alerts, after, limit)
        after = found[-1]["seq"] if found else after
        return (found + [alert for alert in unstored if alert["seq"] > after])[:limit]

    async def episode(self, alert_id: str) -> Json | None:
        return await self._work(self._store.find_episode, alert_id)

    async def episodes(self, wearers: list[str] | None, limit: int) -> list[Json]:
        return await self._read(queries.episodes, wearers, limit)

    async def grants(self) -> dict[str, Grant]:
        return await self._read(tokens.grants)

    async def run_exclusively(self, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        await job()

    async def stored_value(self, key: str) -> Any:
        return await self._read(queries.stored_value, key)

    async def store_value(self, key: str, value: Any) -> None:
        statement = "INSERT OR REPLACE INTO notes VALUES (?, ?)"
        await self._work(self._store.write, statement, key, orjson.dumps(value))

    async def close(self) -> None:
        await self._work(self._store.snapshot_all)
        self._reader.shutdown()
        self._reading.close()


@asynccontextmanager
async def local_backend(settings: Settings, model: RiskModel) -> AsyncIterator[SqliteBackend]:
    """If a background task dies the whole service stops: limping on would be failing silently."""
    with (
        closing(claim(settings.data_dir)),
        closing(open_database(settings.data_dir)) as db,
        ThreadPoolExecutor(1, "beatward-store") as writer,
    ):
        store = await asyncio.get_running_loop().run_in_executor(writer, Store, db, settings, model)
        backend = SqliteBackend(settings, store, writer)
        try:
            async with supervised(backend.take_batches(), backend.keep_watch()):
                yield backend
        finally:
            await backend.close()
