"""Calibrate the score, and set each preset's threshold by its budget of false alarms."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from models.risk import RiskWatch
from models.risk_file import Presets, Thresholds
from monitor.lab.training.risk_windows import Windows

# False warnings a day, and share of healthy time. "balanced" keeps a margin under one a day and 2%.
BUDGETS = {"quiet": (0.15, 0.003), "balanced": (0.6, 0.012), "sensitive": (2.0, 0.04)}
EVENT_AHEAD_S = 330.0
# Real odds are thousands of times longer; these put the default threshold near one half.
HEALTHY_ODDS = 20.0

_HYSTERESIS_LOG_ODDS = 2.5
_THRESHOLDS_LOG_ODDS = np.arange(6.0, -6.0, -0.1)

Scored = tuple[Windows, np.ndarray]  # joint log-odds, from a model that never saw the person


def fit_calibration(scored: Sequence[Scored]) -> tuple[float, float]:
    """Platt scaling, with healthy time weighted `HEALTHY_ODDS` to one against pre-event time."""
    before_events = [
        joint[w.t_s >= min(w.onset_s - EVENT_AHEAD_S, w.t_s[-1])]
        for w, joint in scored
        if w.onset_s is not None
    ]
    positives = np.concatenate(before_events)
    negatives = np.concatenate([joint[::10] for w, joint in scored if w.healthy])
    labels = np.repeat([1, 0], [len(positives), len(negatives)])
    fitted = LogisticRegression(class_weight="balanced")
    fitted.fit(np.concatenate((positives, negatives))[:, None], labels)
    slope = max(float(fitted.coef_[0, 0]), 1e-3)  # a model with no skill must not be inverted
    return round(slope, 6), round(float(fitted.intercept_[0] - np.log(HEALTHY_ODDS)), 6)


def fit_thresholds(
    scored: Sequence[Scored], calibration: tuple[float, float]
) -> tuple[Presets, dict[str, dict[str, float]]]:
    """Lower the threshold until a budget would be passed. Also returns what each one spends."""
    slope, intercept = calibration
    healthy = [(w.t_s, expit(slope * joint + intercept)) for w, joint in scored if w.healthy]
    days = sum(w.valid_s for w, _ in scored if w.healthy) / 86400
    windows = sum(len(t_s) for t_s, _ in healthy)
    chosen = dict.fromkeys(BUDGETS, Thresholds(raise_at=1, clear_at=1))
    spent = {name: {"a_day": 0.0, "time_share": 0.0, "days": round(days, 2)} for name in BUDGETS}
    within = list(BUDGETS)
    for log_odds in _THRESHOLDS_LOG_ODDS:
        limits = thresholds_at(log_odds)
        active = [warned(t_s, risk, limits) for t_s, risk in healthy]
        a_day = sum(np.count_nonzero(np.diff(on, prepend=False) & on) for on in active) / days
        share = sum(map(np.count_nonzero, active)) / windows
        within = [
            name for name in within if a_day <= BUDGETS[name][0] and share <= BUDGETS[name][1]
        ]
        if not within:
            break
        for name in within:
            chosen[name] = limits
            spent[name] |= {"a_day": round(float(a_day), 3), "time_share": round(float(share), 5)}
    return Presets(**chosen), spent


def thresholds_at(log_odds: float) -> Thresholds:
    raise_at, clear_at = expit([log_odds, log_odds - _HYSTERESIS_LOG_ODDS]).round(6)
    return Thresholds(raise_at=raise_at, clear_at=clear_at)


def warned(t_s: np.ndarray, risk: np.ndarray, limits: Thresholds) -> np.ndarray:
    """Whether the engine's `RiskWatch` is active at each window; NaN is an unscored one."""
    active = np.zeros(len(t_s), dtype=bool)
    if not (risk >= limits.raise_at).any():
        return active
    # A low score after a low score changes nothing, and that is nearly every window.
    telling = ~(risk < limits.clear_at)
    telling[1:] |= telling[:-1].copy()
    watch = RiskWatch()
    active[telling] = [
        watch.update(at_s, value if value == value else None, limits)
        for at_s, value in zip(t_s[telling].tolist(), risk[telling].tolist(), strict=True)
    ]
    return active
