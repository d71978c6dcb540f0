"""Score an exported ensemble with NumPy alone.

A row's score is the same to the last bit whatever else is in the batch, so BLAS is not used.
"""

from typing import Any

import numpy as np

from devices.errors import BeatwardError

FORMAT_VERSION = 1

_ROWS_A_BLOCK = 256  # keeps the working arrays in the processor's cache
_DEEPEST_TREE = 64


def standardise(features: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Linear near the median and logarithmic in the tails, so outliers cannot swamp a learner."""
    x = np.arcsinh((features - centre) / scale)
    # scikit-learn's trees compare in single precision.
    return np.where(np.isnan(x), 0.0, x).astype(np.float32).astype(np.float64)


class Ensemble:
    """A fitted `LogitBoostClassifier`, scored with NumPy alone and with the same answers.

    Its methods take `width` features a row, in the order and units of training and with NaN for a
    missing value. Any other shape raises `ValueError`.

    Args:
        exported: What `LogitBoostClassifier.export` returned, or that read back from JSON.

    Raises:
        BeatwardError: With the reason "damaged", if it is malformed or of another version.
    """

    def __init__(self, exported: dict[str, Any]) -> None:
        try:
            if exported["version"] != FORMAT_VERSION:
                raise ValueError(f"its version is {exported['version']!r}, not {FORMAT_VERSION}")
            self.width = len(exported["centre"])
            self._centre = _numbers(exported["centre"], self.width)
            self._scale = _numbers(exported["scale"], self.width)
            self._scores = [_Score(score, self.width) for score in exported["scores"]]
            if not self._scores or (self._scale <= 0).any():
                raise ValueError("it has no scores, or a scale that is not positive")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise BeatwardError(
                f"the ensemble cannot be read: {cause}", reason="damaged"
            ) from error

    def decision_function(self, features: np.ndarray) -> np.ndarray:
        """Log-odds: of the second class, or with more than two, of each against the rest."""
        x = self._standardised(features)
        scores = np.empty((len(x), len(self._scores)))
        for start in range(0, len(x), _ROWS_A_BLOCK):
            block = slice(start, start + _ROWS_A_BLOCK)
            for column, score in enumerate(self._scores):
                scores[block, column] = score.total(x[block])
        return scores[:, 0] if len(self._scores) == 1 else scores

    def predict_proba(self, features: np.ndarray) -> np.ndarray:
        """A column for each of the estimator's `classes_`; each row sums to one."""
        scores = self.decision_function(features)
        if scores.ndim == 1:
            scores = np.column_stack((-scores, scores))
        log_chances = -np.logaddexp(0, -scores)
        chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
        return chances / chances.sum(axis=1, keepdims=True)

    def contributions(self, row: np.ndarray) -> np.ndarray:
        """Each feature's share of one row's log-odds, up to a constant. For two classes."""
        return self._scores[0].contributions(self._standardised(row[None])[0])

    def _standardised(self, features: np.ndarray) -> np.ndarray:
        features = np.ascontiguousarray(features, dtype=np.float64)
        if features.ndim != 2 or features.shape[1] != self.width:
            raise ValueError(f"expected rows of {self.width} features, got {features.shape}")
        return standardise(features, self._centre, self._scale)


class _Score:
    """One class's trees, laid end to end, and its other learners as matrices."""

    def __init__(self, exported: dict[str, Any], width: int) -> None:
        trees, votes = exported["trees"], exported["votes"]
        self.offset = float(_numbers(exported["offset"]))
        self.weight = _numbers([vote["weight"] for vote in votes], len(votes))
        self.bias = _numbers([vote["bias"] for vote in votes], len(votes))
        self.linear = _numbers([vote["linear"] for vote in votes], len(votes), width)
        self.square = _numbers([vote["square"] for vote in votes], len(votes), width)
        self.curved = np.flatnonzero(self.square.any(axis=1))
        self.curves = self.square[self.curved]

        sizes = np.array([len(tree["value"]) for tree in trees], dtype=np.intp)
        self.roots = np.cumsum(sizes) - sizes

        def nodes(name: str) -> np.ndarray:
            arrays = [_numbers(tree[name], size) for tree, size in zip(trees, sizes, strict=True)]
            return np.concatenate([[], *arrays])

        self.threshold, self.value = nodes("threshold"), nodes("value")
        self.feature = nodes("feature").astype(np.intp)
        children = np.column_stack((nodes("left"), nodes("right"))).astype(np.intp)
        inside = (children >= 0) & (children < sizes.repeat(sizes)[:, None])
        if not (sizes.all() and inside.all() and np.isin(self.feature, range(width)).all()):
            raise ValueError("a tree points to a node or a feature that is not there")
        self.children = (children + self.roots.repeat(sizes)[:, None]).ravel()
        self.depth = self._depth()

    def _depth(self) -> int:
        level, pairs = self.roots, self.children.reshape(-1, 2)
        for depth in range(_DEEPEST_TREE):
            if (pairs[level] == level[:, None]).all():  # leaves lead to themselves
                return depth
            level = np.unique(pairs[level])
        raise ValueError(f"a tree loops, or is more than {_DEEPEST_TREE} deep")

    def total(self, x: np.ndarray) -> np.ndarray:
        node = self.roots[None]
        row_start = np.arange(0, x.size, x.shape[1])[:, None]
        for _ in range(self.depth):
            right = x.take(row_start + self.feature.take(node)) > self.threshold.take(node)
            node = self.children.take(2 * node + right)
        total = self.offset + self.value.take(node).sum(axis=1)
        if not len(self.weight):
            return total
        votes = self.bias + np.einsum("rf,vf->rv", x, self.linear)
        if len(self.curved):
            votes[:, self.curved] += np.einsum("rf,vf->rv", x * x, self.curves)
        return total + (np.tanh(votes) * self.weight).sum(axis=1)

    def contributions(self, x: np.ndarray) -> np.ndarray:
        """Trees credit each split with the change it makes; votes share by their terms' sizes."""
        shares, node = np.zeros(len(x)), self.roots
        for _ in range(self.depth):
            feature = self.feature[node]
            child = self.children[2 * node + (x[feature] > self.threshold[node])]
            np.add.at(shares, feature, self.value[child] - self.value[node])
            node = child
        terms = self.linear * x + self.square * x * x
        moved = terms.sum(axis=1)
        change = self.weight * (np.tanh(self.bias + moved) - np.tanh(self.bias))
        return shares + (terms * (change / np.where(moved == 0, 1, moved))[:, None]).sum(axis=0)


def _numbers(values: Any, *shape: int) -> np.ndarray:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape and (array.size or np.prod(shape)):
        raise ValueError(f"an array has shape {array.shape} where {shape} is needed")
    if not np.isfinite(array).all():
        raise ValueError("a weight is not a finite number")
    return array.reshape(shape)
