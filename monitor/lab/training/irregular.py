"""Train the rhythm model. afdb and mitdb are never read here: they are the test."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.tree import DecisionTreeRegressor

from devices.errors import BeatwardError
from models.boosting import Ensemble, LogitBoostClassifier
from models.hrv.marking import LONGEST_MS
from models.rhythm.irregular import IRREGULAR_FORMAT, IrregularModel
from models.rhythm.irregular_features import BEATS, FEATURE_NAMES, LEAST_BEATS, rhythm_features
from models.rhythm.irregular_watch import IrregularWatch
from monitor.lab.data.corpus import FOLDS, Beats, Record, assign_folds, records
from monitor.lab.evaluation.irregular import Tally, pooled, tally
from monitor.lab.evaluation.runs import NEVER_S
from monitor.lab.evaluation.scoring import HEALTHY, ratio
from monitor.lab.workers import Workers

HOP_S = 5.0
_FORGOTTEN_AFTER_S = 30.0
TRAINING_SETS = ("ltafdb", *HEALTHY, "chf2db")

_UNEVEN_STEP = 0.06  # a median beat-to-beat change that could be taken for fibrillation
_EDGE_HOPS = 6

_Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # features, whether in AF, and weights


def train_irregular(corpus: Path, out: Path, seed: int, workers: Workers) -> dict[str, Any]:
    """Write the model file `out`, and return its provenance with the out-of-fold figures."""
    chosen = [record for dataset in TRAINING_SETS for record in records(corpus, dataset)]
    if sum(record.dataset == "ltafdb" for record in chosen) < 2:
        raise BeatwardError(f"the rhythm model needs ltafdb in {corpus}: run `beatward fetch`")
    fold_of = assign_folds(chosen, seed)
    folds = [fold_of[record.person] for record in chosen]
    rows = workers.map("Rhythm features", _sample, [(record, seed) for record in chosen])
    # No one is in fold FOLDS, so the last model, which is shipped, learns from everyone.
    training_sets = [
        ([each for each, fold in zip(rows, folds, strict=True) if fold != held_out], seed)
        for held_out in range(FOLDS + 1)
    ]
    models = workers.map("Rhythm models", _fit, training_sets)
    unseen = [(record, models[fold]) for record, fold in zip(chosen, folds, strict=True)]
    tallies = workers.map("Rhythm, out of fold", _replay, unseen)
    provenance = {
        "seed": seed,
        "records": {name: sum(r.dataset == name for r in chosen) for name in TRAINING_SETS},
        "windows": sum(len(weight) for *_, weight in rows),
        "folds": FOLDS,
        "out_of_fold": _out_of_fold(tallies),
    }
    model = IrregularModel(features=[*FEATURE_NAMES], ensemble=models[FOLDS], provenance=provenance)
    IRREGULAR_FORMAT.write(model, out)
    return provenance


def hop_features(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """The time and features of each hop that has enough fresh beats."""
    usable = beats.rr_ms < LONGEST_MS
    t_s, rr_ms = beats.t_s[usable], beats.rr_ms[usable]
    if len(t_s) < LEAST_BEATS:
        return np.empty(0), rhythm_features(np.empty((0, BEATS)), np.empty(0, int))
    index = np.arange(len(t_s))
    first = np.maximum.accumulate(index * (np.diff(t_s, prepend=t_s[0]) >= _FORGOTTEN_AFTER_S))
    hops_s = np.arange(np.ceil(t_s[0] / HOP_S), t_s[-1] / HOP_S) * HOP_S
    last = t_s.searchsorted(hops_s, "right") - 1
    count = np.minimum(last - first[last] + 1, BEATS)
    known = (count >= LEAST_BEATS) & (hops_s - t_s[last] < HOP_S)
    rows = sliding_window_view(np.r_[np.full(BEATS - 1, np.nan), rr_ms], BEATS)[last[known]]
    return hops_s[known], rhythm_features(rows, count[known])


def _sample(record: Record, seed: int) -> _Rows:
    """Neighbouring hops repeat each other, so few are kept, and more of the hard ones."""
    beats = record.load()
    t_s, features = hop_features(beats)
    in_af = beats.af_within_s(t_s, t_s + HOP_S) > HOP_S / 2
    changes = np.flatnonzero(np.diff(in_af)) + 1
    at_edge = np.isin(np.arange(len(t_s)), changes[:, None] + range(-_EDGE_HOPS, _EDGE_HOPS + 1))
    uneven = features[:, FEATURE_NAMES.index("step_32")] > _UNEVEN_STEP
    cases = [at_edge, in_af, uneven]
    one_in, emphasis = np.select(cases, [12, 60, 12], 120), np.select(cases, [2, 1, 3], 1)
    kept = np.random.default_rng([seed, *record.key.encode()]).random(len(t_s)) * one_in < 1
    return features[kept], in_af[kept], (one_in * emphasis)[kept]


def _fit(rows: list[_Rows], seed: int) -> dict[str, Any]:
    features, in_af, weight = map(np.concatenate, zip(*rows, strict=True))
    model = LogitBoostClassifier(
        [DecisionTreeRegressor(max_depth=5, min_samples_leaf=40)],
        n_estimators=160,
        learning_rate=0.2,
        subsample=0.4,
        max_features=0.2,
        random_state=seed,
    )
    return model.fit(features, in_af, weight / weight.mean()).export()


def _replay(record: Record, model: dict[str, Any]) -> Tally:
    beats = record.load()
    t_s, features = hop_features(beats)
    probabilities = Ensemble(model).predict_proba(features)[:, 1]
    watch, irregular, edges_s = IrregularWatch(), [], list[float]()
    for hop_s, probability in zip(t_s.tolist(), probabilities.tolist(), strict=True):
        if bool(watch.update(hop_s, probability)) != len(edges_s) % 2:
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
