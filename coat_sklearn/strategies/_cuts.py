"""Where to cut a covariate: criteria that rate a division from one side's sums, and the search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._inputs.rounding import first_best, slack
from coat_sklearn._inputs.sorting import sort_order
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies._node import CHUNK_SIZE, Covariate
from coat_sklearn.strategies._statistics.base import Levels
from coat_sklearn.strategies._statistics.scores import moment_scores
from coat_sklearn.strategies._statistics.slope import LineScores, has_slope

# As a share of the node's variance, so that a side of equal values has a finite gain.
_VARIANCE_FLOOR = 1e-9
MOST_LEVELS_SEARCHED = 16  # 32,767 partitions

Sides = tuple[tuple[int, ...], tuple[int, ...]]
# The left sums of some partitions, and a function that gives tied ones in their order of merit.
Partitions = tuple[FloatArray, Callable[[IntArray], Iterable[BoolArray]]]


class Criterion(ABC):
    """A gain that depends on the left side through its size and its sums of `terms` alone.

    Attributes
    ----------
    terms : ndarray of shape (n_terms, n_units)
        What each unit adds to its side, weights included.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Covariate, Criterion, Outcome, best_cut
    >>> class Cusum(Criterion):
    ...     def __init__(self, outcome):
    ...         self.terms = outcome.residuals[np.newaxis]
    ...     def gain(self, left, n_left):
    ...         return np.abs(left[0])
    >>> outcome = Outcome(np.array([0.0, 0.0, 5.0, 5.0, 5.0]))
    >>> best_cut(Covariate(0, "numeric", np.arange(5.0), outcome), Cusum(outcome), 1).threshold
    1.0
    """

    terms: FloatArray

    @abstractmethod
    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Rate cuts from their sums, shape (n_terms, n_cuts), and sizes. More is better."""


class ScoreCriterion(Criterion):
    """The score statistic of a cut: how far the left side's scores are from summing to 0.

    Parameters
    ----------
    outcome : Outcome
        The units.
    scores : ndarray of shape (n_scores, n_units)
        Centred scores, uncorrelated and of equal variance.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Outcome, ScoreCriterion
    >>> outcome = Outcome(np.array([-1.0, -1.0, 1.0, 1.0]))
    >>> criterion = ScoreCriterion(outcome, outcome.residuals[np.newaxis])
    >>> criterion.gain(np.array([[-2.0]]), np.array([2.0])).tolist()
    [4.0]
    """

    def __init__(self, outcome: Outcome, scores: FloatArray) -> None:
        self.terms = outcome.weighted(scores)
        self._n = outcome.n

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Give the Lagrange multiplier statistic of each cut."""
        return squared_norm(left) * scan_weights(n_left, self._n)


class StandardLikelihood(Criterion):
    """The normal likelihood ratio from two terms: `n` units' standard scores, and their squares."""

    def __init__(self, n: float, common_mean: bool, prior: float | None) -> None:
        self._n = n
        self.common_mean = common_mean
        self._prior = prior

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Give n log v - n_left log v_left - n_right log v_right for each cut."""
        # In these terms the node's sums are (0, n), and its variance is 1.
        gain = self.side_gain(left[0], left[1], n_left)
        gain += self.side_gain(left[0], self._n - left[1], self._n - n_left)
        return gain

    def side_gain(self, sums: FloatArray, squares: FloatArray, sizes: FloatArray) -> FloatArray:
        """Give -n log v for groups with these sums of the two terms."""
        if not self.common_mean:
            squares = squares - sums * sums / sizes
        if self._prior is not None:
            squares = np.maximum(squares, 0) + self._prior
            sizes = sizes + self._prior
        return np.log(np.maximum(squares / sizes, _VARIANCE_FLOOR)) * -sizes


class LikelihoodCriterion(StandardLikelihood):
    """The likelihood ratio of a cut, under a normal law on each side.

    Parameters
    ----------
    outcome : Outcome
        The units.
    common_mean : bool, default=False
        Let the sides differ in spread only.
    prior : float, default=0
        Shrink each side's variance towards the node's, as if by this many more units.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Covariate, LikelihoodCriterion, Outcome, best_cut
    >>> outcome = Outcome(np.array([1.0, -1.0, 1.0, -1.0, 9.0, -9.0, 9.0]))
    >>> x = Covariate(0, "numeric", np.arange(7.0), outcome)
    >>> best_cut(x, LikelihoodCriterion(outcome), 2).threshold
    3.0
    """

    def __init__(self, outcome: Outcome, *, common_mean: bool = False, prior: float = 0) -> None:
        flat = outcome.residuals, outcome.residuals + 1
        moments = moment_scores(outcome) if outcome.variance > 0 else flat
        self.terms = outcome.weighted(np.array(moments))
        super().__init__(outcome.n, common_mean, prior or None)


class LineScoreCriterion(Criterion):
    """The score statistic of a cut, with the slope's score."""

    def __init__(self, outcome: Outcome, lines: LineScores) -> None:
        self.terms = outcome.weighted(lines.rows)
        self._lines = lines

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Give the Lagrange multiplier statistic of each cut."""
        return squared_norm(self._lines.of_sides(left, n_left))


class LineLikelihood(LikelihoodCriterion):
    """The likelihood ratio of a cut, under a normal law about each side's own line.

    Its terms add the difference times the position w, then w and w^2. With `common_spread`
    the sides differ in their lines only.
    """

    def __init__(self, outcome: Outcome, *, prior: float = 0, common_spread: bool = False) -> None:
        super().__init__(outcome, prior=prior)
        trend = outcome.trend
        assert trend is not None
        positions = trend.positions - outcome.average(trend.positions)
        squares = positions * positions + trend.variances
        size = outcome.average(squares)
        products = outcome.residuals * positions + trend.covariances
        added = products / (size * outcome.variance) ** 0.5, positions / size**0.5, squares / size
        self.terms = np.vstack([self.terms, outcome.weighted(np.array(added))])
        self._totals = self.terms.sum(axis=1)
        self._common_spread = common_spread
        self._undivided = self._line_gain(self._totals, np.float64(self._n))

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Give n log v - n_left log v_left - n_right log v_right, with v about the lines."""
        gain = self._line_gain(left, n_left) - self._undivided
        return gain + self._line_gain((self._totals - left.T).T, self._n - n_left)

    def _line_gain(self, terms: FloatArray, sizes: Any) -> FloatArray:
        sums, squares, products, first, second = terms
        centres = first / sizes
        extents = np.maximum(second - centres * first, _VARIANCE_FLOOR * self._n)
        of_slope = (products - centres * sums) ** 2 / extents
        if self._common_spread:
            return sums * sums / sizes + of_slope
        return self.side_gain(sums, squares - of_slope, sizes)


