"""A dead computer must not look like a quiet night."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import aiohttp

from monitor.service.backend import Backend
from monitor.service.delivery.messages import Message, local_time
from monitor.service.delivery.notifier import send
from monitor.service.delivery.recipients import Recipient
from monitor.service.messages import Json, Refusal, utc_text
from monitor.service.tasks import supervised

log = logging.getLogger("beatward")

_KEY = "alive"
_NOTE_EVERY_S = 60.0
_CRASHES_TOLD_EVERY_S = 600.0  # a service that keeps crashing must not keep ringing
_LAST_WORD_S = 5.0
_RETRY_S = 15.0


async def ping_while_healthy(
    url: str, every_s: float, backend: Backend, problem: Callable[[], str | None]
) -> None:
    """The check's own service raises the alarm when these stop."""
    failing = False
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(10), trust_env=True) as http:
        while True:
            began_s = time.monotonic()
            with suppress(Refusal):
                await backend.wearers()  # hangs or fails if nothing is being analysed
                if not problem():
                    try:
                        async with http.get(url) as reply:
                            fault = None if reply.ok else f"HTTP {reply.status}"
                    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
                        fault = type(error).__name__  # its text would show the address
                    if bool(fault) != failing:
                        log.warning("ping_url %s", f"fails ({fault})" if fault else "works again")
                    failing = bool(fault)
            await asyncio.sleep(every_s - (time.monotonic() - began_s))


@asynccontextmanager
async def telling_of_stops(recipients: list[Recipient], backend: Backend) -> AsyncIterator[None]:
    """Push when the service stops, and when it is back."""
    last: Json = {}
    with suppress(Refusal):
        last = await backend.stored_value(_KEY) or {}
    now_s, told_s, greeting = time.time(), last.get("crash_told_s", 0.0), None
    if last.get("running") and not 0 <= now_s - told_s < _CRASHES_TOLD_EVERY_S:
        since = local_time(utc_text(last["at_s"]))
        body = f"It stopped without warning. Nobody was monitored from about {since} until now."
        greeting, told_s = (
            Message("Beatward is back after a crash", body, "warning", "warning"),
            now_s,
        )
    elif last and not last["running"]:
        greeting = Message(
            "Beatward is running again", "Monitoring has resumed.", "quiet", "success"
        )

    async def note(running: bool) -> None:
        with suppress(Refusal):
            state = {"running": running, "at_s": time.time(), "crash_told_s": told_s}
            await backend.store_value(_KEY, state)

    async def keep_noting() -> None:
        while True:
            await asyncio.sleep(_NOTE_EVERY_S)
            await note(True)

    async def greet(recipient: Recipient) -> None:
        while greeting and await send(recipient, greeting):
            await asyncio.sleep(_RETRY_S)

    await note(True)
    try:
        async with supervised(keep_noting(), *map(greet, recipients)):
            yield
    finally:
        body = "Nobody is being monitored, and no alert will come until it is started again."
        farewell = Message("Beatward has stopped", body, "warning", "warning")
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORD_S):
                await asyncio.gather(*(send(recipient, farewell) for recipient in recipients))
        await note(False)
