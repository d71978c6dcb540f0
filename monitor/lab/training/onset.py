"""Train the onset model, and set its threshold by a budget of false alarms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from sklearn.tree import DecisionTreeRegressor

from devices.errors import BeatwardError
from models.boosting import Ensemble, LogitBoostClassifier
from models.rhythm.onset import ONSET_FORMAT, OnsetModel
from models.rhythm.onset_features import FEATURE_NAMES
from monitor.lab.data.corpus import DATASETS, FOLDS, Record, assign_folds, records
from monitor.lab.data.locked import is_locked
from monitor.lab.data.rhythm_labels import found_beat_records
from monitor.lab.training.onset_rows import USES, record_rows
from monitor.lab.workers import Arrays, Workers, code_digest

HOLTERS, STRAPS, WORKOUTS = ("nsrdb", "nsr2db"), ("mmash",), ("sport", "actes", "gudb")
# False alarms a day: half of each target, to leave room for new people.
BUDGETS = {HOLTERS: 0.05, STRAPS: 0.15, WORKOUTS: 0.0}

_SAME_ALARM_S = 30.0
_EVEN_ODDS = 0.0  # the lowest threshold, however much of the budget is left
_MARGIN = 0.01  # of log-odds, over the first false alarm that the budget cannot pay for
_CODE = ("models/boosting/*.py", "monitor/lab/training/onset.py")


def training_records(corpus: Path) -> list[Record]:
    """Everyone in the corpus that the onset model may learn from."""
    found = [record for name in USES if name in DATASETS for record in records(corpus, name)]
    found += [record for record in found_beat_records(corpus) if record.dataset in USES]
    return [record for record in found if not is_locked(record.person)]


def train_onset(corpus: Path, out: Path, seed: int, workers: Workers) -> OnsetModel:
    """Write the model file `out`. Raises `BeatwardError` if the corpus holds too little."""
    (model,) = OnsetTraining(training_records(corpus), seed, workers).models([None])
    ONSET_FORMAT.write(model, out)
    return model


class OnsetTraining:
    """The rows of some records, from which models are fitted with any fold left out."""

    def __init__(self, chosen: Sequence[Record], seed: int, workers: Workers) -> None:
        self.fold_of = assign_folds(chosen, seed)
        self._records, self._seed, self._workers = chosen, seed, workers
        budgeted = {dataset for datasets in BUDGETS for dataset in datasets}
        for needed, words in (({"mvtdb"}, "mvtdb"), (budgeted, "healthy recordings")):
            if len({self.fold_of[r.person] for r in chosen if r.dataset in needed}) < FOLDS:
                raise BeatwardError(
                    f"the onset model needs {words} of more people: run `beatward fetch`"
                )
        jobs = [(record, record.dataset in budgeted, seed, workers) for record in chosen]
        self._rows = workers.map("Onset features", record_rows, jobs)

    def models(self, held_out: Sequence[int | None]) -> list[OnsetModel]:
        """One model without each of these folds; None leaves out no one.

        Each one's threshold comes from further fits that also leave out, in turn, each fold that
        it learns from. So the people who set it were not learned from, nor are they tested on.
        """
        left_out = sorted(
            {_folds(outer, inner) for outer in held_out for inner in (None, *range(FOLDS))}
        )
        jobs = [(self._without(folds), self._seed, self._workers) for folds in left_out]
        fitted = dict(zip(left_out, self._workers.map("Onset models", _fit, jobs), strict=True))
        return [self._model(outer, fitted) for outer in held_out]

    def _without(self, folds: tuple[int, ...]) -> list[np.ndarray]:
        pairs = zip(self._records, self._rows, strict=True)
        kept = [rows for record, rows in pairs if self.fold_of[record.person] not in folds]
        return [np.concatenate([rows[k] for rows in kept]) for k in ("features", "event", "weight")]

    def _model(self, outer: int | None, fitted: dict[tuple[int, ...], Any]) -> OnsetModel:
        unseen_by = {inner: Ensemble(fitted[_folds(outer, inner)]) for inner in range(FOLDS)}
        pairs = zip(self._records, self._rows, strict=True)
        used = [(record, rows) for record, rows in pairs if self.fold_of[record.person] != outer]
        threshold = _EVEN_ODDS
        for datasets, a_day in BUDGETS.items():
            group = [(record, rows) for record, rows in used if record.dataset in datasets]
            peaks = [
                peak
                for record, rows in group
                for peak in alarm_peaks(rows, unseen_by[self.fold_of[record.person]])
            ]
            allowed = int(a_day * sum(rows["days"] for _, rows in group))
            if len(peaks) > allowed:
                threshold = max(threshold, sorted(peaks)[-1 - allowed] + _MARGIN)
        return OnsetModel(
            features=list(FEATURE_NAMES),
            ensemble=fitted[_folds(outer)],
            threshold=threshold,
            provenance={"seed": self._seed, "people": sorted({r.person for r, _ in used})},
        )


def alarm_peaks(rows: Arrays, ensemble: Ensemble) -> list[float]:
    """The highest log-odds of each stretch of a record that could raise one alarm."""
    log_odds = ensemble.decision_function(rows["judged"])
    high = log_odds > _EVEN_ODDS
    starts = np.flatnonzero(np.diff(rows["judged_s"][high], prepend=-np.inf) > _SAME_ALARM_S)
    return [float(stretch.max()) for stretch in np.split(log_odds[high], starts)[1:]]


def _folds(*folds: int | None) -> tuple[int, ...]:
    return tuple(sorted({fold for fold in folds if fold is not None}))


def _fit(table: list[np.ndarray], seed: int, workers: Workers) -> dict[str, Any]:
    def compute() -> Arrays:
        features, event, weight = table
        model = LogitBoostClassifier(
            [DecisionTreeRegressor(max_depth=5, min_samples_leaf=30)],
            n_estimators=260,
            learning_rate=0.12,
            subsample=0.4,
            max_features=0.25,
            random_state=seed,
        )
        exported = model.fit(features, event, weight / weight.mean()).export()
        return {"json": np.frombuffer(orjson.dumps(exported), np.uint8)}

    stored = workers.cached(compute, code_digest(*_CODE), seed, *table)
    exported: dict[str, Any] = orjson.loads(stored["json"].tobytes())
    return exported
