from datetime import datetime

import pytest

from devices.files.formats.wfdb_header import Header, parse_header


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("a 0", Header(250)),
        ("a 0 128 0", Header(128)),
        ("a/3 2 360/720(5) 3600 12:00:00", Header(360, 10)),
        ("a 1 62.5 125 7:05:09.250 25/04/1989", Header(62.5, 2, datetime(1989, 4, 25, 7, 5, 9))),
        (
            "# first\r\n\r\na 1 250\r\na.dat 16\r\n#k: 1 \r\n",
            Header(250, comments=("first", "k: 1")),
        ),
        ("", None),
        ("a 0 0", None),
        ("a.dat sixteen", None),
    ],
)
def test_the_record_line_and_comments(text, header):
    assert parse_header(text) == header


@pytest.mark.parametrize("record", ["sddb/30", "mitdb/100", "afdb/00735", "nsrdb/16265"])
def test_real_headers_equal_wfdbs_own(corpus, record):
    import wfdb

    ours = parse_header((corpus / f"{record}.hea").read_text())
    theirs = wfdb.rdheader(str(corpus / record))
    assert ours.frequency_hz == theirs.fs
    assert (ours.duration_s or 0) == theirs.sig_len / theirs.fs
    assert list(ours.comments) == theirs.comments
