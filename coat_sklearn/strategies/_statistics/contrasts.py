"""What each subject says of the two sides of a cut, for the sign-flip test."""

from functools import cached_property, partial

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
        n, counts = len(self.subjects), self.subjects.counts[:, np.newaxis]
        total = partial(np.matmul, np.ones(n))  # over the subjects
        totals = self.subjects.sums(self.addends)[..., np.newaxis]
        own = np.array([totals[1], totals[2] - 1])  # each subject's mean of the two scores
        # Each score is centred in two ways: as in the whole node, and as in the subject.
        shares = left[0]
        centres = np.array([shares, shares])
        centres[0] = total(shares) / n
        U = np.array([left[1], left[2] - shares])[:, np.newaxis] - centres * own[:, np.newaxis]
        # The mean and the variance, in each subject, of U's weights on the rows.
        means, scatter = shares - centres, (shares - shares * shares)[np.newaxis]
        if self._has_slope:
            scatter = self._clear(U, means, scatter, left, totals)

        # A small side that lacks the rare large scores looks both low and precise, which flips
        # cannot mimic. So t's variance is at least what the scores of all subjects imply.
        squares = self.subjects.sums(self.terms[:2] ** 2)[..., np.newaxis] * counts
        within = np.maximum(squares - totals[1:3] ** 2, 0) * (counts / np.maximum(counts - 1, 1))
        within = total(within)[:, np.newaxis] / max(np.count_nonzero(counts > 1), 1)
        between = total(own**2)[:, np.newaxis] / n

        def least_variances(means: FloatArray, scatter: FloatArray) -> FloatArray:
            return between * total(means * means) + within * total(1 / counts * scatter)

        scores = _SCORES[self.target]
        floors = least_variances(means, scatter)[scores].reshape(-1, left.shape[2])
        U = U[scores].reshape(-1, *left.shape[1:])
        if self._has_slope:
            of_slope, means, scatter = self._slope_contrasts(left, totals)
            U = np.concatenate([U, of_slope])
            floors = np.concatenate([floors, least_variances(means, scatter)[0]])
        U[np.abs(U) < 1e-11] = 0  # what cancels on paper
        norms = total(U * U)
        norms[norms == 0] = 1
        return U / np.sqrt(norms)[:, np.newaxis], total(U) / np.sqrt(np.maximum(norms, floors))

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
