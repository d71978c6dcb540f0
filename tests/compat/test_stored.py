"""The database, fleet and spool that the first release left when killed open and carry on."""

import re
import sqlite3
import tarfile
from contextlib import closing

import nats
import pytest

from simulator.fake_bluez import FakeBluez, private_bus  # NOT PUBLIC: follow these if they move
from tests.compat.frozen import assert_holds, read
from tests.compat.release_1 import FOLDER, household
from tests.compat.services import (
    at_time,
    cursor_key,
    eventually,
    fleet,
    nats_server,
    new_phone,
    serving,
    unpack,
)
from tests.monitor.cli.processes import finished, running

DATABASE = read(FOLDER / "database" / "synthetic_answers.json.gz")
FLEET = read(FOLDER / "fleet" / "synthetic_answers.json.gz")


@pytest.fixture
def data_dir(tmp_path):
    unpack(FOLDER / "database", tmp_path)
    return tmp_path


def rate_seen(frozen, name):
    """Words that tell a push of this wearer's frozen episode from one about the silence since."""
    return re.search(r"\d+ bpm", frozen["left"]["episodes"][frozen["ids"][name]]["message"])[0]


async def assert_nothing_is_lost(api, left):
    """True on any date, though the silence since the freezing raises alerts of its own."""
    today = await household.everything(api)
    assert today["wearers"].keys() == left["wearers"].keys()
    assert_holds(today["wearers"], left["wearers"], ignore=("status", "open"))
    for name, wearer in left["wearers"].items():
        assert today["wearers"][name]["status"]["t"] == pytest.approx(wearer["status"]["t"])
        still_open = {episode["id"]: episode for episode in today["wearers"][name]["open"]}
        assert_holds(still_open, {episode["id"]: episode for episode in wearer["open"]})
    assert_holds(today["episodes"], left["episodes"])
    assert_holds(today["alerts"][: len(left["alerts"])], left["alerts"])
    assert_holds(today["stored"], left["stored"])
    assert not [a for a in today["alerts"][len(left["alerts"]) :] if a["id"] in left["episodes"]]


async def assert_tokens_work(api, tokens):
    for name, role, wearers in [
        ("carer", "read", ["ana"]),
        ("phone", "send", ["ana"]),
        ("owner", "admin", None),
    ]:
        caller = await api.get("session", tokens[name])
        assert_holds(caller, {"name": name, "role": role, "wearers": wearers})
    assert (await api.request("GET", "wearers/ben", token=tokens["carer"]))[0] == 403
    assert (await api.request("GET", "session", token=tokens["revoked"]))[0] == 401


async def assert_it_carries_on(api, frozen):
    await household.send(api, "ben", "alerted", "killed")  # a resend, which must change nothing
    today = await household.carry_on(api, frozen["left"]["alerts"][-1]["seq"])
    for name, alerts in frozen["next"].items():
        assert [(a["state"], a["level"]) for a in today[name]] == [
            (a["state"], a["level"]) for a in alerts
        ], name
        if name != "ana":  # a release may time the end of a fast rhythm in a new way
            assert [a["t"] for a in today[name]] == pytest.approx([a["t"] for a in alerts]), name
    for name in ("ana", "ben", "cy", "eve"):
        all_clear = today[name][0]
        assert (all_clear["state"], all_clear["id"]) == ("cleared", frozen["ids"][name])
        assert all_clear["t"] > household.wearers()[name].recovers_s
    assert today["gone"][0]["id"] == frozen["next"]["gone"][0]["id"] != frozen["ids"]["gone"]
    episodes = {episode["id"]: episode for episode in (await api.get("episodes"))["episodes"]}
    answered = {"open": False, "acknowledged": True, "mark": "true", "note": "A note on ben."}
    assert_holds(episodes[frozen["ids"]["ben"]], answered)
    return today


async def test_the_database_opens_as_it_was_left(data_dir, clock):
    for _ in range(2):  # the second time, from what today's release has made of it
        async with serving(data_dir) as api:
            assert_holds(await household.everything(api), DATABASE["left"])
            await assert_tokens_work(api, DATABASE["tokens"])


async def test_the_database_opens_on_any_later_day(data_dir):
    async with serving(data_dir) as api:
        await assert_nothing_is_lost(api, DATABASE["left"])


