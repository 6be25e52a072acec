"""Sums of scores over the levels of a category."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._statistics import weighted_sums


class Levels:
    """The levels that occur in a node: their `numbers`, `sizes`, and each unit's `codes`."""

    def __init__(self, values: FloatArray, weights: FloatArray | None) -> None:
        numbers = values.astype(np.intp)
        sizes = np.bincount(numbers, weights)
        occurs = sizes > 0
        self.numbers = occurs.nonzero()[0]
        self.sizes: FloatArray = sizes[occurs].astype(np.float64)
        self.codes = (occurs.cumsum() - 1).take(numbers)

    def sums(self, scores: FloatArray) -> FloatArray:
        """Sum over the last axis, the units, by level."""
        if scores.ndim == 2:
            return np.array([np.bincount(self.codes, score) for score in scores])
        return weighted_sums(self._members, scores)

    @cached_property
    def _members(self) -> Any:
        n = len(self.codes)
        return sparse.csc_array((np.ones(n), self.codes, np.arange(n + 1)))
