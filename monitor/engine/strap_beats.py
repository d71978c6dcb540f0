"""A strap's own intervals, held on its ECG's clock until it is known whether they are needed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from devices.samples import Beat
from models.arrays import runs_of
from models.rhythm.finding import LONG_AGO_S
from monitor.engine.witnesses import LONGEST_LAG_S

AGES_S = 1e10  # a time beyond this, or one that is not a number, is ignored

_REMEMBERED_S = 20.0
_MOST_REMEMBERED = 100
_MOST_AHEAD_S = 0.6  # the ECG waits this long for its frame to fill
_RUN = 6
_MATCH_MS = 12.0
_MS_A_SECOND_MOVED = 1.0  # in a steady rhythm many runs match, and the nearest is taken


class Held(NamedTuple):
    """A beat at `t_s`, or with no `rr_ms` a gap that ends there."""

    t_s: float
    rr_ms: float | None
    contact: bool | None = None
    suspect: bool = False


@dataclass(slots=True)
class StrapBeats:
    t_s: float
    stamp_s: float | None = None  # the same moment on the strap's own clock
    heard_at_s: float = LONG_AGO_S  # how far the ECG had come when it last sent
    held: list[Held] = field(default_factory=list)
    recent: list[tuple[float, float]] = field(default_factory=list)  # t_s and rr_ms

    def add(self, beat: Beat) -> None:
        rr_ms = float(beat.rr_ms) if 0 < beat.rr_ms < 1000 * AGES_S else 0.0
        step_s = rr_ms / 1000
        if beat.t_s is not None and abs(beat.t_s) < AGES_S:
            since_s = beat.t_s - (self.t_s if self.stamp_s is None else self.stamp_s)
            step_s = since_s if since_s >= step_s / 2 else step_s
            self.stamp_s = beat.t_s - step_s
        self._advance(step_s)
        self.held.append(Held(self.t_s, rr_ms, beat.contact, bool(beat.suspect)))
        recent = [*self.recent[-_MOST_REMEMBERED:], (self.t_s, rr_ms)]
        self.recent = [each for each in recent if each[0] > self.t_s - _REMEMBERED_S]

    def add_gap(self, duration_s: float, ecg_s: float) -> None:
        """A gap may tell of time that the ECG has already made good, so it stops where that is."""
        self._advance(duration_s)
        if 0 < self.t_s - ecg_s < min(duration_s, LONGEST_LAG_S):
            self.t_s = ecg_s
        self.held.append(Held(self.t_s, None))

    def keep_up(self, ecg_s: float) -> None:
        """Intervals that still come, but ever further behind the ECG, have left some time out."""
        if self.heard_at_s == ecg_s and self.t_s < ecg_s - LONGEST_LAG_S:
            self._move(ecg_s - LONGEST_LAG_S / 2 - self.t_s)

    def hold_back(self, ecg_s: float) -> None:
        """Intervals that outrun an ECG which still comes have made some time up."""
        if self.heard_at_s != ecg_s and self.t_s > ecg_s + _MOST_AHEAD_S:
            self._move(ecg_s - self.t_s)

    def align(self, ecg: list[tuple[float, float]]) -> None:
        """Move onto the ECG's clock, by finding its last few (t_s, rr_ms) among the strap's."""
        if min(len(ecg), len(self.recent)) < _RUN:
            return
        (own_s, own_ms), (ecg_s, ecg_ms) = np.array(self.recent).T, np.array(ecg[-_RUN:]).T
        error_ms = np.abs(runs_of(own_ms, _RUN) - ecg_ms).sum(axis=1) / _RUN
        move_s = ecg_s[-1] - own_s[_RUN - 1 :]
        best = (error_ms + _MS_A_SECOND_MOVED * np.abs(move_s)).argmin()
        if error_ms[best] < _MATCH_MS and abs(move_s[best]) < LONGEST_LAG_S:
            self._move(float(move_s[best]))

    def _advance(self, by_s: float) -> None:
        self.t_s = round(self.t_s + by_s, 6)
        if self.stamp_s is not None:
            self.stamp_s += by_s

    def _move(self, by_s: float) -> None:
        if self.stamp_s is None:
            self.stamp_s = self.t_s
        self.t_s = round(self.t_s + by_s, 6)
        self.held = [each._replace(t_s=round(each.t_s + by_s, 6)) for each in self.held]
        self.recent = [(round(t_s + by_s, 6), rr_ms) for t_s, rr_ms in self.recent]
