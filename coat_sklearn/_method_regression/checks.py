"""Checks of what a line assumes, and the readings that recur: at levels, or at a limit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._agreement.lines import Regression
from coat_sklearn._agreement.normality import CHECK_LEVEL, examine_normality
from coat_sklearn._inputs.messages import Message
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._method_regression.fits import Pairs
from coat_sklearn._results.checks import Check
from coat_sklearn._results.formatting import format_pvalue
from coat_sklearn._typing import FloatArray

AT_A_LIMIT = Check(math.nan, "Linearity was not checked: readings held at a limit bend any line.")
UNRELATED = Check(math.nan, "Linearity was not checked, since the readings may be unrelated.")
_NEIGHBOURS = 5
_BY_CHANCE = 0.01


class Levels(NamedTuple):
    """A `method` (0 is M1) with only `n_values`, and its `surplus` of ties over the other's."""

    method: int
    n_values: int
    surplus: float


def find_levels(pairs: Pairs, heights: FloatArray) -> Levels | None:
    """Find a method whose values are few, and lie further apart than the errors reach.

    Rounding ties the readings of both methods, or leaves steps that are small beside the errors.
    """
    counted = [np.unique(values, return_counts=True) for values in (pairs.y, pairs.x)]
    in_both = _ties(np.unique(pairs.x + 1j * pairs.y, return_counts=True)[1])
    ties = [_ties(counts) - in_both for _, counts in counted]
    method = int(ties[1] >= ties[0])
    values, counts = counted[method]
    are_few = np.median(counts) >= 2 and ties[method] > 2 * ties[1 - method]
    if are_few and np.median(np.diff(values)) > stats.median_abs_deviation(heights, scale="normal"):
        return Levels(method, len(values), ties[method] - ties[1 - method])
    return None


def find_limits(pairs: Pairs, levels: Levels | None) -> Iterator[tuple[int, str, float]]:
    """Yield the method (0 is M1), end and value of each extreme reading that recurs too often."""
    for method, readings in enumerate((pairs.y, pairs.x)):
        if levels is not None and levels.method == method:
            continue
        values, counts = np.unique(readings, return_counts=True)
        for end, step in ("lowest", 1), ("highest", -1):
            value, beside, opposite = values[::step][[0, 1, -1]]
            if abs(value - beside) > abs(beside - opposite):  # a missing code, which is an outlier
                continue
            own, usual = counts[::step][0], counts[::step][1 : 1 + _NEIGHBOURS].mean()
            if own > 2 * usual and stats.poisson.sf(own - 1, usual) < _BY_CHANCE:
                yield method, end, float(value)


def _ties(counts: FloatArray) -> float:
    return float(counts @ (counts - 1.0) / 2)


class Residuals:
    """The pairs' heights above a line, and their `places` along it, as ranks about 0.

    `ratio` is the error ratio. With it, a pair's place is free of its residual.
    Assigned `levels` have no error, and are the places.
    """

    def __init__(
        self, pairs: Pairs, intercept: float, slope: float, ratio: float, levels: Levels | None
    ) -> None:
        self.pairs = pairs
        self.heights = pairs.heights(intercept, slope)
        share = ratio * slope / (1 + ratio * slope) if levels is None else 1 - levels.method
        along = (1 - share) * pairs.x + share * pairs.y
        self.along = merge_rounding(along, pairs.room + pairs.errors)
        self.places = (stats.rankdata(self.along) - 0.5) / len(pairs.x) - 0.5

    @property
    def suit_cusum(self) -> bool:
        """Whether the pairs are independent, and not rounded into steps that look like a bend."""
        x, y, errors = self.pairs[:3]
        most_equal = np.unique(merge_rounding(y - x, errors), return_counts=True)[1].max()
        return self.pairs.subjects is None and most_equal <= 2 + len(x) / 10

    @property
    def look_normal(self) -> bool:
        """Whether the check of normality passes, for independent pairs."""
        return not examine_normality(IndependentPairs(self.heights)).pvalue < CHECK_LEVEL

    def cusum_pvalue(self) -> float:
        """Test whether the points above and below the line mingle (Passing and Bablok, 1983)."""
        above, below = self.heights > 0, self.heights < 0
        n_above, n_below = int(above.sum()), int(below.sum())
        if not (n_above and n_below):
            return math.nan
        scores = (above * n_below - below * n_above) / math.sqrt(n_above * n_below)
        # Points in one place have no order, and enter the sum together.
        sums = np.bincount(np.unique(self.places, return_inverse=True)[1], scores).cumsum()
        return float(special.kolmogorov(np.abs(sums).max() / math.sqrt(n_below + 1)))

    def bend_pvalue(self) -> float:
        """Test whether the residuals follow a parabola, whatever the line and their spread."""
        straight = Regression(self.along)
        bend, left = (v - straight.fit(v)[1] for v in (self.places**2, self.heights))
        scores = self.pairs.units.sums(bend * self.pairs.snap(left, self.pairs.errors))
        if np.ptp(bend) < 1e-9 or np.ptp(scores) == 0:
            return math.nan
        statistic = abs(scores.sum()) / np.hypot.reduce(scores)
        return float(2 * special.stdtr(len(scores) - 2, -statistic))

    def spread_pvalue(self) -> float:
        """Test whether the residuals' sizes change along the line."""
        sizes = np.abs(self.heights)
        if np.ptp(sizes) <= 1e-9 * sizes.max():
            return math.nan
        return Regression(self.places, None, self.pairs.subjects).slope_pvalue(sizes / sizes.max())


def check_linearity(residuals: Residuals, by_cusum: bool) -> Check:
    """Check that the relation is straight."""
    pvalue = residuals.cusum_pvalue() if by_cusum else residuals.bend_pvalue()
    if math.isnan(pvalue):
        return Check(
            pvalue, "Linearity could not be checked: too few levels, or pairs off the line."
        )
    found = f"{'cusum test' if by_cusum else 'test of curvature'}, {format_pvalue(pvalue)}"
    if pvalue >= CHECK_LEVEL:
        return Check(pvalue, f"There is no sign that the relation bends ({found}).")
    return Check(
        pvalue,
        f"The relation bends ({found}), so the line may misstate the bias at a given level. "
        "Fit the part of the range that is straight.",
    )


def check_spread(residuals: Residuals, remedy: str) -> Check:
    """Check that the errors have one SD over the range."""
    pvalue = residuals.spread_pvalue()
    if math.isnan(pvalue):
        return Check(pvalue, "The spread could not be checked: the residuals do not vary.")
    found = format_pvalue(pvalue)
    if pvalue >= CHECK_LEVEL:
        return Check(pvalue, f"There is no sign that the spread changes along the line ({found}).")
    return Check(pvalue, Message(f"The spread changes along the line ({found}). ", remedy))
