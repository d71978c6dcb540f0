"""The scoring rules, applied to what the engine said about whole recordings."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from monitor.lab.evaluation.runs import Run, Span
from monitor.lab.evaluation.statistics import Estimate, draws, with_interval

HEALTHY = ("nsrdb", "nsr2db", "mmash")
ACTIVE = ("actes", "gudb", "band", "prcp", "sport")
WARNING_LEAD_S = 300.0
SHORTEST_HISTORY_S = 420.0


def ratio(counted: Iterable[tuple[str, float, float]]) -> Estimate | None:
    """Pool (person, count, exposure) rows, with a 95% interval by bootstrap over people.

    `highest` is the count and exposure of the person with the highest ratio.
    """
    by_person: dict[str, np.ndarray] = {}
    for person, count, exposure in counted:
        by_person[person] = by_person.get(person, np.zeros(2)) + np.array([count, exposure])
    if not any(exposure for _, exposure in by_person.values()):
        return None
    counts, exposures = np.array(list(by_person.values())).T
    drawn = draws(len(counts))
    with np.errstate(invalid="ignore", divide="ignore"):
        estimate = with_interval(
            counts.sum() / exposures.sum(), drawn @ counts / (drawn @ exposures)
        )
    highest = np.argmax(counts / np.where(exposures > 0, exposures, np.inf))
    return estimate | {
        "highest": {"count": float(counts[highest]), "of": float(exposures[highest])},
        "count": float(counts.sum()),
        "of": float(exposures.sum()),
        "people": len(counts),
    }


def auc(
    positives: Sequence[tuple[str, np.ndarray]], negatives: Sequence[tuple[str, np.ndarray]]
) -> Estimate | None:
    """From each person's scores. People are drawn whole, with their events and controls alike."""
    if not any(len(scores) for _, scores in positives) or not any(len(s) for _, s in negatives):
        return None
    people = sorted({person for person, _ in (*positives, *negatives)})
    scores = np.concatenate([scores for _, scores in positives])
    owner = np.concatenate([[people.index(person)] * len(s) for person, s in positives]).astype(int)
    beaten, totals = np.zeros((len(people), len(scores))), np.zeros(len(people))
    for person, theirs in negatives:
        ordered = np.sort(theirs)
        below = (ordered.searchsorted(scores) + ordered.searchsorted(scores, "right")) / 2
        beaten[people.index(person)] += below
        totals[people.index(person)] += len(ordered)
    drawn = draws(len(people))
    with np.errstate(invalid="ignore", divide="ignore"):
        resampled = ((drawn @ beaten) * drawn[:, owner]).sum(axis=1) / (
            (drawn @ totals) * drawn[:, owner].sum(axis=1)
        )
    estimate = with_interval(beaten.sum() / (totals.sum() * len(scores)), resampled)
    return estimate | {"events": len(scores), "negatives": int(totals.sum())}


def risk_at_lead(run: Run, lead_s: float) -> float:
    """The last window that ends at least that long before the onset or end; null counts as 0."""
    index = run.t_s.searchsorted(run.reference_s - lead_s, "right") - 1
    return float(np.nan_to_num(run.risk[index])) if index >= 0 else 0.0


def at_lead(runs: Iterable[Run], lead_s: float) -> list[tuple[str, np.ndarray]]:
    return [(run.person, np.array([risk_at_lead(run, lead_s)])) for run in runs]


def all_windows(runs: Iterable[Run]) -> list[tuple[str, np.ndarray]]:
    """Every scored window. Unscored ones are left out: as zeros they would flatter the AUC."""
    return [(run.person, run.risk[~np.isnan(run.risk)]) for run in runs]


def active_at_lead(run: Run, spans: Iterable[Span], lead_s: float) -> bool:
    return any(span.start_s <= run.reference_s - lead_s < span.end_s for span in spans)


def detection_delay_s(run: Run) -> float | None:
    """Seconds from onset to the urgent alert that counts, or None for a miss."""
    assert run.onset_s is not None
    if run.dataset == "mvtdb":
        spans, earliest_s, latest_s = run.of_kind("tachyarrhythmia"), -10.0, np.inf
    else:  # beats during VF are unreliable, so any urgent alert counts
        spans, earliest_s, latest_s = run.spans, -60.0, 60.0
    delays_s = [span.urgent_s - run.onset_s for span in spans if span.urgent_s is not None]
    return min((delay for delay in delays_s if earliest_s <= delay <= latest_s), default=None)


def a_day(runs: Iterable[Run], spans_of: Callable[[Run], Sequence[Span]]) -> Estimate | None:
    return ratio((run.person, len(spans_of(run)), run.valid_s / 86400) for run in runs)


def time_share(runs: Iterable[Run], spans_of: Callable[[Run], Sequence[Span]]) -> Estimate | None:
    return ratio((run.person, run.time_in(spans_of(run)), run.valid_s) for run in runs)
