"""An analysis as JSON and as a row of a table."""

import csv
from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any, TextIO

import numpy as np

from models.hrv import correction
from models.hrv.marking import LONGEST_MS, SHORTEST_MS
from models.hrv.poincare_map import MAP_FEATURES, PIXEL_MS
from models.hrv.spectrum import BANDS_HZ, RESAMPLE_HZ
from monitor.analysis.analysis import FLAG_NAMES, Analysis
from monitor.analysis.hrv import HRV_FEATURES, LEAST_COVERAGE
from monitor.engine.events import LEVEL_RANK

SUMMARY_VERSION = 1

_OWN_COLUMNS = ("name", "format", "kind", "start", "duration_s", "count")
_QUALITY_COLUMNS = ("coverage", "flagged", "gaps", "skipped_rows")
COLUMNS = (
    "file",
    *_OWN_COLUMNS,
    *_QUALITY_COLUMNS,
    *HRV_FEATURES,
    *(f"map_{name}" for name in MAP_FEATURES),
    *(f"{level}_alerts" for level in reversed(LEVEL_RANK)),
    "cardiac_state",
    "stand_hr_change_bpm",
    "notes",
    "error",
)


def summary(analysis: Analysis) -> dict[str, Any]:
    """Plain values only. One that cannot be computed is None, and `missing` says why."""
    recording, hrv = analysis.recording, analysis.hrv
    counts = np.bincount(analysis.flags, minlength=len(FLAG_NAMES)).tolist()
    return {
        "version": SUMMARY_VERSION,
        "name": recording.name,
        "format": recording.format,
        "kind": recording.kind,
        "start": recording.began and recording.began.isoformat(timespec="seconds"),
        "duration_s": round(recording.duration_s, 3),
        "count": len(recording.values),
        "quality": {
            "coverage": round(analysis.coverage, 4),
            "flagged": round(analysis.flagged, 4),
            "gaps": int(np.isfinite(recording.gaps_s()).sum()),
            "skipped_rows": recording.skipped.total,
            "flags": dict(zip(FLAG_NAMES, counts, strict=True)),
        },
        "hrv": _rounded(hrv.whole),
        "missing": hrv.missing,
        "poincare_map": analysis.map_features and _rounded(analysis.map_features),
        "alerts": [
            {
                "t": episode.raised_s,
                "cleared_t": episode.cleared_s,
                "kind": episode.alert["kind"],
                "level": episode.alert["level"],
                "message": episode.alert["message"],
            }
            for episode in analysis.episodes
        ],
        "cardiac_state": analysis.state and analysis.state.model_dump(mode="json"),
        "stand_test": analysis.stand and analysis.stand.model_dump(mode="json"),
        "notes": [*recording.notes, *analysis.cautions],
        "settings": {
            "usable_ms": [SHORTEST_MS, LONGEST_MS],
            "corrected": analysis.corrected,
            "alpha": correction.ALPHA,
            "c1": correction.C1,
            "c2": correction.C2,
            "threshold_beats": correction.THRESHOLD_BEATS,
            "median_beats": correction.MEDIAN_BEATS,
            "least_threshold_ms": correction.LEAST_THRESHOLD_MS,
            "resample_hz": RESAMPLE_HZ,
            "bands_hz": BANDS_HZ,
            "segment_s": round(hrv.spectrum_segment_s, 3) or None,
            "segments": hrv.spectrum_segments,
            "least_segment_coverage": LEAST_COVERAGE,
            "over_time_window_s": hrv.window_s,
            "map_pixel_ms": PIXEL_MS,
        },
        "over_time": [_rounded(row) for row in hrv.over_time],
    }


def _rounded(measures: Mapping[str, float | None]) -> dict[str, float | None]:
    return {
        name: round(value, 4) if value is not None and isfinite(value) else None
        for name, value in measures.items()
    }


def table_row(found: dict[str, Any]) -> dict[str, Any]:
    """A summary, or a `file` with its `error`, under COLUMNS."""
    if "error" in found:
        return found
    levels = [alert["level"] for alert in found["alerts"]]
    changes = {row["name"]: row["change"] for row in (found["stand_test"] or {}).get("rows", [])}
    return {
        **{name: found[name] for name in ("file", *_OWN_COLUMNS)},
        **{name: found["quality"][name] for name in _QUALITY_COLUMNS},
        **found["hrv"],
        **{f"map_{name}": value for name, value in (found["poincare_map"] or {}).items()},
        **{f"{level}_alerts": levels.count(level) for level in LEVEL_RANK},
        "cardiac_state": (found["cardiac_state"] or {}).get("label"),
        "stand_hr_change_bpm": round(changes["hr_mean"], 1) if "hr_mean" in changes else None,
        "notes": " | ".join(found["notes"]),
    }


def write_csv(rows: Iterable[dict[str, Any]], stream: TextIO) -> None:
    writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({name: _inert(value) for name, value in row.items()})


def _inert(value: Any) -> Any:
    """A spreadsheet would run a file name such as `=1+1` as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
