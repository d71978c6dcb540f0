"""The labelled recordings that models are trained and scored on.

This is the only place that knows each database's layout. Labels stay on `Beats`; the samples it
gives the engine hold times alone.
"""

import csv
import gzip
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import numpy as np

from devices.errors import BeatwardError
from devices.files.formats.wfdb_annotations import BEAT_SYMBOLS, read_annotations
from devices.files.formats.wfdb_header import parse_header
from devices.samples import Beat, Gap, Rate, Sample

FOLDS = 5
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

    @property
    def last_s(self) -> float:
        return float(self.t_s[-1]) if len(self.t_s) else 0.0

    def af_within_s(self, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        """Seconds of AF between each start and its end."""
        edges_s = np.array(self.af_spans_s or [(0.0, 0.0)])
        after_s = np.cumsum(edges_s[:, 1] - edges_s[:, 0])
        so_far_s = np.column_stack((np.r_[0, after_s[:-1]], after_s))
        return np.subtract(*np.interp([end_s, start_s], edges_s.ravel(), so_far_s.ravel()))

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
    if dataset not in _LAYOUTS:
        raise BeatwardError(f"unknown dataset '{dataset}': choose from {', '.join(_LAYOUTS)}")
    pattern, load, names = _LAYOUTS[dataset]
    found = []
    for path in sorted((corpus / dataset).glob(pattern)):
        for name, person in names(path):
            read = partial(load, path, name) if dataset == "actes" else partial(load, path)
            person = f"{dataset}/{person}"
            found.append(Record(dataset, name, _SAME_PERSON.get(person, person), path, read))
    return found


def required_records(corpus: Path, datasets: Sequence[str]) -> list[Record]:
    """The records of those datasets that are there, of which one at least must be."""
    if not (found := [record for dataset in datasets for record in records(corpus, dataset)]):
        raise no_datasets(corpus, datasets)
    return found


def no_datasets(corpus: Path, datasets: Sequence[str]) -> BeatwardError:
    return BeatwardError(
        f"{corpus}: holds none of {', '.join(datasets)}; `beatward fetch` downloads them"
    )


def assign_folds(records: Iterable[Record], seed: int) -> dict[str, int]:
    """Deal each dataset's people round the folds, in an order that only the seed decides."""
    people = {(record.dataset, record.person) for record in records}
    order = sorted(people, key=lambda p: (p[0], sha256(f"{seed}/{p[1]}".encode()).digest()))
    return {person: index % FOLDS for index, (_, person) in enumerate(order)}


def arrhythmia_onset_s(t_s: np.ndarray, rr_ms: np.ndarray) -> float:
    """Onset in a record that ends with its arrhythmia.

    Step back from the last beat while the median of the four intervals ending there is at most
    500 ms.
    """
    index = len(rr_ms) - 1
    while index >= 3 and np.median(rr_ms[index - 3 : index + 1]) <= 500:
        index -= 1
    return float(t_s[index])


def _from_beat_times(times_s: np.ndarray) -> Beats:
    times_s = np.unique(times_s)
    return Beats(times_s[1:], np.round(np.diff(times_s) * 1000, 6))


def _load_wfdb(path: Path) -> Beats:
    times_s, symbols, notes, _ = read_annotations(path)
    beats = _from_beat_times(times_s[[symbol in BEAT_SYMBOLS for symbol in symbols]])
    header = parse_header(path.with_suffix(".hea").read_text(errors="replace"))
    beats.end_s = header.duration_s if header else None
    if header and (
        onset := re.search(r"(?m)^vfon:\s*(\d+):(\d+):(\d+)", "\n".join(header.comments))
    ):
        beats.onset_s = int(onset[1]) * 3600.0 + int(onset[2]) * 60 + int(onset[3])
    elif "[" in symbols:
        beats.onset_s = float(times_s[list(symbols).index("[")])
    if path.suffix == ".qrs" and path.with_suffix(".atr").exists():
        times_s, _, notes, _ = read_annotations(path.with_suffix(".atr"))
    rhythms = [(float(t), note) for t, note in zip(times_s, notes, strict=True) if note[:1] == "("]
    ends_s = [t for t, _ in rhythms[1:]] + [beats.last_s]
    for (start_s, note), end_s in zip(rhythms, ends_s, strict=False):
        if note.startswith("(AFIB") and end_s > start_s:
            if beats.af_spans_s and beats.af_spans_s[-1][1] == start_s:
                start_s = beats.af_spans_s.pop()[0]
            beats.af_spans_s.append((start_s, end_s))
    return beats


def _load_mvtdb(path: Path) -> Beats:
    beats = _load_wfdb(path)
    if "_mr" not in path.stem:
        beats.onset_s = arrhythmia_onset_s(beats.t_s, beats.rr_ms)
    return beats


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


def _load_gudb(path: Path) -> Beats:
    return _from_beat_times(np.loadtxt(path, ndmin=1) / 250)


def _load_band(path: Path) -> Beats:
    """Rates, about one a second, kept as 60000/bpm. Lines starting "+" are skin temperature."""
    bpm = np.array([float(word) for word in path.read_text().split() if word.isdigit()])
    bpm = bpm[bpm > 0]
    return Beats(np.arange(1.0, len(bpm) + 1), 60000 / bpm, rate_only=True)


def _load_prcp(path: Path) -> Beats:
    table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
    return Beats(table[:, 0], table[:, 1])


def _load_sport(path: Path) -> Beats:
    rr_ms = np.loadtxt(path, ndmin=1)
    return Beats(np.cumsum(rr_ms) / 1000, rr_ms)


def arrdb_rows(path: Path) -> list[dict[str, str]]:
    """One patient's beats in order, each with `beat_time_s`, `beat`, `rhythm` and `noisy`."""
    with gzip.open(path, "rt", newline="") as lines:
        rows = [row for row in csv.DictReader(lines) if row["beat"]]
    return sorted(rows, key=lambda row: float(row["beat_time_s"]))


def _load_arrdb(path: Path) -> Beats:
    """Times stay as in the file. Fibrillation and flutter share one label."""
    rows = arrdb_rows(path)
    times_s = np.array([float(row["beat_time_s"]) for row in rows])
    beats = _from_beat_times(times_s)
    in_af = np.array([row["rhythm"] == "AFIB/AFL" for row in rows], dtype=bool)
    edges = np.flatnonzero(np.diff(in_af, prepend=False, append=False)).reshape(-1, 2)
    beats.af_spans_s = [(float(times_s[a]), float(times_s[b - 1])) for a, b in edges if b - a > 1]
    return beats


def _before_suffixes(path: Path) -> list[tuple[str, str]]:
    name = path.name.partition(".")[0]
    return [(name, name)]


class _Layout(NamedTuple):
    """`names` gives the record and the person of each recording in a file that `pattern` finds."""

    pattern: str
    load: Callable[..., Beats] = _load_wfdb
    names: Callable[[Path], list[tuple[str, str]]] = lambda path: [(path.stem, path.stem)]


_LAYOUTS = {
    "mvtdb": _Layout("*.qrs", _load_mvtdb, lambda path: [(path.stem, path.stem.split("_")[0])]),
    "sddb": _Layout("*.ari"),
    "cudb": _Layout("*.atr"),
    "nsrdb": _Layout("*.atr"),
    "nsr2db": _Layout("*.ecg"),
    "mmash": _Layout("*/RR.csv.gz", _load_mmash, lambda path: [(path.parent.name,) * 2]),
    "actes": _Layout(
        "test_measure.csv", _load_actes, lambda path: [(one, one) for one in _actes_rows(path)]
    ),
    "gudb": _Layout(
        "*/*/annotation_cs.tsv",
        _load_gudb,
        lambda path: [("_".join(path.parts[-3:-1]), path.parts[-3])],
    ),
    # The five wearers are not identified, so all their samples stay in one fold.
    "band": _Layout("*.txt", _load_band, lambda path: [(path.stem, "all")]),
    "prcp": _Layout("*_rr.csv", _load_prcp, lambda path: [(path.stem.removesuffix("_rr"),) * 2]),
    "sport": _Layout("*.txt.gz", _load_sport, _before_suffixes),
    "chf2db": _Layout("*.ecg"),
    "arrdb": _Layout("*.csv.gz", _load_arrdb, _before_suffixes),
    "ltafdb": _Layout("*.atr"),
    "afdb": _Layout("*.qrs"),
    "mitdb": _Layout("*.atr"),
}
DATASETS = tuple(_LAYOUTS)
