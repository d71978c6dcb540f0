"""What the strap and the ECG each say of the heart. Neither knows of the other.

Times are on the wearer's clock. A witness only reports: states.py decides.
"""

from collections import deque
from dataclasses import dataclass, field
from enum import StrEnum, auto
from itertools import pairwise
from math import log

from models.ecg.reader import EcgBeat
from models.rhythm.detector import EcgShows
from models.rhythm.finding import LONG_AGO_S

LONGEST_LAG_S = 7.0  # four seconds in the strap, the wait for its next packet, and a slow beat

_IN_A_ROW = 3  # beats that show life, since fibrillation and a loose strap both give lone ones
_WORN_AFTER_BEATS = 30  # a strap that is being put on gives a few, and then none for a while
_LONGEST_BEAT_S = 3.0  # a shorter silence is only the wait for the next beat
_STILL_WORN_S = 120.0  # after a longer break in the link, the band may have been taken off
_OFF_SKIN_S = 5.0  # a fall can break contact for a moment
# A strap is failing after this many dropouts, each this long, within this time.
_DROPOUTS, _DROPOUT_S, _DROPOUTS_WITHIN_S = 3, 9.0, 600.0
_ROUGH_OVER_BEATS, _ROUGHNESS_GAIN = 8, 0.05
_ROUGH_TIMES_USUAL, _LEAST_ROUGH = 2.0, 0.12
# A window is doubtful as the last beat leaves it, and again until new beats have filled it.
_MOST_DOUBT_IN_A_STANDSTILL_S, _MOST_DOUBT_AFTER_A_STANDSTILL_S = 2, 8
_STEADY_AFTER_S = 10  # of ordinary ECG in a row; a failing electrode flickers before it goes
_SAME_INTERVAL, _LEAST_MARKS = 0.1, 2
_LOOKS_BACK_S = 3  # a window shows the beats of this many seconds before its own


class StrapSays(StrEnum):
    """Its last word stands until it speaks again, so a link that drops cancels nothing."""

    NOTHING = auto()
    BEATS = auto()
    NO_BEATS = auto()
    # It finds no beats, and there is a reason.
    OFF_SKIN = auto()
    FAILING = auto()
    NOT_WORN = auto()

    @property
    def is_silent(self) -> bool:
        return self not in (StrapSays.NOTHING, StrapSays.BEATS)


@dataclass(slots=True)
class StrapWitness:
    """The band's own intervals, or its rate if it has none.

    No pattern of intervals counts as a failing strap, since the beats before a real arrest are
    ragged too. Only dropouts do: silences that no interval accounts for, and that beats end.
    """

    beat_at_s: float = 0.0  # the latest beat, believable or not
    silent_until_s: float = LONG_AGO_S  # it has said that no beat came up to here
    in_a_row: int = 0
    worn_beats: int = 0
    silent: bool = False
    contact: bool | None = None
    no_contact_since_s: float | None = None
    dropouts_at_s: deque[float] = field(default_factory=lambda: deque(maxlen=_DROPOUTS))
    recent_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_ROUGH_OVER_BEATS))
    usual_roughness: float | None = None

    def beat(self, at_s: float, rr_ms: float, believable: bool, contact: bool | None) -> bool:
        """Take a beat, or with no `rr_ms` a rate. Gives whether it shows a beating heart."""
        silent_s = self.silent_until_s - self.beat_at_s
        if silent_s >= _DROPOUT_S and rr_ms < 500 * silent_s:
            self.dropouts_at_s.append(at_s)
        if at_s - self.beat_at_s > _STILL_WORN_S or not rr_ms:
            self.worn_beats = 0
        self.beat_at_s, self.silent_until_s, self.contact = at_s, LONG_AGO_S, contact
        if not believable or (self.silent and rr_ms >= 1000 * _LONGEST_BEAT_S):
            self.gap()
            return False
        if rr_ms:
            self.recent_ms.append(rr_ms)
            self.worn_beats = min(self.worn_beats + 1, _WORN_AFTER_BEATS)
        self.in_a_row = min(self.in_a_row + 1, _IN_A_ROW)
        if self.in_a_row == _IN_A_ROW:
            self.silent, self.no_contact_since_s = False, None
        return self.in_a_row == _IN_A_ROW

    def gap(self) -> None:
        """Missing data breaks a row of beats only until the row is whole."""
        if self.in_a_row < _IN_A_ROW:
            self.in_a_row = 0

    def no_beats(self, silent_s: float, earliest_s: float, contact: bool | None) -> None:
        """It is at least `earliest_s`: the beats before this silence may never have reached us."""
        at_s = max(self.beat_at_s + silent_s, earliest_s)
        if self.silent_until_s == LONG_AGO_S and at_s - self.beat_at_s > _STILL_WORN_S:
            self.worn_beats = 0
        self.beat_at_s, self.silent_until_s, self.contact = at_s - silent_s, at_s, contact
        if silent_s >= _LONGEST_BEAT_S:
            if contact is not False:
                self.no_contact_since_s = None
            elif self.no_contact_since_s is None:
                self.no_contact_since_s = at_s if self.silent else self.beat_at_s
            self.silent, self.in_a_row = True, 0

    def hold_back(self, latest_s: float) -> None:
        """A silence may not outrun a stream that keeps better time."""
        if (excess_s := self.silent_until_s - latest_s) > 0:
            self.beat_at_s, self.silent_until_s = self.beat_at_s - excess_s, latest_s

    def recall(self, earlier: "StrapWitness", ahead_s: float) -> None:
        """The strap was being worn in a backlog that leads up to what this one has heard."""
        since_s = self.beat_at_s - (earlier.beat_at_s + ahead_s)
        if since_s < _STILL_WORN_S:
            self.worn_beats = min(self.worn_beats + earlier.worn_beats, _WORN_AFTER_BEATS)

    def says(self, at_s: float) -> StrapSays:
        if not self.silent:
            return StrapSays.BEATS if self.in_a_row else StrapSays.NOTHING
        if self.no_contact_since_s is not None and at_s - self.no_contact_since_s >= _OFF_SKIN_S:
            return StrapSays.OFF_SKIN
        if self.worn_beats < _WORN_AFTER_BEATS:
            return StrapSays.NOT_WORN
        lately = [t_s for t_s in self.dropouts_at_s if t_s > self.beat_at_s - _DROPOUTS_WITHIN_S]
        return StrapSays.FAILING if len(lately) == _DROPOUTS else StrapSays.NO_BEATS

    @property
    def roughness(self) -> float:
        """By what share each of the last few intervals differs from the one before."""
        steps = [abs(log(later / earlier)) for earlier, later in pairwise(self.recent_ms)]
        return sum(steps) / max(1, len(steps))

    @property
    def is_rougher_than_usual(self) -> bool:
        return self.roughness > _LEAST_ROUGH + _ROUGH_TIMES_USUAL * (self.usual_roughness or 0)

    def learn_usual(self) -> None:
        """Call each second in which the beats are known to be the heart's."""
        usual = self.roughness if self.usual_roughness is None else self.usual_roughness
        self.usual_roughness = round(usual + _ROUGHNESS_GAIN * (self.roughness - usual), 4)


