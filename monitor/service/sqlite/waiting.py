"""Batches that wait for the store, and whose turn it is."""

import asyncio
from collections import Counter, deque
from typing import NamedTuple

from monitor.service.batches import SAMPLES_A_PIECE, Batch
from monitor.service.messages import Outcome

_SAMPLES_A_TURN = 1500


class Waiter(NamedTuple):
    wearer: str
    batch: Batch
    received_s: float
    receipt: asyncio.Future[Outcome]
    samples: int


class Waiting:
    """Each wearer's batches keep their order, and whoever has least waiting goes first."""

    def __init__(self) -> None:
        self.queues: dict[str, deque[Waiter]] = {}
        self.samples = 0
        self._samples_of: Counter[str] = Counter()

    def add(self, waiter: Waiter) -> None:
        self.queues.setdefault(waiter.wearer, deque()).append(waiter)
        self._count(waiter.wearer, waiter.samples)

    def turn(self) -> list[Waiter]:
        """The one who has waited longest is always served, so a backlog is never starved."""
        longest = next(iter(self.queues))
        others = sorted(self.queues.keys() - {longest}, key=self._samples_of.__getitem__)
        taken, before = [], self.samples
        for wearer in (longest, *others):
            if before - self.samples >= _SAMPLES_A_TURN:
                break
            queue, share_ends = self.queues.pop(wearer), self.samples - SAMPLES_A_PIECE
            while queue and self.samples > share_ends:
                taken.append(queue.popleft())
                self._count(wearer, -taken[-1].samples)
            if queue:
                self.queues[wearer] = queue
            else:
                del self._samples_of[wearer]
        return taken

    def _count(self, wearer: str, samples: int) -> None:
        self.samples += samples
        self._samples_of[wearer] += samples
