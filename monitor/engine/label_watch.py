"""What the latest beat labels say: for each window, for irregular rhythm and for a fast rhythm."""

from dataclasses import dataclass, field
from math import sqrt

from models.hrv.marking import LONGEST_MS, SHORTEST_MS
from models.hrv.window import WINDOW_S
from models.rhythm.finding import LONG_AGO_S
from models.rhythm.irregular_features import BEATS, LEAST_BEATS, RHYTHM_FORGOTTEN_S
from monitor.engine.events import BeatLabel, WindowLabels

_STALE_AFTER_S = 10.0  # labels are 3 to 7 s behind, and the first ones wait for each other
_FEWEST_STEPS = 20
_LATELY, _LEAST_OWN = 16, 14  # beats; a few may be noise


@dataclass(slots=True)
class LabelWatch:
    lately: str = ""  # the latest labels, oldest first
    counts: dict[str, int] = field(default_factory=dict)  # since the last window
    read_at_s: float = LONG_AGO_S  # the latest beat that is not Q
    read: int = 0  # such beats since the rhythm was last forgotten
    normal_ms: float = 0.0  # the latest interval, if it was between two N beats
    # The time and square of each step from one such interval to the next, in whole ms².
    steps_s: list[float] = field(default_factory=list)
    squares_ms2: list[int] = field(default_factory=list)
    sinus_ms: list[float] = field(default_factory=list)  # the intervals that no V beat disturbed

    def take(self, beats: list[BeatLabel]) -> None:
        for t_s, rr_ms, label, _ in beats:
            self.lately = self.lately[1 - _LATELY :] + label
            self.counts[label] = self.counts.get(label, 0) + 1
            if label != "Q":
                if t_s - self.read_at_s > RHYTHM_FORGOTTEN_S:
                    self.read, self.sinus_ms = 0, []
                self.read_at_s, self.read = t_s, self.read + 1
            pair = self.lately[-2:] if SHORTEST_MS <= rr_ms < LONGEST_MS else ""
            if pair in ("NN", "NS", "SN", "SS"):
                self.sinus_ms.append(rr_ms)
            if pair == "NN" and self.normal_ms:
                self.steps_s.append(t_s)
                self.squares_ms2.append(round((rr_ms - self.normal_ms) ** 2))
            self.normal_ms = rr_ms if pair == "NN" else 0.0
        del self.sinus_ms[:-BEATS]
        while self.steps_s and beats and self.steps_s[0] < beats[-1][0] - WINDOW_S:
            del self.steps_s[0], self.squares_ms2[0]

    def rhythm_ms(self, at_s: float) -> list[float] | None:
        """The intervals by which to judge irregularity, or None if the labels do not cover now."""
        is_known = self.read >= LEAST_BEATS and at_s - self.read_at_s < _STALE_AFTER_S
        return self.sinus_ms if is_known else None

    def are_own(self, at_s: float) -> bool:
        """Whether the heart is plainly beating with the wearer's usual shape."""
        own = self.lately.count("N") + self.lately.count("S")
        return own >= _LEAST_OWN and at_s - self.read_at_s < _STALE_AFTER_S

    def close_window(self, at_s: float) -> WindowLabels | None:
        counts, self.counts = self.counts, {}
        if at_s - self.read_at_s > _STALE_AFTER_S and not counts:
            return None
        steps = len(self.squares_ms2)
        rmssd_ms = round(sqrt(sum(self.squares_ms2) / steps), 2) if steps >= _FEWEST_STEPS else None
        n, s, v, q = (counts.get(label, 0) for label in "NSVQ")
        return {"N": n, "S": s, "V": v, "Q": q, "rmssd_ms": rmssd_ms}
