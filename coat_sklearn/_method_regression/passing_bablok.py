"""The regression of Passing and Bablok (1983).

Their median of the slopes, shifted by the number of those below -1, is the plain median of the
slopes of y - x on y + x: the *tilts*. A slope s has the tilt (s - 1) / (s + 1), and the slopes
of -1, which they leave out, are those between pairs with equal sums.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.limits import Interval, normal_quantile
from coat_sklearn._inputs.messages import Setting, in_words, value_error
from coat_sklearn._inputs.rounding import merge_rounding, slack
from coat_sklearn._method_regression.fits import Fit, Pairs, jackknife_covariance
from coat_sklearn._results.formatting import format_range
from coat_sklearn._typing import FloatArray, IntArray

_DIRECTIONS = 17  # on half of the confidence ellipse
_TOLERATED = 1.1  # a 95% interval that should be this much wider still holds in 92.5%
_HELD_PER_POINT, _LEAST_HELD = 4, 20_000


class Slopes:
    """The slopes between points whose `x` differ: `count` of them, ranked without holding them.

    Sort the points by y - t x. As t grows, two points change places when t passes their slope.
    So the slopes between two values of t are the inversions between two orders, and a radix sort
    can count those, or list every k-th, in O(n log n) time and O(n) memory.
    """

    def __init__(self, x: FloatArray, y: FloatArray) -> None:
        self._rows = np.lexsort((y, x))
        self._x = x[self._rows] - np.median(x)
        self._y = y[self._rows] - np.median(y)
        ties = np.unique(self._x, return_counts=True)[1].astype(np.int64)
        self.count = int(len(x) ** 2 - ties @ ties) // 2

    def select(self, ranks: Sequence[int]) -> list[float]:
        """Give the slopes of these ranks, counted from 0."""
        most = max(_HELD_PER_POINT * len(self._x), _LEAST_HELD)
        below = {-math.inf: 0, math.inf: self.count}  # how many slopes lie below each cut
        between = lru_cache(maxsize=1)(self._between)

        def bracket(rank: int) -> tuple[float, float]:
            high = min(cut for cut in below if below[cut] > rank)
            return max(cut for cut in below if cut < high), high

        def find(rank: int) -> float:
            while True:
                low, high = bracket(rank)
                step = math.ceil((below[high] - below[low]) / most)
                sample = between(low, high, step)
                at, reach = (rank - below[low]) // step, 2 * math.isqrt(len(sample))
                left, guess, right = sample.take([at - reach, at, at + reach], mode="clip")
                if step == 1 or high - low <= 4 * slack(guess):
                    return float(guess)
                # A cut never lies on a slope, which many may share. The first two cuts
                # enclose the rank, unless it is among the equals of `left` or of `right`.
                n_cuts = len(below)
                for slope, side in (left, 1), (right, -1), (left, -1), (right, 1):
                    cut = slope + side * slack(slope)
                    if low < cut < high:
                        below[cut] = _count_inversions(self._order(cut))
                        low, high = bracket(rank)
                if len(below) == n_cuts:  # what is left differs by rounding error alone
                    return float(guess)

        return [find(rank) for rank in ranks]

    def below(self, cut: float, groups: IntArray | None = None) -> IntArray:
        """Count each point's slopes below `cut`; with `groups`, those within its own group."""
        start, end = np.arange(len(self._x)), self._order(cut)
        if groups is not None:
            codes = groups[self._rows]
            start, end = codes.argsort(kind="stable"), end[codes[end].argsort(kind="stable")]
        places = _inverse(start)[end]
        overtakers = np.zeros(len(places), dtype=np.int64)
        for smaller, counts, _, _ in _inversions(places):
            overtakers[smaller] += counts
        # A point has overtaken as many as overtook it, plus the places that it has gained.
        total = 2 * overtakers + np.arange(len(places)) - _inverse(places)
        return total[_inverse(self._rows[start])]

    def _order(self, cut: float) -> IntArray:
        if cut == -math.inf:
            return np.arange(len(self._x))
        key = -self._x if cut == math.inf else self._y - cut * self._x
        return key.argsort(kind="stable")

    def _between(self, low: float, high: float, step: int) -> FloatArray:
        """Give every `step`-th of the slopes between two cuts, sorted."""
        start = self._order(low)
        x, y = self._x[start], self._y[start]
        found, skip = [], 0
        for smaller, counts, firsts, larger in _inversions(_inverse(start)[self._order(high)]):
            ends = counts.cumsum()
            picks = np.arange(skip, ends[-1], step)
            skip = (skip - ends[-1]) % step
            owners = ends.searchsorted(picks, side="right")
            i, j = smaller[owners], larger[firsts[owners] + ends[owners] - 1 - picks]
            found.append((y[j] - y[i]) / (x[j] - x[i]))
        return np.sort(np.concatenate(found))


