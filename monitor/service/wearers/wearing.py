"""When a band may be silent: it was taken off, or it is outside its hours.

The engine still finds the loss of signal. Its warning is held back here, and is announced if the
band comes due while the loss lasts. Nothing urgent is ever held.
"""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from monitor.engine import WearerSettings
from monitor.service.messages import Json

_TIME_TO_TAKE_IT_OFF_S = 120.0  # if beats go on for longer, it was left on
_SILENCE_S = 10.0
_BEATS_THAT_RESUME = 20  # a strap that is being handled gives a few
_LONGEST_BREAK_S = 1800.0  # within the schedule's hours


@dataclass(slots=True)
class Wearing:
    """`held` is the withheld warning, and `beats_stopped` the setting that a pause overrides."""

    taken_off_at_s: float | None = None
    beat_at_s: float = 0.0
    beats_since_silence: int | None = None
    beats_stopped: str = ""
    held: Json | None = None

    def take_off(self, now_s: float, silent: bool) -> None:
        self.taken_off_at_s = self.beat_at_s = now_s
        self.beats_since_silence = 0 if silent else None

    def is_back_on(self, beats: int, period_s: float, now_s: float) -> bool:
        """Count a batch's usable beats."""
        if self.taken_off_at_s is None or not beats:
            return False
        if now_s - self.beat_at_s > _SILENCE_S + period_s:
            self.beats_since_silence = 0
        self.beat_at_s = now_s
        if self.beats_since_silence is None:
            return now_s - self.taken_off_at_s > _TIME_TO_TAKE_IT_OFF_S + period_s
        self.beats_since_silence += beats
        return self.beats_since_silence >= _BEATS_THAT_RESUME

    def is_expected(self, settings: WearerSettings, now_s: float) -> bool:
        """Whether beats should be coming."""
        if not settings.wear_from:
            return self.taken_off_at_s is None
        off_s = self.taken_off_at_s
        on_a_break = off_s and now_s - off_s < _LONGEST_BREAK_S and _is_due(settings, off_s)
        return _is_due(settings, now_s) and not on_a_break

    def holds(self, step: Json, expected: bool) -> bool:
        """Whether to keep an alert step from everyone."""
        if step["kind"] != "signal_lost":
            return False
        was_held = bool(self.held and self.held["id"] == step["id"])
        hold = step["state"] == "raised" and step["level"] != "urgent" and not expected
        if hold or was_held:
            self.held = step if hold else None
        return hold or (was_held and step["state"] == "cleared")


def _is_due(settings: WearerSettings, at_s: float) -> bool:
    zone = ZoneInfo(settings.time_zone) if settings.time_zone else None
    now = datetime.fromtimestamp(at_s, zone).strftime("%H:%M")
    start, end = settings.wear_from or "", settings.wear_until or ""
    return start <= now < end if start < end else now >= start or now < end
