"""Wearers in real time on one core.

    python benchmarks/service.py CORPUS [WEARERS...] [--ecg WEARERS] [--seconds 30] [--runs 3]

Linux, two cores: the service gets one and this script the other. Every wearer sends a batch a
second over its own websocket, after enough beats to be scored. Each of 100 subscribers gets every
alert, and the windows of a hundredth of the wearers. At 2,000 wearers the servers of
service_peers.py take the same batches, in turn with the service. With --ecg, one wearer in twenty
goes into fibrillation, and only emergencies are timed.
"""

import argparse
import asyncio
import gc
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
import numpy as np
import orjson
import psutil

from devices.files import read_recording
from monitor.cli.run_loop import allow_many_sockets
from monitor.lab.data.corpus import records
from monitor.lab.data.ecg import VF_STRIPS, ecg_records
from monitor.lab.data.locked import is_locked
from monitor.lab.training.ecg_changes import at_strap_rate
from monitor.service.messages import utc_text
from simulator.load import VirtualWearer, virtual_wearers

WARM_S, SUBSCRIBERS, MOST_EVENTS, COMPARED_AT = 125, 100, 60, 2000
ARRESTS_ONE_IN = 20
SATURATED_S = 1.0  # behind at the end, or to deliver an alert
SERVERS = {
    None: "the service",
    "bare": "bare aiohttp",
    "engines": "with engines, storage and subscribers",
    "wearers": "also checking and dating batches",
}
HEADERS = {"Authorization": "Bearer benchmark"}


class Player(NamedTuple):
    """`until` gives a batch's values up to a second, and where they end, if there are any."""

    name: str
    phase_s: float
    warm_s: int
    until: Callable[[int], tuple[dict[str, Any], float] | None]
    arrests: bool = False


class Result(NamedTuple):
    core: float
    words: str
    saturated: bool = False
    alerts_p99_ms: float = np.nan


def warm_s(number: int) -> int:
    """People do not all start in the same second, so their windows do not all close in one."""
    return WARM_S + number % 5


