"""Helpers for the few values that a stream brings at a time."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

# An array that a snapshot stores as lists.
Stored = Annotated[np.ndarray, PlainValidator(lambda lists: np.array(lists, dtype=np.float64))]


def nothing() -> np.ndarray:
    return np.empty(0)


def median_of(values: Sequence[float]) -> float:
    """As `statistics.median`, with less overhead."""
    ordered, middle = sorted(values), len(values) // 2
    return (ordered[middle] + ordered[~middle]) / 2


def runs_of(values: np.ndarray, length: int) -> np.ndarray:
    """A row for each run of `length` values in a row. It is a view, so do not write to it.

    NumPy's `sliding_window_view` gives the same, but its checks are slow beside so few values.
    """
    values = np.ascontiguousarray(values)
    shape = len(values) - length + 1, length
    return np.ndarray(shape, values.dtype, values, strides=2 * values.strides)
