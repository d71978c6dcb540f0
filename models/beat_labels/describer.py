"""Turn a stream of ECG and the beats found in it into a row of features for each beat."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.arrays import Stored, nothing
from models.beat_labels.features import FEATURE_NAMES, LONGEST_WAIT_MS, NEIGHBOURS, beat_features
from models.beat_labels.shapes import (
    BEFORE,
    COLUMNS,
    FILLED_MS,
    KNOWN_AT,
    RR_MS,
    beat_rows,
)
from models.beat_labels.usual import BLOCK, MEMORY, follow, learn
from models.ecg.beats import DELAY
from models.ecg.resampling import RATE_HZ

_KEPT = BEFORE + DELAY + 2 * RATE_HZ  # samples; a beat is told up to a second after it is known
_LONGEST_WAIT = round(LONGEST_WAIT_MS / 1000 * RATE_HZ)
_FIRST_INTERVAL_MS = 800.0


class Placed(NamedTuple):
    """A found beat. `position` and `known_at` count samples at 130 Hz from the stream's first."""

    position: float
    rr_ms: float  # 0 if the beat before it is not known
    t_s: float
    known_at: int


class Described(NamedTuple):
    """`rows` are those of shapes.py. `known_at` is how many samples it took to describe each."""

    rows: np.ndarray
    features: np.ndarray
    known_at: np.ndarray


_NOTHING = Described(np.empty((0, COLUMNS)), np.empty((0, len(FEATURE_NAMES))), np.empty(0))


@dataclass(slots=True)
class Describer:
    """Gives the same features in any batching.

    A beat waits for the next one, or for `LONGEST_WAIT_MS`. The first `BLOCK` wait for each other.
    """

    taken: int = 0  # samples
    tail: Stored = field(default_factory=nothing)
    count: int = 0  # beats
    described: int = 0
    rows: Stored = field(default_factory=nothing)  # of the latest beats
    usual: Stored = field(default_factory=nothing)  # of the latest two blocks

    def push(self, values: np.ndarray, beats: Sequence[Placed], judged: int) -> Described:
        """Take whole microvolts at 130 Hz, and the beats known after `judged` samples in all."""
        if len(values):
            tail = self.tail if len(self.tail) else np.full(_KEPT, values[0])
            values, self.taken = np.concatenate((tail, values)), self.taken + len(values)
            self.tail = values[-_KEPT:].copy()
        if beats:
            table = np.array(beats)
            rows = beat_rows(values, table[:, 0] - (self.taken - len(values)))
            rows[:, RR_MS:] = table[:, 1:]
            self._add(rows)
        if not len(self.usual):
            return _NOTHING
        return self._describe(self.count - int(judged < self.rows[-1, KNOWN_AT] + _LONGEST_WAIT))

    def finish(self) -> Described:
        """Describe the beats that are still waiting, because the ECG has ended."""
        if self.count and not len(self.usual):
            self._begin()
        return self._describe(self.count, ended=True)

    def _add(self, rows: np.ndarray) -> None:
        last_ms = self.rows[-1, FILLED_MS] if self.count else _FIRST_INTERVAL_MS
        rr_ms = np.append(last_ms, np.rint(rows[:, RR_MS]))
        rows[:, FILLED_MS] = rr_ms[np.maximum.accumulate((rr_ms > 0) * np.arange(len(rr_ms)))][1:]
        self.rows = np.vstack([self.rows, rows]) if self.count else rows
        before, self.count = self.count, self.count + len(rows)
        if self.count >= BLOCK and not len(self.usual):
            self._begin()
        blocks = np.arange(max(0, before - 1) // BLOCK + 1, (self.count - 1) // BLOCK + 1)
        if len(blocks):
            ends = blocks * BLOCK - self.count + len(self.rows)
            learned = learn(self.rows[ends[:, None] + np.arange(-MEMORY, 0)])
            self.usual = np.vstack([self.usual, follow(self.usual[-1], learned)])

    def _begin(self) -> None:
        """The first beats have no past, so they stand in for it."""
        first = self.rows[:BLOCK]
        first[0, FILLED_MS] = np.rint(np.median(first[:, FILLED_MS]))
        past = first[np.arange(-MEMORY, 0) % len(first)]
        self.rows, self.usual = np.vstack([past, self.rows]), learn(past[None])

    def _describe(self, until: int, ended: bool = False) -> Described:
        if until <= self.described:
            return _NOTHING
        start = len(self.rows) - (self.count - self.described)
        rows = self.rows[start - MEMORY :]
        # A beat with no next one in time is given its own shape as the next, after a long pause.
        # So is the last, to make one more row; it is described only if it is alone.
        waits = np.diff(rows[MEMORY:, KNOWN_AT], append=np.inf)[: until - self.described]
        numbers = np.arange(self.described - NEIGHBOURS, self.count).clip(0)
        usual = self.usual[numbers // BLOCK - (self.count - 1) // BLOCK - 1]
        parts, first = [], 0
        for last in [*np.flatnonzero(waits > _LONGEST_WAIT).tolist(), None]:
            end = len(waits) if last is None else last + 1
            if end > first:
                some = rows[first : MEMORY + end + 1]
                own = usual[first : NEIGHBOURS + end + 1]
                if last is not None:
                    some = np.vstack([some[: MEMORY + end - first], rows[MEMORY + last]])
                    own = np.vstack([own[: NEIGHBOURS + end - first], usual[NEIGHBOURS + last]])
                    if not (ended and last == len(waits) - 1):
                        some[-1, FILLED_MS] = LONGEST_WAIT_MS
                parts.append(beat_features(some, own))
            first = end
        done = rows[MEMORY : MEMORY + len(waits)]
        known_at = done[:, KNOWN_AT] + np.minimum(waits, _LONGEST_WAIT)
        if not self.described:
            known_at = np.maximum(known_at, rows[MEMORY + min(BLOCK, self.count) - 1, KNOWN_AT])
        self.described = until
        self.rows, self.usual = self.rows[-MEMORY - 1 :].copy(), self.usual[-2:].copy()
        return Described(done, np.vstack(parts), known_at)
