import csv
import re
import subprocess

import numpy as np
import pytest

from devices.errors import BeatwardError
from devices.files import read_recording
from models.studies.saved import StudyResult
from monitor.analysis import time_charts
from monitor.analysis.analysis import analyze
from monitor.analysis.choices import Choices
from monitor.analysis.detrending import cutoff_hz, trend_ms
from monitor.analysis.report import report_page
from monitor.analysis.spans import parse_segment, parse_span
from monitor.analysis.summary import summary, table_row
from monitor.analysis.words import elapsed, number
from tests.devices.files.made import moment, text
from tests.monitor.analysis.test_analysis import ODD, READINGS, found, waves

RR_MS = np.concatenate([waves(300, 1000), waves(300, 750)])


def dated(rr_ms):
    """Begins at 23:59."""
    ends_s = (np.cumsum(rr_ms) / 1000).tolist()
    return text(
        "time,rr",
        *(f"{moment(t_s).isoformat()},{rr}" for t_s, rr in zip(ends_s, rr_ms, strict=True)),
    )


@pytest.mark.parametrize(
    "ends",
    [("60", "180"), ("1min", "2min60s"), ("0:00", "00:02:00"), ("2024-03-15 00:00", "0:02")],
)
def test_a_span_gives_the_figures_of_those_beats_alone(ends):
    ends_s = np.cumsum(RR_MS) / 1000
    alone = found(text(*RR_MS[(ends_s > 60) & (ends_s <= 180)]))
    result = found(dated(RR_MS), choices=Choices(parse_span(*ends)))
    assert result["hrv"] == alone["hrv"]
    assert (result["from_s"], result["to_s"]) == pytest.approx((60, 180), abs=0.01)


def test_a_span_keeps_only_the_alerts_open_in_it():
    data = text(*waves(200), *[260] * 60, *waves(900))
    kinds = [
        {alert["kind"] for alert in found(data, choices=Choices(parse_span(*ends)))["alerts"]}
        for ends in ((None, "190"), ("190", "230"), ("1000", None))
    ]
    assert ["tachyarrhythmia" in one for one in kinds] == [False, True, False]


def test_segments_stand_side_by_side_in_the_table_and_the_page(beatward, tmp_path):
    (path := tmp_path / "a.csv").write_bytes(dated(RR_MS))
    segments = ["--segment", "<b>$\\lying$=..5min", "--segment", "=up=00:04.."]
    arguments = ["analyze", str(path), "--csv", "-o", str(tmp_path / "a.html"), *segments]
    printed = subprocess.check_output([beatward, *arguments], text=True)
    whole, lying, up = csv.DictReader(printed.splitlines())
    assert [row["segment"] for row in (whole, lying, up)] == ["", "<b>$\\lying$", "'=up"]
    assert [round(float(row["mean_hr_bpm"])) for row in (whole, lying, up)] == [70, 60, 80]
    assert int(lying["count"]) + int(up["count"]) == int(whole["count"])
    page = (tmp_path / "a.html").read_text()
    assert "&lt;b&gt;$\\lying$" in page and "<b>" not in page


@pytest.mark.parametrize("name", ODD)
def test_any_recording_bears_any_choice(name):
    recording = read_recording(ODD[name])
    last_s = recording.t_s[-1]
    if recording.duration_s:
        segments = parse_segment("all=.."), parse_segment(f"end={last_s - 0.2:.3f}..")
        choices = Choices(parse_span("0", None), segments, "strong", "smoothness")
        result = summary(analyze(recording, choices=choices))
        assert result["segments"][0]["hrv"] == result["hrv"]


@pytest.mark.parametrize(
    ("choose", "cause"),
    [
        (lambda: Choices(parse_span("20min", None)), "outside the recording .* 0 to 60"),
        (lambda: Choices(parse_span("90", "60")), "ends before it begins"),
        (lambda: Choices(parse_span("10:00", None)), "does not say when it began"),
        (lambda: Choices(parse_span("soon", None)), "'soon' is not a time"),
        (lambda: Choices(segments=(parse_segment("0..5"),)), "NAME=FROM..TO"),
        (lambda: Choices(segments=(parse_segment("a=0..5"),) * 2), "two segments are named 'a'"),
        (lambda: Choices(correction="most"), "one of automatic, very-low"),
        (lambda: Choices(smoothing=float("nan")), "from 10 to"),
    ],
)
def test_a_wrong_choice_is_named(choose, cause):
    with pytest.raises(BeatwardError, match=cause):
        found(text(*RR_MS), choices=choose())


