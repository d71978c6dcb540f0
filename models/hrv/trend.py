"""Change from the wearer's own recent level.

The level forgets in minutes, so a score hardly depends on when the recording began.
"""

from dataclasses import dataclass
from math import exp, isnan, log, nan

TREND_NAMES = ("hr_change_bpm", "early_change_percent", "sdnn_change_ratio")

_MEMORY_S = 240.0
_SDNN_FLOOR_MS = 10.0  # below it, the recorder's time grid decides the value


@dataclass(slots=True)
class Trend:
    at_s: float | None = None
    hr_bpm: float = 0.0
    early_percent: float = 0.0
    log_sdnn: float = 0.0

    def update(
        self, t_s: float, hr_bpm: float, early_percent: float, sdnn_ms: float
    ) -> tuple[float, float, float]:
        """Move on to a window, and give its values of `TREND_NAMES`."""
        log_sdnn = self.log_sdnn if isnan(sdnn_ms) else log(sdnn_ms + _SDNN_FLOOR_MS)
        kept = 0.0 if self.at_s is None else exp((self.at_s - t_s) / _MEMORY_S)
        first, self.at_s = self.at_s is None, t_s
        hr_change_bpm = kept * (hr_bpm - self.hr_bpm)
        early_change_percent = kept * (early_percent - self.early_percent)
        sdnn_change = kept * (log_sdnn - self.log_sdnn)
        self.hr_bpm = hr_bpm - hr_change_bpm
        self.early_percent = early_percent - early_change_percent
        self.log_sdnn = log_sdnn - sdnn_change
        return (nan, nan, nan) if first else (hr_change_bpm, early_change_percent, exp(sdnn_change))
