"""Subscribe to a Beatward service, or send it samples. Both reconnect by themselves.

This imports nothing heavy, and no other part of Beatward.
"""

import asyncio
import json
import os
import random
import secrets
import ssl
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, urlencode, urlsplit

from platformdirs import user_data_path
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

__all__ = ["ClientError", "Sender", "subscribe"]

DEFAULT_URL = "http://127.0.0.1:8787"

_SILENCE_S = 15.0  # three missed heartbeats
_RECEIPT_WAIT_S = 60.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.2, 3.0
_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_DROPS = (OSError, WebSocketException)

OnNotice = Callable[[str], None]


class ClientError(Exception):
    """The service refused, and trying again cannot help.

    `status` is its HTTP status, if any. `reason` is a fixed word that code may act on, such as
    "invalid" for a batch that can never be taken, or else empty.
    """

    def __init__(self, cause: str, status: int | None = None, *, reason: str = "") -> None:
        super().__init__(cause)
        self.status, self.reason = status, reason


class _Connector:
    """Connects with back-off, and says once when the service goes and when it is back."""

    def __init__(
        self, url: str, token: str | None, ca_file: Path | str | None, on_notice: OnNotice | None
    ) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            valid = (
                parts.scheme in ("http", "https", "ws", "wss")
                and parts.hostname
                and parts.port != 0
            )
        except ValueError:
            valid = False
        if not valid or parts.username:
            raise ClientError(f"the service's address should look like {DEFAULT_URL}")
        secure, self._local = parts.scheme in ("https", "wss"), parts.hostname in _LOOPBACK
        self._name = parts.netloc
        self._base = f"{'wss' if secure else 'ws'}://{parts.netloc}{parts.path.partition('/api/v1')[0].rstrip('/')}"
        self._tls = ssl.create_default_context(cafile=ca_file) if secure else None
        self._token = token or os.environ.get("BEATWARD_TOKEN")
        self._retry_s, self._down = _FIRST_RETRY_S, False
        self.notice = on_notice or (lambda _: None)

    async def open(self, path: str) -> ClientConnection:
        while True:
            try:
                socket = await connect(
                    f"{self._base}/api/v1/{path}",
                    additional_headers={"Authorization": f"Bearer {self._find_token()}"},
                    ssl=self._tls,
                    proxy=None if self._local else True,
                    compression=None,
                    max_size=2**26,
                    ping_interval=None,
                    close_timeout=1,
                )
            except InvalidStatus as error:
                status = error.response.status_code
                if status < 500 and status not in (408, 429):
                    raise ClientError(f"{self._name} refused: {_cause(error)}", status) from None
                await self.dropped(error)
            except ssl.SSLCertVerificationError as error:
                raise ClientError(
                    f"{self._name}'s certificate is not trusted: {error.verify_message}"
                ) from None
            except _DROPS as error:
                await self.dropped(error)
            else:
                return socket

    def working(self) -> None:
        if self._down:
            self.notice(f"The service at {self._name} is back.")
        self._retry_s, self._down = _FIRST_RETRY_S, False

    async def dropped(self, error: Exception) -> None:
        if not self._down:
            cause = "it has gone silent" if isinstance(error, TimeoutError) else "no connection"
            self.notice(f"The service at {self._name} is out of reach ({cause}). Trying again.")
        self._down = True
        await asyncio.sleep(self._retry_s * random.uniform(0.5, 1))
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _find_token(self) -> str:
        """The local service's own token is never sent to another machine."""
        path = (
            Path(os.environ.get("BEATWARD_DATA_DIR") or user_data_path("beatward")) / "admin-token"
        )
        token = self._token or (path.read_text() if self._local and path.is_file() else "")
        if not (token := token.strip()).isascii() or not token.isprintable():
            raise ClientError("the token holds characters that no token has")
        return token


def _cause(error: InvalidStatus) -> str:
    if error.response.status_code == 401:
        return (
            "the token is missing, wrong or revoked; set BEATWARD_TOKEN, or on the service's "
            "machine set BEATWARD_DATA_DIR to its data folder"
        )
    try:
        return str(json.loads(error.response.body)["error"])
    except (ValueError, KeyError, TypeError):
        return f"HTTP {error.response.status_code}; is this a Beatward service?"


