"""The differences of a set of units: pairs, or subjects with repeated measurements."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from coat_sklearn._inputs.messages import Either, Setting, value_error
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._inputs.subjects import Subjects, ranges
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

T = TypeVar("T")
_MOST_CROSS_DIFFERENCES = 20_000_000


class Replicates(NamedTuple):
    """What repeated measurements add to each subject's mean difference.

    `counts` and `squares` (sums of squares about the subject's mean) have one row for
    paired differences, or one row a method for unpaired readings. `starts` is laid out
    alike, and says where each subject's own lie in that row's array of `values`.
    """

    counts: FloatArray
    squares: FloatArray
    starts: IntArray
    n_pairs: FloatArray
    values: tuple[FloatArray, ...]

    @property
    def paired(self) -> bool:
        """Whether the readings come in pairs."""
        return len(self.counts) == 1

    def single_differences(self) -> tuple[FloatArray, IntArray]:
        """Give each difference and its subject; if unpaired, of all readings with all others."""
        counts = self.counts.prod(axis=0).astype(np.intp)
        if not self.paired and counts.sum() > _MOST_CROSS_DIFFERENCES:
            raise value_error(
                "With ",
                Setting("replicates", "unpaired"),
                f", this needs all {counts.sum():,} differences between a subject's readings; "
                f"the limit is {_MOST_CROSS_DIFFERENCES:,}. Use ",
                Either("CTreeTrafoAgreement", Setting("estimator", "ctreetrafo")),
                ".",
            )
        subjects = np.repeat(np.arange(len(counts)), counts)
        if self.paired:
            return self.values[0][ranges(self.starts[0], counts)], subjects
        places = np.divmod(ranges(0 * counts, counts), self.counts[1].astype(np.intp)[subjects])
        first, second = (self.values[m][self.starts[m, subjects] + places[m]] for m in (0, 1))
        return merge_rounding(first - second), subjects

    def take(self, rows: IntArray) -> "Replicates":
        """Select subjects."""
        counts, squares, starts, n_pairs = (field[..., rows] for field in self[:4])
        return Replicates(counts, squares, starts, n_pairs, self.values)


class Trend(NamedTuple):
    """Where the units lie on the lines of regression limits, and what each says of the slope.

    A pair's position is its mean's distance from the centre, over the SD's line there.
    A subject has the mean of its pairs' `positions`, their `variances`, and their `covariances`
    with the differences. `worth` weighs that slope within a subject against the subject's mean.
    `of_pairs` holds the single positions, laid out as the values of `Replicates`.
    """

    positions: FloatArray
    variances: FloatArray
    covariances: FloatArray
    worth: FloatArray
    of_pairs: FloatArray

    @classmethod
    def of(
        cls, differences: FloatArray, positions: FloatArray, subjects: Subjects | None = None
    ) -> "Trend":
        """Sum up standardised differences and their positions by unit."""
        if subjects is None:
            zeros = np.zeros(len(positions))
            return cls(positions, zeros, zeros, zeros, positions)
        counts = subjects.counts
        centres, extents = subjects.moments(positions)
        means, squares = subjects.moments(differences)
        products = subjects.sums(differences * (positions - centres[subjects.codes]))
        sloped = extents > 0
        worth = np.zeros(len(counts))
        if squares[sloped].any():
            # A subject's slope errs by the noise, and by how subjects' true slopes scatter.
            noise = squares.sum() / (counts - 1).sum()
            between = products[sloped] ** 2 @ (1 / extents[sloped])
            between -= products.sum() ** 2 / extents.sum()
            scatter = max(between - noise * (sloped.sum() - 1), 0) / extents.sum()
            worth = means.var() * counts / (noise + scatter * extents)
        return cls(centres, extents / counts, products / counts, worth, positions)

    @property
    def varies(self) -> bool:
        """Whether the units say anything of a slope."""
        return bool(np.ptp(self.positions) > 0 or self.worth @ self.variances > 0)

    def take(self, rows: IntArray) -> "Trend":
        """Select units."""
        positions, variances, covariances, worth = (field.take(rows) for field in self[:4])
        return Trend(positions, variances, covariances, worth, self.of_pairs)


class Outcome:
    """The differences in a node, one for each unit, with their first two moments.

    A unit is a pair or, with repeated measurements, a subject.

    Parameters
    ----------
    differences : ndarray of shape (n_units,)
        Each pair's difference, or each subject's mean difference.
    weights : ndarray of shape (n_units,), optional
        Frequencies. A strategy sees them only if it sets ``takes_weights``.
    replicates : optional
        The repeated measurements behind each subject's mean.
    within : ndarray of shape (n_units,), optional
        The variance within each unit. From `replicates` it is (1 - 1 / m) s^2, summed
        over the methods if they are unpaired.
    trend : optional
        With regression limits, where the units lie on the node's lines. `differences` are then
        the standardised residuals, and the built-in strategies test the slope too.

    Attributes
    ----------
    n : float
        The number of units, weighted.
    mean : float
        The mean of `differences`.
    residuals : ndarray of shape (n_units,)
        `differences` minus their mean.
    spreads : ndarray of shape (n_units,)
        The squared residuals, plus `within`.
    variance : float
        The mean of `spreads`: the maximum likelihood variance of one difference.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Outcome
    >>> outcome = Outcome(np.array([1.0, 2.0, 6.0]))
    >>> outcome.mean, outcome.spreads.tolist()
    (3.0, [4.0, 1.0, 9.0])
    """

    trend: Trend | None = None  # released pickles have none

    def __init__(
        self,
        differences: FloatArray,
        weights: FloatArray | None = None,
        replicates: Replicates | None = None,
        within: FloatArray | None = None,
        trend: Trend | None = None,
    ) -> None:
        if within is None and replicates is not None:
            within = (replicates.squares / replicates.counts).sum(axis=0)
        self.within = within
        self.trend = trend
        self.differences = differences
        self.weights = weights
        self.replicates = replicates
        self.n = float(len(differences) if weights is None else weights.sum())
        # Measured from one of the values, equal differences have residuals of exactly 0.
        origin = float(differences[0])
        self.residuals = differences - origin
        shift = self.average(self.residuals)
        self.residuals -= shift
        self.mean = origin + shift
        self.spreads = self.residuals * self.residuals
        if within is not None:
            self.spreads += within
        self.variance = self.average(self.spreads)
        self._derived: dict[Callable[..., Any], Any] = {}

    @property
    def is_repeated(self) -> bool:
        """Whether any subject was measured more than once."""
        return self.replicates is not None and bool(self.replicates.counts.max() > 1)

    def weighted(self, values: FloatArray) -> FloatArray:
        """Multiply values, one a unit along the last axis, by the weights."""
        return values if self.weights is None else values * self.weights

    def average(self, values: FloatArray) -> float:
        """Give the weighted mean of one value a unit."""
        return float(np.add.reduce(self.weighted(values))) / self.n

    def count(self, flagged: BoolArray) -> float:
        """Give the weighted number of flagged units."""
        return float(np.count_nonzero(flagged) if self.weights is None else self.weights @ flagged)

    def take(self, rows: IntArray) -> "Outcome":
        """Select units by position."""
        return Outcome(
            self.differences.take(rows),
            None if self.weights is None else self.weights.take(rows),
            None if self.replicates is None else self.replicates.take(rows),
            None if self.within is None else self.within.take(rows),
            None if self.trend is None else self.trend.take(rows),
        )

    def derive(self, compute: Callable[["Outcome"], T]) -> T:
        """Give ``compute(self)``, computed once: the test and the cut share their scores."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        return self._derived[compute]

    def forget(self) -> None:
        """Free what `derive` holds."""
        self._derived.clear()
