"""Beats that stop while the band is still connected.

By intervals alone an arrest looks like a strap losing the skin. But a failing strap mostly breaks
up before it falls silent, so only a stop out of a clean rhythm counts. The wearer is asked first,
and the alarm follows if nobody answers.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise

from models.rhythm.detector import ANY_INTERVAL, NO_INTERVAL, Context, Detector
from models.rhythm.finding import Finding

# Short of the promised 15 and 30, since a band reports late and only once a second.
WARNING_S, URGENT_S = 12.0, 28.0
A_NEW_STOP = 1.0  # a severity: it sounds even if a lost signal has kept the last stop's alert open

_CLEAN_BEATS = 30
_JUMP_RATIO = 1.5  # between neighbours; a missed or a false beat gives about 2
_STOPPED_S = 3.0  # a shorter silence is only the wait for the next beat
_OFF_SKIN_S = 5.0  # a fall can break contact for a moment
_STALE_S = 60.0  # a stop that no word followed for this long was a lost signal
_BEATS_BACK = 3  # in a row: fibrillation and a loose strap both give strays


@dataclass(slots=True)
class BeatsStoppedDetector(Detector):
    """`most_jumps` is how rough a clean rhythm may be. `evaluate` cross-validates it."""

    most_jumps: int = field(default=2, metadata={"saved": False})
    unbroken_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_CLEAN_BEATS))
    stopped_at_s: float | None = None
    off_skin_since_s: float | None = None
    explained: bool = False  # someone answered, or the band came off
    finding: Finding | None = None

    def on_beat(self, now: Context, rr_ms: float) -> Finding | None:
        self.unbroken_ms.append(rr_ms)
        if self.stopped_at_s is not None and len(self.unbroken_ms) >= _BEATS_BACK:
            self._end()
        return self.finding

    def calm_ms(self, now: Context) -> tuple[float, float]:
        return ANY_INTERVAL if self.stopped_at_s is None else NO_INTERVAL

    def on_calm_beats(self, rr_ms: list[float]) -> None:
        self.unbroken_ms += rr_ms

    def on_rate(self, now: Context, duration_s: float, bpm: float) -> None:
        """The wearer has changed to a band without intervals."""
        self.unbroken_ms.clear()
        self._end()

    def on_gap(self, now: Context) -> Finding | None:
        self.unbroken_ms.clear()
        if not self.finding and now.t_s - (self.stopped_at_s or 0) > _STALE_S:
            self._end()
        return self.finding

    def on_long_interval(self, now: Context, rr_ms: float, contact: bool) -> Finding | None:
        return self.on_gap(now)

    def on_link(self, now: Context) -> Finding | None:
        if now.link != "connected":
            self.unbroken_ms.clear()
        if now.link in ("connecting", "ended") and not self.finding:
            self._end()
        return self.finding

    def on_no_beats(self, now: Context, at_s: float, contact: bool | None) -> Finding | None:
        if at_s - now.beat_at_s < _STOPPED_S:
            return self.finding
        if self.stopped_at_s is None and self._was_clean():
            self.stopped_at_s = now.beat_at_s
        self.unbroken_ms.clear()
        if self.stopped_at_s is None:
            return None
        if contact is not False:
            self.off_skin_since_s = None
        elif self.off_skin_since_s is None:
            self.off_skin_since_s = at_s
        elif at_s - self.off_skin_since_s >= _OFF_SKIN_S:
            self.explained = True
        return self._judge(now, at_s)

    def on_nothing(self, now: Context, at_s: float) -> Finding | None:
        """What began on a live link goes on. Short of a warning, the next upload may be late."""
        return self._judge(now, at_s) if self.finding or now.link == "disconnected" else None

    def answer(self) -> None:
        self.explained = self.finding is not None

    def resume(self, now: Context, finding: Finding) -> None:
        self.finding, self.stopped_at_s = finding, now.t_s - WARNING_S

    def _was_clean(self) -> bool:
        steps = pairwise(self.unbroken_ms)
        jumps = sum(max(step) > _JUMP_RATIO * min(step) for step in steps)
        return len(self.unbroken_ms) == _CLEAN_BEATS and jumps <= self.most_jumps

    def _judge(self, now: Context, at_s: float) -> Finding | None:
        highest = now.settings.beats_stopped
        excused = self.explained or self.off_skin_since_s is not None or highest == "off"
        if self.stopped_at_s is None or excused or (self.finding and self.finding.urgent):
            return self.finding
        for_s = at_s - self.stopped_at_s
        ago_s = max(for_s, at_s - now.beat_at_s)  # an ECG may show the stop only later
        seen = f"No beat came for {ago_s:.0f} s, although data was still coming in."
        if for_s >= URGENT_S and highest == "urgent":
            self.finding = Finding(
                f"{seen} The wearer has not answered.", urgent=True, severity=A_NEW_STOP
            )
        elif for_s >= WARNING_S and not self.finding:
            self.finding = Finding(seen, severity=A_NEW_STOP)
        return self.finding

    def _end(self) -> None:
        self.stopped_at_s = self.off_skin_since_s = self.finding = None
        self.explained = False