async def test_the_databases_episodes_and_snooze_carry_on(data_dir, clock):
    async with serving(data_dir) as api:
        assert await household.send(api, "ana", None, "alerted") == "duplicate"
        today = await assert_it_carries_on(api, DATABASE)
    assert_holds(today["cy"], DATABASE["next"]["cy"], ignore=("seq", "time", "message", "advice"))
    snoozed = DATABASE["left"]["episodes"][DATABASE["ids"]["cy"]]
    assert today["cy"][-1]["snoozed_until"] == snoozed["snoozed_until"]


async def test_the_databases_phone_hears_what_it_missed_and_what_nobody_answered(data_dir, clock):
    async with new_phone() as phone:
        with closing(sqlite3.connect(data_dir / "beatward.sqlite3")) as db, db:
            keys = cursor_key(phone.url), cursor_key(DATABASE["phone"])
            assert db.execute("UPDATE notes SET key = ? WHERE key = ?", keys).rowcount == 1
        async with serving(data_dir, phone.url):
            await phone.hears_urgently_of("Synthetic Eve")
            assert phone.pushes == phone.about("Synthetic Eve")  # the rest were sent already
            phone.pushes.clear()
            clock.now_s += 125
            for name in ("ana", "eve"):
                await phone.hears_urgently_of(rate_seen(DATABASE, name))
    for answered in ("ben", "cy"):
        pushes = phone.about(f"Synthetic {answered.title()}")
        assert not [push for push in pushes if rate_seen(DATABASE, answered) in push["message"]]


async def test_the_commands_read_the_database(data_dir, beatward):
    wearers, tokens, beats = [
        "".join((await finished(beatward, *command, folder=data_dir)).out)
        for command in (
            ("wearer", "list"),
            ("token", "list"),
            ("export", "beats", "ben", "--format", "list"),
        )
    ]
    assert all(wearer["name"] in wearers for wearer in DATABASE["left"]["wearers"].values())
    assert [line.split()[:2] for line in tokens.splitlines()] == [
        ["carer", "read"],
        ["owner", "admin"],
        ["phone", "send"],
    ]
    assert list(map(float, beats.split())) == DATABASE["left"]["stored"]["ben"]["beats"]


async def test_the_fleet_opens_as_it_was_left_and_carries_on(tmp_path):
    with tarfile.open(FOLDER / "fleet" / "synthetic_store.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    async with new_phone() as phone, nats_server(tmp_path) as url:
        async with await nats.connect(url) as client:
            shared = await client.jetstream().key_value("beatward_shared")
            cursor = await shared.get(f"note.{cursor_key(FLEET['phone']).encode().hex()}")
            await shared.put(f"note.{cursor_key(phone.url).encode().hex()}", cursor.value)
        household.write_settings(tmp_path, phone.url)
        async with fleet(tmp_path, url) as api:
            await assert_nothing_is_lost(api, FLEET["left"])
            await assert_tokens_work(api, FLEET["tokens"])
            for name in ("eve", "ana"):  # the one it missed, and the one that nobody answered
                await phone.hears_urgently_of(rate_seen(FLEET, name))
            await assert_it_carries_on(api, FLEET)


async def test_the_spool_is_sent_on(tmp_path, clock):
    frozen, wearer = read(FOLDER / "spool" / "synthetic_answers.json.gz"), household.SPOOLED_FROM
    unpack(FOLDER / "spool", tmp_path / "sender" / "spool")
    async with private_bus() as bus, FakeBluez(bus), serving(tmp_path) as api:

        async def all_arrived():
            assert watch.process.returncode is None, watch.err
            status, reply = await api.request("GET", f"wearers/{wearer}/beats")
            return status == 200 and len(reply["rr_ms"]) >= len(frozen["rr_ms"]) and reply

        command = *at_time(clock.now_s), "watch", f"{wearer}=out of range", "--to", api.url
        place = {"folder": tmp_path / "sender", "DBUS_SYSTEM_BUS_ADDRESS": bus}
        async with running(*command, **place) as watch:
            assert (await eventually(all_arrived))["rr_ms"] == frozen["rr_ms"]
        alerts = (await api.get("alerts?after=0"))["alerts"]
    slow = [alert for alert in alerts if alert["kind"] == "bradycardia"]
    assert_holds(slow, frozen["alerts"], ignore=("seq", "message", "advice"))
