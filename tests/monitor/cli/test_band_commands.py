"""`watch` and `replay` on a fake H10 and its packet log, run as a user would."""

import signal

from devices.files import read_recording
from devices.samples import Beat, NoBeats
from simulator.fake_bluez import FakeBluez
from simulator.h10 import FakeH10, h10_packets
from simulator.strap import strap_packets
from simulator.synthetic import scenario
from tests.monitor.cli.processes import finished, free_port, running
from tests.simulator.bluetooth import bus, no_real_bluetooth, until  # noqa: F401


def levels(process, kind):
    return [a["level"] for a in process.alerts() if (a["kind"], a["state"]) == (kind, "raised")]


async def test_beats_that_stop_are_heard_live_and_again_from_the_log(beatward, bus, tmp_path):  # noqa: F811
    band, log, port = FakeH10(), tmp_path / "fault.csv", free_port()
    sent = [*(Beat(beat.rr_ms) for beat in scenario("rest", duration_s=60)), NoBeats(45)]
    command = "watch", "ana=h10", "--no-ecg", "--record", log, "--port", port, "--json"
    async with FakeBluez(bus, band) as bluez, running(beatward, *command, folder=tmp_path) as watch:
        await bluez.play(band, strap_packets(sent), 50)
        await watch.says("has not answered")
        watch.process.send_signal(signal.SIGINT)
        assert await watch.process.wait() == 0
    assert not band.writes
    again = await finished(beatward, "replay", log, "--speed", "max", "--json", folder=tmp_path)
    assert levels(watch, "beats_stopped") == levels(again, "beats_stopped") == ["warning", "urgent"]

    async with running(beatward, "serve", "--port", port, folder=tmp_path) as service:
        to = "--to", f"http://127.0.0.1:{port}", "--wearer", "ben"
        await finished(beatward, "replay", log, "--speed", "max", *to, folder=tmp_path)
        await service.says("ben  URGENT beats_stopped")


async def test_a_real_arrest_played_by_an_h10_is_urgent(beatward, corpus, bus, tmp_path):  # noqa: F811
    band, log = FakeH10(), tmp_path / "cu01.csv"
    ecg = read_recording(corpus / "ecg" / "cudb" / "cu01.dat").samples()
    packets = [(t_s - 190, *rest) for t_s, *rest in h10_packets(ecg, {350}) if 190 < t_s < 235]
    command = "watch", "ana=h10", "--record", log, "--port", free_port()
    async with FakeBluez(bus, band) as bluez, running(beatward, *command, folder=tmp_path) as watch:
        await until(lambda: len(band.streams) == 2)
        await bluez.play(band, packets, 20)
        await watch.says("ana  URGENT fibrillation")
        watch.process.send_signal(signal.SIGINT)
        assert await watch.process.wait() == 0
    assert not band.streams
    again = await finished(beatward, "replay", log, "--speed", 20, "--json", folder=tmp_path)
    assert levels(again, "fibrillation") == ["urgent"]


async def test_one_log_holds_one_band(beatward, tmp_path):
    refused = await finished(beatward, "watch", "a", "b", "--record", "log.csv", folder=tmp_path)
    assert "holds one band" in refused.err[0]
