import csv

import numpy as np
import pytest

from devices.files import read_recording, read_recordings
from devices.files.formats.wfdb_annotations import read_annotations
from monitor.engine import Engine
from monitor.lab.data.corpus import records


@pytest.fixture(scope="module")
def exports(corpus):
    with (corpus / "exports/expected.csv").open() as lines:
        rows = list(csv.DictReader(lines))
    assert len(rows) >= 21
    return [(row, read_recording(corpus / "exports" / row["file"])) for row in rows]


def test_every_export_matches_its_expected_figures(exports):
    for row, recording in exports:
        values = recording.values
        assert (recording.kind, len(values)) == (row["kind"], int(row["count"])), row["file"]
        if len(values):
            found = [*values[:3], values.mean(), values.min(), values.max(), np.sum(values == 0)]
            names = ("first", "second", "third", "mean", "min", "max", "zeros")
            assert found == pytest.approx([float(row[n]) for n in names], abs=1e-3), row["file"]


def test_no_export_raises_an_urgent_alert(exports):
    urgent = [
        (row["file"], event["t"], event["message"])
        for row, recording in exports
        for event in Engine("a").feed(recording.samples())
        if event["type"] == "alert" and event["level"] == "urgent"
    ]
    assert not urgent


def test_gaps_are_those_the_devices_left(exports):
    gaps = {row["file"]: np.isfinite(one.gaps_s()).sum() for row, one in exports}
    assert gaps["empatica_e4/IBI.csv"] == 76
    assert gaps["apple_health/export_24h_comma.xml"] == 85 + 39  # within and between readings
    assert gaps["kubios_txt/two_column_s_gap.txt"] == 1
    assert gaps["hrv_logger/a60_RRIntervals.csv"] == gaps["fit/garmin_fr920xt.fit"] == 0
    assert gaps["polar_sensor_logger/h10_rest_RR.txt"] == 0


@pytest.mark.parametrize(
    "pattern",
    ["mvtdb/*.qrs", "sddb/*.ari", "nsrdb/*.atr", "nsr2db/*.ecg", "afdb/*.atr", "mitdb/2*.atr"],
)
def test_annotations_equal_wfdbs_own(corpus, pattern):
    import wfdb

    path = min(corpus.glob(pattern))
    ours, theirs = read_annotations(path), wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    assert np.array_equal(ours.t_s, theirs.sample / theirs.fs)
    assert ours.symbols == theirs.symbol
    assert ours.notes == [note.rstrip("\0") for note in theirs.aux_note]


@pytest.mark.parametrize("dataset", ["mmash", "actes", "prcp", "band", "mitdb"])
def test_the_corpus_reads_as_evaluation_reads_it(corpus, dataset):
    record = records(corpus, dataset)[0]
    beats, recording = record.load(), read_recordings(record.path)[0]
    assert recording.values == pytest.approx(
        60000 / beats.rr_ms if beats.rate_only else beats.rr_ms
    )
    assert np.ptp(recording.t_s) == pytest.approx(np.ptp(beats.t_s), abs=3)
