"""Synthetic nights as a Polar H10's packets, and the ways in which they can reach the engine.

A night is a list of (rhythm, seconds). `BEATWARD_NIGHTS` asks for more of them than CI plays.
"""

import os
import struct
from itertools import accumulate

import numpy as np

from devices.ble import polar
from devices.ble.gatt import Measurement, encode_measurement
from devices.ble.packet_log import play
from monitor.engine import Engine
from monitor.service.messages import unix_time
from monitor.service.packets import unpacked
from tests.monitor.service.forwarding import in_batches, packet
from tests.monitor.service.simulated import START_S, Simulated

SEEDS = range(int(os.environ.get("BEATWARD_NIGHTS", "10")))
ORDINARY = ("sinus", "af", "early beats", "bigeminy")
HZ, FRAME = 130, 73

_ALARMS = ("emergency", "beats_stopped", "fibrillation", "tachyarrhythmia", "bradycardia", "pause")
# Each wave's time from the R peak and width, in s, and its height in microvolts.
_BEAT = ((-0.17, 0.024, 90), (-0.03, 0.009, -90), (0, 0.011, 1150), (0.03, 0.012, -330))


class Night:
    def __init__(self, spells, seed=0, t_wave_uv=270):
        self.random, self.t_wave_uv = np.random.default_rng(seed), t_wave_uv
        ends_s = list(accumulate(seconds for _, seconds in spells))
        self.spells = [(name, end - s, end) for (name, s), end in zip(spells, ends_s, strict=True)]
        self.end_s, self.beats_s = ends_s[-1], []
        for name, t_s, end_s in self.spells:
            while (rr_s := self._interval_s(name)) and (t_s := t_s + rr_s) < end_s:
                self.beats_s.append(t_s)
        self.microvolts = self._drawn()

    def _interval_s(self, rhythm):
        wobble, number = self.random.normal(1, 0.015), len(self.beats_s)
        return wobble * {
            "sinus": 0.85,
            "af": self.random.uniform(0.5, 1.2),
            "early beats": (0.85, 0.85, 0.85, 0.5, 1.2)[number % 5],
            "bigeminy": (0.52, 1.18)[number % 2],
            "vt": 0.3,
            "svt": 0.3,
            "uneven vt": 0.33,
            "slow": 2.5,
        }.get(rhythm, 0)

    def _drawn(self):
        t_s = np.arange(int(self.end_s * HZ)) / HZ
        values = 30 * np.sin(1.5 * t_s) + self.random.normal(0, 9, len(t_s))
        for number, rr_s in enumerate(np.diff([0, *self.beats_s])):
            beat_s = self.beats_s[number]
            near = slice(max(0, int((beat_s - 0.5) * HZ)), int((beat_s + 0.6) * HZ))
            waves = *_BEAT, (0.26 * min(rr_s, 1.2) ** 0.5, 0.05, self.t_wave_uv)
            rhythm = next(name for name, _, to_s in self.spells if beat_s < to_s)
            if rhythm in ("vt", "uneven vt"):
                size_uv = (1500, 600)[number % 2 and rhythm == "uneven vt"]
                waves = (0, 0.03, size_uv), (0.15, 0.055, -0.55 * size_uv)
            for after_s, width_s, height_uv in waves:
                values[near] += height_uv * np.exp(
                    -0.5 * ((t_s[near] - beat_s - after_s) / width_s) ** 2
                )
        for name, from_s, to_s in self.spells:
            at_s = t_s[span := (t_s >= from_s) & (t_s < to_s)]
            if name == "vf":
                for size, hz, pace in ((480, 5.0, 2.1), (190, 3.8, 1.3), (120, 6.9, 2.9)):
                    phase = 2 * np.pi * hz * at_s + 1.2 * np.sin(1.3 * pace * at_s + hz)
                    values[span] += size * np.exp(np.sin(pace * at_s + hz) / 3) * np.sin(phase)
            elif size_uv := {"p waves": 90, "tall p waves": 200}.get(name):
                values[span] += size_uv * np.exp(-0.5 * ((at_s % 0.75 - 0.4) / 0.024) ** 2)
            elif name == "spikes":
                values[span] += 900 * (np.arange(len(at_s)) % round(0.75 * HZ) == 50)
            elif name == "rails":
                values[span] = np.resize(np.repeat([19000, -19000, 3000, -19000], 65), len(at_s))
        return values

    def strap(self, contact=lambda t_s: None):
        """A packet a second. Like an H10 it holds its rate, and skips an interval that is long."""
        rr_s = np.diff([0, *self.beats_s])
        seconds = np.ceil(self.beats_s) * (rr_s < 3)
        packets = []
        for second in range(1, int(self.end_s) + 1):
            raw = tuple(round(1024 * each) for each in rr_s[seconds == second])
            value = encode_measurement(Measurement(70, contact(second), rr_raw=raw))
            packets.append(packet(second, "2a37", value))
        return packets

    def ecg(self, sent=lambda t_s: True, lag_s=0.0, restart_s=None):
        """A stream that starts again has a new clock, and opens with a transient."""
        values, packets = self.microvolts.copy(), []
        if restart_s:
            after = np.arange(len(values[int(restart_s * HZ) :]))
            values[int(restart_s * HZ) :] += np.minimum(20000, 30000 * np.exp(-after / HZ / 0.7))
        whole = values.clip(-20000, 20000).round().astype("<i4").view("u1").reshape(-1, 4)[:, :3]
        for end in range(FRAME, len(values), FRAME):
            t_s = end / HZ
            if sent(t_s) and not (restart_s and restart_s - 2 < t_s < restart_s + FRAME / HZ):
                clock_s = t_s + (500 if restart_s and t_s > restart_s else 9000)
                value = polar.HEADER.pack(polar.ECG, round(clock_s * 1e9), 0)
                value += whole[end - FRAME : end].tobytes()
                packets.append(packet(round(t_s + lag_s, 3), "fb005c82", value))
        return packets

    def motion(self, jerks=(0, 0)):
        """The wearer lies on their back, and jerks hard between two times."""
        packets = []
        for end in range(36, int(self.end_s * 25), 36):
            t_s = np.arange(end - 36, end) / 25
            mg = 1000 + 900 * np.sin(2 * np.pi * 2.8 * t_s) * ((jerks[0] < t_s) & (t_s < jerks[1]))
            value = polar.HEADER.pack(polar.MOTION, round((9000 + end / 25) * 1e9), 1)
            value += b"".join(struct.pack("<3h", 0, 0, round(z)) for z in mg)
            packets.append(packet(end / 25, "fb005c82", value))
        return packets


def mixed(*streams):
    return sorted((each for stream in streams for each in stream), key=lambda each: each["t_s"])


def before(packets, until_s):
    return [each for each in packets if each["t_s"] < until_s]


def alarms(steps):
    """Each raising of an alert about the heart's rhythm, as (kind, level, time)."""
    return [
        (s["kind"], s["level"], unix_time(s["time"]) - START_S if "time" in s else s["t"])
        for s in steps
        if s["type"] == "alert" and s["state"] == "raised" and s["kind"] in _ALARMS
    ]


def rings_s(steps):
    return [at_s for kind, _, at_s in alarms(steps) if kind == "emergency"]


def replayed(packets):
    return Engine("ana").feed(play(map(unpacked, packets)))


def live(packets, each_s=1, after_each=lambda home: None, home=None):
    home = home or Simulated()
    for batch in in_batches(packets, each_s):
        home.wait(START_S + batch[-1]["t_s"] - home.now_s)
        home.send(ago_s=0.0, packets=batch)
        after_each(home)
    return home


def upload(home, batches):
    """Send old batches, a few a second."""
    for batch in batches:
        home.wait(0.2)
        home.send(ago_s=home.now_s - START_S - batch[-1]["t_s"], packets=batch)
