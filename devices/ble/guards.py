"""Guards against what bands and Bluetooth stacks get wrong.

A real tachycardia looks like most of these faults: equal intervals, equal packets, intervals that
equal 60000/bpm. So each guard acts only on evidence that a heart cannot supply.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from devices.ble.gatt import MS_PER_RR_UNIT, Measurement


def duration_s(rr_raw: Sequence[int]) -> float:
    return sum(rr_raw) / 1024


def overlap(earlier: Sequence[int], later: Sequence[int]) -> int:
    """How many intervals at the start of `later` repeat the end of `earlier`."""
    sizes = range(min(len(earlier), len(later)), 0, -1)
    return next((size for size in sizes if tuple(earlier[-size:]) == tuple(later[:size])), 0)


@dataclass
class DoubledPackets:
    """Undo a stack that delivers each notification more than once. One for each connection."""

    _MOST_COPIES = 4

    _runs: deque[tuple[Measurement, int]] = field(default_factory=lambda: deque(maxlen=16))
    _previous_s: float | None = None

    def single(self, burst: list[Measurement], now_s: float) -> list[Measurement]:
        """Drop the copies among packets that arrived together."""
        runs = [(packet, len(list(copies))) for packet, copies in groupby(burst)]
        since_s = None if self._previous_s is None else now_s - self._previous_s
        self._previous_s = now_s
        self._runs.extend(runs)
        evidence = [*self._runs, *runs]
        copies = math.gcd(*(count for _, count in evidence))
        if len({packet for packet, _ in evidence}) < 4:
            copies = 1
        if copies == 1 and len(runs) == 1 and self._no_time_for(*runs[0], since_s):
            copies = len(burst)
        return [packet for packet, count in runs for _ in range(count // copies)]

    def _no_time_for(self, packet: Measurement, count: int, since_s: float | None) -> bool:
        """Whether the time since the last burst holds this packet once, but not `count` times."""
        each_s = duration_s(packet.rr_raw) or 1.0
        fits_once = since_s is None or 0.4 * each_s <= since_s < count * each_s - 0.1
        return fits_once and count <= self._MOST_COPIES


class _Arrival(NamedTuple):
    at_s: float
    sent_s: float  # running totals of all intervals, and of those that were not repeats
    new_s: float
    latest_raw: int
    repeated: bool


@dataclass
class RepeatedBeats:
    """Undo a band that sends its latest intervals again until it has new ones.

    The proof is that every interval comes again, and that they outrun the clock but match it
    without the repeats. They must also vary: a pacemaker's are all repeats of each other.
    `outruns_clock` is the weaker sign, which is worth a word but no dropped beat.
    """

    _EVIDENCE_S, _MEMORY_S = 15, 30
    _FAST_RAW = 410  # 150 bpm

    outruns_clock: bool = False
    _previous: Sequence[int] = ()
    _history: deque[_Arrival] = field(default_factory=lambda: deque(maxlen=300))
    _sent_s: float = 0.0
    _new_s: float = 0.0
    _kept_pace_s: float = 0.0

    def fresh(self, rr_raw: Sequence[int], now_s: float, room_s: float) -> Sequence[int]:
        """Drop a packet's repeats, unless they fit in `room_s`: equal neighbours can be real."""
        new, history = rr_raw[overlap(self._previous, rr_raw) :], self._history
        self._previous = rr_raw
        self._sent_s += duration_s(rr_raw)
        self._new_s += duration_s(new)
        history.append(_Arrival(now_s, self._sent_s, self._new_s, rr_raw[-1], new != rr_raw))
        while now_s - history[0].at_s > self._MEMORY_S:
            history.popleft()
        if (elapsed_s := now_s - history[0].at_s) < self._EVIDENCE_S:
            self._kept_pace_s = now_s
            return rr_raw
        pace = (self._sent_s - history[0].sent_s) / elapsed_s
        if not 1.3 < pace < 2.5:
            self._kept_pace_s = now_s
        # A backlog outruns the clock too, but only until it has left the history.
        self.outruns_clock = now_s - self._kept_pace_s > 2 * self._MEMORY_S
        repeating = (
            1.3 < pace < 8
            and 0.75 < (self._new_s - history[0].new_s) / elapsed_s < 1.1
            and all(one.repeated or other.repeated for one, other in pairwise(history))
            and len({arrival.latest_raw for arrival in history}) >= 6
        )
        if repeating and min(rr_raw) > self._FAST_RAW and duration_s(rr_raw) > room_s:
            return new
        return rr_raw


