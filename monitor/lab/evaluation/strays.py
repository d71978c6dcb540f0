"""Whether the impossible intervals that some straps add hide the start of VT or VF."""

from collections.abc import Iterator
from dataclasses import replace

from devices.ble.decoder import MEASUREMENT, Packet
from devices.ble.gatt import MS_PER_RR_UNIT, decode_measurement, encode_measurement
from devices.ble.packet_log import play
from monitor.engine import Engine, WearerSettings
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.evaluation.figures import in_words
from monitor.lab.evaluation.part import Evaluation, Json, Part
from monitor.lab.evaluation.scoring import ratio
from monitor.reports.html import Section
from simulator.strap import strap_packets

_STRAY_RAW = round(52 / MS_PER_RR_UNIT)  # as the Garmin HRM-Dual is reported to send
_EARLIEST_S = 10.0  # before the onset
_SETTINGS = WearerSettings(hop_s=120)  # windows play no part, and few make a replay quick
# By the name of each figure: its words, and in one of how many packets a stray comes.
_WAYS = {
    "detected": ("With no strays", None),
    "detected_with_strays": ("With a stray of 52 ms in every third packet", 3),
}


def measure(evaluation: Evaluation) -> Json | None:
    jobs = [(record,) for record in evaluation.records if record.dataset == "mvtdb"]
    found = evaluation.workers.map("Adding stray intervals", _detected, jobs)
    events = [(record.person, hits) for (record,), hits in zip(jobs, found, strict=True) if hits]
    if not events:
        return None
    return {way: ratio((person, hits[way], 1) for person, hits in events) for way in _WAYS}


def _detected(record: Record) -> dict[str, bool]:
    beats = record.load()
    if beats.onset_s is None:
        return {}
    return {
        way: any(
            event["type"] == "alert"
            and (event["kind"], event["level"]) == ("tachyarrhythmia", "urgent")
            and event["state"] == "raised"
            and event["t"] >= beats.onset_s - _EARLIEST_S
            for event in Engine("wearer", _SETTINGS).feed(play(packets(beats, one_in)))
        )
        for way, (_, one_in) in _WAYS.items()
    }


def packets(beats: Beats, stray_one_in: int | None) -> Iterator[Packet]:
    """What a strap would send of these beats, with a stray in one of every so many packets."""
    for number, (t_s, value) in enumerate(strap_packets(beats.samples())):
        if stray_one_in and number % stray_one_in == 0:
            sent = decode_measurement(value)
            value = encode_measurement(replace(sent, rr_raw=(*sent.rr_raw, _STRAY_RAW)))
        yield Packet(t_s, MEASUREMENT, value)


def _tables(results: Json) -> dict[str, Section]:
    rows = [[words, in_words(results, f"strays/{way}")] for way, (words, _) in _WAYS.items()]
    return {"strays": Section("Stray intervals", ["mvtdb's events", "Urgent alert raised"], rows)}


STRAYS = Part("strays", measure, tables=_tables)
