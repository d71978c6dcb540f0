"""Run the installed command as a user would."""

import asyncio
import json
import os
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from tests.simulator.bluetooth import until

TOKEN = "a-token-for-tests"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@dataclass
class Running:
    process: asyncio.subprocess.Process
    out: list = field(default_factory=list)
    err: list = field(default_factory=list)

    async def says(self, words, times=1):
        def said():
            return sum(words in line for line in self.out + self.err) >= times

        with suppress(TimeoutError):
            await until(said, 90)
        assert said(), (words, self.out[-5:], self.err)

    def alerts(self):
        return [event for event in map(json.loads, self.out) if event["type"] == "alert"]


@asynccontextmanager
async def running(*command, folder, stdin=None, **variables):
    environment = os.environ | {"BEATWARD_TOKEN": TOKEN, "BEATWARD_DATA_DIR": str(folder)}
    process = await asyncio.create_subprocess_exec(
        *map(str, command),
        stdin=stdin,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=environment | {"XDG_CONFIG_HOME": str(folder)} | variables,
        cwd=folder,
    )
    found = Running(process)

    async def collect(stream, lines):
        async for line in stream:
            lines.append(line.decode())

    readers = asyncio.gather(collect(process.stdout, found.out), collect(process.stderr, found.err))
    try:
        yield found
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
        await readers


async def finished(*command, **options):
    async with running(*command, **options) as found:
        await found.process.wait()
    return found
