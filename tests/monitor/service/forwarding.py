"""What a phone would forward of a synthetic wearer's band."""

from itertools import groupby

from devices.samples import Beat, NoBeats
from simulator.h10 import h10_packets
from simulator.strap import strap_packets
from simulator.synthetic import scenario


def packet(t_s, characteristic, value, **more):
    text = value.hex() if isinstance(value, bytes) else value
    return {"t_s": t_s, "characteristic": characteristic, "value": text, **more}


def strap(beating_s, stopped_s=0, from_s=0):
    """A strap that stays connected after its beats stop."""
    sent = [Beat(beat.rr_ms) for beat in scenario("rest", duration_s=beating_s)]
    packets = strap_packets([*sent, NoBeats(stopped_s)])
    return [packet(from_s + t_s, "2a37", value) for t_s, value in packets]


def h10(name, duration_s, **options):
    sent = h10_packets(scenario(name, duration_s=duration_s, **options))
    return [packet(t_s, uuid[:8].removeprefix("0000"), value) for t_s, value, uuid in sent]


def in_batches(packets, each_s):
    return [list(batch) for _, batch in groupby(packets, lambda p: -(-p["t_s"] // each_s))]
