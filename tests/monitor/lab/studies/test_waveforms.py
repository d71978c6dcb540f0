import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.errors import BeatwardError
from monitor.lab.studies.waveforms import read_waveforms


def archive(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "rate_hz"),
    [
        (b"1.5\n2\n3.25\n", 100),
        (b"# finger ppg\r\n1,5\r\n2\r\n3,25\r\n", 100),
        (b"1.5\t2\t3.25\t", 100),
        (b"1.5,2,3.25", 100),
        (b"1.5, 2, 3.25", 100),
        (b"Time (s),PPG\ns,a.u.\n0,1.5\n0.01,2\n0.02,3.25", None),
        ("My sensor\nTime_s;PLETH\n0;1,5\n0,01;2\n0,02;3,25".encode("utf-16"), None),
        (gzip.compress(b"ecg\tppg\n0\t1.5\n0\t2\n0\t3.25"), 100),
        (archive(ppg=[[1.5], [2], [3.25]], fs=100), None),
    ],
    ids=range(9),
)
def test_each_way_of_saving_reads_alike(content, rate_hz, tmp_path):
    (tmp_path / "wave").write_bytes(content)
    waves = read_waveforms(tmp_path / "wave", rate_hz)
    assert (waves.ppg.tolist(), waves.rate_hz) == ([1.5, 2, 3.25], pytest.approx(100))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty|no ppg"),
        (b"1\n2\n3", "does not say its sampling rate"),
        (b"1\t5\n2\t6\n", "several columns"),
        (b"0.1,5.2\n0.2,6.1\n", "several columns"),
        (b"dear diary\ntoday", "neither a table"),
        (b"time_s,ppg\n0,1\n0.01,2\n9,3", "jumps"),
        (archive(ppg=np.array([{}], dtype=object), fs=100), "not an array of numbers"),
        (archive(ppg=np.ones((3, 3)), fs=100), "one series"),
        (archive(ppg=[1, 2], ecg=[1], fs=100), "different lengths"),
        (archive(ppg=[1, 2], fs=0), "25 to 10000"),
        (archive(ppg=[1, 2], fs=100)[:-30], "wave: "),
    ],
    ids=range(11),
)
def test_a_faulty_file_is_refused_with_its_cause(content, cause, tmp_path):
    (tmp_path / "wave").write_bytes(content)
    with pytest.raises(BeatwardError, match=cause):
        read_waveforms(tmp_path / "wave")


@given(st.binary() | st.text('ppg,;\t\n"0.1e-#time_s').map(str.encode))
def test_any_bytes_are_read_or_refused(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed-wave"
    path.write_bytes(content)
    try:
        assert read_waveforms(path, 100).ppg.ndim == 1
    except BeatwardError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    "content",
    ["ppg,ecg\n0.5,1\n(0.25),1\n2-,1", "0.5\n(0.25)\n2-", "0.5 (0.25) (2)", "0.5,(0.25),(2)"],
)
def test_negatives_as_accountants_write_them(tmp_path, content):
    (path := tmp_path / "a.csv").write_text(content)
    assert read_waveforms(path, 125).ppg.tolist() == [0.5, -0.25, -2]
