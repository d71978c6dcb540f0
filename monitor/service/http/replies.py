"""Send many websockets' short replies from one task: waking a task for each would cost more."""

import asyncio
import sys
from collections import deque
from contextlib import suppress

from aiohttp import WSMsgType, web

NEVER_WAITS = sys.maxsize  # as a socket's `writer_limit`


class Replies:
    """Its sockets must never wait to write, or one deaf client would hold up all the others."""

    def __init__(self) -> None:
        self._unsent: deque[tuple[web.WebSocketResponse, bytes]] = deque()
        self._sending: asyncio.Task[None] | None = None

    def send(self, socket: web.WebSocketResponse, text: bytes) -> None:
        self._unsent.append((socket, text))
        if not self._sending or self._sending.done():
            self._sending = asyncio.create_task(self._send_all())

    async def _send_all(self) -> None:
        while self._unsent:
            socket, text = self._unsent.popleft()
            with suppress(ConnectionError):
                await socket.send_frame(text, WSMsgType.TEXT)
