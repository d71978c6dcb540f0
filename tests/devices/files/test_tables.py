import gzip
import json
from datetime import UTC, datetime

import numpy as np
import pytest

from devices.files import FileError, read_recording, read_recordings
from devices.files.tables.rows import read_table
from devices.samples import Beat, Gap, Pressure
from tests.devices.files.made import (
    ENDS,
    ENDS_WITH_GAP,
    GAP_AT,
    GAP_S,
    RR,
    START,
    moment,
    rows,
    text,
    workbook,
)

UNIX = START.replace(tzinfo=UTC).timestamp()
CLEAN = rows(["time_s,rr_ms"], lambda t, rr: f"{t:.3f},{rr}").decode()


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def gaps(recording):
    gaps_s = recording.gaps_s()
    return {int(index): gaps_s[index] for index in np.flatnonzero(np.isfinite(gaps_s))}


LISTS = {
    "ms": text(*RR),
    "seconds": text(*(rr / 1000 for rr in RR)),
    "microseconds": text(*(rr * 1000 for rr in RR)),
    "decimal commas": text(*(comma(rr / 1000) for rr in RR)),
    "decimal commas under a header": text("RR, s", *(comma(rr / 1000) for rr in RR)),
    "thousands commas": text(*(f"{rr:,}" for rr in RR)),
    "thousands points": text(*(f"{rr:,}".replace(",", ".") for rr in RR)),
    "thousands spaces": text(*(f"{rr:,}".replace(",", " ") for rr in RR)),
    "units in cells": text(*(f"{rr} ms" for rr in RR)),
    "titles": text("Heart rate study", "Subject 12", "", *RR),
    "a header with spaces": text("RR interval (ms)", *RR),
    "comments": text("# heart rate of ana", *RR[:5], "# sat down", *RR[5:]),
    "row numbers": text(*(f"{number},{rr}" for number, rr in enumerate(RR, 1))),
    "one line": ", ".join(map(str, RR)).encode(),
    "late beat times in ms": text(*(500_000 + np.cumsum([0, *RR]))),
    "ann2rr -W -i s": text(*(f"{'N' if n else '[0]'}\t{rr / 1000}" for n, rr in enumerate(RR))),
    "ann2rr -V m -i t": text(*(f"{t / 60:.3f}\t{t // 60:.0f}:{t % 60:06.3f}" for t in [0, *ENDS])),
    "polar flow's intervals": text("duration,offline", *(f"{rr},false" for rr in RR)),
    "json": str(RR).encode(),
    "the service's json": b'{"rr_ms": %s, "cursor": 5}' % str(RR).encode(),
    "a row's own id": text("id,rr", *(f"{number},{rr}" for number, rr in enumerate(RR))),
    "beat times": text(0, *(f"{t:.3f}" for t in ENDS)),
    "labelled beat times": text("time_s,label", *(f"{t:.3f},N" for t in [0, *ENDS])),
    "beat times in ms": text("R peak time", 0, *np.cumsum(RR)),
    "beat times of day": text(*(moment(t).isoformat() for t in [0, *ENDS])),
    "ann2rr -i t": text(*(f"    0:{rr / 1000:06.3f}" for rr in RR)),
    "ann2rr -i s -w": text(*(f"{rr / 1000:.3f}\tN" for rr in RR)),
    "firstbeat": text(
        "Firstbeat", "Start time: 14.03.2024 23:59:00", "RR;Artifact corrected RR;",
        *(f"{rr};900;" for rr in RR),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", LISTS)
def test_a_list_however_it_is_written(name):
    recording = read_recording(LISTS[name])
    assert recording.kind == "rr"
    assert recording.values == pytest.approx(RR)
    assert not gaps(recording) and not recording.skipped


TIMED = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "a code page": ("Müller, 5 µV\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "blank rows": CLEAN.replace("\n", ",,\r\n,,\r\n\r\n").encode(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "a declared separator": b"sep=|\n" + CLEAN.replace(",", "|").encode(),
    "quoted cells": rows(['"time","RR"'], lambda t, rr: f'"{t:.3f}","{rr}"'),
    "quoted lines": rows(['"time,RR"'], lambda t, rr: f'"{t:.3f},{rr}"'),
    "a stray quote": rows(["t,rr,note"], lambda t, rr: f'{t:.3f},{rr},"so he said'),
    "notes over two lines": rows(["t,rr,note"], lambda t, rr: f'{t:.3f},{rr},"a\n1,2"'),
    "a mistyped time": CLEAN.replace("\n3.011,", "\n3011,").encode(),
    "a row of units": rows(["time,rr", "s,ms"], lambda t, rr: f"{t:.3f},{rr}"),
    "grouped times": rows(["time;rr"], lambda t, rr: f"{t + 900:,.3f};{rr}"),
    "time in ms": rows(["time,IBI,HR"], lambda t, rr: f"{t * 1000:.0f},{rr},64"),
    "aligned columns": rows(["Time (s)   RR (ms)"], lambda t, rr: f"  {t:8.3f}   {rr}"),
    "kubios": rows([], lambda t, rr: f"{t:.3f} {rr / 1000}"),
    "kubios under a title": rows(["Morning test"], lambda t, rr: f"{t:.3f} {rr / 1000}"),
    "kubios with a last comma": rows([], lambda t, rr: f"{t:.3f} {rr / 1000},"),
    "rows like grouped digits": rows(["a,b,rr,t"], lambda t, rr: f"80,120,{rr},{t:.3f}"),
    "kubios with commas": rows([], lambda t, rr: f"{comma(t)} {comma(rr / 1000)}"),
    "ann2rr -V s -i s": rows([], lambda t, rr: f"{t - rr / 1000:.3f}\t{rr / 1000:.3f}"),
    "ann2rr -V s -W -i s -w -v s": rows(
        [], lambda t, rr: f"{t - rr / 1000:.3f}\tN\t{rr / 1000:.3f}\tV\t{t:.3f}"
    ),
    "ann2rr -i s -v t": rows([], lambda t, rr: f"{rr / 1000:.3f}\t{t // 60:5.0f}:{t % 60:06.3f}"),
    "ann2rr -i s -v T": rows([], lambda t, rr: f"{rr / 1000}\t[{moment(t):%H:%M:%S.%f %d/%m/%Y}]"),
    "ann2rr -i s -v": rows([], lambda t, rr: f"{rr / 1000:.3f}\t{t * 250:.0f}"),
    "ann2rr -v s": rows([], lambda t, rr: f"{rr * 2}\t{t:.3f}"),
    "date and time apart": rows(
        ["Date;Time;RR"], lambda t, rr: f"{moment(t):%m/%d/%Y;%I:%M:%S.%f %p};{rr}"
    ),
    "empatica, start twice": rows([f"{UNIX},{UNIX}"], lambda t, rr: f"{t:f},{rr / 1000:f}"),
    "a lone quote": rows(
        ["t,rr,note"], lambda t, rr: f"{t:.3f},{rr}," + ('"' if rr % 7 == 0 else "")
    ),
    "json records": json.dumps(
        [{"time": t, "rr": rr} for t, rr in zip(ENDS_WITH_GAP.tolist(), RR, strict=True)]
    ).encode(),
    "minutes and seconds past the hour": rows(
        ["time,rr"], lambda t, rr: f"{moment(t):%M:%S.%f},{rr}"
    ),
    **{
        header: rows([header], lambda t, rr: f"{t:.3f},{rr}")
        for header in ("onset,RRms", "tiempo,RRData", "x,RtoR")
    },
    "unnamed Unix times": rows(["when,rr"], lambda t, rr: f"{UNIX + t:.3f},{rr}"),
    "empatica": rows([f"{UNIX:f}, IBI"], lambda t, rr: f"{t:f},{rr / 1000:f}"),
}


@pytest.mark.parametrize("name", TIMED)
def test_beat_times_keep_the_gap(name):
    recording = read_recording(TIMED[name])
    assert recording.values == pytest.approx(RR)
    assert gaps(recording) == {GAP_AT: pytest.approx(GAP_S, abs=0.01)}
    assert np.diff(recording.t_s) == pytest.approx(np.diff(ENDS_WITH_GAP), abs=0.005)
    assert not recording.skipped


def late(t_s):
    """Packets come each second, and every tenth is held up."""
    return np.ceil(t_s) + 3 * (np.ceil(t_s) % 10 == 0)


ARRIVALS = {
    "hrv_logger": rows(
        ["timestamp, rr, since_start ", ""], lambda t, rr: f"{(UNIX + late(t)) * 1000:.0f},{rr},1"
    ),
    "hrv_logger dates": rows(
        ["date, rr, since start"], lambda t, rr: f"{moment(late(t))} +0000,{rr},1"
    ),
    "polar_sensor_logger": rows(
        ["Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr"],
        lambda t, rr: f"{moment(late(t)):%H:%M:%S}.000;{rr};10;0;1;1;64",
    ),
    "openhrv": rows(
        ["event,value,timestamp", "Sensors,Polar H10, AA:BB,2024-03-14T23:59:00"],
        lambda t, rr: f"InterBeatInterval,{rr},{moment(late(t))}\nPacerRate,6,{moment(t)}",
    ),
    "table with a wrong day": rows(
        [",ibi_s,day,time"], lambda t, rr: f"1,{rr / 1000},-29,{moment(t):%H:%M:%S}"
    ),
}


@pytest.mark.parametrize("name", ARRIVALS)
def test_arrival_times_only_show_gaps(name):
    recording = read_recording(ARRIVALS[name])
    assert recording.format == name.split()[0]
    assert recording.values == pytest.approx(RR)
    assert gaps(recording) == {GAP_AT: pytest.approx(GAP_S, abs=1)}
    assert np.diff(recording.t_s[:GAP_AT]) * 1000 == pytest.approx(RR[1:GAP_AT])


def test_starts():
    assert read_recording(LISTS["firstbeat"]).start == START
    assert read_recording(TIMED["empatica"]).start == START.replace(tzinfo=UTC)
    assert read_recording(text(*RR), name="2024-03-14 23-59-00.txt").start == START
    assert abs(read_recording(TIMED["date and time apart"]).start - START).total_seconds() < 0.01


def test_elapsed_seconds_keep_the_clock_and_a_date_beside_them_says_when():
    recording = read_recording(
        rows(["time,t,rr_ms,flag"], lambda t, rr: f"{moment(t)},{t + 9000:.3f},{rr},normal")
    )
    assert recording.t_s == pytest.approx(ENDS_WITH_GAP + 9000) and recording.began == START


def test_a_date_that_could_be_either_way_round_is_not_guessed():
    recording = read_recording(text("time,hr", "01/02/2024 10:00:00,60", "01/02/2024 10:00:01,61"))
    assert recording.start is None and "day or month" in recording.notes[0]


def test_polar_flow_finds_the_rate_and_keeps_the_wearer_out():
    recording = read_recording(
        text(
            "Name,Sport,Date,Start time,Average heart rate (bpm),",
            "Ana Secret,RUNNING,02-03-2024,15:25:36,142,",
            "Sample rate,Time,Speed (km/h),HR (bpm),",
            "1,00:00:00,0.0,98,",
            ",00:00:01,2.0,,",
            ",00:00:02,2.0,99,",
        )
    )
    assert (recording.format, recording.kind) == ("polar_flow", "bpm")
    assert (recording.values.tolist(), recording.t_s.tolist()) == ([98, 99], [0, 2])
    assert recording.start == datetime(2024, 3, 2, 15, 25, 36)
    assert "Secret" not in repr(recording)


def test_rates_that_share_a_minute_are_spread_over_it():
    table = text("time,hr", *(f"{moment(second):%d.%m.%Y %H:%M},70" for second in range(300)))
    assert read_recording(table).t_s.tolist() == list(range(300))


def test_microsoft_band_temperatures_are_not_rates():
    recording = read_recording(text(70, 74, "+30.66C", 71))
    assert (recording.kind, recording.values.tolist()) == ("bpm", [70, 74, 71])


def test_pressure_follows_its_beat():
    table = text(
        "time_s, rr_ms, sbp_mmhg, dbp_mmhg", "1.0,800,120,80", "1.81,810,,", "9,790,118,79"
    )
    assert list(read_recording(table).samples()) == [
        Beat(800, 1.0),
        Pressure(120, 80, 1.0),
        Beat(810, 1.81),
        Gap(pytest.approx(6.4), "missing from the recording"),
        Beat(790, 9.0),
        Pressure(118, 79, 9.0),
    ]


def test_a_blocked_optical_interval_is_counted_but_suspect():
    table = text("Phone timestamp;PP-interval [ms];blocker", "10:00:00.0;900;0", "10:00:00.9;700;1")
    assert [beat.suspect for beat in read_recording(table).samples()] == [False, True]


def test_beat_labels_never_reach_the_samples():
    normal, ventricular = (rows([], lambda t, rr, s=s: f"{t:.3f}\t{rr}\t{s}") for s in "NV")
    mixed = normal[:500] + ventricular[500:]
    assert list(read_recording(normal).samples()) == list(read_recording(mixed).samples())


def test_skipped_rows_are_reported_and_break_the_series():
    recording = read_recording(text("NaN", *RR[:9], "8l2", -5, *RR[9:]))
    assert recording.values.tolist() == RR
    assert recording.skipped == [
        (1, "no value"),
        (11, "'8l2' is not a number"),
        (12, "'-5' is out of range"),
    ]
    assert gaps(recording) == {9: pytest.approx(0, abs=1e-5)}


def test_a_total_is_not_a_beat():
    recording = read_recording(f"{CLEAN}\nTotal,{sum(RR)}".encode())
    assert recording.values.tolist() == RR and recording.skipped == [(202, "a summary row")]


def test_people_are_never_joined():
    table = text(
        "Subject,rr", *(f"{who},{rr + add}" for rr in RR for who, add in [("a", 0), ("b", 9)])
    )
    assert [one.name for one in read_recordings(table, name="t.csv")] == ["t.csv#a", "t.csv#b"]
    assert read_recording(table, part="b").values.tolist() == [rr + 9 for rr in RR]
    with pytest.raises(FileError, match=r"2 recordings \(a, b\).*--part"):
        read_recording(table)


@pytest.mark.parametrize("table", [CLEAN, text("rr", *RR).decode()])
def test_files_pasted_together_are_parted_by_more_than_a_window(table):
    recording = read_recording(f"{table}\n{table}".encode())
    assert recording.values.tolist() == RR * 2
    assert gaps(recording)[len(RR)] > 120


@pytest.mark.parametrize(
    ("table", "message", "choice", "expected"),
    [
        (text("rr,ibi", "800,900", "810,910"), "--column", {"column": "IBI"}, [900, 910]),
        (text("a,b", "800,900", "790,890"), "--column", {"column": "b"}, [900, 890]),
        (text("800 900", "790 890"), "--column", {"column": "2"}, [900, 890]),
        (text(96, 104, 96, 112), "--unit bpm", {"unit": "128hz"}, [750, 812.5, 750, 875]),
        (text(96, 104, 96, 112), "--unit 128hz", {"unit": "bpm"}, [96, 104, 96, 112]),
        (text(288, 297, 288), "--unit 360hz", {"unit": "360Hz"}, [800, 825, 800]),
        (text(100, 300, 510, 700), "--unit 250hz", {"unit": "250hz"}, [800, 840, 760]),
        (text("rr_ms", 0.8, 0.81), "header says ms", {"unit": "s"}, [800, 810]),
        (text(360, 378, 351), "--unit 360hz", {"unit": "360hz"}, [1000, 1050, 975]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(table, message, choice, expected):
    with pytest.raises(FileError, match=message):
        read_recording(table)
    assert read_recording(table, **choice).values == pytest.approx(expected)


@pytest.mark.parametrize(
    "values", [[800] * 30, list(range(800, 830)), [0.8, 0.81, 0.82], [800], [350] * 30 + [900] * 30]
)
def test_steady_or_lengthening_intervals_are_not_beat_times(values):
    assert len(read_recording(text(*values)).values) == len(values)


def test_a_recovery_is_not_beat_times():
    values = [330 + 2 * beat + beat % 3 for beat in range(300)]
    assert read_recording(text(*values)).values.tolist() == values


def test_fast_intervals_are_ms_if_steady_named_or_from_elite_hrv():
    steady, varied = [380 + rr // 50 for rr in RR], [rr * 2 // 5 for rr in RR]
    assert read_recording(text(*steady)).values.tolist() == steady
    assert read_recording(text("rr", *varied)).values.tolist() == varied
    assert read_recording(text(*varied), name="2024-03-14 07-30-00.txt").values.tolist() == varied


@pytest.mark.parametrize("unit_s", [1, 60, 3600])
@pytest.mark.parametrize("first", [0, 1], ids=["starts", "ends"])
def test_beat_times_give_the_exact_frequency(unit_s, first):
    counts = np.round(np.array(RR) * 0.36)
    times = np.cumsum([0, *counts])[first:] / 360 / unit_s
    table = text(*(f"{t:.7f}\t{count:.0f}" for t, count in zip(times, counts, strict=False)))
    assert read_recording(table).values == pytest.approx(counts / 0.36)


@pytest.mark.parametrize(("name", "value"), [("RR", 14), ("PP", 40), ("RR", 0), ("interval", 1)])
def test_a_namesake_of_intervals_gives_way_to_the_rate(name, value):
    recording = read_recording(text(f"Value (bpm),{name}", f"61,{value}", f"62,{value}"))
    assert recording.values.tolist() == [61, 62] and "--column" in recording.notes[-1]


@pytest.mark.parametrize("several", ['"[{}, {}]"', "{} {}", "{}|{}", '"{},{}"'])
def test_a_packet_may_hold_several_intervals(several):
    packets = []
    for beat in range(0, 198, 3):
        packets += [f"{ENDS[beat]},{RR[beat]}", f"{ENDS[beat]},[]"]
        packets += [f"{ENDS[beat + 2]},{several.format(*RR[beat + 1 : beat + 3])}"]
    recording = read_recording(text("time,rr", *packets))
    assert recording.values.tolist() == RR[:198] and not gaps(recording)


def test_three_decimals_after_a_comma_are_not_a_packet():
    assert read_recording(text("rr", "812,500", "796,875")).values.tolist() == [812.5, 796.875]


def test_empty_rows_between_beats_are_no_gaps_but_a_lost_beat_is():
    table = rows(["time,ecg,rr"], lambda t, rr: f"{t - 0.3:.3f},0.1,\n{t:.3f},0.9,{rr}")
    assert list(gaps(read_recording(table.replace(b"3.011,0.9,1005", b"3.011,0.9,")))) == [
        2,
        GAP_AT - 1,
    ]


def test_a_table_with_the_newest_row_first_is_read_from_the_end():
    header, *lines = CLEAN.splitlines()
    recording = read_recording(text(header, *lines[::-1]))
    assert recording.values.tolist() == RR and list(gaps(recording)) == [GAP_AT]
    rates = read_recording(text("time,hr", *(f"{moment(-5 * n)},{60 + n}" for n in range(9))))
    assert (rates.values[0], rates.duration_s, rates.start) == (68, 40, moment(-40))


def test_repeated_intervals_are_pointed_out():
    table = rows(["time,rr"], lambda t, rr: f"{moment(t)},{rr}\n{moment(t)},{rr}")
    assert "repeated" in read_recording(table).notes[0]


def test_arrival_times_alone_are_not_beats():
    with pytest.raises(FileError, match="arrival times"):
        read_recording(rows(["Phone timestamp"], lambda t, rr: moment(t).isoformat()))


def test_openhrv_without_intervals_says_so():
    recording = read_recording(text("event,value,timestamp", "hrv,0.9,2026-02-23T22:13:38"))
    assert not list(recording.samples())
    with pytest.raises(FileError, match="holds no beats"):
        recording.require_values()


def test_a_workbook_is_read_from_whichever_sheet_has_the_beats():
    beats = [[moment(t), rr] for t, rr in zip(ENDS_WITH_GAP.tolist(), RR, strict=True)]
    book = workbook({"About": [["Made by Ana"]], "Data": [["Study"], [], ["When", "RR"], *beats]})
    recording = read_recording(book)
    assert recording.values.tolist() == RR
    assert gaps(recording) == {GAP_AT: pytest.approx(GAP_S, abs=0.01)}


def test_a_manifest_is_read_below_its_title(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text('My cohort\n\nFile;Label\n"a;b.txt";Gesund ü\nc.txt\n', "utf-16")
    assert read_table(path, required=["file"]) == [
        (4, {"file": "a;b.txt", "label": "Gesund ü"}),
        (5, {"file": "c.txt", "label": ""}),
    ]
    with pytest.raises(FileError, match=r"cohort\.csv: has no header row with age"):
        read_table(path, required=["age"])
