import asyncio
from socket import SO_SNDBUF, SOL_SOCKET

import numpy as np
import pytest
from aiohttp import WSMsgType

from devices.errors import BeatwardError
from devices.files import read_recording
from devices.samples import Beat
from monitor.engine import score_intervals
from monitor.service.batches import Batch
from monitor.service.messages import unix_time
from tests.monitor.engine.helpers import alerts, beats, run
from tests.monitor.service.series import EPISODE, FAST, REST, ago
from tests.simulator.bluetooth import until


async def test_intervals_come_back_exactly_once_and_in_pages(start):
    async with start() as api:
        outcomes = [await api.send("ana", batch=name, rr_ms=[976.5625, 800]) for name in "abac"]
        assert outcomes == ["stored", "stored", "duplicate", "stored"]
        page = await api.ok("GET", "wearers/ana/beats?limit=3")
        rest = await api.ok("GET", f"wearers/ana/beats?cursor={page['cursor']}")
        assert (page["rr_ms"] + rest["rr_ms"], rest["cursor"]) == ([976.5625, 800] * 3, None)


async def test_alerts_are_the_engines_own_in_any_batching(start):
    async with start() as api, api.socket("wearers/ana/ingest") as socket:
        pieces = [EPISODE[index : index + 3] for index in range(0, len(EPISODE), 3)]
        for number, piece in enumerate(pieces):
            await socket.send_json({"batch": str(number), "rr_ms": piece})
        await socket.send_json({"rr_ms": ["x"]})
        receipts = [await socket.receive_json() for _ in range(len(pieces) + 1)]
        assert [r["batch"] for r in receipts[:-1]] == [str(n) for n in range(len(pieces))]
        assert receipts[-1]["status"] == 422
        found, expected = await api.alerts(), alerts(run(beats(*EPISODE)))
        assert [(a["t"], a["state"]) for a in found] == [(a["t"], a["state"]) for a in expected]
        assert [alert["seq"] for alert in found] == [1, 2]


async def test_a_sender_that_reads_no_receipts_is_held_back_and_holds_up_nobody(start_sqlite):
    faulty = [{"t_s": 0, "characteristic": "2a19", "value": "50"}, *[{"t_s": "x"}] * 100]
    async with start_sqlite() as api, api.socket("wearers/ana/ingest") as deaf:
        (its_end,) = [socket._req.transport for socket in api.service._state.sockets]
        its_end.get_extra_info("socket").setsockopt(SOL_SOCKET, SO_SNDBUF, 4096)
        deaf._conn.transport.pause_reading()
        for _ in range(300):  # each receipt is kilobytes long
            await deaf.send_json({"batch": "1", "packets": faulty})
        await until(lambda: its_end.get_write_buffer_size() > 2**16)
        async with api.socket("wearers/ben/ingest") as other:
            for _ in range(50):
                await other.send_json({"rr_ms": [800]})
                assert (await other.receive_json(timeout=30))["outcome"] == "stored"
        assert api.service._state.batches_stored < 50 + 200
        deaf._conn.transport.resume_reading()
        assert [(await deaf.receive_json())["batch"] for _ in range(300)] == ["1"] * 300


async def test_a_fault_of_ours_ends_the_socket_so_that_no_sender_waits(start_sqlite, monkeypatch):
    monkeypatch.setattr(Batch, "receipt", lambda *_: 1 / 0)
    async with start_sqlite() as api, api.socket("wearers/ana/ingest") as socket:
        await socket.send_json({"rr_ms": REST})
        assert (await socket.receive()).type in (WSMsgType.CLOSED, WSMsgType.ERROR)


async def test_a_late_upload_is_not_announced_as_now(start):
    async with start() as api:
        assert await api.send("ana", rr_ms=EPISODE, time=ago(3600)) == "late"
        raised = (await api.alerts("tachyarrhythmia"))[0]
        assert raised["late"]
        assert unix_time(raised["time"]) == pytest.approx(unix_time(ago(3631)), abs=10)


