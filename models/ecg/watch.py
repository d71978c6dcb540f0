"""What to believe of the model's verdicts, given those before them and the wearer's movement."""

from dataclasses import dataclass, field
from statistics import fmean

from models.ecg.model import Chances
from models.ecg.reader import Second
from models.ecg.running import RunningWatch
from models.rhythm.detector import EcgState
from models.rhythm.finding import LONG_AGO_S

_FIBRILLATION_OVER_S, _FIBRILLATION_MEAN = 6, 0.6
_READABLE_OVER_S = 3
_CLEAN_BELOW = 0.2  # of every chance, for as long
_WORN_AFTER_S = 6  # of ordinary ECG in a row
_WORN_FOR_S = 60.0  # a flat line this long after the last of it may still be the heart's
_FORGOTTEN_AFTER_S = 10.0
_LEAST_OF_FORMER_HEIGHT = 0.2  # P waves can go on after the beats, and come to look usual


@dataclass(slots=True)
class EcgWatch:
    recent: list[Chances] = field(default_factory=list)
    at_s: float = LONG_AGO_S
    state: EcgState = "unreadable"
    ordinary_s: int = 0
    worn_at_s: float = LONG_AGO_S
    arrest_seen: bool = False  # since the rhythm was last ordinary
    came_off: bool = False  # it saturated since then, and before any arrest
    least_height_uv: float = 0.0
    height_uv: float = 0.0

    @property
    def clean(self) -> bool:
        """Whether the ECG is so plainly ordinary that it overrules a strap's own intervals."""
        lately = self.recent[-_READABLE_OVER_S:]
        return (
            self.state == "ordinary" and max(map(fmean, zip(*lately, strict=True))) < _CLEAN_BELOW
        )

    def update(self, second: Second, motion: RunningWatch) -> EcgState:
        if second.t_s - self.at_s > _FORGOTTEN_AFTER_S:
            self.recent, self.least_height_uv = [], 0.0
        self.recent = [*self.recent, second.chances][-_FIBRILLATION_OVER_S:]
        self.at_s = second.t_s
        self.height_uv = max((beat.height_uv for beat in second.beats), default=self.height_uv)
        if second.saturated:
            self.came_off, self.least_height_uv = not self.arrest_seen, 0.0
        # A strap that is pulled off swings to its rails first. So may one that hits the floor.
        self.came_off &= not motion.jolted or motion.running
        self.state = self._believed(second, motion.running)

        self.ordinary_s = self.ordinary_s + 1 if self.state == "ordinary" else 0
        if self.ordinary_s >= _WORN_AFTER_S:
            self.worn_at_s, self.least_height_uv = second.t_s, 0.0
            self.arrest_seen = self.came_off = False
        elif self.state in ("fibrillation", "no_beats"):
            self.worn_at_s, self.arrest_seen = second.t_s, True
            if self.state == "no_beats" and not self.least_height_uv:
                self.least_height_uv = _LEAST_OF_FORMER_HEIGHT * second.usual_uv
        return self.state

    def _believed(self, second: Second, running: bool) -> EcgState:
        fibrillation = sum(each.fibrillation for each in self.recent) / _FIBRILLATION_OVER_S
        unreadable = fmean(each.unreadable for each in self.recent[-_READABLE_OVER_S:])
        now = second.chances
        flat = now.verdict == "no_beats" or (
            now.verdict == "ordinary" and self.height_uv < self.least_height_uv
        )
        if not running and fibrillation > _FIBRILLATION_MEAN:
            return "fibrillation"
        if not (flat or second.saturated) and max(now.unreadable, unreadable) < 0.5:
            return "ordinary"
        if running:
            return "running"
        worn = second.t_s - self.worn_at_s < _WORN_FOR_S and not self.came_off
        return "no_beats" if flat and worn else "unreadable"
