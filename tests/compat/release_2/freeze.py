"""How this folder was written. The files hold their own inputs, so the simulator may change."""

import asyncio
import sqlite3
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from devices.samples import Ecg, Gap, Link, NoBeats
from monitor.engine import Engine, load_model
from monitor.service.batches import wire_sample
from monitor.service.links import Links
from monitor.service.messages import utc_text
from simulator.strap import strap_packets
from simulator.synthetic import scenario
from tests.compat import release_1
from tests.compat.frozen import write
from tests.compat.release_1 import freeze_engine, freeze_surface, recordings
from tests.compat.release_1.household import FROZEN_AT_S, stamped, write_settings
from tests.compat.release_2 import FOLDER, household
from tests.compat.release_2.questions import model_answers
from tests.compat.services import (
    Api,
    address_of,
    at_time,
    fleet,
    nats_server,
    new_phone,
    pack,
)
from tests.compat.synthetic import Wearer
from tests.monitor.cli.processes import TOKEN, finished, running


def fibrillating(until_s):
    """An ECG, with fibrillation from 40 s, and the place of the first frame after `until_s`."""
    samples = [
        replace(s, microvolts=list(map(round, s.microvolts))) if isinstance(s, Ecg) else s
        for s in scenario("vf", duration_s=130, event_s=40, episode_s=30)
    ]
    return samples, next(n for n, s in enumerate(samples) if isinstance(s, Ecg) and s.t_s > until_s)


def stopping(cut_s):
    wearer = Wearer(61).then(Link("connected")).sinus(60)
    silence = [NoBeats(float(second), True) for second in range(1, 40)]
    wearer.then(*silence[:cut_s]).cut("here").then(*silence[cut_s:], Gap(40)).sinus(120)
    return wearer


def stories():
    """The state that only this release stores. A name begins with the kind that it is about."""
    fixed = (
        Wearer(62)
        .sinus(60)
        .ramp(200, 850, 435)
        .steady(100, 435)
        .cut("counting")
        .steady(140, 435)
        .cut("open")
    )
    standing = Wearer(63).sinus(2000, early_every=8).cut("learning").sinus(1500, early_every=8)
    for name, wearer in {
        "beats_stopped_early": stopping(6),
        "beats_stopped_asking": stopping(15),
        "tachyarrhythmia_fixed": fixed.sinus(120),
        "standing_finding": standing.cut("open").sinus(60, early_every=8),
    }.items():
        for cut, place in wearer.cuts.items():
            yield f"{name}_{cut}", wearer.samples, place
    for cut, until_s in (("starting", 43), ("open", 60), ("recovering", 78)):
        yield f"fibrillation_{cut}", *fibrillating(until_s)


def snapshots(*_):
    model = load_model(release_1.FOLDER / "synthetic_risk_model.json")
    for name, samples, place in stories():
        engine = Engine("synthetic", model=model)
        engine.feed(samples[:place])
        saved = {"snapshot": engine.snapshot(), "status": engine.status()}
        saved |= {"open": engine.open_alerts, "rest": list(map(wire_sample, samples[place:]))}
        saved["next"] = [e for e in engine.feed(samples[place:]) if e["type"] == "alert"]
        write(FOLDER / "snapshots" / f"synthetic_{name}.json.gz", saved)


def models(beatward, scratch):
    with patch.object(freeze_engine, "FOLDER", FOLDER):
        freeze_engine.risk_model(beatward, scratch)
    rows = ["file,label"]
    for seed in range(14):
        file = recordings.write_intervals(scratch / f"beats-{seed}.txt", seed, seed % 2)
        rows.append(f"{file.name},synthetic {'ill' if seed % 2 else 'well'}")
    (scratch / "study.csv").write_text("\n".join(rows))
    options = "--out", "run", "--folds", "2", "--learner", "logitboost"
    command = [beatward, "study", "cardiac-state", "train", "study.csv", *options]
    subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)
    (FOLDER / "synthetic_cardiac_state.json").write_bytes((scratch / "run/model.json").read_bytes())
    write(FOLDER / "synthetic_model_answers.json", model_answers(scratch))


def batches(now_s):
    """Each wearer's batches before the kill, and after it."""
    fay = Wearer(64).sinus(1000).steady(10, 300).cut("killed").steady(20, 300).sinus(90)
    (gus, gus_cut), hal = fibrillating(60), stopping(18)
    wires = {"fay": (stamped(fay), fay.cuts["killed"]), "gus": ([*map(wire_sample, gus)], gus_cut)}
    packets = strap_packets(hal.samples)
    wires["hal"] = [{"t_s": t, "characteristic": "2a37", "value": v.hex()} for t, v in packets], 78
    sent, rest = {}, {}
    for name, (wire, cut) in wires.items():
        key, size = ("packets" if name == "hal" else "samples"), (250 if name == "fay" else 20)
        for found, part, start in ((sent, wire[:cut], 0), (rest, wire[cut:], cut)):
            found[name] = [
                {"batch": str(start + first), key: part[first : first + size]}
                for first in range(0, len(part), size)
            ]
    for batch in sent["fay"]:
        batch["time"] = utc_text(now_s)
    return sent, rest