def with_beats(corpus: Path, count: int, seconds: int) -> list[Player]:
    """Healthy Holters, and some ICD records cued so that their VT starts during the run."""
    healthy = [record.load().rr_ms for record in records(corpus, "nsr2db")[:8]]
    wearers = virtual_wearers(healthy, count)
    events = [record for record in records(corpus, "mvtdb") if "_mr" not in record.name]
    for number, record in enumerate(events[: min(MOST_EVENTS, count // 2)]):
        beats, old = record.load(), wearers[number]
        start = int(beats.t_s.searchsorted(beats.onset_s - warm_s(number) - number % (seconds - 8)))
        wearers[number] = VirtualWearer(old.name, beats.rr_ms.tolist(), start, old.phase_s)

    def player(number: int, wearer: VirtualWearer) -> Player:
        def until(second: int) -> tuple[dict[str, Any], float] | None:
            return ({"rr_ms": ms}, wearer.t_s) if (ms := wearer.beats_until(second)) else None

        return Player(wearer.name, wearer.phase_s, warm_s(number), until)

    return [player(*pair) for pair in enumerate(wearers)]


def with_ecg(corpus: Path, count: int) -> list[Player]:
    """Real ECG at 130 Hz, from an H10 or one of mitdb's patients by turns, with motion at 25 Hz."""
    h10s = [read_recording(path).values for path in sorted(corpus.glob("ecg/h10/a*.dat"))]
    patients = [read_recording(path).values for path in sorted(corpus.glob("ecg/mitdb/*.dat"))]
    kinds = [
        [np.rint(uv[:70_000]).tolist() for uv in kind if len(uv) > 70_000]
        for kind in (h10s, patients)
    ]
    strips = [record for record in ecg_records(corpus) if record.dataset == VF_STRIPS]
    strips = [record for record in strips if not is_locked(record.person)]
    still = {"type": "motion", "rate_hz": 25, "x_mg": [0] * 25, "y_mg": [0] * 25}
    still["z_mg"] = [1000] * 25

    def player(number: int) -> Player:
        values = kinds[number % 2][number // 2 % len(kinds[number % 2])]
        start, sent_s = number * 331 % 30_000, 0
        if arrests := number % ARRESTS_ONE_IN == 0:
            strip = at_strap_rate(*strips[number // ARRESTS_ONE_IN % len(strips)].signal())
            values = values[: start + 130 * (warm_s(number) + number // ARRESTS_ONE_IN % 8)]
            values += np.resize(strip, 130 * 100).tolist()

        def until(second: int) -> tuple[dict[str, Any], float]:
            nonlocal sent_s
            samples, first_s, sent_s = [], sent_s, second
            for at in range(start + 130 * first_s, start + 130 * second, 130):
                ecg = {"type": "ecg", "rate_hz": 130, "microvolts": values[at : at + 130]}
                samples += [ecg, still]
            return {"samples": samples}, second

        return Player(f"load-{number}", number / count, warm_s(number), until, arrests)

    return [player(number) for number in range(count)]


async def measure(
    url: str, server: psutil.Process, players: list[Player], seconds: int, delivers: bool
) -> Result:
    sent = {player.name: [] for player in players}
    latencies_s, receipts_s, lags_s, heard, scored = [], [], [], [0] * SUBSCRIBERS, [0]
    arresting, rang = {player.name for player in players if player.arrests}, set()
    origin_s = time.time() - WARM_S

    def batch(values: dict[str, Any], end_t: float) -> bytes:
        """Stamped, so that the time spent warming everyone up does not count as missing beats."""
        stamp = utc_text(origin_s + end_t)
        return orjson.dumps({"batch": stamp, "time": stamp} | values)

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
                is_timed = (
                    event["kind"] == "emergency" if arresting else event["kind"] != "signal_lost"
                )
                if event["kind"] == "emergency":
                    rang.add(event["wearer"])
                if is_timed and (sent_s := next(deciding, None)):
                    latencies_s.append(now_s - sent_s)

        async def play(player: Player, ws: aiohttp.ClientWebSocketResponse) -> None:
            for second in range(1, seconds + 1):
                await asyncio.sleep(began_s + player.phase_s + second - 1 - time.perf_counter())
                if due := player.until(player.warm_s + second):
                    sent[player.name].append((due[1], sent_s := time.perf_counter()))
                    await ws.send_bytes(batch(*due))
                    assert "outcome" in (await ws.receive()).data
                    receipts_s.append(time.perf_counter() - sent_s)
            lags_s.append(time.perf_counter() - began_s - player.phase_s - seconds + 1)

        sockets = [await http.ws_connect(f"/api/v1/wearers/{p.name}/ingest") for p in players]
        for start in range(0, len(players), 25):
            group = list(zip(players, sockets, strict=True))[start : start + 25]
            for player, ws in group:
                await ws.send_bytes(batch(*player.until(player.warm_s)))
            for _, ws in group:
                assert "outcome" in (await ws.receive()).data
        queries, first_seq = [], 0
        if delivers:
            first_seq = (await (await http.get("/api/v1/wearers")).json())["seq"]
            for number in range(SUBSCRIBERS):
                queries.append((number, f"types=alert&after={first_seq}"))
                if own := ",".join(player.name for player in players[number::SUBSCRIBERS]):
                    queries.append((number, f"types=window&wearers={own}"))
        listeners = [asyncio.create_task(listen(*query)) for query in queries]
        await asyncio.sleep(1)
        gc.collect()
        gc.disable()  # this script's own pauses are not the service's latency
        began_s, cpu_s = time.perf_counter(), sum(server.cpu_times()[:2])
        await asyncio.wait_for(asyncio.gather(*map(play, players, sockets)), 6 * seconds)
        core = (sum(server.cpu_times()[:2]) - cpu_s) / seconds
        gc.enable()
        each_kb = (server.memory_info().rss - idle_bytes) / len(players) / 1000
        words = f"{core:.1%} of a core, {each_kb:.0f} kB a wearer"
        if not delivers:
            return Result(core, words)
        await asyncio.sleep(1)
        alerts = (await (await http.get("/api/v1/wearers")).json())["seq"] - first_seq
        for listener in listeners:
            listener.cancel()
    for name, times_s in (("alerts", latencies_s), ("receipts", receipts_s)):
        if times_s:
            p50, p99 = np.percentile(times_s, [50, 99]) * 1000
            words += f"; {name} p50 {p50:.0f} ms, p99 {p99:.0f} ms"
    words += (
        f"; every subscriber heard at least {min(heard)} of {alerts} alerts; {scored[0]} of about "
        f"{len(players) * seconds // 5} windows scored and delivered"
        f"; {max(lags_s):.1f} s behind at the end"
    )
    if arresting:
        words += f"; emergencies for {len(rang & arresting)} of {len(arresting)} arrests"
    saturated = max(*lags_s, np.percentile(receipts_s, 99)) > SATURATED_S
    return Result(core, words, saturated, 1000 * np.percentile(latencies_s or np.nan, 99))


def run(players: list[Player], seconds: int, peer: str | None = None) -> Result:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "settings.toml")
        settings.write_text(
            "[defaults]\nsignal_lost_after_s = 120\n"
            "[limits]\nwearers = 9000\nconnections = 9500\nrequests_per_s = 20000\n"
        )
        command = [Path(sys.executable).with_name("beatward"), "serve", "--port", port]
        command += ["--data-dir", folder, "--settings", settings]
        if peer:
            command = [sys.executable, Path(__file__).with_name("service_peers.py")]
            command += [peer, port, folder]
        server = subprocess.Popen(
            ["taskset", "-c", "0", *command],
            env=os.environ | {"BEATWARD_TOKEN": "benchmark", "BEATWARD_SOUND": "false"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        try:
            server.stderr.readline()
            url, process = f"http://127.0.0.1:{port}", psutil.Process(server.pid)
            return asyncio.run(measure(url, process, players, seconds, peer != "bare"))
        finally:
            server.kill()
            server.wait()


def against_the_peers(corpus: Path, seconds: int, runs: int) -> Result:
    """Gives the service's median run."""
    results: dict[str | None, list[Result]] = {peer: [] for peer in SERVERS}
    for _ in range(runs):
        for peer, name in SERVERS.items():
            results[peer].append(run(with_beats(corpus, COMPARED_AT, seconds), seconds, peer))
            print(f"{COMPARED_AT} wearers, {name}: {results[peer][-1].words}", flush=True)
    print(f"Median (and range) of {runs} runs in turn")
    bare = np.array([result.core for result in results["bare"]])
    for peer, name in SERVERS.items():
        cores = np.array([result.core for result in results[peer]])
        words = f"{_spread(100 * cores, 0)}% of a core"
        if peer != "bare":
            p99s_ms = [result.alerts_p99_ms for result in results[peer]]
            words += f", {_spread(cores / bare, 2)} times bare, p99 {_spread(p99s_ms, 0)} ms"
        print(f"  {name}: {words}", flush=True)
    return sorted(results[None])[runs // 2]


def _spread(values: Any, decimals: int) -> str:
    low, middle, high = (f"{each:.{decimals}f}" for each in np.percentile(values, [0, 50, 100]))
    return f"{middle} ({low} to {high})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("wearers", type=int, nargs="*", default=[COMPARED_AT])
    parser.add_argument("--ecg", type=int, default=0, help="also run this many wearers with ECG")
    parser.add_argument("--seconds", type=int, default=30, choices=range(10, 101), metavar="10-100")
    parser.add_argument("--runs", type=int, default=3, choices=range(1, 10), metavar="1-9")
    asked = parser.parse_args()
    corpus, seconds, held = asked.corpus, asked.seconds, 0
    os.sched_setaffinity(0, {1})
    for count in sorted(filter(None, asked.wearers)):
        if count == COMPARED_AT:
            ours = against_the_peers(corpus, seconds, asked.runs)
        else:
            ours = run(with_beats(corpus, count, seconds), seconds)
            print(f"{count} wearers: {ours.words}", flush=True)
        if ours.saturated:
            print(f"The core saturates between {held} and {count} wearers.")
            break
        held = count
    else:
        if held:
            print(f"The core is not saturated at {held} wearers.")
    if asked.ecg:
        for _ in range(asked.runs):
            ours = run(with_ecg(corpus, asked.ecg), max(seconds, 30))  # time to confirm an arrest
            print(f"{asked.ecg} wearers with ECG: {ours.words}", flush=True)


if __name__ == "__main__":
    allow_many_sockets()
    main()
