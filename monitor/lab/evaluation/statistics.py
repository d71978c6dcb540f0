"""95% intervals by bootstrap over people, since one person's windows are not independent."""

from collections.abc import Callable, Sequence

import numpy as np


def bootstrap_by_person(
    statistic: Callable[[np.ndarray], float],
    people: Sequence[str] | np.ndarray,
    resamples: int = 1000,
    seed: int = 0,
) -> dict[str, float]:
    """`statistic` takes row numbers; `people` names each row's person. NaN draws are left out."""
    names, owner = np.unique(people, return_inverse=True)
    rows = np.arange(len(owner))
    resampled = [statistic(rows.repeat(draw[owner])) for draw in draws(len(names), resamples, seed)]
    return with_interval(statistic(rows), np.array(resampled))


def draws(people: int, resamples: int = 1000, seed: int = 0) -> np.ndarray:
    """How often each person is drawn, in each resample."""
    return np.random.default_rng(seed).multinomial(people, np.full(people, 1 / people), resamples)


def with_interval(value: float, resampled: np.ndarray) -> dict[str, float]:
    finite = resampled[np.isfinite(resampled)]
    low, high = np.quantile(finite, [0.025, 0.975]) if len(finite) else (value, value)
    return {"value": float(value), "low": float(low), "high": float(high)}
