"""Turn windows into rows of the feature registry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.hrv import time_domain
from models.hrv.batch import Spans, WindowBatch
from models.hrv.dynamics import dynamics_features
from models.hrv.ectopy import ectopy_features
from models.hrv.nonlinear import nonlinear_features
from models.hrv.registry import COLUMN, FEATURES
from models.hrv.spectrum import spectral_features
from models.hrv.trend import TREND_NAMES
from models.hrv.window import FrozenWindow

_FEWEST_NORMAL_PAIRS = 15
_LEAST_NORMAL_COVERAGE = 0.55

_NORMAL_GROUPS = ("time", "poincare", "dynamics")
_SERIES_GROUPS = ("frequency", "nonlinear")
_NEEDS_NORMAL = np.array([feature.group in _NORMAL_GROUPS for feature in FEATURES.values()])
_OWN_REASONS = {
    "prematurity_percent": "no early beats",
    "recent_early_percent": "no recent beats",
    "recent_hr_rise_bpm": "no recent normal beats",
    "sample_entropy": "no repeating patterns",
} | dict.fromkeys(TREND_NAMES, "no earlier window")


def why_missing(window: FrozenWindow, name: str) -> str:
    """The reason why a measured window has no value for a feature."""
    group = FEATURES[name].group
    if (group in _NORMAL_GROUPS and not window.has_normal_beats) or (
        group in _SERIES_GROUPS and not window.has_normal_series
    ):
        return "too few normal beats"
    return _OWN_REASONS.get(name, "the intervals do not vary")


class StartedTable(NamedTuple):
    """What follows on from earlier windows. Finishing needs nothing else of the wearers."""

    spans: Spans
    sums: np.ndarray
    trend: dict[str, np.ndarray]
    has_normal_beats: np.ndarray
    has_normal_series: np.ndarray

    def finish(self) -> np.ndarray:
        """One row a window, in the registry's order, with NaN where there is no value."""
        spans = self.spans
        table = np.full((len(spans.end_s), len(FEATURES)), np.nan)

        def fill(rows: np.ndarray, columns: dict[str, np.ndarray]) -> None:
            table[rows, [[COLUMN[name]] for name in columns]] = [*columns.values()]

        normal, series = (
            np.flatnonzero(self.has_normal_beats),
            np.flatnonzero(self.has_normal_series),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            in_time = time_domain.summed_features(self.sums) | time_domain.ordered_features(spans)
            fill(np.arange(len(table)), in_time | ectopy_features(spans) | self.trend)
            if len(normal):
                batch = WindowBatch(spans.only(normal))
                fill(normal, dynamics_features(batch))
            if len(series):
                batch = batch if len(series) == len(normal) else WindowBatch(spans.only(series))
                fill(series, spectral_features(batch) | nonlinear_features(batch))
        if len(normal) < len(table):
            table[~self.has_normal_beats[:, None] & _NEEDS_NORMAL] = np.nan
        table[np.isinf(table)] = np.nan
        return table


def start_table(windows: Sequence[FrozenWindow]) -> StartedTable:
    """Move each wearer's sums and trend on through their windows, which come once, oldest first."""
    spans, sums = time_domain.follow(windows)
    levels = time_domain.trend_levels(sums)
    enough = time_domain.normal_pairs(sums) >= _FEWEST_NORMAL_PAIRS
    series = enough & (time_domain.normal_coverage(sums) >= _LEAST_NORMAL_COVERAGE)
    changes: list[float] = []
    for window, hr_bpm, early_percent, sdnn_ms, has_beats, has_series in zip(
        windows, *[column.tolist() for column in (*levels, enough, series)], strict=True
    ):
        changes += window.trend.update(window.end_s, hr_bpm, early_percent, sdnn_ms)
        window.has_normal_beats, window.has_normal_series = has_beats, has_series
    trend = dict(zip(TREND_NAMES, np.array(changes).reshape(len(windows), -1).T, strict=True))
    return StartedTable(spans, sums, trend, enough, series)


def feature_table(windows: Sequence[FrozenWindow]) -> np.ndarray:
    """Start the table of these windows and finish it."""
    return start_table(windows).finish()