def _inversions(values: IntArray) -> Iterator[tuple[IntArray, IntArray, IntArray, IntArray]]:
    """Sort a permutation bit by bit, from the highest, and yield the inversions that each undoes.

    Of ``smaller, counts, firsts, larger``: the values that stood before ``smaller[i]``
    are the ``counts[i]`` entries of `larger` from ``firsts[i]`` on.
    """
    for bit in reversed(range((len(values) - 1).bit_length())):
        # Values that share their higher bits form a block, whose lower half holds the zeros.
        is_one = (values >> bit) & 1 == 1
        zeros = np.flatnonzero(~is_one)
        smaller, larger = values[zeros], values[is_one]
        firsts = (smaller >> (bit + 1)) << bit
        yield smaller, zeros - np.arange(len(zeros)) - firsts, firsts, larger
        values = np.empty_like(values)
        in_lower_half = (np.arange(len(values)) >> bit) & 1 == 0
        values[in_lower_half] = smaller
        values[~in_lower_half] = larger


def _count_inversions(values: IntArray) -> int:
    return sum(int(counts.sum()) for _, counts, _, _ in _inversions(values))


def _inverse(order: IntArray) -> IntArray:
    inverse = np.empty(len(order), dtype=np.int64)
    inverse[order] = np.arange(len(order))
    return inverse


class Envelope(NamedTuple):
    """The band that some lines sweep."""

    intercepts: FloatArray
    slopes: FloatArray

    def at(self, levels: FloatArray) -> FloatArray:
        """Give the lowest and the highest of the lines, shape (2, levels)."""
        heights = self.intercepts + self.slopes * levels[:, np.newaxis]
        return np.array([heights.min(axis=1), heights.max(axis=1)])


def passing_bablok(pairs: Pairs, confidence: float) -> Fit:
    """Fit the line. Each published interval stands, unless the data show it to be too narrow.

    That of the slope assumes errors of one SD, and that of the intercept neglects the error
    of the line's height. Both assume independent pairs.
    """
    n, tilts = len(pairs.x), tilts_of(pairs)
    intercept, slope = median_line(pairs, tilts)
    signs = _Signs.of(pairs, tilts, intercept, slope)
    covariance = jackknife_covariance(signs.left_out)
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance[0, 1] / errors.prod() if errors.min() > 1e-12 else 0.0

    # How far the sum of the slopes' signs, and the mean of the residuals' signs, may stray.
    z, t = normal_quantile(confidence), pairs.t_quantile(confidence, signs.left_out)
    reach = np.array([z * assumed_sd(n), z / math.sqrt(n)])
    slope_ci = _slopes_of_ranks(tilts, _rank(tilts, reach[0]))
    low, high = sorted(_intercept(pairs, end) for end in slope_ci)
    published = (low, high), slope_ci
    if pairs.subjects is not None:
        reach = np.maximum(reach, t * errors * [tilts.count, 1])
        slope_ci = _widened_interval(tilts, reach[0])
    elif signs.sd > _TOLERATED * assumed_sd(n):
        slope_ci = _widened_interval(tilts, t * signs.sd)
    band = _envelope(pairs, (slope_ci[0], slope, slope_ci[1]), reach[1], correlation)
    bottom, top = pairs.snap(band.at(np.zeros(1))[:, 0]).tolist()
    if pairs.subjects is not None:
        account = "The intervals rest on ranks, with variances from leaving out whole subjects."
        return Fit(intercept, slope, (bottom, top), slope_ci, band, account)

    intercept_ci = (bottom, top) if top - bottom > _TOLERATED * (high - low) else (low, high)
    account = _account((intercept_ci, slope_ci), published)
    return Fit(intercept, slope, intercept_ci, slope_ci, band, account, published)


def assumed_sd(n: int) -> float:
    """Give the SD of the sum of the slopes' signs, for `n` pairs with errors of one law."""
    return math.sqrt(n * (n - 1) * (2 * n + 5) / 18)


def tilts_of(pairs: Pairs) -> Slopes:
    """Give the tilts. Sums and differences that are equal on paper count as equal."""
    x, y, errors = pairs[:3]
    return Slopes(merge_rounding(y + x, errors), merge_rounding(y - x, errors))


