"""The sup-LM fluctuation statistic."""

import math

import numpy as np

from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._cuts import scan_weights, squared_norm
from coat_sklearn.strategies._node import Node, chunks, select
from coat_sklearn.strategies._statistics.base import Statistic
from coat_sklearn.strategies._statistics.slope import LineScores, leverage_of
from coat_sklearn.strategies._statistics.tails import log_chi2_tail, log_suplm_tail

# Of the outermost cut's leverage, the share that tells on a whole scan. Chosen by simulation.
_END_SHARE = 0.2


def window_start(n: float, trim: float, min_samples_leaf: int) -> int:
    """Give the least size of a side in a scan of n units."""
    return max(min_samples_leaf, math.ceil(trim * n))


class SupLM(Statistic):
    """The largest score statistic over the cuts of numeric covariates with `least` a side.

    Only cuts between distinct values count, so that the order of the rows does not.
    """

    def __init__(
        self, node: Node, features: list[int], q: int, least: int, lines: LineScores | None
    ) -> None:
        self.features = features
        self.df = q
        self._node = node
        self._q = q
        self._least = least
        self._lines = lines
        n = node.outcome.n
        if node.outcome.weights is None:
            self._cuts = slice(least - 1, int(n) - least)
            self._sizes = np.arange(float(least), n - least + 1)
            self._weights = scan_weights(self._sizes, n)
        else:
            self._cuts = slice(0, len(node.outcome.weights) - 1)

    def compute(self, scores: FloatArray) -> FloatArray:
        packed: np.ndarray
        if self._lines is not None:
            packed = scores
        elif self._q == 1:
            packed = np.ascontiguousarray(scores[0])
        else:  # as one complex number, two scores cost one gather and one running sum
            packed = np.empty(scores.shape[1:], dtype=np.complex128)
            packed.real, packed.imag = scores
        parts = [self._scan(packed, chunk) for chunk in chunks(self.features, packed.size)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        if self._lines is None:
            return self.rough_log_pvalues(statistics)
        found = []
        for feature, statistic in zip(self.features, statistics[:, np.newaxis], strict=True):
            steps = self._node.steps([feature])
            trim = self._lines.trim_of(self._node.order()[feature], steps, self._least)
            found.append(log_suplm_tail(statistic, self._q, trim))
        sides = np.array([self._least, self._node.outcome.n - self._least])
        widened = self._lines.log_tail(statistics, self._q, _END_SHARE * leverage_of(sides))
        return np.minimum(np.concatenate(found) + widened - log_chi2_tail(statistics, self._q), 0)

    def rough_log_pvalues(self, statistics: FloatArray) -> FloatArray:
        return log_suplm_tail(statistics, self._q, self._least / self._node.outcome.n)

    def _scan(self, packed: np.ndarray, features: list[int]) -> FloatArray:
        order = select(self._node.order(), features)[:, : self._cuts.stop]
        sums = packed.take(order, axis=-1)
        sums.cumsum(axis=-1, out=sums)
        inside = sums[..., self._cuts]
        sizes, weights = self._sides(features)
        if self._lines is None:
            parts = sums.view(np.float64)
            parts *= parts
            statistics = inside.real + inside.imag if self._q == 2 else inside
            statistics *= weights
        else:
            statistics = squared_norm(self._lines.of_sides(inside, sizes)) * (weights > 0)
        best = statistics.max(axis=-1, initial=0)
        return best if weights.ndim == 1 else np.where(weights.any(axis=-1), best, np.nan)

    def _sides(self, features: list[int]) -> tuple[FloatArray, FloatArray]:
        """Give each position's left size, and 1 / its variance, or 0 where no cut can lie."""
        outcome = self._node.outcome
        steps = self._node.steps(features)
        if outcome.weights is None:
            sizes = self._sizes
            weights = self._weights
        else:
            order = select(self._node.order(), features)[:, self._cuts]
            reached = outcome.weights.take(order).cumsum(axis=1)
            sizes = np.clip(reached, self._least, outcome.n - self._least)
            weights = scan_weights(sizes, outcome.n) * (sizes == reached)
        return sizes, weights if steps is None else weights * steps[:, self._cuts]
