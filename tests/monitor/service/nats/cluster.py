"""Real NATS servers, gateways and workers, as processes on loopback."""

import asyncio
import json
import re
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count
from pathlib import Path

import aiohttp

from monitor.service.nats.layout import partition_of
from tests.monitor.cli.processes import TOKEN, free_port, running

BIN = Path(sys.executable).parent


async def eventually(check, seconds=90):
    """The first true result of an async check."""
    async with asyncio.timeout(seconds):
        while not (result := await check()):
            await asyncio.sleep(0.1)
    return result


def partitions_of(worker):
    held = set()
    for verb, number in re.findall(r"(taking|leaving) partition (\d+)", "".join(worker.err)):
        (held.add if verb == "taking" else held.discard)(int(number))
    return held


class Fleet:
    def __init__(self, stack, http, folder, partitions):
        self._stack, self._http, self.folder, self.partitions = stack, http, folder, partitions
        self.servers, self.ports, self.logs = [], [], []
        self.variables = {"BEATWARD_NATS_PARTITIONS": str(partitions), "BEATWARD_LOG_LEVEL": "info"}

    async def start(self, *command, **variables):
        process = running(*command, folder=self.folder, **self.variables | variables)
        started = await self._stack.enter_async_context(process)
        self.logs.append((" ".join(map(str, command)), started.err))
        return started

    async def nats(self, nodes, extra=""):
        self.ports = [free_port() for _ in range(nodes)]
        routes = [f"127.0.0.1:{free_port()}" for _ in range(nodes)]
        for node, port in enumerate(self.ports):
            store = json.dumps(str(self.folder / f"store{node}"))
            lines = [f"server_name: n{node}", f"listen: 127.0.0.1:{port}", extra]
            lines.append(f"jetstream {{store_dir: {store}}}")
            if nodes > 1:
                others = json.dumps([f"nats://{route}" for route in routes])
                lines.append(f'cluster {{name: test, listen: "{routes[node]}", routes: {others}}}')
            (self.folder / f"n{node}.conf").write_text("\n".join(lines))
            self.servers.append(await self.server(node))
        self.variables["BEATWARD_NATS_URL"] = ",".join(f"nats://127.0.0.1:{p}" for p in self.ports)

    async def server(self, node):
        server = await self.start(BIN / "nats-server", "-c", f"n{node}.conf")
        await server.says("Server is ready")
        return server

    async def worker(self, *options):
        worker = await self.start(BIN / "beatward", "worker", *options)
        await worker.says("is working")
        return worker

    async def gateway(self, *options, **variables):
        command = (BIN / "beatward", "gateway", "--port", 0, *options)
        gateway = await self.start(*command, **variables)
        await gateway.says("is listening")
        gateway.url = re.search(r"http://[\d.:]+\d", "".join(gateway.err))[0]
        return gateway

    async def call(self, gateway, method, path, body=None, status=200, token=TOKEN):
        url = gateway.url + (path if path.startswith("/") else f"/api/v1/{path}")
        headers = {"Authorization": f"Bearer {token}"}
        async with self._http.request(method, url, json=body, headers=headers) as response:
            text = await response.text()
        assert status in (None, response.status), (response.status, text)
        return json.loads(text) if status else response.status

    def wearer_in(self, partition, stem):
        ids = (f"{stem}{number}" for number in count())
        return next(i for i in ids if partition_of(i, self.partitions) == partition)

    async def seconds_until_working(self, gateway):
        """Until a command has gone through every partition's log, and so has all before it."""

        async def probe(partition):
            path = f"wearers/{self.wearer_in(partition, 'probe')}"
            while await self.call(gateway, "PATCH", path, {}, status=None) != 200:
                await asyncio.sleep(0.1)

        began_s = time.monotonic()
        await asyncio.wait_for(asyncio.gather(*map(probe, range(self.partitions))), 90)
        return time.monotonic() - began_s

    async def shared_by(self, *workers):
        async def balanced():
            held = [partitions_of(worker) for worker in workers]
            return all(len(theirs) == self.partitions // len(workers) for theirs in held)

        await eventually(balanced)


@asynccontextmanager
async def new_fleet(folder, partitions=2):
    async with AsyncExitStack() as stack, aiohttp.ClientSession() as http:
        fleet = Fleet(stack, http, folder, partitions)
        try:
            yield fleet
        except BaseException:
            for command, lines in fleet.logs:
                print(command, "".join(lines[-(5 if "nats-server" in command else 30) :]), sep="\n")
            raise
