"""Lose a worker and then a NATS server in mid-stream, and lose nothing else."""

import asyncio
from collections import Counter

import nats

from monitor.client import Sender, subscribe
from monitor.engine import Engine, WearerSettings
from monitor.lab.data.corpus import records
from monitor.service.batches import wire_sample
from monitor.service.nats.layout import Names
from tests.monitor.cli.processes import TOKEN
from tests.monitor.service.nats.cluster import eventually, new_fleet, partitions_of

SAMPLES_A_BATCH = 20
# The senders wait for the test in places, and that must not count as a lost signal.
SETTINGS = {"signal_lost_after_s": 600}


def without_service_fields(alert):
    return {name: value for name, value in alert.items() if name not in ("seq", "time")}


async def busiest_leader(fleet):
    client = await nats.connect(fleet.variables["BEATWARD_NATS_URL"].split(","))
    streams = ["beatward_alerts", *(Names(n).log for n in range(fleet.partitions))]
    leaders = [(await client.jetstream().stream_info(name)).cluster.leader for name in streams]
    await client.close()
    return fleet.servers[int(Counter(leaders).most_common(1)[0][0][1:])]


async def test_alerts_are_those_of_a_single_process(tmp_path, corpus):
    chosen = records(corpus, "cudb")[:8] + records(corpus, "mvtdb")[:8]
    recordings = {f"r.{n}": list(record.load().samples()) for n, record in enumerate(chosen)}
    expected = {
        wearer: [
            event
            for event in Engine(wearer, WearerSettings(**SETTINGS)).feed(samples)
            if event["type"] == "alert"
        ]
        for wearer, samples in recordings.items()
    }
    assert sum(map(len, expected.values())) >= 20
    (tmp_path / "settings.toml").write_text("[defaults]\nsignal_lost_after_s = 600\n")

    async with new_fleet(tmp_path, partitions=4) as fleet, asyncio.TaskGroup() as tasks:
        await fleet.nats(3)
        workers = await asyncio.gather(*(fleet.worker("--settings", "settings.toml") for _ in "ab"))
        gateways = await asyncio.gather(fleet.gateway(), fleet.gateway())
        await fleet.shared_by(*workers)
        heard, progress = [[], []], dict.fromkeys(recordings, 0.0)
        allowed = 0.5

        async def listen(gateway, alerts):
            async for alert in subscribe(gateway.url, TOKEN, after=0):
                alerts.append(alert)

        async def play(wearer, gateway):
            samples = [wire_sample(sample) for sample in recordings[wearer]]
            async with Sender(wearer, gateway.url, TOKEN) as sender:
                for start in range(0, len(samples), SAMPLES_A_BATCH):
                    progress[wearer] = start / len(samples)
                    while progress[wearer] > allowed:
                        await asyncio.sleep(0.05)
                    await sender.send({"samples": samples[start : start + SAMPLES_A_BATCH]})
                    await asyncio.sleep(10 * SAMPLES_A_BATCH / len(samples))

        async def played(share):
            return min(progress.values()) >= share

        listeners = [tasks.create_task(listen(*p)) for p in zip(gateways, heard, strict=True)]
        players = [tasks.create_task(play(w, gateways[n % 2])) for n, w in enumerate(recordings)]
        await eventually(lambda: played(0.25))

        quiet = fleet.wearer_in(min(partitions_of(workers[0])), "quiet")
        change = {"settings": {"signal_lost_after_s": 5}}
        await fleet.call(gateways[0], "PATCH", f"wearers/{quiet}", change)
        await fleet.call(gateways[0], "POST", f"wearers/{quiet}/samples", {"rr_ms": [800] * 20})
        workers[0].process.kill()
        allowed = 0.7
        worker_takeover_s = await fleet.seconds_until_working(gateways[1])

        server = await busiest_leader(fleet)
        allowed = 1
        await eventually(lambda: played(0.72))
        server.process.kill()
        server_takeover_s = await fleet.seconds_until_working(gateways[0])
        await asyncio.gather(*players)
        await fleet.seconds_until_working(gateways[0])

        async def stored_alerts():
            alerts = (await fleet.call(gateways[1], "GET", "alerts"))["alerts"]
            complete = any(a["wearer"] == quiet for a in alerts) and heard == [alerts, alerts]
            return complete and alerts

        stored = await eventually(stored_alerts)
        for listener in listeners:
            listener.cancel()
        for wearer, samples in recordings.items():
            theirs = [without_service_fields(a) for a in stored if a["wearer"] == wearer]
            assert theirs == expected[wearer]
            beats = await fleet.call(gateways[0], "GET", f"wearers/{wearer}/beats")
            assert beats["rr_ms"] == [s.rr_ms for s in samples if hasattr(s, "rr_ms")]

    lost = [(a["kind"], a["state"]) for a in stored if a["wearer"] == quiet]
    assert lost == [("signal_lost", "raised")]
    print(f"{len(stored)} alerts; takeover {worker_takeover_s:.1f} s, {server_takeover_s:.1f} s")
    assert worker_takeover_s < 15
    assert server_takeover_s < 15
