import pytest

from devices.files import read_recording
from devices.samples import Beat, Gap, Link
from monitor.analysis.analysis import analyze
from monitor.engine import Engine
from simulator.replay import timed
from tests.devices.files import made
from tests.devices.files.made import moment, text


def rates(seconds):
    return text("time,hr", *(f"{moment(second)},65" for second in seconds))


def beats(seconds):
    return text("time,rr", *(f"{moment(second + 0.5)},1000" for second in seconds))


def runs(count, length_s, period_s):
    return [run * period_s + second for run in range(count) for second in range(length_s)]


def losses(samples):
    alerts = [event for event in Engine("a").feed(samples) if event["type"] == "alert"]
    return sum(one["kind"] == "signal_lost" and one["state"] == "raised" for one in alerts)


READING = [(60, f"09:00:{second:02},00") for second in range(50)]
LOSSES = {
    "a ring": (rates(runs(8, 15, 300)), 0),
    "a watch's spot readings": (rates(runs(30, 1, 600)), 0),
    "spot readings around a workout": (rates([*runs(9, 1, 600), *range(6000, 7800), 9000]), 0),
    "each minute at night, less by day": (rates([*runs(99, 1, 60), *range(7000, 12000, 900)]), 0),
    "bursts of beats": (beats(runs(6, 60, 600)), 0),
    "apple health": (made.apple(*((f"2024-03-15 0{h}:00:00 +0100", READING) for h in (1, 5))), 0),
    "one dropout in rates": (rates(runs(2, 60, 3000)), 1),
    "a rate a minute, with a dropout": (rates([*runs(40, 1, 60), *range(9000, 9600, 60)]), 1),
    "many dropouts in rates": (rates(runs(5, 600, 2000)), 4),
    "a strap with poor contact": (beats(runs(6, 30, 100)), 5),
}


@pytest.mark.parametrize("name", LOSSES)
def test_only_a_source_that_should_not_stop_loses_its_signal(name):
    data, expected = LOSSES[name]
    recording = read_recording(data)
    assert losses(recording.samples()) == expected
    assert losses(sample for _, sample in timed(recording.samples())) == expected
    kinds = [episode.alert["kind"] for episode in analyze(recording).episodes]
    assert kinds.count("signal_lost") == expected


def test_a_source_that_comes_back_from_a_rest_with_nothing_usable_has_lost_its_signal():
    useless = [Beat(1000, contact=False)] * 40
    assert losses([*[Beat(1000)] * 20, Link("ended"), Gap(600), *useless]) == 1
    assert losses([*[Beat(1000)] * 20, Link("ended"), Gap(600), *useless[:20]]) == 0
