"""Cross-validate the onset detector's limits, so that its figures are also given out of fold."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np

from models.hrv.marking import LONGEST_MS
from models.rhythm.tachy import OnsetLimits, TachyDetector
from monitor.lab.data.corpus import Beats, Record, assign_folds
from monitor.lab.evaluation import scoring
from monitor.lab.workers import Workers

CANDIDATES = [
    OnsetLimits(*values) for values in product((10, 11, 12), (0.8, 0.84, 0.87), (0.08, 0.11))
]
# False alarms a day allowed in training: half of what is acceptable, to leave room for new people.
_BUDGETS = {"nsrdb": 0.05, "nsr2db": 0.05, "mmash": 0.15, "actes": 0.0, "gudb": 0.0, "prcp": 0.0}


def cross_validate_onset(records: Sequence[Record], workers: Workers, seed: int) -> dict[str, Any]:
    records = [r for r in records if r.dataset in _BUDGETS or r.dataset == "mvtdb"]
    outcomes = workers.map("Trying onset limits", _outcomes, [(record,) for record in records])
    counts = np.array([row for row, _ in outcomes]).reshape(-1, len(CANDIDATES))
    exposure = np.array([value for _, value in outcomes])
    dataset = np.array([record.dataset for record in records])
    fold_of = assign_folds(records, seed)
    fold = np.array([fold_of[record.person] for record in records])

    def best(training: np.ndarray) -> int:
        over_budget = sum(
            np.maximum(0, counts[rows].sum(axis=0) - budget * exposure[rows].sum())
            for name, budget in _BUDGETS.items()
            for rows in [training & (dataset == name)]
        )
        detected = counts[training & (dataset == "mvtdb")].sum(axis=0)
        false_alarms = counts[training & (dataset != "mvtdb")].sum(axis=0)
        return int(np.lexsort((false_alarms, -detected, over_budget))[0])

    chosen = {number: best(fold != number) for number in set(fold.tolist())}
    rows: dict[str, list[tuple[str, float, float]]] = {}
    for index, record in enumerate(records):
        row = (record.person, counts[index, chosen[fold[index]]], exposure[index])
        rows.setdefault(record.dataset, []).append(row)
    return {
        "detected": scoring.ratio(rows.pop("mvtdb", [])),
        "false_a_day": {name: scoring.ratio(counted) for name, counted in rows.items()},
        "best_on_everyone": asdict(CANDIDATES[best(fold >= 0)]),
        "shipped": asdict(OnsetLimits()),
    }


def _outcomes(record: Record) -> tuple[list[int], float]:
    """For each candidate: an event detected or not (of 1), or false alarms (of so many days)."""
    beats = record.load()
    if record.dataset == "mvtdb" and beats.onset_s is None:
        return [0] * len(CANDIDATES), 0.0
    raised_s = [_raised_at(beats, limits) for limits in CANDIDATES]
    if beats.onset_s is None:
        return [len(times_s) for times_s in raised_s], beats.valid_s / 86400
    return [any(t_s >= beats.onset_s - 10 for t_s in times_s) for times_s in raised_s], 1.0


def _raised_at(beats: Beats, limits: OnsetLimits) -> list[float]:
    ordinary = beats.rr_ms < LONGEST_MS
    t_s, rr_ms = beats.t_s[ordinary], beats.rr_ms[ordinary]
    missing_s = np.diff(t_s, prepend=t_s[:1]) - rr_ms / 1000
    detector, raised_s, active = TachyDetector(limits), [], False
    for at_s, interval_ms, gap_s in np.column_stack((t_s, rr_ms, missing_s)).tolist():
        if gap_s > 0.2:
            detector.gap(gap_s)
        was_active, active = active, detector.update(interval_ms) is not None
        if active and not was_active:
            raised_s.append(at_s)
    return raised_s
