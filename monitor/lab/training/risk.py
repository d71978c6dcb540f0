"""Train the risk model. Whatever is fitted to scores is fitted to scores of unseen people."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import orjson
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

from devices.errors import BeatwardError
from models.boosting import LogitBoostClassifier
from models.boosting.stage import Stage
from models.hrv.registry import FEATURES
from models.risk import RecentMean, stage_inputs
from models.risk_file import RiskFile
from monitor.lab.data.corpus import FOLDS, Record, assign_folds
from monitor.lab.data.locked import is_locked
from monitor.lab.training.budget import (
    Scored,
    fit_calibration,
    fit_fastest_bpm,
    fit_heart_scale,
    fit_thresholds,
)
from monitor.lab.training.risk_windows import Windows, record_windows
from monitor.lab.workers import Arrays, Workers, code_digest

DATASETS = ("nsr2db", "nsrdb", "mmash", "sddb", "mvtdb", "actes", "prcp", "sport")
_WITH_LOCKED_PEOPLE = ("sport",)
# Left out: what a recorder's time grid moves most, since each database has a grid of its own.
_GRID_BOUND = ("sample_entropy", "pnn50_percent", "outlier_count", "arv_ms", "sd1_ms", "hf_nu")
HEART_FEATURES = [name for name in FEATURES if name not in _GRID_BOUND]
MOMENT_FEATURES = [
    "mean_nn_ms", "mean_hr_bpm", "hr_slope_bpm_per_min", "hr_change_bpm", "recent_hr_rise_bpm",
]  # fmt: skip
_MOMENT_LEADS_S = (10, 20, 40, 80, 160, 300)
_MOST_WINDOWS_A_RECORD = 300
# A day of one healthy person weighs 2: once as recorded, and once on another grid.
_EARLY_COPIES_WEIGHT, _GENTLE_COPIES_WEIGHT = 0.2, 0.6
_STRAP_WORKOUT_WEIGHT = 3.0  # there are few, and they alone have a strap's faults at speed
_FEWEST_PEOPLE = 3


@dataclass(frozen=True)
class Examples:
    """Rows for one stage."""

    x: np.ndarray
    positive: np.ndarray
    weight: np.ndarray
    fold: np.ndarray


def heart_classifier(seed: int) -> LogitBoostClassifier:
    tree = DecisionTreeRegressor(max_depth=4, min_weight_fraction_leaf=0.004)
    learners = ["svm", tree, tree, "naive_bayes", tree, tree, "sgd", tree, tree]
    return LogitBoostClassifier(
        learners,
        n_estimators=135,
        learning_rate=0.12,
        subsample=0.3,
        max_features=0.35,
        random_state=seed,
    )


def _moment_classifier(seed: int) -> LogitBoostClassifier:
    """Linear and much shrunk: some fifty patients support no more, and it is the noisier stage."""
    return LogitBoostClassifier(
        ["svm", "sgd"], n_estimators=16, learning_rate=0.04, max_features=0.4, random_state=seed
    )


class Training:
    """One set of records, their folds, and the models that leave chosen folds out."""

    def __init__(self, labelled: Sequence[Record], workers: Workers, seed: int) -> None:
        self._workers, self._seed = workers, seed
        labelled = [
            r for r in labelled if not (r.dataset in _WITH_LOCKED_PEOPLE and is_locked(r.person))
        ]
        found = workers.map("Computing windows", record_windows, [(r, workers) for r in labelled])
        # A sudden-death Holter with no marked onset is neither an event nor healthy.
        self.windows = [
            w for w in found if len(w.t_s) and (w.onset_s is not None or w.record.dataset != "sddb")
        ]
        self.fold_of = assign_folds([w.record for w in self.windows], seed)
        self.heart = self._heart_examples()
        self._moment = self._moment_examples()
        self._stages: dict[tuple[int, ...], list[Stage]] = {}
        self._scores: dict[tuple[tuple[int, ...], int], list[Scored]] = {}

    def models(self, left_out: Sequence[int | None]) -> list[RiskFile]:
        """A whole model without each fold named; None stands for the model of everyone."""
        pairs = [p for p in combinations(range(FOLDS), 2) if set(p) & set(left_out)]
        needed = [(), *combinations(range(FOLDS), 1), *pairs]
        needed = [folds for folds in needed if folds not in self._stages]
        jobs = [(self.heart, self._moment, folds, self._seed, self._workers) for folds in needed]
        self._stages.update(zip(needed, self._workers.map("Boosting", _fit, jobs), strict=True))
        return [self._model(() if fold is None else (fold,)) for fold in left_out]

    def _model(self, left_out: tuple[int, ...]) -> RiskFile:
        scored = [
            item
            for fold in range(FOLDS)
            if fold not in left_out
            for item in self._score(tuple(sorted((*left_out, fold))), fold)
        ]
        kept = [w for w in self.windows if self.fold_of[w.record.person] not in left_out]
        heart_scale, fastest_bpm = fit_heart_scale(scored), fit_fastest_bpm(kept)
        joints = [each.joint(heart_scale) for each in scored]
        slope, intercept = fit_calibration(scored, joints)
        readings = []
        for (w, heart_odds, moment_odds), joint in zip(scored, joints, strict=True):
            if w.healthy:
                risk = np.where(w.bpm <= fastest_bpm, expit(slope * joint + intercept), np.nan)
                readings.append((w, np.c_[w.t_s, w.bpm, risk, heart_odds + moment_odds]))
        limits, spent = fit_thresholds(readings)
        healthy = np.concatenate([w.table[::12] for w in kept if w.healthy])
        medians = {
            name: round(float(np.nanmedian(column)), 3)
            for name, column in zip(FEATURES, healthy.T, strict=True)
            if not np.isnan(column).all()
        }
        heart, moment = self._stages[left_out]
        return RiskFile(
            heart=heart,
            moment=moment,
            heart_scale=heart_scale,
            fastest_bpm=fastest_bpm,
            calibration=(slope, intercept),
            limits=limits,
            healthy_medians=medians,
            provenance={
                "seed": self._seed,
                "records": dict(Counter(w.record.dataset for w in kept)),
                "people": sorted({w.record.person for w in kept}),
                "budget_spent_out_of_fold": spent,
            },
        )

    def _score(self, left_out: tuple[int, ...], fold: int) -> list[Scored]:
        if (left_out, fold) not in self._scores:
            stages = self._stages[left_out]
            self._scores[left_out, fold] = [
                _scored(w, stages, self._workers)
                for w in self.windows
                if self.fold_of[w.record.person] == fold
            ]
        return self._scores[left_out, fold]

    def _heart_examples(self) -> Examples:
        """People weigh about alike, however many hours or records they gave."""
        random, drawn = np.random.default_rng(self._seed), []
        records_of = Counter(w.record.person for w in self.windows)
        for w in self.windows:
            weight = records_of[w.record.person] ** -0.5
            if w.healthy:  # a day says more than a few minutes of exercise
                weight *= min(1.0, max(0.15, w.valid_s / 20000))
            emphasis = _STRAP_WORKOUT_WEIGHT if w.record.dataset == "sport" else 1.0
            for table, most, share in (
                (w.table, _MOST_WINDOWS_A_RECORD, weight * emphasis),
                (w.moved, 100, weight * emphasis),
                (w.with_early, 120, _EARLY_COPIES_WEIGHT * weight),
                (w.gentle, 300, _GENTLE_COPIES_WEIGHT * emphasis),
            ):
                rows = random.permutation(len(table))[: most if w.healthy else 40]
                drawn.append((w, table[rows], not w.healthy, share / max(1, len(rows))))
        for positive, words in ((True, "events"), (False, "controls or healthy recordings")):
            people = {w.record.person for w, _, label, _ in drawn if label == positive}
            if len({self.fold_of[person] for person in people}) < _FEWEST_PEOPLE:
                raise BeatwardError(
                    f"training needs {words} from at least {_FEWEST_PEOPLE} people in different "
                    f"folds, each with over two minutes of beats, and found {len(people)}: "
                    "add recordings, or give a corpus folder as well"
                )
        return self._examples(drawn, HEART_FEATURES)

    def _moment_examples(self) -> Examples:
        """Windows at fixed leads before an event, or before a control's end."""
        drawn = []
        matched = [w for w in self.windows if w.record.dataset in ("mvtdb", "manifest")]
        enough = len({self.fold_of[w.record.person] for w in matched if w.onset_s is None}) >= 3
        for w in matched if enough else self.windows:
            end_s = w.end_s if w.onset_s is None else w.onset_s
            rows = w.t_s.searchsorted(end_s - np.array(_MOMENT_LEADS_S), "right") - 1
            drawn.append((w, w.table[rows.clip(0)], w.onset_s is not None, 1.0))
        return self._examples(drawn, MOMENT_FEATURES)

    def _examples(
        self, drawn: list[tuple[Windows, np.ndarray, bool, float]], features: list[str]
    ) -> Examples:
        owners, tables, labels, weights = zip(*drawn, strict=True)
        sizes = [len(table) for table in tables]
        folds = np.repeat([self.fold_of[w.record.person] for w in owners], sizes)
        x = stage_inputs(np.concatenate(tables), features)
        return Examples(x, np.repeat(labels, sizes), np.repeat(weights, sizes), folds)


