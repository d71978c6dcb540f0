"""Turn one band's packets into samples. There is no I/O here: the caller says what time it is.

Packets carry no timestamps. Beat time advances by the intervals, and the clock only shows how
much time they fail to account for, which becomes a Gap.
"""

from collections.abc import Sequence

from devices.ble import guards, polar
from devices.ble.gatt import MS_PER_RR_UNIT, MalformedPacket, Measurement, decode_measurement
from devices.samples import Beat, Gap, Link, Rate, Sample

_LATE_S = 5.0  # a strap may send an interval four seconds after it measured it
_LATE_PPI_S = 12.0  # PPI comes in lots, about five seconds apart
_DRIFT = 1.03  # a band's clock may be this much slower than ours without losing anything
_LONG_MS = 2000
_CONTACT_GRACE_S = 5.0  # straps say "no contact" for a few packets after connecting
_FIRST_INTERVAL_S = 5.0
_INTERVALS_STOPPED_S = 15.0
_FROZEN_S = 120.0
_NO_VALUE = (0, 0xFFFF)


class BandStream:
    """The samples of one band, across all its connections.

    A fault worth knowing about is told once a connection, as the detail of a Link.
    """

    def __init__(self, *, rr_in_ms: bool = False) -> None:
        self.rate_only = False
        self._ms_per_unit = 1.0 if rr_in_ms else MS_PER_RR_UNIT
        self._out: list[Sample] = []
        self._covered_s: float | None = None  # the clock time that samples so far account for
        self._gap_reason = ""
        self._gap_at_least_s = 0.0
        self._had_intervals = False
        self._last_raw: Sequence[int] = ()
        self._made_up = guards.MadeUpIntervals()
        self._filler = guards.FillerIntervals()
        self._unit = guards.WrongUnit()
        self.connected()

    def connected(self) -> None:
        """Start a new connection. Whatever came before it is across a gap."""
        self._doubled, self._repeated = guards.DoubledPackets(), guards.RepeatedBeats()
        self._reported: set[str] = set()
        self._arrived_s: float | None = None
        self._just_connected, self._uses_ppi = True, False
        self._no_contact_s = self._no_interval_s = self._same_rate_s = 0.0
        self._contact_broke = self._rate_was_zero = False
        self._bpm = self._rate_changes = 0
        self._gap_reason = "disconnected"

    def measurements(self, packets: list[bytes], now_s: float) -> list[Sample]:
        """Take Heart Rate Measurement packets that arrived together."""
        burst = []
        for packet in packets:
            try:
                burst.append(decode_measurement(packet))
            except MalformedPacket as error:
                self._warn("malformed", f"{error}; such packets are skipped")
        if burst:
            single = self._doubled.single(burst, now_s)
            if len(single) < len(burst):
                self._warn("doubled", "packets are arriving twice; the copies are dropped")
            since_s = 1.0 if self._arrived_s is None else now_s - self._arrived_s
            self._arrived_s = now_s
            # Packets in a bunch were made about a second apart, however they arrived.
            bunched = len(single) > 1 or since_s < 0.15
            to_come_s = sum(guards.duration_s(each.rr_raw) for each in single)
            for index, measurement in enumerate(single):
                to_come_s -= guards.duration_s(measurement.rr_raw)
                made_s = now_s - (len(single) - 1 - index if self.rate_only else to_come_s)
                self._measurement(measurement, made_s, 1.0 if bunched else since_s, bunched)
        return self._take()

    def ppi(self, frames: list[bytes], now_s: float) -> list[Sample]:
        """Take Polar PPI frames that arrived together."""
        pulses = []
        for frame in dict.fromkeys(frames):
            try:
                pulses += polar.decode_ppi(frame)
            except MalformedPacket as error:
                self._warn("malformed", f"{error}; such frames are skipped")
        if any(pulse.interval_ms and not pulse.moving for pulse in pulses):
            self._uses_ppi, self._made_up = True, guards.MadeUpIntervals()
            self._intervals_arrived()
            self._account(sum(pulse.interval_ms for pulse in pulses) / 1000, now_s, _LATE_PPI_S)
            for pulse in pulses:
                if pulse.moving or not pulse.interval_ms:
                    self._out.append(Gap(pulse.interval_ms / 1000, "movement"))
                else:
                    # The sensor's own error estimate is the only sign of a misplaced pulse.
                    self._out.append(Beat(float(pulse.interval_ms), suspect=pulse.error_ms > 30))
        return self._take()

    def _measurement(self, packet: Measurement, now_s: float, step_s: float, bunched: bool) -> None:
        if packet.stray_bytes:
            self._warn("stray", "a packet had bytes left over; its whole intervals are kept")
        rr_raw = [raw for raw in packet.rr_raw if raw not in _NO_VALUE and not self._uses_ppi]
        self._follow_rate(packet.bpm, step_s)
        self._no_contact_s = self._no_contact_s + step_s if packet.contact is False else 0.0
        self._contact_broke |= packet.contact is False
        self._rate_was_zero |= not packet.bpm and packet.contact is None
        if rr_raw:
            self._made_up.observe(packet.bpm, rr_raw)

        if self._no_contact_s > _CONTACT_GRACE_S:
            self._warn("contact", "no skin contact: moisten the strap and tighten it")
            self._extend_gap("no skin contact", step_s)
        elif rr_raw and not self._made_up.found:
            self._intervals(rr_raw, packet, now_s)
        elif packet.contact is False or not packet.bpm:
            # Among intervals this may be a real pause: the next interval will say.
            if self.rate_only:
                self._extend_gap("no reading", step_s)
        elif self._lacks_intervals(step_s):
            self._rate(packet.bpm, now_s, bunched)

    def _intervals(self, rr_raw: Sequence[int], packet: Measurement, now_s: float) -> None:
        self._intervals_arrived()
        if self._just_connected and (stale := guards.overlap(self._last_raw, rr_raw)) > 1:
            # Some straps begin a connection by sending old intervals again.
            rr_raw = rr_raw[stale:] if len(set(rr_raw[:stale])) > 1 else rr_raw
        elif self._covered_s is not None:
            room_s = now_s - self._covered_s - 0.5
            fresh = self._repeated.fresh(rr_raw, self._arrived_s or now_s, room_s)
            if len(fresh) < len(rr_raw):
                self._warn("repeated", "the band sends beats more than once; repeats are dropped")
            elif self._repeated.outruns_clock:
                self._warn("excess", "its intervals outrun the clock, so distrust its HRV")
            rr_raw = fresh
        self._last_raw = [*self._last_raw, *rr_raw][-32:]

        beats = []
        for raw in rr_raw:
            rr_ms = raw * self._ms_per_unit
            contact = False if self._contact_broke else packet.contact
            interrupted = self._contact_broke or self._rate_was_zero or self._just_connected
            if interrupted and rr_ms > _LONG_MS:
                self._gap_reason = self._gap_reason or "no skin contact"
                self._gap_at_least_s = max(self._gap_at_least_s, rr_ms / 1000)
            else:
                beats.append(Beat(rr_ms, None, contact, self._filler.is_filler(rr_ms, packet.bpm)))
            self._contact_broke = packet.contact is False
            self._rate_was_zero = self._just_connected = False
        if beats:
            self._account(sum(beat.rr_ms for beat in beats) / 1000, now_s, _LATE_S)
            self._out += beats
            if self._ms_per_unit != 1 and self._unit.likely(rr_raw, now_s):
                self._warn("unit", "its intervals seem to be in ms: add ,rr-ms after the band")

    def _intervals_arrived(self) -> None:
        self.rate_only, self._had_intervals = False, True
        self._no_interval_s, self._rate_changes = 0.0, 0

    def _follow_rate(self, bpm: int, step_s: float) -> None:
        if bpm == self._bpm:
            self._same_rate_s += step_s
        elif bpm:
            self._bpm, self._same_rate_s = bpm, 0.0
            self._rate_changes += 1

    def _lacks_intervals(self, step_s: float) -> bool:
        """Whether this packet's rate is the best there is."""
        self._no_interval_s += step_s
        if self._made_up.found:
            self.rate_only = True
            self._warn("made up", "its intervals are only 60000/bpm, so there is no HRV or risk")
        elif not self.rate_only:
            # A strap that finds no beats holds its last rate. Passing that on would hide the loss.
            stopped = self._no_interval_s > _INTERVALS_STOPPED_S and self._rate_changes >= 3
            never_began = not self._had_intervals and self._no_interval_s >= _FIRST_INTERVAL_S
            if stopped or never_began:
                self.rate_only = True
                self._warn("rate only", "it sends no beat intervals, so there is no HRV or risk")
        return self.rate_only

    def _rate(self, bpm: int, now_s: float, bunched: bool) -> None:
        """Give one Rate a second, whether the band reports more often or less."""
        if self._same_rate_s > _FROZEN_S:
            # It is still passed on: a pacemaker's rate does not move either.
            self._warn("frozen", f"the rate has stayed at {bpm} for two minutes and may be stuck")
        seconds = 1
        if self._covered_s is not None and not self._gap_reason and not bunched:
            due = round(now_s - self._covered_s)
            seconds = due if due <= _LATE_S + 1 else 1
        if seconds > 0:
            self._account(seconds, now_s, _LATE_S, rates=not bunched)
            self._out += [Rate(float(bpm)) for _ in range(seconds)]
        self._contact_broke = self._rate_was_zero = self._just_connected = False

    def _extend_gap(self, reason: str, step_s: float) -> None:
        self._gap_reason = reason
        self._gap_at_least_s += step_s

    def _account(self, span_s: float, now_s: float, late_s: float, *, rates: bool = False) -> None:
        """Book samples that span `span_s` up to now, after a Gap if time is missing."""
        if self._covered_s is None:
            self._covered_s = now_s
        elif self._gap_reason or now_s - self._covered_s - span_s > late_s:
            missing_s = max(now_s - self._covered_s - span_s, self._gap_at_least_s)
            self._out.append(Gap(round(missing_s, 3), self._gap_reason or "beats missing"))
            self._covered_s, self._unit = now_s, guards.WrongUnit()
            self._reported.discard("contact")
        elif rates:
            self._covered_s += span_s
        else:
            self._covered_s = min(now_s, self._covered_s + span_s * _DRIFT)
        self._gap_reason, self._gap_at_least_s = "", 0.0

    def _warn(self, fault: str, message: str) -> None:
        if fault not in self._reported:
            self._reported.add(fault)
            self._out.append(Link("connected", message))

    def _take(self) -> list[Sample]:
        samples, self._out = self._out, []
        return samples
