"""What an ECG shows, from the model's verdict on each second and those before it."""

from dataclasses import dataclass, field
from itertools import takewhile
from math import log

from models.ecg.model import Chances
from models.ecg.plain import PLAIN
from models.ecg.reader import Second
from models.rhythm.detector import EcgShows
from models.rhythm.finding import LONG_AGO_S

# Each second adds its log-odds of fibrillation, less the doubt, to a sum that fades. Three sure
# seconds are enough, and doubtful ones, which is what noise gives, never are.
_DOUBT, _MOST_A_SECOND, _FADE, _ENOUGH, _MOST_EVIDENCE = 0.5, 4.0, 0.9, 10.0, 15.0
_READABLE_OVER_S = 3
_CLEAN_BELOW = 0.2  # of every chance, for as long
_FAIR_BELOW = 0.3  # likewise; broad beats of mixed shapes are seldom judged clean
_WORN_AFTER_S = 6  # of ordinary ECG in a row
# A flat line this long after the last of it may still be the heart's. Noise can pass for beats for
# a few seconds, so the time is earned: this much for each ordinary second.
_MOST_WORN_FOR_S, _WORN_FOR_A_SECOND_S = 60.0, 2.0
_FORGOTTEN_AFTER_S = 10.0
# After a stop, the flat line or the P waves that go on come to look usual to the model. So until
# beats are usual again, they are measured against those before the stop.
_LEAST_OF_FORMER_HEIGHT, _USUAL_AGAIN_AFTER_S = 0.2, 60.0
# An ECG that shrinks is often taken for flat as it does so, but never for long and beyond doubt.
_SURE, _SURE_AFTER_S = 0.75, 2
_FLAT_DESPITE_HOLES_S = 4  # lost frames can hide the beats of one window, but not of two
_RAILS_UV = 15000.0  # an H10 reaches its limits at about 20 mV, and movement seldom half of that


