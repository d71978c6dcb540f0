"""Batches that wait for the store, and whose turn it is."""

import asyncio
from collections import defaultdict, deque
from dataclasses import dataclass

from monitor.service.batches import SAMPLES_A_PIECE, Batch
from monitor.service.messages import Outcome

_SAMPLES_A_TURN = 1500


@dataclass(slots=True)
class Waiter:
    wearer: str
    batch: Batch
    received_s: float
    receipt: asyncio.Future[Outcome]
    samples: int


class Waiting:
    """Each wearer's batches keep their order, and whoever has least waiting goes first."""

    def __init__(self) -> None:
        self.queues: dict[str, deque[Waiter]] = defaultdict(deque)
        self.samples = 0
        self._samples_of: dict[str, int] = defaultdict(int)

    def add(self, waiter: Waiter) -> None:
        self.queues[waiter.wearer].append(waiter)
        self._samples_of[waiter.wearer] += waiter.samples
        self.samples += waiter.samples

    def turn(self) -> list[Waiter]:
        """The one who has waited longest is always served, so a backlog is never starved."""
        longest = next(iter(self.queues))
        others = sorted(self.queues.keys() - {longest}, key=self._samples_of.__getitem__)
        taken, before = [], self.samples
        for wearer in (longest, *others):
            if before - self.samples >= _SAMPLES_A_TURN:
                break
            queue, share = self.queues.pop(wearer), 0
            while queue and share < SAMPLES_A_PIECE:
                taken.append(queue.popleft())
                share += taken[-1].samples
            self.samples -= share
            left = self._samples_of.pop(wearer) - share
            if queue:
                self.queues[wearer], self._samples_of[wearer] = queue, left
        return taken
