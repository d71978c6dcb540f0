"""Even sample times from the stamps of an ECG table, which are rounded, or are arrival times."""

from typing import NamedTuple

import numpy as np

from devices.files.recording import FileError

_STEADY_S = 2.0  # a delay that lasts this long is a loss
_LAG = 128
_RESTART_S = 1.0


class EvenClock(NamedTuple):
    """`t_s` is 0 at the first sample, which is at `first_s` on the stamps' clock."""

    t_s: np.ndarray
    rate_hz: float
    first_s: float
    restarts: int


def usual_step(stamps: np.ndarray) -> float:
    """From one row to the next, in the stamps' unit. Rows of one packet may share a stamp."""
    changes = np.flatnonzero(np.diff(stamps)) + 1
    if len(changes) < 2:
        return 0.0
    elapsed, rows = np.diff(stamps[changes]), np.diff(changes)
    lag = max(1, min(_LAG, len(changes) // 4))
    later, earlier = changes[lag:], changes[:-lag]
    rough = np.median((stamps[later] - stamps[earlier]) / (later - earlier))
    # A mean undoes the rounding of stamps, once the gaps are out of it.
    steady = np.abs(elapsed / rows - rough) < 0.6 * abs(rough)
    return float(elapsed[steady].sum() / rows[steady].sum() if steady.mean() > 0.95 else rough)


def even_clock(stamps_s: np.ndarray) -> EvenClock:
    """Samples are taken to be evenly spaced, except where the stamps jump ahead and stay there.

    Raises FileError if the stamps do not advance.
    """
    from scipy.ndimage import median_filter, minimum_filter1d

    if not (step_s := usual_step(stamps_s)) > 1e-9:
        raise FileError("its times do not advance: give the ECG's rate, as in --unit 130hz")
    rows = np.arange(len(stamps_s))
    late_s = median_filter(stamps_s - stamps_s[0] - rows * step_s, 3, mode="mirror")
    # How long a sensor was off before its clock began again is unknown, but it is a gap.
    changes_s = np.diff(late_s, prepend=late_s[0])
    restarted = changes_s < -_STEADY_S
    late_s += np.cumsum(np.where(restarted, _RESTART_S - changes_s, 0))

    width = int(np.clip(_STEADY_S / step_s, 1, len(rows)))
    jitter_s = np.median(np.ptp(late_s[: len(rows) // width * width].reshape(-1, width), axis=1))
    # Nothing arrives early, so the least delay just ahead is the sensor's own clock.
    least_s = minimum_filter1d(late_s, width, mode="nearest", origin=-(width // 2))
    lost_s = np.diff(least_s, prepend=least_s[0])
    lost_s[lost_s < max(0.6 * step_s, 0.75 * jitter_s)] = 0
    drift_s = late_s[-width:].min() - least_s[0] - lost_s[: len(rows) - width + 1].sum()
    step_s += drift_s / max(len(rows) - width, width)
    first_s = float(stamps_s[0] + least_s[0])
    return EvenClock(rows * step_s + np.cumsum(lost_s), 1 / step_s, first_s, int(restarted.sum()))
