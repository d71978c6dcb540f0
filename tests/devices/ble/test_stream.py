"""Each way that bands go wrong, and the real rhythms that look like it."""

import random
import struct
from itertools import groupby

import pytest

from devices.ble.gatt import Measurement, decode_measurement, encode_measurement
from devices.ble.stream import BandStream
from devices.samples import Beat, Gap, Link, NoBeats, Rate
from monitor.engine import Engine
from monitor.lab.data.corpus import records
from simulator.strap import strap_packets
from simulator.synthetic import scenario


def packet(bpm, *rr_raw, contact=True):
    return encode_measurement(Measurement(bpm, contact, rr_raw=rr_raw))


def play(timed_packets, stream=None, speed=1):
    """Packets go in together if they fall in the same half second and come under 50 ms apart."""
    stream, samples, burst, last_s = stream or BandStream(), [], [], 0
    for time_s, each in timed_packets:
        time_s /= speed
        if burst and (time_s - last_s > 0.05 or time_s // 0.5 > last_s // 0.5):
            samples += stream.measurements(burst, last_s)
            burst = []
        burst.append(each)
        last_s = time_s
    return samples + stream.measurements(burst, last_s)


def each_second(packets, start_s=1):
    return list(enumerate(packets, start_s))


def only(kind, samples):
    return [sample for sample in samples if isinstance(sample, kind)]


def raw_of(samples):
    return [round(beat.rr_ms * 1.024) for beat in only(Beat, samples)]


def raw_sent(packets):
    return [raw for _, each in packets for raw in decode_measurement(each).rr_raw]


def told(samples):
    return " | ".join(link.detail for link in only(Link, samples))


def worn(name="rest", **settings):
    return list(strap_packets(scenario(name, **settings), reports_contact=True))


def steady(count, start_s=1):
    return each_second([packet(60, 1010 + 7 * (i % 5)) for i in range(count)], start_s)


def unsmoothed(rr_ms, per_packet=1):
    """A player whose rate field is worked out from the very interval that it sends."""
    time_s = 0
    for start in range(0, len(rr_ms), per_packet):
        some = rr_ms[start : start + per_packet]
        time_s += sum(some) / 1000
        yield time_s, packet(round(60000 / some[-1]), *(round(ms * 1.024) for ms in some))


@pytest.mark.parametrize("speed", [1, 3, 60, 1000])
@pytest.mark.parametrize("name", ["rest", "exercise", "af", "vt", "pause", "bradycardia"])
def test_a_good_strap_gives_every_beat_and_nothing_else(name, speed):
    packets = worn(name)
    samples = play(packets, speed=speed)
    assert raw_of(samples) == raw_sent(packets)
    assert all(beat.contact and not beat.suspect for beat in only(Beat, samples))
    assert {type(sample) for sample in samples} <= ({Beat, NoBeats} if name == "pause" else {Beat})


@pytest.mark.parametrize("speed", [1, 10, 60, 1000])
@pytest.mark.parametrize("per_packet", [1, 4])
@pytest.mark.parametrize("rhythm_ms", [[300], [300, 300, 310, 310], [500], [1000], [2140]])
def test_a_perfectly_regular_rhythm_is_not_taken_for_a_fault(rhythm_ms, per_packet, speed):
    rng = random.Random(1)
    rr_ms = [rng.choice([740, 750, 760, 770, 780]) for _ in range(120)] + rhythm_ms * 100
    packets = list(unsmoothed(rr_ms, per_packet))
    samples = play(packets, speed=speed)
    assert raw_of(samples) == raw_sent(packets)
    assert not only(Rate | Gap, samples)


@pytest.mark.parametrize("speed", [3, 10, 60])
def test_a_pacemaker_that_steps_now_and_then_is_not_repeating_itself(speed):
    packets = list(unsmoothed([850 + 10 * (i // speed % 2) for i in range(2000)]))
    assert raw_of(play(packets, speed=speed)) == raw_sent(packets)


@pytest.mark.parametrize(("per_packet", "speed"), [(1, 1), (1, 60), (3, 200)])
def test_no_beat_of_a_real_arrhythmia_record_is_lost(corpus, per_packet, speed):
    for record in records(corpus, "mvtdb")[::16]:
        packets = list(unsmoothed(record.load().rr_ms.tolist(), per_packet))
        assert raw_of(play(packets, speed=speed)) == raw_sent(packets), record.name


@pytest.mark.parametrize("period_s", [0.25, 1, 2, 5])
def test_no_intervals_gives_one_rate_a_second_and_no_beats(period_s):
    count = int(300 / period_s)
    samples = play((i * period_s, packet(70 + i % 7, contact=None)) for i in range(count))
    assert 285 <= len(only(Rate, samples)) <= 300
    assert not only(Beat | Gap, samples)
    assert told(samples).count("no beat intervals") == 1


def test_rates_played_fast_still_count_a_second_each():
    assert len(only(Rate, play(worn("rate_only"), speed=100))) == pytest.approx(596, abs=2)


@pytest.mark.parametrize("shown", [[60] * 40, [0] * 40, range(185, 145, -1)])
def test_after_intervals_any_rate_is_no_beats(shown):
    rates = each_second([packet(bpm, contact=None) for bpm in shown], 21)
    samples = play(steady(20) + rates + steady(5, 61))
    assert [kind for kind, _ in groupby(map(type, samples))] == [Beat, NoBeats, Gap, Beat]
    assert only(NoBeats, samples) == [NoBeats(second) for second in range(5, 41)]
    assert only(Gap, samples)[0].duration_s == pytest.approx(40, abs=1)


def test_strays_are_not_beats_and_one_packet_after_a_stall_is_not_a_stop():
    assert only(NoBeats, play(steady(20) + each_second([packet(60, 53)] * 6, 21)))
    assert not only(NoBeats, play([*steady(20), (33, packet(50)), *steady(5, 34)]))


@pytest.mark.parametrize(
    "formula",
    [lambda bpm: 60000 // bpm, lambda bpm: 61440 // bpm, lambda bpm: int(60000 // bpm * 1.024)],
)
def test_intervals_made_from_the_rate_become_rates_until_a_real_one_comes(formula):
    stream, rates = BandStream(), [57 + i // 3 % 7 for i in range(200)]
    samples = play(each_second(packet(bpm, formula(bpm)) for bpm in rates), stream)
    assert len(only(Beat, samples)) < 40
    assert len(only(Rate, samples)) > 155
    assert "60000/bpm" in told(samples)
    events = Engine("ana").feed(samples)
    assert [event["mode"] for event in events][-1] == "rate_only"  # and an alert has no mode
    assert raw_of(stream.measurements([packet(75, 307, 307, 307)], 201)) == [307] * 3


def test_intervals_in_milliseconds_are_noticed_and_can_be_declared():
    packets = each_second([packet(60, 990 + 5 * (i % 5)) for i in range(1300)])
    standard, declared = play(packets), play(packets, BandStream(rr_in_ms=True))
    assert "rr-ms" in told(standard)
    assert not only(Gap, standard)
    assert [beat.rr_ms for beat in declared[:2]] == [990, 995]
    assert not told(declared) + told(play(worn(duration_s=1500)))


def test_filler_is_marked_but_real_early_beats_are_not():
    def suspects(early_raw):
        rr = [early_raw[i // 10 % len(early_raw)] if i % 10 == 9 else 1040 + i for i in range(100)]
        beats = only(Beat, play(each_second(packet(58, raw) for raw in rr)))
        return [beat.rr_ms for beat in beats if beat.suspect]

    assert suspects([512]) == [500] * 7
    assert suspects([512, 502, 522]) == []


@pytest.mark.parametrize("fault", ["polled", "overlapping"])
def test_repeated_beats_are_dropped(fault):
    beats = list(scenario("rest", duration_s=300))
    raw = [round(beat.rr_ms * 1.024) for beat in beats]
    if fault == "polled":
        latest = [(i / 5, sum(beat.t_s <= i / 5 for beat in beats)) for i in range(10, 1500)]
        packets = [(time_s, packet(70, raw[count - 1])) for time_s, count in latest]
    else:
        packets = [(beats[i].t_s, packet(70, raw[i - 1], raw[i])) for i in range(1, len(raw))]
    stream = BandStream()
    assert "more than once" in told(play([p for p in packets if p[0] <= 30], stream))
    later = play([p for p in packets if p[0] > 30], stream)
    assert sum(raw_of(later)) / 1024 == pytest.approx(270, abs=4)
    assert not only(Gap, later)


def test_an_excess_with_no_pattern_is_reported_and_every_beat_kept():
    packets = worn()
    samples = play(packets, speed=2)
    assert raw_of(samples) == raw_sent(packets)
    assert "outrun the clock" in told(samples)


def test_odd_and_broken_packets_lose_no_whole_interval():
    packets = ["16 3c 00 04", "", "01 48", "16 3c 00 02 01 02", "10 3e b1 03 de", "10 3e 00 00"]
    samples = play(each_second(map(bytes.fromhex, packets)))
    assert raw_of(samples) == [1024, 512, 513, 945]
    assert "cut short" in told(samples)
    assert "left over" in told(samples)


def test_rate_zero_is_no_reading():
    samples = play(each_second(packet(bpm, contact=None) for bpm in [70] * 10 + [0] * 3 + [72] * 5))
    assert {rate.bpm for rate in only(Rate, samples)} == {70, 72}
    assert only(Gap, samples) == [Gap(3, "no reading")]


@pytest.mark.parametrize(("contact", "is_pause"), [(True, True), (None, False), (False, False)])
def test_a_long_interval_after_rate_zero_is_a_pause_only_with_contact(contact, is_pause):
    silence = each_second([packet(0, contact=contact)] * 5 + [packet(50, 6144)], 11)
    samples = play(steady(10) + silence + steady(3, 17))
    assert (Beat(6000, contact=True) in samples) == is_pause
    assert sum(gap.duration_s for gap in only(Gap, samples)) == pytest.approx(
        0 if is_pause else 6, abs=0.1
    )


def test_a_pause_gets_through_from_a_band_that_only_speaks_on_a_beat():
    samples = play([*steady(10), (16, packet(50, 6144)), *steady(3, 17)])
    assert samples[10] == Beat(6000, contact=True)
    assert not only(Gap, samples)


def test_unknown_contact_is_not_passed_off_as_worn():
    assert play([(1, packet(60, 1024, contact=None))]) == [Beat(1000, contact=None)]


def test_a_frozen_rate_is_reported_but_not_silenced():
    samples = play(each_second([packet(60, contact=None)] * 200))
    assert "may be stuck" in told(samples)
    assert len(only(Rate, samples)) == 196
    assert "stuck" not in told(play(worn("rate_only")))


def test_a_moment_without_contact_marks_the_beats_and_announces_nothing():
    contacts = [False, False, True, True]
    samples = play(each_second(packet(60, 1020 + i, contact=c) for i, c in enumerate(contacts)))
    assert [sample.contact for sample in samples] == [False, False, False, True]


@pytest.mark.parametrize("speed", [1, 100])
def test_lost_contact_is_one_gap(speed):
    samples = play(worn("lost_contact"), speed=speed)
    assert [(gap.reason, gap.duration_s) for gap in only(Gap, samples)] == [
        ("no skin contact", pytest.approx(90, abs=6 if speed > 1 else 2))
    ]
    assert max(raw_of(samples)) < 1400
    assert "moisten" in told(samples)


def test_a_backlog_is_not_a_gap_but_lost_packets_are():
    packets = worn(duration_s=100)
    late = [(max(time_s, 52) if time_s > 40 else time_s, each) for time_s, each in packets]
    assert play(late) == play(packets)
    lost = play(each for each in packets if not 40 < each[0] <= 52)
    assert only(Gap, lost) == [Gap(pytest.approx(12, abs=1.2), "beats missing")]


@pytest.mark.parametrize(
    ("first_raw", "kept"), [((1024, 1031, 1038, 999), [999]), ((20000, 999), [999])]
)
def test_a_reconnection_is_a_gap_with_no_old_or_long_interval(first_raw, kept):
    stream = BandStream()
    play(steady(10), stream)
    stream.connected()
    samples = stream.measurements([packet(60, *first_raw)], 31)
    assert samples[0] == Gap(pytest.approx(20, abs=0.1), "disconnected")
    assert raw_of(samples) == kept


@pytest.mark.parametrize("speed", [1, 60])
@pytest.mark.parametrize("copies", [2, 3])
def test_doubled_notifications_count_once(copies, speed):
    packets = worn("vt")
    samples = play([each for each in packets for _ in range(copies)], speed=speed)
    assert raw_of(samples) == raw_sent(packets)
    assert "twice" in told(samples)


def ppi_frame(*pulses):
    return b"\x03" + bytes(9) + b"".join(struct.pack("<BHHB", 60, *each) for each in pulses)


def ppi_sensor():
    stream = BandStream()
    assert only(Rate, play(each_second([packet(60, contact=None)] * 10), stream))
    return stream


def test_ppi_takes_over_from_the_rate_and_movement_is_a_gap():
    stream, pulses = ppi_sensor(), ppi_frame((1000, 8, 6), (990, 8, 6), (1500, 8, 7), (700, 90, 6))
    assert stream.ppi([pulses, pulses], 15) == [
        Beat(1000), Beat(990), Gap(1.5, "movement"), Beat(700, suspect=True)
    ]  # fmt: skip
    assert stream.measurements([packet(61, contact=None)], 16) == []


def test_ppis_no_contact_counts_only_where_the_sensor_supports_it():
    stream = ppi_sensor()
    samples = stream.ppi([ppi_frame((1000, 8, 0), (990, 8, 4))], 12)
    assert only(Beat | Gap, samples) == [Beat(1000), Gap(0.99, "no skin contact")]
    later = play(each_second([packet(60, contact=None)] * 12, 13), stream)
    assert {sample.contact for sample in later} == {False}


def test_the_rate_that_ppi_freezes_in_movement_is_not_passed_on_until_ppi_ends():
    stream, samples = ppi_sensor(), []
    for second in range(15, 100, 5):
        samples += stream.ppi([ppi_frame(*[(1000, 8, 7)] * 5)], second)
        samples += stream.measurements([packet(60 + second % 3, contact=None)], second)
    assert {type(sample) for sample in samples} == {Gap}
    assert stream.ppi_ended()[0].state == "connecting"
    assert only(Rate, stream.measurements([packet(70, contact=None)], 96))
