"""A user's own recordings, listed in a table: for the risk model and for the studies."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import isnan, nan
from pathlib import Path
from unicodedata import normalize

import numpy as np

from devices.errors import BeatwardError
from devices.files import read_recording
from devices.files.source import Source
from devices.files.tables.cells import parse_number
from devices.files.tables.rows import read_table
from devices.files.text import naming
from devices.printable import printable
from devices.samples import Beat
from monitor.engine import Engine
from monitor.lab.data.code_pages import likely_code_pages
from monitor.lab.data.corpus import Beats, Record

DATASET = "manifest"

_MANIFEST_NAMES = ("manifest.csv", "manifest.tsv", "manifest.txt", "manifest.xlsx")
_BLANKS = ("", "na", "n/a", "nan", "null", "none", "-")


@dataclass(frozen=True)
class Entry:
    """One line of a manifest."""

    manifest: Path
    line: int
    cells: dict[str, str]

    def fault(self, cause: str) -> BeatwardError:
        return BeatwardError(printable(f"{self.manifest}, line {self.line}: {cause}"))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except BeatwardError as error:
            raise self.fault(str(error)) from None

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise self.fault(f"{column} is empty")
        return self.cells[column]

    def number(self, column: str, default: float | None = nan) -> float:
        """`default` stands for an empty cell; None makes the cell required."""
        cell = self.cells.get(column, "")
        if cell.lower() in _BLANKS and default is not None:
            return default
        if isnan(value := parse_number(cell)):
            raise self.fault(f"{column} must be a number, not {cell!r}")
        return value

    @property
    def path(self) -> Path:
        return self.manifest.parent / self.text("file").replace("\\", "/")

    @property
    def person(self) -> str:
        """Without a `person` column, each file is another person."""
        return self.text("person" if "person" in self.cells else "file")

    @property
    def synthetic(self) -> bool:
        return self.cells.get("synthetic", "").lower() in ("yes", "true", "1")


def column_name(heading: str) -> str:
    """`Age (years)` and `age years` are both `age_years`."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def find_manifest(source: Path) -> Path | None:
    """The file itself, or the manifest in a folder."""
    if not source.exists():
        raise BeatwardError(f"{source}: there is no such file or folder")
    if not source.is_dir():
        return source
    named = {path.name.lower(): path for path in source.iterdir()}
    return next((named[name] for name in _MANIFEST_NAMES if name in named), None)


def one_spelling(names: Iterable[str]) -> list[str]:
    """Names that differ only in case, spacing or Unicode form all take the first one's spelling."""
    first: dict[str, str] = {}
    normal = (normalize("NFKC", name) for name in names)
    return [first.setdefault(" ".join(name.casefold().split()), name) for name in normal]


def read_manifest(path: Path, required: Sequence[str], repeats: bool = False) -> list[Entry]:
    """Every row is checked now, so that a slip shows before the long work starts.

    No file may belong to two people, or it could sit on both sides of a split. `repeats` lets one
    person list a file again, as for a second event in it.
    """
    entries = _entries(path)
    if not entries:
        raise BeatwardError(f"{path}: the manifest lists no recordings")
    if lacking := [name for name in required if name not in entries[0].cells]:
        raise BeatwardError(f"{path}: the manifest has no column {lacking[0]}")
    listed: dict[object, Entry] = {}
    for entry, person in zip(entries, one_spelling(e.person for e in entries), strict=True):
        entry.cells["person"] = person
        for name in required:
            entry.text(name)
        if not entry.path.is_file():
            raise entry.fault(f"there is no file {str(entry.path)!r}")
        # The inode sees through links, and through case where the file system ignores it.
        found = entry.path.stat()
        first = listed.setdefault((found.st_dev, found.st_ino or entry.path.resolve()), entry)
        if first is not entry and not (repeats and first.person == person):
            raise entry.fault(f"{entry.cells['file']!r} is already listed on line {first.line}")
    return entries


def _entries(path: Path) -> list[Entry]:
    """In the likeliest code page under which the most of its files are found."""
    with naming(str(path)):
        code_pages = likely_code_pages(Source.of(path).without_gzip().read())
    readings = [
        [
            Entry(path, line, {column_name(name): cell for name, cell in cells.items()})
            for line, cells in read_table(path, required=["file"], encoding=encoding)
        ]
        for encoding in code_pages
    ]
    return max(
        readings, key=lambda rows: sum(row.path.is_file() for row in rows if row.cells["file"])
    )


def manifest_records(path: Path) -> list[Record]:
    """The risk model's manifest: `file`, `person`, `label`, and for an event its `onset_s`."""
    found = []
    for entry in read_manifest(path, ["person", "label"], repeats=True):
        if (label := entry.text("label").lower()) not in ("event", "control"):
            raise entry.fault(f"the label must be event or control, not {label!r}")
        onset_s = entry.number("onset_s") if label == "event" else None
        if onset_s is not None and not onset_s > 0:
            raise entry.fault("an event needs onset_s, in seconds from the recording's start")
        name, load = f"{entry.line}-{entry.text('file')}", partial(_load, entry.path, onset_s)
        found.append(Record(DATASET, name, f"{DATASET}/{entry.person}", entry.path, load))
    return found


def _load(path: Path, onset_s: float | None) -> Beats:
    samples = list(read_recording(path).samples())
    beats = [sample for sample in samples if isinstance(sample, Beat)]
    if not beats:
        raise BeatwardError(f"{path}: the risk model needs beat intervals, and this file has none")
    # The engine decides where beats fall, so onsets are on the clock that `replay` shows.
    placed = Engine(DATASET, emit_beats=True).feed(samples)[0]
    assert placed["type"] == "beats"
    trusted = [not beat.suspect and beat.contact is not False for beat in beats]
    t_s, rr_ms = np.array([beat[:2] for beat in placed["beats"]])[trusted].reshape(-1, 2).T
    if onset_s is not None and len(t_s) and onset_s > t_s[-1] + 600:
        raise BeatwardError(
            f"{path}: onset_s is {onset_s:g}, but the recording ends at {t_s[-1]:.0f} s"
        )
    return Beats(t_s, rr_ms, onset_s)
