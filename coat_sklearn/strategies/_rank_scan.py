"""The rank scan statistic: the evidence for a change, averaged over candidate cuts."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies._criteria import LikelihoodCriterion, scan_weights, squared_norm
from coat_sklearn.strategies._pvalues import log_chi2_tail
from coat_sklearn.strategies._statistics import Statistic


class Cells(NamedTuple):
    """A covariate as groups of units: `units` lists them group by group, `sizes` a group."""

    feature: int
    units: IntArray
    sizes: IntArray


class CellStatistic(Statistic):
    """A statistic that needs only the sums of the scores in each covariate's cells.

    Without a `likelihood` the variance is taken as known, and LR equals LM.
    """

    def __init__(
        self, cells: list[Cells], scores: FloatArray, likelihood: LikelihoodCriterion | None
    ) -> None:
        self.cells, self.features = cells, [covariate.feature for covariate in cells]
        self._n, self._likelihood = scores.shape[1], likelihood
        self._counts = np.array([len(covariate.sizes) for covariate in cells])
        self._starts = self._counts.cumsum() - self._counts
        self._sizes = np.concatenate([c.sizes for c in cells], dtype=np.float64)[:, np.newaxis]
        self._members = _membership(cells, self._n)
        self._is_sketch = False
        if likelihood is not None:
            # The likelihood's two terms are linear in the scores, so their sums follow.
            self._loadings = likelihood.terms @ scores.T / self._n

    def on_sketch(self, cells: list[Cells], n_units: int) -> "CellStatistic":
        """Stand in for each cell with a few units, scaled to the whole cell's variance."""
        sketch = copy.copy(self)
        sketch._members = _membership(cells, n_units)
        sizes = np.concatenate([covariate.sizes for covariate in cells])
        sketch._members.data *= np.repeat(np.sqrt(self._sizes[:, 0] / sizes), sizes)
        sketch._is_sketch = True
        return sketch

    def compute(self, scores: FloatArray) -> FloatArray:
        batch = scores.reshape(len(scores), -1, scores.shape[-1])
        sums = np.array([self._members @ score.T for score in batch])
        if self._is_sketch:  # independent draws do not sum to 0, as permuted scores do
            totals = np.add.reduceat(sums, self._starts, axis=1)
            sums -= np.repeat(totals, self._counts, axis=1) * (self._sizes / self._n)
        return self._from_sums(sums).T.reshape(*scores.shape[1:-1], -1)

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        """Give a scale on which covariates compare; the real p-values are drawn."""
        return log_chi2_tail(np.maximum(2 * statistics, 0), self._rough_df)

    _rough_df: float
    df = math.nan

    def _from_sums(self, sums: FloatArray) -> FloatArray:
        """Map sums of shape (q, cells, draws) to statistics of shape (covariates, draws)."""
        raise NotImplementedError

    def _terms(self, sums: FloatArray, sizes: FloatArray) -> FloatArray:
        terms = np.tensordot(self._loadings, sums, axes=1)
        terms[1] += sizes
        return terms


class OrderedScan(CellStatistic):
    """log of the mean over cuts of exp(LR / 2) + e exp(LM / 2), for cells in order.

    LR finds a quiet minority, LM a noisy one.
    """

    def __init__(
        self, cells: list[Cells], scores: FloatArray, likelihood: LikelihoodCriterion | None
    ) -> None:
        super().__init__(cells, scores, likelihood)
        self._rough_df = len(scores)
        self._cuts = np.delete(np.arange(len(self._sizes)), self._starts + self._counts - 1)
        self._n_left = self._sizes.cumsum(axis=0)[self._cuts] % self._n

    def _from_sums(self, sums: FloatArray) -> FloatArray:
        # Each covariate's cells sum to 0, so one running sum serves them all.
        left = sums.cumsum(axis=1)[:, self._cuts]
        lr = lm = squared_norm(left) * scan_weights(self._n_left, self._n)
        if self._likelihood is not None:
            lr = self._likelihood.gain(self._terms(left, self._n_left), self._n_left)
        return _log_mean_evidence(lr, lm, self._counts - 1)


class UnorderedScan(CellStatistic):
    """The same evidence for one category, with each level as a group of its own."""

    def __init__(
        self, cells: Cells, scores: FloatArray, likelihood: LikelihoodCriterion | None
    ) -> None:
        super().__init__([cells], scores, likelihood)
        self._rough_df = len(scores) * (len(cells.sizes) - 1)

    def _from_sums(self, sums: FloatArray) -> FloatArray:
        lr = lm = (squared_norm(sums) / self._sizes).sum(axis=0, keepdims=True)
        if self._likelihood is not None:
            first, second = self._terms(sums, self._sizes)
            lr = self._likelihood.side_gain(first, second, self._sizes).sum(axis=0, keepdims=True)
        return _log_mean_evidence(lr, lm, np.ones(1, dtype=np.intp))


def _log_mean_evidence(lr: FloatArray, lm: FloatArray, counts: IntArray) -> FloatArray:
    """Average over runs of `counts` rows, scaled so that LR = LM = 0 gives 0."""
    starts = counts.cumsum() - counts
    peak = np.maximum.reduceat(np.maximum(lr, lm), starts)
    shift = np.repeat(peak, counts, axis=0)
    evidence = np.exp((lr - shift) / 2) + math.e * np.exp((lm - shift) / 2)
    mean = np.add.reduceat(evidence, starts) / ((1 + math.e) * counts[:, np.newaxis])
    return np.log(mean) + peak / 2


def _membership(cells: list[Cells], n_units: int) -> Any:
    units = np.concatenate([covariate.units for covariate in cells])
    ends = np.concatenate([[0], *(covariate.sizes for covariate in cells)]).cumsum()
    return sparse.csr_array((np.ones(len(units)), units, ends), shape=(len(ends) - 1, n_units))
