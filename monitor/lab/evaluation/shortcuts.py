"""Does the score read the heart, or the database? Each has its own time grid and record length."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from models.risk import RiskModel
from monitor.lab.data.corpus import Record
from monitor.lab.evaluation import metrics, scoring
from monitor.lab.evaluation.runs import Run, run_beats
from monitor.lab.training.risk_windows import between, excerpts, on_another_grid
from monitor.lab.workers import Workers

CHANGES = ("as_recorded", "another_grid", "started_later")

_HISTORY_S = 420.0  # what an ICD's record holds five minutes before its event
_LATER_S = 120.0


def measure(runs: Sequence[Run], models: Sequence[RiskModel], workers: Workers) -> dict[str, Any]:
    """Score the same moments with seven minutes before them, on another grid, and with five."""
    chosen = [
        (run.record, model)
        for run, model in zip(runs, models, strict=True)
        if run.dataset in scoring.HEALTHY or metrics.events([run], "mvtdb")
    ]
    scores = workers.map("Changing grid and start", changed_scores, chosen)
    by_record = [(record, found) for (record, _), found in zip(chosen, scores, strict=True)]
    results: dict[str, Any] = {}
    for column, change in enumerate(CHANGES):
        events = [(r.person, f[:, column]) for r, f in by_record if r.dataset == "mvtdb"]
        healthy = [(r.person, f[:, column]) for r, f in by_record if r.dataset != "mvtdb"]
        moved = [(r.person, np.abs(f[:, column] - f[:, 0]).sum(), len(f)) for r, f in by_record]
        results[change] = {"auc": scoring.auc(events, healthy), "mean_change": scoring.ratio(moved)}
    results["as_recorded"]["healthy_starts"] = scoring.ratio(
        (r.person, f[:, -1].sum(), len(f)) for r, f in by_record if r.dataset != "mvtdb"
    )
    return results


def changed_scores(record: Record, model: RiskModel) -> np.ndarray:
    """A row a moment, and a column a change, then one for whether a warning was open as recorded.

    Moments that any change leaves unscored are left out.
    """
    beats, rows = record.load(), []
    if beats.onset_s is None:
        ends_s = [piece.t_s[0] + _HISTORY_S for piece in excerpts(beats) if len(piece.t_s)]
    else:
        ends_s = [beats.onset_s - scoring.WARNING_LEAD_S]
    for end_s in ends_s:
        piece = between(beats, end_s - _HISTORY_S, end_s)
        later = between(beats, end_s - _HISTORY_S + _LATER_S, end_s)
        runs = [run_beats(record, b, model) for b in (piece, on_another_grid(piece), later)]
        warned = scoring.active_at_lead(runs[0], runs[0].of_kind("arrest_risk"), 0)
        rows.append([*(run.risk[-1] if len(run.risk) else np.nan for run in runs), warned])
    found = np.array(rows).reshape(-1, len(CHANGES) + 1)
    return found[~np.isnan(found).any(axis=1)]
