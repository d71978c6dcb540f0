"""Train the irregular-rhythm model, and score what the engine said with it."""

import json
from collections.abc import Sequence
from typing import Any

from models.rhythm.irregular import SHIPPED_MODEL
from monitor.lab.evaluation.irregular_scoring import Tally, by_time, episodes_alerted, tally
from monitor.lab.training.irregular import train_irregular
from monitor.lab.evaluation.runs import Run, Span
from monitor.lab.evaluation.scoring import HEALTHY, a_day, time_share

__all__ = ["score_irregular", "train_irregular"]

TEST_SETS = ("afdb", "mitdb")


def score_irregular(runs: Sequence[Run]) -> dict[str, Any]:
    """Figures by dataset; one with no records behind it is None.

    The shipped model learned from the healthy sets, so its false alerts on them are in-sample.
    The ones to quote are under "out_of_fold", measured when it was trained.
    """
    figures: dict[str, Any] = {}
    for dataset in TEST_SETS:
        tallies = [_tally(run) for run in runs if run.dataset == dataset]
        figures[dataset] = by_time(tallies) | {"episodes_alerted": episodes_alerted(tallies)}
    healthy = [run for run in runs if run.dataset in HEALTHY]
    figures["in_sample"] = {
        "false_alerts_a_day": a_day(healthy, _alerts),
        "time_in_alert": time_share(healthy, _alerts),
    }
    figures["out_of_fold"] = json.loads(SHIPPED_MODEL.read_bytes())["provenance"]["out_of_fold"]
    return figures


def _alerts(run: Run) -> list[Span]:
    return run.of_kind("irregular_rhythm")


def _tally(run: Run) -> Tally:
    alerts_s = [(span.start_s, span.end_s) for span in _alerts(run)]
    return tally(run.record, run.record.load(), run.t_s, run.irregular, alerts_s)