class BinomialCriterion(Criterion):
    """The binomial likelihood ratio of a cut, for an outcome of misses or of their rates."""

    def __init__(self, outcome: Outcome) -> None:
        self.terms = outcome.weighted(outcome.differences)[np.newaxis]
        self._n = outcome.n
        self._total = float(self.terms.sum())

    def gain(self, left: FloatArray, n_left: FloatArray) -> FloatArray:
        """Give twice the log-likelihood that a rate for each side gains."""
        sides = _entropy(left[0], n_left) + _entropy(self._total - left[0], self._n - n_left)
        return 2 * (_entropy(self._total, self._n) - sides)


def _entropy(misses: Any, sizes: Any) -> FloatArray:
    rates = np.clip(misses / sizes, 0, 1)
    return sizes * (special.entr(rates) + special.entr(1 - rates))


def score_criterion(outcome: Outcome, scores: FloatArray, lines: LineScores | None) -> Criterion:
    """Rate cuts by the scores, with the slope's if there are `lines`."""
    return ScoreCriterion(outcome, scores) if lines is None else LineScoreCriterion(outcome, lines)


def likelihood_criterion(outcome: Outcome, target: str, prior: float = 0) -> LikelihoodCriterion:
    """Rate cuts by the normal likelihood, about each side's line if the slope is at issue."""
    if has_slope(outcome, target) and outcome.variance > 0:
        return LineLikelihood(outcome, prior=prior)
    return LikelihoodCriterion(outcome, common_mean=target == "spread", prior=prior)


def scan_weights(n_left: FloatArray, n: float) -> FloatArray:
    """Give 1 / the variance of a sum of `n_left` out of `n` standard scores."""
    return n / (n_left * (n - n_left))


def squared_norm(sums: FloatArray) -> FloatArray:
    """Sum squares over the first axis, the scores."""
    return np.einsum("q...,q...->...", sums, sums)


class Cut(NamedTuple):
    """A division of a covariate: ``x <= threshold``, or two sets of level numbers.

    Attributes
    ----------
    threshold : float
        The largest value on the left; NaN for unordered categories.
    next_value : float
        The smallest value on the right, if known. Rules round the threshold below it.
    left, right : tuple of int
        For unordered categories, the levels on each side.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Cut
    >>> Cut(left=(0, 2), right=(1,)).goes_left(np.array([2.0, 1.0, 7.0]), True).tolist()
    [True, False, True]
    """

    threshold: float = math.nan
    next_value: float = math.nan
    left: tuple[int, ...] = ()
    right: tuple[int, ...] = ()

    def goes_left(self, values: FloatArray, missing_left: bool) -> BoolArray:
        """Route values; NaN and levels on neither side go as `missing_left` says."""
        if self.left:
            return ~np.isin(values, self.right) if missing_left else np.isin(values, self.left)
        return ~(values > self.threshold) if missing_left else values <= self.threshold


class Scan(NamedTuple):
    """The gain of each threshold, -inf where it is not admissible.

    Gain i belongs to the cut between ``values[i]`` and ``values[i + 1]``.
    """

    gains: FloatArray
    values: FloatArray

    def cut_at(self, index: int) -> Cut:
        """Give the cut that a gain belongs to."""
        return Cut(float(self.values[index]), float(self.values[index + 1]))


