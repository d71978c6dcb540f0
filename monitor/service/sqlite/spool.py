"""Forward samples to a remote service, through a spool on disk that outlasts outages."""

import asyncio
import logging
import secrets
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson

from devices.errors import BeatwardError
from devices.samples import Sample
from monitor.client import ClientError, Sender
from monitor.service.batches import wire_sample
from monitor.service.messages import utc_text
from monitor.service.sqlite.database import is_locked

log = logging.getLogger("beatward")

SPOOL_VERSION = 1
MOST_BATCHES = 1_000_000  # eleven days of one band, in about 250 MB


class Spool:
    """Batches in the order they came, kept until the service has them."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
        try:
            self._db = sqlite3.connect(path, isolation_level=None, timeout=1)
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > SPOOL_VERSION:
                raise BeatwardError(f"{path}: a newer Beatward wrote this spool: upgrade")
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "CREATE TABLE IF NOT EXISTS batches (number INTEGER PRIMARY KEY, batch BLOB);"
                f"PRAGMA user_version = {SPOOL_VERSION}"
            )
        except sqlite3.Error as error:
            cause = "another `beatward watch` is using it" if is_locked(error) else error
            raise BeatwardError(f"{path}: {cause}") from error
        self._in_memory: list[bytes] = []  # only while the disk refuses
        self._added = asyncio.Event()

    def add(self, samples: list[Sample]) -> None:
        wire = [wire_sample(sample) for sample in samples]
        batch = {"batch": secrets.token_hex(12), "time": utc_text(time.time()), "samples": wire}
        self._in_memory.append(orjson.dumps(batch))
        try:
            while self._in_memory:
                row = self._db.execute("INSERT INTO batches VALUES (NULL, ?)", self._in_memory[:1])
                del self._in_memory[0]
                oldest_kept = (row.lastrowid or 0) - MOST_BATCHES
                if self._db.execute(
                    "DELETE FROM batches WHERE number <= ?", (oldest_kept,)
                ).rowcount:
                    log.warning("the spool is full: its oldest beats are being dropped")
        except sqlite3.Error as error:
            if len(self._in_memory) == 1:
                log.error("cannot spool to disk (%s): keeping beats in memory", error)
            del self._in_memory[:-100_000]
        self._added.set()

    async def forward(self, sender: Sender, on_notice: Callable[[str], None]) -> None:
        """Send for ever, oldest first."""
        sent_to, outcome = 0, ""
        while True:
            query = "SELECT number, batch FROM batches WHERE number > ? ORDER BY number LIMIT 1"
            row = self._db.execute(query, (sent_to,)).fetchone()
            if not row and not self._in_memory:
                self._added.clear()
                await self._added.wait()
                continue
            earlier, batch = outcome, row[1] if row else self._in_memory.pop(0)
            try:
                outcome = await _send(sender, orjson.loads(batch))
            except ClientError as error:
                if error.reason != "invalid":
                    raise  # the beats stay in the spool until this is put right
                on_notice(str(error))
            if outcome == "not_stored" != earlier:
                on_notice(
                    "The service's disk is full. It is still monitoring, and beats are kept here."
                )
            if row and outcome != "not_stored":
                self._forget(row[0])
            # What a full disk refused is sent again once the service stores a later batch.
            sent_to = row[0] if row and outcome == "not_stored" else sent_to if not row else 0

    def _forget(self, number: int) -> None:
        self._db.execute("DELETE FROM batches WHERE number = ?", (number,))

    def close(self) -> None:
        self._db.close()


async def _send(sender: Sender, batch: dict[str, Any]) -> str:
    """A computer that starts with no clock is still monitored: the service dates the beats."""
    try:
        return await sender.send(batch)
    except ClientError as error:
        if error.reason != "wrong_clock":
            raise
    return await sender.send(batch | {"time": None})
