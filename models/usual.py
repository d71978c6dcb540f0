"""What is usual for one wearer: river's running variance, kept as three plain numbers."""

from math import log, sqrt

Usual = tuple[float, float, float]  # weight, mean and variance, so that nothing is pickled

UNKNOWN: Usual = (0.0, 0.0, 0.0)
_BANDS_PER_LOG_BPM = 5  # each band of rate is 22% wide


def rate_band(bpm: float) -> int:
    return round(log(bpm) * _BANDS_PER_LOG_BPM)


def learn(usual: Usual, value: float, weight: float, memory: float) -> Usual:
    """Add a value. The past never weighs more than `memory`, and so it fades."""
    from river.stats import Var

    so_far, mean, variance = usual
    statistic = Var(ddof=0)
    if so_far:
        for side in (-1, 1):
            statistic.update(mean + side * sqrt(variance), min(so_far, memory) / 2)
    statistic.update(value, weight)
    return statistic.n, statistic.mean.get(), max(0.0, statistic.get())
