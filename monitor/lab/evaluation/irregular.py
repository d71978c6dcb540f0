"""Irregular rhythm against the `(AFIB` labels: by time for the detector, by episode for alerts."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.hrv.marking import LONGEST_MS
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.evaluation.metrics import among
from monitor.lab.evaluation.runs import Run
from monitor.lab.evaluation.scoring import HEALTHY, a_day, ratio, time_share
from monitor.lab.evaluation.statistics import Estimate

TEST_SETS = ("afdb", "mitdb", "arrdb")
SHORTEST_EPISODE_S = 300.0

_alerts = partial(Run.of_kind, kind="irregular_rhythm")


class Tally(NamedTuple):
    """One record's totals. Times are seconds of valid beats."""

    dataset: str
    person: str
    valid_s: float
    af_s: float
    flagged_s: float
    flagged_af_s: float
    episodes: int
    episodes_alerted: int
    alerts: int
    in_alert_s: float


def tally(
    record: Record,
    beats: Beats,
    hops_s: np.ndarray,
    irregular: np.ndarray,
    alerts_s: list[tuple[float, float]],
) -> Tally:
    """Each beat takes the output of the last hop before it; before the first, "regular"."""
    valid = beats.rr_ms < LONGEST_MS
    t_s, length_s = beats.t_s[valid], beats.rr_ms[valid] / 1000
    flagged = np.r_[False, irregular][hops_s.searchsorted(t_s)]
    af_s = beats.af_within_s(t_s - length_s, t_s)
    alerted = [
        any(raised_s <= end_s and start_s < cleared_s for raised_s, cleared_s in alerts_s)
        for start_s, end_s in beats.af_spans_s
        if end_s - start_s >= SHORTEST_EPISODE_S
    ]
    return Tally(
        record.dataset,
        record.person,
        valid_s=float(length_s.sum()),
        af_s=float(af_s.sum()),
        flagged_s=float(length_s[flagged].sum()),
        flagged_af_s=float(af_s[flagged].sum()),
        episodes=len(alerted),
        episodes_alerted=sum(alerted),
        alerts=len(alerts_s),
        in_alert_s=float(sum(length_s[(t_s > a) & (t_s <= b)].sum() for a, b in alerts_s)),
    )


def pooled(tallies: Sequence[Tally]) -> dict[str, Estimate | None]:
    """Three shares of time, and the share of long episodes during which an alert was open."""
    return {
        "sensitivity": ratio((t.person, t.flagged_af_s, t.af_s) for t in tallies),
        "specificity": ratio(
            (t.person, t.valid_s - t.af_s - t.flagged_s + t.flagged_af_s, t.valid_s - t.af_s)
            for t in tallies
        ),
        "ppv": ratio((t.person, t.flagged_af_s, t.flagged_s) for t in tallies),
        "episodes_alerted": ratio((t.person, t.episodes_alerted, t.episodes) for t in tallies),
    }


def score_irregular(runs: Sequence[Run]) -> dict[str, Any]:
    """Figures on the sets that the model never learned from; one with no records is None."""
    tallies = {name: [_tally(run) for run in among(runs, name)] for name in TEST_SETS}
    scores: dict[str, Any] = {name: pooled(own) for name, own in tallies.items()}
    scores["arrdb"] |= {
        "told_with_af": ratio(
            (t.person, t.alerts > 0, 1) for t in tallies["arrdb"] if t.af_s >= SHORTEST_EPISODE_S
        ),
        "told_without_af": ratio(
            (t.person, t.alerts > 0, 1) for t in tallies["arrdb"] if not t.af_s
        ),
    }
    healthy = among(runs, *HEALTHY)
    scores["in_sample"] = {
        "false_alerts_a_day": a_day(healthy, _alerts),
        "time_in_alert": time_share(healthy, _alerts),
    }
    return scores


def _tally(run: Run) -> Tally:
    alerts_s = [(span.start_s, span.end_s) for span in _alerts(run)]
    return tally(run.record, run.record.load(), run.t_s, run.irregular, alerts_s)
