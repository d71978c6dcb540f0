import asyncio
import resource
from contextlib import closing

import orjson
import pytest

from devices.errors import BeatwardError
from devices.samples import Beat
from monitor.client import Sender
from monitor.engine import Engine
from monitor.service.hub import Hub
from monitor.service.nats.bus import open_bus
from monitor.service.nats.layout import token
from monitor.service.nats.settings import FleetSettings
from monitor.service.sqlite import database
from tests.monitor.cli.processes import TOKEN, finished, free_port, running
from tests.monitor.service.phone import phone
from tests.monitor.service.series import EPISODE, FAST, REST
from tests.simulator.bluetooth import until


def stored(folder, table):
    with closing(database.open_database(folder)) as db:
        return db.execute(f"SELECT COUNT(*) FROM {table}").fetchone()[0]


async def test_a_restart_carries_on_and_repeats_nothing(start):
    async with start() as api:
        await api.ok("PATCH", "wearers/ana", {"name": "Ana", "settings": {"low_rate_bpm": 40}})
        await api.send("ana", batch="one", rr_ms=REST * 5 + FAST)
        (raised,) = await api.alerts()
        await api.ok("POST", f"alerts/{raised['id']}/snooze", {"minutes": 30})
    async with start() as api:
        ana = await api.ok("GET", "wearers/ana")
        assert (ana["name"], ana["settings"]["low_rate_bpm"]) == ("Ana", 40)
        assert (ana["status"]["mode"], ana["open"][0]["id"]) == ("intervals", raised["id"])
        assert await api.send("ana", batch="one", rr_ms=REST * 5 + FAST) == "duplicate"
        await api.send("ana", rr_ms=FAST + REST + FAST)
        steps = await api.alerts("tachyarrhythmia")
        assert [s["state"] for s in steps] == ["raised", "acknowledged", "cleared", "raised"]
        assert steps[-1]["snoozed_until"]


async def damage_snapshot(api, damage):
    if not api.nats_url:
        with closing(database.open_database(api.settings.data_dir)) as db, db:
            (saved,) = db.execute("SELECT snapshot FROM wearers WHERE id = 'a.na'").fetchone()
            data = damage(orjson.loads(saved))
            db.execute("UPDATE wearers SET snapshot = ? WHERE id = 'a.na'", (data,))
        return
    async with open_bus(FleetSettings(url=api.nats_url), "test") as bus:
        saved, _ = await bus.get(bus.checkpoints, key := f"0.{token('a.na')}")
        rest = orjson.dumps({name: saved["bed"][name] for name in ("profile", "episodes")})[1:]
        data = b'1j{"wearer":"a.na","seq":%d,"bed":{"session":%b,%b}'
        await bus.checkpoints.put(key, data % (saved["seq"], damage(saved["bed"]["session"]), rest))


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: orjson.dumps(saved)[:300],
        lambda saved: orjson.dumps(saved | {"engine": saved["engine"] | {"version": 99}}),
        lambda saved: orjson.dumps(saved | {"contact": {"heard_at_s": "yesterday"}}),
    ],
    ids=["cut short", "newer", "wrong type"],
)
async def test_an_unreadable_snapshot_warms_up_afresh_and_keeps_open_alerts(start, damage, caplog):
    async with start() as api:
        await api.send("ben", rr_ms=REST)
        await api.send("a.na", rr_ms=REST * 5 + FAST)
        (raised,) = await api.alerts()
    await damage_snapshot(api, damage)
    async with start() as api:
        assert "a.na warms up afresh" in caplog.text
        ana = await api.ok("GET", "wearers/a.na")
        assert [episode["id"] for episode in ana["open"]] == [raised["id"]]
        assert ana["heard_at"] and ana["status"]["t"] >= raised["t"]
        await api.send("a.na", rr_ms=FAST * 10)
        assert await api.alerts("tachyarrhythmia") == [raised]
        await api.send("a.na", rr_ms=REST * 5)
        cleared = (await api.alerts("tachyarrhythmia"))[1]
        assert (cleared["id"], cleared["state"]) == (raised["id"], "cleared")


async def test_a_wearer_who_is_silent_after_a_restart_is_missed(start):
    async with start(defaults={"signal_lost_after_s": 5}) as api:
        await api.send("ana", rr_ms=REST)
    async with start(defaults={"signal_lost_after_s": 5}) as api:
        assert len(await api.until(lambda: api.alerts("signal_lost"))) == 1


