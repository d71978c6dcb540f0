"""Apply a saved pressure model to a new recording."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from devices.errors import BeatwardError
from models.rhythm.presyncope import is_possible_pressure
from models.studies.pressure.estimation import CALIBRATION_S, estimate, mean_row
from models.studies.pressure.features import FEATURES, segment_features
from models.studies.pressure.signals import PoorSignal
from models.studies.saved import PressureModel
from monitor.lab.studies.waveforms import read_waveforms


class PressureEstimate(BaseModel):
    """One segment: both pressures, each with the grade its model earned, or why it was rejected."""

    start_s: float
    sbp_mmhg: float | None = None
    sbp_grade: str | None = None
    dbp_mmhg: float | None = None
    dbp_grade: str | None = None
    rejected: str | None = None


def _measured(
    path: Path, rate_hz: float | None, person: Mapping[str, float]
) -> tuple[dict[float, np.ndarray], dict[float, str]]:
    rows, rejected = {}, {}
    for start_s, segment in read_waveforms(path, rate_hz).segments():
        try:
            features = segment_features(segment.ppg, segment.rate_hz, segment.ecg, person)
            rows[start_s] = np.array([features[name] for name in FEATURES])
        except PoorSignal as reason:
            rejected[start_s] = str(reason)
    if not rows:
        commonest = Counter(rejected.values()).most_common(1)[0][0]
        raise BeatwardError(f"{path}: no segment is usable: {commonest}")
    return rows, rejected


def estimate_pressure(
    path: Path,
    model: PressureModel,
    *,
    rate_hz: float | None = None,
    person: Mapping[str, float] | None = None,
    cuff_mmhg: tuple[float, float] | None = None,
    cuff_path: Path | None = None,
) -> list[PressureEstimate]:
    """An estimate for each ten seconds.

    `cuff_mmhg` calibrates it: a reading taken during the first half minute of `cuff_path`, or of
    the recording itself.
    """
    if cuff_path and not cuff_mmhg:
        raise BeatwardError("a calibration recording needs its cuff reading, such as 120/80")
    if cuff_mmhg and not is_possible_pressure(*cuff_mmhg):
        raise BeatwardError("{:g}/{:g} is not a possible pressure".format(*cuff_mmhg))
    rows, rejected = _measured(path, rate_hz, person or {})
    cuff_sbp_mmhg, cuff_dbp_mmhg = cuff_mmhg or (None, None)
    if cuff_mmhg:
        source = _measured(cuff_path, rate_hz, person or {})[0] if cuff_path else rows
        early = [row for start_s, row in source.items() if start_s < CALIBRATION_S]
        if not early:
            raise BeatwardError(f"{cuff_path or path}: its first half minute is unusable")
        at_cuff = mean_row(np.array(early))
        rows = {start_s: row - at_cuff for start_s, row in rows.items()}
    caveat = "trained on synthetic data; " if model.synthetic else ""
    estimates = [PressureEstimate(start_s=t_s, rejected=why) for t_s, why in rejected.items()]
    for start_s, row in rows.items():
        sbp_mmhg, systolic = estimate(model, row, "sbp", cuff_sbp_mmhg)
        dbp_mmhg, diastolic = estimate(model, row, "dbp", cuff_dbp_mmhg)
        estimates.append(
            PressureEstimate(
                start_s=start_s,
                sbp_mmhg=round(sbp_mmhg, 1),
                sbp_grade=f"{caveat}{systolic.verdict}",
                dbp_mmhg=round(dbp_mmhg, 1),
                dbp_grade=f"{caveat}{diastolic.verdict}",
            )
        )
    return sorted(estimates, key=lambda found: found.start_s)
