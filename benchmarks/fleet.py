"""What a wearer costs in a fleet, beside the single process in the same run, and takeover time.

    python -m benchmarks.fleet CORPUS [--wearers 400] [--seconds 30] [--period 1]

Three NATS servers, a gateway and two workers run on loopback. Each wearer plays a stretch of a
real recording in real time over its own websocket. Everything stops by itself.
"""

import argparse
import asyncio
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import nats
import numpy as np
import psutil

from monitor.client import Sender
from monitor.lab.data.corpus import records
from tests.monitor.cli.processes import TOKEN
from tests.monitor.service.nats.cluster import BIN, Fleet, new_fleet

WARM_BEATS = 220  # fills the first window, so every hop after it is scored


class Load:
    def __init__(self, url: str, rr_ms: np.ndarray, wearers: int, period_s: float) -> None:
        self._url, self._rr_ms, self._wearers, self._period_s = url, rr_ms, wearers, period_s
        self.receipts_s: list[float] = []
        self._warm, self._joining = asyncio.Barrier(wearers + 1), asyncio.Semaphore(8)

    async def __aenter__(self) -> "Load":
        self._tasks = [asyncio.create_task(self._play(n)) for n in range(self._wearers)]
        await asyncio.wait_for(self._warm.wait(), 300)
        await asyncio.sleep(3 + self._period_s)
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _play(self, number: int) -> None:
        beats = iter(self._rr_ms[number * 37 % 50_000 :][:2000].tolist())
        async with Sender(f"w{number}", self._url, TOKEN) as sender:
            async with self._joining:
                await sender.send({"rr_ms": [next(beats) for _ in range(WARM_BEATS)]})
            await self._warm.wait()
            due_s = played_s = time.monotonic() + self._period_s * number / self._wearers
            while True:
                await asyncio.sleep(due_s - time.monotonic())
                due_s, batch = due_s + self._period_s, []
                while played_s < due_s:
                    batch.append(next(beats))
                    played_s += batch[-1] / 1000
                if batch:
                    began_s = time.monotonic()
                    await sender.send({"rr_ms": batch})
                    self.receipts_s.append(time.monotonic() - began_s)


def usage(processes: list[Any]) -> np.ndarray:
    """CPU seconds and resident bytes."""
    found = [psutil.Process(running.process.pid) for running in processes]
    return np.sum([(sum(p.cpu_times()[:2]), p.memory_info().rss) for p in found], axis=0)


async def measure(parts: dict[str, list[Any]], load: Load, asked: Any) -> float:
    """Prints each part's cost, and returns their share of a core together."""
    before = {name: usage(processes) for name, processes in parts.items()}
    load.receipts_s.clear()
    await asyncio.sleep(asked.seconds)
    total = 0.0
    for name, processes in parts.items():
        after = usage(processes)
        cores = (after[0] - before[name][0]) / asked.seconds
        total += cores
        each_ms = 1000 * cores / asked.wearers
        print(
            f"{name:8} {cores:6.1%} of a core, {each_ms:.3f} ms/s a wearer, {after[1] / 1e6:.0f} MB"
        )
    p50, p99 = 1000 * np.percentile(load.receipts_s, [50, 99])
    rate = len(load.receipts_s) / asked.seconds
    print(f"{rate:.0f} batches/s; receipt, after analysis: p50 {p50:.0f} ms, p99 {p99:.0f} ms")
    return total


async def stored_bytes(fleet: Fleet, prefix: str) -> int:
    client = await nats.connect(fleet.variables["BEATWARD_NATS_URL"].split(","))
    streams = await client.jetstream().streams_info()
    await client.close()
    return sum(s.state.bytes for s in streams if (s.config.name or "").startswith(prefix))


async def main(asked: Any, folder: Path) -> None:
    rr_ms = records(asked.corpus, "nsr2db")[0].load().rr_ms
    rr_ms = rr_ms[rr_ms < 3000]
    async with new_fleet(folder) as alone:
        service = await alone.start(BIN / "beatward", "serve", "--port", 0)
        await service.says("is listening")
        url = re.findall(r"http://[\d.:]+\d", "".join(service.err))[0]
        async with Load(url, rr_ms, asked.wearers, asked.period) as load:
            single = await measure({"serve": [service]}, load, asked)

    async with new_fleet(folder, partitions=8) as fleet:
        await fleet.nats(3)
        gateway, *workers = await asyncio.gather(fleet.gateway(), fleet.worker(), fleet.worker())
        await fleet.shared_by(*workers)
        parts = {"gateway": [gateway], "workers": workers, "nats": fleet.servers}
        idle = {name: usage(processes) for name, processes in parts.items()}
        await asyncio.sleep(5)
        for name, processes in parts.items():
            cpu_s, resident = usage(processes) - [idle[name][0], 0]
            print(f"{name:8} idle: {cpu_s / 5:.1%} of a core, {resident / 1e6:.0f} MB")
        async with Load(gateway.url, rr_ms, asked.wearers, asked.period) as load:
            before = await stored_bytes(fleet, "beatward_records")
            together = await measure(parts, load, asked)
            grown = await stored_bytes(fleet, "beatward_records") - before
            saved = await stored_bytes(fleet, "KV_beatward_checkpoints")
            print(f"the fleet uses {together / single:.1f} times the single process's CPU")
            daily_mb = grown / asked.seconds / asked.wearers * 86400 / 1e6
            saved_kb = saved / asked.wearers / 1e3
            print(f"a wearer, a replica: {daily_mb:.1f} MB a day, checkpoint {saved_kb:.1f} kB")
            for name, victim in (("worker", workers[0]), ("NATS server", fleet.servers[0])):
                victim.process.kill()
                print(f"{name} killed: {await fleet.seconds_until_working(gateway):.1f} s")
                await asyncio.sleep(3)
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--wearers", type=int, default=400)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--period", type=float, default=1, help="seconds between batches")
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(parser.parse_args(), Path(scratch)))
