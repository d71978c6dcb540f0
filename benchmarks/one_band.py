"""Beside one band, then 30 days of beats: python benchmarks/one_band.py CORPUS [DAYS] [--ecg]

`beatward watch` follows a fake band, on a private D-Bus, that plays a real Holter in real time.
With --ecg it is an H10 that streams a synthetic ECG and motion as well.
The peer is a Python process that has only imported NumPy, aiohttp and bleak.
"""

import asyncio
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from devices.samples import Beat
from monitor.client import Sender
from monitor.lab.data.corpus import records
from simulator.fake_bluez import FakeBand, FakeBluez, private_bus
from simulator.h10 import FakeH10, h10_packets
from simulator.load import virtual_wearers
from simulator.strap import strap_packets
from simulator.synthetic import scenario

WARM_UP_S, SECONDS = 260, 60
PEER = "import aiohttp, bleak, numpy, psutil; print(psutil.Process().memory_info().rss)"


async def main(corpus: Path, days: int, ecg: bool, folder: str) -> None:
    began_s = time.perf_counter()
    peer_mb = int(subprocess.check_output([sys.executable, "-c", PEER])) / 1e6
    peer_s = time.perf_counter() - began_s
    (wearer,) = virtual_wearers([records(corpus, "nsr2db")[0].load().rr_ms], 1)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    if ecg:
        band, packets = FakeH10(), h10_packets(scenario("vf", 0, WARM_UP_S + SECONDS, event_s=1e6))
    else:
        band, packets = (
            FakeBand(),
            strap_packets(map(Beat, wearer.beats_until(WARM_UP_S + SECONDS))),
        )
    warm_up, timed = [], []
    for time_s, *rest in packets:
        if time_s < WARM_UP_S:
            warm_up.append((time_s, *rest))
        else:
            timed.append((time_s - WARM_UP_S, *rest))
    async with private_bus() as bus, FakeBluez(bus, band) as bluez:
        began_s = time.perf_counter()
        watch = await asyncio.create_subprocess_exec(
            *(
                Path(sys.executable).with_name("beatward"),
                "watch",
                f"me={band.address}",
                "--port",
                port,
            ),
            env=os.environ
            | {
                "DBUS_SYSTEM_BUS_ADDRESS": bus,
                "BEATWARD_DATA_DIR": folder,
                "BEATWARD_TOKEN": "benchmark",
                "XDG_CONFIG_HOME": folder,
            },
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        try:
            await watch.stderr.readline()
            ready_s, process = time.perf_counter() - began_s, psutil.Process(watch.pid)
            await bluez.play(band, warm_up, 60)
            await asyncio.sleep(5)  # for the warm-up to be worked off
            began_s, cpu_s = time.perf_counter(), sum(process.cpu_times()[:2])
            await bluez.play(band, timed, 1)
            core = (sum(process.cpu_times()[:2]) - cpu_s) / (time.perf_counter() - began_s)
            memory_mb = process.memory_info().rss / 1e6
            print(f"ready in {ready_s:.2f} s, {ready_s / peer_s:.1f} times the peer's")
            print(f"{memory_mb:.0f} MB, {memory_mb / peer_mb:.1f} times the peer's")
            print(f"{core:.2%} of a core", flush=True)

            async with Sender("month", f"127.0.0.1:{port}", "benchmark") as sender:
                for day in range(1, days + 1):
                    for _ in range(144):
                        await sender.send({"rr_ms": wearer.beats_until(wearer.t_s + 600)})
                    if day in (1, 2) or day % 10 == 0:
                        print(f"day {day}: {process.memory_info().rss / 1e6:.1f} MB", flush=True)
        finally:
            with suppress(ProcessLookupError):
                watch.kill()
            await watch.wait()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        corpus, days, *_ = *(word for word in sys.argv[1:] if word != "--ecg"), 30
        asyncio.run(main(Path(corpus), int(days), "--ecg" in sys.argv, scratch))
