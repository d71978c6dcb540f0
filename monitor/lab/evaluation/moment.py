"""Do the minutes before VF stand out from the same patient's own earlier hours?

Each figure is the mean, over the sudden-death Holters, of an AUC within one patient. Whatever is
chosen or fitted is chosen on the other patients.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression

from models.hrv.registry import FEATURES
from monitor.lab.evaluation import metrics, scoring
from monitor.lab.evaluation.figures import in_words, look_up
from monitor.lab.evaluation.part import Evaluation, Json, Part
from monitor.lab.training.risk_windows import history_windows
from monitor.reports.html import Section

LEADS_S = {"5 to 10 min before": (300, 600), "last 2 min": (0, 120)}
_EARLIER_S = 3600.0  # their own earlier hours end this long before the onset
_FEWEST_EARLIER, _FEWEST_PATIENTS = 100, 4
_SHRINKAGE = 0.01  # scikit-learn's C: a few patients support only small weights
_WAYS = {
    "risk": "The risk score",
    "evidence": "The evidence that is held against the wearer's own level",
    "one_feature": "The best single feature, chosen on the other patients",
    "all_features": "A logistic model of all features, fitted on the other patients",
}


class Patient(NamedTuple):
    """Rows before the onset and from earlier hours, each value as its rank among the earlier."""

    person: str
    before: np.ndarray
    earlier: np.ndarray


def against_own_hours(
    person: str, to_onset_s: np.ndarray, table: np.ndarray, lead_s: tuple[float, float]
) -> Patient | None:
    """None without enough windows. A missing value ranks in the middle."""
    before = table[(lead_s[0] <= to_onset_s) & (to_onset_s < lead_s[1])]
    earlier = table[to_onset_s >= _EARLIER_S]
    if not len(before) or len(earlier) < _FEWEST_EARLIER:
        return None
    rows = np.concatenate((before, earlier))
    ranks = np.full(rows.shape, 0.5)
    for column, values in enumerate(earlier.T):
        if len(own := np.sort(values[~np.isnan(values)])):
            known = ~np.isnan(asked := rows[:, column])
            below = own.searchsorted(asked[known]) + own.searchsorted(asked[known], "right")
            ranks[known, column] = below / 2 / len(own)
    return Patient(person, ranks[: len(before)], ranks[len(before) :])


def one_feature(patient: Patient, others: Sequence[Patient]) -> float:
    """A feature's mean rank is its AUC. Its direction is chosen on the others too."""
    lift = np.mean([other.before.mean(axis=0) for other in others], axis=0) - 0.5
    best = np.abs(lift).argmax()
    return float(0.5 + np.sign(lift[best]) * (patient.before[:, best].mean() - 0.5))


def all_features(patient: Patient, others: Sequence[Patient]) -> float:
    groups = [rows for other in others for rows in (other.before, other.earlier[::10])]
    sizes = [len(rows) for rows in groups]
    labels, weights = np.repeat([1, 0] * len(others), sizes), np.repeat(30 / np.array(sizes), sizes)
    model = LogisticRegression(C=_SHRINKAGE).fit(np.concatenate(groups), labels, weights)
    ranks = rankdata(model.decision_function(np.concatenate((patient.before, patient.earlier))))
    count = len(patient.before)
    return float((ranks[:count].mean() - (count + 1) / 2) / len(patient.earlier))


def measure(evaluation: Evaluation) -> Json | None:
    if not (runs := metrics.events(evaluation.runs, "sddb")):
        return None
    jobs = [(run.record, evaluation.workers) for run in runs]
    histories = evaluation.workers.map("Patients' own hours", history_windows, jobs)
    results = {}
    for name, lead_s in LEADS_S.items():
        scores, features = [], []
        for run, (t_s, table) in zip(runs, histories, strict=True):
            own = np.column_stack((run.risk, run.evidence))[~np.isnan(run.risk)]
            to_onset_s = run.reference_s - run.t_s[~np.isnan(run.risk)]
            scores.append(against_own_hours(run.person, to_onset_s, own, lead_s))
            features.append(against_own_hours(run.person, run.reference_s - t_s, table, lead_s))
        results[name] = _figures([*filter(None, scores)], [*filter(None, features)])
    return results


def _figures(scores: list[Patient], features: list[Patient]) -> Json:
    found: Json = {
        f"auc_{name}": scoring.ratio((p.person, p.before[:, column].mean(), 1) for p in scores)
        for column, name in enumerate(("risk", "evidence"))
    }
    if len(features) >= _FEWEST_PATIENTS:
        for way in (one_feature, all_features):
            found[f"auc_{way.__name__}"] = scoring.ratio(
                (p.person, way(p, [other for other in features if other is not p]), 1)
                for p in features
            )
        mean = np.mean([p.before.mean(axis=0) for p in features], axis=0)
        best = int(np.abs(mean - 0.5).argmax())
        found["in_hindsight"] = {"feature": list(FEATURES)[best], "auc": float(mean[best])}
    return found


def _tables(results: Json) -> dict[str, Section]:
    def in_hindsight(lead: str) -> str:
        best = look_up(results, f"moment/{lead}/in_hindsight")
        return f"`{best['feature']}`, {best['auc']:.3f}" if best else "no data"

    rows = [
        [words, *(in_words(results, f"moment/{lead}/auc_{way}") for lead in LEADS_S)]
        for way, words in _WAYS.items()
    ]
    rows.append(["The best single feature in hindsight, in sample", *map(in_hindsight, LEADS_S)])
    title = "Before VF, against the patient's own earlier hours"
    return {"moment": Section(title, ["Mean AUC within a patient", *LEADS_S], rows)}


MOMENT = Part("moment", measure, tables=_tables)