@dataclass
class MadeUpIntervals:
    """Spot intervals that the band works out from its rate.

    They must follow the rate through several values, so a pacemaker's fixed rate does not count.
    """

    _BEATS, _RATES = 40, 4
    _FASTEST_BPM = 110  # above it, nearly any interval is within a unit of some whole rate

    found: bool = False
    _recent: deque[tuple[int, int, bool]] = field(
        default_factory=lambda: deque(maxlen=MadeUpIntervals._BEATS)
    )

    def observe(self, bpm: int, rr_raw: Sequence[int]) -> None:
        if not bpm:
            return
        for raw in rr_raw:
            error = min(abs(raw - 61440 / bpm), abs(raw - 60000 // bpm))
            if error > 0.1 * raw:
                # No formula gave this one, and it may be the start of something that matters.
                self._recent.clear()
                self.found = False
            elif bpm <= self._FASTEST_BPM:
                self._recent.append((bpm, raw, error < 2))
        matching = [(bpm, raw) for bpm, raw, matches in self._recent if matches]
        if self.found:
            self.found = len(matching) >= 0.8 * self._BEATS
        elif len(matching) >= 0.95 * self._BEATS:
            by_rate = dict(matching)
            self.found = (
                len(by_rate) >= self._RATES
                and len(set(matching)) == len(by_rate)
                and not _on_a_sampling_grid(list(by_rate.values()))
            )


def _on_a_sampling_grid(rr_raw: list[int]) -> bool:
    """Coarsely measured intervals can track whole rates: near 77 bpm, one bpm is 10 ms."""
    return any(
        all(abs(math.remainder(raw * MS_PER_RR_UNIT, grid_ms)) < 1 for raw in rr_raw)
        for grid_ms in (10, 8, 1000 / 128)
    )


@dataclass
class FillerIntervals:
    """Spot a band that says exactly 500 ms when it has nothing to say.

    Real early beats scatter around a value; filler piles up on it.
    """

    _near_500: deque[bool] = field(default_factory=lambda: deque(maxlen=20))
    _previous_ms: float = 0.0

    def is_filler(self, rr_ms: float, bpm: int) -> bool:
        previous_ms, self._previous_ms = self._previous_ms, rr_ms
        if abs(rr_ms - 500) > 60:
            return False
        self._near_500.append(rr_ms == 500)
        exact = sum(self._near_500)
        stands_out = rr_ms == 500 and 0 < bpm < 95 and previous_ms > 630
        return stands_out and exact >= 4 and exact >= 0.8 * len(self._near_500)


@dataclass
class WrongUnit:
    """Spot intervals sent in milliseconds: read as 1/1024 s, they fall 2.3% behind the clock."""

    _EVIDENCE_S = 1200

    _start_s: float | None = None
    _total_s: float = 0.0

    def likely(self, rr_raw: Sequence[int], now_s: float) -> bool:
        """Test one unbroken run; make a new guard after a gap."""
        if self._start_s is None:
            self._start_s = now_s
            return False
        self._total_s += duration_s(rr_raw)
        elapsed_s = now_s - self._start_s
        return elapsed_s > self._EVIDENCE_S and abs(self._total_s / elapsed_s - 1000 / 1024) < 0.003
