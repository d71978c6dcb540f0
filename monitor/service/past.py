"""Read a wearer's past from either back end, a short page at a time."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from math import inf, nextafter
from typing import NamedTuple

import numpy as np

from monitor.engine.events import LEVEL_RANK
from monitor.service.backend import Backend
from monitor.service.exports import SAMPLES_A_PAGE
from monitor.service.messages import Json
from monitor.service.wearers.blocks import END_T, MEASURED, Block
from monitor.service.wearers.history import ROWS_A_PAGE

_ALERTS_A_PAGE = 1000
_CLOSE_ENOUGH_S = 0.2


class _Mark(NamedTuple):
    """A batch on the beat clock, and the Unix time at which that clock was 0 according to it."""

    first_t: float
    end_t: float
    zero_s: float


@dataclass
class Past:
    """`now_t` is where the wearer's beat clock stands.

    All readers share one `turn`, so that no number of them holds up an alert.
    """

    backend: Backend
    wearer: str
    now_t: float
    turn: asyncio.Lock

    async def _mark(self, from_t: float) -> _Mark | None:
        block, _ = await self.backend.batches(self.wearer, None, 1, from_t)
        if not len(block):
            return None
        end_t = float(block.batches[0, END_T])
        first_t = min(float(block.parts[part][:, 1].min(initial=end_t)) for part in MEASURED)
        return _Mark(first_t, end_t, float(block.zero_s[0]))

    async def kept_from_s(self) -> float | None:
        """The Unix time of the oldest measurement that is stored."""
        first = await self._mark(-inf)
        return first and round(first.zero_s + first.first_t, 3)

    async def beat_time(self, at_s: float) -> float:
        """Where a Unix time lies on the beat clock. The two rise together, but not evenly."""
        if not (before := await self._mark(-inf)):
            return self.now_t
        if before.zero_s + before.end_t >= at_s:
            return at_s - before.zero_s
        after, high_t = None, self.now_t + 1
        while high_t - before.end_t > _CLOSE_ENOUGH_S:
            middle_t = (before.end_t + high_t) / 2
            found = await self._mark(middle_t)
            if found and found.zero_s + found.end_t < at_s:
                before = found
            else:
                after, high_t = found or after, middle_t
        return max(nextafter(before.end_t, inf), at_s - (after or before).zero_s)

    async def blocks(
        self, from_t: float, to_t: float, cursor: str | None = None, most_samples: int = 2**62
    ) -> AsyncIterator[tuple[Block, str | None]]:
        """The batches that reach into a span, each page with the cursor that follows it."""
        while most_samples > 0:
            samples = min(most_samples, SAMPLES_A_PAGE)
            async with self.turn:
                block, cursor = await self.backend.batches(
                    self.wearer, cursor, samples, from_t, to_t
                )
            yield block, cursor
            most_samples -= block.samples if cursor else most_samples

    async def history(self, from_t: float, to_t: float) -> AsyncIterator[np.ndarray]:
        while True:
            async with self.turn:
                page = await self.backend.history(self.wearer, from_t, to_t)
            if len(page):
                yield page
            if len(page) < ROWS_A_PAGE:
                return
            from_t = nextafter(page[-1, 0], inf)

    async def episodes(self) -> list[Json]:
        """Each alert's first step at its highest level, oldest first.

        `time` and `raised_t` say when it was first raised, and `cleared_t` is None until it clears.
        """
        found: dict[str, Json] = {}
        after = 0
        while steps := await self.backend.alerts_of(self.wearer, after, _ALERTS_A_PAGE):
            for step in steps:
                first = {"time": step["time"], "raised_t": step["t"], "cleared_t": None}
                episode = found.setdefault(step["id"], step | first)
                if step["state"] == "cleared":
                    episode["cleared_t"] = step["t"]
                elif LEVEL_RANK[step["level"]] > LEVEL_RANK[episode["level"]]:
                    episode |= step | {"time": episode["time"]}
            after = steps[-1]["seq"]
        return list(found.values())
