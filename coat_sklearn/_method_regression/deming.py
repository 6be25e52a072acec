"""Deming's regression, its weighted form (Linnet, 1990), and least squares.

Least squares is Deming's regression with an error ratio of 0.
"""

from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.limits import t_quantile
from coat_sklearn._inputs.messages import value_error
from coat_sklearn._method_regression.fits import (
    BY_RANKS,
    Fit,
    Pairs,
    jackknife_covariance,
    satterthwaite_df,
)
from coat_sklearn._typing import FloatArray

_MOST_ROUNDS = 200
_MOST_CELLS = 1_000_000  # refitted lines x pairs


class Lines(NamedTuple):
    """A line, and the lines `left_out` without each unit: the height at `centre`, and the slope."""

    centre: float
    whole: FloatArray
    left_out: FloatArray

    @property
    def slope(self) -> float:
        """The slope of the whole study's line."""
        return float(self.whole[1])

    @property
    def intercept(self) -> float:
        """Its height at 0."""
        return float(self.whole[0] - self.slope * self.centre)


class Hyperbolas(NamedTuple):
    """The band of a `line`, from its covariance times the square of the t quantile.

    Where `spread` stacks several of those, each level takes the widest.
    """

    centre: float
    line: FloatArray
    spread: FloatArray

    def at(self, levels: FloatArray) -> FloatArray:
        """Give the lower and the upper ends of the line's height, shape (2, levels)."""
        terms = np.array([np.ones(len(levels)), levels - self.centre])
        squares = (terms * (self.spread.reshape(-1, 2, 2) @ terms)).sum(axis=1)
        half = np.sqrt(squares.max(axis=0, initial=0))
        return self.line @ terms + np.array([-half, half])


def deming_lines(pairs: Pairs, ratio: float, weighted: bool) -> Lines:
    """Fit the line to all pairs, and without each unit."""
    weights = everyone = np.ones((1, len(pairs.x)))
    if weighted:
        weights = everyone * (np.min(pairs.x + pairs.y) / (pairs.x + pairs.y)) ** 2
    moments = _Moments(pairs, ratio, weights[0])
    with np.errstate(all="ignore"):  # a line that does not exist is refused below
        if weighted:
            weights = moments.settle(everyone, weights)
        sums = pairs.units.sums(moments.terms * weights)
        total = sums.sum(axis=1, keepdims=True)
        whole, left_out = moments.line(total), moments.line(total - sums)
        if weighted:
            # The weights move too. In a large study that matters for a few units at most.
            changes = np.abs(left_out - whole)[1]
            refitted = np.argsort(-changes, kind="stable")[: max(_MOST_CELLS // len(pairs.x), 1)]
            kept = pairs.units.codes != refitted[:, np.newaxis]
            left_out[:, refitted] = moments.line(moments.terms @ moments.settle(kept, weights).T)
    if not (np.isfinite(left_out).all() and whole[1, 0] > 0):
        fault = "No rising line fits these readings, or it rests on a single pair or subject."
        raise value_error(fault, " Check for errors of entry, or use ", BY_RANKS, ".")
    return Lines(moments.centre, whole[:, 0], left_out)


def jackknife_fit(pairs: Pairs, lines: Lines, confidence: float) -> Fit:
    """Give a line the intervals of the jackknife."""
    unit = "pair" if pairs.subjects is None else "subject"
    account = f"The intervals are by the jackknife, leaving out one {unit} at a time."
    return _fit(lines, [_jackknife(lines, pairs.t_quantile(confidence, lines.left_out))], account)


def least_squares_fit(pairs: Pairs, lines: Lines, confidence: float, is_normal: bool) -> Fit:
    """Give independent pairs the textbook intervals, if the errors are normal and of one SD."""
    n, offsets = len(pairs.x), pairs.x - lines.centre
    residuals = pairs.y - lines.intercept - lines.slope * pairs.x
    variances = residuals @ residuals / (n - 2) / np.array([n, offsets @ offsets])
    textbook = np.diag(variances) * t_quantile(confidence, n - 2) ** 2
    if is_normal:
        return _fit(lines, [textbook], "The intervals are the textbook t intervals.")
    jackknife = _jackknife(lines, t_quantile(confidence, satterthwaite_df(lines.left_out)))
    account = "The errors are not normal with one SD, so the jackknife widens the t intervals."
    return _fit(lines, [textbook, jackknife], account)


def _jackknife(lines: Lines, t: float) -> FloatArray:
    return jackknife_covariance(lines.left_out) * t**2


def _fit(lines: Lines, spreads: list[FloatArray], account: str) -> Fit:
    band = Hyperbolas(lines.centre, lines.whole, np.array(spreads))
    low, high = band.at(np.zeros(1))[:, 0].tolist()
    half = float(np.sqrt(band.spread[:, 1, 1].max()))
    slope_ci = lines.slope - half, lines.slope + half
    return Fit(lines.intercept, lines.slope, (low, high), slope_ci, band, account)


class _Moments:
    """Lines from weighted sums of `terms`, many at a time.

    The terms are taken about the weighted means: far from those, the sums lose their digits.
    """

    def __init__(self, pairs: Pairs, ratio: float, weights: FloatArray) -> None:
        self.pairs, self.ratio = pairs, ratio
        self.centre, self.height = np.average(pairs[:2], 1, weights).tolist()
        x, y = pairs.x - self.centre, pairs.y - self.height
        self.terms = np.array([np.ones(len(x)), x, y, x * x, y * y, x * y])

    def line(self, sums: FloatArray) -> FloatArray:
        x, y, xx, yy, xy = sums[1:] / sums[0]
        sxx, syy, sxy = xx - x * x, yy - y * y, xy - x * y
        sxx = np.where(sxx > 1e-12 * xx, sxx, np.nan)
        gap = sxx - self.ratio * syy
        root = np.hypot(gap, 2 * np.sqrt(self.ratio) * sxy)
        # Two forms of one root, each where it subtracts nothing.
        slope = np.where(gap > 0, 2 * sxy / (root + gap), (root - gap) / (2 * self.ratio * sxy))
        return np.array([self.height + y - slope * x, slope])

    def settle(self, kept: FloatArray, weights: FloatArray) -> FloatArray:
        """Reweight by 1 / (estimated true value)^2, for each row of flags in `kept`."""
        x, y, ratio = self.pairs.x, self.pairs.y, self.ratio
        weights = kept * weights
        before = np.full((2, len(kept)), np.inf)
        for _ in range(_MOST_ROUNDS):
            line = self.line(self.terms @ weights.T)
            if not ([1e-10 * self.height, 1e-10] < np.abs(line - before).T).any():
                return weights
            height, slope = line[:, :, np.newaxis]
            residuals = y - height - slope * (x - self.centre)
            # The two methods' estimated true values, averaged by their precision.
            true = x + ratio * y + residuals * (ratio * (slope - 1) / (1 + ratio * slope**2))
            weights = kept * (self.height / true) ** 2
            before = line
        fault = (
            "The weights of weighted Deming regression do not settle, as happens with a gross "
            "outlier, or where the error near 0 is not in proportion to the reading."
        )
        raise value_error(fault, " Use ", BY_RANKS, ".")
