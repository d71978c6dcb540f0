"""What ECG costs the engine on one core: python benchmarks/ecg.py CORPUS

A day at 250 Hz is made of qtdb's real excerpts, most of them patients', joined end to end. It goes
through the whole monitor, with beat labels. The peers only find its beats, and are warm.
Then a real H10 recording is fed in frames of 73 samples, as it would come, beside motion.
"""

import gc
import sys
import time
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np
from sleepecg import detect_heartbeats
from threadpoolctl import threadpool_limits

from devices.files import read_recording
from devices.samples import Ecg, Motion
from monitor.engine import Engine

DAY_HZ, STRIDE, RUNS = 250, 2**17, 5
H10_HZ, FRAME, LIVE_S = 130, 73, 300


def cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def monitor(microvolts: np.ndarray) -> None:
    engine = Engine("me")
    for first in range(0, len(microvolts), STRIDE):
        engine.feed([Ecg(microvolts[first : first + STRIDE], DAY_HZ)])


def a_day(corpus: Path) -> None:
    excerpts = [read_recording(path).values for path in sorted(corpus.glob("ecg/qtdb/*.dat"))]
    day_uv = np.resize(np.concatenate([uv - np.median(uv) for uv in excerpts]), 86400 * DAY_HZ)
    day_uv = day_uv.astype(float)
    ways = {
        "Beatward": monitor,
        "NeuroKit2": lambda uv: neurokit2.ecg_peaks(neurokit2.ecg_clean(uv, DAY_HZ), DAY_HZ),
        "sleepecg": lambda uv: detect_heartbeats(uv, DAY_HZ),
    }
    for way in ways.values():
        way(day_uv[: 600 * DAY_HZ])
    runs_s = np.array([[cpu_s(lambda w=w: w(day_uv)) for w in ways.values()] for _ in range(RUNS)])
    for name, taken_s in zip(ways, runs_s.T, strict=True):
        low, middle, high = np.percentile(runs_s[:, 0] / taken_s, [0, 50, 100])
        ratio = f"; Beatward takes {middle:.1f} ({low:.1f} to {high:.1f}) times that"
        print(f"A day, {name}: {np.median(taken_s):.1f} s" + ratio * (name != "Beatward"))


def live(corpus: Path) -> None:
    microvolts = read_recording(corpus / "ecg" / "h10" / "a5.dat").values[: LIVE_S * H10_HZ]
    frames = [
        Ecg(microvolts[at : at + FRAME].tolist(), H10_HZ) for at in range(0, len(microvolts), FRAME)
    ]
    still = Motion([1000.0] * 14, [0.0] * 14, [0.0] * 14, 25)
    engine = Engine("me", emit_beats=True)
    ours = cpu_s(lambda: [engine.feed([frame, still]) for frame in frames]) / LIVE_S

    def each_second() -> None:
        for end_s in range(4, LIVE_S + 4):
            window = np.array(microvolts[(end_s - 4) * H10_HZ : end_s * H10_HZ], dtype=float)
            neurokit2.ecg_findpeaks(
                neurokit2.ecg_clean(np.resize(window, 4 * H10_HZ), H10_HZ), H10_HZ
            )

    ratio = ours / (cpu_s(each_second) / LIVE_S)
    print(
        f"Live: {ours:.2%} of a core, or {ratio:.1f} times NeuroKit2 on the last 4 s of each second"
    )


if __name__ == "__main__":
    # Both as `beatward replay` does. NumPy's spare threads would spin, and count as CPU time.
    gc.set_threshold(50_000)
    threadpool_limits(1)
    a_day(Path(sys.argv[1]))
    live(Path(sys.argv[1]))
