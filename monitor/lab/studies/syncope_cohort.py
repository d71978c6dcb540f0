"""The syncope study's cohort: a user's manifest of tilt tests, or a synthetic one to try it on."""

from math import inf
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from devices.errors import BeatwardError
from devices.files import read_recording
from models.studies.beats import BeatSeries
from models.studies.syncope import FEATURES, tilt_features
from monitor.lab.data.manifest import Entry, find_manifest
from monitor.lab.studies.feature_table import FeatureTable, labelled_table

_TILT_S, _BEATS = 240.0, 750


def syncope_table(source: Path) -> FeatureTable:
    """From a manifest, a folder that holds one, or a table of features."""
    if (path := find_manifest(source)) is None:
        raise BeatwardError(f"{source}: holds no manifest.csv")
    return labelled_table(path, ["tilt_s"], FEATURES, _measure)


def _measure(entry: Entry) -> dict[str, float]:
    tilt_s, end_s = entry.number("tilt_s", None), entry.number("end_s", inf)
    age_years = entry.number("age_years")
    with entry.blamed():
        series = BeatSeries.of(read_recording(entry.path).require_values())
        return tilt_features(series, tilt_s, end_s, age_years)


def write_synthetic_cohort(folder: Path, people: int = 60, seed: int = 0) -> Path:
    """Made-up tilt tests and their manifest. They show the formats and back no accuracy figure.

    The one planted difference: in two people of five, both pressures sag during the tilt.
    """
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["file,person,label,tilt_s,age_years,synthetic"]
    for index in range(people):
        name, positive = f"synthetic-{index:03}", index % 5 < 2
        columns = _tilt_test(random, random.uniform(0.15, 0.4) if positive else 0.0)
        header = "time_s,rr_ms,sbp_mmhg,dbp_mmhg"
        np.savetxt(folder / f"{name}.csv", columns, "%.3f", ",", header=header, comments="")
        label = "positive" if positive else "negative"
        age = "" if index % 7 == 0 else random.integers(20, 85)
        lines.append(f"{name}.csv,{name},{label},{_TILT_S:g},{age},yes")
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")
    return folder / "manifest.csv"


def _tilt_test(random: np.random.Generator, sag: float) -> np.ndarray:
    def wander(size: float) -> np.ndarray:
        noise = lfilter([1], [1, -0.6], random.normal(size=_BEATS))
        return size * random.uniform(0.5, 1.5) * noise

    supine_ms, beat = random.uniform(750, 1050), np.arange(_BEATS)
    tilt_beat = 1000 * _TILT_S / supine_ms
    quickening = np.interp(beat, [tilt_beat, tilt_beat + 20], [1, random.uniform(0.75, 0.9)])
    rr_ms = np.rint(supine_ms * quickening + wander(15))
    level = np.interp(beat, [tilt_beat + 150, _BEATS], [1, 1 - sag])
    sbp_mmhg = random.uniform(108, 140) * level + wander(3)
    dbp_mmhg = random.uniform(62, 82) * level + wander(2)
    return np.column_stack([rr_ms.cumsum() / 1000, rr_ms, sbp_mmhg, dbp_mmhg])
