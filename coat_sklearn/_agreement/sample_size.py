"""How many pairs a study needs for the verdict "agrees"."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.designs import LEAST_UNITS
from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.limits import Interval, limit_intervals, limits
from coat_sklearn._agreement.margin import Margin, own_share, read_margin
from coat_sklearn._agreement.normality import CHECK_LEVEL
from coat_sklearn._agreement.share import Share
from coat_sklearn._agreement.verdict import chebyshev_factor
from coat_sklearn._inputs.parameters import check_share, is_finite_number

_MOST_PAIRS = 10_000_000
_TOOTH = 150  # a count's power is a sawtooth in n, so a smaller size may do as well


def bland_altman_sample_size(
    bias: float,
    sd: float,
    margin: Any,
    *,
    power: float = 0.8,
    coverage: float = 0.95,
    confidence: float = 0.95,
) -> int:
    """Give the number of pairs with which the limits show agreement, with some power.

    The differences are taken to be independent and normal. The size allows for the 5% of such
    studies that fail the check of normality by chance, and are then judged by a count. Limits
    ask more than the share does, so a device with a bias may get "agrees" from fewer pairs.

    Parameters
    ----------
    bias, sd : float
        The mean and the SD that you expect of the differences, on the scale of the analysis.
    margin : float or (low, high)
        The acceptable difference, on that scale.
    power : float, default=0.8
        The probability of "agrees".
    coverage, confidence : float, default=0.95
        As in `bland_altman`.

    Returns
    -------
    int
        The number of complete pairs, each from another subject.

    Raises
    ------
    ValueError
        If the expected limits of agreement are not inside the margin: no size can meet it.

    Examples
    --------
    >>> from coat_sklearn import bland_altman_sample_size
    >>> bland_altman_sample_size(bias=0.5, sd=2.5, margin=7)
    79
    """
    for name, share in ("power", power), ("coverage", coverage), ("confidence", confidence):
        check_share(name, share)
    for name, value in ("bias", bias), ("sd", sd):
        if not is_finite_number(value):
            raise ValueError(f"{name} must be a finite number; got {value!r}.")
    if sd <= 0:
        raise ValueError(f"sd must be positive; got {sd!r}.")
    ends = read_margin(margin, "difference")
    if ends is None or isinstance(ends, Margin):
        raise ValueError(
            f"margin must be a number or a pair (low, high); got {margin!r}. A margin in percent "
            "of the reference depends on readings that a bias and an SD do not describe."
        )
    coverage = own_share(ends) or coverage
    low, high = limits(Estimate(math.inf, float(bias), float(sd)), coverage)
    found = f"The expected limits of agreement, {low:.6g} to {high:.6g},"
    if low <= ends[0] or high >= ends[1]:
        raise ValueError(
            f"{found} are not inside the margin, {ends[0]:.6g} to {ends[1]:.6g}. More pairs only "
            "narrow the intervals around those limits, so no size can bring them inside it."
        )
    in_sds = (ends[0] - float(bias)) / float(sd), (ends[1] - float(bias)) / float(sd)

    def suffices(n: int) -> bool:
        return power_to_agree(n, in_sds, coverage, confidence) >= power

    enough = bisect_left(range(_MOST_PAIRS), True, lo=LEAST_UNITS, key=suffices)
    if enough == _MOST_PAIRS:
        raise ValueError(
            f"{found} lie so near the margin that over {_MOST_PAIRS:,} pairs would be needed."
        )
    return next(filter(suffices, range(max(LEAST_UNITS, enough - _TOOTH), enough + 1)))


def power_to_agree(n: int, margin: Interval, coverage: float, confidence: float) -> float:
    """Give the probability of "agrees" for `n` standard normal differences.

    The check of normality is independent of the mean and the SD, so the limits' part is exact.
    The count is not, but it decides one study in twenty only.
    """
    reach = limit_intervals(Estimate(n, 0.0, 1.0), coverage, confidence)[1][1]
    by_limits = _chance_inside(n, margin, reach)
    by_bound = _chance_inside(n, margin, reach * chebyshev_factor(coverage))
    by_count = _chance_of_few_misses(n, margin, coverage, confidence)
    return (1 - CHECK_LEVEL) * by_limits + CHECK_LEVEL * max(by_bound, by_count)


def _chance_inside(n: int, margin: Interval, reach: float) -> float:
    """Give the probability that mean -/+ `reach` SD lies inside the margin, over the SD's law."""
    low, high = margin
    df = n - 1
    most, least = np.sqrt(special.chdtri(df, [1e-12, 1 - 1e-12]) / df)
    most = min(most, (high - low) / (2 * reach))
    if most <= least:
        return 0.0
    nodes, weights = special.roots_legendre(64)
    sds = least + (most - least) * (nodes + 1) / 2
    room = np.array([low + reach * sds, high - reach * sds])
    inside = np.diff(special.ndtr(math.sqrt(n) * room), axis=0)[0]
    density = stats.chi.pdf(sds, df, scale=df**-0.5)
    return float((most - least) / 2 * weights @ (inside * density))


def _chance_of_few_misses(n: int, margin: Interval, coverage: float, confidence: float) -> float:
    """Give the probability that the count shows agreement, in a study that fails the check.

    Such a study often has one far pair more than others. In simulations, counting one more
    miss in half of them comes close. Nor can they lose more often than all studies together.
    """

    def too_many(misses: int) -> bool:
        return Share(1 - misses / n, n).interval(confidence)[0] < coverage

    allowed = bisect_left(range(n), True, key=too_many) - 1
    outside = special.ndtr(margin[0]) + special.ndtr(-margin[1])
    in_all, with_one_more = stats.binom.cdf([allowed, allowed - 1], n, outside).tolist()
    return max((in_all + with_one_more) / 2, 1 - (1 - in_all) / CHECK_LEVEL)
