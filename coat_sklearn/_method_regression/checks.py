"""Checks of what a line assumes."""

import math

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._agreement.lines import Regression
from coat_sklearn._agreement.normality import CHECK_LEVEL, examine_normality
from coat_sklearn._inputs.messages import Message
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._method_regression.fits import Pairs
from coat_sklearn._method_regression.ties import Levels
from coat_sklearn._results.checks import Check
from coat_sklearn._results.formatting import format_pvalue

AT_A_LIMIT = Check(math.nan, "Linearity was not checked: readings held at a limit bend any line.")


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
    check = Check(pvalue, f"There is no sign that the relation bends ({found}).")
    if not check.violated:
        return check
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
    check = Check(pvalue, f"There is no sign that the spread changes along the line ({found}).")
    if not check.violated:
        return check
    return Check(pvalue, Message(f"The spread changes along the line ({found}). ", remedy))
