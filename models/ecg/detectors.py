"""The two alarms that the ECG raises."""

from dataclasses import dataclass

from models.rhythm.beats_stopped import A_NEW_STOP, WARNING_S, BeatsStoppedDetector
from models.rhythm.detector import ANY_INTERVAL, NO_INTERVAL, Context, Detector, EcgState
from models.rhythm.finding import LONG_AGO_S, Finding

_FIBRILLATION = "The ECG is very fast and disorganised, with no ordinary beats."
_ORDINARY_S, _ORDINARY_BEATS = 10, 6
_STEADY_BEATS, _STEADY_RATIO = 60, 1.25
_SHORTEST_RECOVERED_MS = 400.0  # 150 bpm: any faster may be a ventricular tachycardia


@dataclass(slots=True)
class FibrillationDetector(Detector):
    """It ends only on beats: in an ordinary ECG, or many steady ones from a strap without one.

    Each bout, after as long a break as loses the signal, is news to someone who answered the last.
    """

    seen_at_s: float = LONG_AGO_S
    bouts: int = 0
    ordinary_s: int = 0
    beats: int = 0
    steady_beats: int = 0
    last_ms: float = 0.0
    finding: Finding | None = None

    def on_ecg(self, now: Context, at_s: float, state: EcgState) -> Finding | None:
        if state == "fibrillation":
            if not self.finding or at_s - self.seen_at_s >= now.settings.signal_lost_after_s:
                self.bouts += 1
                self.finding = Finding(_FIBRILLATION, urgent=True, severity=self.bouts)
            self.seen_at_s, self.beats, self.steady_beats = at_s, 0, 0
        self.ordinary_s = self.ordinary_s + 1 if self.finding and state == "ordinary" else 0
        return self.finding

    def on_beat(self, now: Context, rr_ms: float) -> Finding | None:
        if not self.finding:
            return None
        steady = max(rr_ms, self.last_ms) < _STEADY_RATIO * min(rr_ms, self.last_ms)
        slow, self.last_ms = rr_ms > _SHORTEST_RECOVERED_MS, rr_ms
        self.beats = min(self.beats + 1, _ORDINARY_BEATS) if slow else max(0, self.beats - 2)
        self.steady_beats = self.steady_beats + 1 if slow and steady else 0
        in_ecg = self.ordinary_s >= _ORDINARY_S and self.beats >= _ORDINARY_BEATS
        if in_ecg or self.steady_beats >= _STEADY_BEATS:
            self.finding = None
        return self.finding

    def calm_ms(self, now: Context) -> tuple[float, float]:
        return NO_INTERVAL if self.finding else ANY_INTERVAL

    def on_gap(self, now: Context) -> Finding | None:
        self.steady_beats = 0
        return self.finding

    def resume(self, now: Context, finding: Finding) -> None:
        self.finding = finding


@dataclass(slots=True)
class AsystoleDetector(BeatsStoppedDetector):
    """The strap's silence and a flat ECG are one episode. The ECG only warns sooner."""

    def on_ecg(self, now: Context, at_s: float, state: EcgState) -> Finding | None:
        if state == "no_beats" and not self.finding and now.settings.beats_stopped != "off":
            # Noise may have hidden the last beats, and the wearer still needs time to answer.
            self.stopped_at_s = max(now.beat_at_s, at_s - WARNING_S)
            self.unbroken_ms.clear()
            seen = f"The ECG has shown no beat for {at_s - now.beat_at_s:.0f} s."
            self.finding = Finding(seen, severity=A_NEW_STOP)
        elif not self.finding and (
            state == "fibrillation" or (state == "running" and at_s - now.beat_at_s > WARNING_S)
        ):
            self.unbroken_ms.clear()  # the strap's silence has another cause
            self._end()
        return self._judge(now, at_s) if self.finding else None
