"""What `beats_stopped` costs and catches, as if every silence were connected and unanswered."""

import csv
import gzip
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from devices.samples import Beat, Gap, NoBeats, Sample
from models.rhythm.beats_stopped import URGENT_S, BeatsStoppedDetector
from monitor.engine import Engine, WearerSettings
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.data.locked import is_locked
from monitor.lab.evaluation.figures import in_words, look_up
from monitor.lab.evaluation.part import Evaluation, Json, Part, Target
from monitor.lab.evaluation.scoring import ratio
from monitor.lab.workers import Arrays, Workers, code_digest
from monitor.reports.html import Section

_CANDIDATES = (0, 2, 4, 8)  # for `most_jumps`, of which the largest within the budget is chosen
_BUDGET_A_NIGHT = 0.3
_DAY_S, _NIGHT_S = 86400, 6 * 3600
_FIRST_WORD_S, _LAST_WORD_S = 5, 60  # of a silence, in which the band says that it has no beats
# mmash's logger leaves out about 7 s in every 33, so few of its silences follow 30 unbroken beats.
_LOGGER_HOLE_S = (0.2, 9.0)
_PEOPLE = ("out_of_fold", "locked")
_SETTINGS = WearerSettings(hop_s=120)  # windows play no part, and few make a replay quick
_CODE = ("models/rhythm/*.py", "monitor/engine/*.py", "monitor/lab/evaluation/beats_stopped.py")


class Cost(NamedTuple):
    """One person's false alarms, and the time that they had to happen in."""

    person: str
    at_night: int
    nights: float
    urgent: int
    warnings: int
    days: float


def measure(evaluation: Evaluation) -> Json:
    workers, shipped = evaluation.workers, BeatsStoppedDetector().most_jumps
    straps = [record for record in evaluation.records if record.dataset == "mmash"]
    free = [record for record in straps if not is_locked(record.person)]
    jobs = [(record, jumps, False, workers) for record in free for jumps in _CANDIDATES]
    tried = workers.map("Trying limits for beats_stopped", _cost, jobs)
    costs = {jumps: tried[index :: len(_CANDIDATES)] for index, jumps in enumerate(_CANDIDATES)}
    chosen = {record.person: _best(costs, without=record.person) for record in free}

    jobs = [
        (record, chosen.get(record.person, shipped), closed, workers)
        for record in straps
        for closed in (False, True)
    ]
    found = workers.map("Replaying silences", _cost, jobs)
    arrests = [(record, workers) for record in evaluation.records if record.dataset == "cudb"]
    caught = [row for row in workers.map("Replaying arrests", _caught, arrests) if row]
    results: Json = {"shipped": shipped, "best_on_everyone": _best(costs) if free else None}
    for people, locked in zip(_PEOPLE, (False, True), strict=True):
        results[people] = {
            "as_recorded": _figures([c for c in found[0::2] if is_locked(c.person) == locked]),
            "holes_closed": _figures([c for c in found[1::2] if is_locked(c.person) == locked]),
            "detected": ratio(row for row in caught if is_locked(row[0]) == locked),
        }
    return results


def _best(costs: dict[int, list[Cost]], without: str = "") -> int:
    def within_budget(jumps: int) -> bool:
        others = [cost for cost in costs[jumps] if cost.person != without]
        return sum(cost.at_night - _BUDGET_A_NIGHT * cost.nights for cost in others) <= 0

    return max(filter(within_budget, _CANDIDATES), default=_CANDIDATES[0])


def _figures(costs: Sequence[Cost]) -> Json:
    return {
        "at_night_a_day": ratio((cost.person, cost.at_night, cost.nights) for cost in costs),
        "urgent_a_day": ratio((cost.person, cost.urgent, cost.days) for cost in costs),
        "warnings_a_day": ratio((cost.person, cost.warnings, cost.days) for cost in costs),
        "worst_night": max((cost.at_night for cost in costs), default=None),
        "worst_day": max((cost.urgent for cost in costs), default=None),
    }


def _cost(record: Record, most_jumps: int, holes_closed: bool, workers: Workers) -> Cost:
    beats = record.load()
    played = without_logger_holes(beats) if holes_closed else beats
    raised = _raised(played, most_jumps, workers)
    start_s = _first_beat_clock_s(record) - beats.t_s[0]
    stopped_s = start_s + np.interp(raised["urgent_s"] - URGENT_S, played.t_s, beats.t_s)
    seconds = start_s + np.arange(beats.last_s)
    return Cost(
        record.person,
        at_night=int(np.sum(stopped_s % _DAY_S < _NIGHT_S)),
        nights=float(np.sum(seconds % _DAY_S < _NIGHT_S) / _NIGHT_S),
        urgent=len(stopped_s),
        warnings=len(raised["warning_s"]),
        days=beats.valid_s / _DAY_S,
    )


