"""What the routes need from whatever stores and analyses: SQLite here, or NATS in a fleet."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

import numpy as np

from monitor.service.batches import Batch
from monitor.service.documents import Documents
from monitor.service.hub import Hub
from monitor.service.messages import Json, Outcome, Role
from monitor.service.wearers.blocks import Block
from monitor.service.wearers.strips import Strip

_ALSO = {"carer": ("read", "wearer"), "wearer": ("read", "send")}


@dataclass(frozen=True)
class Grant:
    """What a token allows. `wearers` of None is everyone."""

    name: str
    role: Role
    wearers: frozenset[str] | None = None

    def describe(self) -> Json:
        wearers = None if self.wearers is None else sorted(self.wearers)
        return {"name": self.name, "role": self.role, "wearers": wearers}

    def may(self, role: str) -> bool:
        return self.role in ("admin", role) or role in _ALSO.get(self.role, ())

    def covers(self, wearer: str) -> bool:
        return self.wearers is None or wearer in self.wearers


class Backend(Documents, Protocol):
    """Methods raise `Refusal`. Events, with alerts in `seq` order, are published to `hub`."""

    hub: Hub
    stops_with_this_process: bool

    @property
    def problem(self) -> str | None:
        """What is wrong, in a sentence for the user, or None."""

    def ingest(self, wearer: str, batch: Batch) -> asyncio.Future[Outcome]:
        """Batches keep the order of these calls. The result comes once the batch is durable."""

    async def wearers(self) -> list[Json]: ...
    async def wearer(self, wearer: str) -> Json: ...

    async def command(self, wearer: str, **command: Any) -> Any:
        """Carry out one of `Registry.apply`'s commands, and give its answer."""

    async def batches(
        self,
        wearer: str,
        cursor: str | None,
        most_samples: int,
        from_t: float = -inf,
        to_t: float = inf,
    ) -> tuple[Block, str | None]:
        """Whole batches that reach into a span, in time order, and a cursor if there are more."""

    async def history(self, wearer: str, from_t: float, to_t: float) -> np.ndarray:
        """A span's first rows, as `history.page_of` gives them."""

    async def recent_ecg(self, wearer: str) -> list[Strip]:
        """What the rolling buffer holds, and this hour's examples."""

    async def kept_ecg(self, wearer: str, from_t: float, to_t: float) -> list[Strip]:
        """At least the strips that reach into a span, in any order."""

    async def alerts(self, after: int, limit: int) -> list[Json]: ...
    async def alerts_of(self, wearer: str, after: int, limit: int) -> list[Json]: ...
    async def episode(self, alert_id: str) -> Json | None: ...
    async def episodes(self, wearers: list[str] | None, limit: int) -> list[Json]: ...

    async def grants(self) -> dict[str, Grant]:
        """Every token's SHA-256, with what it allows."""

    async def create_token(self, name: str, role: Role, wearers: list[str] | None) -> str: ...
    async def revoke_token(self, name: str) -> None: ...

    async def run_exclusively(self, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Run an endless job in one process only. It may be cancelled and started afresh."""

    async def stored_value(self, key: str) -> Any:
        """A small durable JSON value, such as a notifier's cursor; None if it was never set."""

    async def store_value(self, key: str, value: Any) -> None: ...


async def readable_value(backend: Backend, key: str, version: int) -> Json:
    """A stored object, or an empty one if there is none of this `version` or an earlier one.

    What a later release wrote is not refused, because alarms must go out after a downgrade too.
    """
    stored = await backend.stored_value(key) or {}
    return stored if stored.get("version", 1) <= version else {}