async def test_snoozing_a_warning_never_hides_an_urgent_alert(start):
    async with start() as api:
        await api.send("ana", bpm=[33] * 100)
        (warning,) = await api.alerts()
        await api.ok("POST", f"alerts/{warning['id']}/snooze", {})
        await api.send("ana", bpm=[25] * 40)
        (episode,) = (await api.ok("GET", "episodes"))["episodes"]
        assert (episode["level"], episode["acknowledged"], episode["snoozed_until"]) == (
            "urgent",
            False,
            None,
        )


async def test_a_full_disk_is_loud_and_alerts_still_go_out(start_sqlite, monkeypatch, caplog):
    connections = []

    def remember(*arguments, **options):
        connections.append(database.open_database(*arguments, **options))
        return connections[-1]

    monkeypatch.setattr("monitor.service.sqlite.backend.open_database", remember)
    async with start_sqlite() as api, api.socket("stream?types=alert") as socket:
        connections[0].execute("PRAGMA max_page_count = 1")
        batch = {"batch": "one", "rr_ms": REST * 20 + FAST}
        for _ in range(2):
            assert (await api.ask("POST", "wearers/ana/samples", batch))[0] == 507
        assert (await socket.receive_json())["kind"] == "tachyarrhythmia"
        assert (await api.ask("GET", "/healthz"))[0] == 503
        assert "NOTHING IS BEING STORED" in caplog.text
        assert len(await api.alerts()) == 1

        connections[0].execute("PRAGMA max_page_count = 1000000")
        assert await api.send("ana", **batch) == "duplicate"
        assert (await api.ok("GET", "wearers/ana/beats"))["rr_ms"] == batch["rr_ms"]
        assert len(await api.alerts()) == stored(api.settings.data_dir, "alerts") == 1


async def test_a_lock_that_another_program_holds_is_named_and_waited_for_once(start_sqlite):
    async with start_sqlite() as api, api.socket("stream?types=alert") as socket:
        with closing(database.open_database(api.settings.data_dir)) as other:
            other.execute("BEGIN IMMEDIATE")
            async with asyncio.timeout(60):  # a wait for each batch would take minutes
                for rr_ms in REST * 2 + FAST:
                    status, reply = await api.ask("POST", "wearers/ana/samples", {"rr_ms": [rr_ms]})
            assert status == 507 and "close the other program" in reply["error"]
            assert (await socket.receive_json())["kind"] == "tachyarrhythmia"
        await api.send("ana", rr_ms=REST)
        assert (await api.ok("GET", "wearers/ana/beats"))["rr_ms"] == REST * 2 + FAST + REST


@pytest.mark.parametrize("fault", ["emptied", "header", "wearers", "journal", "alerts_by_wearer"])
async def test_a_damaged_database_is_named_and_monitoring_goes_on(start_sqlite, fault):
    async with start_sqlite() as api:
        await api.send("ana", batch="1", rr_ms=REST)
        token, path = await api.new_token("send"), api.settings.data_dir / database.FILE_NAME
    with closing(database.open_database(path.parent)) as db:
        page = db.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (fault,)).fetchone()
    with path.open("r+b") as file:
        file.seek(4096 * (page[0] - 1) if page else 0)
        file.truncate(0) if fault == "emptied" else file.write(bytes(4096))
    damaged = path.read_bytes()
    async with phone() as mine, start_sqlite(notify=[{"url": mine.url}]) as api:
        batch = {"batch": "2", "rr_ms": EPISODE}
        status, _ = await api.ask("POST", "wearers/ana/samples", batch, token=page and token)
        await until(lambda: mine.titles)
        health = await api.ask("GET", "/healthz")
        assert (status, health[0], mine.titles[0][:6]) == (507, 503, "URGENT")
        assert ("emptied" if fault == "emptied" else "damaged") in health[1]["error"]
        await api.ok("POST", f"alerts/{(await api.alerts())[0]['id']}/acknowledge")
    assert page or path.read_bytes() == damaged


