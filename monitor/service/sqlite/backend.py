"""The default back end: every engine in this process, and one SQLite file.

The store takes one short turn at a time, and the disk is only touched off the event loop. Batches
that arrive during a turn are taken together next, so they share one NumPy batch and one sync.
"""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import asynccontextmanager, closing, suppress
from math import inf
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import orjson

from devices.errors import BeatwardError
from monitor.engine import RiskModel
from monitor.service.backend import Grant
from monitor.service.batches import Batch, outcome_of
from monitor.service.hub import Hub
from monitor.service.messages import Json, Outcome, Refusal, Role
from monitor.service.settings import Settings
from monitor.service.sqlite import database, queries, tokens
from monitor.service.sqlite.database import claim, open_database
from monitor.service.sqlite.store import Store
from monitor.service.sqlite.upkeep import Upkeep
from monitor.service.sqlite.waiting import Waiter, Waiting
from monitor.service.tasks import supervised
from monitor.service.wearers.blocks import Block
from monitor.service.wearers.strips import Strip

log = logging.getLogger("beatward")
Result = TypeVar("Result")

# Scoring a turn's windows costs some milliseconds however few they are, so busy turns are spaced.
BUSY_TURN_S = 0.05
_LEAST_REST_S = 0.002  # lets the loop read what came during a turn, or the next would be empty

# Live beats take a few ms: less than two threads would lose in passing the interpreter about.
_SAMPLES_ON_THE_LOOP = 450
# The loop stands still for a quick commit. Otherwise the writer would wait for the interpreter
# after every statement, and with it the alerts.
_QUICK_COMMIT_S = 0.01
_MOST_WAITING_SAMPLES = 500_000
_BUSY_WEARERS = 4
_OVERLOAD_WAIT_S = 1.0
_OVERLOAD_BATCHES = 200
_SUSPENDED_S = 4.0  # a watchdog that stood still this long could not hear senders either
_IN_MEMORY_DAYS = 0.25
_ECG_BLOCKS_A_READ = 200
_UPKEEP_RETRY_S = 60.0