async def test_a_backlog_after_live_beats_is_searched_and_exported_in_time_order(start):
    backlog = REST * 20 + FAST + REST
    span_s = sum(backlog) / 1000
    async with start() as api:
        await api.send("ana", rr_ms=[801] * 10, time=ago(span_s + 8))
        await api.send("ana", rr_ms=[803] * 10, time=ago(0))
        assert await api.send("ana", rr_ms=backlog, time=ago(8)) == "out_of_order"
        raised, _ = await api.alerts("tachyarrhythmia")
        trace = await api.ok(
            "GET", f"wearers/ana/trace?from_t={raised['t'] - 1}&to_t={raised['t']}"
        )
        assert ({beat[1] for beat in trace["beats"]}, trace["gaps"]) == ({280}, [])
        in_order, paged, cursor = [801] * 10 + backlog + [803] * 10, [], ""
        while cursor is not None:
            page = await api.ok("GET", f"wearers/ana/beats?limit=5&cursor={cursor}")
            paged, cursor = paged + page["rr_ms"], page["cursor"]
        assert paged == in_order
        listed = await api.ok("GET", "wearers/ana/beats", headers={"Accept": "text/plain"})
        assert sum(map(float, listed.split())) == pytest.approx(sum(in_order), abs=3000)
        as_csv = await api.ok("GET", "wearers/ana/beats", headers={"Accept": "text/csv"})
        assert as_csv.count("out_of_order") == len(backlog)


async def test_a_batch_is_a_duplicate_only_with_the_same_values_of_the_same_wearer(start):
    async with start() as api:
        sent = [REST, REST * 40, REST, REST * 40]
        outcomes = [await api.send("ana", batch="1", rr_ms=rr_ms) for rr_ms in sent]
        assert outcomes == ["stored", "stored", "duplicate", "duplicate"]
        assert (await api.ok("GET", "wearers/ana/beats"))["rr_ms"] == REST * 41
        await api.ok("DELETE", "wearers/ana")
        assert [await api.send("ana", batch="1", rr_ms=REST) for _ in "12"] == outcomes[1:3]


async def test_a_backlog_does_not_keep_another_wearer_waiting(start):
    async with start() as api:
        backlog = asyncio.create_task(api.send("bulk", rr_ms=(REST * 600)[:20_000]))
        while (await api.ask("GET", "wearers/bulk"))[0] != 200:
            await asyncio.sleep(0.01)
        await api.send("ana", rr_ms=REST + FAST)
        assert await api.alerts("tachyarrhythmia")
        assert not backlog.done()
        await backlog


async def test_time_missing_between_batches_is_a_gap(start):
    async with start() as api:
        await api.send("ana", rr_ms=[1000] * 10, time=ago(100))
        await api.send("ana", rr_ms=[1000] * 10, time=ago(70))
        assert (await api.ok("GET", "wearers/ana/trace"))["gaps"] == [
            [10, pytest.approx(30, abs=2)]
        ]


async def test_a_senders_clock_may_start_again(start):
    samples = [{"type": "beat", "rr_ms": 1000, "t_s": t_s} for t_s in (101, 102, 107)]
    async with start() as api:
        for _ in range(2):
            await api.send("ana", samples=samples)
        trace = await api.ok("GET", "wearers/ana/trace")
        assert [beat[0] for beat in trace["beats"]] == [101, 102, 107, 109, 110, 115]


async def test_rates_and_pressures(start):
    async with start() as api:
        await api.send("band", bpm=[70] * 20)
        assert (await api.ok("GET", "wearers/band"))["status"]["mode"] == "rate_only"
        await api.send("tilt", rr_ms=[800, 800], sbp_mmhg=[120, None], dbp_mmhg=[80, None])
        assert (await api.ok("GET", "wearers/tilt/trace"))["pressures"] == [[0.8, 120, 80]]


@pytest.mark.parametrize("accept", ["text/csv", "text/plain"])
async def test_exports_read_back_with_their_gaps(start, tmp_path, accept):
    async with start() as api:
        await api.send("ana", rr_ms=REST)
        await api.send("ana", samples=[{"type": "gap", "duration_s": 50}])
        await api.send("ana", rr_ms=REST + FAST)
        text = await api.ok("GET", "wearers/ana/beats", headers={"Accept": accept})
        live = await api.alerts()
    (tmp_path / "export").write_text(text)
    recording = read_recording(tmp_path / "export")
    assert [value for value in recording.values if value < 3000] == REST + REST + FAST
    again = alerts(run(recording.samples()))
    assert [(a["kind"], a["t"]) for a in again] == [(a["kind"], a["t"]) for a in live]


