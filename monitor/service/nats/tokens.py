"""A fleet's tokens, by their SHA-256, as one value of the key-value store."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from nats.errors import MaxPayloadError
from nats.js.errors import KeyWrongLastSequenceError

from devices.errors import BeatwardError
from monitor.service.backend import Grant
from monitor.service.messages import Json, Role
from monitor.service.nats.bus import PATIENCE_S, Bus, open_bus, patiently
from monitor.service.nats.layout import pack
from monitor.service.nats.settings import load_fleet_settings
from monitor.service.tokens import digest, new_token

Result = TypeVar("Result")

_KEY = "tokens"


async def read_grants(bus: Bus, for_s: float = PATIENCE_S) -> dict[str, Grant]:
    stored, _ = await bus.get(bus.shared, _KEY, for_s)
    return {
        hashed: Grant(name, role, frozenset(wearers) if wearers else None)
        for name, (hashed, role, wearers) in sorted((stored or {}).items())
    }


async def set_token(bus: Bus, name: str, entry: list[object] | None) -> None:
    tried = False
    while True:
        stored, revision = await bus.get(bus.shared, _KEY)
        known: Json = stored or {}
        if tried and known.get(name) == entry:  # the write went through, and its answer was lost
            return
        if entry and name in known:
            raise BeatwardError(f"there is already a token named {name!r}: revoke it first")
        if not entry and name not in known:
            raise BeatwardError(f"there is no token named {name!r}")
        data, tried = pack({n: e for n, e in (known | {name: entry}).items() if e}), True
        try:
            with suppress(KeyWrongLastSequenceError):
                await patiently(partial(bus.shared.update, _KEY, data, revision))
                return
        except MaxPayloadError:
            raise BeatwardError("the tokens fill NATS's max_payload: revoke some") from None


async def create_token(bus: Bus, name: str, role: Role, wearers: list[str] | None) -> str:
    token = new_token()
    await set_token(bus, name, [digest(token), role, wearers])
    return token


def _on_fleet(url: str | None, action: Callable[[Bus], Awaitable[Result]]) -> Result:
    async def run() -> Result:
        async with open_bus(load_fleet_settings(url), "token") as bus:
            return await action(bus)

    return asyncio.run(run())


def create(url: str | None, name: str, role: Role, wearers: list[str] | None) -> str:
    return _on_fleet(url, lambda bus: create_token(bus, name, role, wearers))


def revoke(url: str | None, name: str) -> None:
    _on_fleet(url, lambda bus: set_token(bus, name, None))


def grants(url: str | None) -> dict[str, Grant]:
    return _on_fleet(url, read_grants)