@dataclass(slots=True)
class EcgWatch:
    recent: list[Chances] = field(default_factory=list)
    evidence: float = 0.0  # of fibrillation
    at_s: float = LONG_AGO_S
    shows: EcgShows = EcgShows.UNREADABLE
    ordinary_s: int = 0
    beatless_s: int = 0
    settled: bool = False  # it has been ordinary since its stream began or broke
    worn_at_s: float = LONG_AGO_S
    worn_for_s: float = 0.0
    flat_at_s: float = LONG_AGO_S
    arrest_seen: bool = False  # since the rhythm was last ordinary
    came_off: bool = False  # it saturated since then, and before any arrest
    railed: bool = False  # as far as the amplifier goes
    least_height_uv: float = 0.0
    height_uv: float = 0.0

    @property
    def clean(self) -> bool:
        """Whether the ECG is so plainly ordinary that its beats are better than a strap's."""
        is_plain = self.shows is EcgShows.BEATS and self._doubt < _CLEAN_BELOW
        return is_plain and self.recent[-1].unreadable < _CLEAN_BELOW  # noise may be beginning

    @property
    def surely_flat(self) -> bool:
        """Whether it is flat, in a stop of which the model has been sure."""
        return self.shows is EcgShows.FLAT and self.least_height_uv > 0

    @property
    def vouched_windows(self) -> int:
        """How many in a row were ordinary, counting fair ones that were at first doubted."""
        if self.ordinary_s >= len(self.recent):
            return self.ordinary_s
        ordinary = takewhile(lambda each: max(each) < _FAIR_BELOW, reversed(self.recent))
        return max(self.ordinary_s, len(list(ordinary)))

    @property
    def _doubt(self) -> float:
        if self.recent.count(PLAIN) == len(self.recent):  # as in nearly every second
            return 0.0
        return max(map(sum, zip(*self.recent, strict=True))) / len(self.recent)

    def update(self, second: Second, may_have_fallen: bool) -> EcgShows:
        if second.t_s - self.at_s > _FORGOTTEN_AFTER_S:
            self.recent, self.evidence, self.least_height_uv = [], 0.0, 0.0
        self.recent = [*self.recent, second.chances][-_READABLE_OVER_S:]
        chance = min(max(second.chances.fibrillation, 1e-3), 1 - 1e-3)
        step = min(max(log(chance / (1 - chance)) - _DOUBT, -_MOST_A_SECOND), _MOST_A_SECOND)
        self.evidence = round(min(max(_FADE * self.evidence + step, 0.0), _MOST_EVIDENCE), 4)
        self.at_s = second.t_s
        if second.beats:
            self.height_uv = max([beat.height_uv for beat in second.beats])
        self.beatless_s = self.beatless_s + 1 if second.chances.verdict == "no_beats" else 0
        self.settled &= not second.spliced
        # A strap that is pulled off swings to its rails first. So does a stream as it begins, and
        # so may a strap that hits the floor.
        if second.saturated:
            self.came_off |= self.settled and not self.arrest_seen
            self.least_height_uv = 0.0
        self.came_off &= not may_have_fallen
        self.railed = self.came_off and (self.railed or second.swing_uv > _RAILS_UV)
        self.shows = self._shown(second)

        self.ordinary_s = self.ordinary_s + 1 if self.shows is EcgShows.BEATS else 0
        self.settled |= self.shows is EcgShows.BEATS and not (second.spliced or second.saturated)
        if self.ordinary_s >= _WORN_AFTER_S:
            so_far_s = self.worn_for_s if self._is_worn(second.t_s) else 0.0
            earned_s = max(so_far_s + _WORN_FOR_A_SECOND_S, _WORN_FOR_A_SECOND_S * self.ordinary_s)
            self.worn_at_s, self.worn_for_s = second.t_s, min(earned_s, _MOST_WORN_FOR_S)
            self.arrest_seen = self.came_off = False
            if second.t_s - self.flat_at_s > _USUAL_AGAIN_AFTER_S:
                self.least_height_uv = 0.0
        elif self.shows in (EcgShows.FIBRILLATION, EcgShows.FLAT):
            self.worn_at_s, self.worn_for_s, self.arrest_seen = second.t_s, _MOST_WORN_FOR_S, True
        if self.shows is EcgShows.FLAT:
            self.flat_at_s = second.t_s
            sure_s = sum(each.no_beats > _SURE for each in self.recent)
            if sure_s >= _SURE_AFTER_S and not self.least_height_uv:
                self.least_height_uv = _LEAST_OF_FORMER_HEIGHT * second.usual_uv
        return self.shows

    def _is_worn(self, t_s: float) -> bool:
        return t_s - self.worn_at_s < self.worn_for_s

    def _shown(self, second: Second) -> EcgShows:
        unreadable = sum(each.unreadable for each in self.recent) / len(self.recent)
        now = second.chances
        height_uv = self.height_uv if now.verdict == "ordinary" else second.highest_uv
        flat = now.verdict == "no_beats" or height_uv < self.least_height_uv
        if self.evidence > _ENOUGH:
            return EcgShows.FIBRILLATION
        # Noise passes for beats now and then, so more is asked out of noise, and in a lurch.
        lately_worn = bool(self.ordinary_s) or second.t_s - self.worn_at_s < _FORGOTTEN_AFTER_S
        readable = max(now.unreadable, unreadable) < 0.5 and (
            self._doubt < _CLEAN_BELOW
            if second.saturated
            else lately_worn or self._doubt < _FAIR_BELOW
        )
        # A pacemaker's spikes pass for beats now and then, so one window does not end a stop.
        if self.least_height_uv and any(each.verdict == "no_beats" for each in self.recent[-2:]):
            readable = False
        if readable and not flat and second.swing_uv <= _RAILS_UV:
            return EcgShows.BEATS
        if self.came_off:
            return EcgShows.OFF_SKIN if self.railed else EcgShows.LEAD_FAULT
        if second.dead:
            return EcgShows.LEAD_FAULT
        may_hide_beats = second.spliced and self.beatless_s <= _FLAT_DESPITE_HOLES_S
        is_flat = flat and self._is_worn(second.t_s) and not may_hide_beats
        return EcgShows.FLAT if is_flat else EcgShows.UNREADABLE
