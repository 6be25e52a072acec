"""The linear statistics of conditional inference: the paper's c_quad and c_max."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._cuts import squared_norm
from coat_sklearn.strategies._node import Node, chunks
from coat_sklearn.strategies._statistics.base import Levels, Statistic, weighted_sums
from coat_sklearn.strategies._statistics.slope import LineScores, leverage_of
from coat_sklearn.strategies._statistics.tails import log_chi2_tail


class Correlation(Statistic):
    """(n - 1) times the squared correlations of numeric covariates with the scores, summed."""

    def __init__(self, node: Node, features: list[int], q: float, lines: LineScores | None) -> None:
        self.features = features
        self.df = q
        self._node = node
        self._lines = lines

    def compute(self, scores: FloatArray) -> FloatArray:
        return squared_norm(self._standardised_sums(scores))

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        if self._lines is None:
            return self.rough_log_pvalues(statistics)
        each = zip(statistics[:, np.newaxis], self._leverages(), strict=True)
        return np.concatenate([self._lines.log_tail(t, self.df, leverage) for t, leverage in each])

    def rough_log_pvalues(self, statistics: FloatArray) -> FloatArray:
        return log_chi2_tail(statistics, self.df)

    def _leverages(self) -> Iterator[float]:
        outcome = self._node.outcome
        for feature in self.features:
            [values], [scale] = self._centred([feature])
            # A constant covariate has no scale, and no test.
            yield np.nan_to_num(outcome.n * outcome.average((scale * values) ** 4) - 3 / outcome.n)

    def _standardised_sums(self, scores: FloatArray) -> FloatArray:
        parts = []
        for chunk in chunks(self.features, scores.shape[-1]):
            values, scales = self._centred(chunk)
            sums = weighted_sums(values, scores) * scales
            if self._lines is not None:
                sums = self._with_slope(sums, values * np.reshape(scales, (-1, 1)), scores)
            parts.append(sums)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _with_slope(self, sums: FloatArray, values: FloatArray, rows: FloatArray) -> FloatArray:
        assert self._lines is not None
        n = self._node.outcome.n
        norm = (n - 1) / n  # of each covariate, as it was scaled
        squares = weighted_sums(values * values, rows[-2:])
        return self._lines.along(sums, squares, norm) * math.sqrt(norm)

    def _centred(self, features: list[int]) -> tuple[FloatArray, list[float]]:
        outcome = self._node.outcome
        values = self._node.columns(features)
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
        outcome = self._node.outcome
        extent = np.ptp(values)
        if not extent:
            return math.nan
        values /= extent
        values -= outcome.average(values)
        return float(outcome.weighted(values) @ values)


class LevelSums(Statistic):
    """The sum over a category's levels of |sum of scores|^2 / size, times `factor`."""

    def __init__(
        self, levels: Levels, feature: int, q: int, lines: LineScores | None, factor: float = 1.0
    ) -> None:
        self.features = [feature]
        self.df = q * (len(levels.sizes) - 1)
        self._levels = levels
        self._lines = lines
        self._factor = factor

    def compute(self, scores: FloatArray) -> FloatArray:
        sums = self._levels.sums(scores)
        sizes = self._levels.sizes
        if self._lines is None:
            return (squared_norm(sums) @ (self._factor / sizes))[..., np.newaxis]
        return self._factor * self._lines.of_levels(sums, sizes).sum(axis=0)[..., np.newaxis]

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        if self._lines is None:
            return self.rough_log_pvalues(statistics)
        return self._lines.log_tail(statistics, self.df, leverage_of(self._levels.sizes))

    def rough_log_pvalues(self, statistics: FloatArray) -> FloatArray:
        return log_chi2_tail(statistics, self.df)


class MaximumCorrelation(Correlation):
    """c_max for numeric covariates. `rho` is the scores' correlation, 1 for a single score."""

    def __init__(
        self, node: Node, features: list[int], rho: float, lines: LineScores | None
    ) -> None:
        super().__init__(node, features, math.nan, lines)
        self._rho = rho

    def compute(self, scores: FloatArray) -> FloatArray:
        return np.abs(self._standardised_sums(scores)).max(axis=0)

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        if self._lines is not None:
            each = statistics[:, np.newaxis], self._leverages()
            statistics = np.concatenate(list(map(self._lines.tempered, *each)))
        return self.rough_log_pvalues(statistics)

    def rough_log_pvalues(self, statistics: FloatArray) -> FloatArray:
        return _log_tail(partial(_log_pair_tail, statistics), self._rho, self._lines)


