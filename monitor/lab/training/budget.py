"""Calibrate the score, and set each preset's threshold by its budget of false alarms."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from models.risk import joint_log_odds
from models.risk_file import Presets, Thresholds
from models.risk_watch import Reading, RiskWatch
from monitor.lab.training.risk_windows import WORKOUTS, Windows


class Budget(NamedTuple):
    """What a preset may spend on healthy people."""

    warnings_a_day: float
    high_share: float  # of windows, over the threshold
    in_workouts: bool = False


# "balanced" keeps a margin, since new people have done worse than those trained on.
BUDGETS = {
    "quiet": Budget(0.1, 0.004),
    "balanced": Budget(0.3, 0.015),
    "sensitive": Budget(1.0, 0.04, in_workouts=True),
}
EVENT_AHEAD_S = 330.0
# Real odds are thousands of times longer; these put the default threshold near one half.
HEALTHY_ODDS = 10.0

_HYSTERESIS_LOG_ODDS = 2.5
_HIGHEST_TENTHS, _LOWEST_TENTHS = 60, -60  # of the threshold's log-odds
_HEART_SLOPE, _HEART_QUANTILE = 2.0, 0.95
_FASTEST_QUANTILE = 0.998


class Scored(NamedTuple):
    """Both stages' log-odds for each window, from a model that never saw the person."""

    windows: Windows
    heart: np.ndarray
    moment: np.ndarray

    def joint(self, heart_scale: tuple[float, float]) -> np.ndarray:
        heart = heart_scale[0] * self.heart + heart_scale[1]
        return np.array(list(map(joint_log_odds, heart.tolist(), self.moment.tolist())))


def fit_heart_scale(scored: Sequence[Scored]) -> tuple[float, float]:
    """Let `heart` level off just past the healthy range, so that `moment` ranks what is beyond."""
    healthy = np.concatenate([s.heart for s in scored if s.windows.healthy])
    return _HEART_SLOPE, round(-_HEART_SLOPE * float(np.quantile(healthy, _HEART_QUANTILE)), 6)


def fit_fastest_bpm(windows: Sequence[Windows]) -> float:
    """Above this rate the model has seen next to no patients, and so has learned nothing."""
    bpm = np.concatenate([w.bpm for w in windows if not w.healthy])
    return float(np.ceil(np.quantile(bpm, _FASTEST_QUANTILE)))


def fit_calibration(scored: Sequence[Scored], joints: Sequence[np.ndarray]) -> tuple[float, float]:
    """Platt scaling, with healthy time weighted `HEALTHY_ODDS` to one against pre-event time."""
    pairs = [(each.windows, joint) for each, joint in zip(scored, joints, strict=True)]
    before_events = [
        joint[w.t_s >= min(w.onset_s - EVENT_AHEAD_S, w.t_s[-1])]
        for w, joint in pairs
        if w.onset_s is not None
    ]
    positives = np.concatenate(before_events)
    negatives = np.concatenate([joint[::3] for w, joint in pairs if w.healthy])
    labels = np.repeat([1, 0], [len(positives), len(negatives)])
    fitted = LogisticRegression(class_weight="balanced")
    fitted.fit(np.concatenate((positives, negatives))[:, None], labels)
    slope = max(float(fitted.coef_[0, 0]), 1e-3)  # a model with no skill must not be inverted
    return round(slope, 6), round(float(fitted.intercept_[0] - np.log(HEALTHY_ODDS)), 6)


def fit_thresholds(
    healthy: Sequence[tuple[Windows, np.ndarray]],
) -> tuple[Presets, dict[str, dict[str, float]]]:
    """The lowest threshold within each budget, and what it spends, from each record's readings."""
    days = sum(w.valid_s for w, _ in healthy) / 86400
    risks = np.concatenate([readings[:, 2] for _, readings in healthy])

    @cache
    def spend(tenths: int) -> tuple[float, float, bool]:
        count, warned_s, in_workouts = 0, 0.0, False
        for w, readings in healthy:
            active = warned(readings, w.hop_s, thresholds_at(tenths / 10))
            count += int(np.count_nonzero(np.diff(active, prepend=False) & active))
            warned_s += w.hop_s * int(active.sum())
            in_workouts |= w.record.dataset in WORKOUTS and bool(active.any())
        return count / days, warned_s / 86400 / days, in_workouts

    def within(budget: Budget, tenths: int) -> bool:
        if np.mean(risks >= expit(tenths / 10)) > budget.high_share:
            return False
        a_day, _, in_workouts = spend(tenths)
        return a_day <= budget.warnings_a_day and (budget.in_workouts or not in_workouts)

    chosen, spent = {}, {}
    for name, budget in BUDGETS.items():
        candidates = range(_LOWEST_TENTHS, _HIGHEST_TENTHS)
        tenths = next((each for each in candidates if within(budget, each)), _HIGHEST_TENTHS)
        a_day, share, _ = spend(tenths)
        chosen[name] = thresholds_at(tenths / 10)
        spent[name] = {
            "a_day": round(a_day, 3),
            "time_share": round(share, 5),
            "days": round(days, 2),
        }
    return Presets(**chosen), spent


def thresholds_at(log_odds: float) -> Thresholds:
    raise_at, clear_at = expit([log_odds, log_odds - _HYSTERESIS_LOG_ODDS]).round(6)
    return Thresholds(raise_at=raise_at, clear_at=clear_at)


def warned(readings: np.ndarray, hop_s: float, limits: Thresholds) -> np.ndarray:
    """Whether the engine's `RiskWatch` is active at each window.

    Each row of `readings` holds the fields of a `Reading`, with NaN for None.
    """
    active = np.zeros(len(readings), dtype=bool)
    if (high := np.flatnonzero(readings[:, 2] >= limits.raise_at)).size:
        watch = RiskWatch()
        for index, (t_s, bpm, risk, evidence) in enumerate(readings.tolist()):
            if index > high[-1] and not watch.active:
                break
            known = [value if value == value else None for value in (bpm, risk)]
            watch.update(Reading(t_s, known[0], known[1], evidence), hop_s, limits)
            active[index] = watch.active
    return active
