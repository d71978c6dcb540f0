"""What the first stage hands to the second, and the NumPy work done on it in between."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.hrv.features import feature_table, why_missing
from models.hrv.registry import COLUMN, FEATURES
from models.hrv.window import FrozenWindow
from models.rhythm.finding import Finding
from models.rhythm.irregular import irregular_probability
from models.risk import RiskModel
from monitor.engine.events import AlertKind, Mode

RHYTHM_BEATS = 128
LEAST_COVERAGE = 0.6
DECIMALS = 6

_NAMES = tuple(FEATURES)
_NO_FEATURES: dict[str, float | None] = dict.fromkeys(_NAMES)
_UNSCORED_BECAUSE: dict[Mode, str] = {
    "warming_up": "warming up: two minutes of beats are needed",
    "rate_only": "this source sends no beat intervals",
    "poor_signal": "too much of the window is missing",
    "no_signal": "no signal",
}


class Proposal(NamedTuple):
    """A detector changed its mind at `t_s`."""

    t_s: float
    kind: AlertKind
    finding: Finding | None
    has_signal: bool = True


@dataclass(slots=True)
class Hop:
    """The window that ends at `end_s`. It is only known to be complete at `decided_s`."""

    end_s: float
    decided_s: float
    mode: Mode
    coverage: float
    flagged: float
    window: FrozenWindow | None = None
    rates: dict[str, float] = field(default_factory=dict)
    rhythm: bytes = b""  # the latest intervals in ms, as packed doubles
    has_signal: bool = True
    # Filled in by `score_hops`.
    row: np.ndarray | None = None
    values: Sequence[float] = ()
    absent: tuple[str, ...] = ()  # the features whose value is NaN
    evidence: Sequence[float] = ()
    irregular_probability: float | None = None

    def features(self) -> tuple[dict[str, float | None], dict[str, list[str]]]:
        """Every feature by name, and the reasons for those that are null."""
        features: dict[str, float | None]
        if self.window is None:
            features = _NO_FEATURES.copy()
            features.update((name, round(bpm, DECIMALS)) for name, bpm in self.rates.items())
            absent = [name for name in _NAMES if name not in self.rates]
            return features, {_UNSCORED_BECAUSE[self.mode]: [*absent, "risk"]}
        features = _NO_FEATURES.copy()  # quicker than growing a new dictionary
        features.update(zip(_NAMES, self.values))  # noqa: B905
        missing: dict[str, list[str]] = {}
        for name in self.absent:
            features[name] = None
            missing.setdefault(why_missing(self.window, name), []).append(name)
        if not self.evidence:
            missing["the rate is faster than any that the risk model learned from"] = ["risk"]
        return features, missing


def score_hops(hops: Sequence[tuple[Hop, RiskModel]]) -> None:
    """Compute features and scores for many hops, of any wearers, at once."""
    if windows := [hop.window for hop, _ in hops if hop.window]:
        # The model sees what is published, so a score can be checked from its event alone.
        table = feature_table(windows).round(DECIMALS)
        scored = [(hop, model) for hop, model in hops if hop.window]
        rows_by_model = defaultdict(list)
        for index, ((hop, model), values) in enumerate(zip(scored, table.tolist(), strict=True)):
            hop.row, hop.values = table[index], values
            if model.has_learned(values[COLUMN["mean_hr_bpm"]]):
                rows_by_model[model].append(index)
        for index, column in np.argwhere(np.isnan(table)).tolist():
            scored[index][0].absent += (_NAMES[column],)
        for model, rows in rows_by_model.items():
            for index, evidence in zip(rows, model.evidence(table[rows]).tolist(), strict=True):
                scored[index][0].evidence = evidence

    if with_beats := [hop for hop, _ in hops if hop.rhythm]:
        packed = b"".join([hop.rhythm.rjust(8 * RHYTHM_BEATS, b"\0") for hop in with_beats])
        rr_ms = np.frombuffer(packed).reshape(-1, RHYTHM_BEATS)
        count = np.count_nonzero(rr_ms, axis=1)
        for hop, value in zip(
            with_beats, irregular_probability(rr_ms, count).tolist(), strict=True
        ):
            hop.irregular_probability = value if value == value else None
