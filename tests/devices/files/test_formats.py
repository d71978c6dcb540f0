import gzip
import json
from datetime import UTC

import numpy as np
import pytest

from devices.files import FileError, read_recording, read_recordings, source, xml_stream
from devices.files.tables import table
from devices.samples import Gap, Rate
from tests.devices.files import made
from tests.devices.files.made import RR, START, text, zipped


def test_hrm_holds_intervals_or_rates():
    beats, rates = (
        read_recording(made.hrm(238, RR)),
        read_recording(made.hrm(5, ["70\t9", "72\t9"])),
    )
    assert (beats.kind, beats.values.tolist(), beats.start) == ("rr", RR, START)
    assert list(rates.samples()) == [Rate(70, 0), Rate(72, 5)]
    with pytest.raises(FileError, match="lap times"):
        read_recording(made.hrm(204, [70]))


def fit_session(first_s, records=True):
    for end_s, rr in zip(made.ENDS, RR, strict=True):
        yield "hrv", [rr]
        if records:
            yield "record", int(first_s + end_s) + 1, 65


def test_fit_finds_a_stop_but_not_a_pause_in_which_beats_go_on():
    length_s = made.ENDS[-1]
    messages = [*fit_session(0), *fit_session(length_s, False), *fit_session(2 * length_s)]
    recording = read_recording(made.fit([*messages, *fit_session(3 * length_s + 100)]))
    assert recording.values.tolist() == RR * 4
    gaps = [one.duration_s for one in recording.samples() if isinstance(one, Gap)]
    assert gaps == [pytest.approx(100, abs=1)]


def test_fit_gives_the_rate_without_intervals_or_when_asked():
    assert read_recording(made.fit([("record", 0, 70), ("record", 4, 255)])).values.tolist() == [70]
    assert read_recording(made.fit(fit_session(0)), column="hr").kind == "bpm"


def test_fit_cut_short_is_read_with_a_note_but_damage_is_refused():
    data = made.fit(fit_session(0))
    recording = read_recording(data[:1000])
    assert recording.values[:50].tolist() == RR[:50] and "cut short" in recording.notes[0]
    with pytest.raises(FileError, match="damaged FIT"):
        read_recording(data[:35] + b"\x77" + data[36:])


def test_apple_readings_stay_apart_and_use_the_finer_times():
    night = [(60, "11:59:58.50 PM"), (59, "11:59:59.51\u202fPM"), (61, "12:00:00.49 AM")]
    morning = [(60, "09:00:00,00"), (60, "09:00:07,00")]
    data = made.apple(
        ("2024-03-15 09:00:00 +0100", morning),
        ("2024-03-15 00:00:00 +0100", night),
        prolog="<!DOCTYPE HealthData [<!ATTLIST Broken a CDATA #IMPLIED <!ELEMENT b>]>",
    )
    recording = read_recording(data)
    assert recording.values == pytest.approx([1000, 60000 / 59, 60000 / 61, 1000, 1000])
    assert recording.rr_ms.tolist() == [1000, 1010, 980, 1000, 1000]
    assert recording.gaps_s() == pytest.approx([np.nan] * 3 + [9 * 3600 - 2.99, 6], nan_ok=True)
    assert recording.readings == [0, 3]
    assert read_recording(data, column="hr").values.tolist() == [61]


@pytest.mark.parametrize("time", ["23.17.{},53", "23 h 17 min {},53 s", "오후 11:17:{}.53"])
def test_apple_times_show_lost_beats_in_any_locale(time):
    beats = [(60, time.format(second)) for second in (20, 21, 27)]
    recording = read_recording(made.apple(("2024-03-15 09:00:00 +0100", beats)))
    assert recording.gaps_s() == pytest.approx([np.nan, np.nan, 5], nan_ok=True)


def test_padding_after_the_end_is_no_damage():
    assert read_recording(made.fit(fit_session(0)) + bytes(99)).values.tolist() == RR
    assert read_recording(made.tcx([90, 91]) + bytes(3)).values.tolist() == [90, 91]


def test_tcx_version_1():
    data = made.tcx([90, 91]).replace(b"<Value>", b"").replace(b"</Value>", b"")
    assert read_recording(data).values.tolist() == [90, 91]


def test_tcx_reads_trackpoints_only_and_keeps_activities_apart():
    run, ride = read_recordings(made.tcx([90, None, 92], [120]))
    assert list(run.samples()) == [Rate(90, 0), Rate(92, 2)]
    assert run.skipped == [(3, "no heart rate")] and run.start == START.replace(tzinfo=UTC)
    assert ride.values.tolist() == [120]


FITBIT = json.dumps(
    [
        {"dateTime": "03/10/20 07:59:00", "value": {"bpm": 70, "confidence": 0}},
        {"dateTime": "03/10/20 07:59:05", "value": {"bpm": 76, "confidence": 2}},
    ]
).encode()


def test_fitbit_is_month_first_and_its_placeholder_is_no_reading():
    recording = read_recording(FITBIT)
    assert recording.values.tolist() == [70, 76] and recording.start.month == 3
    assert list(recording.samples()) == [Rate(0, 0), Rate(76, 5)]


def test_stamped_rates_with_the_newest_first_are_put_in_order():
    items = [{"dateTime": f"03/10/20 07:59:{s}", "value": {"bpm": s}} for s in range(55, 35, -5)]
    assert read_recording(json.dumps(items).encode()).t_s.tolist() == [0, 5, 10, 15]


