"""`beatward fetch` against a server of our own, laid out as PhysioNet is."""

import gzip
import hashlib
import io
import subprocess
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import scipy.io
import wfdb

from devices.errors import BeatwardError
from monitor.lab.data import ecg, physionet
from monitor.lab.data.corpus import DATASETS, records
from monitor.lab.data.physionet import fetch_dataset

BEATS = bytes(range(256)) * 40


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, wanted = self.server, self.headers["Range"]
        site.requests.append((self.path, wanted))
        fault = site.faults.pop(self.path, None)
        if fault == "busy" or self.path not in site.files:
            return self.send_error(503 if fault else 404)
        start = int(wanted[6:-1]) if wanted and site.honours_ranges else 0
        body = site.files[self.path][start:]
        if start and not body:
            return self.send_error(416)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        return self.wfile.write(body[:1000] if fault == "cut" else body)

    def log_message(self, *_):
        pass


class Site(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/files"
        self.files, self.faults, self.requests, self.honours_ranges = {}, {}, [], True

    def publish(self, project, files, listed_in="SHA256SUMS.txt"):
        sums = "".join(f"{hashlib.sha256(b).hexdigest()} {name}\n" for name, b in files.items())
        for name, body in {**files, listed_in: sums.encode()}.items():
            self.files[f"/files/{project}/{name}"] = body


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(physionet, "_RETRY_AFTER_S", (0.01,))
    with Site() as site:
        unwanted = {"100.dat": b"signal", "x_mitdb/x_108.atr": b"copy", "../up.atr": b"stray"}
        site.publish("mitdb/1.0.0", {"100.hea": b"100 2 360\n", "100.atr": BEATS, **unwanted})
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        yield site
        site.shutdown()


ATR = "/files/mitdb/1.0.0/100.atr"


def test_the_command_takes_annotations_only_gives_credit_and_repeats_nothing(
    beatward, site, tmp_path
):
    command = [beatward, "fetch", "mitdb", "--corpus", tmp_path, "--base-url", site.url]
    first, second = (subprocess.check_output(command, text=True) for _ in range(2))
    assert "2 files checked, 2 downloaded" in first
    assert "2 files checked, 0 downloaded" in second
    assert "Moody and Mark" in first
    assert "Goldberger" in first
    assert {p.name for p in tmp_path.rglob("*.*")} == {"100.hea", "100.atr", "CREDITS.txt"}
    assert (tmp_path / "mitdb/100.atr").read_bytes() == BEATS


@pytest.mark.parametrize(("fault", "resumed_at"), [("cut", "bytes=1000-"), ("busy", None)])
def test_a_failed_download_carries_on(site, tmp_path, fault, resumed_at):
    site.faults[ATR] = fault
    fetch_dataset("mitdb", tmp_path, site.url)
    assert [wanted for path, wanted in site.requests if path == ATR] == [None, resumed_at]
    assert (tmp_path / "mitdb/100.atr").read_bytes() == BEATS


@pytest.mark.parametrize("honours_ranges", [True, False])
@pytest.mark.parametrize("name", ["100.atr.part", "100.atr"])
@pytest.mark.parametrize("left", [BEATS[:99], BEATS, b"damaged"], ids=["half", "whole", "damaged"])
def test_whatever_an_earlier_run_left_is_put_right(site, tmp_path, left, name, honours_ranges):
    site.honours_ranges = honours_ranges
    (tmp_path / "mitdb").mkdir()
    (tmp_path / "mitdb" / name).write_bytes(left)
    fetch_dataset("mitdb", tmp_path, site.url)
    assert (tmp_path / "mitdb/100.atr").read_bytes() == BEATS
    assert not list(tmp_path.rglob("*.part"))


def test_a_file_with_the_wrong_checksum_is_not_kept(site, tmp_path):
    site.files[ATR] = b"tampered"
    with pytest.raises(BeatwardError, match=r"100\.atr does not match its published checksum"):
        fetch_dataset("mitdb", tmp_path, site.url)
    assert not list(tmp_path.rglob("100.atr*"))


def test_a_wrong_address_is_named(site, tmp_path):
    with pytest.raises(
        BeatwardError, match=r"afdb/1\.0\.0/SHA256SUMS\.txt: the server answered 404"
    ):
        fetch_dataset("afdb", tmp_path, site.url)
    site.files["/files/afdb/1.0.0/SHA256SUMS.txt"] = b"<html>Sign in to the Wi-Fi</html>"
    with pytest.raises(BeatwardError, match="lists none of this set's files"):
        fetch_dataset("afdb", tmp_path, site.url)


def test_nested_and_archived_sets_land_where_the_corpus_looks(site, tmp_path):
    archive, table = io.BytesIO(), b",ibi_s,day,time\n0,0.8,1,10:00:00\n"
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("DataPaper/user_1/RR.csv", table)
    site.publish("mmash/1.0.0", {"MMASH.zip": archive.getvalue()})
    site.publish("mvtdb/1.0", {"data/0003_vt1.qrs": BEATS, "data/0003_vt1.hea": b"h"})
    for name in ("mmash", "mvtdb"):
        fetch_dataset(name, tmp_path, site.url)
    assert gzip.decompress(records(tmp_path, "mmash")[0].path.read_bytes()) == table
    assert [record.name for record in records(tmp_path, "mvtdb")] == ["0003_vt1"]
    assert set(physionet.DATASETS) <= {*DATASETS, *(f"ecg/{name}" for name in ecg.DATASETS)}


def matlab_record(name, comments=""):
    """A second each of -0.1 and 0.2 mV, in the layout of PhysioNet's challenges."""
    file = io.BytesIO()
    scipy.io.savemat(file, {"val": np.repeat([[-100, 200]], 250, 1).astype("i2")}, format="4")
    header = f"{name} 1 250 500\n{name}.mat 16+24 1000/mV 16 0 -100 0 0 II\n{comments}"
    return {f"{name}.mat": file.getvalue(), f"{name}.hea": header.encode()}


def test_the_challenges_are_read_with_their_labels(site, tmp_path):
    alarms = matlab_record("a1l", "#Asystole\n#False alarm\n")
    alarms |= matlab_record("f2s", "#Ventricular_Flutter_Fib\n#True alarm\n")
    site.publish("challenge-2015/1.0.0/training", alarms, "SHA256SUMS")
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        for name, body in (matlab_record("A1") | matlab_record("A2")).items():
            members.writestr(f"training2017/{name}", body)
    files = {"training2017.zip": archive.getvalue(), "REFERENCE-v2.csv": b"A1,N\nA2,~\n"}
    site.publish("challenge-2017/1.0.0", files)
    for name in ("ecg/challenge2015", "ecg/challenge2017_noisy"):
        fetch_dataset(name, tmp_path, site.url)

    found = ecg.ecg_records(tmp_path)
    assert [(record.key, record.alarm, record.alarm_is_true) for record in found] == [
        ("challenge2015/a1l", "Asystole", False),
        ("challenge2015/f2s", "Ventricular_Flutter_Fib", True),
        ("challenge2017_noisy/A2", "", False),
    ]
    microvolts, rate_hz = found[0].signal()
    assert (microvolts.tolist(), rate_hz) == ([-100] * 250 + [200] * 250, 250)


def test_postures_become_tables(site, tmp_path):
    made = {"write_dir": str(tmp_path)}
    wfdb.wrann("1", "wqrs", np.array([50, 300, 500]), ["N"] * 3, **made)
    wfdb.wrann("1", "anI", np.array([400]), ['"'], aux_note=["Stand up"], **made)
    files = {path.name: path.read_bytes() for path in tmp_path.glob("1.*")}
    site.publish("prcp/1.0.0", files | {"1.hea": b"1 3 250/24000 825000 15:08:24 \n"})
    fetch_dataset("prcp", tmp_path, site.url)
    beats = records(tmp_path, "prcp")[0].load()
    assert (beats.t_s.tolist(), beats.rr_ms.tolist()) == ([1.2, 2.0], [1000, 800])
    events = (tmp_path / "prcp/1_posture_events.csv").read_text()
    assert events.splitlines() == ["time_s,label", "1.6,Stand up"]
