"""Sudden, sustained, very fast rhythm.

Three things make intervals short. Exercise does so over many seconds. A strap's burst of false
beats does so at once, but at random. A tachyarrhythmia does so at once and then keeps time. So a
run must be fast, sudden and steady, and the less steady it is, the longer it must last.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from models.rhythm.detector import Context, Detector
from models.rhythm.finding import Finding
from models.rhythm.hidden_cycle import RUN_BEATS, SHORT_MS, hidden_cycle_ms

_HISTORY_BEATS = 96
_NEAR_BEATS = 14
_FAST_MS = 490.0
_SINUS_REACH_MS = 355.0  # 169 bpm: as fast as a sinus rhythm gets within seconds
_SINUS_MARGIN = 0.08
_BEYOND_EXERCISE_MS = 265.0  # 226 bpm
_FIBRILLATION_MS = 245.0
_ROUGH_RUN_BEATS = 24
_STALE_GAP_S = 20.0  # long enough for exercise to have raised the rate unseen
_TROUBLE_BEATS, _DROPOUT_MS = 30, 1700.0
_RECOVERY_BEATS = 12
_SURELY_RECOVERED_MS = 630.0  # 95 bpm: the most that any episode asks for


@dataclass(frozen=True, slots=True)
class OnsetLimits:
    """The limits that trade misses for false alarms. `evaluate` cross-validates them."""

    beats: int = 11
    suddenness: float = 0.84
    roughness: float = 0.11


def _enters_by_a_step(recent_ms: list[float], typical_ms: float, suddenness: float) -> bool:
    """A sprint slides down to its rate over many beats; a tachyarrhythmia drops straight to it."""
    return any(
        sorted(recent_ms[entry - 4 : entry])[-2] * suddenness > typical_ms
        and max(recent_ms[entry + 1 : entry + 4]) < 1.12 * typical_ms
        for entry in range(4, len(recent_ms) - 6)
    )


@dataclass(slots=True)
class TachyDetector(Detector):
    """Feed it every interval under 3 s, whatever its flag."""

    limits: OnsetLimits = field(default_factory=OnsetLimits, metadata={"saved": False})
    recent_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_HISTORY_BEATS))
    since_gap: int = 0
    fast_tally: int = 0
    recovered_above_ms: float = 0.0
    recovered: int = 0
    finding: Finding | None = None

    def on_beat(self, now: Context, rr_ms: float) -> Finding | None:
        return self.update(rr_ms)

    def on_long_interval(self, now: Context, rr_ms: float, contact: bool) -> Finding | None:
        return self.on_gap(now)

    def on_rate(self, now: Context, duration_s: float, bpm: float) -> Finding | None:
        """Without intervals a fast rhythm cannot be recognised, but its end can be seen."""
        return self.update(60000 / bpm) if self.finding else None

    def on_gap(self, now: Context) -> Finding | None:
        self.gap(now.t_s - now.usable_at_s)
        return self.finding

    def resume(self, now: Context, finding: Finding) -> None:
        self.finding, self.recovered_above_ms = finding, _SURELY_RECOVERED_MS

    def gap(self, duration_s: float) -> None:
        self.since_gap = 0
        if duration_s > _STALE_GAP_S:
            self.recent_ms.clear()

    def update(self, rr_ms: float) -> Finding | None:
        self.recent_ms.append(rr_ms)
        self.since_gap += 1
        if self.finding:
            slower = rr_ms > self.recovered_above_ms
            self.recovered = self.recovered + 1 if slower else max(0, self.recovered - 1)
            if self.recovered >= _RECOVERY_BEATS:
                self.finding, self.fast_tally = None, 0
        elif rr_ms < _FAST_MS:
            self.fast_tally = min(self.fast_tally + 1, _ROUGH_RUN_BEATS)
            if self.fast_tally >= 7:
                self._check(list(self.recent_ms))
            if rr_ms < SHORT_MS and not self.finding:
                self._check_skipped_beats(list(self.recent_ms))
        elif self.fast_tally:
            self.fast_tally -= 1
        return self.finding

    def _check(self, recent_ms: list[float]) -> None:
        for beats in (self.limits.beats, _ROUGH_RUN_BEATS):
            if min(self.since_gap, len(recent_ms)) < beats:
                return
            run_ms, earlier_ms = recent_ms[-beats:], recent_ms[:-beats]
            typical_ms = median(run_ms)
            slowest_lately_ms = max(recent_ms[-beats - 10 :])
            if _BEYOND_EXERCISE_MS <= typical_ms >= self.limits.suddenness * slowest_lately_ms:
                continue  # steady exercise, which is most fast beats: spare it the rest
            near_ms = median(earlier_ms[-_NEAR_BEATS:]) if len(earlier_ms) >= 6 else 0.0
            sudden = self._is_sudden(run_ms, earlier_ms, typical_ms, near_ms)
            if (sudden or typical_ms < _BEYOND_EXERCISE_MS) and self._keeps_time(
                run_ms, typical_ms
            ):
                before = f", up from {60000 / near_ms:.0f} bpm" if sudden else ""
                self.finding = Finding(
                    f"{'Sudden rate' if sudden else 'Rate'} of {60000 / typical_ms:.0f} bpm "
                    f"for {beats} beats{before}.",
                    urgent=True,
                )
                # Well above the run, or half-way back to the earlier rate if that is nearer.
                halfway_ms = (typical_ms + near_ms) / 2 if sudden else 1.5 * typical_ms
                self.recovered_above_ms = min(halfway_ms, max(1.25 * typical_ms, _FAST_MS))
                self.recovered = 0
                return

    def _check_skipped_beats(self, recent_ms: list[float]) -> None:
        if cycle_ms := hidden_cycle_ms(recent_ms):
            self.finding = Finding(
                f"The last {RUN_BEATS} beats fit a rate of {60000 / cycle_ms:.0f} bpm that the "
                "sensor only partly follows.",
                urgent=True,
            )
            usual_ms = median(recent_ms[:-RUN_BEATS])
            self.recovered_above_ms, self.recovered = min(0.85 * usual_ms, 2.25 * cycle_ms), 0

    def _is_sudden(
        self, run_ms: list[float], earlier_ms: list[float], typical_ms: float, near_ms: float
    ) -> bool:
        suddenness, beats = self.limits.suddenness, len(run_ms)
        # The longer look back keeps a spell of missed beats from passing for rest.
        if typical_ms >= suddenness * near_ms or typical_ms >= 0.85 * median(earlier_ms):
            return False
        if typical_ms <= _SINUS_REACH_MS:
            return True
        # A sprint can do this too, so the start must have been seen, and must not be a slide.
        sliding = median(run_ms[: beats // 2]) > 1.03 * median(run_ms[beats // 2 :])
        if sliding or beats == _ROUGH_RUN_BEATS or self.since_gap < beats + 10:
            return False
        suddenness -= _SINUS_MARGIN + max(0.0, typical_ms - 400) / 1500
        return _enters_by_a_step(earlier_ms[-10:] + run_ms, typical_ms, suddenness)

    def _keeps_time(self, run_ms: list[float], typical_ms: float) -> bool:
        beats = len(run_ms)
        if typical_ms >= _FAST_MS:
            return False
        if sum(rr_ms < _FIBRILLATION_MS for rr_ms in run_ms) >= 0.7 * beats:
            return True
        # A strap that has just been dropping beats is likelier to be inventing them.
        lately_ms = list(self.recent_ms)[-_TROUBLE_BEATS:]
        troubled = self.since_gap < _TROUBLE_BEATS or max(lately_ms) > _DROPOUT_MS
        roughness = self.limits.roughness * (0.6 if troubled else 1)
        steps = sorted(abs(second - first) / typical_ms for first, second in pairwise(run_ms))
        strays = sum(rr_ms > 1.35 * typical_ms for rr_ms in run_ms)
        if beats == _ROUGH_RUN_BEATS:
            return strays <= 3 and median(steps) < 0.8 * roughness
        # The largest step is forgiven: it is the way into the run, or one capture beat.
        return not strays and sum(steps[:-1]) / (beats - 2) < roughness
