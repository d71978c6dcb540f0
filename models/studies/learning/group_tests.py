"""Do the classes differ in one feature? These describe a cohort, and no model is fitted to them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from models.studies.learning.cohort import Cohort


@dataclass(frozen=True)
class GroupTest:
    """`p` is Mann-Whitney's for two classes and Kruskal-Wallis's for more.

    `pairs` holds Dunn's post-hoc p for each pair of classes, Bonferroni-adjusted, where there are
    more than two and `p` is under 0.05.
    """

    name: str
    groups: list[np.ndarray]
    p: float
    pairs: dict[tuple[int, int], float]
    gain_bits: float


def group_tests(cohort: Cohort) -> list[GroupTest]:
    """One value a person and class, their mean, so that repeated recordings do not count twice."""
    tests = []
    for name, values in zip(cohort.names, cohort.rows.T, strict=True):
        groups = []
        for label in range(len(cohort.classes)):
            known = (cohort.target == label) & np.isfinite(values)
            person = np.unique(cohort.people[known], return_inverse=True)[1]
            groups.append(np.bincount(person, values[known]) / np.bincount(person))
        if min(map(len, groups)) < 2 or not np.ptp(np.concatenate(groups)):
            continue
        p = float((stats.mannwhitneyu if len(groups) == 2 else stats.kruskal)(*groups).pvalue)
        pairs = dunn(groups) if len(groups) > 2 and p < 0.05 else {}
        tests.append(GroupTest(name, groups, p, pairs, information_gain_bits(groups)))
    return tests


def dunn(groups: list[np.ndarray]) -> dict[tuple[int, int], float]:
    sizes = np.array([len(group) for group in groups])
    ranks = stats.rankdata(np.concatenate(groups))
    means = [part.mean() for part in np.split(ranks, sizes.cumsum()[:-1])]
    pairs = list(combinations(range(len(groups)), 2))
    found = {}
    for a, b in pairs:
        # The ranks' own variance is N(N+1)/12 with the correction for ties already made.
        z = (means[a] - means[b]) / np.sqrt(ranks.var(ddof=1) * (1 / sizes[a] + 1 / sizes[b]))
        found[a, b] = min(1.0, float(2 * stats.norm.sf(abs(z)) * len(pairs)))
    return found


def information_gain_bits(groups: list[np.ndarray]) -> float:
    """The fall in class entropy at the feature's best single threshold."""
    values = np.concatenate(groups)
    order = values.argsort()
    labels = np.repeat(np.eye(len(groups)), [len(group) for group in groups], axis=0)[order]
    total = labels.sum(axis=0)
    below = labels.cumsum(axis=0)[:-1][np.diff(values[order]) > 0]
    left = sum(
        side.sum(axis=1) * stats.entropy(side, base=2, axis=1) for side in (below, total - below)
    )
    return max(0.0, float(stats.entropy(total, base=2) - np.min(left) / len(values)))