async def fill(api, phone, now_s, make_token):
    sent, rest = batches(now_s)
    tokens = {role: await make_token(role) for role in ("carer", "wearer")}
    for name in (*sent, "ivy"):
        await api.call("PATCH", f"wearers/{name}", {"name": f"Synthetic {name.title()}"})
        await household.send(api, name, sent.get(name, [{"rr_ms": [800, 810, 790]}]))
        await asyncio.sleep(2)  # for beats to be packed, and the notifier to save
    await api.call("POST", "wearers/ivy/taken_off")
    await phone.hears_urgently_of("Fay")
    episodes = (await api.get("episodes"))["episodes"]
    found = {e["wearer"]: e for e in episodes if e["kind"] == household.KIND.get(e["wearer"])}
    assert [name for name in household.KIND if found[name]["open"]] == list(household.KIND)
    await api.call("POST", f"alerts/{found['gus']['id']}/acknowledge")
    sent["gus"].append(rest["gus"].pop(0))  # ECG that no snapshot holds yet
    await household.send(api, "gus", sent["gus"][-1:])
    await asyncio.sleep(2)
    return {
        "left": await household.everything(api),
        "ids": {name: episode["id"] for name, episode in found.items()},
        "link": f"/answer/{Links(TOKEN).answer_code(found['fay'])}",
        "resends": {name: [own[0], own[-1]] for name, own in sent.items()},
        **{"rest": rest, "tokens": tokens, "phone": phone.url},
    }


def token_maker(beatward, scratch, *place):
    async def make(role):
        options = "--role", role, "--wearer", "fay", *place
        made = await finished(beatward, "token", "create", role, *options, folder=scratch)
        return made.out[0].strip()

    return make


async def with_next(api, answers):
    after = answers["left"]["alerts"][-1]["seq"]
    return answers | {"next": await household.carry_on(api, answers["rest"], after)}


async def database(beatward, scratch):
    serve = *at_time(FROZEN_AT_S), "serve", "--port", 0, "--settings", "settings.toml"
    async with new_phone() as phone:
        write_settings(scratch, phone.url)
        async with running(*serve, folder=scratch) as server:
            api = Api(await address_of(server))
            answers = await fill(api, phone, FROZEN_AT_S, token_maker(beatward, scratch))
        pack([scratch / "beatward.sqlite3", scratch / "beatward.sqlite3-wal"], FOLDER / "database")
        with closing(sqlite3.connect(scratch / "beatward.sqlite3")) as db:
            kinds = {kind for (kind,) in db.execute("SELECT kind FROM blocks")}
            assert kinds == {"batches", "digests", "history", "ecg"}, kinds
            assert db.execute("SELECT 1 FROM waves").fetchone(), "a snapshot fell due: freeze again"
        async with running(*serve, folder=scratch) as server:
            answers = await with_next(Api(await address_of(server)), answers)
    write(FOLDER / "database" / "synthetic_answers.json.gz", answers)


async def fleet_store(beatward, scratch):
    def anonymous(entry):
        return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    (FOLDER / "fleet").mkdir(exist_ok=True)
    async with new_phone() as phone:
        write_settings(scratch, phone.url)
        async with (
            nats_server(scratch) as url,
            fleet(scratch, url, BEATWARD_NATS_PARTITIONS="2") as api,
        ):
            make_token = token_maker(beatward, scratch, "--nats", url)
            answers = await fill(api, phone, time.time(), make_token)
        with tarfile.open(FOLDER / "fleet" / "synthetic_store.tar.xz", "w:xz") as archive:
            archive.add(scratch / "store", "store", filter=anonymous)
        async with nats_server(scratch) as url, fleet(scratch, url) as api:
            answers = await with_next(api, answers)
    write(FOLDER / "fleet" / "synthetic_answers.json.gz", answers)


async def surface(beatward, scratch):
    names = freeze_surface.NAMES | {
        "devices.samples": f"{freeze_surface.NAMES['devices.samples']} Ecg Motion NoBeats"
    }
    with patch.multiple(freeze_surface, FOLDER=FOLDER, NAMES=names):
        await freeze_surface.surface(beatward, scratch)


if __name__ == "__main__":
    for part in (snapshots, models, database, fleet_store, surface):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with TemporaryDirectory() as scratch:
                if job := part(Path(sys.executable).with_name("beatward"), Path(scratch)):
                    asyncio.run(job)
