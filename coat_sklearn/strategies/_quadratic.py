"""The quadratic statistics of the conditional inference framework."""

import math

import numpy as np

from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._criteria import squared_norm
from coat_sklearn.strategies._levels import Levels
from coat_sklearn.strategies._node import Node, chunks
from coat_sklearn.strategies._pvalues import log_chi2_tail
from coat_sklearn.strategies._statistics import Statistic, weighted_sums


class Correlation(Statistic):
    """(n - 1) times the squared correlations of numeric covariates with the scores, summed."""

    def __init__(self, node: Node, features: list[int], q: int) -> None:
        self.features, self.df, self._node = features, q, node

    def compute(self, scores: FloatArray) -> FloatArray:
        return squared_norm(self._standardised_sums(scores))

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        return log_chi2_tail(statistics, self.df)

    def _standardised_sums(self, scores: FloatArray) -> FloatArray:
        parts = []
        for chunk in chunks(self.features, scores.shape[-1]):
            values, scales = self._centred(chunk)
            parts.append(weighted_sums(values, scores) * scales)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _centred(self, features: list[int]) -> tuple[FloatArray, list[float]]:
        outcome, values = self._node.outcome, self._node.columns(features)
        means = np.add.reduce(outcome.weighted(values), axis=1, keepdims=True) / outcome.n
        values -= means
        sizes = np.einsum("jn,jn->j", outcome.weighted(values), values).tolist()
        for j, mean in enumerate(means.ravel().tolist()):
            # Constant but for the mean's rounding, or at the ends of the float range.
            if not 1e-200 + 1e-20 * outcome.n * mean * mean < sizes[j] < 1e200:
                sizes[j] = self._rescale(values[j])
        # With a total weight of 1 or less there is no variance, and no evidence.
        share = max(outcome.n - 1, 0) / outcome.n
        return values, [math.sqrt(share / size) for size in sizes]

    def _rescale(self, values: FloatArray) -> float:
        outcome, extent = self._node.outcome, np.ptp(values)
        if not extent:
            return math.nan
        values /= extent
        values -= outcome.average(values)
        return float(outcome.weighted(values) @ values)


class LevelSums(Statistic):
    """The sum over a category's levels of |sum of scores|^2 / size, times `factor`."""

    def __init__(self, levels: Levels, feature: int, q: int, factor: float = 1.0) -> None:
        self.features, self.df = [feature], q * (len(levels.sizes) - 1)
        self._levels, self._weights = levels, factor / levels.sizes

    def compute(self, scores: FloatArray) -> FloatArray:
        return (squared_norm(self._levels.sums(scores)) @ self._weights)[..., np.newaxis]

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        return log_chi2_tail(statistics, self.df)
