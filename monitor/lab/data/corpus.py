"""The labelled recordings that models are trained and scored on.

This is the only place that knows each database's layout. Labels stay on `Beats`; the samples it
gives the engine hold times alone.
"""

import csv
import gzip
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from devices.errors import BeatwardError
from devices.samples import Beat, Gap, Rate, Sample

_BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
# The second of each pair is, or shares recordings with, the first, so they share a fold.
_SAME_PERSON = {"mitdb/202": "mitdb/201", "mvtdb/8023": "mvtdb/8022"}


@dataclass
class Beats:
    """One recording with its ground truth. `t_s[i]` is the beat that ends `rr_ms[i]`."""

    t_s: np.ndarray
    rr_ms: np.ndarray
    onset_s: float | None = None
    af_spans_s: list[tuple[float, float]] = field(default_factory=list)
    end_s: float | None = None
    rate_only: bool = False

    @property
    def valid_s(self) -> float:
        """Time covered by intervals under 3 s: the denominator of every "a day" figure."""
        return float(self.rr_ms[self.rr_ms < 3000].sum() / 1000)

    def samples(self) -> Iterator[Sample]:
        if self.rate_only:
            yield from map(Rate, (60000 / self.rr_ms).tolist(), self.t_s.tolist())
        else:
            yield from map(Beat, self.rr_ms.tolist(), self.t_s.tolist())
        if self.end_s and len(self.t_s) and self.end_s > self.t_s[-1]:
            yield Gap(self.end_s - float(self.t_s[-1]), "no beats until the end of the record")


@dataclass(frozen=True)
class Record:
    """A recording that is read only when `load` is called."""

    dataset: str
    name: str
    person: str
    path: Path
    load: Callable[[], Beats]

    @property
    def key(self) -> str:
        return f"{self.dataset}/{self.name}"


def records(corpus: Path, dataset: str) -> list[Record]:
    """List one dataset of a corpus folder; a dataset that is not there has no records."""
    if dataset not in _LISTERS:
        raise BeatwardError(f"unknown dataset '{dataset}': choose from {', '.join(_LISTERS)}")
    found = []
    for name, person, path, load in _LISTERS[dataset](corpus / dataset):
        person = f"{dataset}/{person}"
        found.append(Record(dataset, name, _SAME_PERSON.get(person, person), path, load))
    return found


def arrhythmia_onset_s(t_s: np.ndarray, rr_ms: np.ndarray) -> float:
    """Onset in a record that ends with its arrhythmia.

    Step back from the last beat while the median of the four intervals ending there is at most
    500 ms.
    """
    index = len(rr_ms) - 1
    while index >= 3 and np.median(rr_ms[index - 3 : index + 1]) <= 500:
        index -= 1
    return float(t_s[index])


_Listing = Iterator[tuple[str, str, Path, Callable[[], Beats]]]


def _from_beat_times(times_s: np.ndarray) -> Beats:
    times_s = np.unique(times_s)
    return Beats(times_s[1:], np.round(np.diff(times_s) * 1000, 6))


def _load_wfdb(path: Path) -> Beats:
    from devices.files.formats.wfdb_annotations import read_annotations

    times_s, symbols, notes, _ = read_annotations(path)
    beats = _from_beat_times(times_s[[symbol in _BEAT_SYMBOLS for symbol in symbols]])
    header = path.with_suffix(".hea").read_text(errors="replace")
    if length := re.search(r"^[^#\s]+ \d+ ([\d.]+)\S* (\d+)", header, re.MULTILINE):
        beats.end_s = int(length[2]) / float(length[1]) or None
    if onset := re.search(r"#\s*vfon:\s*(\d+):(\d+):(\d+)", header):
        beats.onset_s = int(onset[1]) * 3600.0 + int(onset[2]) * 60 + int(onset[3])
    elif "[" in symbols:
        beats.onset_s = float(times_s[list(symbols).index("[")])
    if path.suffix == ".qrs" and path.with_suffix(".atr").exists():
        times_s, _, notes, _ = read_annotations(path.with_suffix(".atr"))
    marks = [(float(t), note) for t, note in zip(times_s, notes, strict=True) if note[:1] == "("]
    ends_s = [t for t, _ in marks[1:]] + [float(beats.t_s[-1])]
    for (start_s, note), end_s in zip(marks, ends_s, strict=False):
        if note.startswith("(AFIB") and end_s > start_s:
            if beats.af_spans_s and beats.af_spans_s[-1][1] == start_s:
                start_s = beats.af_spans_s.pop()[0]
            beats.af_spans_s.append((start_s, end_s))
    return beats


def _list_wfdb(suffix: str, folder: Path) -> _Listing:
    for path in sorted(folder.glob(f"*.{suffix}")):
        yield path.stem, path.stem, path, partial(_load_wfdb, path)