class SqliteBackend:
    stops_with_this_process = True

    def __init__(self, settings: Settings, store: Store, writer: ThreadPoolExecutor) -> None:
        self._settings, self._store, self._writer = settings, store, writer
        self._reader = ThreadPoolExecutor(1, "beatward-read")
        self._reading: sqlite3.Connection | None = None  # until then, reads take the store's own
        self._waiting, self._upkeep = Waiting(), Upkeep(store)
        self._upkeep_due = asyncio.Event()
        self._arrived = asyncio.Event()
        self._turn = asyncio.Lock()
        self._unstored: deque[Json] = deque(maxlen=10_000)  # alerts, while nothing is stored
        self.hub = Hub(store.seq, self.alerts)

    @property
    def problem(self) -> str | None:
        return self._store.damage or self._store.failure

    def _refuse_unless_stored(self) -> None:
        if self._store.failure or self._store.in_memory:
            raise Refusal(507, self.problem or "")

    def ingest(self, wearer: str, batch: Batch) -> asyncio.Future[Outcome]:
        if self._waiting.samples > _MOST_WAITING_SAMPLES:
            raise Refusal(429, "the service is behind: send this batch again shortly")
        receipts, now_s = [], time.time()
        for piece in batch.pieces():
            receipts.append(asyncio.get_running_loop().create_future())
            self._waiting.add(Waiter(wearer, piece, now_s, receipts[-1], len(piece)))
        self._arrived.set()
        return receipts[0] if len(receipts) == 1 else asyncio.ensure_future(_whole(receipts))

    async def take_batches(self) -> None:
        while True:
            await self._arrived.wait()
            began_s = time.monotonic()
            async with self._turn:
                taken = self._waiting.turn()
                lagging = time.time() - taken[0].received_s > _OVERLOAD_WAIT_S
                self.hub.overloaded = lagging and len(taken) > _OVERLOAD_BATCHES
                outcomes = await self._ingest(taken)
                self.hub.overloaded = False
            if not self._waiting.queues:
                self._arrived.clear()
            for waiter, outcome in zip(taken, outcomes, strict=True):
                if waiter.receipt.cancelled():  # its sender has gone
                    continue
                try:
                    if isinstance(outcome, Refusal):
                        raise outcome
                    self._refuse_unless_stored()
                    waiter.receipt.set_result(outcome)
                except Refusal as refusal:
                    waiter.receipt.set_exception(refusal)
            # Waiting gathers the batches of many wearers, and would only slow one's backlog.
            if len({waiter.wearer for waiter in taken}) >= _BUSY_WEARERS:
                await asyncio.sleep(max(_LEAST_REST_S, began_s + BUSY_TURN_S - time.monotonic()))

    async def _ingest(self, taken: list[Waiter]) -> list[Any]:
        batches = [(waiter.wearer, waiter.batch, waiter.received_s) for waiter in taken]
        doubtful = self._store.to_look_up(batches)
        stored = await self._on_writer(self._store.resent, doubtful) if doubtful else set()
        if sum(waiter.samples for waiter in taken) <= _SAMPLES_ON_THE_LOOP:
            outcomes = self._store.ingest(batches, stored)
        else:
            outcomes = await self._on_writer(self._store.ingest, batches, stored)
        await self._commit()
        if self._store.journal.full:
            self._upkeep_due.set()
        return outcomes

    async def keep_watch(self) -> None:
        since_s = watched_s = time.time()

        def housekeep() -> None:
            nonlocal since_s, watched_s
            now_s, store = time.time(), self._store
            since_s, watched_s = (
                (now_s if abs(now_s - watched_s) > _SUSPENDED_S else since_s),
                now_s,
            )
            store.watch(now_s, since_s, self._waiting.queues)

        while True:
            await asyncio.sleep(1)
            with suppress(Refusal):
                await self._work(housekeep)
            self._upkeep_due.set()

    async def keep_the_file_small(self) -> None:
        days = _IN_MEMORY_DAYS if self._store.in_memory else self._settings.retention_days
        while True:
            await self._upkeep_due.wait()
            self._upkeep_due.clear()
            try:
                await self._in_steps(lambda: self._upkeep.step(time.time(), (days or inf) * 86400))
            except Refusal as refusal:
                log.warning("stored beats cannot be packed just now: %s", refusal)
                await asyncio.sleep(_UPKEEP_RETRY_S)

    async def _in_steps(self, step: Callable[[], bool]) -> None:
        """Rest as long as each step took: a push needs several turns, and the interpreter."""
        began_s = time.monotonic()
        while await self._work(step):
            if not self._store.journal.full:  # else packing would fall behind a backlog
                await asyncio.sleep(min(1.0, time.monotonic() - began_s))
            began_s = time.monotonic()

    async def look_after_the_file(self) -> None:
        path = self._settings.data_dir / database.FILE_NAME
        while not self._store.in_memory:
            with suppress(BeatwardError):
                if not self._reading:
                    await self._work(self._share_the_file)
                elif not await asyncio.to_thread(lambda: path.exists() and path.stat().st_size):
                    lost = (
                        f"Monitoring goes on from memory, but the database {path} has been emptied."
                    )
                    if not self._store.damage:
                        log.error("%s", lost)
                    self._store.damage = lost
                elif not self.problem:
                    # Done here, it leaves little for the checkpoint that a commit would wait for.
                    await self._read(queries.checkpoint)
            await asyncio.sleep(1)

    def _share_the_file(self) -> None:
        """A file that was opened on a full disk is ours alone, until a write shows room."""
        store, folder = self._store, self._settings.data_dir
        if store.db.execute("PRAGMA locking_mode").fetchone() == ("exclusive",):
            store.snapshot_all()
            store.unstored_values["has_room"] = True
            store.commit()
            if store.failure:
                return
            store.db.close()
            store.db = _open(folder)
        self._reading = open_database(folder)

    async def _work(self, action: Callable[..., Result], *arguments: Any) -> Result:
        """Take a turn at the store and commit, even if the caller has gone."""

        async def turn() -> Result:
            async with self._turn:
                result = await self._on_writer(self._guarded, action, *arguments)
                await self._commit()
                return result

        return await asyncio.shield(turn())

    async def _commit(self) -> None:
        """Store first, then announce."""
        store = self._store
        if store.has_writes:
            job = self._writer.submit(store.commit)
            is_done = wait([job], _QUICK_COMMIT_S).done
            events = job.result() if is_done else await asyncio.wrap_future(job)
        else:
            events = store.commit()
        if store.failure:
            self._unstored.extend(event for event in events if event["type"] == "alert")
        else:
            self._unstored.clear()
        self.hub.publish(events)

    async def _on_writer(self, action: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._writer, action, *arguments)

    def _guarded(self, action: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return action(*arguments)
        except sqlite3.Error as error:
            self._store.note_damage(error)
            raise Refusal(503, self.problem or f"the database cannot be read: {error}") from None

    async def _read(self, query: Callable[..., Result], *arguments: Any) -> Result:
        if not self._reading:
            return await self._work(lambda: query(self._store.db, *arguments))
        run = asyncio.get_running_loop().run_in_executor
        return await run(self._reader, self._guarded, query, self._reading, *arguments)

    async def wearers(self) -> list[Json]:
        wearers, now_s = self._store.registry.wearers, time.time()
        return await self._work(lambda: [wearer.describe(now_s) for wearer in wearers.values()])

    async def wearer(self, wearer: str) -> Json:
        return await self._work(lambda: self._store.registry.get(wearer).describe(time.time()))

    async def command(self, wearer: str, **command: Any) -> Any:
        if command["do"] == "delete":
            steps = self._upkeep.erasing(wearer)
            await self._in_steps(lambda: not self._store.failure and next(steps, False))
        answer = await self._work(self._store.command, wearer, command, time.time())
        if command["do"] in ("change", "delete", "mark"):  # an answer works from memory
            self._refuse_unless_stored()
        return answer

    async def batches(
        self,
        wearer: str,
        cursor: str | None,
        most_samples: int,
        from_t: float = -inf,
        to_t: float = inf,
    ) -> tuple[Block, str | None]:
        rows = self._store.journal.rows_of(wearer)
        return await self._read(queries.batches, rows, cursor, most_samples, from_t, to_t)

    async def history(self, wearer: str, from_t: float, to_t: float) -> np.ndarray:
        return await self._read(queries.history, self._store.journal.rows_of(wearer), from_t, to_t)

    async def recent_ecg(self, wearer: str) -> list[Strip]:
        return await self._work(lambda: list(self._store.registry.get(wearer).ecg.waiting))

    async def kept_ecg(self, wearer: str, from_t: float, to_t: float) -> list[Strip]:
        ids, found = await self._read(queries.ecg_blocks, wearer, from_t, to_t), []
        for first in range(0, len(ids), _ECG_BLOCKS_A_READ):
            found += await self._read(queries.ecg, wearer, ids[first : first + _ECG_BLOCKS_A_READ])
        return found

    async def alerts_of(self, wearer: str, after: int, limit: int) -> list[Json]:
        return await self._read(queries.alerts_of, wearer, after, limit)

    async def alerts(self, after: int, limit: int) -> list[Json]:
        unstored = [alert for alert in self._unstored if alert["seq"] > after]
        if unstored and unstored[0]["seq"] == after + 1:
            return unstored[:limit]
        found = await self._read(queries.alerts, after, limit)
        after = found[-1]["seq"] if found else after
        return (found + [alert for alert in unstored if alert["seq"] > after])[:limit]

    async def episode(self, alert_id: str) -> Json | None:
        store = self._store
        return await self._work(
            lambda: store.unstored_episodes.get(alert_id) or queries.episode(store.db, alert_id)
        )

    async def episodes(self, wearers: list[str] | None, limit: int) -> list[Json]:
        unstored = dict(self._store.unstored_episodes if self._store.failure else {})
        found = {e["id"]: e for e in await self._read(queries.episodes, wearers, limit)}
        found |= {i: e for i, e in unstored.items() if wearers is None or e["wearer"] in wearers}
        return sorted(found.values(), key=lambda episode: -episode["seq"])[:limit]

    async def grants(self) -> dict[str, Grant]:
        return await self._read(tokens.grants)

    async def create_token(self, name: str, role: Role, wearers: list[str] | None) -> str:
        return await self._work(lambda: tokens.create(self._store.db, name, role, wearers))

    async def revoke_token(self, name: str) -> None:
        await self._work(lambda: tokens.revoke(self._store.db, name))

    async def run_exclusively(self, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        await job()

    async def stored_value(self, key: str) -> Any:
        return await self._read(queries.stored_value, key)

    async def store_value(self, key: str, value: Any) -> None:
        await self._work(lambda: self._store.unstored_values.update({key: value}))

    async def close(self) -> None:
        await self._work(self._store.snapshot_all)
        self._reader.shutdown()
        for db in filter(None, (self._reading, self._store.db)):
            db.close()


async def _whole(receipts: list[asyncio.Future[Outcome]]) -> Outcome:
    return outcome_of(await asyncio.gather(*receipts))


def _open(data_dir: Path) -> sqlite3.Connection:
    try:
        return open_database(data_dir)
    except BeatwardError as error:
        if error.reason != "unusable":
            raise
        return open_database(data_dir, shared=False)


def _open_store(settings: Settings, model: RiskModel) -> Store:
    """Monitoring starts whatever has become of the database, unless a later release owns it."""
    try:
        db = _open(settings.data_dir)
        try:
            return Store(db, settings, model, None)
        except (sqlite3.Error, orjson.JSONDecodeError) as error:
            db.close()
            raise BeatwardError(database.damage(error)) from None
    except BeatwardError as error:
        if error.reason == "newer_version":
            raise
        problem = f"Nothing is being stored, and monitoring goes on from memory: {error}."
        log.error("%s", problem)
        return Store(database.in_memory(settings.data_dir), settings, model, problem)


@asynccontextmanager
async def local_backend(settings: Settings, model: RiskModel) -> AsyncIterator[SqliteBackend]:
    """If a background task dies the whole service stops: limping on would be failing silently."""
    with closing(claim(settings.data_dir)), ThreadPoolExecutor(1, "beatward-store") as writer:
        loop = asyncio.get_running_loop()
        store = await loop.run_in_executor(writer, _open_store, settings, model)
        backend = SqliteBackend(settings, store, writer)
        try:
            jobs = backend.take_batches(), backend.keep_watch(), backend.look_after_the_file()
            async with supervised(*jobs, backend.keep_the_file_small()):
                yield backend
        finally:
            await backend.close()