def _caught(record: Record, workers: Workers) -> tuple[str, float, float] | None:
    beats = record.load()
    if beats.onset_s is None:
        return None
    delays_s = (
        _raised(beats, BeatsStoppedDetector().most_jumps, workers)["urgent_s"] - beats.onset_s
    )
    return record.person, float(np.any((delays_s >= 0) & (delays_s <= 60))), 1.0


def _first_beat_clock_s(record: Record) -> int:
    with gzip.open(record.path, "rt") as lines:
        hours, minutes, seconds = map(int, next(csv.DictReader(lines))["time"].split(":"))
    return hours * 3600 + minutes * 60 + seconds


def without_logger_holes(beats: Beats) -> Beats:
    missing_s = np.r_[0, np.diff(beats.t_s) - beats.rr_ms[1:] / 1000]
    is_hole = (missing_s > _LOGGER_HOLE_S[0]) & (missing_s < _LOGGER_HOLE_S[1])
    return replace(beats, t_s=beats.t_s - np.cumsum(missing_s * is_hole))


def as_if_connected(beats: Beats) -> Iterator[Sample]:
    """A recording's samples, with a live band's NoBeats in every silence."""
    last_s = None
    for sample in beats.samples():
        assert isinstance(sample, Beat | Gap)
        until_s = sample.t_s if isinstance(sample, Beat) else beats.end_s
        if last_s is not None and until_s is not None:
            seconds = range(_FIRST_WORD_S, min(int(until_s - last_s), _LAST_WORD_S) + 1)
            yield from map(NoBeats, seconds)
        last_s = until_s
        yield sample


def _raised(beats: Beats, most_jumps: int, workers: Workers) -> Arrays:
    depends_on = code_digest(*_CODE), most_jumps, *vars(beats).values()
    return workers.cached(partial(_play, beats, most_jumps), *depends_on)


def _play(beats: Beats, most_jumps: int) -> Arrays:
    engine, samples = Engine("wearer", _SETTINGS), as_if_connected(beats)
    detector = engine._tracker.detectors["beats_stopped"]  # users have no need to set it
    assert isinstance(detector, BeatsStoppedDetector)
    detector.most_jumps = most_jumps
    raised_s: dict[str, list[float]] = {"warning": [], "urgent": []}
    while stride := list(islice(samples, 2048)):
        for event in engine.feed(stride):
            if event["type"] != "alert" or event["kind"] != "beats_stopped":
                continue
            if event["state"] == "raised":
                raised_s[event["level"]].append(event["t"])
    return {f"{level}_s": np.array(times_s) for level, times_s in raised_s.items()}


def _tables(results: Json) -> dict[str, Section]:
    def row(name: str, path: str) -> list[str]:
        paths = [f"beats_stopped/{people}/{path}" for people in _PEOPLE]
        if "worst" in path:
            counts = [look_up(results, each) for each in paths]
            return [name, *("no data" if count is None else str(count) for count in counts)]
        return [name, *(in_words(results, each) for each in paths)]

    names = {
        "at_night_a_day": "Urgent a night",
        "worst_night": "Worst person's night",
        "urgent_a_day": "Urgent a day",
        "worst_day": "Worst person's day",
        "warnings_a_day": "Warnings a day",
    }
    rows = [
        row(f"{name}, {way.replace('_', ' ')}", f"{way}/{key}")
        for way in ("as_recorded", "holes_closed")
        for key, name in names.items()
    ]
    rows.append(row("Urgent within 60 s of VF, cudb's beats", "detected"))
    title = "`beats_stopped` on mmash, as if every silence were connected and unanswered"
    return {"beats-stopped": Section(title, ["Figure", "Out of fold", "Locked people"], rows)}


BEATS_STOPPED = Part(
    "beats_stopped",
    measure,
    {
        f"beats_stopped/{people}/as_recorded/at_night_a_day": Target(
            f"`beats_stopped` urgent a night, {people.replace('_', ' ')}", "≤", _BUDGET_A_NIGHT
        )
        for people in _PEOPLE
    },
    _tables,
)
