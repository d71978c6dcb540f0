from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from monitor.lab.data.corpus import Record, arrhythmia_onset_s
from monitor.lab.evaluation import scoring
from monitor.lab.evaluation.runs import Run, Span


def made_up_run(dataset="mvtdb", onset_s=700.0, spans=()):
    t_s = np.arange(5.0, 721, 5)
    record = Record(dataset, "one", "ana", Path(), None)
    return Run(record, onset_s, 720.0, 360.0, t_s, t_s / 1000, t_s < 0, t_s / 2, list(spans))


def test_auc_equals_scikit_learns_with_ties():
    random = np.random.default_rng(0)
    positives = [(f"p{i}", random.integers(2, 9, 3)) for i in range(12)]
    negatives = [(f"p{i}", random.integers(0, 7, 40)) for i in range(6, 20)]
    scores = np.concatenate([scores for _, scores in positives + negatives])
    found = scoring.auc(positives, negatives)
    assert found["value"] == pytest.approx(roc_auc_score([1] * 36 + [0] * 560, scores))
    assert found["low"] < found["value"] < found["high"]


def test_intervals_draw_people_and_not_rows():
    found = scoring.ratio([("ana", 1, 1)] * 500 + [("ben", 0, 1)] * 500)
    assert (found["low"], found["value"], found["high"]) == (0, 0.5, 1)


def test_the_risk_at_a_lead_is_the_last_window_that_ends_by_then():
    assert scoring.risk_at_lead(made_up_run(onset_s=704), 300) == 0.4
    assert scoring.risk_at_lead(made_up_run(onset_s=None), 300) == 0.42
    assert scoring.risk_at_lead(made_up_run(onset_s=100), 300) == 0


@pytest.mark.parametrize(
    ("dataset", "kind", "at_s", "delay_s"),
    [
        ("mvtdb", "tachyarrhythmia", 704, 4),
        ("mvtdb", "tachyarrhythmia", 689, None),
        ("mvtdb", "signal_lost", 704, None),
        ("sddb", "signal_lost", 750, 50),
        ("sddb", "tachyarrhythmia", 761, None),
    ],
)
def test_what_counts_as_detected(dataset, kind, at_s, delay_s):
    run = made_up_run(dataset, spans=[Span(kind, at_s, 1e12, at_s)])
    assert scoring.detection_delay_s(run) == delay_s


def test_an_alert_that_never_clears_counts_to_the_end_in_valid_time():
    assert made_up_run().time_in([Span("pause", 520, 1e12)]) == 100
    assert made_up_run().time_in([]) == 0


def test_the_onset_is_where_the_fast_run_starts():
    rr_ms = np.array([800.0] * 10 + [300.0] * 10)
    t_s = np.cumsum(rr_ms) / 1000
    assert arrhythmia_onset_s(t_s, rr_ms) == t_s[11]
