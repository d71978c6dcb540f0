"""Batches of raw packets, on both back ends. All of them are synthetic."""

from devices.ble.decoder import BandDecoder
from devices.samples import Beat
from monitor.service.packets import unpacked
from tests.monitor.service.forwarding import h10, in_batches, packet, strap
from tests.monitor.service.test_ecg import stored_samples

SAMPLES = "wearers/ana/samples"


async def send(api, wearer, batches):
    return {await api.send(wearer, batch=str(b[0]["t_s"]), packets=b) for b in batches}


async def levels(api, kind):
    return [step["level"] for step in await api.alerts(kind) if step["state"] == "raised"]


async def test_stopped_beats_and_fibrillation_are_found_across_a_restart_and_resends(start):
    stopping, fibrillating = strap(60, 35), h10("vf", 100, event_s=70)
    ana, ben = in_batches(stopping, 4), in_batches(fibrillating, 60)  # his are taken in pieces
    async with start() as api:
        assert await send(api, "ana", ana[:16]) | await send(api, "ben", ben[:1]) == {"stored"}
        assert await api.alerts() == []
    async with start() as api:
        assert await send(api, "ana", ana[14:16]) | await send(api, "ben", ben[:1]) == {"duplicate"}
        assert await send(api, "ana", ana[16:]) | await send(api, "ben", ben[1:]) == {"stored"}
        assert await levels(api, "beats_stopped") == ["warning", "urgent"]
        assert await levels(api, "fibrillation") == ["urgent"]
        local = [s.rr_ms for s in BandDecoder().take(map(unpacked, stopping)) if type(s) is Beat]
        assert (await api.ok("GET", "wearers/ana/beats"))["rr_ms"] == local
        (strip,) = (await api.ok("GET", "wearers/ben/ecg"))["strips"]
        assert len(strip["microvolts"]) == 1300


async def test_frames_of_ecg_and_motion_are_not_stored(start):
    async with start() as api:
        await send(api, "ana", [h10("vf", 30, event_s=100)])
    async with start() as api:
        stored = await stored_samples(api)
    assert "2a37" in stored and "fb005c82" not in stored


async def test_a_bad_packet_is_named_and_the_rest_are_kept(start_sqlite):
    bad = {
        "is not bytes in hex": packet(2, "2a37", "10 4g"),
        "cut short": packet(2, "2a37", "0148"),
        "is not 2a37": packet(2, "2a38", "01"),
        "connected or disconnected": packet(2, "link", "up"),
        "at most 512 bytes": packet(2, "2a37", bytes(513)),
        "from 0 to 100": packet(2, "2a19", "ff"),
        "unknown layout": packet(2, "fb005c82", bytes(9) + b"\x80\0\0\0"),
        "only ECG, motion and PPI": packet(2, "fb005c82", ""),
        "t_s: Input should be a valid number": packet("2", "2a19", "50"),
        "value: Field required": {"t_s": 2, "characteristic": "2a19"},
        "valid dictionary": None,
    }
    whole_uuid = "00002A37-0000-1000-8000-00805F9B34FB"
    packets = [packet(1, "2a37", "103c0004"), *bad.values(), packet(2, whole_uuid, "10 3C 00 03")]
    async with start_sqlite() as api, api.socket("wearers/ben/ingest") as socket:
        await socket.send_json({"packets": packets})
        receipt = await api.ok("POST", SAMPLES, {"packets": packets})
        assert await socket.receive_json() == receipt and receipt["outcome"] == "stored"
        for place, (cause, skipped) in enumerate(zip(bad, receipt["skipped"], strict=True), 1):
            assert skipped["packet"] == place and cause in skipped["error"]
        assert (await api.ok("GET", "wearers/ana/beats"))["rr_ms"] == [1000, 750]
        for body, cause in (
            ({"packets": packets[1:3]}, "packets.0: '10 4g' is not bytes in hex"),
            ({"packets": packets[:1] * 20_001}, "at most 20000"),
            ({"packets": packets[:1], "rr_ms": [800]}, "exactly one of"),
        ):
            status, reply = await api.ask("POST", SAMPLES, body)
            assert (status, reply["reason"]) == (422, "invalid") and cause in reply["error"]
        route = (await api.ok("GET", "/openapi.json"))["paths"]["/api/v1/wearers/{wearer}/samples"]
        batch = route["post"]["requestBody"]["content"]["application/json"]["schema"]
        assert batch["properties"]["packets"]["items"]["required"] == list(packets[0])
