"""The windows of a labelled record, as the engine computes them: the risk model's raw material."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from models.hrv.features import feature_table
from models.hrv.grid import regrid
from models.hrv.registry import COLUMN, FEATURES
from monitor.engine.hops import DECIMALS, Hop
from monitor.engine.settings import WearerSettings
from monitor.engine.tracker import Tracker
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.training.harmless import as_gentle_exercise, with_early_beats
from monitor.lab.workers import Arrays, Workers, code_digest

WORKOUTS = ("sport", "actes")

_FEATURE_CODE = (
    "models/hrv/*.py",
    "monitor/engine/*.py",
    "monitor/lab/training/harmless.py",
    "monitor/lab/training/risk_windows.py",
)
_COPY_S = 300.0
_EXERCISE_RR_MS = 600.0
# Neighbouring windows repeat each other. Only the seconds before an event need them all.
_CLOSE_HOP_S, _SPARSE_HOP_S = 5.0, 20.0
_BEFORE_ONSET_S = 7200.0
_EXCERPT_S, _EXCERPT_EVERY_S = 720.0, 7200.0


@dataclass(frozen=True)
class Windows:
    """`moved` holds windows of excerpts on another time grid, each started cold.

    `with_early` and `gentle` hold those of synthetic copies: see harmless.py.
    """

    record: Record
    onset_s: float | None
    end_s: float
    valid_s: float
    t_s: np.ndarray
    table: np.ndarray
    moved: np.ndarray
    with_early: np.ndarray
    gentle: np.ndarray

    @property
    def hop_s(self) -> float:
        return _SPARSE_HOP_S if self.healthy else _CLOSE_HOP_S

    @property
    def bpm(self) -> np.ndarray:
        return self.table[:, COLUMN["mean_hr_bpm"]]

    @property
    def healthy(self) -> bool:
        return _is_healthy(self.record, self.onset_s)


def _is_healthy(record: Record, onset_s: float | None) -> bool:
    """A patient's record may be quiet, but it is not a healthy heart."""
    return onset_s is None and record.dataset not in ("mvtdb", "sddb")


def record_windows(record: Record, workers: Workers) -> Windows:
    """An event's windows all end before its onset, so no model ever sees the arrhythmia."""
    beats = record.load()
    kind = _is_healthy(record, beats.onset_s), record.dataset in WORKOUTS
    depends_on = code_digest(*_FEATURE_CODE), kind, *vars(beats).values()
    arrays = workers.cached(lambda: _compute(beats, *kind), *depends_on)
    return Windows(record, beats.onset_s, beats.last_s, beats.valid_s, **arrays)


def history_windows(record: Record, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """The times and features of windows from an event's whole record, up to its onset."""
    beats = record.load()

    def compute() -> Arrays:
        t_s, table = _windows(between(beats, 0, beats.onset_s or 0), _SPARSE_HOP_S)
        return {"t_s": t_s, "table": table}

    arrays = workers.cached(compute, code_digest(*_FEATURE_CODE), "history", *vars(beats).values())
    return arrays["t_s"], arrays["table"]


def on_another_grid(beats: Beats) -> Beats:
    """As another recorder would have timed them: 1/128 s for a 10 ms source, else 10 ms."""
    grid_ms = 1000 / 128 if np.allclose(beats.rr_ms / 10, np.round(beats.rr_ms / 10)) else 10.0
    return Beats(beats.t_s, regrid(beats.rr_ms, grid_ms, phase=0.25), beats.onset_s)


def between(beats: Beats, start_s: float, end_s: float) -> Beats:
    kept = (beats.t_s > start_s) & (beats.t_s <= end_s)
    return Beats(beats.t_s[kept], beats.rr_ms[kept], beats.onset_s)


def excerpts(beats: Beats) -> list[Beats]:
    """Twelve minutes in every two hours: about the length of an ICD's record."""
    if not len(beats.t_s):
        return []
    starts_s = np.arange(beats.t_s[0], beats.t_s[-1], _EXCERPT_EVERY_S)
    return [between(beats, start_s, start_s + _EXCERPT_S) for start_s in starts_s]


def _compute(beats: Beats, healthy: bool, workout: bool) -> Arrays:
    if beats.onset_s is not None:
        beats = between(beats, beats.onset_s - _BEFORE_ONSET_S, beats.onset_s)
    t_s, table = _windows(beats, _SPARSE_HOP_S if healthy else _CLOSE_HOP_S)
    pieces = [beats] if beats.onset_s is not None else excerpts(beats)
    copies = {"moved": [on_another_grid(piece) for piece in pieces], "with_early": [], "gentle": []}
    random = np.random.default_rng(len(beats.t_s))
    if healthy and not workout:
        starts = [between(p, p.t_s[0], p.t_s[0] + _COPY_S) for p in pieces if len(p.t_s) > 200]
        copies["with_early"] = [with_early_beats(piece, random) for piece in starts]
    if workout:
        copies["gentle"] = [as_gentle_exercise(piece, random) for piece in _exercise(beats)]
    return {"t_s": t_s, "table": table} | {
        name: np.concatenate([table[:0], *(_windows(each, _SPARSE_HOP_S)[1] for each in own)])
        for name, own in copies.items()
    }


def _exercise(beats: Beats) -> list[Beats]:
    starts_s = np.arange(0, beats.last_s, _COPY_S / 2)
    pieces = [between(beats, start_s, start_s + _COPY_S) for start_s in starts_s]
    return [p for p in pieces if len(p.t_s) > 200 and np.median(p.rr_ms) < _EXERCISE_RR_MS]


def _windows(beats: Beats, hop_s: float) -> tuple[np.ndarray, np.ndarray]:
    tracker, samples = Tracker(WearerSettings(hop_s=hop_s), detectors={}), beats.samples()
    ends_s, tables = [], [np.empty((0, len(FEATURES)), np.float32)]
    while stride := list(islice(samples, 600)):
        if frozen := [s.window for s in tracker.take(stride) if isinstance(s, Hop) and s.window]:
            ends_s += [window.end_s for window in frozen]
            tables.append(feature_table(frozen).round(DECIMALS).astype(np.float32))
    return np.array(ends_s), np.concatenate(tables)
