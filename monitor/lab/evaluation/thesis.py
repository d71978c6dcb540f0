"""Plewa's (2015) experiments: as the thesis's code ran them, and with a true five-minute lead."""

import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from models.boosting import LogitBoostClassifier
from models.hrv.registry import FEATURES
from models.hrv.window import WINDOW_S
from models.risk import RiskModel, load_model
from monitor.engine import score_intervals
from monitor.lab.data.corpus import FOLDS, Beats, Record, assign_folds, records
from monitor.lab.evaluation.scoring import SHORTEST_HISTORY_S, WARNING_LEAD_S, ratio
from monitor.lab.evaluation.thesis_report import (
    BY_PERSON,
    DEFAULTS,
    MAIN_SPLIT,
    OURS,
    RIVAL,
    THESIS,
)
from monitor.lab.training.risk import heart_classifier
from monitor.lab.workers import Workers

TRAINING_WINDOWS = 12
REPEATS = {10: 2, 20: 2, 30: 2, 50: 2, 70: 10, 80: 2}  # by the percentage that is trained on

_EARLIER_S = (60, 120, 180, 240, 300)
_DRAWS = 30  # a Holter's gaps can spoil a window drawn at random
_LEAST_PEOPLE = 10  # of each class, so that a 10/90 split trains on both


class Protocol(NamedTuple):
    title: str
    window: str
    groups: frozenset[str]
    training_windows: int = 1


_ALL_GROUPS = frozenset(f.group for f in FEATURES.values()) - {"trend"}  # one window has no trend
PROTOCOLS = {
    "as_run": Protocol("Arrhythmia in the window, eight features", "as_run", frozenset({"plewa"})),
    "lead_plewa": Protocol("Five-minute lead, eight features", "with_lead", frozenset({"plewa"})),
    "lead_ours": Protocol("Five-minute lead, Beatward's features", "with_lead", _ALL_GROUPS),
    "lead_more": Protocol(
        "Five-minute lead, Beatward's features, several training windows a record",
        "with_lead",
        _ALL_GROUPS,
        TRAINING_WINDOWS,
    ),
}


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
    score = score_intervals(rr_ms, _scores_every_rate())
    if score["risk"] is None:
        return None
    return np.array([score["features"][name] for name in FEATURES], dtype=float)


@cache
def _scores_every_rate() -> RiskModel:
    """So that only a short or broken window is left out, and never a fast one."""
    return RiskModel(load_model().file.model_copy(update={"fastest_bpm": None}))


def reproduce_thesis(corpus: Path, seed: int, workers: Workers) -> dict[str, Any] | None:
    """Every experiment's figures, or None if the corpus has too few of the thesis's records."""
    # VT and VF events, healthy Holters and the band. The thesis has no patient controls.
    chosen = [record for record in records(corpus, "mvtdb") if "_mr" not in record.name]
    chosen += [r for name in ("nsrdb", "nsr2db", "band") for r in records(corpus, name)]
    cases = workers.map("Thesis samples", take_case, [(r, seed) for r in chosen])
    usable = [s for s in cases if s.with_lead is not None and s.record.dataset != "band"]
    people = [{s.record.person for s in usable if s.is_event == kind} for kind in (True, False)]
    if min(map(len, people)) < _LEAST_PEOPLE:
        return None
    has_band = any(record.dataset == "band" for record in chosen)
    cohorts = (True, False) if has_band else (False,)
    jobs = [(cases, protocol, band, seed) for protocol in PROTOCOLS for band in cohorts]
    experiments = workers.map("Thesis experiments", run_experiment, jobs)

    def headline(protocol: str, classifier: str, with_band: bool = has_band) -> dict[str, Any]:
        wanted = protocol, with_band
        found = next(e for e in experiments if (e["protocol"], e["with_band"]) == wanted)
        splits = found["classifiers"][classifier]
        scores = {"random_split": splits[MAIN_SPLIT], "by_person": splits[BY_PERSON]}
        return {"classifier": classifier, "with_band": with_band, **scores}

    return {
        "as_run": headline("as_run", THESIS),
        "true_lead": headline("lead_more", OURS),
        "true_lead_without_band": headline("lead_more", OURS, with_band=False),
        "true_lead_one_window": headline("lead_ours", OURS),
        "experiments": experiments,
    }


