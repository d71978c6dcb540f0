"""What days of one wearer cost to keep, to export and to delete.

    python -m benchmarks.disk CORPUS [--days 10]

A real Holter is looped through the service's store at one beat a batch, as a strap sends it: in
units of 1/1024 s, with a random id and a jittery time. Then a real service exports, reports on and
deletes that wearer, while a second wearer's urgent alerts are timed. Linux only.
"""

import argparse
import asyncio
import csv
import gzip
import os
import random
import shutil
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Awaitable, Iterator
from contextlib import closing
from itertools import count, cycle
from math import inf
from pathlib import Path

import aiohttp
import psutil

from monitor.engine import load_model
from monitor.lab.data.corpus import records
from monitor.service.batches import Batch
from monitor.service.messages import utc_text
from monitor.service.settings import Settings
from monitor.service.sqlite.database import FILE_NAME, open_database
from monitor.service.sqlite.store import Store
from monitor.service.sqlite.upkeep import Upkeep
from tests.monitor.cli.processes import TOKEN, free_port, running
from tests.monitor.service.nats.cluster import BIN
from tests.monitor.service.series import FAST, REST

DAY_S, TURN_S = 86400, 120


def batches(corpus: Path, at_s: float) -> Iterator[tuple[str, Batch, float]]:
    chance, recorded = random.Random(1), records(corpus, "nsr2db")[0].load().rr_ms
    # The Holter's own steps are coarser than a strap's, and would pack better.
    ticks = [round(ms * 1.024) + chance.randint(-4, 4) for ms in recorded if 300 < ms < 2000]
    for rr_ms in cycle(tick * 1000 / 1024 for tick in ticks):
        at_s += rr_ms / 1000
        sent_s = at_s + chance.random() / 2
        sent = {"batch": chance.randbytes(16).hex(), "time": utc_text(sent_s), "rr_ms": [rr_ms]}
        yield "ana", Batch(sent), sent_s + 0.02


def fill(corpus: Path, folder: Path, days: int) -> None:
    store = Store(open_database(folder), Settings(data_dir=folder), load_model(), None)
    upkeep, now_s = Upkeep(store), time.time() - days * DAY_S
    coming = batches(corpus, now_s)
    waiting = next(coming)
    for day in range(1, days + 1):
        began_s, packing_s, taken = time.process_time(), 0.0, 0
        for _ in range(DAY_S // TURN_S):
            now_s, turn = now_s + TURN_S, []
            while waiting[2] < now_s:
                turn.append(waiting)
                waiting = next(coming)
            store.ingest(turn, set())
            store.commit()
            taken, packing_s = taken + len(turn), packing_s - time.process_time()
            while upkeep.step(now_s, inf):
                pass
            packing_s += time.process_time()
        if day in (1, days):
            store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            print(
                f"After day {day}: {(folder / FILE_NAME).stat().st_size / day / 1e6:.2f} MB a day "
                f"in the file, {psutil.Process().memory_info().rss / 1e6:.0f} MB of memory. That "
                f"day's {taken:,} batches took {time.process_time() - began_s:.1f} s of CPU, of "
                f"which packing took {packing_s / taken * 1e6:.0f} µs a batch.",
                flush=True,
            )
            shutil.copytree(folder, folder.with_name(f"day-{day}"))
    store.db.close()


def export(folder: Path, days: int) -> None:
    out = folder / "beats.csv"
    command = [BIN / "beatward", "export", "beats", "ana", "--data-dir", folder, "--out", out]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    peak_kb = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak_kb = int(status[0]) if status else peak_kb
        time.sleep(0.02)
    assert ended[1] == 0
    ours_s = ended[2].ru_utime + ended[2].ru_stime
    with out.open() as file, closing(sqlite3.connect(folder / "peer.sqlite3")) as db:
        lines = csv.reader(file)
        next(lines)
        db.execute("CREATE TABLE beats (t_s REAL, rr_ms REAL, bpm, sbp, dbp, flag, utc)")
        rows = db.executemany("INSERT INTO beats VALUES (?, ?, ?, ?, ?, ?, ?)", lines).rowcount
        began_s = time.process_time()
        with (folder / "peer.csv").open("w") as peers:
            csv.writer(peers).writerows(db.execute("SELECT * FROM beats"))
        peer_s = time.process_time() - began_s
    gzipped = len(gzip.compress(out.read_bytes(), 6))
    print(
        f"Exporting {days} days, {rows:,} beats: {ours_s:.1f} s of CPU with start-up, and "
        f"{peak_kb / 1000:.0f} MB. That is {ours_s / peer_s:.2f} times Python's csv module writing "
        f"a plain SQLite table of them. The database is "
        f"{(folder / FILE_NAME).stat().st_size / gzipped:.2f} times the size of the CSV, gzipped.",
        flush=True,
    )


async def beside_urgent_alerts(folder: Path) -> None:
    port, names = free_port(), count()
    async with (
        running(BIN / "beatward", "serve", "--port", port, folder=folder) as serve,
        aiohttp.ClientSession(
            f"http://127.0.0.1:{port}/api/v1/",
            headers={"Authorization": f"Bearer {TOKEN}"},
            raise_for_status=True,
        ) as http,
    ):
        await serve.says("listening")
        alerts = await http.ws_connect("stream?types=alert&level=urgent")

        async def ask(method: str, path: str, accept: str = "*/*") -> None:
            async with http.request(method, path, headers={"Accept": accept}) as reply:
                async for _ in reply.content.iter_any():
                    pass

        async def during(what: str, work: Awaitable[object]) -> None:
            job, began_s, waits_s = asyncio.ensure_future(work), time.perf_counter(), []
            while not (waits_s and job.done()):
                sent_s, wearer = time.perf_counter(), f"ben-{next(names)}"
                await http.post(f"wearers/{wearer}/samples", json={"rr_ms": REST + FAST})
                while (await alerts.receive_json())["wearer"] != wearer:
                    pass
                waits_s.append(time.perf_counter() - sent_s)
                await asyncio.wait([job], timeout=0.1)
            await job
            print(
                f"{what}: {time.perf_counter() - began_s:.1f} s. The slowest of {len(waits_s)} "
                f"urgent alerts meanwhile took {max(waits_s) * 1000:.0f} ms.",
                flush=True,
            )

        await during("Doing nothing", asyncio.sleep(1))
        await during("Exporting it all by the API", ask("GET", "wearers/ana/beats", "text/csv"))
        await during("Summarising it all", ask("GET", "wearers/ana/summaries?days=366"))
        await during("The last day's report", ask("GET", "wearers/ana/report"))
        await during("Deleting the wearer", ask("DELETE", "wearers/ana"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--days", type=int, default=10, choices=range(1, 91), metavar="1-90")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "data")
        fill(asked.corpus, folder, asked.days)
        for days in sorted({1, asked.days}):
            export(folder.with_name(f"day-{days}"), days)
        asyncio.run(beside_urgent_alerts(folder))


if __name__ == "__main__":
    main()
