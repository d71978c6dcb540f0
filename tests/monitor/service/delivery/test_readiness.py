"""Each link of the chain, broken in turn. The beats are synthetic."""

import asyncio
import os
import socket
import sqlite3
import tempfile
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import cycle

import pytest
from dbus_fast import Message
from dbus_fast.aio import MessageBus

from monitor.service.delivery import awake, probes, readiness
from monitor.service.delivery.checks import practice_check
from monitor.service.delivery.readiness import night_of
from monitor.service.messages import unix_time, utc_text
from monitor.service.server import expect_ecg
from tests.monitor.cli.processes import TOKEN, finished, free_port
from tests.monitor.service.delivery.stand_ins import ntfy
from tests.monitor.service.delivery.test_phones import push_server
from tests.monitor.service.phone import phone
from tests.monitor.service.series import EPISODE, REST
from tests.simulator.bluetooth import bus, no_real_bluetooth, until  # noqa: F401


@pytest.fixture(autouse=True)
def quickly(monkeypatch, tmp_path):
    for module, name in ((probes, "_EVERY_S"), (probes, "_AGAIN_S"), (readiness, "_LOOK_EVERY_S")):
        monkeypatch.setattr(module, name, 0.1)
    monkeypatch.setattr(readiness, "_SETTLES_S", 0.5)
    monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", f"unix:path={tmp_path}/none")


async def failing(api, *names, **options):
    """Wait until just these checks fail, and give their messages."""
    async with asyncio.timeout(20):
        while True:
            report = await api.ok("GET", "readiness", **options)
            found = {each["name"]: each["message"] for each in report["checks"] if not each["ok"]}
            assert report["ready"] == (not found)
            if found.keys() == set(names):
                return " ".join(found.values())
            await asyncio.sleep(0.1)


async def keep_beating(api, wearer):
    """On a busy machine a test can outlast the time for which a band counts as worn."""
    for rr_ms in cycle(REST):
        await asyncio.sleep(rr_ms / 1000)
        await api.send(wearer, rr_ms=[rr_ms])


async def practise(api):
    await api.ok("POST", f"alerts/{(await api.ok('POST', 'drills', {}))['id']}/acknowledge")


async def test_each_broken_link_shows_and_says_what_to_do(start_sqlite, monkeypatch):
    port, target = free_port(), "notify target 1 (ntfy)"
    async with AsyncExitStack() as push_service, AsyncExitStack() as outside:
        await push_service.enter_async_context(ntfy(port))
        check = await outside.enter_async_context(push_server())
        settings = {"ping_url": f"http://{check.host}/id", "ping_every_s": 1}
        async with start_sqlite(notify=[{"url": f"ntfy://127.0.0.1:{port}/a"}], **settings) as api:
            assert "Put it on" in await failing(api, "band", "practice")
            await api.send("ana", rr_ms=REST * 3)
            wearing = asyncio.create_task(keep_beating(api, "ana"))
            await practise(api)
            await failing(api)

            await push_service.aclose()  # with nothing to send, which would have shown it
            assert "cannot be reached" in await failing(api, target, "outside check")
            await push_service.enter_async_context(ntfy(port))
            await failing(api)

            with monkeypatch.context() as patch:
                patch.setattr(readiness, "LEAST_FREE_MB", 2**40)
                assert "Make room" in await failing(api, "disk")
            await api.send("ana", samples=[{"type": "battery", "percent": 9}])
            assert "9%" in await failing(api, "battery (ana)")
            await api.send("ana", samples=[{"type": "battery", "percent": 90}])
            expect_ecg(api.service, "ana")
            assert "No ECG is coming" in await failing(api, "ECG (ana)")
            wearing.cancel()
            await api.send("ana", samples=[{"type": "link", "state": "disconnected"}])
            await failing(api, "ECG (ana)", "band (ana)")

            await api.send("ben", rr_ms=REST * 3)
            bens = await api.new_token("read", "ben")
            await failing(api, token=bens)
            await outside.aclose()
            assert "ping_url" in await failing(api, "outside check", token=bens)


async def test_what_a_later_release_stored_is_set_aside_and_alarms_still_go_out(
    start_sqlite, tmp_path
):
    async with phone() as mine:
        async with start_sqlite(notify=[{"url": mine.url}]) as api:
            await practise(api)
            await failing(api, "band")
        with closing(sqlite3.connect(next(tmp_path.rglob("*.sqlite3")))) as db, db:
            later = "UPDATE notes SET value = ? WHERE key = 'drill' OR key LIKE 'outbox-%'"
            assert db.execute(later, ['{"version": 99}']).rowcount == 2
        async with start_sqlite(notify=[{"url": mine.url}]) as api:
            await failing(api, "band", "practice")
            await api.send("ana", rr_ms=EPISODE)
            await until(lambda: any("ana" in title for title in mine.titles))


async def test_during_an_emergency_it_says_to_go_and_not_to_mind_the_strap(start_sqlite):
    async with start_sqlite() as api:
        await api.send("ana", rr_ms=REST * 3)
        await api.send("ana", samples=[{"type": "no_beats", "silent_s": 60}])
        said = await failing(api, "band (ana)", "phone", "practice")
    assert "Go to the wearer now" in said and "Put the band on" not in said


async def test_a_wrong_clock_shows(start_sqlite):
    async with (
        ntfy(clock_ahead_s=3600) as server,
        start_sqlite(notify=[{"url": f"ntfy://{server.host}/a"}]) as api,
    ):
        assert "60 minutes slow" in await failing(api, "band", "practice", "clock")