async def test_samples_from_this_process_are_checked_and_may_hold_numpy_numbers(start):
    async with start() as api:
        await api.service.ingest("ana", map(Beat, np.array(EPISODE)))
        assert (await api.ok("GET", "wearers/ana/beats"))["rr_ms"] == EPISODE
        with pytest.raises(BeatwardError, match="rr_ms"):
            await api.service.ingest("ana", [Beat(float("nan"))])


async def test_history_averages_spans_and_keeps_the_highest_risk(start):
    async with start() as api:
        await api.send("ana", rr_ms=REST * 8)
        every, one = [await api.ok("GET", f"wearers/ana/history?points={n}") for n in (5000, 1)]
        assert (every["risk"][0], every["rmssd_ms"][0]) == (None, None)
        assert one["risk"] == [max(filter(None, every["risk"]))]
        assert one["rmssd_ms"] == [pytest.approx(np.mean([*filter(None, every["rmssd_ms"])]))]
        assert (await api.ok("GET", "wearers/ana/history?to_t=-1"))["t"] == []


async def test_score_is_stateless(start):
    async with start() as api:
        assert await api.ok("POST", "score", {"rr_ms": REST * 4}) == score_intervals(REST * 4)
        assert (await api.ok("GET", "wearers"))["wearers"] == []


async def test_silence_raises_signal_lost_and_beats_clear_it(start):
    async with start(wearers={"ana": {"signal_lost_after_s": 5}}) as api:
        await api.send("ana", rr_ms=REST)
        await api.until(lambda: api.alerts("signal_lost"))
        assert (await api.ok("GET", "wearers/ana"))["status"]["bpm"] is None
        await api.send("ana", rr_ms=REST)
        assert [alert["state"] for alert in await api.alerts()] == ["raised", "cleared"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ('{"rr_ms": [NaN]}', 422, "rr_ms.0"),
        ('{"rr_ms": [-1]}', 422, "rr_ms.0"),
        ('{"rr_ms": [true]}', 422, "rr_ms.0"),
        ('{"samples": [{"type": "beat", "rr_ms": "800"}]}', 422, "rr_ms"),
        ('{"samples": [{"type": "beat", "rr_ms": 800, "t_s": NaN}]}', 422, "t_s"),
        ('{"samples": [{"type": "beat", "rr_ms": 800, "tt": 1}]}', 422, "no such name"),
        ('{"rr_ms": [0.812]}', 422, "seconds"),
        ('{"samples": [{"type": "beat", "rr_ms": 0.8}]}', 422, "seconds"),
        ('{"rr_ms": [72, 73, 74, 72, 73, 74, 72, 73]}', 422, "beats a minute"),
        ('{"rr_ms": [812000, 805000, 790000]}', 422, "microseconds"),
        ('{"bpm": [812, 805, 790]}', 422, "intervals"),
        ('{"rr_ms": []}', 422, "exactly one of"),
        ('{"rr": [800]}', 422, "rr"),
        ('{"rr_ms": [800], "time": "2999-01-01T00:00:00Z"}', 422, "clock is wrong"),
        ('{"rr_ms": [800], "sbp_mmhg": [1, 2]}', 422, "sbp_mmhg"),
        ('{"rr_ms": [' + "800," * 20_000 + "800]}", 422, "at most 20000"),
        ("[" * 100_000, 422, "JSON"),
        (" " * 300_000, 413, "over the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_a_bad_batch_is_refused_with_the_cause(start_sqlite, body, status, cause):
    async with start_sqlite(limits={"body_bytes": 200_000}) as api:
        found = await api.ask("POST", "wearers/ana/samples", data=body)
        assert (found[0], cause in found[1]["error"]) == (status, True), found
        assert (await api.ok("GET", "wearers"))["wearers"] == []
