"""The pressure study's cohort: a user's manifest, or the folder of uci_cuffless or ppg_bp."""

from collections.abc import Mapping
from math import isnan
from pathlib import Path

import numpy as np

from devices.errors import BeatwardError
from devices.files.tables.rows import read_table
from models.studies.pressure.arterial import check_reference, reference_pressure
from models.studies.pressure.estimation import CALIBRATION_S, Segments
from models.studies.pressure.features import FEATURES, segment_features
from models.studies.pressure.signals import PoorSignal
from monitor.lab.data.manifest import Entry, find_manifest, read_manifest
from monitor.lab.progress import with_progress
from monitor.lab.studies.feature_table import FeatureTable, Row, read_features
from monitor.lab.studies.waveforms import read_waveforms

_WORDS = ("file", "person", "group", "reference")
_NUMBERS = ("start_s", "sbp_mmhg", "dbp_mmhg", *FEATURES)
_PLAUSIBLE = {"age_years": (0, 125), "weight_kg": (2, 400), "height_cm": (40, 260), "bmi": (8, 120)}
_MALE = {"m": 1.0, "male": 1.0, "f": 0.0, "female": 0.0}
_PPG_BP_COLUMNS = {
    "sex": "sex(m/f)",
    "age_years": "age(year)",
    "height_cm": "height(cm)",
    "weight_kg": "weight(kg)",
    "sbp_mmhg": "systolic blood pressure(mmhg)",
    "dbp_mmhg": "diastolic blood pressure(mmhg)",
}


def demographics(values: Mapping[str, float | None], sex: str | None) -> dict[str, float]:
    """What is known of a person, checked so that a height in metres does not pass for one in cm."""
    known = {name: v for name, v in values.items() if v is not None and not isnan(v)}
    for name, value in known.items():
        least, most = _PLAUSIBLE[name]
        if not least <= value <= most:
            raise BeatwardError(f"{name} must be {least} to {most}, not {value:g}")
    if sex and sex.lower() not in _MALE:
        raise BeatwardError(f"sex must be male, female or left out, not {sex!r}")
    return known | ({"male": _MALE[sex.lower()]} if sex else {})


def pressure_table(source: Path) -> FeatureTable:
    """One row for each usable ten seconds of each recording."""
    if (path := find_manifest(source)) is None:
        name, entries = _public_set(source)
    elif table := read_features(path, _WORDS, _NUMBERS):
        return table
    else:
        name, entries = path.name, read_manifest(path, [])
    table = FeatureTable(name, synthetic=any(entry.synthetic for entry in entries))
    for entry in with_progress(entries, "Features"):
        _add_segments(table, entry)
    if not table.rows:
        reasons = "".join(f": {reason}" for reason, _ in table.left_out.most_common(1))
        raise BeatwardError(f"{source}: no segment is usable{reasons}")
    return table


def _add_segments(table: FeatureTable, entry: Entry) -> None:
    rate_hz, cuff = entry.number("rate_hz"), (entry.number("sbp_mmhg"), entry.number("dbp_mmhg"))
    numbers = {name: entry.number(name) for name in _PLAUSIBLE}
    with entry.blamed():
        person = demographics(numbers, entry.cells.get("sex"))
        waves = read_waveforms(entry.path, None if isnan(rate_hz) else rate_hz)
    if waves.abp_mmhg is None and isnan(sum(cuff)):
        raise entry.fault("needs sbp_mmhg and dbp_mmhg, or an abp channel in its file")
    head: Row = {
        "file": entry.text("file"),
        "person": entry.person,
        "group": entry.cells.get("group") or entry.person,
        "reference": "cuff" if waves.abp_mmhg is None else "arterial",
    }
    for start_s, segment in waves.segments():
        try:
            if segment.abp_mmhg is None:
                check_reference(*cuff)
                sbp_mmhg, dbp_mmhg = cuff
            else:
                sbp_mmhg, dbp_mmhg = reference_pressure(segment.abp_mmhg, segment.rate_hz)
            features = segment_features(segment.ppg, segment.rate_hz, segment.ecg, person)
        except PoorSignal as reason:
            table.left_out[str(reason)] += 1
        else:
            pressures = {"sbp_mmhg": sbp_mmhg, "dbp_mmhg": dbp_mmhg}
            table.rows.append({**head, "start_s": start_s, **pressures, **features})


def _public_set(folder: Path) -> tuple[str, list[Entry]]:
    """The two public sets as the manifests that a user would have written for them."""
    entries = []
    if (path := folder / "records.csv").is_file():
        for line, row in read_table(path, required=["record", "split_group"]):
            cells = {"file": f"{row['record']}.npz", "group": row["split_group"]}
            entries.append(Entry(path, line, cells))
        return "uci_cuffless (Kachuee et al. 2015)", entries
    for path in filter(Path.is_file, (folder / "subjects.csv", folder / "PPG-BP dataset.xlsx")):
        for line, row in read_table(path, required=["subject_id", *_PPG_BP_COLUMNS.values()]):
            cells = {ours: row[theirs] for ours, theirs in _PPG_BP_COLUMNS.items()}
            cells |= {"person": row["subject_id"], "rate_hz": "1000"}
            for file in sorted(folder.glob(f"0_subject/{row['subject_id']}_*.txt")):
                entries.append(Entry(path, line, cells | {"file": f"0_subject/{file.name}"}))
        return "ppg_bp (Liang et al. 2018)", entries
    raise BeatwardError(f"{folder}: holds no manifest.csv, and is not uci_cuffless or ppg_bp")


def segments_of(table: FeatureTable, most_a_file: int) -> Segments:
    """Each file's first half minute, and up to `most_a_file` more, evenly spread.

    The same signal under two names is kept once, so that it cannot sit on both sides of a split.
    """
    files, people, groups = table.words("file"), table.words("person"), table.words("group")
    for person in sorted(set(people)):
        if len(set(groups[people == person])) > 1:
            raise BeatwardError(f"{table.source}: the person {str(person)!r} is in two groups")
    rows, pressures_mmhg = table.numbers(FEATURES), table.numbers(["sbp_mmhg", "dbp_mmhg"])
    start_s = table.numbers(["start_s"])[:, 0]
    if np.isnan(pressures_mmhg).any() or np.isnan(start_s).any():
        raise BeatwardError(f"{table.source}: a row lacks its start_s, sbp_mmhg or dbp_mmhg")
    kept = np.zeros(len(rows), dtype=bool)
    kept[np.unique(np.nan_to_num(rows[:, :20]), axis=0, return_index=True)[1]] = True
    for file in set(files):
        own = files == file
        later = np.flatnonzero(kept & own & (start_s >= start_s[own].min() + CALIBRATION_S))
        if len(later) > most_a_file:
            spread = np.linspace(len(later) - 1, 0, most_a_file).round().astype(int)
            kept[np.delete(later, spread)] = False
    by_cuff = table.words("reference") == "cuff"
    readings = np.where(
        by_cuff, [str(pair) for pair in pressures_mmhg], np.arange(len(rows)).astype(str)
    )
    columns = (rows, pressures_mmhg, people, groups, files, start_s, readings)
    return Segments(*(column[kept] for column in columns))
