"""A day's replay against sleepecg, then ten days and many files: python benchmarks/replay.py CORPUS

It needs Linux or macOS, takes about two minutes, and means little on a busy machine.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from devices.files import read_recording
from monitor.cli.cores import usable_cores

RUNS = 7
DAYS, FILES = 10, 4


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float  # of every process
    windows: float
    memory_mb: float = 0.0  # the peak of the largest process


def replay(folder: Path, *arguments: Path | str) -> Cost:
    """The whole command, from starting Python until its JSON is in a file."""
    beatward = Path(sys.executable).with_name("beatward")
    command = [beatward, "replay", *arguments, "--speed", "max", "--json"]
    # An installed package has its bytecode, which a checkout may not be allowed to write.
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    with (folder / "events.jsonl").open("w+b") as events:
        began_s = time.perf_counter()
        process = subprocess.Popen(command, stdout=events, env=os.environ | bytecode)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began_s
        if process.returncode:
            sys.exit("the replay failed")
        events.seek(0)
        windows = sum(line.startswith(b'{"type":"window"') for line in events)
    memory_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, windows, memory_mb)


def peer(beats_s: np.ndarray) -> Cost:
    """One call, on the same windows. Its import and the reading of the file are not counted."""
    from sleepecg import SleepRecord, extract_features

    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore"):  # that two minutes are short for LF
        (table,), _, _ = extract_features(
            [SleepRecord(heartbeat_times=beats_s)],
            lookback=120,
            lookforward=0,
            sleep_stage_duration=5,
            feature_selection=["hrv-time", "hrv-frequency"],
        )
    return Cost(time.perf_counter() - began_s, time.process_time() - began_cpu_s, len(table))


def against_the_peer(folder: Path, record: Path) -> None:
    t_s = read_recording(record).t_s
    beats_s = t_s - t_s[0]
    peer(beats_s[:1000])
    runs = [
        (peer(beats_s), replay(folder, record), replay(folder, record, "--jobs", "1"))
        for _ in range(RUNS)
    ]
    theirs, *ours = (Cost(*median) for median in np.median(runs, axis=0))
    print(f"{record.name}, median of {RUNS} runs in turn")
    print(f"  sleepecg: {_times(theirs)}")
    for name, cost in zip((f"{usable_cores()} cores", "one core"), ours, strict=True):
        print(
            f"  Beatward on {name}: {_times(cost)}; {theirs.wall_s / cost.wall_s:.2f} times as "
            f"fast by the clock, {theirs.cpu_s / cost.cpu_s:.2f} by CPU time"
        )


def one_long_file(folder: Path, records: list[Path]) -> None:
    """The days are of different people, joined end to end."""
    costs = []
    for days in (records[:1], records):
        with (path := folder / "days.txt").open("w") as file:
            for record in days:
                np.savetxt(file, read_recording(record).values, "%.4f")
        costs.append(cost := replay(folder, path))
        print(f"{len(days)} day(s) in one text file: {_times(cost)}, {cost.memory_mb:.0f} MB")
    wall, cpu, windows, memory = np.divide(costs[1], costs[0])
    print(
        f"  {windows:.1f} times the windows take {wall:.1f} times as long, "
        f"{cpu:.1f} times the CPU and {memory:.1f} times the memory"
    )


def many_files(folder: Path, records: list[Path]) -> None:
    one, every = replay(folder, *records, "--jobs", "1"), replay(folder, *records)
    print(f"{len(records)} files on one core: {_times(one)}, {one.memory_mb:.0f} MB")
    print(f"  on {usable_cores()} cores: {_times(every)}, {every.memory_mb:.0f} MB a process")
    print(f"  {one.wall_s / every.wall_s:.2f} times as fast")


def _times(cost: Cost) -> str:
    return f"{cost.windows:,.0f} windows in {cost.wall_s:.2f} s, {cost.cpu_s:.2f} s of CPU"


def main(corpus: Path) -> None:
    records = sorted((corpus / "nsr2db").glob("*.ecg"))
    if len(records) < DAYS:
        sys.exit(f"this needs {DAYS} records of nsr2db in {corpus}: see `beatward fetch --help`")
    with TemporaryDirectory() as name:
        folder = Path(name)
        replay(folder, records[0])  # writes the bytecode
        # These go first: a child's peak memory counts its parent's, which sleepecg raises.
        one_long_file(folder, records[:DAYS])
        many_files(folder, records[:FILES])
        against_the_peer(folder, corpus / "nsr2db" / "nsr001.ecg")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
