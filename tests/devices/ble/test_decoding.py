import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.ble import polar
from devices.ble.gatt import (
    MalformedPacket,
    Measurement,
    decode_battery,
    decode_measurement,
    encode_measurement,
)


@pytest.mark.parametrize(
    ("packet", "expected"),
    [
        ("00 48", Measurement(72)),
        ("02 48", Measurement(72)),
        ("04 00", Measurement(0, False)),
        ("e6 48", Measurement(72, True)),
        ("16 3c 00 04", Measurement(60, True, None, (1024,))),
        ("10 60 80 02 00 03", Measurement(96, None, None, (640, 768))),
        ("1f 2c 01 0a 00 c0 00 e0 00", Measurement(300, True, 10, (192, 224))),
        ("10 48", Measurement(72)),
        ("10 48 55", Measurement(72, stray_bytes=1)),
        ("10 3e b1 03 de", Measurement(62, None, None, (945,), 1)),
        ("00 48 00 04", Measurement(72, stray_bytes=2)),
    ],
)
def test_measurements(packet, expected):
    assert decode_measurement(bytes.fromhex(packet)) == expected


@pytest.mark.parametrize("packet", ["", "00", "01 48", "08 48 0a"])
def test_a_cut_measurement_is_refused(packet):
    with pytest.raises(MalformedPacket):
        decode_measurement(bytes.fromhex(packet))


u16 = st.integers(0, 0xFFFF)


@given(u16, st.none() | st.booleans(), st.none() | u16, st.lists(u16, max_size=9).map(tuple))
def test_any_measurement_survives_the_wire(bpm, contact, energy_kj, rr_raw):
    measurement = Measurement(bpm, contact, energy_kj, rr_raw)
    assert decode_measurement(encode_measurement(measurement)) == measurement


@given(st.binary(max_size=30))
def test_any_bytes_are_refused_or_wholly_accounted_for(packet):
    with suppress(MalformedPacket):
        m = decode_measurement(packet)
        header = 2 + (packet[0] & 1) + 2 * (m.energy_kj is not None)
        assert header + 2 * len(m.rr_raw) + m.stray_bytes == len(packet)
    with suppress(MalformedPacket):
        assert len(polar.decode_ppi(b"\x03" + packet)) * 6 == len(packet) - 9


def test_battery():
    packets = [b"\x00", b"\x64", b"\x65", b""]
    assert [decode_battery(packet) for packet in packets] == [0, 100, None, None]


def test_ppi_frames():
    header, pulses = b"\x03" + bytes(8), struct.pack("<BHHBBHHB", 70, 857, 10, 6, 70, 400, 90, 7)
    expected = [polar.Pulse(857, 10, False), polar.Pulse(400, 90, True)]
    assert polar.decode_ppi(header + b"\x00" + pulses) == expected
    with pytest.raises(MalformedPacket, match="layout"):
        polar.decode_ppi(header + b"\x80" + pulses)


def test_polar_control_point():
    assert polar.offers(b"\x0f\x0e", polar.PPI)
    assert not polar.offers(b"\x0f\x05", polar.PPI)
    messages = ["f0 02 03 00", "f0 02 03 06 00", "f0 02 03 0d", "01 03", "01 00", ""]
    reasons = [None, None, "on the charger", "the band stopped it", None, None]
    assert [polar.why_stopped(bytes.fromhex(message), polar.PPI) for message in messages] == reasons


def test_ecg_and_motion_frames():
    ecg = bytes.fromhex("00 01 02 00 00 00 00 00 00 00  e8 03 00  18 fc ff")
    assert polar.decode_wave(ecg) == (513, [1000, -1000])
    motion = bytes.fromhex("02 01 00 00 00 00 00 00 00 01  18 fc 05 00 ff ff")
    assert polar.decode_wave(motion) == (1, [-1000, 5, -1])
    for frame, cause in [(ecg[:10], "cut"), (ecg[:-1], "length"), (ecg[:9] + b"\x80abc", "layout")]:
        with pytest.raises(MalformedPacket, match=cause):
            polar.decode_wave(frame)
