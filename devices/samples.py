"""What a band, a phone or a recording can tell the engine.

`t_s` is seconds on the source's own clock. Without it, time advances by the intervals. These
are plain records: making one checks nothing and raises nothing.
"""

from dataclasses import dataclass
from typing import Literal

LinkState = Literal["connecting", "connected", "disconnected", "ended"]


@dataclass(slots=True)
class Beat:
    """One beat-to-beat interval.

    Args:
        rr_ms: Its length in milliseconds, before any cleaning.
        t_s: The time of the beat that ends it, never its arrival time.
        contact: Whether the sensor had skin contact throughout; None where it cannot tell.
        suspect: The source distrusts the value.
    """

    rr_ms: float
    t_s: float | None = None
    contact: bool | None = None
    suspect: bool = False


@dataclass(slots=True)
class Rate:
    """A smoothed heart rate, `bpm` beats a minute, from a source with no usable intervals.

    0 means no reading. Without `t_s` it is taken to come one second after the previous sample.
    """

    bpm: float
    t_s: float | None = None


@dataclass(slots=True)
class Pressure:
    """Systolic and diastolic pressure, in mmHg, of the beat at `t_s`, or else of the latest one."""

    sbp_mmhg: float
    dbp_mmhg: float
    t_s: float | None = None


@dataclass(slots=True)
class Ecg:
    """A stretch of one ECG lead.

    Args:
        microvolts: Evenly spaced values, oldest first.
        rate_hz: How many of them make a second. A strap's true rate drifts by a percent or two.
        t_s: The time of the last value, on the clock that the source's beats use. Without it,
            the stretch follows the previous one.
        lost_s: Above 0, about this many seconds of ECG were lost just before the stretch, so it
            does not join the previous one.
    """

    microvolts: list[float]
    rate_hz: float
    t_s: float | None = None
    lost_s: float = 0.0


@dataclass(slots=True)
class Motion:
    """A stretch of the band's acceleration, gravity included.

    Args:
        x_mg, y_mg, z_mg: Evenly spaced values in milli-g, oldest first, as many for each axis.
        rate_hz: How many of them make a second.
        t_s: The time of the last value, as for `Ecg`.
    """

    x_mg: list[float]
    y_mg: list[float]
    z_mg: list[float]
    rate_hz: float
    t_s: float | None = None


@dataclass(slots=True)
class NoBeats:
    """The band is connected and sending, but its last beat was `silent_s` seconds ago.

    Send one about every second while that lasts. Like a Tick, it does not move beat time.
    `contact` is the sensor's word on whether it touches skin; None where it cannot tell.
    """

    silent_s: float
    contact: bool | None = None


@dataclass(slots=True)
class Gap:
    """`duration_s` seconds with no data, and the `reason` in words for people.

    It is never a pause, and no difference crosses it.
    """

    duration_s: float = 0.0
    reason: str = ""


@dataclass(slots=True)
class Link:
    """The `state` of the connection to the source, and any `detail` in words for people.

    "ended" is a deliberate stop, such as a replay's last beat; "disconnected" is a fault.
    """

    state: LinkState
    detail: str = ""


@dataclass(slots=True)
class Battery:
    """The band's charge, as a `percent` from 0 to 100."""

    percent: int


@dataclass(slots=True)
class Tick:
    """The clock's word that nothing has arrived for `silent_s` seconds.

    It does not move beat time: the beats may only be late. If they prove missing, a Gap says so.
    """

    silent_s: float


Sample = Beat | Rate | Pressure | Ecg | Motion | NoBeats | Gap | Link | Battery | Tick
