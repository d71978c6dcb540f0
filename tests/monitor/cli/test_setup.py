"""`beatward setup`, against a stand-in for ntfy on loopback."""

import asyncio
import os
import pty
import re
import ssl
import tomllib

import aiohttp
import pytest
from cryptography import x509

from devices.errors import BeatwardError
from monitor.cli.setup.answers import Questions, read_hours
from monitor.cli.setup.ringing import set_waking
from monitor.service.certificates import authority_file, issue
from simulator.fake_bluez import FakeBluez
from simulator.h10 import FakeH10, h10_packets
from simulator.synthetic import scenario
from tests.monitor.cli.processes import finished, free_port, running
from tests.monitor.service.delivery.stand_ins import ntfy, tap_button
from tests.monitor.service.delivery.test_phones import push_server
from tests.simulator.bluetooth import bus, no_real_bluetooth, until  # noqa: F401


def phone_browser(folder):
    trust = ssl.create_default_context(cafile=authority_file(folder))
    trust.verify_flags |= ssl.VERIFY_X509_STRICT
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=trust))


async def test_from_flags_to_an_answered_test_a_unit_and_a_paired_phone(beatward, tmp_path):
    for tool in ("systemctl", "loginctl"):
        (tmp_path / tool).write_text(f'#!/bin/sh\necho {tool} "$@" >> {tmp_path}/called\n')
        (tmp_path / tool).chmod(0o700)
    place = {"folder": tmp_path, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    async with push_server() as phone:
        flags = "--wearer", "Dad", "--hours", "22:00-7:00", "--band", "phone", "--install"
        network = (
            "--ntfy-server",
            f"http://{phone.host}",
            "--address",
            "127.0.0.1",
            "--port",
            free_port(),
        )
        async with running(beatward, "setup", "--yes", *flags, *network, **place) as setup:
            await until(lambda: phone.pushes, 90)
            (push,) = phone.pushes
            async with phone_browser(tmp_path) as browser:
                await browser.get(push["message"].split()[-1])
                await asyncio.sleep(0.5)
                assert setup.process.returncode is None
                await browser.post(push["message"].split()[-1])
            assert await setup.process.wait() == 0, setup.err
        assert (push["X-Priority"], len(push["topic"])) == ("max", 33)
        path = tmp_path / "beatward" / "settings.toml"
        assert (
            f'"serve" "--settings" "{path}"'
            in (tmp_path / "systemd/user/beatward.service").read_text()
        )
        assert "WatchdogSec=" in (tmp_path / "systemd/user/beatward.service").read_text()
        assert "enable-linger" in (tmp_path / "called").read_text()

        path.write_text(f"# mine\nretention_days = 7\n{path.read_text()}")
        before, authority = tomllib.loads(path.read_text()), authority_file(tmp_path).read_bytes()
        again = await finished(beatward, "setup", "--yes", "--wait", 0.1, **place)
        assert "was not answered" in "".join(again.err)
        assert (tomllib.loads(path.read_text()), path.read_text()[:6]) == (before, "# mine")
        assert authority_file(tmp_path).read_bytes() == authority

        async with running(beatward, "serve", **place) as serve, phone_browser(tmp_path) as browser:
            await serve.says("listening")
            roles = []
            for base, code in re.findall(r"(https://[^/]+)/\w*#code=(\S+)", "".join(setup.out)):
                reply = await browser.post(f"{base}/api/v1/session", json={"code": code})
                roles.append((await reply.json())["role"])
            assert roles == ["carer", "wearer"]
            # A command finds the service behind its home certificate.
            pushed = len(phone.about("practice"))
            async with running(beatward, "notify", "practise", **place) as practice:
                await until(lambda: len(phone.about("practice")) > pushed)
                await browser.post(phone.about("practice")[-1]["message"].split()[-1])
                await practice.says("answered, by phone")
    assert before["wearers"]["Dad"] == {
        "profile": "resting",
        "wear_from": "22:00",
        "wear_until": "07:00",
    }


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--hours", "25:00-07:00"), "two times of day"),
        (("--ping-url", "checks.example"), "whole address"),
        (("--notify", "https://push.example/a"), "ntfys://"),
        (("--phone", "iphone"), "needs Pushover"),
        (("--emergency-number", "112 or 999"), "one number"),
        (("--wake-if-lost", "0", "--notify", "json://127.0.0.1:9"), "above 0"),
    ],
)
async def test_a_wrong_answer_writes_nothing(beatward, tmp_path, flags, cause):
    found = await finished(
        beatward, "setup", "--yes", "--band", "phone", "--wait", 0, *flags, folder=tmp_path
    )
    assert cause in "".join(found.err)
    assert not list(tmp_path.rglob("*.toml*"))