def best_cut(covariate: Covariate, criterion: Criterion, least: float) -> Cut | None:
    """Find the cut with the highest gain; among equal gains, the lowest threshold.

    Unordered categories are divided in every possible way up to 16 levels. More levels
    are put in order of each term's mean, and of their first principal component, and
    cut along those orders.

    Parameters
    ----------
    covariate : Covariate
        The covariate to cut.
    criterion : Criterion
        Built on ``covariate.outcome``.
    least : float
        The least size of each side.

    Returns
    -------
    Cut or None
        None if no cut leaves `least` units on each side.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Covariate, LikelihoodCriterion, Outcome, best_cut
    >>> outcome = Outcome(np.array([0.0, 1.0, 8.0, 9.0, 1.0, 0.0]))
    >>> site = Covariate(0, "unordered", np.array([0.0, 0.0, 1.0, 1.0, 2.0, 2.0]), outcome)
    >>> best_cut(site, LikelihoodCriterion(outcome), 2).left
    (0, 2)
    """
    if covariate.kind == "unordered":
        sides = best_partition(covariate, criterion, least)
        return None if sides is None else Cut(left=sides[0], right=sides[1])
    scan = scan_thresholds(covariate, criterion, least)
    return None if scan is None else scan.cut_at(first_best(scan.gains))


def scan_thresholds(covariate: Covariate, criterion: Criterion, least: float) -> Scan | None:
    """Rate every threshold at once, from cumulative sums along the sorted covariate."""
    outcome = covariate.outcome
    order = sort_order(covariate.values) if covariate.order is None else covariate.order
    if outcome.weights is None:
        sizes = np.arange(1.0, len(order) + 1)
    else:
        sizes = outcome.weights.take(order).cumsum()
    start = int(sizes.searchsorted(least))
    stop = int(sizes.searchsorted(outcome.n - least, "right"))
    if start >= stop:
        return None
    values = covariate.values.take(order[start : stop + 1])
    if values[0] == values[-1]:
        return None
    sums = criterion.terms.take(order[:stop], axis=1)
    sums.cumsum(axis=1, out=sums)
    gains = np.empty(stop - start)
    for first in range(start, stop, CHUNK_SIZE):
        cuts = slice(first, min(first + CHUNK_SIZE, stop))
        gains[first - start : cuts.stop - start] = criterion.gain(sums[:, cuts], sizes[cuts])
    gains[values[1:] == values[:-1]] = -np.inf
    return Scan(gains, values)


def best_partition(
    covariate: Covariate,
    criterion: Criterion,
    least: float,
    admits: Callable[[BoolArray], bool] | None = None,
) -> Sides | None:
    """Give the level numbers of the two sides; the lowest level is on the left.

    `admits` may refuse a partition, given a flag on each level that goes left.
    """
    levels = Levels(covariate.values, covariate.outcome.weights)
    # One column a level: its size, then its sums.
    cells = np.vstack([levels.sizes, levels.sums(criterion.terms)])
    search = _all_partitions if len(levels.sizes) <= MOST_LEVELS_SEARCHED else _ordered_partitions
    left, in_turn = search(cells)
    gains = _admissible_gains(left, cells[0].sum(), criterion, least)
    while (best := float(gains.max())) > -np.inf:
        tied = np.flatnonzero(gains >= best - slack(best))
        for is_left in filter(admits or np.any, in_turn(tied)):
            return tuple(levels.numbers[is_left].tolist()), tuple(levels.numbers[~is_left].tolist())
        gains[tied] = -np.inf
    return None


def _all_partitions(cells: FloatArray) -> Partitions:
    # Doubling the list for each level makes partition i hold the levels of i's set bits.
    levels = np.arange(cells.shape[1])
    left = np.empty((len(cells), 2 ** (len(levels) - 1)))
    left[:, 0] = cells[:, 0]
    for level in range(1, len(levels)):
        done = 2 ** (level - 1)
        np.add(left[:, :done], cells[:, level : level + 1], out=left[:, done : 2 * done])
    return left, lambda tied: ((2 * i + 1 >> levels) & 1 == 1 for i in tied)


def _ordered_partitions(cells: FloatArray) -> Partitions:
    sizes = cells[0]
    means = cells[1:] / sizes
    means -= (means @ sizes / sizes.sum())[:, np.newaxis]
    principal = np.linalg.eigh((means * sizes) @ means.T)[1][:, -1] @ means
    keys = np.round([*means, principal], 9)
    # Both directions, so that levels with equal keys fall alike when M1 and M2 swap.
    orders = np.argsort([*keys, *-keys], axis=1, kind="stable")

    def in_turn(tied: IntArray) -> list[BoolArray]:
        ends = zip(*np.divmod(tied, len(sizes)), strict=True)
        sides = [np.isin(np.arange(len(sizes)), orders[order, : last + 1]) for order, last in ends]
        return sorted((side == side[0] for side in sides), key=np.ndarray.tobytes)

    return cells[:, orders].cumsum(axis=2).reshape(len(cells), -1), in_turn


def _admissible_gains(left: FloatArray, n: float, criterion: Criterion, least: float) -> FloatArray:
    admissible = (left[0] >= least) & (n - left[0] >= least)
    gains = np.full(left.shape[1], -np.inf)
    gains[admissible] = criterion.gain(left[1:, admissible], left[0, admissible])
    return gains
