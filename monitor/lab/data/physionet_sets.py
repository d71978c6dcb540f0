"""The PhysioNet sets that make up a corpus folder, and how each is laid out there."""

import csv
import gzip
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from devices.errors import BeatwardError
from devices.files.formats.wfdb_annotations import BEAT_SYMBOLS, read_annotations

PHYSIONET_CREDIT = "PhysioNet: Goldberger et al., Circulation 101(23):e215, 2000"
LARGEST_FILE_BYTES = 200 * 2**20


@dataclass(frozen=True)
class Dataset:
    """`project` is its address below /files, and `sums` that of its list of files, below that.

    `files` matches the ones to take. `prepare` then makes from them what the corpus's readers need.
    """

    project: str
    files: str
    title: str
    authors: str
    licence: str = "ODC-By 1.0"
    sums: str = "SHA256SUMS.txt"
    prepare: Callable[[Path], None] | None = None

    @property
    def credit(self) -> str:
        page = f"https://physionet.org/content/{self.project}/"
        return f"{self.title}. {self.authors}. {self.licence}. {page}"


def _records(*suffixes: str, folder: str = "") -> str:
    return rf"{folder}[\w-]+\.(hea|{'|'.join(suffixes)})"


def _write(path: Path, content: bytes) -> None:
    part = path.with_name(f"{path.name}.part")
    part.parent.mkdir(exist_ok=True)
    part.write_bytes(content)
    part.replace(path)


def _write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def _members(archive: Path, wanted: str) -> Iterator[tuple[str, bytes]]:
    """The first group and the content of each member whose name matches, in any folder."""
    try:
        with zipfile.ZipFile(archive) as members:
            for member in members.infolist():
                found = re.fullmatch(rf"(?:\w+/)*{wanted}", member.filename)
                if found and member.file_size <= LARGEST_FILE_BYTES:
                    yield found[1], members.read(member)
    except zipfile.BadZipFile as error:
        raise BeatwardError(f"{archive}: {error}") from error


def _unpack_intervals(folder: Path) -> None:
    for person, table in _members(folder / "MMASH.zip", r"(user_\d+)/RR\.csv"):
        _write(folder / person / "RR.csv.gz", gzip.compress(table, 6, mtime=0))


def _unpack_noisy(folder: Path) -> None:
    noisy = re.findall(r"(\w+),~", (folder / "REFERENCE-v2.csv").read_text())
    wanted = rf"((?:{'|'.join(noisy)})\.(?:hea|mat))"
    for name, content in _members(folder / "training2017.zip", wanted):
        _write(folder / name, content)


def _list_alarms(folder: Path) -> None:
    """Each header ends with two comments: the alarm's type, and whether it was true."""
    rows: list[Sequence[object]] = [("record", "alarm", "true")]
    for header in sorted(folder.glob("*.hea")):
        if found := re.search(r"#\s*(\w+)\s+#\s*(True|False) alarm", header.read_text()):
            rows.append((header.stem, found[1], int(found[2] == "True")))
    _write_table(folder / "records.csv", rows)


def _tabulate_postures(folder: Path) -> None:
    for path in folder.glob("*.wqrs"):
        t_s, symbols, _, _ = read_annotations(path)
        beats_s = t_s[[symbol in BEAT_SYMBOLS for symbol in symbols]].tolist()
        rows = [(round(b, 3), round((b - a) * 1000)) for a, b in pairwise(beats_s) if b > a]
        _write_table(folder / f"{path.stem}_rr.csv", [("time_s", "rr_ms"), *rows])
    for path in folder.glob("*.anI"):
        t_s, _, notes, _ = read_annotations(path)
        events = zip(t_s.tolist(), notes, strict=True)
        _write_table(folder / f"{path.stem}_posture_events.csv", [("time_s", "label"), *events])


_AS_ON_PAGE = "Licence as on its page"
_CUDB = ("CU Ventricular Tachyarrhythmia", "Nolle et al. 1986", _AS_ON_PAGE)
_MITDB = ("MIT-BIH Arrhythmia", "Moody and Mark 2001")

DATASETS = {
    "mvtdb": Dataset(
        "mvtdb/1.0",
        _records("qrs", folder="(data/)?"),
        "Spontaneous Ventricular Tachyarrhythmia Database",
        "Medtronic",
    ),
    "sddb": Dataset(
        "sddb/1.0.0", _records("ari", "atr"), "Sudden Cardiac Death Holter", "Greenwald 1986"
    ),
    "cudb": Dataset("cudb/1.0.0", _records("atr"), *_CUDB),
    "nsrdb": Dataset("nsrdb/1.0.0", _records("atr"), "Normal Sinus Rhythm", "MIT-BIH"),
    "nsr2db": Dataset(
        "nsr2db/1.0.0", _records("ecg"), "Normal Sinus Rhythm RR Interval", "Stein and Goldsmith"
    ),
    "chf2db": Dataset(
        "chf2db/1.0.0", _records("ecg"), "Congestive Heart Failure RR Interval", "Goldsmith"
    ),
    "ltafdb": Dataset("ltafdb/1.0.0", _records("atr"), "Long Term AF", "Petrutiu et al. 2007"),
    "afdb": Dataset(
        "afdb/1.0.0", _records("qrs", "atr"), "MIT-BIH Atrial Fibrillation", "Moody and Mark 1983"
    ),
    "mitdb": Dataset("mitdb/1.0.0", _records("atr"), *_MITDB),
    "mmash": Dataset(
        "mmash/1.0.0",
        r"MMASH\.zip",
        "Multilevel Monitoring of Activity and Sleep in Healthy People",
        "Rossi et al. 2020",
        "ODbL 1.0",
        prepare=_unpack_intervals,
    ),
    "actes": Dataset(
        "actes-cycloergometer-exercise/1.0.0",
        r"[\w-]+\.csv",
        "ACTES graded cycle ergometer tests",
        "Chabert et al. 2022",
    ),
    "prcp": Dataset(
        "prcp/1.0.0",
        _records("wqrs", "anI"),
        "Physiologic Response to Changes in Posture",
        "Heldt et al. 2003",
        prepare=_tabulate_postures,
    ),
    "ecg/cudb": Dataset("cudb/1.0.0", _records("atr", "dat"), *_CUDB),
    "ecg/vfdb": Dataset(
        "vfdb/1.0.0",
        _records("atr", "dat"),
        "MIT-BIH Malignant Ventricular Ectopy",
        "Greenwald 1986",
        _AS_ON_PAGE,
    ),
    "ecg/mitdb": Dataset("mitdb/1.0.0", _records("atr", "dat"), *_MITDB),
    "ecg/nstdb": Dataset(
        "nstdb/1.0.0",
        r"(bw|em|ma)\.(hea|dat)",  # the noise alone, and not the ECGs that it was added to
        "MIT-BIH Noise Stress Test",
        "Moody et al. 1984",
        _AS_ON_PAGE,
    ),
    "ecg/challenge2015": Dataset(
        "challenge-2015/1.0.0",
        _records("mat"),
        "Reducing False Arrhythmia Alarms in the ICU",
        "Clifford et al. 2015",
        sums="training/SHA256SUMS",
        prepare=_list_alarms,
    ),
    "ecg/challenge2017_noisy": Dataset(
        "challenge-2017/1.0.0",
        r"training2017\.zip|REFERENCE-v2\.csv",
        "AF Classification from a Short Single Lead ECG Recording",
        "Clifford et al. 2017",
        _AS_ON_PAGE,
        prepare=_unpack_noisy,
    ),
}