@dataclass(slots=True)
class EcgWitness:
    """Its word is about one second, so it lapses when no more comes."""

    shows: EcgShows = EcgShows.ABSENT
    heard_at_s: float = LONG_AGO_S
    beat_at_s: float = LONG_AGO_S  # on the ECG's own clock
    in_a_row: int = 0
    ordinary_s: int = 0
    steady_at_s: float = LONG_AGO_S
    unreadable_s: int = 0  # since the latest beat
    unreadable_when_flat_s: int | None = None  # as of the latest flat second since then
    # Between the marks on the line, as of that second. None if it was not surely flat.
    marks_ms: list[float] | None = None
    standstill_s: float = 0.0  # of one that the latest second ended

    def second(self, at_s: float, shows: EcgShows, beats: list[EcgBeat], surely_flat: bool) -> bool:
        """Take a second and its window's beats. Gives whether it shows a beating heart."""
        if (missing_s := at_s - self.heard_at_s) > _LONGEST_BEAT_S:
            self.unreadable_s += round(missing_s)
        self.shows, self.heard_at_s, self.standstill_s = shows, at_s, 0.0
        self.ordinary_s = self.ordinary_s + 1 if shows is EcgShows.BEATS else 0
        if self.ordinary_s >= _STEADY_AFTER_S:
            self.steady_at_s = at_s
        elif shows is EcgShows.LEAD_FAULT or missing_s > LONGEST_LAG_S:
            self.steady_at_s = LONG_AGO_S  # an ECG that starts again is always unreadable at first
        if shows is not EcgShows.BEATS:
            if shows is EcgShows.FLAT:
                self.marks_ms = [mark.rr_ms for mark in beats] if surely_flat else None
                self.unreadable_when_flat_s = self.unreadable_s
            else:
                self.unreadable_s += 1
            self.in_a_row = 0
            return False
        for beat in beats:
            if (since_s := beat.t_s - self.beat_at_s) > 0:
                self.standstill_s = self.standstill_s or self._standstill_s(since_s)
                self.beat_at_s, self.unreadable_s, self.unreadable_when_flat_s = beat.t_s, 0, None
                self.in_a_row = min(self.in_a_row + 1, _IN_A_ROW)
        return self.in_a_row == _IN_A_ROW

    def has_marks_every(self, rr_ms: float) -> bool:
        """Whether a flat line has just had marks at this interval, such as pacing spikes."""
        flat_s = self.unreadable_when_flat_s
        if flat_s is None or self.unreadable_s - flat_s > _MOST_DOUBT_IN_A_STANDSTILL_S:
            return False
        alike = [ms for ms in self.marks_ms or () if abs(ms - rr_ms) < _SAME_INTERVAL * rr_ms]
        return len(alike) >= _LEAST_MARKS

    def _standstill_s(self, between_beats_s: float) -> float:
        """How much of the time between two beats was seen to be a standstill."""
        during_s = self.unreadable_when_flat_s
        if self.marks_ms is None or during_s is None or during_s > _MOST_DOUBT_IN_A_STANDSTILL_S:
            return 0.0
        if (after_s := self.unreadable_s - during_s) > _MOST_DOUBT_AFTER_A_STANDSTILL_S:
            return 0.0
        return between_beats_s - max(0, after_s - _LOOKS_BACK_S)

    def says(self, at_s: float) -> EcgShows:
        return self.shows if at_s - self.heard_at_s <= LONGEST_LAG_S else EcgShows.ABSENT
