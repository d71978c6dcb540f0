"""What one band's ECG costs the engine: python benchmarks/ecg.py CORPUS

A real H10 recording is fed in frames of 73 samples, as it would come, beside motion at 25 Hz.
The peer is NeuroKit2, cleaning the same 4 s and finding only its beats, once a second.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from devices.files import read_recording
from devices.samples import Ecg, Motion
from monitor.engine import Engine

RATE_HZ, FRAME, SECONDS = 130, 73, 300


def main(corpus: Path) -> None:
    microvolts = read_recording(corpus / "ecg" / "h10" / "a5.dat").values[: SECONDS * RATE_HZ]
    frames = [
        Ecg(microvolts[at : at + FRAME].tolist(), RATE_HZ)
        for at in range(0, len(microvolts), FRAME)
    ]
    still = Motion([1000.0] * 14, [0.0] * 14, [0.0] * 14, 25)
    engine, process = Engine("me", emit_beats=True), psutil.Process()
    before_mb, began_s = process.memory_info().rss / 1e6, time.process_time()
    for frame in frames:
        engine.feed([frame, still])
    ours = (time.process_time() - began_s) / SECONDS
    after_mb = process.memory_info().rss / 1e6
    print(f"Beatward: {ours:.2%} of a core, with HRV, risk and loading the ECG's model")
    print(f"A core holds {1 / ours:.0f} such wearers, before the service's own work")
    print(f"{after_mb:.0f} MB for the process, {after_mb - before_mb:.0f} MB of it for the ECG")
    print(f"A snapshot is {len(json.dumps(engine.snapshot())) / 1000:.0f} kB")

    import neurokit2

    began_s = time.process_time()
    for end_s in range(4, SECONDS + 1):
        window = np.array(microvolts[(end_s - 4) * RATE_HZ : end_s * RATE_HZ], dtype=float)
        neurokit2.ecg_findpeaks(neurokit2.ecg_clean(window, RATE_HZ), RATE_HZ)
    peer = (time.process_time() - began_s) / (SECONDS - 3)
    print(f"NeuroKit2: {peer:.2%} of a core; Beatward takes {ours / peer:.1f} times that")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