class MaximumLevelSum(Statistic):
    """c_max for an unordered category."""

    def __init__(self, levels: Levels, feature: int, rho: float, lines: LineScores | None) -> None:
        self.features = [feature]
        self.df = math.nan
        self._levels = levels
        self._rho = rho
        self._n = float(levels.sizes.sum())
        self._lines = lines

    def compute(self, scores: FloatArray) -> FloatArray:
        sums = self._levels.sums(scores)
        sizes = self._levels.sizes
        n = self._n
        if self._lines is None:
            standardised = sums * np.sqrt(max(n - 1, 0) / (sizes * (n - sizes)))
        else:
            standardised = self._lines.of_sides(sums, sizes) * math.sqrt((n - 1) / n)
        return np.abs(standardised).max(axis=(0, -1))[..., np.newaxis]

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        if self._lines is not None:
            rarest = self._levels.sizes.min()
            leverage = leverage_of(np.array([rarest, self._n - rarest]))
            statistics = self._lines.tempered(statistics, leverage)
        if len(self._levels.sizes) == 2:
            return self.rough_log_pvalues(statistics)
        shares = np.sort(self._levels.sizes) / self._n
        tail = partial(_log_levels_tail, float(statistics[0]), shares)
        return np.array([_log_tail(tail, self._rho, self._lines)])

    def rough_log_pvalues(self, statistics: FloatArray) -> FloatArray:
        levels = len(self._levels.sizes)
        of_one = _log_tail(partial(_log_pair_tail, statistics), self._rho, self._lines)
        return np.minimum(of_one + math.log(levels if levels > 2 else 1), 0)


def _log_tail(tail: Callable[[float], Any], rho: float, lines: LineScores | None) -> FloatArray:
    """Give ``tail(rho)``, and allow for the slope's score, which is independent of the others."""
    if lines is None:
        return tail(rho)
    others = tail(rho)
    slope = tail(1.0)
    either = np.logaddexp(others, slope)
    return np.minimum(either + np.log1p(-np.exp(others + slope - either)), 0)


def _log_pair_tail(bound: FloatArray, rho: float) -> FloatArray:
    """Give log P(max |Z| > bound) for two standard normals with correlation rho."""
    one = math.log(2) + special.log_ndtr(-bound)
    if rho == 1:
        return one
    slope = math.sqrt((1 - rho) / (1 + rho))
    tail = 4 * (special.owens_t(bound, slope) + special.owens_t(bound, 1 / slope))
    # Where the tail underflows, the two events hardly overlap.
    return np.where(tail > 1e-290, np.log(np.clip(tail, 1e-290, 1)), one + math.log(2))


def _log_levels_tail(bound: float, shares: FloatArray, rho: float) -> float:
    """Give log P(max |Z| > bound) over levels and scores, to about 1% of its value.

    Each draw is made to exceed the bound in one coordinate, and is weighted by one over
    the number in which it does (Owen, Maximov and Chertkov, 2019). Unlike general
    integration, that stays accurate far in the tail and with many levels.
    """
    q = 1 if rho == 1 else 2
    k = len(shares)
    draws = min(20_000, max(500, 2_000_000 // (q * k)))
    generator = np.random.default_rng(0)  # fixed, so that the p-value is a function of the data
    free = generator.standard_normal((q, draws, k))
    if q == 2:
        free[1] = rho * free[0] + math.sqrt(1 - rho**2) * free[1]
    roots = np.sqrt(shares)
    z = (free - (free @ roots)[..., np.newaxis] * roots) / np.sqrt(1 - shares)

    draw = np.arange(draws)
    score, level = np.divmod(draw * (q * k) // draws, k)
    log_tail = float(special.log_ndtr(-bound))
    beyond = -special.ndtri_exp(log_tail + np.log1p(-generator.random(draws)))
    odds = np.sqrt(shares / (1 - shares))
    with_level = -np.outer(odds[level], odds)
    with_level[draw, level] = 1
    with_score = np.where(np.arange(q)[:, np.newaxis] == score, 1, rho)
    z += (with_score * (beyond - z[score, draw, level]))[..., np.newaxis] * with_level
    exceeded = np.maximum((np.abs(z) >= bound).sum(axis=(0, 2)), 1)
    return min(0.0, math.log(2 * q * k * np.mean(1 / exceeded)) + log_tail)
