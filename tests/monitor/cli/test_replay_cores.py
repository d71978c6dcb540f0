"""`replay --speed max` prints the same on any number of cores, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import orjson
import psutil
import pytest

from devices.files import read_recording
from monitor.engine import Engine

# The command, with short recordings taken for long ones, and with workers started either way.
PROGRAM = """
import sys
from monitor.cli import cores, main, max_speed
if __name__ == "__main__":
    cores.START_METHOD, max_speed._VALUES_WORTH_A_WORKER = sys.argv.pop(1), 100
    main()
"""
either_start = pytest.mark.parametrize("method", ["fork", "spawn"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Synthetic recordings that end in a fast rhythm. The first is the slowest to replay."""
    folder, random = tmp_path_factory.mktemp("recordings"), np.random.default_rng(0)
    (folder / "again").mkdir()
    for name, beats in {"a.txt": 8000, "b.txt": 300, "again/a.txt": 400}.items():
        rr_ms = np.r_[850 + random.normal(0, 20, beats), np.full(40, 280)]
        np.savetxt(folder / name, rr_ms, "%.0f")
    (folder / "letter.txt").write_text("Dear Ana\n")
    (folder / "program.py").write_text(PROGRAM)
    return folder


@contextmanager
def replaying(folder, spool, method, *arguments):
    with subprocess.Popen(
        [sys.executable, "program.py", method, "replay", "--speed", "max", *arguments],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(spool)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def replayed(*arguments):
    with replaying(*arguments) as process:
        out, err = process.communicate()
    return process.returncode, out, err.decode()


def fed(folder, files):
    """What the engine says of each wearer's file, as JSON."""
    return b"".join(
        orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE)
        for wearer, name in files.items()
        for event in Engine(wearer).feed(read_recording(folder / name).samples())
    )


@either_start
def test_files_come_out_in_order_and_a_bad_one_loses_no_other(folder, tmp_path, method):
    files = "a.txt", "letter.txt", "b.txt", "missing.txt", "again/a.txt"
    code, out, err = replayed(folder, tmp_path, method, *files, "--json", "--jobs", "3")
    assert out == fed(folder, {"a": "a.txt", "b": "b.txt", "a-2": "again/a.txt"})
    letter, missing, summary = err.splitlines()
    assert "letter.txt" in letter and "missing.txt" in missing
    assert (code, summary) == (1, "beatward: 2 of the 5 files could not be read")
    assert not list(tmp_path.iterdir())


@either_start
def test_a_second_core_changes_nothing_in_one_recording(folder, tmp_path, method):
    found = replayed(folder, tmp_path, method, "a.txt", "--json", "--jobs", "2")
    assert found == (0, fed(folder, {"a": "a.txt"}), "")


def test_readable_output_is_the_same_on_any_cores(folder, tmp_path):
    one, two = (
        replayed(folder, tmp_path, "fork", "b.txt", "again/a.txt", "--jobs", n) for n in "12"
    )
    assert one == two
    assert one[1].count(b"URGENT tachyarrhythmia") == 2


@pytest.mark.parametrize(
    ("method", "files", "stop", "code"),
    [
        ("spawn", 4, signal.SIGINT, 130),
        ("fork", 1, signal.SIGINT, 130),
        ("fork", 4, signal.SIGTERM, 143),
        ("fork", 1, signal.SIGKILL, -9),
    ],
)
def test_a_stopped_replay_is_quiet_and_leaves_nothing(folder, tmp_path, method, files, stop, code):
    with replaying(
        folder, tmp_path, method, *["a.txt"] * files, "--json", "--jobs", "2"
    ) as process:
        process.stdout.readline()  # the rest does not fit the pipe, so it cannot finish
        assert psutil.Process(process.pid).children()
        # A terminal sends Ctrl-C to the workers too.
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        _, err = process.communicate()  # the pipes stay open for as long as any worker lives
    assert (process.returncode, err) == (code, b"")
    assert not list(tmp_path.iterdir())


def test_a_killed_worker_is_reported(folder, tmp_path):
    with replaying(folder, tmp_path, "fork", *["a.txt"] * 30, "--json", "--jobs", "2") as process:
        process.stdout.readline()
        psutil.Process(process.pid).children()[0].kill()
        _, err = process.communicate()
    assert process.returncode == 1
    assert err.startswith(b"beatward: a worker process was killed")
    assert not list(tmp_path.iterdir())
