"""Turn the MQTT messages of the Android app Polar Sensor Logger back into a band's packets.

They then meet the same decoder as any other band's.
"""

import json
from typing import Any, NamedTuple

from devices.ble import gatt, polar
from devices.ble.decoder import MEASUREMENT, POLAR_DATA

KINDS = ("hr", "ecg")  # the last level of the topic
LARGEST_MESSAGE_BYTES = 2**16

_FRAME_VALUES, _PACKET_INTERVALS = 150, 200  # so that a packet fits Bluetooth's limit
_LONGEST_MS = 0xFFFE * gatt.MS_PER_RR_UNIT
_RAIL_UV = 2**23 - 1


class AppMessage(NamedTuple):
    """`device` is the id printed on the band, and `time_s` is Unix time by the phone, if given.

    `packets` has each one's characteristic and bytes.
    """

    device: str
    session: str
    time_s: float | None
    packets: list[tuple[str, bytes]]


def read_message(kind: str, payload: bytes) -> AppMessage:
    """Read a message of one of `KINDS`. Raises ValueError, which names the fault."""
    if len(payload) > LARGEST_MESSAGE_BYTES:
        raise ValueError(f"it is over the limit of {LARGEST_MESSAGE_BYTES} bytes")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None
    if not isinstance(fields, dict) or type(fields.get("deviceId")) not in (str, int):
        raise ValueError("it has no deviceId")
    time_ms: Any = fields.get("timeStamp")
    return AppMessage(
        str(fields["deviceId"])[:64].upper(),
        str(fields.get("sessionId"))[:64],
        time_ms / 1000 if _is_within(time_ms, 0, 4e12) else None,
        _heart_rate(fields) if kind == "hr" else _ecg(fields),
    )


def _heart_rate(fields: dict[str, Any]) -> list[tuple[str, bytes]]:
    if not _is_within(fields.get("hr"), 0, 0xFFFF):
        raise ValueError("hr is not a rate in beats a minute")
    rr_ms = _numbers(fields.get("rr") or [], 0, _LONGEST_MS, "rr is not a list of intervals in ms")
    if len(rr_ms) > _PACKET_INTERVALS:
        raise ValueError(f"rr holds over {_PACKET_INTERVALS} intervals")
    rr_raw = tuple(round(ms / gatt.MS_PER_RR_UNIT) for ms in rr_ms)
    measurement = gatt.Measurement(round(fields["hr"]), rr_raw=rr_raw)
    return [(MEASUREMENT, gatt.encode_measurement(measurement))]


def _ecg(fields: dict[str, Any]) -> list[tuple[str, bytes]]:
    values = _numbers(fields.get("ecg"), -_RAIL_UV, _RAIL_UV, "ecg is not a list of microvolts")
    if fields.get("sampleRate", polar.ECG_RATE_HZ) != polar.ECG_RATE_HZ:
        raise ValueError(f"sampleRate is not an H10's {polar.ECG_RATE_HZ}")
    last_ns = fields.get("sensorTimeStamp", 0)
    if not _is_within(last_ns, 0, 2**63):
        raise ValueError("sensorTimeStamp is not a time in ns")
    frames = []
    for first in range(0, len(values), _FRAME_VALUES):
        end = min(first + _FRAME_VALUES, len(values))
        stamp_ns = max(0, int(last_ns) - (len(values) - end) * 10**9 // polar.ECG_RATE_HZ)
        body = b"".join(round(uv).to_bytes(3, "little", signed=True) for uv in values[first:end])
        frames.append((POLAR_DATA, polar.HEADER.pack(polar.ECG, stamp_ns, 0) + body))
    return frames


def _is_within(value: Any, low: float, high: float) -> bool:
    return type(value) in (int, float) and low <= value <= high


def _numbers(values: Any, low: float, high: float, fault: str) -> list[float]:
    if not (isinstance(values, list) and all(_is_within(value, low, high) for value in values)):
        raise ValueError(fault)
    return values
