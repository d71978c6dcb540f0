"""95% intervals by bootstrap over people, since one person's windows are not independent."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Estimate = dict[str, Any]  # `value`, with `low` and `high`, and sometimes the counts behind it

_RESAMPLES = 1000


def bootstrap_by_person(
    statistic: Callable[[np.ndarray], float], people: Sequence[str] | np.ndarray
) -> Estimate:
    """`statistic` takes row numbers; `people` names each row's person. NaN draws are left out."""
    names, owner = np.unique(people, return_inverse=True)
    rows = np.arange(len(owner))
    resampled = [statistic(rows.repeat(draw[owner])) for draw in draws(len(names))]
    return with_interval(statistic(rows), np.array(resampled))


def draws(people: int) -> np.ndarray:
    """How often each person is drawn, in each resample."""
    return np.random.default_rng(0).multinomial(people, np.full(people, 1 / people), _RESAMPLES)


def with_interval(value: float, resampled: np.ndarray) -> Estimate:
    finite = resampled[np.isfinite(resampled)]
    low, high = np.quantile(finite, [0.025, 0.975]) if len(finite) else (value, value)
    return {"value": float(value), "low": float(low), "high": float(high)}


def interval_text(estimate: Estimate, style: str, scale: float = 1, counts: str = "") -> str:
    value, low, high = (format(scale * estimate[key], style) for key in ("value", "low", "high"))
    return f"{value} ({low} to {high}{counts})"
