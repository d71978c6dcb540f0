"""A table of features, and its division into folds that keep people apart."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

Split = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Cohort:
    """`target` indexes `classes`, or is a quantity where there are no classes."""

    names: tuple[str, ...]
    rows: np.ndarray
    target: np.ndarray
    people: np.ndarray
    classes: tuple[str, ...] = ()

    def take(self, which: np.ndarray) -> Self:
        return replace(
            self, rows=self.rows[which], target=self.target[which], people=self.people[which]
        )

    def columns(self, names: Iterable[str]) -> Self:
        names = tuple(names)
        return replace(self, names=names, rows=self.rows[:, [self.names.index(n) for n in names]])

    def informative(self) -> Self:
        """Without the features that are missing throughout or never change."""
        varies = np.fmax.reduce(self.rows) > np.fmin.reduce(self.rows)
        return self.columns(name for name, kept in zip(self.names, varies, strict=True) if kept)

    @property
    def people_count(self) -> int:
        return len(set(self.people))

    def splits(self, folds: int | None, seed: int = 0) -> list[Split]:
        """Training and test rows of each fold; None leaves one person out at a time.

        People are dealt out like cards, class by class, so each fold has its share of each class.
        """
        _, first, person = np.unique(self.people, return_index=True, return_inverse=True)
        order = np.random.default_rng(seed).permutation(len(first))
        if self.classes:
            order = order[self.target[first][order].argsort(kind="stable")]
        folds = min(folds or len(first), len(first))
        fold = (order.argsort() % folds)[person]
        return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(folds)]
