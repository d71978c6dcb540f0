"""What the report's charts share."""

from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter

from devices.files import Recording
from monitor.analysis.words import elapsed
from monitor.reports.charts import GREY, ORANGE, RED

LEVEL_COLOURS = {"urgent": RED, "warning": ORANGE, "info": GREY}

WIDTH_IN = 10.0
MOST_JOINED_POINTS = 2500
_TICKS_S = (5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def time_axis(axes: Axes, recording: Recording) -> None:
    """Time of day for a long recording with a known start; elapsed time otherwise."""
    last_s = float(recording.t_s[-1])
    span_s = max(recording.duration_s, 1.0)
    step_s = next(
        (step for step in _TICKS_S if span_s / step <= 9), span_s // 691200 * 86400 + 86400
    )
    start, phase_s = recording.start if span_s > 3600 else None, 0.0
    if start:
        phase_s = start.hour * 3600 + start.minute * 60 + start.second + start.microsecond / 1e6
    first_s = np.ceil((last_s - span_s + phase_s - 1e-3) / step_s) * step_s - phase_s

    def label(t_s: float, _: int) -> str:
        if start:
            form = "%d %b %Y" if step_s >= 86400 else "%a %H:%M" if span_s > 129600 else "%H:%M"
            return f"{start + timedelta(seconds=round(t_s + 0.4, 1)):{form}}"
        return elapsed(t_s)[:-3] if step_s >= 900 else elapsed(t_s).removeprefix("0:")

    axes.set_xlim(last_s - span_s * 1.005, last_s + span_s * 0.005)
    axes.xaxis.set_major_locator(FixedLocator(np.arange(first_s, last_s + 1, step_s).tolist()))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    units = "h:min" if step_s >= 900 else "min:s" if last_s < 3600 else "h:min:s"
    axes.set_xlabel(f"Time ({start.tzname() or 'local'})" if start else f"Elapsed time ({units})")


def broken(
    t_s: np.ndarray, values: np.ndarray, breaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A line that does not cross a gap."""
    at = np.flatnonzero(breaks)
    return np.insert(t_s, at, t_s[at]), np.insert(values.astype(float), at, np.nan)