def run_experiment(
    cases: list[ThesisCase], name: str, with_band: bool, seed: int
) -> dict[str, Any]:
    protocol = PROTOCOLS[name]
    offered = [s for s in cases if with_band or s.record.dataset != "band"]
    cases = [s for s in offered if getattr(s, protocol.window) is not None]
    columns = [feature.group in protocol.groups for feature in FEATURES.values()]
    # Records with fewer windows repeat them, so that every record weighs the same.
    shape = protocol.training_windows, len(FEATURES)
    table = np.array([np.resize([getattr(s, protocol.window), *s.others], shape) for s in cases])
    table = table[:, :, columns]
    is_event = np.array([s.is_event for s in cases])
    people = [s.record.person for s in cases]

    classifiers, splits = _classifiers(seed), make_splits(cases, seed)
    if protocol.training_windows > 1:  # not the thesis's design, and slower: the main rows only
        classifiers = {label: classifiers[label] for label in (DEFAULTS, OURS, RIVAL)}
        splits = {split: splits[split] for split in (MAIN_SPLIT, BY_PERSON)}
    scores: dict[str, dict[str, Any]] = {label: {} for label in classifiers}
    ours_less_rival = {}
    for split, divisions in splits.items():
        tested = np.bincount(np.concatenate([test for _, test in divisions]), minlength=len(cases))
        right = {}
        for label, classifier in classifiers.items():
            right[label] = _times_right(classifier, table, is_event, divisions)
            scores[label][split] = accuracy_and_f(people, is_event, right[label], tested)
        ours_less_rival[split] = ratio(zip(people, right[OURS] - right[RIVAL], tested, strict=True))
    return {
        "protocol": name,
        "title": protocol.title,
        "with_band": with_band,
        "samples": len(cases),
        "events": int(is_event.sum()),
        "left_out": len(offered) - len(cases),
        "classifiers": scores,
        "ours_less_rival": ours_less_rival,
    }


def make_splits(
    cases: list[ThesisCase], seed: int
) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    """Training and test rows. The thesis's random splits can put one person on both sides."""
    is_event = [case.is_event for case in cases]
    splits = {}
    for percent, repeats in REPEATS.items():
        splitter = StratifiedShuffleSplit(repeats, train_size=percent / 100, random_state=seed)
        splits[f"{percent}/{100 - percent}"] = list(splitter.split(is_event, is_event))
    fold_of = assign_folds((case.record for case in cases), seed)
    folds = np.array([fold_of[case.record.person] for case in cases])
    splits[BY_PERSON] = [
        (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(FOLDS)
    ]
    return splits


def accuracy_and_f(
    people: list[str], is_event: np.ndarray, right: np.ndarray, tested: np.ndarray
) -> dict[str, Any]:
    """From how often each case was tested and classed rightly, pooled over the repeats."""
    twice_caught = 2 * right * is_event
    return {
        "accuracy": ratio(zip(people, right, tested, strict=True)),
        "f_score": ratio(zip(people, twice_caught, twice_caught + tested - right, strict=True)),
    }


def _times_right(
    classifier: Any,
    table: np.ndarray,
    is_event: np.ndarray,
    divisions: Iterable[tuple[np.ndarray, np.ndarray]],
) -> np.ndarray:
    """`table` is records by windows by features. Only a record's first window is tested."""
    right = np.zeros(len(table))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for train, test in divisions:
            classifier.fit(np.vstack(table[train]), is_event[train].repeat(table.shape[1]))
            right[test] += classifier.predict(table[test, 0]) == is_event[test]
    return right


def _classifiers(seed: int) -> dict[str, Any]:
    """The thesis's settings (section 4.6.3), the risk model's, and each library's defaults."""

    def scaled(classifier: Any) -> Any:
        imputer = SimpleImputer(strategy="median", keep_empty_features=True)
        return make_pipeline(imputer, StandardScaler(), classifier)

    preset = LogitBoostClassifier.preset
    return {
        THESIS: preset("thesis", random_state=seed),
        "LogitBoost, pruned": preset("pruned", random_state=seed),
        "LogitBoost, SVMs only": preset("thesis", learners=("svm",), random_state=seed),
        "Linear SVM": scaled(SVC(kernel="linear", C=0.1)),
        "Naive Bayes": scaled(GaussianNB(priors=[0.5, 0.5])),
        "SGD": scaled(SGDClassifier(penalty=None, random_state=seed)),
        "Decision tree": scaled(DecisionTreeClassifier(random_state=seed)),
        DEFAULTS: LogitBoostClassifier(random_state=seed),
        OURS: heart_classifier(seed),
        # Its default of 20 samples a leaf would allow no split in the smallest training sets.
        RIVAL: HistGradientBoostingClassifier(min_samples_leaf=5, random_state=seed),
    }
