"""Choose a reader by content, and open archives."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from devices.files.formats.apple_health import read_apple_health
from devices.files.formats.fit import looks_like_fit, read_fit
from devices.files.formats.json_files import looks_like_json, read_json
from devices.files.formats.polar_hrm import looks_like_hrm, read_hrm
from devices.files.formats.tcx import read_tcx
from devices.files.formats.wfdb_annotations import looks_like_wfdb, read_wfdb
from devices.files.formats.wfdb_header import parse_header
from devices.files.options import Options
from devices.files.recording import FileError, NotARecording, Recording
from devices.files.source import Source
from devices.files.tables.table import read_rows
from devices.files.tables.units import FastOrSamples
from devices.files.text import encoding_of, is_workbook, naming, opening_text, sheets
from devices.files.xml_stream import root_of
from devices.printable import printable

_ELITE_HRV_NAME = re.compile(r"\d{4}-\d\d-\d\d \d\d-\d\d-\d\d")
_SAME_SESSION_S = 120
_LONGEST_S = 4e9


def read_recordings(
    file: Path | str | bytes,
    *,
    name: str | None = None,
    column: str | None = None,
    unit: str | None = None,
    part: str | None = None,
) -> list[Recording]:
    """Every recording in a file: an archive, a workbook or a table of people may hold several.

    `file` is a path, "-" for standard input, or the file's bytes with its `name`. `column` (a name,
    or a number from 1) and `unit` (ms, s, us, bpm, or a frequency such as 128hz) settle an
    ambiguous table. `part` picks a person, sheet or archive member. Raises FileError.
    """
    with naming(_label(file, name)):
        options = Options(column, unit and unit.strip().lower())
        source = Source.of(file, name)
        # Absurd numbers overflow on the way to being refused.
        with np.errstate(all="ignore"):
            recordings = _read(source, options, every_part=part is not None)
        if part is not None:
            recordings = _only(part, recordings)
        for one in recordings:
            if not (
                np.all(np.abs(one.t_s) < _LONGEST_S) and np.all(one.values < _LONGEST_S * 1000)
            ):
                raise FileError("has times that run over a century: check --column and --unit")
    for recording in recordings:
        recording.name = printable(_joined(source.name, recording.name))
        recording.notes = [printable(note) for note in recording.notes]
        _date_by_name(recording)
    return recordings


def read_recording(
    file: Path | str | bytes,
    *,
    name: str | None = None,
    column: str | None = None,
    unit: str | None = None,
    part: str | None = None,
) -> Recording:
    """The one recording in a file. Several are never joined: `part` must choose."""
    first, *others = read_recordings(file, name=name, column=column, unit=unit, part=part)
    if others:
        parts = _some([first, *others])
        with naming(_label(file, name)):
            raise FileError(f"holds {len(others) + 1} recordings ({parts}): choose one with --part")
    return first


def _label(file: Path | str | bytes, name: str | None) -> str:
    return name or (
        "upload" if isinstance(file, bytes) else "stdin" if str(file) == "-" else str(file)
    )


def _read(
    source: Source, options: Options, every_part: bool, nested: bool = False
) -> list[Recording]:
    source = source.without_gzip()
    if is_workbook(source):
        return _read_workbook(source, options)
    if source.is_zip:
        if nested:
            raise FileError("is an archive inside an archive: unpack it first")
        return _read_archive(source, options, every_part)
    if looks_like_fit(source):
        return [read_fit(source, options)]
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError("is an old or password-protected Office file: save it as xlsx or CSV")
    if looks_like_wfdb(source):
        return [read_wfdb(source, options)]
    if not encoding_of(source.head):
        raise NotARecording("is not in a format that Beatward reads")

    opening = opening_text(source)
    if opening.startswith("<") and (root := root_of(opening)):
        if root[1] == "HealthData":
            return [read_apple_health(source, options)]
        if root[1] == "TrainingCenterDatabase":
            return read_tcx(source)
        raise NotARecording(f"is <{root[1][:40]}> markup, neither Apple Health nor TCX")
    if looks_like_hrm(opening):
        return [read_hrm(source)]
    if looks_like_json(opening):
        return read_json(source, options)
    if source.name.lower().endswith(".hea") and parse_header(opening):
        raise NotARecording(
            "is a WFDB header: give the annotation file beside it (.atr, .qrs, ...)"
        )
    try:
        return read_rows(next(sheets(source))[1], options)
    except FastOrSamples:
        if not _ELITE_HRV_NAME.search(source.name):
            raise
        return read_rows(next(sheets(source))[1], replace(options, unit="ms"))


class _Parts:
    """The recordings in a workbook or an archive, and why the rest of it gave none."""

    def __init__(self) -> None:
        self.recordings: list[Recording] = []
        self.faults: list[FileError] = []

    def add(self, name: str, recordings: list[Recording]) -> None:
        for recording in recordings:
            recording.name = _joined(name, recording.name)
        self.recordings += recordings

    def result(self) -> list[Recording]:
        faults = [fault for fault in self.faults if not isinstance(fault, NotARecording)]
        if not self.recordings:
            if faults or len(self.faults) == 1:
                raise (faults or self.faults)[0]
            example = f" ({self.faults[0]})" if self.faults else ""
            raise NotARecording(f"holds no recording{example}")
        self.recordings[0].notes += [f"not read: {fault}" for fault in faults[:20]]
        if len(faults) > 20:
            self.recordings[0].notes.append(f"{len(faults) - 20} more files were not read")
        return self.recordings


def _read_workbook(source: Source, options: Options) -> list[Recording]:
    found = []
    parts = _Parts()
    for title, rows in sheets(source):
        try:
            with naming(f"sheet {title}"):
                found.append((title, read_rows(rows, options)))
        except FileError as fault:
            parts.faults.append(fault)
    for title, recordings in found:
        parts.add(title if len(found) > 1 else "", recordings)
    return parts.result()


def _read_archive(source: Source, options: Options, every_part: bool) -> list[Recording]:
    parts = _Parts()
    with source.members() as members:
        # The rest of Apple's archive is waveforms, routes and the same data again.
        for member in [one for one in members if _is_apple_health(one)] or members:
            try:
                with naming(member.name):
                    recordings = _read(member, options, every_part, nested=True)
                    parts.add(member.name, [one for one in recordings if len(one.values)])
            except FileError as fault:
                parts.faults.append(fault)
    recordings = parts.result()
    if every_part:
        return recordings
    # A session's rate file adds nothing to its intervals.
    timed = [one for one in recordings if one.kind == "rr" and one.start]
    for rates in [one for one in recordings if one.kind == "bpm" and one.start]:
        if beats := next((one for one in timed if _same_session(one, rates)), None):
            recordings.remove(rates)
            beats.notes += [*(n for n in rates.notes if n.startswith("not read"))]
            beats.notes.append(f"{rates.name} is the same session's rate; --part reads it")
    return recordings


def _is_apple_health(member: Source) -> bool:
    with suppress(FileError), naming(member.name):
        return member.name.lower().endswith(".xml") and b"<HealthData" in member.head
    return False


def _same_session(beats: Recording, rates: Recording) -> bool:
    assert beats.start and rates.start
    apart = beats.start.replace(tzinfo=None) - rates.start.replace(tzinfo=None)
    return (
        beats.format == rates.format != "table"
        and Path(beats.name).parent == Path(rates.name).parent
        and abs(apart.total_seconds()) < _SAME_SESSION_S
    )


def _only(part: str, recordings: list[Recording]) -> list[Recording]:
    chosen = [one for one in recordings if one.name == part] or [
        one for one in recordings if part in re.split("[/#]", one.name)
    ]
    if not chosen:
        choices = f"its parts are {_some(recordings)}" if recordings[0].name else "it is all one"
        raise FileError(f"has no part {part!r}: {choices}")
    return chosen


def _some(recordings: list[Recording]) -> str:
    return ", ".join(one.name.rpartition("#")[2] for one in recordings[:5]) + (
        ", ..." if recordings[5:] else ""
    )


def _joined(outer: str, inner: str) -> str:
    return "#".join(filter(None, (outer, inner)))


def _date_by_name(recording: Recording) -> None:
    """Elite HRV keeps the start nowhere but in the file's name."""
    if recording.format == "interval_list" and (named := _ELITE_HRV_NAME.search(recording.name)):
        with suppress(ValueError):
            recording.start = datetime.strptime(named[0], "%Y-%m-%d %H-%M-%S")
            recording.format = "elite_hrv"
