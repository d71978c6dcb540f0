"""Write the database, the fleet's store and the spool, each left by a process that was killed."""

import asyncio
import socket
import sqlite3
import tarfile
from contextlib import closing

from simulator.fake_bluez import FakeBand, FakeBluez, private_bus
from simulator.strap import strap_packets
from tests.compat.frozen import write
from tests.compat.release_1 import FOLDER, household
from tests.compat.release_1.household import FROZEN_AT_S, SPOOLED_FROM, alerts_of, send
from tests.compat.services import (
    Api,
    address_of,
    at_time,
    eventually,
    fleet,
    nats_server,
    new_phone,
    pack,
)
from tests.compat.synthetic import Wearer
from tests.monitor.cli.processes import finished, running


async def _tokens(beatward, scratch, *place):
    async def token(*arguments):
        done = await finished(beatward, "token", *arguments, *place, folder=scratch)
        assert done.process.returncode == 0, done.err
        return "".join(done.out).strip()

    made = {
        "carer": await token("create", "carer", "--role", "read", "--wearer", "ana"),
        "phone": await token("create", "phone", "--role", "send", "--wearer", "ana"),
        "owner": await token("create", "owner", "--role", "admin"),
        "revoked": await token("create", "revoked"),
    }
    await token("revoke", "revoked")
    return made


async def _fill(api, phone):
    ids = {}
    for name in household.KIND:
        limits = {"high_rate_bpm": 120} if name == "cy" else {}
        change = {"name": f"Synthetic {name.title()} é", "synthetic": True, "settings": limits}
        await api.call("PATCH", f"wearers/{name}", change)
        phone.working = name != "eve"
        await send(api, name, None, "alerted")
        ids[name] = (await eventually(lambda name=name: alerts_of(api, name)))[0]["id"]
        if name == "gone":
            await api.call("DELETE", "wearers/gone")
        elif name == "cy":
            await api.call("POST", f"alerts/{ids[name]}/snooze", {"minutes": 60})
        elif name in ("ben", "dee"):
            await phone.hears_urgently_of(name.title())
            await api.call("POST", f"alerts/{ids[name]}/acknowledge")
            mark = {"mark": "true" if name == "ben" else "false", "note": f"A note on {name}."}
            await api.call("PUT", f"alerts/{ids[name]}/mark", mark)
        await asyncio.sleep(0.5)  # for the notifier to save its cursor
    for name in household.KIND.keys() - {"gone"}:
        await send(api, name, "alerted", "killed")
    await asyncio.sleep(1)
    return {"ids": ids, "phone": phone.url, "left": await household.everything(api)}


async def database(beatward, scratch):
    serve = *at_time(FROZEN_AT_S), "serve", "--port", 0, "--settings", "settings.toml"
    tokens = await _tokens(beatward, scratch)
    async with new_phone() as phone:
        household.write_settings(scratch, phone.url)
        async with running(*serve, folder=scratch) as server:
            answers = await _fill(Api(await address_of(server)), phone)
        pack([scratch / "beatward.sqlite3", scratch / "beatward.sqlite3-wal"], FOLDER / "database")
        with closing(sqlite3.connect(scratch / "beatward.sqlite3")) as db:
            unsaved = "SELECT id FROM wearers JOIN batches ON wearer = id AND number > snapshot_at"
            assert len(db.execute(unsaved).fetchall()) == 5, "a snapshot fell due: freeze again"
        async with running(*serve, folder=scratch) as server:
            api, last_seq = Api(await address_of(server)), answers["left"]["alerts"][-1]["seq"]
            answers["next"] = await household.carry_on(api, last_seq)
    write(FOLDER / "database" / "synthetic_answers.json.gz", answers | {"tokens": tokens})


async def fleet_store(beatward, scratch):
    def anonymous(entry):
        return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    (FOLDER / "fleet").mkdir(exist_ok=True)
    async with new_phone() as phone:
        household.write_settings(scratch, phone.url, repeat_urgent_s=30)
        async with (
            nats_server(scratch) as url,
            fleet(scratch, url, BEATWARD_NATS_PARTITIONS="2") as api,
        ):
            tokens = await _tokens(beatward, scratch, "--nats", url)
            await asyncio.sleep(62)  # two sweeps, so that the logs have been trimmed
            answers = await _fill(api, phone)
        with tarfile.open(FOLDER / "fleet" / "synthetic_store.tar.xz", "w:xz") as archive:
            archive.add(scratch / "store", "store", filter=anonymous)
        async with nats_server(scratch) as url, fleet(scratch, url) as api:
            answers["next"] = await household.carry_on(api, answers["left"]["alerts"][-1]["seq"])
    write(FOLDER / "fleet" / "synthetic_answers.json.gz", answers | {"tokens": tokens})


async def spool(_, scratch):
    band, wearer = FakeBand(), Wearer(41).sinus(15).steady(35, 2200)
    async with private_bus() as bus, FakeBluez(bus, band) as bluez:
        with socket.socket() as closed:  # it is ours, and refuses every connection
            closed.bind(("127.0.0.1", 0))
            port = closed.getsockname()[1]
            watch = "watch", f"{SPOOLED_FROM}={band.address}", "--to", f"http://127.0.0.1:{port}"
            place = {"folder": scratch, "DBUS_SYSTEM_BUS_ADDRESS": bus}
            async with running(*at_time(FROZEN_AT_S), *watch, **place) as watching:
                await watching.says("out of reach")
                await bluez.play(band, strap_packets(wearer.samples), 100)
                bluez.drop(band)
                await watching.says("disconnected")
                await asyncio.sleep(0.5)
        pack((scratch / "spool").iterdir(), FOLDER / "spool")
        async with (
            running(*at_time(FROZEN_AT_S), "serve", "--port", port, folder=scratch) as server,
            running(*at_time(FROZEN_AT_S), *watch, **place),
        ):
            await server.says("URGENT")
            await asyncio.sleep(2)
            api = Api(await address_of(server))
            answers = {
                "rr_ms": (await api.get(f"wearers/{SPOOLED_FROM}/beats"))["rr_ms"],
                "alerts": (await api.get("alerts?after=0"))["alerts"],
            }
    write(FOLDER / "spool" / "synthetic_answers.json.gz", answers)
