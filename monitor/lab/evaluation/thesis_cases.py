"""The thesis's data set: one two-minute sample from each recording."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.hrv.registry import FEATURES
from models.hrv.window import WINDOW_S
from monitor.engine import score_intervals
from monitor.lab.data.corpus import Beats, Record, records
from monitor.lab.evaluation.scoring import SHORTEST_HISTORY_S, WARNING_LEAD_S

TRAINING_WINDOWS = 12

_EARLIER_S = (60, 120, 180, 240, 300)
_DRAWS = 30  # a Holter's gaps can spoil a window drawn at random


class ThesisCase(NamedTuple):
    """Features of the window that the thesis's code took, and of one with a true lead.

    They differ only for events. Either is None if there is no such window to score. `others`
    are further windows of the record, with at least that lead, to train on but never to test.
    """

    record: Record
    is_event: bool
    as_run: np.ndarray | None
    with_lead: np.ndarray | None
    others: tuple[np.ndarray, ...] = ()


def thesis_records(corpus: Path) -> list[Record]:
    """VT and VF events, healthy Holters and the band. The thesis has no patient controls."""
    events = [record for record in records(corpus, "mvtdb") if "_mr" not in record.name]
    return events + [r for name in ("nsrdb", "nsr2db", "band") for r in records(corpus, name)]


def take_case(record: Record, seed: int) -> ThesisCase:
    beats = record.load()
    if not len(beats.t_s):
        return ThesisCase(record, False, None, None)
    if beats.onset_s is not None:
        long_enough = beats.onset_s >= SHORTEST_HISTORY_S
        end_s = beats.onset_s - WARNING_LEAD_S
        with_lead = _ending_at(beats, end_s) if long_enough else None
        earlier = _scorable(beats, (end_s - back_s for back_s in _EARLIER_S))
        return ThesisCase(record, True, _ending_at(beats, beats.t_s[-1]), with_lead, tuple(earlier))
    if beats.rate_only:
        # As in the thesis, each reading stands for one interval of 60000/bpm. At a fast rate they
        # add up to under two minutes, so the series is mirrored, which adds no jump.
        lacking = max(0, int(WINDOW_S * 1000 / beats.rr_ms.mean()) - len(beats.rr_ms))
        row = _features(np.pad(beats.rr_ms, (lacking, 0), "reflect"))
        return ThesisCase(record, False, row, row)
    random = np.random.default_rng([seed, *record.key.encode()])
    windows = _scorable(beats, random.choice(beats.t_s, _DRAWS))
    row = next(windows, None)
    return ThesisCase(record, False, row, row, tuple(islice(windows, TRAINING_WINDOWS - 1)))


def _scorable(beats: Beats, ends_s: Iterable[float]) -> Iterator[np.ndarray]:
    return (row for end_s in ends_s if (row := _ending_at(beats, end_s)) is not None)


def _ending_at(beats: Beats, end_s: float) -> np.ndarray | None:
    return _features(beats.rr_ms[(beats.t_s > end_s - WINDOW_S) & (beats.t_s <= end_s)])


def _features(rr_ms: np.ndarray) -> np.ndarray | None:
    score = score_intervals(rr_ms)
    if score["risk"] is None:
        return None
    return np.array([score["features"][name] for name in FEATURES], dtype=float)