def _fit(
    heart: Examples, moment: Examples, left_out: tuple[int, ...], seed: int, workers: Workers
) -> list[Stage]:
    def fit_stage(examples: Examples, classifier: LogitBoostClassifier, share: float) -> Any:
        kept = ~np.isin(examples.fold, left_out)
        x, positive, weight = examples.x[kept], examples.positive[kept], examples.weight[kept]
        if positive.all() or not positive.any():
            raise BeatwardError("a fold has no events or no controls: add more people")
        weight = np.where(
            positive,
            share * weight / weight[positive].sum(),
            (1 - share) * weight / weight[~positive].sum(),
        )
        return classifier.fit(x, positive, weight).export()

    def compute() -> Arrays:
        # Healthy time is most of real life, and its tail is what raises false alarms.
        exported = [
            fit_stage(heart, heart_classifier(seed), 0.25),
            fit_stage(moment, _moment_classifier(seed), 0.5),
        ]
        return {"json": np.frombuffer(orjson.dumps(exported), np.uint8)}

    code = code_digest("models/boosting/*.py", "monitor/lab/training/risk.py")
    arrays = [*vars(heart).values(), *vars(moment).values()]
    exported = orjson.loads(
        workers.cached(compute, code, left_out, seed, *arrays)["json"].tobytes()
    )
    return [
        Stage(features=features, ensemble=ensemble)
        for features, ensemble in zip((HEART_FEATURES, MOMENT_FEATURES), exported, strict=True)
    ]


def _scored(windows: Windows, stages: list[Stage], workers: Workers) -> Scored:
    """The log-odds of each window, as the engine would have them."""

    def compute() -> Arrays:
        heart, moment = (
            s.scorer.decision_function(stage_inputs(windows.table, s.features)) for s in stages
        )
        recent = map(RecentMean().update, windows.t_s.tolist(), heart.tolist())
        return {"heart": np.array(list(recent)), "moment": moment}

    code = code_digest("models/boosting/*.py", "models/risk.py", "monitor/lab/training/risk.py")
    weights = orjson.dumps([stage.model_dump() for stage in stages])
    return Scored(windows, **workers.cached(compute, code, weights, windows.t_s, windows.table))
