"""A cohort's table of features, which `study NAME features` writes and `train` can start from."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path

import numpy as np

from devices.errors import BeatwardError
from devices.files import FileError
from devices.files.tables.rows import read_table
from monitor.lab.data.manifest import Entry, one_spelling, read_manifest
from monitor.lab.progress import with_progress

Row = dict[str, str | float]

_LABELLED = ("file", "person", "label")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'", "#")
_STAMP = "feature_version"  # tells this table from a manifest; always 1, as no formula changes


@dataclass
class FeatureTable:
    """`left_out` counts what has no row, by reason."""

    source: str
    rows: list[Row] = field(default_factory=list)
    synthetic: bool = False
    left_out: Counter[str] = field(default_factory=Counter)

    def words(self, column: str) -> np.ndarray:
        return np.array(one_spelling(str(row[column]) for row in self.rows))

    def numbers(self, columns: Iterable[str]) -> np.ndarray:
        return np.array([[row[name] for row in self.rows] for name in columns], dtype=float).T

    def write(self, path: Path) -> None:
        if path.is_file():
            with path.open("rb") as earlier:
                if (header := earlier.readline(65536)) and _STAMP.encode() not in header:
                    raise BeatwardError(f"{path}: is not a table of features, so it is left alone")
        common = {"synthetic": "yes" if self.synthetic else "no", _STAMP: 1}
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow([*self.rows[0], *common])
            writer.writerows([*map(_cell, row.values()), *common.values()] for row in self.rows)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return repr(float(value)) if isfinite(value) else ""


def read_features(path: Path, words: Sequence[str], numbers: Sequence[str]) -> FeatureTable | None:
    """A table that `FeatureTable.write` made, or None if the file is something else."""
    try:
        entries = [Entry(path, *row) for row in read_table(path, required=[_STAMP])]
    except FileError:
        return None
    if not entries:
        raise BeatwardError(f"{path}: the table of features is empty")
    if lacking := [name for name in (*words, *numbers) if name not in entries[0].cells]:
        raise BeatwardError(f"{path}: has no column {lacking[0]}: is it from another study?")
    table = FeatureTable(path.name, synthetic=any(entry.synthetic for entry in entries))
    for entry in entries:
        if entry.number(_STAMP, None) != 1:
            raise entry.fault("these features are of another version: extract them again")
        row: Row = {name: entry.text(name).removeprefix("'") for name in words}
        table.rows.append(row | {name: entry.number(name) for name in numbers})
    return table


def labelled_table(
    path: Path,
    required: Sequence[str],
    numbers: Sequence[str],
    measure: Callable[[Entry], dict[str, float]],
) -> FeatureTable:
    """One row a labelled recording: read back, or measured for each entry of a manifest."""
    if table := read_features(path, _LABELLED, numbers):
        return table
    entries = read_manifest(path, ["label", *required])
    rows: list[Row] = [
        {**{name: entry.text(name) for name in _LABELLED}, **measure(entry)}
        for entry in with_progress(entries, "Features")
    ]
    return FeatureTable(path.name, rows, any(entry.synthetic for entry in entries))
