"""The alarms from intervals, on people whom the onset model did not learn from."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np
import orjson

from devices.errors import BeatwardError
from models.rhythm.onset import OnsetModel, shipped_onset_model
from models.rhythm.tachy import TachyDetector
from monitor.engine import Engine, WearerSettings
from monitor.lab.data.corpus import FOLDS, Beats, Record
from monitor.lab.data.locked import is_locked
from monitor.lab.data.rhythm_labels import real_pauses_s
from monitor.lab.evaluation import scoring
from monitor.lab.evaluation.figures import in_words, look_up
from monitor.lab.evaluation.part import Evaluation, Json, Part, Target
from monitor.lab.evaluation.runs import NEVER_S, Run, Span
from monitor.lab.evaluation.statistics import bootstrap_by_person
from monitor.lab.training.onset import HOLTERS, STRAPS, WORKOUTS, OnsetTraining, training_records
from monitor.lab.workers import Arrays, Workers, code_digest
from monitor.reports.html import Section

_EVENTS = {
    "mvtdb": "VT/VF onsets detected, mvtdb",
    "sddb": "Any urgent alert within 60 s of VF, sddb",
    "cudb": "Any urgent alert within 60 s of VF, cudb",
}
_GROUPS = {
    "holters": HOLTERS,
    "straps": STRAPS,
    "workouts": WORKOUTS,
    "healthy": (*HOLTERS, *STRAPS),
    **{name: (name,) for name in ("chf2db", "ltafdb", "arrdb")},
}
_ALERTS = {
    "urgent": ("Urgent alerts", _GROUPS.keys() - {"healthy"}),
    "fixed_rate": ("Fixed-rate warnings", _GROUPS.keys() - {"holters", "straps"}),
    "pause_warning": ("`pause` warnings", _GROUPS.keys() - {"holters", "straps", "workouts"}),
    "pause_info": ("`pause` at info level", {"healthy"}),
}
_PAUSES_TOLD = {
    "warned": ("with a `pause` or `bradycardia` warning", {"pause_warning", "bradycardia"}),
    "detected": ("with one of those at any level", {"pause_warning", "bradycardia", "pause_info"}),
}
_TOLD_WITHIN_S = 15.0  # a pause is told four beats later
_PEOPLE = ("out_of_fold", "locked")
# These alarms are decided beat by beat, whatever the hop, and few windows make a replay quick.
_SETTINGS = WearerSettings(hop_s=120)
_CODE = (
    "models/boosting/*.py",
    "models/rhythm/*.py",
    "monitor/engine/*.py",
    "monitor/lab/evaluation/onset.py",
)


def measure(evaluation: Evaluation) -> Json:
    workers = evaluation.workers
    datasets = {*_EVENTS, *(name for group in _GROUPS.values() for name in group)}
    chosen = [record for record in evaluation.records if record.dataset in datasets]
    model_of, protocol = models_by_person(evaluation, chosen)
    shipped = shipped_onset_model()
    jobs = [(record, model_of.get(record.person, shipped), workers) for record in chosen]
    runs = workers.map("Replaying for onset alarms", onset_run, jobs)
    return {
        "protocol": protocol,
        "out_of_fold": figures([run for run in runs if not is_locked(run.person)]),
        "locked": figures([run for run in runs if is_locked(run.person)]),
    }


def models_by_person(
    evaluation: Evaluation, chosen: Sequence[Record]
) -> tuple[dict[str, OnsetModel], str]:
    """Whoever the shipped model learned from gets one refitted without their fold."""
    provenance = shipped_onset_model().provenance
    if not {record.person for record in chosen}.intersection(provenance["people"]):
        return {}, "The onset model was trained on none of these people."
    try:
        found = training_records(evaluation.corpus)
        training = OnsetTraining(found, provenance["seed"], evaluation.workers)
    except BeatwardError:
        return {}, "IN SAMPLE: the corpus is too small to refit the onset model without each fold."
    models = training.models(range(FOLDS))
    return {person: models[fold] for person, fold in training.fold_of.items()}, (
        "People that the onset model learned from are scored by a model and a threshold fitted "
        "without their fold. The rest, and the locked people, are scored by the shipped model."
    )


def onset_run(record: Record, model: OnsetModel, workers: Workers) -> Run:
    """Play a record through the engine with this onset model. It keeps alerts, and no windows."""
    beats = record.load()
    depends_on = code_digest(*_CODE), orjson.dumps(model.model_dump()), *vars(beats).values()
    stored = workers.cached(partial(_play, beats, model), *depends_on)
    spans = [Span(*span) for span in orjson.loads(stored["spans"].tobytes())]
    valid_s = np.cumsum(np.where(beats.rr_ms < 3000, beats.rr_ms, 0)) / 1000
    return Run(
        record=record,
        onset_s=beats.onset_s,
        end_s=beats.last_s,
        valid_s=beats.valid_s,
        t_s=beats.t_s[::4].copy(),
        risk=np.empty(0),
        irregular=np.empty(0),
        valid_so_far_s=valid_s[::4].copy(),
        spans=spans,
    )


def _play(beats: Beats, model: OnsetModel) -> Arrays:
    engine, samples = Engine("wearer", _SETTINGS), beats.samples()
    detector = engine._tracker.detectors["tachyarrhythmia"]  # users have no need to swap it
    assert isinstance(detector, TachyDetector)
    detector.model = model
    spans: dict[str, Span] = {}
    while stride := list(islice(samples, 2048)):
        for event in engine.feed(stride):
            if event["type"] != "alert":
                continue
            kind, level = event["kind"], event["level"]
            span = spans.get(event["id"]) or Span(kind, event["t"], NEVER_S)
            if event["state"] == "cleared":
                span = span._replace(end_s=event["t"])
            elif level == "urgent" and span.urgent_s is None:
                span = span._replace(urgent_s=event["t"])
            # An episode is counted under the highest level that it reaches.
            named = {"pause": "pause_info" if level == "info" else "pause_warning"}
            if level == "warning":
                named["tachyarrhythmia"] = "fixed_rate"
            spans[event["id"]] = span._replace(kind=named.get(kind, kind))
    return {"spans": np.frombuffer(orjson.dumps(list(map(list, spans.values()))), np.uint8)}


def figures(runs: Sequence[Run]) -> Json:
    found = {name: _detection([run for run in runs if run.dataset == name]) for name in _EVENTS}
    for group, datasets in _GROUPS.items():
        own = [run for run in runs if run.dataset in datasets]
        found[group] = {alert: _rate(own, alert) for alert in _ALERTS}
    pauses = [
        (run, end_s)
        for run in runs
        if run.dataset == "arrdb"
        for _, end_s in real_pauses_s(run.record)
    ]
    found["real_pauses"] = {
        name: scoring.ratio((run.person, _told(run, end_s, kinds), 1) for run, end_s in pauses)
        for name, (_, kinds) in _PAUSES_TOLD.items()
    }
    return found


def _told(run: Run, end_s: float, kinds: set[str]) -> bool:
    own = [span for span in run.spans if span.kind in kinds]
    return any(span.start_s - _TOLD_WITHIN_S <= end_s < span.end_s for span in own)


def _detection(runs: Sequence[Run]) -> Json:
    runs = [run for run in runs if run.onset_s is not None]
    people = np.array([run.person for run in runs])
    delays_s = np.array([scoring.detection_delay_s(run) for run in runs], dtype=float)
    hit, median = ~np.isnan(delays_s), None
    if hit.any():
        median = bootstrap_by_person(lambda rows: np.median(delays_s[hit][rows]), people[hit])
    detected = scoring.ratio(zip(people, hit, np.ones(len(hit)), strict=True))
    return {"detected": detected, "median_delay_s": median}


def _rate(runs: Sequence[Run], alert: str) -> Json:
    spans_of = Run.urgent if alert == "urgent" else partial(Run.of_kind, kind=alert)
    people = sorted({run.person for run in runs if run.valid_s and spans_of(run)})
    each = [scoring.a_day([run for run in runs if run.person == one], spans_of) for one in people]
    return {
        "a_day": scoring.a_day(runs, spans_of),
        "time": scoring.time_share(runs, spans_of),
        "worst_person": max(filter(None, each), key=lambda one: one["value"], default=None),
    }


def _tables(results: Json) -> dict[str, Section]:
    def rate(path: str) -> str:
        found = look_up(results, path)
        if not (worst := found["worst_person"]):
            return in_words(results, f"{path}/a_day")
        return (
            f"{in_words(results, f'{path}/a_day')}; {found['time']['value']:.2%} of the time; "
            f"worst person {worst['count']:.0f} in {24 * worst['of']:.1f} h"
        )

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
        for alert, (name, groups) in _ALERTS.items()
        for group in _GROUPS
        if group in groups
    ]
    title = f"Alarms from intervals. {results['onset']['protocol']}"
    return {"onset": Section(title, ["Figure", "Out of fold", "Locked people"], rows)}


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
