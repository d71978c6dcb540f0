"""The alarms from intervals, on people whom the onset model did not learn from."""

from collections.abc import Sequence
from functools import partial

from monitor.lab.data.locked import is_locked
from monitor.lab.data.rhythm_labels import real_pauses_s
from monitor.lab.evaluation import metrics, scoring
from monitor.lab.evaluation.figures import in_words, look_up, worst_in_words
from monitor.lab.evaluation.part import Evaluation, Json, Part, Target
from monitor.lab.evaluation.runs import Run
from monitor.lab.training.onset import HOLTERS, STRAPS, WORKOUTS
from monitor.reports.html import Section

_EVENTS = {
    "mvtdb": "VT/VF onsets detected, mvtdb",
    "sddb": "Any urgent alert within 60 s of VF, sddb",
    "cudb": "Any urgent alert within 60 s of VF, cudb",
}
_PATIENTS = ("chf2db", "ltafdb", "arrdb")
_GROUPS = {
    "holters": HOLTERS,
    "straps": STRAPS,
    "workouts": WORKOUTS,
    "healthy": (*HOLTERS, *STRAPS),
    **{name: (name,) for name in _PATIENTS},
}
# Each alert's name, its spans in a run, and the groups that the table gives it for.
_ALERTS: dict[str, tuple[str, metrics.SpansOf, tuple[str, ...]]] = {
    "urgent": ("Urgent alerts", Run.urgent, ("holters", "straps", "workouts", *_PATIENTS)),
    "fixed_rate": (
        "Fixed-rate warnings",
        partial(Run.of_kind, kind="tachyarrhythmia", level="warning"),
        ("healthy", "workouts", *_PATIENTS),
    ),
    "pause_warning": (
        "`pause` warnings",
        partial(Run.of_kind, kind="pause", level="warning"),
        ("healthy", *_PATIENTS),
    ),
    "pause_info": (
        "`pause` at info level",
        partial(Run.of_kind, kind="pause", level="info"),
        ("healthy",),
    ),
}
_PAUSES_TOLD = {
    "warned": ("with a `pause` or `bradycardia` warning", {"warning", "urgent"}),
    "detected": ("with one of those at any level", {"info", "warning", "urgent"}),
}
_TOLD_WITHIN_S = 15.0  # a pause is told four beats later
_PEOPLE = ("out_of_fold", "locked")


def measure(evaluation: Evaluation) -> Json:
    return {
        "out_of_fold": figures([run for run in evaluation.runs if not is_locked(run.person)]),
        "locked": figures([run for run in evaluation.runs if is_locked(run.person)]),
    }


def figures(runs: Sequence[Run]) -> Json:
    found = {name: metrics.detection(runs, name) for name in _EVENTS}
    for group, datasets in _GROUPS.items():
        own = metrics.among(runs, *datasets)
        found[group] = {
            alert: {"a_day": scoring.a_day(own, spans), "time": scoring.time_share(own, spans)}
            for alert, (_, spans, _) in _ALERTS.items()
        }
    pauses = [
        (run, end_s)
        for run in metrics.among(runs, "arrdb")
        for _, end_s in real_pauses_s(run.record)
    ]
    found["real_pauses"] = {
        name: scoring.ratio((run.person, _told(run, end_s, levels), 1) for run, end_s in pauses)
        for name, (_, levels) in _PAUSES_TOLD.items()
    }
    return found


def _told(run: Run, end_s: float, levels: set[str]) -> bool:
    return any(
        span.level in levels and span.start_s - _TOLD_WITHIN_S <= end_s < span.end_s
        for span in (*run.of_kind("pause"), *run.of_kind("bradycardia"))
    )


def _tables(results: Json) -> dict[str, Section]:
    def rate(path: str) -> str:
        words = in_words(results, f"{path}/a_day")
        if not look_up(results, f"{path}/a_day/count"):
            return words
        share, worst = look_up(results, f"{path}/time/value"), f"{path}/a_day"
        return f"{words}; {share:.2%} of the time; worst person {worst_in_words(results, worst)}"

    detection = [(name, f"{dataset}/detected") for dataset, name in _EVENTS.items()]
    detection.insert(1, ("Their median delay, s", "mvtdb/median_delay_s"))
    detection += [
        (f"arrdb's real pauses {words}", f"real_pauses/{name}")
        for name, (words, _) in _PAUSES_TOLD.items()
    ]
    rows = [
        [name, *(in_words(results, f"onset/{people}/{path}") for people in _PEOPLE)]
        for name, path in detection
    ]
    rows += [
        [f"{name} a day, {group}", *(rate(f"onset/{people}/{group}/{alert}") for people in _PEOPLE)]
        for alert, (name, _, groups) in _ALERTS.items()
        for group in groups
    ]
    header = ["Figure", "Out of fold", "Locked people"]
    return {"onset": Section("Alarms from intervals", header, rows)}


_TARGETS = {
    "mvtdb/detected": Target("VT/VF onsets detected (mvtdb)", "≥", 0.9),
    "mvtdb/median_delay_s": Target("Their median delay, s", "≤", 6),
    "holters/urgent/a_day": Target("False urgent alerts a day, Holters", "≤", 0.1),
    "straps/urgent/a_day": Target("False urgent alerts a day, straps", "≤", 0.3),
    "workouts/urgent/a_day": Target("False urgent alerts a day, workouts", "≤", 0),
    "healthy/pause_warning/a_day": Target("`pause` warnings a day, healthy people", "≤", 0.2),
}
ONSET = Part(
    "onset",
    measure,
    {
        f"onset/{people}/{path}": target._replace(name=f"{target.name}, {people.replace('_', ' ')}")
        for path, target in _TARGETS.items()
        for people in _PEOPLE
    },
    _tables,
)
