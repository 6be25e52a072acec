"""What each subject says of the two sides of a cut, for the sign-flip test."""

from functools import cached_property

import numpy as np

from coat_sklearn._agreement.outcome import Outcome, Trend
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies._cuts import (
    BinomialCriterion,
    Criterion,
    LineLikelihood,
    StandardLikelihood,
    scan_weights,
)
from coat_sklearn.strategies._statistics.scores import slices_of_the_normal
from coat_sklearn.strategies._statistics.slope import has_slope

_SCORES = {"both": slice(0, 2), "bias": slice(0, 1), "spread": slice(1, 2)}
_ROW_PRIOR = 0.1  # of a row: without it, a side of one row would outweigh all else
_TINY = 1e-12


class Contrasts:
    """Sets the left sides of cuts against the rest, subject by subject.

    `moments` are each subject's means of the score and its square, then of the squares of these
    two. It has `counts` rows. The methods take arrays of the shape (..., subjects, cuts).
    """

    def __init__(self, moments: FloatArray, counts: IntArray) -> None:
        self._n = len(counts)
        self._ones = np.ones(self._n)
        moments, counts = moments[..., np.newaxis], counts[..., np.newaxis]
        self._weight = 1 / counts
        self._means = np.array([moments[0], moments[1] - 1])
        within = np.maximum(moments[2:] - moments[:2] ** 2, 0) * (
            counts / np.maximum(counts - 1, 1)
        )
        self._within = self.total(within) / max(np.count_nonzero(counts > 1), 1)
        self._between = self.total(self._means**2) / self._n

    def total(self, values: FloatArray) -> FloatArray:
        """Sum over the subjects."""
        return self._ones @ values

    def centred(self, left: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give each subject's U, from its sums of the weights and the terms over the left sides.

        U's first axes are the two scores, and their centrings: as in the whole node, and as in the
        subject. Also give the mean and the variance, in each subject, of U's weights on the rows.
        """
        shares = left[0]
        centres = np.array([shares, shares])
        centres[0] = self.total(shares) / self._n
        sums = np.array([left[1], left[2] - shares])
        U = sums[:, np.newaxis] - centres * self._means[:, np.newaxis]
        return U, shares - centres, (shares - shares * shares)[np.newaxis]

    def least_variances(self, means: FloatArray, scatter: FloatArray) -> FloatArray:
        """Give the variance of each sum of U under the pooled law: (scores, centrings, cuts).

        A small side that lacks the rare large scores looks both low and precise, which flips
        cannot mimic. So t's variance is at least what the scores of all subjects imply.
        """
        between = self._between[:, np.newaxis] * self.total(means * means)
        return between + self._within[:, np.newaxis] * self.total(self._weight * scatter)

    def standardised(self, U: FloatArray, floors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Scale U in place so that its squares sum to 1, and give it with each t."""
        U[np.abs(U) < 1e-11] = 0  # what cancels on paper
        squares = self.total(U * U)
        squares[squares == 0] = 1
        t = self.total(U) / np.sqrt(np.maximum(squares, floors))
        U /= np.sqrt(squares)[..., np.newaxis, :]
        return U, t


class RankedRows(Criterion):
    """Rows with the normal scores of their differences, weighted so that a subject counts once.

    With regression limits, `positions` are the rows' on the lines. The `terms` are the
    likelihood's: the score, its square and, if the slope is at issue, those of `LineLikelihood`.
    `addends` are the weights and the terms.
    """

    def __init__(
        self, differences: FloatArray, subjects: Subjects, target: str, positions: FloatArray | None
    ) -> None:
        self.differences = differences
        self.subjects = subjects
        self.target = target
        self._positions = positions
        self.weights = weights = (1 / subjects.counts).repeat(subjects.counts)
        scores, variances = slices_of_the_normal(differences, weights)
        # The slices make up N(0, 1), so the scores need no centring or scaling.
        self.addends = np.array([weights, weights * scores, weights * (scores**2 + variances)])
        n = len(subjects)
        prior = _ROW_PRIOR * n / len(differences)
        self._likelihood = StandardLikelihood(n, target == "spread", prior)
        self._has_slope = False
        if positions is not None:
            ranked = Outcome(scores, weights, within=variances, trend=Trend.of(scores, positions))
            self._has_slope = has_slope(ranked, target)
        if self._has_slope:
            self._likelihood = LineLikelihood(ranked, prior=prior, common_spread=target == "bias")
            self.addends = np.vstack([weights, self._likelihood.terms])
        self.terms = self.addends[1:]

    @cached_property
    def outcome(self) -> Outcome:
        """The differences themselves, with their weights."""
        return Outcome(self.differences, self.weights)

    def take(self, rows: IntArray) -> "RankedRows":
        """Rank some of the rows anew."""
        positions = None if self._positions is None else self._positions[rows]
        return type(self)(self.differences[rows], self.subjects.take(rows), self.target, positions)

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Give the weighted likelihood ratio of each cut, for the target alone."""
        if self.target == "bias" and not self._has_slope:
            return left[0] ** 2 * scan_weights(n_left, len(self.subjects))
        return self._likelihood.gain(left, n_left)

    def contrasts(self, left: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give each subject's U, with sum U^2 = 1, and each t, from its sums over the left sides.

        `left` has the shape (addends, subjects, cuts), and U (contrasts, subjects, cuts).
        """
        counts = self.subjects.counts
        totals = self.subjects.sums(self.addends)
        squares = self.subjects.sums(self.terms[:2] ** 2) * counts
        contrasts = Contrasts(np.concatenate([totals[1:3], squares]), counts)
        U, means, scatter = contrasts.centred(left)
        if self._has_slope:
            totals = totals[..., np.newaxis]
            scatter = self._clear(U, means, scatter, left, totals)
        scores = _SCORES[self.target]
        floors = contrasts.least_variances(means, scatter)[scores].reshape(-1, left.shape[2])
        U = U[scores].reshape(-1, *left.shape[1:])
        if self._has_slope:
            of_slope, means, scatter = self._slope_contrasts(left, totals)
            U = np.concatenate([U, of_slope])
            floors = np.concatenate([floors, contrasts.least_variances(means, scatter)[0]])
        return contrasts.standardised(U, floors)

    def _clear(
        self,
        U: FloatArray,
        means: FloatArray,
        scatter: FloatArray,
        left: FloatArray,
        totals: FloatArray,
    ) -> FloatArray:
        """Take from `U` and `means` what goes with the position, and give the `scatter` then.

        The node's lines have taken that up, and a covariate may merely predict the position.
        """
        _, score, spread, product, centre, square = totals
        extent = square - centre * centre
        shared = left[4] - left[0] * centre
        of_spread = self.subjects.sums(self.terms[1] * self.terms[3] / self.weights)
        products = np.array([product, of_spread[:, np.newaxis] - centre])
        overall = left[4].sum(axis=0) / len(centre)
        within = shared.sum(axis=0) / max(extent.sum(), _TINY)
        U[:, 0] -= overall * products
        U[:, 1] -= within * (products - centre * np.array([score, spread - 1]))
        means[0] -= overall * centre
        parts = np.array([overall, within])[:, np.newaxis]
        return scatter - parts * (2 * shared - parts * extent)

    def _slope_contrasts(
        self, left: FloatArray, totals: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Set the left side's slope against the right's, each about its own mean position."""
        weights, sums, _, products, first, second = np.stack([left, totals - left], axis=1)

        def pooled(values: FloatArray) -> FloatArray:
            """Give sums of the shape (sides, subjects, cuts) for the node, and for the subject."""
            both = np.empty((2, *weights.shape))
            both[0] = values.sum(axis=1, keepdims=True)
            both[1] = values
            return both

        centres = pooled(first) / np.maximum(pooled(weights), _TINY)
        offsets = first - centres * weights
        extents = np.maximum(second - centres * (first + offsets), 0)
        factors = extents[:, ::-1].copy()
        factors[0] = factors[0].sum(axis=1, keepdims=True)
        factors /= np.maximum(factors.sum(axis=1, keepdims=True), _TINY)
        factors[:, 1] *= -1
        means = (factors * offsets).sum(axis=1)
        scatter = (factors * factors * extents).sum(axis=1) - means * means
        return (factors * (products - centres * sums)).sum(axis=1), means, scatter


class MissedRows(RankedRows):
    """Rows whose differences are 1 for a miss and 0 otherwise."""

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Rate sides by the binomial likelihood. The first term is linear in the misses."""
        misses = self.outcome
        scores = self.terms[0]
        slope = scores @ misses.residuals / (scores @ (scores / self.weights) or 1)
        return BinomialCriterion(misses).gain(misses.mean * n_left + slope * left[:1], n_left)