def median_line(pairs: Pairs, tilts: Slopes | None = None) -> tuple[float, float]:
    """Give the intercept and the slope."""
    tilts = tilts or tilts_of(pairs)
    slope = sum(_slopes_of_ranks(tilts, (tilts.count - 1) // 2)) / 2
    return _intercept(pairs, slope), slope


def _account(given: tuple[Interval, Interval], published: tuple[Interval, Interval]) -> str:
    replaced = [
        f"the {name} ({format_range(*old)})"
        for name, new, old in zip(("intercept", "slope"), given, published, strict=True)
        if new != old
    ]
    if not replaced:
        return "The intervals are those of Passing and Bablok (1983)."
    return f"The formulas of 1983 give too narrow an interval here for {in_words(replaced)}."


def _rank(tilts: Slopes, reach: float) -> int:
    """Give the rank of an interval's ends, from how far the sum of signs may stray."""
    return math.floor((tilts.count - reach) / 2 + 0.5) - 1


def _widened_interval(tilts: Slopes, reach: float) -> Interval:
    """Reach at most to the lowest slope, and to the steepest that is not vertical or beyond."""
    rank = max(_rank(tilts, reach), 0)
    n_vertical = tilts.count - int(tilts.below(1 - slack(1)).sum()) // 2
    return _slopes_of_ranks(tilts, rank, max(rank, n_vertical))


def _slopes_of_ranks(tilts: Slopes, rank: int, from_above: int | None = None) -> Interval:
    """Give the slopes of a rank from below and from above, counted from 0."""
    last = tilts.count - 1 - (rank if from_above is None else from_above)
    found = tilts.select([rank, last]) if rank >= 0 else [math.inf]
    if max(found) >= 1 - slack(1):  # vertical, or beyond
        raise value_error(
            "Passing-Bablok regression cannot bound the slope: the pairs are too few, or too "
            "weakly related. Measure more subjects, over a wider range. If the reference has "
            "no error, use ",
            Setting("method", "least_squares"),
            ".",
        )
    low, high = ((1 + tilt) / (1 - tilt) for tilt in found)
    return low, high


def _intercept(pairs: Pairs, slope: float) -> float:
    return pairs.snap(np.median(pairs.y - slope * pairs.x, keepdims=True)).item()


class _Signs(NamedTuple):
    """The signs of the slopes about the line's, and of the points about the line.

    The jackknife fails for a median, but holds for the mean of signs that defines it:
    `left_out` has both means without each unit. Among few pairs it overstates the `sd` of
    the sum of the slopes' signs, whose square here is unbiased for independent pairs.
    """

    left_out: FloatArray
    sd: float

    @classmethod
    def of(cls, pairs: Pairs, tilts: Slopes, intercept: float, slope: float) -> "_Signs":
        units, tilt = pairs.units, (slope - 1) / (slope + 1)
        cuts = tilt - slack(tilt), tilt + slack(tilt), math.inf
        lost = units.sums(np.array([tilts.below(cut) for cut in cuts], dtype=float))
        totals = lost.sum(axis=1, keepdims=True) / 2
        below, above = lost[0], lost[2] - lost[1]
        # Squaring each pair's sum takes the square of every sign twice.
        variance = np.square(above - below).sum() - (above + below).sum() / 2
        if pairs.subjects is not None:  # a slope within a subject was counted at both of its ends
            lost -= units.sums(np.array([tilts.below(cut, units.codes) for cut in cuts])) / 2
        below, not_above, count = totals - lost
        signs = units.sums(np.sign(pairs.heights(intercept, slope)))
        left_out = [
            (count - not_above - below) / np.maximum(count, 1),
            (signs.sum() - signs) / (len(pairs.x) - units.counts),
        ]
        return cls(np.array(left_out), math.sqrt(max(variance, 0)))


def _envelope(
    pairs: Pairs, slopes: tuple[float, float, float], reach: float, correlation: float
) -> Envelope:
    """Give the lines at which the two mean signs lie on their confidence ellipse."""
    angles = np.linspace(0, math.pi, _DIRECTIONS)
    along, across = np.cos(angles), np.sin(angles) * math.sqrt(max(1 - correlation**2, 0))
    tried = np.interp(along, [-1, 0, 1], slopes)
    signs = reach * (correlation * along + np.array([-across, across]))
    intercepts = [
        np.quantile(pairs.y - slope * pairs.x, shares)
        for slope, shares in zip(tried, np.clip((1 + signs.T) / 2, 0, 1), strict=True)
    ]
    return Envelope(np.ravel(intercepts), tried.repeat(2))
