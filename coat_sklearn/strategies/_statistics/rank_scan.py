"""The rank scan statistic: the evidence for a change, averaged over candidate cuts."""

import copy
import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies._cuts import LikelihoodCriterion, scan_weights
from coat_sklearn.strategies._statistics.base import Statistic, weighted_sums
from coat_sklearn.strategies._statistics.slope import LineScores
from coat_sklearn.strategies._statistics.tails import log_chi2_tail

# Weights of the statistics, chosen by simulation to lose to none of them by much.
_JOINT_LR = 1
_JOINT_LM = 3
_BIAS_LM = 6
_SPREAD_LR = 3
_SPREAD_LM = 3
_SLOPE_LM = 3


class Cells(NamedTuple):
    """A covariate as groups of units: `units` lists them group by group, `sizes` a group."""

    feature: int
    units: IntArray
    sizes: IntArray

    def sums(self, scores: FloatArray) -> FloatArray:
        """Sum scores of shape (q, units) by group."""
        starts = self.sizes.cumsum() - self.sizes
        return np.array([np.add.reduceat(score.take(self.units), starts) for score in scores])


class CellStatistic(Statistic):
    """The log of a weighted mean of exp(T / 2), over cuts and over several statistics T.

    All of them need only the sums of the scores in each covariate's cells. Likelihood
    ratios find a quiet minority, score statistics a noisy one; those with one parameter
    find a change in bias alone, or in spread alone, sooner than the joint ones.
    """

    df = math.nan
    stand_ins: Any = None  # in a sketch, the weights of the units that draw for each cell

    def __init__(
        self,
        cells: list[Cells],
        scores: FloatArray,
        likelihoods: list[LikelihoodCriterion],
        lines: LineScores | None,
    ) -> None:
        self.cells = cells
        self.features = [covariate.feature for covariate in cells]
        self._n = scores.shape[1]
        self._likelihoods = likelihoods
        self._counts = np.array([len(covariate.sizes) for covariate in cells])
        self._starts = self._counts.cumsum() - self._counts
        self._sizes = np.concatenate([c.sizes for c in cells], dtype=np.float64)
        self._lines = lines
        self._q = len(scores) if lines is None else lines.q
        self._single_weights = [_BIAS_LM, _SPREAD_LM] if len(scores) == 2 else [_BIAS_LM]
        if lines is not None:
            self._single_weights.append(_SLOPE_LM)
        if likelihoods:
            # A likelihood's two terms are linear in the scores, so their sums follow.
            self._loadings = likelihoods[0].terms @ scores.T / self._n
            if lines is not None:
                self._loadings = self._loadings @ lines.restoring

    def on_sketch(self, cells: list[Cells], n_units: int) -> "CellStatistic":
        """Stand in for each cell with a few units, scaled to the whole cell's variance."""
        sizes = np.concatenate([covariate.sizes for covariate in cells])
        sketch = copy.copy(self)
        sketch.stand_ins = _membership(cells, n_units)
        sketch.stand_ins.data *= np.repeat(np.sqrt(self._sizes / sizes), sizes)
        return sketch

    def compute(self, scores: FloatArray) -> FloatArray:
        if scores.ndim == 2:  # the observed scores, for which a large node needs no matrix
            sums = np.hstack([cells.sums(scores) for cells in self.cells])
        elif self.stand_ins is None:
            sums = np.ascontiguousarray(weighted_sums(self._members, scores))
        else:
            sums = np.ascontiguousarray(weighted_sums(self.stand_ins, scores))
            # Independent draws do not sum to 0, as permuted scores do.
            totals = np.add.reduceat(sums, self._starts, axis=-1)
            sums -= np.repeat(totals, self._counts, axis=-1) * (self._sizes / self._n)
        by_score, ratios, n_cuts = self._components(sums)
        parts = [(_JOINT_LM, by_score.sum(axis=0))]
        if self._q > 1:
            parts += zip(self._single_weights, by_score, strict=True)
        for likelihood, ratio in zip(self._likelihoods, ratios, strict=True):
            parts.append((_SPREAD_LR if likelihood.common_mean else _JOINT_LR, ratio))
        weights, statistics = map(np.array, zip(*parts, strict=True))
        return log_mean_evidence(statistics, n_cuts, weights / weights.sum())

    def log_pvalues(self, statistics: FloatArray) -> FloatArray:
        """Give a scale on which covariates compare; the real p-values are drawn."""
        return log_chi2_tail(np.maximum(2 * statistics, 0), self._rough_df)

    @property
    def _rough_df(self) -> float:
        return self._q

    @cached_property
    def _members(self) -> Any:
        return _membership(self.cells, self._n)

    @abstractmethod
    def _components(self, sums: FloatArray) -> tuple[FloatArray, list[FloatArray], IntArray]:
        """From sums of shape (q, ..., cells), give each score's LM and each LR at every cut.

        Also gives the number of cuts of each covariate.
        """

    def _terms(self, sums: FloatArray, sizes: FloatArray) -> FloatArray:
        if not self._likelihoods:
            return sums
        terms = (self._loadings @ sums.reshape(len(sums), -1)).reshape(2, *sums.shape[1:])
        terms[1] += sizes
        return terms


