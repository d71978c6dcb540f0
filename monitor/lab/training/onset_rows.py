"""Turn one recording into the rows that the onset model learns from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from models.hrv.grid import regrid
from models.hrv.marking import LONGEST_MS, SHORTEST_MS
from models.rhythm.onset_features import (
    FAST_MS,
    FEATURE_NAMES,
    HISTORY_BEATS,
    RUN_BEATS,
    is_worth_judging,
    onset_features,
)
from models.rhythm.tachy import STALE_GAP_S
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.data.rhythm_labels import Spans, fast_runs_s
from monitor.lab.training.onset_shapes import GAP, SHAPES, WITHOUT_HISTORY
from monitor.lab.workers import Arrays, Workers, code_digest


class Use(NamedTuple):
    """What one record of a dataset gives."""

    other_rows: int  # at most this many beats outside its fast runs
    other_weight: float = 1.0
    event_rows: int = 0  # this many from within them
    event_weight: float = 1.0
    shapes: int = 0  # how often each synthetic shape is spliced on to it


USES = {
    "mvtdb": Use(20, 1, 40, 2, shapes=1),
    "ltafdb": Use(120, 1, 40, 1),
    "arrdb": Use(10, 1, 15, 1),
    "chf2db": Use(100, 1, shapes=2),
    "nsrdb": Use(100, 2, shapes=2),
    "nsr2db": Use(100, 2, shapes=2),
    "mmash": Use(500, 3, shapes=4),
    "sport": Use(300, 2, shapes=20),
    "actes": Use(60, 2, shapes=5),
    "gudb": Use(15, 2),
    "ecg/cudb": Use(0, 1, 25, 0.7),
    "ecg/vfdb": Use(0, 1, 40, 0.7),
    "ecg/fieldwiz": Use(50, 1),
    "ecg/motion": Use(20, 2),
    "ecg/h10": Use(20, 2),
    "ecg/nstdb": Use(50, 1),
    "ecg/challenge2015": Use(6, 0.5),
    "ecg/challenge2017_noisy": Use(4, 0.5),
}

_CODE = (
    "models/arrays.py",
    "models/hrv/grid.py",
    "models/rhythm/onset_features.py",
    "monitor/lab/data/rhythm_labels.py",
    "monitor/lab/training/onset_rows.py",
    "monitor/lab/training/onset_shapes.py",
)
_SLOWEST_EVENT_MS = 440.0  # 136 bpm. Slower runs are common in healthy people
_UNSURE_S = 15.0  # on either side of a labelled run
_EARLY_BEATS = 50  # of a run: an alarm has to come in these
_ROWS_A_SHAPE = 4
_CLOCK_SLACK_S = 0.2  # as in the engine
_GRIDS_MS = (1.0, 1000 / 1024, 4.0, 1000 / 128, 10.0)
_SHORTEST_HISTORY_BEATS = 40


class Moment(NamedTuple):
    """What the detector holds at a beat that it judges."""

    t_s: float
    recent_ms: list[float]
    since_gap: int


_Example = tuple[Moment, bool, float]  # with whether it is an event, and its weight


def judged_moments(t_s: np.ndarray, rr_ms: np.ndarray) -> list[Moment]:
    """The beats that the engine would put to the model, found much faster than by replaying."""
    usable = (rr_ms >= SHORTEST_MS) & (rr_ms < LONGEST_MS)
    t_s, rr_ms = t_s[usable], rr_ms[usable]
    missing_s = np.diff(t_s, prepend=-np.inf) - rr_ms / 1000
    index = np.arange(len(t_s))
    after_gap = np.maximum.accumulate(index * (missing_s > _CLOCK_SLACK_S))
    oldest = np.maximum.accumulate(index * (missing_s > STALE_GAP_S))
    oldest = np.maximum(oldest, index - HISTORY_BEATS + 1)
    intervals_ms, fast = rr_ms.tolist(), rr_ms < FAST_MS
    return [
        Moment(float(t_s[last]), recent_ms, int(last - after_gap[last] + 1))
        for last, first in zip(index[fast].tolist(), oldest[fast].tolist(), strict=True)
        if is_worth_judging(recent_ms := intervals_ms[first : last + 1])
    ]


def feature_table(moments: list[Moment]) -> np.ndarray:
    rows = [onset_features(moment.recent_ms, moment.since_gap) for moment in moments]
    return np.array(rows).reshape(-1, len(FEATURE_NAMES))


def record_rows(record: Record, budgeted: bool, seed: int, workers: Workers) -> Arrays:
    """`features`, `event` and `weight` to learn from.

    If its false alarms are `budgeted`, `judged` has the features of every judged beat as it was
    recorded, `judged_s` their times, and `days` the length of the record.
    """
    beats = record.load()
    runs_s = fast_runs_s(record, beats)

    def compute() -> Arrays:
        random, use = np.random.default_rng([seed, *record.key.encode()]), USES[record.dataset]
        moments = judged_moments(beats.t_s, beats.rr_ms)
        examples = [*_real(random, moments, beats, runs_s, use)]
        if not runs_s:
            examples += _synthetic(random, beats, use.shapes)
        disguised = [(_disguised(random, m), event, weight) for m, event, weight in examples]
        kept = [example for example in disguised if is_worth_judging(example[0].recent_ms)]
        judged = moments if budgeted else []
        return {
            "features": feature_table([example[0] for example in kept]),
            "event": np.array([example[1] for example in kept], dtype=bool),
            "weight": np.array([example[2] for example in kept], dtype=float),
            "judged": feature_table(judged),
            "judged_s": np.array([moment.t_s for moment in judged]),
            "days": np.array(beats.valid_s / 86400),
        }

    inputs = record.key, budgeted, seed, STALE_GAP_S, runs_s, beats.t_s, beats.rr_ms
    return workers.cached(compute, code_digest(*_CODE), *inputs)


def _real(
    random: Generator, moments: list[Moment], beats: Beats, runs_s: Spans, use: Use
) -> Iterator[_Example]:
    at_s = np.array([moment.t_s for moment in moments])
    outside, events = np.ones(len(moments), dtype=bool), []
    for start_s, end_s in runs_s:
        outside &= (at_s < start_s - _UNSURE_S) | (at_s > end_s + _UNSURE_S)
        times_s = beats.t_s[(beats.t_s > start_s) & (beats.t_s <= end_s)][RUN_BEATS - 2 :]
        # An ICD's record surely ends in its arrhythmia, but may be fast long before that starts.
        times_s = times_s[:_EARLY_BEATS] if beats.onset_s is None else times_s[-8:]
        within = [moments[index] for index in np.flatnonzero(np.isin(at_s, times_s))]
        events += [m for m in within if np.median(m.recent_ms[-RUN_BEATS:]) < _SLOWEST_EVENT_MS]
    # Controls aside, an ICD's record is full of short runs that no one has labelled.
    others = np.flatnonzero(outside & (beats.onset_s is None))
    for index in random.permutation(others)[: use.other_rows]:
        yield moments[index], False, use.other_weight
    if events:
        for index in random.integers(len(events), size=use.event_rows):
            yield events[index], True, use.event_weight


def _synthetic(random: Generator, beats: Beats, times: int) -> Iterator[_Example]:
    if not times or len(beats.rr_ms) <= HISTORY_BEATS:
        return
    ends = random.integers(HISTORY_BEATS, len(beats.rr_ms), 400)
    leads_ms = beats.rr_ms[ends[:, None] + np.arange(-HISTORY_BEATS, 0)]
    leads_ms = leads_ms[leads_ms.max(axis=1) < LONGEST_MS]
    usual_ms = np.median(leads_ms[:, -16:], axis=1)
    for shape in SHAPES * times:
        suitable = np.flatnonzero((usual_ms > shape.usual_ms[0]) & (usual_ms < shape.usual_ms[1]))
        if shape.usual_ms == WITHOUT_HISTORY:
            before_ms = np.empty(0)
        elif len(suitable):
            before_ms = leads_ms[random.choice(suitable)]
        else:
            continue
        made_ms, counts_from = shape.make(random, before_ms)
        rr_ms = np.r_[before_ms, made_ms]
        t_s = np.cumsum(np.where(rr_ms == GAP, 4000, rr_ms)) / 1000
        from_s = t_s[len(before_ms) + max(counts_from - 1, 0)]
        moments = [moment for moment in judged_moments(t_s, rr_ms) if moment.t_s >= from_s]
        for moment in _hardest(random, moments, shape.is_event):
            yield moment, shape.is_event, shape.weight


def _hardest(random: Generator, moments: list[Moment], is_event: bool) -> list[Moment]:
    """Mostly early beats, by which an alarm must come, and the steadiest beats of a fault."""
    order = np.argsort(np.arange(4, len(moments) + 4) * random.exponential(size=len(moments)))
    chosen = [moments[index] for index in order[:_ROWS_A_SHAPE]]
    if is_event:
        return chosen
    steadiest = sorted(moments, key=lambda m: np.abs(np.diff(m.recent_ms[-RUN_BEATS:])).sum())
    return chosen[:-1] + steadiest[:2]


def _disguised(random: Generator, moment: Moment) -> Moment:
    """Another pace, time grid and length of history, so that none of them tells its database."""
    rr_ms = np.array(moment.recent_ms) * random.uniform(0.98, 1.02)
    if random.random() < 0.25:
        rr_ms = rr_ms[-random.integers(_SHORTEST_HISTORY_BEATS, HISTORY_BEATS) :]
    grid_ms, phase = random.choice(_GRIDS_MS), random.random()
    rr_ms = regrid(rr_ms, grid_ms, phase - round(phase))
    return Moment(moment.t_s, rr_ms.tolist(), min(moment.since_gap, len(rr_ms)))