def test_a_span_of_separate_readings_keeps_them_apart():
    result = found(READINGS, choices=Choices(parse_span("11:00", None)))
    assert [row["mean_hr_bpm"] for row in result["over_time"]] == [60, 100]


@pytest.mark.parametrize("method", ["linear", "smoothness"])
def test_detrending_takes_out_a_drift_and_keeps_the_mean(method):
    level = waves(300)
    data = text(*(level + np.linspace(-100, 100, len(level))).round(2))
    plain, hrv = found(data)["hrv"], found(data, choices=Choices(detrend=method))["hrv"]
    assert plain["sdnn_ms"] > 60 and hrv["sdnn_ms"] == pytest.approx(level.std(), rel=0.03)
    assert hrv["mean_hr_bpm"] == plain["mean_hr_bpm"]
    assert hrv["hf_power_ms2"] == pytest.approx(plain["hf_power_ms2"], rel=0.01)


def test_smoothness_priors_halve_the_power_at_their_cutoff():
    assert cutoff_hz(500) == pytest.approx(0.035, abs=0.001)  # as Kubios states it
    t_s = np.arange(0, 3000, 0.5)
    rr_ms = 500 + 40 * np.sin(2 * np.pi * cutoff_hz(500) * t_s)
    left_ms = rr_ms - trend_ms(t_s, rr_ms, "smoothness")
    assert left_ms.var() / rr_ms.var() == pytest.approx(0.5, abs=0.01)


def test_each_strength_corrects_one_more_size_of_fault():
    rr_ms = np.full(200, 500.0)  # at 120 bpm the thresholds are half their size
    rr_ms[[20, 50, 80, 110, 140]] += [230, 180, 130, 80, 30]
    results = [
        found(text("rr_ms", *rr_ms), choices=Choices(correction=strength))
        for strength in ("very-low", "low", "medium", "strong", "very-strong")
    ]
    assert [one["quality"]["flags"]["long_or_short"] for one in results] == [1, 2, 3, 4, 5]
    assert results[-1]["hrv"]["rmssd_ms"] == 0


@pytest.mark.parametrize("pattern", [(600, 1200), (1200, 600), (550, 1250, 900), (900, 550, 1250)])
def test_bigeminy_and_trigeminy_get_a_caution_whichever_beat_comes_first(pattern):
    assert found(text(*pattern * 30))["notes"]


def test_the_stand_test_has_rmssd():
    rows = {row["name"]: row for row in found(text(*RR_MS))["stand_test"]["rows"]}
    truth_ms = [np.sqrt(np.mean(np.diff(part) ** 2)) for part in (RR_MS[:285], RR_MS[340:])]
    assert [rows["rmssd"]["supine"], rows["rmssd"]["upright"]] == pytest.approx(truth_ms, rel=0.02)


def test_a_short_recording_with_a_start_is_charted_in_clock_time():
    analysis = analyze(read_recording(dated([*waves(200), *[260] * 60])))
    (figure := time_charts.tachogram(analysis)).draw_without_rendering()
    assert "00:01:00" in [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert summary(analysis)["alerts"][0]["time"].startswith("2024-03-15T00:02:2")


def test_a_legend_of_every_kind_fits_its_figure():
    analysis = analyze(read_recording(text(*waves(200), *[260] * 60, 90_000, *waves(9000))))
    analysis.flags[:10_000] = np.arange(10_000) % 6
    (figure := time_charts.tachogram(analysis)).draw_without_rendering()
    box = figure.axes[0].get_legend().get_window_extent()
    assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)


def test_a_close_call_on_cardiac_state_is_no_clear_answer():
    analysis = analyze(read_recording(text(*waves(60))))
    analysis.state = StudyResult(label="a", scores={"a": 0.5, "b": 0.45, "c": 0.05}, note="")
    page = report_page(analysis).html()
    assert "no clear answer" in page and "most resembles" not in page
    assert table_row({"file": "", **summary(analysis)})["cardiac_state"] == "no clear answer"


def test_nothing_prints_a_negative_zero():
    shown = [number(-0.04, "bpm"), number(-0.004), number(-0.0), elapsed(-0.5)]
    assert shown == ["0.0 bpm", "0.00", "0", "0:00:00"]
    row = table_row({"file": "", **found(text(*[1000] * 100, *[1000.1] * 100), stand_s=100)})
    assert not re.search(r"-0\.0\b", str(row))