async def test_a_start_on_a_full_disk_monitors_and_then_stores(start_sqlite, beatward, tmp_path):
    async with start_sqlite() as api:
        await api.send("ana", rr_ms=REST)
    port, folder = free_port(), api.settings.data_dir
    command = "prlimit", "--fsize=4096:unlimited", beatward, "serve", "--port", port
    async with (
        running(*command, folder=folder) as serve,
        Sender("ana", f"127.0.0.1:{port}", TOKEN) as sender,
    ):
        assert await sender.send({"rr_ms": FAST}) == "not_stored"
        await serve.says("URGENT")
        resource.prlimit(serve.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        await serve.says("storage works again")
        exported = await finished(
            beatward, "export", "beats", "ana", "--format", "list", folder=folder
        )
    assert list(map(float, exported.out)) == REST + FAST


async def test_retention_drops_beats_and_keeps_alerts(start_sqlite):
    async with start_sqlite(retention_days=1 / 86400) as api:
        await api.send("ana", rr_ms=EPISODE)
        folder = api.settings.data_dir
        await until(lambda: not (stored(folder, "journal") or stored(folder, "blocks")))
        assert len(await api.alerts("tachyarrhythmia")) == 2


async def test_deleting_a_wearer_leaves_nothing_and_numbers_go_on(start_sqlite):
    async with start_sqlite() as api:
        await api.send("ana", batch="one", rr_ms=EPISODE)
        first = (await api.alerts())[0]
        await api.ok("DELETE", "wearers/ana")
        tables = ("wearers", "journal", "blocks", "alerts", "episodes")
        assert [stored(api.settings.data_dir, table) for table in tables] == [0] * 5
    async with start_sqlite() as api:
        await api.send("ana", batch="one", rr_ms=EPISODE)
        again = (await api.alerts())[0]
        await api.ok("DELETE", "wearers/ana")
    async with start_sqlite() as api:
        await api.send("ana", batch="one", rr_ms=EPISODE)
        last = (await api.alerts())[0]
    assert (again["seq"], len({first["id"], again["id"], last["id"]})) == (3, 3)


async def test_alert_ids_are_those_of_a_replay(start):
    replayed = [e["id"] for e in Engine("ana").feed(map(Beat, EPISODE)) if e["type"] == "alert"]
    async with start() as api:
        await api.send("ana", rr_ms=EPISODE)
        assert [alert["id"] for alert in await api.alerts()] == replayed != []


async def test_one_service_to_a_data_folder(start_sqlite):
    async with start_sqlite():
        with pytest.raises(BeatwardError, match="another Beatward service"):
            await start_sqlite().__aenter__()


def test_migrations_run_in_order_and_a_newer_schema_is_refused(tmp_path, monkeypatch):
    database.open_database(tmp_path).close()
    with monkeypatch.context() as newer:
        newer.setattr(database, "MIGRATIONS", [*database.MIGRATIONS, "CREATE TABLE later (x)"])
        assert stored(tmp_path, "later") == 0
    with pytest.raises(BeatwardError, match="upgrade Beatward"):
        database.open_database(tmp_path)


async def test_a_stuck_subscriber_loses_windows_but_no_alert_and_delays_nobody():
    store = []

    async def read(after, limit):
        return store[after : after + limit]

    hub = Hub(0, read)
    with (
        hub.subscribe(["alert", "window"], level="urgent") as stuck,
        hub.subscribe(["alert"], frozenset(["ana"])) as quick,
    ):
        for seq in range(1, 3001):
            level = "urgent" if seq % 3 else "info"
            store.append({"type": "alert", "wearer": "ana", "seq": seq, "level": level})
            hub.publish([store[-1], {"type": "window", "wearer": "ana"}])
            assert orjson.loads(await hub.next(quick))["seq"] == seq
        heard = [orjson.loads(await hub.next(stuck)) for _ in range(2001)]
    assert [event.get("seq") for event in heard] == [*(n for n in range(1, 3001) if n % 3), None]
    assert hub.shed == 1000


async def test_under_overload_windows_are_shed_and_alerts_are_not():
    hub = Hub(0, None)
    hub.overloaded = True
    alert = {"type": "alert", "wearer": "ana", "seq": 1, "level": "info"}
    with hub.subscribe(["alert", "window"]) as subscription:
        hub.publish([{"type": "window", "wearer": "ana"}, alert])
        assert orjson.loads(await hub.next(subscription)) == alert
        assert (hub.shed, len(subscription.others)) == (1, 0)
