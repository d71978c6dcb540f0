"""Servers that do less than the service, for service.py: python service_peers.py KIND PORT FOLDER

`bare` parses and answers each batch. `engines` runs each wearer's engine in turns like the
service's, commits the batches before it answers, and sends on the events. `wearers` also checks
each batch and places it on its wearer's clock, with the service's own code. None has a watchdog,
snapshots, tokens or a way to tell a resent batch, and one slow client would stall all the others.
"""

import asyncio
import gc
import sqlite3
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from aiohttp import WSMsgType, web

from devices.samples import Beat
from monitor.cli.run_loop import allow_many_sockets
from monitor.engine import Engine, WearerSettings, feed_many
from monitor.service.batches import BatchMessage
from monitor.service.sqlite.backend import BUSY_TURN_S
from monitor.service.sqlite.database import insert_rows
from monitor.service.wearers.arrivals import Arrival, analyse
from monitor.service.wearers.wearer import Wearer


class Received(NamedTuple):
    wearer: Wearer
    ws: web.WebSocketResponse
    data: bytes


async def only_answer(request: web.Request) -> web.WebSocketResponse:
    ws = web.WebSocketResponse(compress=False)
    await ws.prepare(request)
    async for message in ws:
        reply = {"batch": orjson.loads(message.data).get("batch"), "outcome": "ignored"}
        await ws.send_str(orjson.dumps(reply).decode())
    return ws


class Peer:
    def __init__(self, checks: bool, folder: Path) -> None:
        self.checks, self.alerts = checks, 0
        self.waiting: list[Received] = []
        self.subscribers: dict[str, list[web.WebSocketResponse]] = defaultdict(list)
        self.db = sqlite3.connect(folder / "peer.sqlite3")
        self.db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
            "CREATE TABLE batches (wearer, sent)"
        )

    async def ingest(self, request: web.Request) -> web.WebSocketResponse:
        ws = web.WebSocketResponse(compress=False)
        await ws.prepare(request)
        settings = WearerSettings(signal_lost_after_s=120)
        wearer = Wearer(Engine(request.match_info["wearer"], settings, emit_beats=self.checks), {})
        async for message in ws:
            self.waiting.append(Received(wearer, ws, message.data))
        return ws

    def analysed(self, taken: list[Received]) -> tuple[list[Any], list[Any]]:
        """Each batch's id, and its events."""
        if self.checks:
            batches = [BatchMessage.model_validate_json(one.data).accepted() for one in taken]
            pairs, now_s = zip(taken, batches, strict=True), time.time()
            analyse(arrivals := [Arrival(one.wearer, batch, now_s) for one, batch in pairs])
            return [batch.id for batch in batches], [arrival.events[1:] for arrival in arrivals]
        sent = [orjson.loads(one.data) for one in taken]
        pairs = zip(taken, sent, strict=True)
        work = [(one.wearer.engine, map(Beat, values["rr_ms"])) for one, values in pairs]
        return [values["batch"] for values in sent], feed_many(work)

    async def take_turns(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            began_s, taken, self.waiting = loop.time(), self.waiting, []
            ids, found = self.analysed(taken)
            with self.db:
                rows = [(one.wearer.id, one.data) for one in taken]
                insert_rows(self.db, "INSERT INTO batches VALUES (?, ?)", rows)
            for event in (event for events in found for event in events):
                self.alerts += (is_alert := event["type"] == "alert")
                text = orjson.dumps(event)
                for ws in self.subscribers["" if is_alert else event["wearer"]]:
                    await ws.send_frame(text, WSMsgType.TEXT)
            for one, batch_id in zip(taken, ids, strict=True):
                reply = orjson.dumps({"batch": batch_id, "outcome": "stored"})
                await one.ws.send_frame(reply, WSMsgType.TEXT)
            await asyncio.sleep(max(0.002, began_s + BUSY_TURN_S - loop.time()))

    async def stream(self, request: web.Request) -> web.WebSocketResponse:
        """Of the named wearers' windows or, with no names, of everyone's alerts."""
        ws = web.WebSocketResponse(compress=False)
        await ws.prepare(request)
        for wearer in request.query.get("wearers", "").split(","):
            self.subscribers[wearer].append(ws)
        await ws.receive()
        return ws

    async def latest_seq(self, _: web.Request) -> web.Response:
        return web.json_response({"seq": self.alerts})


async def serve(kind: str, port: int, folder: Path) -> None:
    app, peer = web.Application(), None if kind == "bare" else Peer(kind == "wearers", folder)
    app.router.add_get("/api/v1/wearers/{wearer}/ingest", peer.ingest if peer else only_answer)
    if peer:
        app.router.add_get("/api/v1/wearers", peer.latest_seq)
        app.router.add_get("/api/v1/stream", peer.stream)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    print(file=sys.stderr, flush=True)
    await (peer.take_turns() if peer else asyncio.Future())


if __name__ == "__main__":
    allow_many_sockets()
    gc.disable()  # a floor has no pauses
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])))
