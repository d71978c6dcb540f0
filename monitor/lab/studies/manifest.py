"""A cohort's list of recordings, and the table of features made from it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import isfinite, isnan, nan
from pathlib import Path
from unicodedata import normalize

import numpy as np

from devices.errors import BeatwardError
from devices.files import FileError
from devices.files.tables.cells import parse_number
from devices.files.text import printable, read_table

Progress = Callable[[str, int, int], None]  # the stage, steps done, and steps in all
Row = dict[str, str | float]

_MANIFEST_NAMES = ("manifest.csv", "manifest.tsv", "manifest.txt", "manifest.xlsx")
_BLANKS = ("", "na", "n/a", "nan", "null", "none", "-")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'", "#")


def silent(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def counted(items: Sequence, stage: str, progress: Progress) -> Iterator:
    for done, item in enumerate(items):
        progress(stage, done, len(items))
        yield item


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


def read_manifest(path: Path, required: Iterable[str]) -> list[Entry]:
    """Every file is looked for now, so that a slip shows before the long work starts."""
    entries = [
        Entry(path, line, {column_name(name): cell for name, cell in cells.items()})
        for line, cells in read_table(path, required=["file"])
    ]
    if not entries:
        raise BeatwardError(f"{path}: the manifest lists no recordings")
    if lacking := [name for name in required if name not in entries[0].cells]:
        raise BeatwardError(f"{path}: the manifest has no column {lacking[0]}")
    lines: dict[Path, int] = {}
    for entry in entries:
        if not entry.path.is_file():
            raise entry.fault(f"there is no file {str(entry.path)!r}")
        # One file under two names would sit on both sides of a split.
        if (first := lines.setdefault(entry.path.resolve(), entry.line)) != entry.line:
            raise entry.fault(f"{entry.cells['file']!r} is already listed on line {first}")
    return entries


@dataclass
class FeatureTable:
    """What `features` writes and `train` can start from. `left_out` counts by reason."""

    source: str
    rows: list[Row] = field(default_factory=list)
    synthetic: bool = False
    left_out: Counter[str] = field(default_factory=Counter)

    def words(self, column: str) -> np.ndarray:
        """A column of names. Spellings that differ only in case or Unicode form are one name."""
        spellings: dict[str, str] = {}
        cells = (normalize("NFKC", str(row[column])) for row in self.rows)
        return np.array([spellings.setdefault(cell.casefold(), cell) for cell in cells])

    def numbers(self, columns: Iterable[str]) -> np.ndarray:
        return np.array([[row[name] for row in self.rows] for name in columns], dtype=float).T

    def write(self, path: Path, feature_version: int) -> None:
        marks = {"synthetic": "yes" if self.synthetic else "no", "feature_version": feature_version}
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow([*self.rows[0], *marks])
            writer.writerows([*map(_cell, row.values()), *marks.values()] for row in self.rows)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return repr(float(value)) if isfinite(value) else ""


def read_features(
    path: Path, words: Sequence[str], numbers: Sequence[str], feature_version: int
) -> FeatureTable | None:
    """A table that `FeatureTable.write` made, or None if the file is something else."""
    try:
        entries = [Entry(path, *row) for row in read_table(path, required=["feature_version"])]
    except FileError:
        return None
    if not entries:
        raise BeatwardError(f"{path}: the table of features is empty")
    if lacking := [name for name in (*words, *numbers) if name not in entries[0].cells]:
        raise BeatwardError(f"{path}: has no column {lacking[0]}: is it from another study?")
    table = FeatureTable(path.name, synthetic=any(entry.synthetic for entry in entries))
    for entry in entries:
        if entry.number("feature_version", None) != feature_version:
            raise entry.fault("these features are of another version: extract them again")
        row: Row = {name: entry.text(name).removeprefix("'") for name in words}
        table.rows.append(row | {name: entry.number(name) for name in numbers})
    return table
