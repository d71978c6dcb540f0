"""A file's clock is used or its loss is noted, and values that disagree with it are caught."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from devices.files import FileError, read_recording, read_recordings
from devices.files import text as text_module
from devices.files.tables import table
from tests.devices.files.made import ENDS, RR, START, moment, text

BEATS = list(zip(ENDS.tolist(), RR, strict=True))
TIMED = [f"{moment(t)},{rr}" for t, rr in BEATS]
DAYS = [datetime(2024, 5, 6, 8) + timedelta(days=day) for day in range(20)]


def gap_count(recording):
    return np.isfinite(recording.gaps_s()).sum()


def arrived(t_s):
    return moment(np.ceil(t_s))


DAILY = {
    "Date,Datetime,HR": "{0:%Y-%m-%d},{0},60",
    "date,time,hr": "{0:%Y-%d-%m},{0:%H:%M},60",
    "time,hr": "{0:%Y-%d-%m %H:%M:%S},60",
    "date,time,HR,rMSSD": "{0:%Y-%d-%m} 00:00:00 +0000,{0:%H:%M},60,40",
    "time,recorded at time,hr": "{0:%H:%M},{0},60",
    "date,hr": "{0:%Y-%m-%d},60",
    "time zone,time,hr": "+01:00,{0},60",
    "time_offset,when,hr": "60,{0},60",
    "sleep time,timestamp_local,hr": "7,{0},60",
    "a.b.hr.start_time,a.b.hr.max,a.b.hr.time_offset,a.b.hr.hr": "{0},99,UTC+0100,60",
    "Datetime,HR": "{1},60",
}


@pytest.mark.parametrize("header", DAILY)
def test_days_are_never_turned_into_seconds(header):
    lines = (DAILY[header].format(day, 45418 + number) for number, day in enumerate(DAYS))
    recording = read_recording(text(header, *lines))
    assert recording.duration_s == 19 * 86400 and recording.start.date() == DAYS[0].date()
    assert set(recording.values) == {60} and "holds no beats" in " ".join(recording.notes)


def test_dates_are_year_month_day_unless_they_cannot_be():
    firsts = text("time,hr", *(f"2024-{month:02}-01 08:00:00,60" for month in (1, 2, 3)))
    assert read_recording(firsts).duration_s == 60 * 86400


@pytest.mark.parametrize("stamp", ["soon", "99/99/2024 10:00:00"])
def test_a_clock_that_cannot_be_read_is_noted(stamp):
    notes = read_recording(text("time,rr", *(f"{stamp},{rr}" for rr in RR))).notes
    assert len(notes) == 1 and "gaps" in notes[0]


def test_dates_that_cannot_be_read_beside_a_time_of_day_are_noted():
    lines = (f"2024-31-31,{moment(t).time()},{rr}" for t, rr in BEATS)
    assert "'date' cannot be read" in read_recording(text("date,time,rr", *lines)).notes[0]


def test_rates_out_of_order_are_sorted_and_not_squeezed_together():
    recording = read_recording(text("time,hr", *(f"{day},60" for day in DAYS[9:] + DAYS[:9])))
    assert recording.duration_s == 19 * 86400


@pytest.mark.parametrize(
    ("change", "hours", "gaps"),
    [("2024-03-31 02:00", 1, 0), ("2024-10-27 03:00", -1, 0), ("2024-03-31 14:00", 1, 1),
     ("2024-03-31 02:20", 1, 1), ("2024-06-30 02:00", 1, 1)],
)  # fmt: skip
def test_summer_time_is_no_gap_but_any_other_lost_hour_is(change, hours, gaps):
    def local(t_s):
        return datetime.fromisoformat(change) + timedelta(
            seconds=t_s - 60, hours=hours * (t_s > 60)
        )

    beats = read_recording(text("time,rr", *(f"{local(t)},{rr}" for t, rr in BEATS)))
    rates = read_recording(text("time,hr", *(f"{local(t + 0.5)},60" for t in range(120))))
    assert gap_count(beats) == gap_count(rates) == gaps


@pytest.mark.parametrize(
    "stamp", [moment, arrived, lambda t: f"{t:.3f}", lambda t: f"{t * 1000:.0f}"]
)
def test_the_clock_shows_bluetooth_ticks(stamp):
    lines = [f"{stamp(t)},{rr * 1.024:.0f}" for t, rr in BEATS]
    recording = read_recording(text("time,rr", *lines))
    assert recording.values == pytest.approx(RR, abs=0.5) and "1/1024" in recording.notes[0]
    assert not gap_count(recording)
    labelled = read_recording(text("time [ms],rr_ms" if lines[0][3] == "," else "t,rr_ms", *lines))
    assert "--unit 1024hz" in labelled.notes[0]


def test_samples_are_counted_by_beat_times_and_doubted_by_arrival_times():
    exact, loose = (
        read_recording(text("time,rr", *(f"{stamp(t)},{rr // 2}" for t, rr in BEATS)))
        for stamp in (moment, arrived)
    )
    assert exact.values == pytest.approx(RR, abs=3)
    assert "fill at most 50%" in loose.notes[0]


def test_a_steady_rate_each_second_is_not_counted_samples():
    lines = (f"{second + second % 3 / 1000:.3f} {70 + second // 40}" for second in range(100))
    assert read_recording(text(*lines)).kind == "bpm"


@pytest.mark.parametrize("stamp", [moment, arrived])
def test_a_clean_file_gets_no_note(stamp):
    recording = read_recording(text("time,rr", *(f"{stamp(t)},{rr}" for t, rr in BEATS)))
    assert not recording.notes and not recording.skipped


@pytest.mark.parametrize("in_ms", [30, 170])
def test_a_switch_of_units(in_ms):
    recording = read_recording(text(*RR[:in_ms], *(rr / 1000 for rr in RR[in_ms:])))
    assert recording.values.tolist() == RR and "unit changes" in recording.notes[0]


def test_a_block_pasted_twice_under_arrival_times_or_of_rates():
    lines = [f"{arrived(t)},{rr}" for t, rr in BEATS]
    assert read_recording(text("time,rr", *lines[:50], *lines[30:])).values.tolist() == RR
    rates = [f"{moment(second)},{60 + second % 3}" for second in range(50)]
    assert len(read_recording(text("time,hr", *rates, *rates[30:])).values) == 50


def test_equal_intervals_in_one_packet_are_both_beats():
    lines = (f"{moment(beat // 2)},500" for beat in range(100))
    assert len(read_recording(text("time,rr", *lines)).values) == 100


def test_a_value_cut_short_is_dropped_if_its_time_proves_it_and_else_noted():
    assert read_recording(text("time,rr", *TIMED)[:-1]).values.tolist() == RR[:-1]
    bare = read_recording(text(*RR)[:-1])
    assert len(bare.values) == len(RR) and "cut short" in bare.notes[0]


@pytest.mark.parametrize("value", [2000, 93])
def test_a_value_that_disagrees_with_its_times_is_noted(value):
    spoilt = f"{moment(ENDS[9])},{value}"
    recording = read_recording(text("time,rr", *TIMED[:9], spoilt, *TIMED[10:]))
    assert "(1) disagree with its times" in recording.notes[0]


def test_a_switch_to_bluetooth_ticks_is_noted():
    stored = RR * 2 + [round(rr * 1.024) for rr in RR * 2]
    lines = (f"{moment(t)},{rr}" for t, rr in zip(np.cumsum(RR * 4) / 1000, stored, strict=True))
    recording = read_recording(text("time,rr", *lines))
    assert recording.values.tolist() == stored and "unit may change" in recording.notes[0]


@pytest.mark.parametrize(
    "lines",
    [
        [len(RR), *RR],
        [*RR, sum(RR)],
        [*RR, f"{np.mean(RR):.2f}"],
        ["time,rr", *TIMED, ",930", ",70"],
        ["beat,rr", *(f"{n},{rr}" for n, rr in enumerate(RR)), "RMSSD,835", "Mittel,930"],
    ],
    ids=["count", "sum", "mean", "untimed", "labelled"],
)
def test_summary_rows_are_not_beats(lines):
    recording = read_recording(text(*lines))
    assert recording.values.tolist() == RR and recording.skipped


def test_a_first_beat_that_happens_to_equal_the_count_is_kept():
    assert len(read_recording(text(900, *(RR * 5)[:900])).values) == 901


@pytest.mark.parametrize("first", [0, 1])
def test_bigeminy_is_noted_whichever_beat_comes_first(first):
    assert "bigeminy" in read_recording(text(*([610, 1190] * 30)[first:])).notes[0]


def test_intervals_that_only_lengthen_are_not_beat_times():
    values = list(range(600, 1700, 65))
    assert read_recording(text(*values)).values.tolist() == values


def test_ecg_rows_between_packets_are_neither_gaps_nor_skips():
    lines = (line for t, rr in BEATS for line in (f"{arrived(t)},0.1", f"{arrived(t)},0.2,{rr}"))
    recording = read_recording(text("time,lead,rr", *lines))
    assert recording.values.tolist() == RR and not gap_count(recording) and not recording.skipped


def test_packets_in_a_column_with_no_name():
    data = text('1,66,"921"', '2,66,"864,894"', '3,66,"944"')
    assert read_recording(data, column="3").values.tolist() == [921, 864, 894, 944]
    running = text("time,hr,", *(f'{second},126,"480,470"' for second in range(40)))
    assert read_recording(running, column="3", unit="ms").values.tolist() == [480, 470] * 40


def test_people_are_found_under_a_prefix_and_however_they_are_typed():
    people = ["Ana"] * 9 + ["ana", "ANA."] + ["Bo"] * 9
    data = text("id_student;value_ibi;status_ibi", *(f"{who};800;11" for who in people))
    found = [(one.name, len(one.values)) for one in read_recordings(data, name="t")]
    assert found == [("t#Ana", 11), ("t#Bo", 9)]


@pytest.mark.parametrize("value", ["{rr},", ",64"], ids=["beats", "rates"])
def test_an_export_of_beats_keeps_its_start(value):
    lines = (
        f"{t - 30:.3f},{value.format(rr=rr)},,,normal,{moment(t).isoformat()}Z" for t, rr in BEATS
    )
    recording = read_recording(text("t_s,rr_ms,bpm,sbp_mmhg,dbp_mmhg,flag,utc", *lines))
    assert abs(recording.start - moment(30).replace(tzinfo=UTC)).total_seconds() < 0.002
    assert recording.t_s == pytest.approx(ENDS - 30)


def test_a_declared_separator_that_the_lines_lack_is_ignored():
    assert (
        read_recording(text("sep=,", *(f"{t:.3f} {rr}" for t, rr in BEATS))).values.tolist() == RR
    )


def test_an_empatica_file_without_its_intervals_is_not_beat_times():
    with pytest.raises(FileError, match="intervals are gone"):
        read_recording(text("1635148245.0,", *(f"{t:.3f}," for t in ENDS)))


def test_a_daily_summary_holds_no_beats():
    header = "Cycle start time,Resting heart rate (bpm),Heart rate variability (ms),Max HR,Note"
    with pytest.raises(FileError, match="holds no beats, only summary figures") as caught:
        read_recording(text(header, *(f"{START},5{n},70,150," for n in range(9))))
    assert "--" not in str(caught.value)


def test_too_many_rows_are_refused_before_any_is_parsed(monkeypatch):
    monkeypatch.setattr(text_module, "MOST_ROWS", 200)
    assert len(read_recording(b"rr\n\n" + b"\n\n".join(b"%d" % rr for rr in RR)).values) == 200
    monkeypatch.delattr(table, "find_layout")
    with pytest.raises(FileError, match="limit"):
        read_recording(text("rr", *RR, 800))