def test_fitbit_intraday():
    points = [{"time": "08:00:00", "value": 64}, {"time": "08:01:00", "value": 66}]
    document = {
        "activities-heart": [{"dateTime": "2024-03-14"}],
        "activities-heart-intraday": {"dataset": points},
    }
    assert list(read_recording(json.dumps(document).encode()).samples()) == [
        Rate(64, 0),
        Rate(66, 60),
    ]


def test_wfdb_needs_its_frequency_from_a_header_or_the_user():
    marks = made.wfdb([50, 96, 104])
    with pytest.raises(FileError, match=r"a\.hea is not beside it.*--unit 128hz"):
        read_recording(marks, name="a.atr")
    assert read_recording(marks, unit="128hz").values.tolist() == [750, 812.5]
    recording = read_recording(zipped({"a.atr": marks, "a.hea": "a 0 128 1280"}))
    assert list(recording.samples())[-1].duration_s == 10 - 250 / 128
    with pytest.raises(FileError, match="cut short"):
        read_recording(marks[:-2], unit="128hz")


def test_wfdb_flutter_waves_are_beats_and_the_marks_around_them_are_not():
    normal, flutter, begins, ends = 1, 31, 32, 33
    codes = [normal, normal, begins, flutter, flutter, ends, normal]
    marks = made.wfdb([50, 96, 20, 12, 32, 10, 118], codes)
    assert read_recording(marks, unit="128hz").values.tolist() == [750, 250, 250, 1000]


def test_an_empatica_archive_gives_its_intervals_alone():
    archive = zipped(
        {
            "IBI.csv": text("1635148245.0, IBI", "39.1,0.71", "39.7,0.6"),
            "HR.csv": text("1635148255.0", "1.0", 80.5, 81.2),
            "EDA.csv": text("1635148245.0", "4.0", 0.8, 0.81, 0.79),
            "TEMP.csv": text("1635148245.0", "4.0", 33.1, 33.1, 33.1),
            "ACC.csv": text("1635148245.0, 1635148245.0, 1635148245.0", "32, 32, 32", "1,50,60"),
            "tags.csv": text(1635148300.5, 1635149300.2),
            "info.txt": "About these files",
            "__MACOSX/._IBI.csv": b"\0\5\x16\7",
        }
    )
    assert read_recording(archive).values.tolist() == [710, 600]
    assert read_recording(archive, part="HR.csv").values.tolist() == [80.5, 81.2]


def test_an_archive_keeps_readings_apart_and_names_what_it_could_not_read():
    first, second = read_recordings(
        zipped({"a.txt": text(*RR), "b.gz": gzip.compress(text(*RR)), "c.csv": "rr,ibi\n800,900"}),
        name="all.zip",
    )
    assert (first.name, second.name) == ("all.zip#a.txt", "all.zip#b.gz")
    assert "not read: c.csv" in first.notes[0]


def test_apples_archive_is_read_whatever_its_language():
    export = made.apple(("2024-03-15 09:00:00 +0100", [(60, "09:00:00,00")]))
    archive = zipped({"x/导出.xml": export, "x/electrocardiograms/ecg.csv": text(*RR)})
    assert read_recording(archive).format == "apple_health"


REFUSED = {
    "is empty": b" \n",
    "no rows of data": b"time,rr\n",
    "not in a format": bytes(range(256)) * 4,
    "holds no beat": b"Dear diary",
    "cannot be unpacked": gzip.compress(text(*RR))[:-30],
    "over 200 times": gzip.compress(b"#" + b" " * 1023 + (b"\n" + b" " * 1023) * 20_000),
    "200 times its size": zipped({"a.txt": b"8" * (17 << 20)}),
    "archive inside an archive": zipped({"a.zip": zipped({"a.txt": text(*RR)})}),
    "line 1 is over the limit": b"8" * (9 << 20),
    "XML entities": made.apple(prolog='<!DOCTYPE HealthData [<!ENTITY a "aaaa">]>'),
    "nested deeper": b"<HealthData>" + b"<a>" * 100,
    "cut short: line": made.tcx([90, 91])[:-40],
    "markup, and not Apple Health": b"<html></html>",
    "not valid JSON": b"[" * 100_000,
    "JSON holds no beats": b'[{"dateTime": "03/10/20 00:00:00", "value": {"value": 60.1}}]',
    "save it as xlsx": b"\xd0\xcf\x11\xe0" + bytes(100),
    "damaged workbook": zipped({"xl/workbook.xml": "<"}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_is_one_line_with_the_file_and_the_cause(cause):
    with pytest.raises(FileError, match=rf"\Aa\\nb: .*{cause}.*\Z"):
        read_recording(REFUSED[cause], name="a\nb")


@pytest.mark.parametrize(
    ("module", "limit", "data"),
    [
        (source, "MOST_ARCHIVE_MEMBERS", zipped(dict.fromkeys("abc", "800"))),
        (table, "MOST_ROWS", text(*RR)),
        (xml_stream, "LONGEST_ELEMENT", b"<HealthData><a b='" + b"x" * 200_000),
        (xml_stream, "LARGEST_XML_BYTES", made.tcx([90])),
    ],
    ids=["members", "rows", "element", "xml"],
)
def test_limits(monkeypatch, module, limit, data):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(FileError, match="limit"):
        read_recording(data)
