"""Turn Polar's ECG and motion frames into samples. The band's stamps show its rate and losses."""

from dataclasses import dataclass

from devices.ble import polar
from devices.samples import Ecg, Motion

_RATE_KNOWN_AFTER_S = 10.0
_RATE_ERROR = 0.03  # Polar allows the ECG's rate 2%
_RATE_STEP_HZ = 0.1
_CLOCK_RESET_S = 60.0  # a stamp this far ahead of our own clock shows no loss
_LEAST_LOSS_S = 0.01


@dataclass
class EcgFrames:
    """One band's ECG, across all its connections."""

    arrived_s: float | None = None
    _rate_hz: float = float(polar.ECG_RATE_HZ)
    _stamp_ns: int | None = None
    _counted: int = 0
    _counted_s: float = 0.0

    def connected(self) -> None:
        """The band's clock starts again whenever it has slept."""
        self._stamp_ns = None

    def take(self, frame: bytes, now_s: float) -> list[Ecg]:
        stamp_ns, microvolts = polar.decode_wave(frame)
        if stamp_ns and stamp_ns == self._stamp_ns:
            return []  # a doubled notification
        lost_s = self._lost_s(stamp_ns, len(microvolts), now_s)
        self._stamp_ns, self.arrived_s = stamp_ns, now_s
        return [Ecg(microvolts, self._rate_hz, lost_s=round(lost_s, 3))]

    def _lost_s(self, stamp_ns: int, count: int, now_s: float) -> float:
        if self.arrived_s is None or stamp_ns == self._stamp_ns == 0:
            return 0.0
        span_s, waited_s = count / self._rate_hz, now_s - self.arrived_s
        step_s = 0.0 if self._stamp_ns is None else (stamp_ns - self._stamp_ns) / 1e9
        if not 0 < step_s < waited_s + _CLOCK_RESET_S:
            return max(waited_s - span_s, _LEAST_LOSS_S)
        if step_s > 1.5 * span_s:
            return step_s - span_s
        self._counted += count
        self._counted_s += step_s
        rate_hz = self._counted / self._counted_s
        is_likely = abs(rate_hz / polar.ECG_RATE_HZ - 1) < _RATE_ERROR
        is_news = abs(rate_hz - self._rate_hz) > _RATE_STEP_HZ
        if self._counted_s > _RATE_KNOWN_AFTER_S and is_likely and is_news:
            self._rate_hz = round(rate_hz, 2)
        return 0.0


@dataclass
class MotionFrames:
    """One connection's motion. A frame does not say its rate, so the first only sets the clock."""

    _stamp_ns: int | None = None
    _rate_hz: int = 0

    def take(self, frame: bytes) -> list[Motion]:
        stamp_ns, values = polar.decode_wave(frame)
        previous_ns, self._stamp_ns = self._stamp_ns, stamp_ns
        if previous_ns is None or stamp_ns <= previous_ns:
            return []
        seen_hz = len(values) / 3 / (stamp_ns - previous_ns) * 1e9
        nearest_hz = min(polar.MOTION_RATES_HZ, key=lambda rate_hz: abs(rate_hz - seen_hz))
        self._rate_hz = max(self._rate_hz, nearest_hz)  # a lost frame makes it look slower
        return [Motion(values[0::3], values[1::3], values[2::3], float(self._rate_hz))]
