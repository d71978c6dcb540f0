"""Many virtual wearers, each playing a real recording from a place of its own."""

import random
from collections.abc import Iterator, Sequence
from itertools import chain, cycle

from devices.errors import BeatwardError

_SHORTEST_MS, _LONGEST_MS = 100, 3000


class VirtualWearer:
    """Loops a recording's intervals. `phase_s` spreads many wearers' sends over each second."""

    def __init__(
        self, name: str, rr_ms: Sequence[float], start: int = 0, phase_s: float = 0.0
    ) -> None:
        self.name, self.phase_s = name, phase_s
        self.t_s = 0.0
        order = chain(range(start, len(rr_ms)), cycle(range(len(rr_ms))))
        self._intervals: Iterator[float] = map(rr_ms.__getitem__, order)
        self._next_ms = next(self._intervals)

    def beats_until(self, t_s: float) -> list[float]:
        """The intervals not yet taken that have ended by this time on the wearer's clock."""
        due = []
        while self.t_s + self._next_ms / 1000 <= t_s:
            due.append(self._next_ms)
            self.t_s += self._next_ms / 1000
            self._next_ms = next(self._intervals)
        return due


def virtual_wearers(
    recordings: Sequence[Sequence[float]], count: int, seed: int = 0
) -> list[VirtualWearer]:
    """Dropouts are cut out, so that every wearer gives the service its full work."""
    usable = [
        [float(ms) for ms in rr_ms if _SHORTEST_MS <= ms < _LONGEST_MS] for rr_ms in recordings
    ]
    if not (usable := [rr_ms for rr_ms in usable if rr_ms]):
        raise BeatwardError("a load needs recordings of beat intervals")
    chance = random.Random(seed)
    return [
        VirtualWearer(f"load-{number}", rr_ms, chance.randrange(len(rr_ms)), chance.random())
        for number, rr_ms in zip(range(count), cycle(usable))
    ]
