"""Train the rhythm model. afdb and mitdb are never read here: they are the test."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.tree import DecisionTreeRegressor

from devices.errors import BeatwardError
from models.boosting import Ensemble, LogitBoostClassifier
from models.hrv.marking import LONGEST_MS
from models.rhythm.irregular import IRREGULAR_FORMAT, IrregularModel
from models.rhythm.irregular_features import (
    BEATS,
    FEATURE_NAMES,
    LEAST_BEATS,
    RHYTHM_FORGOTTEN_S,
    rhythm_features,
)
from models.rhythm.irregular_watch import IrregularWatch
from monitor.lab.data.corpus import FOLDS, Beats, Record, assign_folds, records
from monitor.lab.evaluation.irregular import Tally, pooled, tally
from monitor.lab.evaluation.runs import NEVER_S
from monitor.lab.evaluation.scoring import HEALTHY, ratio
from monitor.lab.workers import Arrays, Workers, code_digest

HOP_S = 5.0
TRAINING_SETS = ("ltafdb", *HEALTHY, "chf2db")

_UNEVEN_STEP = 0.06  # a median beat-to-beat change that could be taken for fibrillation
_EDGE_HOPS = 6
_CODE = (
    "models/boosting/*.py",
    "models/rhythm/irregular*.py",
    "monitor/lab/training/irregular.py",
)

_Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # features, whether in AF, and weights


def train_irregular(corpus: Path, out: Path, seed: int, workers: Workers) -> dict[str, Any]:
    """Write the model file `out`, and return its provenance with the out-of-fold figures."""
    chosen = [record for dataset in TRAINING_SETS for record in records(corpus, dataset)]
    if not _can_fit(chosen):
        raise BeatwardError(f"the rhythm model needs ltafdb in {corpus}: run `beatward fetch`")
    rows = workers.map("Rhythm features", _sample, [(record, seed, workers) for record in chosen])
    provenance = {
        "seed": seed,
        "records": {name: sum(r.dataset == name for r in chosen) for name in TRAINING_SETS},
        "windows": sum(len(weight) for *_, weight in rows),
        "folds": FOLDS,
        "out_of_fold": _out_of_fold(_unseen(chosen, rows, TRAINING_SETS, seed, workers)),
    }
    ensemble = _fit(rows, seed, workers)
    model = IrregularModel(features=[*FEATURE_NAMES], ensemble=ensemble, provenance=provenance)
    IRREGULAR_FORMAT.write(model, out)
    return provenance


def false_alerts_out_of_fold(
    found: Sequence[Record], seed: int, workers: Workers
) -> dict[str, Any] | None:
    """Refit without each fold, and replay its healthy people. None if either kind is missing."""
    chosen = [record for name in TRAINING_SETS for record in found if record.dataset == name]
    if not (_can_fit(chosen) and any(record.dataset in HEALTHY for record in chosen)):
        return None
    rows = workers.map("Rhythm features", _sample, [(record, seed, workers) for record in chosen])
    return _out_of_fold(_unseen(chosen, rows, HEALTHY, seed, workers))


def _can_fit(chosen: Sequence[Record]) -> bool:
    return sum(record.dataset == "ltafdb" for record in chosen) >= 2


def _unseen(
    chosen: list[Record], rows: list[_Rows], scored: Sequence[str], seed: int, workers: Workers
) -> list[Tally]:
    """Replay the `scored` sets, each person with a model fitted without their fold."""
    fold_of = assign_folds(chosen, seed)
    folds = [fold_of[record.person] for record in chosen]
    training_sets = [
        ([each for each, fold in zip(rows, folds, strict=True) if fold != held_out], seed, workers)
        for held_out in range(FOLDS)
    ]
    models = workers.map("Rhythm models", _fit, training_sets)
    jobs = [(r, models[fold_of[r.person]], workers) for r in chosen if r.dataset in scored]
    return workers.map("Rhythm, out of fold", _replay, jobs)


def hop_features(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """The time and features of each hop that has enough fresh beats."""
    usable = beats.rr_ms < LONGEST_MS
    t_s, rr_ms = beats.t_s[usable], beats.rr_ms[usable]
    if len(t_s) < LEAST_BEATS:
        return np.empty(0), rhythm_features(np.empty((0, BEATS)), np.empty(0, int))
    index = np.arange(len(t_s))
    first = np.maximum.accumulate(index * (np.diff(t_s, prepend=t_s[0]) >= RHYTHM_FORGOTTEN_S))
    hops_s = np.arange(np.ceil(t_s[0] / HOP_S), t_s[-1] / HOP_S) * HOP_S
    last = t_s.searchsorted(hops_s, "right") - 1
    count = np.minimum(last - first[last] + 1, BEATS)
    known = (count >= LEAST_BEATS) & (hops_s - t_s[last] < HOP_S)
    rows = sliding_window_view(np.r_[np.full(BEATS - 1, np.nan), rr_ms], BEATS)[last[known]]
    return hops_s[known], rhythm_features(rows, count[known])


def _sample(record: Record, seed: int, workers: Workers) -> _Rows:
    beats = record.load()
    depends_on = code_digest(*_CODE), "rows", record.key, seed, *vars(beats).values()
    rows = workers.cached(lambda: _draw(record, beats, seed), *depends_on)
    return rows["features"], rows["in_af"], rows["weight"]


def _draw(record: Record, beats: Beats, seed: int) -> Arrays:
    """Neighbouring hops repeat each other, so few are kept, and more of the hard ones."""
    t_s, features = hop_features(beats)
    in_af = beats.af_within_s(t_s, t_s + HOP_S) > HOP_S / 2
    changes = np.flatnonzero(np.diff(in_af)) + 1
    at_edge = np.isin(np.arange(len(t_s)), changes[:, None] + range(-_EDGE_HOPS, _EDGE_HOPS + 1))
    uneven = features[:, FEATURE_NAMES.index("step_32")] > _UNEVEN_STEP
    cases = [at_edge, in_af, uneven]
    one_in, emphasis = np.select(cases, [12, 60, 12], 120), np.select(cases, [2, 1, 3], 1)
    kept = np.random.default_rng([seed, *record.key.encode()]).random(len(t_s)) * one_in < 1
    return {"features": features[kept], "in_af": in_af[kept], "weight": (one_in * emphasis)[kept]}


def _fit(rows: list[_Rows], seed: int, workers: Workers) -> dict[str, Any]:
    features, in_af, weight = map(np.concatenate, zip(*rows, strict=True))
    model = LogitBoostClassifier(
        [DecisionTreeRegressor(max_depth=5, min_samples_leaf=40)],
        n_estimators=160,
        learning_rate=0.2,
        subsample=0.4,
        max_features=0.2,
        random_state=seed,
    )

    def compute() -> Arrays:
        exported = model.fit(features, in_af, weight / weight.mean()).export()
        return {"json": np.frombuffer(orjson.dumps(exported), np.uint8)}

    stored = workers.cached(compute, code_digest(*_CODE), seed, features, in_af, weight)
    ensemble: dict[str, Any] = orjson.loads(stored["json"].tobytes())
    return ensemble


def _replay(record: Record, model: dict[str, Any], workers: Workers) -> Tally:
    beats = record.load()

    def compute() -> Arrays:
        t_s, features = hop_features(beats)
        return {"t_s": t_s, "probability": Ensemble(model).predict_proba(features)[:, 1]}

    scores = workers.cached(
        compute, code_digest(*_CODE), orjson.dumps(model), *vars(beats).values()
    )
    t_s, probabilities = scores["t_s"], scores["probability"]
    watch, irregular, edges_s = IrregularWatch(), [], list[float]()
    for hop_s, probability in zip(t_s.tolist(), probabilities.tolist(), strict=True):
        if bool(watch.update(hop_s, probability, HOP_S)) != len(edges_s) % 2:
            edges_s.append(hop_s)
        irregular.append(watch.irregular)
    alerts_s = list(zip(edges_s[::2], [*edges_s[1::2], NEVER_S], strict=False))
    return tally(record, beats, t_s, np.array(irregular, dtype=bool), alerts_s)


def _out_of_fold(tallies: list[Tally]) -> dict[str, Any]:
    def of(*datasets: str) -> list[Tally]:
        return [each for each in tallies if each.dataset in datasets]

    groups = {"healthy": of(*HEALTHY)} | {name: of(name) for name in (*HEALTHY, "chf2db")}
    return {
        "ltafdb": pooled(of("ltafdb")),
        "false_alerts_a_day": {
            name: ratio((each.person, each.alerts, each.valid_s / 86400) for each in group)
            for name, group in groups.items()
        },
        "time_in_alert": {
            name: ratio((each.person, each.in_alert_s, each.valid_s) for each in group)
            for name, group in groups.items()
        },
    }
