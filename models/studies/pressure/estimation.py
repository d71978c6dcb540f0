"""Per-person calibration, and estimates that carry their grade.

A calibrated model never sees absolute values. It learns how far pressure has moved from how far the
features have moved since a cuff reading, so fixed offsets of a person or a sensor cancel.
"""

from dataclasses import dataclass

import numpy as np

from devices.errors import BeatwardError
from models.studies.learning.cohort import Cohort
from models.studies.pressure.features import FEATURE_GROUPS, FEATURES
from models.studies.saved import PressureEstimator, PressureModel, Target

TARGETS: tuple[Target, ...] = ("sbp", "dbp")
CALIBRATION_S = 30.0  # about as long as a cuff takes


def mean_row(rows: np.ndarray) -> np.ndarray:
    """Each column's mean over the rows that have it."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.where(counts, np.nansum(rows, axis=0) / counts.clip(1), np.nan)


@dataclass(frozen=True)
class Segments:
    """Features and reference pressures, one row a segment, each person's in order of time.

    `groups` are what folds keep apart. Rows with the same `reading` share one cuff reading.
    """

    rows: np.ndarray
    pressures_mmhg: np.ndarray
    people: np.ndarray
    groups: np.ndarray
    files: np.ndarray
    start_s: np.ndarray
    readings: np.ndarray

    def cohort(self, target: str) -> Cohort:
        values_mmhg = self.pressures_mmhg[:, TARGETS.index(target)]
        return Cohort(FEATURES, self.rows, values_mmhg, self.groups)

    def since_calibration(self, target: str) -> tuple[Cohort, np.ndarray]:
        """Changes since each person's first half minute, and the pressure they started from.

        The calibration's own segments are left out, as is any that shares its cuff reading:
        repeating the calibration would be exactly right for those.
        """
        cohort = self.cohort(target)
        base_rows, base_mmhg = np.empty_like(self.rows), np.empty(len(self.rows))
        later = np.zeros(len(self.rows), dtype=bool)
        for person in set(self.people):
            own = self.people == person
            first = own.argmax()
            used = own & (self.files == self.files[first])
            used &= self.start_s < self.start_s[first] + CALIBRATION_S
            base_rows[own], base_mmhg[own] = mean_row(self.rows[used]), cohort.target[used].mean()
            later |= own & ~np.isin(self.readings, self.readings[used])
        changes = Cohort(FEATURES, self.rows - base_rows, cohort.target - base_mmhg, self.groups)
        return changes.take(later), base_mmhg[later]


def estimate(
    model: PressureModel, row: np.ndarray, target: str, cuff_mmhg: float | None = None
) -> tuple[float, PressureEstimator]:
    """One segment's pressure, by the richest estimator whose features the segment has.

    With a `cuff_mmhg`, `row` is the change in the features since that reading.
    An estimator's grade does not hold for a segment without, say, the ECG it was graded with.
    """
    features = dict(zip(FEATURES, row.tolist(), strict=True))
    wanted = target, cuff_mmhg is not None
    offered = [e for e in model.estimators if (e.target, e.calibrated) == wanted]
    if not offered:
        raise BeatwardError(
            "the model cannot be calibrated: its cohort had too few people with a second reading"
        )

    def has_its_inputs(estimator: PressureEstimator) -> bool:
        extras = set(estimator.predictor.chosen_names) - set(FEATURE_GROUPS["PPG"])
        return not any(np.isnan(features[name]) for name in extras)

    estimator = next(filter(has_its_inputs, offered), offered[-1])
    return (cuff_mmhg or 0.0) + float(estimator.predictor.outputs_of([features])[0, 0]), estimator
