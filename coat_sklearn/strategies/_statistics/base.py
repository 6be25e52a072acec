"""The shape of a test statistic that can be computed on observed and on permuted scores."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coat_sklearn._typing import FloatArray, IntArray


class Statistic(ABC):
    """One kind of test, prepared for some covariates on the same units.

    `features` lists the covariates, and `df` is their degrees of freedom.
    """

    features: list[int]
    df: float

    @abstractmethod
    def compute(self, scores: FloatArray) -> FloatArray:
        """Map weighted scores of shape (q, ..., units) to shape (..., features).

        NaN marks a covariate that cannot be tested.
        """

    @abstractmethod
    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        """Give the asymptotic log p-values."""

    def rough_log_pvalues(self, statistics: FloatArray) -> FloatArray:
        """Give log p-values that are cheap enough to compute for every permutation."""
        return self.log_pvalues(statistics)


class Battery(NamedTuple):
    """Statistics that share their `scores`, on the node's units `rows` (None: all).

    Their feature j is the node's feature j + `offset`.
    """

    statistics: list[Statistic]
    scores: FloatArray
    offset: int
    rows: IntArray | None

    @property
    def kurtosis(self) -> float:
        """The highest of the scores'. Any rows after the third are positions on a line."""
        return float(np.square(np.square(self.scores[:3])).mean(axis=1).max())


def weighted_sums(weights: Any, scores: FloatArray) -> FloatArray:
    """Sum scores of shape (q, ..., units) under each row of a dense or sparse matrix.

    Permuted scores lie in memory unit by unit, so a whole batch is one matrix product.
    """
    by_unit = scores.T
    sums = weights @ by_unit.reshape(len(by_unit), -1)
    return sums.reshape(-1, *by_unit.shape[1:]).T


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
