"""The test and the cut of covariates that vary within subjects. This is the project's own method.

A subject's rows may depend on each other in any way, so the null comes from flipping the
signs of whole subjects' contributions. docs/methods.md has the recipe.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np

from coat_sklearn._inputs.rounding import first_best
from coat_sklearn._inputs.sorting import sort_order
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies._cuts import Cut, Scan, best_partition
from coat_sklearn.strategies._node import Covariate
from coat_sklearn.strategies._protocol import CovariateTest, GrowthRules
from coat_sklearn.strategies._resampling import (
    Decider,
    Resampling,
    check_reach,
    drawn_tests,
    node_generator,
)
from coat_sklearn.strategies._statistics.base import Levels
from coat_sklearn.strategies._statistics.contrasts import RankedRows
from coat_sklearn.strategies._statistics.rank_scan import log_mean_evidence

_MOST_PARTITIONED = 6  # levels, of which every partition is a candidate
_MOST_CELLS = 32
_MOST_FLIPPED = 2000  # beyond so many subjects, a sum with random signs is as good as normal
_TENTHS = np.arange(1, 10)
_SIGNS = np.array([-1.0, 1.0])


class RowCovariate:
    """A covariate on the `rows` that have it. Each side of a cut must hold `least` subjects.

    `owners` are the node's subjects who have such rows, or None if all rows have a value.
    `left_sums` sums the rows' `addends` over each candidate side: (addends, subjects, cuts).
    """

    def __init__(
        self, feature: int, kind: str, values: FloatArray, rows: RankedRows, least: int
    ) -> None:
        self.owners: IntArray | None = None
        if np.count_nonzero(np.isnan(values)):
            present = np.flatnonzero(~np.isnan(values))
            self.owners = np.unique(rows.subjects.codes[present])
            values = values[present]
            rows = rows.take(present)
        self.feature = feature
        self.kind = kind
        self.values = values
        self.rows = rows
        self._least = least
        self._admissible = 0, 0  # the sorted values from `first` and before `stop` are thresholds
        self.left_sums = np.empty((0, 0, 0))
        if len(rows.subjects) >= least:
            self.left_sums = self._level_sums() if kind == "unordered" else self._decile_sums()

    @property
    def is_testable(self) -> bool:
        """Whether any candidate side is admissible."""
        return self.left_sums.size > 0

    @cached_property
    def strength(self) -> float:
        """The highest likelihood ratio of a candidate side."""
        if not self.is_testable:
            return 0.0
        left = self.left_sums.sum(axis=1)
        return float(self.rows.gain(left[1:], left[0]).max())

    @cached_property
    def scan(self) -> Scan | None:
        """The gain of every admissible threshold."""
        first, stop = self._admissible
        if first >= stop:
            return None
        order = sort_order(self.values)[: stop + 1]
        ordered = self.values.take(order[first:])
        lasts = (ordered[:-1] != ordered[1:]).nonzero()[0]
        addends = self.rows.addends.take(order, axis=1)
        left = addends[:, first:]
        left[:, 0] += addends[:, :first].sum(axis=1)
        left = left.cumsum(axis=1).take(lasts, axis=1)
        values = np.concatenate((ordered.take(lasts), ordered[-1:]))
        return Scan(self.rows.gain(left[1:], left[0]), values)

    def cut(self) -> Cut | None:
        """Find the admissible cut with the highest likelihood ratio."""
        if self.kind != "unordered":
            scan = self.scan
            return None if scan is None else scan.cut_at(first_best(scan.gains))
        subjects = self.rows.subjects
        k = len(self._levels.sizes)
        visits = np.sort(subjects.codes * k + self._levels.codes)
        owners, levels = np.divmod(visits[np.append(True, visits[1:] != visits[:-1])], k)

        def admits(is_left: BoolArray) -> bool:
            counts = (np.bincount(owners, side[levels]) for side in (is_left, ~is_left))
            return all(np.count_nonzero(count) >= self._least for count in counts)

        covariate = Covariate(self.feature, self.kind, self.values, self.rows.outcome)
        least_weight = 0.5 / subjects.counts.max()  # so that no side is empty
        sides = best_partition(covariate, self.rows, least_weight, admits)
        return None if sides is None else Cut(left=sides[0], right=sides[1])

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.values, None)

    def _decile_sums(self) -> FloatArray:
        values = self.values
        starts = self.rows.subjects.starts
        # A threshold t with low <= t < high leaves enough subjects on each side.
        low = sorted(np.minimum.reduceat(values, starts).tolist())[self._least - 1]
        high = sorted(np.maximum.reduceat(values, starts).tolist())[-self._least]
        if low >= high:
            return self.left_sums
        ordered = np.sort(values)
        self._admissible = first, stop = ordered.searchsorted((low, high)).tolist()
        # Moved into the admissible range, so that a rare flag is tested too.
        deciles = (_TENTHS * len(values) - 1) // 10
        places = np.minimum(np.maximum(deciles, first), stop - 1)
        thresholds = np.array(sorted(set(ordered[places].tolist())))
        above = values > thresholds[:, np.newaxis]
        cells = np.add.reduce(above.view(np.int8), dtype=np.int8)
        k = len(thresholds) + 1
        return self._cell_sums(cells, k) @ _run_sides(k)

    def _level_sums(self) -> FloatArray:
        sizes = self._levels.sizes
        k = min(len(sizes), _MOST_CELLS)
        # The rarest levels share the last cell.
        cells = np.minimum((-sizes).argsort(kind="stable").argsort(), k - 1)
        sums = self._cell_sums(cells.take(self._levels.codes), k)
        sides = _subsets(k)
        visitors = (sums[0] @ np.array([sides, 1 - sides]) > 0).sum(axis=1)
        return sums @ sides[:, visitors.min(axis=0) >= self._least]

    def _cell_sums(self, cells: IntArray, k: int) -> FloatArray:
        subjects = self.rows.subjects
        n = len(subjects)
        index = subjects.codes * k + cells
        sums = np.array([np.bincount(index, addend, n * k) for addend in self.rows.addends])
        return sums.reshape(-1, n, k)


@cache
def _run_sides(k: int) -> FloatArray:
    """Flag, for k cells in order, which lie on the left of each cut: shape (cells, cuts)."""
    return 1 - np.tri(k, k - 1, -1)


@cache
def _subsets(k: int) -> FloatArray:
    if k <= _MOST_PARTITIONED:
        return (np.arange(1, 2 ** (k - 1)) >> np.arange(k)[:, np.newaxis] & 1).astype(np.float64)
    # Each level against the rest and, in case each is too rare, every other one.
    return np.column_stack([np.eye(k), np.arange(k) % 2 == 0])


def least_subjects(alpha: float) -> int:
    """Give the fewest subjects with whom a p-value below alpha is possible."""
    return math.floor(2 - math.log2(alpha))


def flip_tests(
    covariates: list[RowCovariate],
    n_subjects: int,
    resampling: Resampling,
    rules: GrowthRules,
    decider: Decider | None,
) -> list[CovariateTest]:
    """Test covariates against the same flips, and adjust among them.

    Among equal p-values, the strongest covariate goes first.
    """
    found = {x: (U, t) for x, U, t in _contrasts(covariates, n_subjects)}
    parts, ts = zip(*(found[x] for x in covariates), strict=True)
    sizes = np.array([len(t) for t in ts])
    observed = log_mean_evidence(np.concatenate(ts) ** 2, sizes)
    contributions = np.concatenate(parts, axis=1)
    if decider is None and n_subjects <= _MOST_FLIPPED:
        # Sorted by what they contribute, a seed stands for the same flips under any labels.
        keys = contributions @ contributions.sum(axis=0), np.square(contributions).sum(axis=1)
        contributions = contributions[np.lexsort(np.round(keys, 9))]
    generator = decider.generator if decider else node_generator(resampling.seed, observed.max())
    sums, most = _null_sums(contributions, generator, resampling.n_resamples)

    def draw(size: int) -> FloatArray:
        return log_mean_evidence(sums(size) ** 2, sizes)

    features = [(x.feature, math.nan) for x in covariates]
    tests = drawn_tests(features, observed, draw, np.negative, most, rules, decider)
    if decider is not None:
        return tests
    check_reach(resampling.n_resamples, len(covariates), rules)
    return [test._replace(tiebreak=-x.strength) for test, x in zip(tests, covariates, strict=True)]


def _contrasts(
    covariates: list[RowCovariate], n_subjects: int
) -> Iterator[tuple[RowCovariate, FloatArray, FloatArray]]:
    """Yield each covariate's U, of shape (subjects, statistics), and each statistic's t."""
    groups: dict[RankedRows, list[RowCovariate]] = {}
    for x in covariates:  # those without gaps share their rows, and one computation
        groups.setdefault(x.rows, []).append(x)
    for rows, group in groups.items():
        U, t = rows.contrasts(np.concatenate([x.left_sums for x in group], axis=2))
        stop = 0
        for x in group:
            start = stop
            stop = stop + x.left_sums.shape[2]
            own = U[..., start:stop].swapaxes(0, 1).reshape(U.shape[1], -1)
            if x.owners is not None:
                everybody = np.zeros((n_subjects, own.shape[1]))
                everybody[x.owners] = own
                own = everybody
            yield x, own, t[:, start:stop].ravel()


def _null_sums(
    contributions: FloatArray, generator: np.random.Generator, n_draws: int
) -> tuple[Callable[[int], FloatArray], int]:
    """Give a function that draws sums of the contributions under random signs, and how many."""
    n, width = contributions.shape
    if n > _MOST_FLIPPED:
        values, vectors = np.linalg.eigh(contributions.T @ contributions)
        root = (vectors * np.sqrt(np.where(values > 1e-9, values, 0))) @ vectors.T
        # Mirrored with the data, so that the draws do not change when M1 and M2 swap.
        root *= np.where(contributions.sum(axis=0) < 0, -1, 1)[:, np.newaxis]
        return lambda size: generator.standard_normal((size, width)) @ root, n_draws
    if 2 ** (n - 1) > n_draws + 1:

        def flipped(size: int) -> FloatArray:
            heads = generator.random((size, n), np.float32) >= 0.5  # integers(2), but faster
            return _SIGNS.take(heads) @ contributions

        return flipped, n_draws
    # There are so few flips that each is used once. The observed one is number 0.
    flips = iter(generator.permutation(np.arange(1, 2 ** (n - 1))))

    def draw(size: int) -> FloatArray:
        bits = np.fromiter(flips, np.intp, size)[:, np.newaxis] >> np.arange(n) & 1
        return (1.0 - 2 * bits) @ contributions

    return draw, 2 ** (n - 1) - 1