async def test_at_a_terminal_it_finds_the_band_and_asks_again_after_a_slip(beatward, bus, tmp_path):  # noqa: F811
    typed = [
        "Grandpa Joe",
        *("22:00-25:00", "10pm - 7:30am"),
        *("2", "1"),
        *("ambulance", "112", "1 Elm Row"),
        *("nokia", "Android"),
        *("soon", "20 min"),
        *("", "n", "y"),  # the first practice is answered, but was not heard
        *("", "y"),
        *("frail", "Athlete"),
        *("checks.example", ""),
    ]
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "".join(f"{line}\n" for line in typed).encode())
    async with FakeBluez(bus, band := FakeH10()) as bluez, ntfy() as server:
        flags = "--ntfy-server", f"http://{server.host}", "--no-install", "--port", free_port()
        async with running(beatward, "setup", *flags, folder=tmp_path, stdin=terminal) as setup:
            await until(lambda: len(band.streams) == 2, 90)
            await bluez.play(band, h10_packets(scenario("vf", duration_s=3)), 50)
            for tries in (1, 2):
                await until(lambda: len(server.about("URGENT")) == tries)  # noqa: B023
                await tap_button(server.about("URGENT")[-1])
            assert await setup.process.wait() == 0, setup.err
        async with running(beatward, "serve", folder=tmp_path) as serve:
            await serve.says("listening")
            doctor = await finished(beatward, "doctor", "--no-bluetooth", folder=tmp_path)
            assert "Restart Beatward" not in "".join(doctor.out)
            flags = "--yes", "--wait", 0, "--emergency-number", "999"
            again = await finished(beatward, "setup", *flags, folder=tmp_path)
            assert f"ntfy://{server.host}/beatward-" in "".join(again.out)
            async with asyncio.timeout(60):
                stale = doctor
                while "FAIL  settings: The settings have changed" not in "".join(stale.out):
                    stale = await finished(beatward, "doctor", "--no-bluetooth", folder=tmp_path)
    os.close(keyboard)
    os.close(terminal)
    said = "".join(setup.out)
    assert (said.count("That will not do"), said.count("Keep alerting")) == (7, 2)
    for words in ("ECG is coming through", f"ntfy://{server.host}/beatward-", "beatward watch"):
        assert words in said
    assert "/bridge" not in said
    assert "ok    practice: A practice alarm was answered on a phone" in "".join(doctor.out)
    saved = tomllib.loads((tmp_path / "beatward" / "settings.toml").read_text())
    assert saved["bands"] == [f"Grandpa-Joe={band.address}"]
    assert list(saved["wearers"]["Grandpa-Joe"].values()) == ["athlete", "22:00", "07:30"]
    assert saved["notify"][0]["wake_for"] == ["emergency", "signal_lost"]
    assert (saved["push_signal_lost_after_s"], saved["expect_ecg"]) == (1200, ["Grandpa-Joe"])
    assert (saved["emergency_number"], saved["home_address"]) == ("999", "1 Elm Row")
    assert not {"host", "tls_cert"} & set(saved)


async def test_phones_are_sent_to_the_port_that_the_environment_names(beatward, tmp_path):
    flags = "--yes", "--band", "phone", "--phone", "none", "--wait", 0, "--address", "127.0.0.1"
    await finished(beatward, "setup", *flags, folder=tmp_path, BEATWARD_PORT="9123")
    saved = tomllib.loads((tmp_path / "beatward" / "settings.toml").read_text())
    assert saved["public_url"] == "https://127.0.0.1:9123"


def test_filters_from_an_earlier_release_do_not_keep_out_what_is_to_ring():
    target = {"url": "json://x", "kinds": ["pause"], "level": "urgent"}
    set_waking({"notify": [target], "wearers": {"ana": {}}}, Questions(False), "ana", "10")
    assert (target["kinds"], "level" in target) == (["pause", "emergency", "signal_lost"], False)


def test_hours_are_taken_only_if_they_can_mean_one_thing():
    assert read_hours("12am to 12.15 PM") == "00:00-12:15"
    for hours in ("10-7", "22:00", "13pm-7am", "7:00-07:00", "22:60-07:00", ""):
        with pytest.raises(BeatwardError):
            read_hours(hours)


def test_the_authority_is_kept_for_a_new_private_address_and_cannot_sign_for_the_web(tmp_path):
    assert [issue(tmp_path, address)[2] for address in ("192.168.1.2", "10.0.0.9", "pi.local")] == [
        True,
        False,
        False,
    ]
    authority = x509.load_pem_x509_certificate(authority_file(tmp_path).read_bytes())
    permitted = authority.extensions.get_extension_for_class(x509.NameConstraints).value
    names = {each.value for each in permitted.permitted_subtrees if isinstance(each.value, str)}
    assert names == {"local", "localhost"}
    assert issue(tmp_path, "home.example")[2]
