"""The measured figures, each with its interval. A figure whose data is absent is None."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, get_args

import numpy as np

from models.risk_file import Thresholds
from monitor.engine.events import AlertKind
from monitor.engine.settings import WearerSettings
from monitor.lab.data.locked import is_locked
from monitor.lab.evaluation import scoring
from monitor.lab.evaluation.runs import NEVER_S, Run, Span
from monitor.lab.evaluation.scoring import ACTIVE, HEALTHY, WARNING_LEAD_S
from monitor.lab.evaluation.statistics import bootstrap_by_person
from monitor.lab.training.budget import BUDGETS, warned
from monitor.lab.training.risk_windows import WORKOUTS

Json = dict[str, Any]
SpansOf = Callable[[Run], Sequence[Span]]

risk_warnings: SpansOf = partial(Run.of_kind, kind="arrest_risk")


def among(runs: Sequence[Run], *datasets: str) -> list[Run]:
    return [run for run in runs if run.dataset in datasets]


def controls(runs: Sequence[Run]) -> list[Run]:
    return [run for run in among(runs, "mvtdb") if run.onset_s is None]


def events(runs: Sequence[Run], *datasets: str) -> list[Run]:
    """Those with enough before the onset for a warning to be possible."""
    return [r for r in among(runs, *datasets) if (r.onset_s or 0) >= scoring.SHORTEST_HISTORY_S]


def inventory(runs: Sequence[Run]) -> Json:
    return {
        dataset: {
            "records": len(own),
            "people": len({run.person for run in own}),
            "days": sum(run.valid_s for run in own) / 86400,
        }
        for dataset in dict.fromkeys(run.dataset for run in runs)
        for own in [among(runs, dataset)]
    }


def risk(runs: Sequence[Run]) -> Json:
    healthy = among(runs, *HEALTHY)
    scored = scoring.all_windows(healthy)
    with_nulls = [(run.person, np.nan_to_num(run.risk)) for run in healthy]

    def before(lead_s: float, *datasets: str) -> Any:
        return scoring.at_lead(events(runs, *datasets), lead_s)

    return {
        "auc_against_healthy": scoring.auc(before(300, "mvtdb", "sddb"), with_nulls),
        "auc_against_scored_healthy": {
            "both": scoring.auc(before(300, "mvtdb", "sddb"), scored),
            "mvtdb": scoring.auc(before(300, "mvtdb"), scored),
            "sddb": scoring.auc(before(300, "sddb"), scored),
        },
        "auc_against_controls": {
            f"{lead_s} s": scoring.auc(
                before(lead_s, "mvtdb"), scoring.at_lead(controls(runs), lead_s)
            )
            for lead_s in (300, 10)
        },
    }


def warning_spans(run: Run, limits: Thresholds) -> list[Span]:
    """When `arrest_risk` would be active under other limits, from the scores the engine gave."""
    active = warned(run.readings, WearerSettings().hop_s, limits)
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
    edges_s = np.append(run.t_s, NEVER_S)[edges].reshape(-1, 2).tolist()
    return [Span("arrest_risk", start_s, end_s) for start_s, end_s in edges_s]


def warnings(runs: Sequence[Run], spans_of: SpansOf, lead_s: float = WARNING_LEAD_S) -> Json:
    def share(chosen: list[Run]) -> Any:
        return scoring.ratio(
            (r.person, scoring.active_at_lead(r, spans_of(r), lead_s), 1) for r in chosen
        )

    healthy, workouts = among(runs, *HEALTHY), among(runs, *WORKOUTS)
    return {
        "warned": share(events(runs, "mvtdb", "sddb")),
        "warned_mvtdb": share(events(runs, "mvtdb")),
        "warned_sddb": share(events(runs, "sddb")),
        "controls_warned": share(controls(runs)),
        "false_a_day": scoring.a_day(healthy, spans_of),
        "healthy_time": scoring.time_share(healthy, spans_of),
        "warned_workouts": scoring.ratio((r.person, bool(spans_of(r)), 1) for r in workouts),
        "sddb_time": scoring.time_share(among(runs, "sddb"), spans_of),
        "heart_failure_time": scoring.time_share(among(runs, "chf2db"), spans_of),
    }


def presets(runs: Sequence[Run], limits_of: dict[str, dict[str, Thresholds]]) -> Json:
    """The default counts the engine's own alerts; the others apply their limits to its scores."""

    def spans_under(name: str) -> SpansOf:
        if name == "balanced":
            return risk_warnings
        return lambda run: warning_spans(run, limits_of[run.person][name])

    replayed = among(runs, *HEALTHY, *WORKOUTS, "mvtdb", "sddb", "chf2db")
    return {name: warnings(replayed, spans_under(name)) for name in BUDGETS}


def risk_by_group(runs: Sequence[Run]) -> Json:
    """What each kind of wearer is told about their score, patients beside healthy people."""
    straps = among(runs, "sport")
    groups = {
        "healthy": among(runs, *HEALTHY),
        "holters": among(runs, "nsrdb", "nsr2db"),
        "mmash": among(runs, "mmash"),
        "actes": among(runs, "actes"),
        "sport": [run for run in straps if not is_locked(run.person)],
        "sport_locked": [run for run in straps if is_locked(run.person)],
        **{name: among(runs, name) for name in ("chf2db", "sddb", "ltafdb", "afdb", "arrdb")},
    }

    def told(own: list[Run]) -> Any:
        people = {run.person for run in own}
        with_one = {run.person for run in own if run.of_kind("standing_finding")}
        return scoring.ratio((person, person in with_one, 1) for person in sorted(people))

    return {
        name: {
            "a_day": scoring.a_day(own, risk_warnings),
            "time": scoring.time_share(own, risk_warnings),
            "told": told(own),
        }
        for name, own in groups.items()
        if own
    }


def detection(runs: Sequence[Run], dataset: str) -> Json:
    with_onset = [run for run in among(runs, dataset) if run.onset_s is not None]
    people = np.array([run.person for run in with_onset])
    delays_s = np.array([scoring.detection_delay_s(run) for run in with_onset], dtype=float)
    hit, median = ~np.isnan(delays_s), None
    if hit.any():
        median = bootstrap_by_person(lambda rows: np.median(delays_s[hit][rows]), people[hit])
    detected = scoring.ratio(zip(people, hit, np.ones(len(hit)), strict=True))
    return {"detected": detected, "median_delay_s": median}


def alerts_a_day(runs: Sequence[Run]) -> Json:
    """On healthy people these are false; on patients they are reported apart, and may be true."""
    groups = {name: (name,) for name in (*HEALTHY, *ACTIVE, "chf2db", "ltafdb", "arrdb")}
    groups |= {"healthy": HEALTHY, "holters": ("nsrdb", "nsr2db"), "active": ACTIVE}  # type: ignore[dict-item]
    kinds: dict[str, SpansOf] = {"urgent": Run.urgent}
    kinds |= {kind: partial(Run.of_kind, kind=kind) for kind in get_args(AlertKind)}
    return {
        group: {
            kind: {"a_day": scoring.a_day(own, spans_of), "time": scoring.time_share(own, spans_of)}
            for kind, spans_of in kinds.items()
        }
        for group, datasets in groups.items()
        if (own := among(runs, *datasets))
    }
