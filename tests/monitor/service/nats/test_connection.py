"""Credentials, TLS, and what is said when they are wrong."""

import base64
import json
import os

import nkeys
import pytest
import trustme

from devices.errors import BeatwardError
from monitor.service.nats import bus as buses
from monitor.service.nats.settings import load_fleet_settings
from tests.monitor.cli.processes import free_port
from tests.monitor.service.nats.cluster import new_fleet


@pytest.fixture
def connect(monkeypatch):
    async def connect(url, refused=None, **variables):
        with monkeypatch.context() as patch:
            for name, value in ({"partitions": 1} | variables).items():
                patch.setenv(f"BEATWARD_NATS_{name.upper()}", str(value))
            if refused:
                patch.setattr(buses, "_CONNECT_S", 5.5 if refused == "Authorization" else 1.5)
                with pytest.raises(BeatwardError, match=refused) as raised:
                    async with buses.open_bus(load_fleet_settings(url), "test"):
                        pass
                assert "hunter2" not in str(raised.value)
                return
            async with buses.open_bus(load_fleet_settings(url), "test") as bus:
                assert (await bus.get(bus.shared, "layout"))[0] == {"partitions": 1, "replicas": 1}

    return connect


async def test_mutual_tls_with_a_password(tmp_path, connect):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("server", "client"):
        issued = authority.issue_cert("127.0.0.1")
        issued.private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    async with new_fleet(tmp_path) as fleet:
        await fleet.nats(
            1,
            'tls {cert_file: "server.pem", key_file: "server.pem", ca_file: "ca.pem", verify: true}'
            "\nauthorization {user: ward, password: right}",
        )
        url, pem = f"tls://127.0.0.1:{fleet.ports[0]}", tmp_path / "client.pem"
        good = {"ca": tmp_path / "ca.pem", "cert": pem, "key": pem, "user": "ward"}
        await connect(url, **good, password="right")
        await connect(url, "Authorization", **good, password="hunter2")
        await connect(url, "certificate verify failed", user="ward", password="right")
        await connect(url, "made with 1 partitions", **good, password="right", partitions=2)


async def test_tls_is_never_dropped(tmp_path, connect):
    async with new_fleet(tmp_path) as fleet:
        await fleet.nats(1, "authorization {token: right}")
        await connect(f"nats://127.0.0.1:{fleet.ports[0]}", token="right")
        await connect(f"tls://127.0.0.1:{fleet.ports[0]}", "cannot connect", token="right")


def new_key(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def jwt(issuer, subject, **claims):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "iat": 1}
    parts = ({"typ": "JWT", "alg": "ed25519-nkey"}, body | {"nats": claims | {"version": 2}})
    signed = b".".join(encode(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encode(issuer.sign(signed))).decode()


async def test_a_credentials_file(tmp_path, connect):
    operator, user = new_key(nkeys.PREFIX_BYTE_OPERATOR), new_key(nkeys.PREFIX_BYTE_USER)
    account, system = new_key(nkeys.PREFIX_BYTE_ACCOUNT), new_key(nkeys.PREFIX_BYTE_ACCOUNT)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = unlimited | dict.fromkeys(("conn", "disk_storage", "streams", "consumer"), -1)
    accounts = {
        account.public_key.decode(): jwt(operator, account, type="account", limits=limits),
        system.public_key.decode(): jwt(operator, system, type="account"),
    }
    (tmp_path / "operator.jwt").write_text(jwt(operator, operator, type="operator"))
    sections = {
        "NATS USER JWT": jwt(account, user, type="user", **unlimited),
        "USER NKEY SEED": user.seed.decode(),
    }
    (tmp_path / "user.creds").write_text(
        "".join(f"-----BEGIN {n}-----\n{v}\n------END {n}------\n\n" for n, v in sections.items())
    )
    async with new_fleet(tmp_path) as fleet:
        await fleet.nats(
            1,
            f'operator: "operator.jwt"\nsystem_account: {system.public_key.decode()}\n'
            f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}",
        )
        url = fleet.variables["BEATWARD_NATS_URL"]
        await connect(url, creds=tmp_path / "user.creds")
        await connect(url, "not a NATS credentials file", creds=tmp_path / "operator.jwt")


async def test_mistakes_are_named(tmp_path, connect):
    url = f"nats://ward:hunter2@127.0.0.1:{free_port()}"
    await connect(url, "cannot connect to NATS at 127.0.0.1")
    await connect(None, "--nats")
    await connect("http://ward:hunter2@127.0.0.1", "looks like nats://")
    await connect(url, "BEATWARD_NATS_CREDS", creds=tmp_path / "missing")
    await connect(url, "go together", user="ward")
    await connect(url, "PEM", ca=__file__)
