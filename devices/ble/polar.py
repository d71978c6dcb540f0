"""Polar's pulse-to-pulse (PPI) stream: the only intervals that a Verity Sense gives."""

import struct
from dataclasses import dataclass

from devices.ble.gatt import MalformedPacket

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL_POINT = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

_PPI = 3
START_PPI, STOP_PPI = bytes([2, _PPI]), bytes([3, _PPI])

_HEADER_BYTES = 10
_PULSE = struct.Struct("<BHHB")
_STARTED = (0, 6)  # success, and "already in that state"
_REFUSALS = {3: "not supported", 12: "busy with something else", 13: "on the charger"}


@dataclass(frozen=True, slots=True)
class Pulse:
    """One interval. The contact flag is left out: a Verity Sense sets it on a desk."""

    interval_ms: int
    error_ms: int
    moving: bool


def offers_ppi(features: bytes) -> bool:
    """Whether the value read from the control point lists PPI."""
    return len(features) >= 2 and features[0] == 0x0F and bool(features[1] & 1 << _PPI)


def why_stopped(message: bytes) -> str | None:
    """The reason, if this control-point message says that PPI is not running."""
    if message[:1] == b"\x01" and _PPI in message[1:]:
        return "the band stopped it"
    if len(message) >= 4 and message[:3] == b"\xf0" + START_PPI and message[3] not in _STARTED:
        return _REFUSALS.get(message[3], f"refused with status {message[3]}")
    return None


def decode_ppi(frame: bytes) -> list[Pulse]:
    """Decode a data frame; one of another stream has no pulses."""
    if frame and frame[0] & 0x3F != _PPI:
        return []
    if len(frame) < _HEADER_BYTES or (len(frame) - _HEADER_BYTES) % _PULSE.size:
        raise MalformedPacket(f"a PPI frame has an impossible length ({len(frame)} bytes)")
    if frame_type := frame[_HEADER_BYTES - 1]:
        raise MalformedPacket(f"a PPI frame has an unknown layout (type {frame_type})")
    return [
        Pulse(interval_ms, error_ms, bool(flags & 1))
        for _, interval_ms, error_ms, flags in _PULSE.iter_unpack(frame[_HEADER_BYTES:])
    ]
