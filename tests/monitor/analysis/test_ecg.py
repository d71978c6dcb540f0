import re
from base64 import b64decode

import numpy as np
import pytest

from devices.files import read_recording
from monitor.analysis.analysis import analyze
from monitor.analysis.report import report_html, report_page
from monitor.engine import Engine
from monitor.engine.kinds import KINDS
from tests.devices.files import made_ecg
from tests.devices.files.made import zipped
from tests.monitor.analysis.test_analysis import found, waves


def record(microvolts, rate_hz=250):
    header = f"a 1 {rate_hz}\na.dat 16 1/uV 16 0 0 0 0 ECG"
    return zipped({"a.hea": header, "a.dat": np.asarray(microvolts, "<i2").tobytes()})


def synthetic_ecg(rr_ms, rate_hz=250):
    beats_s = 0.5 + np.cumsum([0, *rr_ms]) / 1000
    t_s = np.arange(0, beats_s[-1] + 0.6, 1 / rate_hz)
    microvolts = np.random.default_rng(0).normal(0, 8, len(t_s))
    for beat_s in beats_s:
        near = slice(*t_s.searchsorted([beat_s - 0.4, beat_s + 0.5]))
        for after_s, width_s, height_uv in (
            (-0.16, 0.03, 100),
            (0, 0.014, 1100),
            (0.03, 0.014, -250),
            (0.25, 0.06, 250),
        ):
            microvolts[near] += height_uv * np.exp(
                -(((t_s[near] - beat_s - after_s) / width_s) ** 2)
            )
    return microvolts


def strips(page):
    return [b64decode(data).decode() for data in re.findall(r'svg\+xml;base64,([^"]+)', page)]


@pytest.mark.parametrize("rate_hz", [130, 500])
def test_an_ecg_gives_the_hrv_of_its_beats(rate_hz):
    rr_ms = waves(150)
    result = found(record(synthetic_ecg(rr_ms, rate_hz), rate_hz))
    assert (result["kind"], result["alerts"]) == ("ecg", [])
    assert len(rr_ms) - 5 <= result["count"] <= len(rr_ms)  # the first and last seconds go unjudged
    assert result["hrv"]["rmssd_ms"] == pytest.approx(np.diff(rr_ms).std(), rel=0.02)
    assert result["hrv"]["mean_nn_ms"] == pytest.approx(rr_ms.mean(), abs=1)


def test_no_interval_spans_a_gap_in_the_ecg():
    microvolts = synthetic_ecg([800] * 100)
    microvolts[10_000:10_400] = -32768
    analysis = analyze(read_recording(record(microvolts)))
    assert analysis.recording.values.max() < 810
    assert np.isfinite(analysis.recording.gaps_s()).sum() == 1


def test_a_short_ecg_is_shown_whole_and_keeps_the_wearers_name_out():
    page = report_html(read_recording(made_ecg.apple(made_ecg.times(512.5, 30))))
    assert len(strips(page)) == 5 and "Thu\xa023:59:07" in strips(page)[1]
    assert "Synthetic Wearer" not in page


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 300, 30_000])
def test_an_ecg_without_beats_gets_a_page(count):
    page = report_html(read_recording(record(np.zeros(count))))
    assert "No beats were found" in page and ">nan" not in page
    assert strips(page) or count == 1


@pytest.mark.parametrize("name", ["cu01", "cu30"])
def test_an_arrest_has_the_engines_own_alerts_and_its_trace(corpus, name):
    recording = read_recording(corpus / f"ecg/cudb/{name}.dat")
    raised = {}
    for event in Engine("a").feed(recording.samples()):
        if event.get("state") == "raised":
            raised.setdefault(event["id"], (event["kind"], event["t"]))
    analysis = analyze(recording)
    assert [(one.alert["kind"], one.raised_s) for one in analysis.episodes] == [*raised.values()]
    assert "fibrillation" in dict(raised.values())
    assert analysis.coverage < 0.5  # its waves are not counted as beats
    label = KINDS["fibrillation"].label
    assert any(label in strip for strip in strips(report_page(analysis).html()))