class OrderedScan(CellStatistic):
    """The evidence for covariates whose cells are in order: a cut lies between two cells."""

    def __init__(
        self,
        cells: list[Cells],
        scores: FloatArray,
        likelihoods: list[LikelihoodCriterion],
        lines: LineScores | None,
    ) -> None:
        super().__init__(cells, scores, likelihoods, lines)
        reached = self._sizes.cumsum() % self._n  # 0 at the end of each covariate
        self._cuts = reached.nonzero()[0]
        self._n_left = reached[self._cuts]

    def _components(self, sums: FloatArray) -> tuple[FloatArray, list[FloatArray], IntArray]:
        # Each covariate's cells sum to 0, so one running sum serves them all.
        left = sums.cumsum(axis=-1).take(self._cuts, axis=-1)
        terms = self._terms(left, self._n_left)
        ratios = [likelihood.gain(terms, self._n_left) for likelihood in self._likelihoods]
        if self._lines is None:
            by_score = left * left * scan_weights(self._n_left, self._n)
        else:
            by_score = np.square(self._lines.of_sides(left, self._n_left))
        return by_score, ratios, self._counts - 1


class UnorderedScan(CellStatistic):
    """The evidence for one category: its only "cut" sets every level apart."""

    @property
    def _rough_df(self) -> float:
        return self._q * (len(self._sizes) - 1)

    def _components(self, sums: FloatArray) -> tuple[FloatArray, list[FloatArray], IntArray]:
        terms = self._terms(sums, self._sizes)
        ratios = [
            likelihood.side_gain(terms[0], terms[1], self._sizes).sum(axis=-1, keepdims=True)
            for likelihood in self._likelihoods
        ]
        if self._lines is None:
            by_score = (sums * sums / self._sizes).sum(axis=-1)
        else:
            by_score = self._lines.of_levels(sums, self._sizes)
        return by_score[..., np.newaxis], ratios, np.ones(1, dtype=np.intp)


def log_mean_evidence(
    statistics: FloatArray, n_cuts: IntArray, weights: FloatArray | None = None
) -> FloatArray:
    """Give the log of the mean of exp(T / 2) over each covariate's cuts, overwriting the T.

    With `weights`, which sum to 1, the mean is also over the first axis.
    """
    halves = np.multiply(statistics, 0.5, out=statistics)
    starts = n_cuts.cumsum() - n_cuts
    peak: FloatArray | float = 0.0
    if halves.max() > 500:  # exp would overflow; null draws are seldom this large
        highest = halves if weights is None else halves.max(axis=0)
        peak = np.maximum.reduceat(highest, starts, axis=-1)
        halves -= np.repeat(peak, n_cuts, axis=-1)
    evidence = np.exp(halves, out=halves)
    if weights is not None:
        evidence = (weights @ evidence.reshape(len(weights), -1)).reshape(evidence.shape[1:])
    return np.log(np.add.reduceat(evidence, starts, axis=-1) / n_cuts) + peak


def _membership(cells: list[Cells], n_units: int) -> Any:
    units = np.concatenate([covariate.units for covariate in cells])
    ends = np.concatenate([[0], *(covariate.sizes for covariate in cells)]).cumsum()
    return sparse.csr_array((np.ones(len(units)), units, ends), shape=(len(ends) - 1, n_units))