async def subscribe(
    url: str = DEFAULT_URL,
    token: str | None = None,
    *,
    types: Iterable[str] = ("alert",),
    wearers: Iterable[str] = (),
    level: str = "info",
    after: int | None = None,
    ca_file: Path | str | None = None,
    on_notice: OnNotice | None = None,
) -> AsyncIterator[dict[str, Any]]:
    """Yield events for ever, resuming after a drop with no alert lost or repeated.

    `token` defaults to BEATWARD_TOKEN, or to the token of a service on this machine. `types`,
    `wearers` (by default, all) and the lowest `level` choose the events. `after` is the last `seq`
    already seen; 0 gives every stored alert, and None starts now. `ca_file` is a certificate
    authority to trust. `on_notice` is told, in a sentence, when the service goes, comes back or
    has a problem. Raises `ClientError` if the address, token or certificate is wrong.
    """
    connector, wanted, problem = _Connector(url, token, ca_file, on_notice), set(types), None
    query = {
        "types": ",".join(wanted | {"heartbeat"}),
        "wearers": ",".join(wearers),
        "level": level,
    }
    while True:
        resume = {} if after is None else {"after": after}
        socket = await connector.open(f"stream?{urlencode(query | resume)}")
        try:
            while True:
                async with asyncio.timeout(_SILENCE_S):
                    event = json.loads(await socket.recv())
                connector.working()
                if event["type"] == "alert":
                    after = event["seq"]
                elif event["type"] == "heartbeat":
                    # A first heartbeat below our number means a new database, numbered afresh.
                    after = event["seq"] if resume or after is None else max(after, event["seq"])
                    if event["problem"] != problem:
                        problem = event["problem"]
                        connector.notice(problem or "The service's problem is over.")
                if event["type"] in ("alert", "heartbeat"):
                    resume = {}
                if event["type"] in wanted:
                    yield event
        except _DROPS as error:
            await connector.dropped(error)
        finally:
            await socket.close()


class Sender:
    """Sends one wearer's batches, each until the service has it. Use it with `async with`.

    `wearer` is the wearer's id, and the other arguments are those of `subscribe`.
    """

    def __init__(
        self,
        wearer: str,
        url: str = DEFAULT_URL,
        token: str | None = None,
        *,
        ca_file: Path | str | None = None,
        on_notice: OnNotice | None = None,
    ) -> None:
        self._connector = _Connector(url, token, ca_file, on_notice)
        self._path = f"wearers/{quote(wearer, safe='')}/ingest"
        self._socket: ClientConnection | None = None
        self._turn = asyncio.Lock()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._close()

    async def send(self, batch: Mapping[str, Any]) -> str:
        """Send a batch such as `{"rr_ms": [812, 805]}`, and return its outcome.

        It waits for as long as the service is away; wrap it in `asyncio.timeout` to give up. If
        the service's disk is full the outcome is "not_stored": analysed, but perhaps not kept.
        Raises `ClientError` if the batch or the token is refused.
        """
        text = json.dumps({"batch": secrets.token_hex(12), **batch})
        async with self._turn:
            while True:
                socket = self._socket = self._socket or await self._connector.open(self._path)
                try:
                    async with asyncio.timeout(_RECEIPT_WAIT_S):
                        await socket.send(text)
                        reply = json.loads(await socket.recv())
                except BaseException as error:
                    await self._close()  # a late receipt must not answer the next batch
                    if socket.close_code == 1009:
                        raise ClientError(
                            "the batch is over the service's size limit", 413
                        ) from None
                    if not isinstance(error, _DROPS):
                        raise
                    await self._connector.dropped(error)
                    continue
                self._connector.working()
                if "outcome" in reply or reply["status"] == 507:
                    return str(reply.get("outcome", "not_stored"))
                if reply["status"] < 500 and reply["status"] != 429:
                    cause = f"the batch was refused: {reply['error']}"
                    raise ClientError(cause, reply["status"], reason=reply.get("reason", ""))
                await asyncio.sleep(1)

    async def _close(self) -> None:
        socket, self._socket = self._socket, None
        if socket:
            await socket.close()
