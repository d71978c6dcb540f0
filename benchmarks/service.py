"""Wearers in real time on one core: python benchmarks/service.py CORPUS [WEARERS...]

Linux, two cores: the service gets one and this script the other. Every wearer sends a batch a
second over its own websocket, after enough beats to be scored. Each of 100 subscribers gets every
alert, and the windows of a hundredth of the wearers. The peer is a bare aiohttp server that only
parses and answers the same batches.
"""

import asyncio
import gc
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import aiohttp
import numpy as np
import orjson
import psutil
from aiohttp import web

from monitor.cli.run_loop import allow_many_sockets
from monitor.lab.data.corpus import records
from monitor.service.messages import utc_text
from simulator.load import VirtualWearer, virtual_wearers

SECONDS, WARM_S, SUBSCRIBERS, MOST_EVENTS = 30, 125, 100, 60
HEADERS = {"Authorization": "Bearer benchmark"}


def warm_s(wearer: VirtualWearer) -> int:
    """People do not all start in the same second, so their windows do not all close in one."""
    return WARM_S + int(wearer.name.rpartition("-")[2]) % 5


def crowd(corpus: Path, count: int) -> list[VirtualWearer]:
    """Healthy Holters, and some ICD records cued so that their VT starts during the run."""
    healthy = [record.load().rr_ms for record in records(corpus, "nsr2db")[:8]]
    wearers = virtual_wearers(healthy, count)
    events = [record for record in records(corpus, "mvtdb") if "_mr" not in record.name]
    for number, record in enumerate(events[: min(MOST_EVENTS, count // 2)]):
        beats, old = record.load(), wearers[number]
        start = int(beats.t_s.searchsorted(beats.onset_s - warm_s(old) - number % (SECONDS - 8)))
        wearers[number] = VirtualWearer(old.name, beats.rr_ms.tolist(), start, old.phase_s)
    return wearers


async def measure(
    url: str, server: psutil.Process, wearers: list[VirtualWearer], ours: bool
) -> str:
    sent, latencies_s, lags_s, heard, scored = {}, [], [], [0] * SUBSCRIBERS, [0]
    origin_s = time.time() - WARM_S

    def batch(wearer: VirtualWearer, rr_ms: list[float]) -> bytes:
        """Stamped, so that the time spent warming everyone up does not count as missing beats."""
        stamp = utc_text(origin_s + wearer.t_s)
        return orjson.dumps({"batch": stamp, "time": stamp, "rr_ms": rr_ms})

    idle_bytes = server.memory_info().rss
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(url, connector=connector, headers=HEADERS) as http:

        async def listen(number: int, query: str) -> None:
            async for message in await http.ws_connect(f"/api/v1/stream?{query}"):
                now_s, event = time.perf_counter(), orjson.loads(message.data)
                if event["type"] == "window":
                    scored[0] += event["risk"] is not None
                    continue
                heard[number] += 1
                deciding = (at for end_t, at in sent[event["wearer"]] if end_t >= event["t"] - 1e-3)
                if event["kind"] != "signal_lost" and (sent_s := next(deciding, None)):
                    latencies_s.append(now_s - sent_s)

        async def play(wearer: VirtualWearer, ws: aiohttp.ClientWebSocketResponse) -> None:
            for second in range(1, SECONDS + 1):
                await asyncio.sleep(began_s + wearer.phase_s + second - 1 - time.perf_counter())
                if rr_ms := wearer.beats_until(warm_s(wearer) + second):
                    sent[wearer.name].append((wearer.t_s, time.perf_counter()))
                    await ws.send_bytes(batch(wearer, rr_ms))
                    assert "outcome" in (await ws.receive()).data
            lags_s.append(time.perf_counter() - began_s - wearer.phase_s - SECONDS + 1)

        sockets = [await http.ws_connect(f"/api/v1/wearers/{w.name}/ingest") for w in wearers]
        for start in range(0, len(wearers), 25):
            group = list(zip(wearers, sockets, strict=True))[start : start + 25]
            for wearer, ws in group:
                await ws.send_bytes(batch(wearer, wearer.beats_until(warm_s(wearer))))
                sent[wearer.name] = []
            for _, ws in group:
                await ws.receive()
        listeners, first_seq = [], 0
        if ours:
            first_seq = (await (await http.get("/api/v1/wearers")).json())["seq"]
            for number in range(SUBSCRIBERS):
                listeners.append(
                    asyncio.create_task(listen(number, f"types=alert&after={first_seq}"))
                )
                if own := ",".join(wearer.name for wearer in wearers[number::SUBSCRIBERS]):
                    listeners.append(
                        asyncio.create_task(listen(number, f"types=window&wearers={own}"))
                    )
            await asyncio.sleep(1)
        gc.collect()
        gc.disable()  # this script's own pauses are not the service's latency
        began_s, cpu_s = time.perf_counter(), sum(server.cpu_times()[:2])
        await asyncio.wait_for(asyncio.gather(*map(play, wearers, sockets)), 4 * SECONDS)
        core = (sum(server.cpu_times()[:2]) - cpu_s) / (time.perf_counter() - began_s)
        gc.enable()
        each_kb = (server.memory_info().rss - idle_bytes) / len(wearers) / 1000
        line = f"{core:.1%} of a core, {each_kb:.0f} kB a wearer"
        if ours:
            await asyncio.sleep(1)
            alerts = (await (await http.get("/api/v1/wearers")).json())["seq"] - first_seq
            p50, p99 = np.percentile(latencies_s, [50, 99]) * 1000
            line += (
                f", latency p50 {p50:.0f} ms, p99 {p99:.0f} ms ({len(latencies_s)} deliveries)"
                f", least heard {min(heard)} of {alerts} alerts, {scored[0]} of about "
                f"{len(wearers) * SECONDS // 5} windows scored and delivered"
                f", {max(lags_s):.1f} s behind at the end"
            )
        for listener in listeners:
            listener.cancel()
    return line


def run(corpus: Path, count: int, ours: bool) -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "settings.toml")
        settings.write_text(
            "[defaults]\nsignal_lost_after_s = 120\n"
            "[limits]\nwearers = 9000\nconnections = 9500\nrequests_per_s = 20000\n"
        )
        serve = [Path(sys.executable).with_name("beatward"), "serve", "--port", port]
        serve += ["--data-dir", folder, "--settings", settings]
        server = subprocess.Popen(
            [
                "taskset",
                "-c",
                "0",
                *(serve if ours else [sys.executable, __file__, "--peer", port]),
            ],
            env=os.environ | {"BEATWARD_TOKEN": "benchmark"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        try:
            wearers = crowd(corpus, count)
            server.stderr.readline()
            url = f"http://127.0.0.1:{port}"
            return asyncio.run(measure(url, psutil.Process(server.pid), wearers, ours))
        finally:
            server.kill()
            server.wait()


def peer(port: int) -> None:
    async def answer(request: web.Request) -> web.WebSocketResponse:
        ws = web.WebSocketResponse(compress=False)
        await ws.prepare(request)
        async for message in ws:
            reply = {"batch": orjson.loads(message.data).get("batch"), "outcome": "ignored"}
            await ws.send_str(orjson.dumps(reply).decode())
        return ws

    app = web.Application()
    app.router.add_get("/api/v1/wearers/{wearer}/ingest", answer)
    web.run_app(
        app, host="127.0.0.1", port=port, print=lambda _: print(file=sys.stderr, flush=True)
    )


if __name__ == "__main__":
    allow_many_sockets()
    if sys.argv[1] == "--peer":
        peer(int(sys.argv[2]))
    else:
        os.sched_setaffinity(0, {1})
        for count in map(int, sys.argv[2:] or (20, 200, 2000)):
            print(f"{count} wearers: {run(Path(sys.argv[1]), count, True)}", flush=True)
            if count == 2000:
                print(f"  bare aiohttp: {run(Path(sys.argv[1]), count, False)}", flush=True)
