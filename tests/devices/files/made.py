"""Synthetic files in each format's layout."""

import io
import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np

START = datetime(2024, 3, 14, 23, 59)
RR = [int(rr) for rr in 930 + 90 * np.sin(np.arange(200) * 1.3) + 30 * np.cos(np.arange(200) / 7)]
ENDS = np.cumsum(RR) / 1000
GAP_AT, GAP_S = 120, 20
ENDS_WITH_GAP = ENDS + GAP_S * (np.arange(len(RR)) >= GAP_AT)


def text(*lines):
    return "\n".join(map(str, lines)).encode()


def rows(header, write):
    """`write(t_s, rr_ms)` for each beat of the series that has a gap."""
    return text(*header, *map(write, ENDS_WITH_GAP.tolist(), RR))


def moment(t_s):
    return START + timedelta(seconds=t_s)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(sheets):
    import openpyxl

    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def fit(messages):
    """`("record", seconds, bpm)` and `("hrv", [ms, ...])` messages."""
    from fitdecode.utils import compute_crc

    body = struct.pack("<BBBHB6B", 0x40, 0, 0, 20, 2, 253, 4, 0x86, 3, 1, 2)
    body += struct.pack("<BBBHB3B", 0x41, 0, 0, 78, 1, 0, 10, 0x84)
    for name, *values in messages:
        if name == "record":
            body += struct.pack("<BIB", 0, 10**9 + values[0], values[1])
        else:
            body += struct.pack("<B5H", 1, *[*values[0], *[65535] * 5][:5])
    data = struct.pack("<BBHI4s", 12, 16, 100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def wfdb(steps, codes=None):
    """Normal beats, unless each step has a code."""
    words = (code << 10 | step for code, step in zip(codes or [1] * len(steps), steps, strict=True))
    return struct.pack(f"<{len(steps) + 1}H", *words, 0)


def apple(*readings, prolog=""):
    """Each reading is its start and its (bpm, time) beats."""
    records = "".join(
        f'<Record type="HKQuantityTypeIdentifierHeartRateVariabilitySDNN" startDate="{start}">'
        + "".join(f'<InstantaneousBeatsPerMinute bpm="{b}" time="{t}"/>' for b, t in beats)
        + "</Record>\n"
        for start, beats in readings
    )
    rate = (
        '<Record type="HKQuantityTypeIdentifierHeartRate" '
        'startDate="2024-03-14 08:00:00 +0100" value="61"/>'
    )
    return f'<?xml version="1.0"?>\n{prolog}<HealthData>{rate}{records}</HealthData>'.encode()


def tcx(*activities):
    def point(second, bpm):
        rate = f"<HeartRateBpm><Value>{bpm}</Value></HeartRateBpm>" if bpm else ""
        return f"\n<Trackpoint><Time>{moment(second).isoformat()}Z</Time>{rate}</Trackpoint>"

    body = "".join(
        "<Activity><Lap><AverageHeartRateBpm><Value>199</Value></AverageHeartRateBpm><Track>"
        + "".join(point(*one) for one in enumerate(rates))
        + "</Track></Lap></Activity>"
        for rates in activities
    )
    return f'<TrainingCenterDatabase xmlns="urn:x">{body}</TrainingCenterDatabase>'.encode()


def hrm(interval, values):
    params = ["[Params]", "Date=20240314", "StartTime=23:59:00.0", f"Interval={interval}"]
    return text(*params, "[IntTimes]", "1\t2\t3", "[HRData]", *values)
