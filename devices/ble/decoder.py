"""One band's packets and link changes in, samples out. There is no I/O and no clock here.

A live band, a packet log and packets that a phone forwards all come through it, so that a band's
quirks are handled in one place.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from devices.ble import gatt, polar
from devices.ble.stream import BandStream
from devices.ble.waves import EcgFrames, MotionFrames
from devices.samples import Battery, Link, Sample

MEASUREMENT, BATTERY, POLAR_DATA, LINK = "2a37", "2a19", "fb005c82", "link"
QUIET_S, LONGEST_BURST_S = 0.05, 0.5
STALL_S = 15.0

_PATIENCE = 3  # times the usual wait


class Packet(NamedTuple):
    """A notification's bytes or, for `link`, "connected" or "disconnected".

    `t_s` is when it came, in seconds on any clock that never runs backwards. `detail` is a link
    change's cause, in words for people.
    """

    t_s: float
    characteristic: str
    value: bytes | str
    detail: str = ""


def bursts(packets: Iterable[Packet]) -> Iterator[list[Packet]]:
    """Group what arrived together: copies and backlogs show only beside each other."""
    burst: list[Packet] = []
    for packet in packets:
        if burst and (
            packet.t_s - burst[-1].t_s > QUIET_S
            or packet.t_s - burst[0].t_s > LONGEST_BURST_S
            or LINK in (packet.characteristic, burst[0].characteristic)
        ):
            yield burst
            burst = []
        burst.append(packet)
    if burst:
        yield burst


@dataclass(kw_only=True)
class BandDecoder:
    """The samples of one band, across all its connections. They carry no `t_s`.

    It and its parts are dataclasses so that a service can store them between a phone's batches.

    Args:
        stream: Give `BandStream(rr_in_ms=True)` for a band that sends intervals in ms.
        stall_s: How long a link may carry no heart data before it counts as dead.
    """

    stream: BandStream = field(default_factory=BandStream)
    stall_s: float = STALL_S
    ecg: EcgFrames = field(default_factory=EcgFrames)
    expects_ppi: bool = False  # which slows a band's packets
    heard: bool = False  # any heart data on the latest connection
    _motion: MotionFrames = field(default_factory=MotionFrames)
    _connected_s: float | None = None
    _beats_s: float | None = None

    @property
    def deadline_s(self) -> float:
        """When the link counts as dead. A stalled band may still report its battery or motion."""
        if self._connected_s is None:
            return inf
        since_s = self._connected_s if self._beats_s is None else self._beats_s
        usual_s = since_s + self.stall_s * (_PATIENCE if self.expects_ppi else 1)
        if self.ecg.arrived_s is None:
            return usual_s
        # An ECG is worth keeping for a while, even though the intervals have stalled.
        latest_s = inf if self._beats_s is None else since_s + self.stall_s * _PATIENCE
        return max(usual_s, min(self.ecg.arrived_s + self.stall_s, latest_s))

    def take(self, packets: Iterable[Packet]) -> list[Sample]:
        """Decode packets, oldest first. Pass those that arrived together in one call.

        Nothing is raised: a fault is told once a connection, as the detail of a Link. A packet of
        an unknown characteristic is ignored, and one on a dead link shows that it is back.
        """
        samples: list[Sample] = []
        for burst in bursts(packets):
            first = burst[0]
            if first.characteristic != LINK:
                samples += self.idle(first.t_s)
                if self._connected_s is None:
                    samples.append(self._connect(first.t_s))
                samples += self._burst(burst)
            elif first.value == "connected":
                samples.append(self._connect(first.t_s, first.detail))
            else:
                self._connected_s = None
                samples.append(Link("disconnected", first.detail))
        return samples

    def idle(self, now_s: float) -> list[Sample]:
        """The watchdog: nothing has come up to `now_s`."""
        if now_s <= self.deadline_s:
            return []
        self._connected_s = None
        return [Link("disconnected", "the band went silent")]

    def _connect(self, now_s: float, detail: str = "") -> Link:
        self._connected_s, self._beats_s, self._motion = now_s, None, MotionFrames()
        self.expects_ppi = self.heard = False
        self.stream.connected(now_s)
        self.ecg.connected()
        return Link("connected", detail)

    def _burst(self, burst: list[Packet]) -> list[Sample]:
        samples: list[Sample] = []
        measurements, ppi_frames = [], []
        for t_s, characteristic, value, _ in burst:
            assert isinstance(value, bytes)
            stream = polar.stream_of(value) if characteristic == POLAR_DATA else None
            if characteristic == MEASUREMENT:
                measurements.append(value)
                self.heard, self._beats_s = True, t_s
            elif stream == polar.PPI:
                ppi_frames.append(value)
                self.heard, self._beats_s, self.expects_ppi = True, t_s, True
            elif stream in (polar.ECG, polar.MOTION):
                samples += self._wave(stream, value, t_s)
            elif characteristic == BATTERY and (percent := gatt.decode_battery(value)) is not None:
                samples.append(Battery(percent))
        if self._beats_s is not None:
            samples += self.stream.ppi(ppi_frames, self._beats_s)
            samples += self.stream.measurements(measurements, self._beats_s)
        return samples

    def _wave(self, stream: int | None, frame: bytes, now_s: float) -> list[Sample]:
        try:
            if stream == polar.MOTION:
                return [*self._motion.take(frame)]
            self.heard = True
            return [*self.ecg.take(frame, now_s)]
        except gatt.MalformedPacket as error:
            return self.stream.fault(f"stream {stream}", f"{error}; such frames are skipped")
