"""The windows of a labelled record, as the engine computes them: the risk model's raw material."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from models.hrv.features import feature_table
from models.hrv.grid import regrid
from models.hrv.registry import FEATURES
from monitor.engine.hops import DECIMALS, Hop
from monitor.engine.settings import WearerSettings
from monitor.engine.tracker import Tracker
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.workers import Arrays, Workers, code_digest

_FEATURE_CODE = (
    "models/hrv/*.py",
    "monitor/engine/tracker.py",
    "monitor/lab/training/risk_windows.py",
)
_BEFORE_ONSET_S = 7200.0
_EXCERPT_S, _EXCERPT_EVERY_S = 720.0, 7200.0


@dataclass(frozen=True)
class Windows:
    """`moved` holds windows of excerpts on another time grid, each started cold."""

    record: Record
    onset_s: float | None
    end_s: float
    valid_s: float
    t_s: np.ndarray
    table: np.ndarray
    moved: np.ndarray

    @property
    def healthy(self) -> bool:
        """An ICD patient's control record is quiet, but it is not a healthy heart."""
        return self.onset_s is None and self.record.dataset != "mvtdb"


def record_windows(record: Record, workers: Workers) -> Windows:
    """An event's windows all end before its onset, so no model ever sees the arrhythmia."""
    beats = record.load()
    arrays = workers.cached(
        lambda: _compute(beats), code_digest(*_FEATURE_CODE), *vars(beats).values()
    )
    return Windows(record, beats.onset_s, beats.last_s, beats.valid_s, **arrays)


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


def _compute(beats: Beats) -> Arrays:
    if beats.onset_s is not None:
        beats = between(beats, beats.onset_s - _BEFORE_ONSET_S, beats.onset_s)
    t_s, table = _windows(beats)
    pieces = [beats] if beats.onset_s is not None else excerpts(beats)
    moved = [_windows(on_another_grid(piece))[1] for piece in pieces]
    return {"t_s": t_s, "table": table, "moved": np.concatenate([table[:0], *moved])}


def _windows(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    tracker, samples = Tracker(WearerSettings()), beats.samples()
    ends_s, tables = [], [np.empty((0, len(FEATURES)), np.float32)]
    while stride := list(islice(samples, 600)):
        if frozen := [s.window for s in tracker.take(stride) if isinstance(s, Hop) and s.window]:
            ends_s += [window.end_s for window in frozen]
            tables.append(feature_table(frozen).round(DECIMALS).astype(np.float32))
    return np.array(ends_s), np.concatenate(tables)