async def test_a_target_that_filters_out_what_it_wakes_for_shows(start_sqlite):
    async with phone() as mine:
        target = {"url": mine.url, "kinds": ["pause"], "wake_for": ["emergency"]}
        async with start_sqlite(notify=[target]) as api:
            said = await failing(api, "band", "practice", "notify target 1 (JSON)")
    assert "cannot ring for emergency" in said


async def test_doctor_asks_the_running_service(beatward, start_sqlite, tmp_path):
    port = free_port()
    async with (
        phone() as mine,
        start_sqlite(notify=[{"url": mine.url}], port=port, token=TOKEN) as api,
    ):
        command = beatward, "doctor", "--no-bluetooth", "--port", port
        doctor = await finished(*command, folder=tmp_path)
        assert (doctor.process.returncode, "FAIL  practice" in "".join(doctor.out)) == (1, True)
        await api.send("ana", rr_ms=REST * 3)
        await practise(api)
        doctor = await finished(*command, folder=tmp_path)
        assert (doctor.process.returncode, doctor.out[-1]) == (0, "Ready for tonight.\n")


async def test_the_carer_is_told_once_a_night_what_is_not_ready(start_sqlite, monkeypatch):
    monkeypatch.setattr(readiness, "_ECG_MISSED_AFTER_S", 0.2)

    def hours(from_h):
        times = (datetime.now(UTC) + timedelta(hours=from_h + h) for h in (0, 4))
        ends = dict(zip(("wear_from", "wear_until"), (f"{t:%H:%M}" for t in times), strict=True))
        return ends | {"time_zone": "UTC"}

    wearers = {"ana": hours(-1), "ben": hours(1)}
    async with phone() as mine:
        for _ in range(2):
            settings = {"notify": [{"url": mine.url}], "wearers": wearers, "expect_ecg": ["ben"]}
            async with start_sqlite(**settings) as api:
                await api.send("ben", rr_ms=REST * 3)
                await until(lambda: mine.titles)
                await asyncio.sleep(1)
                assert mine.titles == ["WARNING: ben, no ECG"]
                mine.messages[:] = [m for m in mine.messages if "not ready" in m["title"]]
    (told,) = [message for message in mine.messages if "not ready" in message["title"]]
    assert ("ana" in told["title"], "band (ana)" in told["message"]) == (True, True)


@pytest.mark.parametrize(
    ("hours", "now", "night"),
    [
        ("22:00-07:00", "03-28T20:59", None),
        ("22:00-07:00", "03-28T21:00", "2026-03-28 22:00"),
        ("22:00-07:00", "03-29T04:59", "2026-03-28 22:00"),  # summer time began that night
        ("22:00-07:00", "03-29T05:00", None),
        ("01:00-09:00", "03-28T00:30", "2026-03-28 01:00"),
        ("01:00-09:00", "03-28T23:30", None),
        ("01:00-09:00", "03-28T12:00", None),
    ],
)
def test_a_night_is_named_by_its_start_on_the_wearers_clock(hours, now, night):
    settings = {"wear_from": hours[:5], "wear_until": hours[6:], "time_zone": "Europe/Berlin"}
    assert night_of(settings, unix_time(f"2026-{now}Z")) == night


def test_a_practice_counts_for_a_month_and_only_for_the_same_phones():
    drill = {"ringing": False, "answered_at": utc_text(0), "answered_by": "phone"}
    cases = (drill, False, 30), (drill, True, 1), (drill, False, 32)
    cases += ((drill | {"answered_at": None}, False, 0),)
    assert [practice_check(d, new, days * 86400)["ok"] for d, new, days in cases] == [1, 0, 0, 0]


async def test_sleep_is_blocked_for_as_long_as_it_runs_or_it_says_that_it_cannot(
    start_sqlite,
    bus,  # noqa: F811
    tmp_path,
    monkeypatch,
):
    (tmp_path / "state").write_text("freeze mem\n")
    monkeypatch.setattr(awake, "_SLEEP_STATES", tmp_path / "state")
    monkeypatch.setattr(awake, "_TRY_AGAIN_S", 0.1)
    (watched, lock), asked = os.pipe(), []

    def inhibit(call):
        if call.member == "Inhibit":
            asked.append(call.body)
            return Message.new_method_return(call, "h", [0], [lock])
        return None

    async with start_sqlite(stay_awake=True) as api:
        await until(lambda: "cannot keep" in api.service._state.readiness.awake.message)
        await failing(api, "band", "phone", "practice", "sleep")
        logind = await MessageBus(bus, negotiate_unix_fd=True).connect()
        logind.add_message_handler(inhibit)
        await logind.request_name("org.freedesktop.login1")
        await failing(api, "band", "phone", "practice")
        os.close(lock)
        os.set_blocking(watched, False)
        with pytest.raises(BlockingIOError):
            os.read(watched, 1)
    assert os.read(watched, 1) == b""
    assert [(body[0], body[3]) for body in asked] == [("sleep:handle-lid-switch", "block")]
    os.close(watched)
    logind.disconnect()


async def test_the_watchdog_is_fed_only_while_the_service_answers(monkeypatch):
    answers = asyncio.Semaphore(2)
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{folder}/notify")
        systemd.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        monkeypatch.setenv("WATCHDOG_USEC", "1000")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(awake.feed_watchdog(answers.acquire), 0.5)
        assert [systemd.recv(20), systemd.recv(20)] == [b"WATCHDOG=1"] * 2
        with pytest.raises(BlockingIOError):
            systemd.recv(20)
