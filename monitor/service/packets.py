"""A band's raw packets as a batch holds them. Each is checked alone, and spoils no other."""

from collections.abc import Iterable
from typing import Annotated, Any, NotRequired

from pydantic import Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from devices.ble import gatt, polar
from devices.ble.decoder import BATTERY, LINK, MEASUREMENT, POLAR_DATA, Packet
from devices.ble.packet_log import parse_packet
from monitor.service.messages import Json, Message, Skipped, first_fault

_DIGITS_A_BEAT = {MEASUREMENT: 4, POLAR_DATA: 12}
_WAVE_DIGITS_A_BEAT = 120  # twenty values cost about as much as a beat


@with_config(Message.model_config)
class WirePacket(TypedDict):
    """A row of a packet log. A link's `detail` is the band's name, or why it disconnected."""

    t_s: Annotated[float, Field(ge=-4e9, le=4e9, description="When it came, in seconds.")]
    characteristic: Annotated[
        str, Field(max_length=40, description="2a37, 2a19, fb005c82, or link.")
    ]
    value: Annotated[
        str, Field(max_length=2000, description="Hex; for a link, connected or disconnected.")
    ]
    detail: NotRequired[Annotated[str, Field(max_length=500)]]


_WIRE = TypeAdapter(WirePacket)


def checked(entries: Iterable[Any]) -> tuple[list[Json], list[Skipped]]:
    """The good packets, each in its one spelling, and the faults of the others."""
    good, skipped = [], list[Skipped]()
    for place, entry in enumerate(entries):
        try:
            wire = _WIRE.validate_python(entry)
            name, value = wire["characteristic"].lower(), wire["value"].lower()
            packet = parse_packet(wire["t_s"], name, value)
            _check_bytes(packet)
        except ValueError as error:
            cause = first_fault(error) if isinstance(error, ValidationError) else str(error)
            skipped.append({"packet": place, "error": cause})
        else:
            good.append(wire_packet(packet._replace(detail=wire.get("detail", ""))))
    return good, skipped


def _check_bytes(packet: Packet) -> None:
    _, name, value, _ = packet
    if isinstance(value, str):
        return
    if name == MEASUREMENT:
        gatt.decode_measurement(value)
    elif name == BATTERY:
        if gatt.decode_battery(value) is None:
            raise ValueError("a battery level is one byte, from 0 to 100")
    elif (stream := polar.stream_of(value)) == polar.PPI:
        polar.decode_ppi(value)
    elif stream in (polar.ECG, polar.MOTION):
        polar.decode_wave(value)
    else:
        raise ValueError("of Polar's streams, only ECG, motion and PPI are read")


def wire_packet(packet: Packet) -> Json:
    t_s, name, value, detail = packet
    text = value if isinstance(value, str) else value.hex()
    wire = {"t_s": t_s, "characteristic": name, "value": text}
    return wire | {"detail": detail} if detail else wire


def unpacked(wire: Json) -> Packet:
    """Of a packet that `checked` has passed."""
    name, text = wire["characteristic"], wire["value"]
    value = text if name == LINK else bytes.fromhex(text)
    return Packet(wire["t_s"], name, value, wire.get("detail", ""))


def is_wave(wire: Json) -> bool:
    is_polar = wire["characteristic"] == POLAR_DATA
    return is_polar and polar.stream_of(bytes.fromhex(wire["value"][:2])) != polar.PPI


def work_of(wire: Json) -> int:
    """About how much work it is, in beats."""
    digits = _WAVE_DIGITS_A_BEAT if is_wave(wire) else _DIGITS_A_BEAT.get(wire["characteristic"])
    return max(1, len(wire["value"]) // digits - 1) if digits else 1