def _load_mvtdb(path: Path) -> Beats:
    beats = _load_wfdb(path)
    if "_mr" not in path.stem:
        beats.onset_s = arrhythmia_onset_s(beats.t_s, beats.rr_ms)
    return beats


def _list_mvtdb(folder: Path) -> _Listing:
    for path in sorted(folder.glob("*.qrs")):
        yield path.stem, path.stem.split("_")[0], path, partial(_load_mvtdb, path)


def _load_mmash(path: Path) -> Beats:
    """Time advances by the intervals; the one-second clock only shows where data is missing."""
    times_s, intervals_ms = [], []
    now_s, midnight_s, previous_clock_s = 0.0, 0.0, -1
    with gzip.open(path, "rt") as lines:
        for row in csv.DictReader(lines):
            hours, minutes, seconds = map(int, row["time"].split(":"))
            clock_s = hours * 3600 + minutes * 60 + seconds
            # The day column is wrong for some people, so days are counted from the clock.
            if previous_clock_s < 0:
                midnight_s = float(row["ibi_s"]) - clock_s
            elif clock_s < previous_clock_s - 43200:
                midnight_s += 86400
            previous_clock_s = clock_s
            now_s += float(row["ibi_s"])
            if midnight_s + clock_s - now_s > 2:
                now_s = midnight_s + clock_s
            times_s.append(now_s)
            intervals_ms.append(float(row["ibi_s"]) * 1000)
    return Beats(np.array(times_s), np.round(intervals_ms, 6))


def _list_mmash(folder: Path) -> _Listing:
    for path in sorted(folder.glob("*/RR.csv.gz")):
        yield path.parent.name, path.parent.name, path, partial(_load_mmash, path)


def _actes_rows(path: Path) -> dict[str, list[dict[str, str]]]:
    by_person = defaultdict(list)
    with path.open(newline="") as lines:
        for row in csv.DictReader(lines):
            if row["RR"]:
                by_person[row["ID"]].append(row)
    return by_person


def _load_actes(path: Path, person: str) -> Beats:
    rows = _actes_rows(path)[person]
    times_s = np.array([float(row["time"]) for row in rows])
    rr_ms = np.array([float(row["RR"]) for row in rows])
    return Beats(times_s - times_s[0] + rr_ms[0] / 1000, rr_ms)


def _list_actes(folder: Path) -> _Listing:
    for path in folder.glob("test_measure.csv"):
        for person in _actes_rows(path):
            yield person, person, path, partial(_load_actes, path, person)


def _load_gudb(path: Path) -> Beats:
    return _from_beat_times(np.loadtxt(path, ndmin=1) / 250)


def _list_gudb(folder: Path) -> _Listing:
    for path in sorted(folder.glob("*/*/annotation_cs.tsv")):
        person, task = path.parts[-3:-1]
        yield f"{person}_{task}", person, path, partial(_load_gudb, path)


def _load_band(path: Path) -> Beats:
    """Rates, about one a second, kept as 60000/bpm. Lines starting "+" are skin temperature."""
    bpm = np.array([float(word) for word in path.read_text().split() if word.isdigit()])
    bpm = bpm[bpm > 0]
    return Beats(np.arange(1.0, len(bpm) + 1), 60000 / bpm, rate_only=True)


def _list_band(folder: Path) -> _Listing:
    for path in sorted(folder.glob("*.txt")):
        # The five wearers are not identified, so all their samples stay in one fold.
        yield path.stem, "all", path, partial(_load_band, path)


def _load_prcp(path: Path) -> Beats:
    table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
    return Beats(table[:, 0], table[:, 1])


def _list_prcp(folder: Path) -> _Listing:
    for path in sorted(folder.glob("*_rr.csv")):
        person = path.stem.removesuffix("_rr")
        yield person, person, path, partial(_load_prcp, path)


_LISTERS: dict[str, Callable[[Path], _Listing]] = {
    "mvtdb": _list_mvtdb,
    "sddb": partial(_list_wfdb, "ari"),
    "cudb": partial(_list_wfdb, "atr"),
    "nsrdb": partial(_list_wfdb, "atr"),
    "nsr2db": partial(_list_wfdb, "ecg"),
    "mmash": _list_mmash,
    "actes": _list_actes,
    "gudb": _list_gudb,
    "band": _list_band,
    "prcp": _list_prcp,
    "chf2db": partial(_list_wfdb, "ecg"),
    "ltafdb": partial(_list_wfdb, "atr"),
    "afdb": partial(_list_wfdb, "qrs"),
    "mitdb": partial(_list_wfdb, "atr"),
}
DATASETS = tuple(_LISTERS)
