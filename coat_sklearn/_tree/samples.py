"""The rows in a node, with the tests and cuts that their design calls for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import Design, Misses
from coat_sklearn._agreement.margin import AnyMargin
from coat_sklearn._inputs.observations import repeat_rows
from coat_sklearn._inputs.rounding import first_best, slack
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies import CovariateTest, Cut, GrowthRules, Node, Resampling, SplitStrategy
from coat_sklearn.strategies._rank_scan import MissStrategy
from coat_sklearn.strategies._resampling import Decider
from coat_sklearn.strategies._score_strategies import ScoreStrategy
from coat_sklearn.strategies._sign_flip import RowCovariate, flip_tests
from coat_sklearn.strategies._statistics.contrasts import MissedRows, RankedRows
from coat_sklearn.strategies._statistics.scores import TARGETS
from coat_sklearn.strategies._statistics.tails import adjust

TOO_FEW_SUBJECTS = "too few subjects"


class Growth(NamedTuple):
    """All that decides how a tree grows.

    Covariates that vary within subjects are tested by `flips`, in nodes of `flips_from` subjects.
    Resampled trees need no fine p-values: a `decider` draws just enough flips and permutations.
    Their units have no weights, and come in an order that owes nothing to the user's.
    """

    strategy: SplitStrategy
    rules: GrowthRules
    flips: Resampling = Resampling()
    flips_from: int = 0
    decider: Decider | None = None

    @property
    def target(self) -> str:
        """What the strategy looks for, if it says."""
        target = getattr(self.strategy, "target", None)
        return target if isinstance(target, str) and target in TARGETS else "both"

    @property
    def margin(self) -> AnyMargin | None:
        """The margin whose misses the strategy tests, if it does."""
        return self.strategy.margin if isinstance(self.strategy, MissStrategy) else None

    def decider_beside(self, n_others: int) -> Decider | None:
        """Give the decider, if any, for tests that share their node's level with `n_others`."""
        return None if self.decider is None else self.decider._replace(n_others=n_others)


class Division(NamedTuple):
    """Which rows go left, and where those without a value went, if there were any."""

    goes_left: BoolArray
    missing_left: bool
    had_missing: bool


class Sample(ABC):
    """A node's rows: their `design`, and their covariates. Those in `varying` vary in subjects."""

    design: Design
    growth: Growth
    varying: Sequence[int] = ()

    @property
    @abstractmethod
    def node(self) -> Node:
        """The units, as the strategy sees them."""

    @abstractmethod
    def split(self, goes_left: BoolArray) -> Sequence["Sample"]:
        """Divide the rows between two children."""

    def reason_not_to_test(self) -> str | None:
        """Say why the node is a leaf whatever its covariates hold, if it is one."""
        outcome = self.design.outcome
        if outcome.n < self.growth.rules.min_samples_split:
            return "smaller than min_samples_split"
        return None if outcome.variance > 0 else self.design.when_constant

    def test(self) -> list[CovariateTest]:
        """Test the covariates, and adjust for their number."""
        return self._strategy_tests(self.growth.decider)

    def _strategy_tests(self, decider: Decider | None) -> list[CovariateTest]:
        strategy = self.growth.strategy
        rules = self.growth.rules
        found: Iterable[CovariateTest]
        # A user's own `test` takes no decider, and may need the p-values as they are.
        if isinstance(strategy, ScoreStrategy) and type(strategy).test is ScoreStrategy.test:
            found = strategy.test(self.node, rules, decider=decider)
        else:
            found = strategy.test(self.node, rules)
        tests = sorted(test for test in found if not math.isnan(test.log_pvalue))
        adjusted = []
        for feature, statistic, df, log_pvalue, own, tiebreak in tests:
            if log_pvalue > 1e-9:
                raise ValueError(
                    f"{type(strategy).__name__}.test gave log_pvalue={log_pvalue}, which is no "
                    "logarithm of a p-value. Give log(p)."
                )
            if own is None:
                own = adjust(math.exp(log_pvalue), len(tests), rules.correction)
            adjusted.append(CovariateTest(feature, statistic, df, log_pvalue, own, tiebreak))
        return adjusted

    def significant(self, tests: list[CovariateTest]) -> list[CovariateTest]:
        """Keep the tests that allow a split."""
        return [test for test in tests if (test.pvalue_adjusted or 0.0) < self.growth.rules.alpha]

    def choose(self, significant: list[CovariateTest]) -> CovariateTest:
        """Give the test whose covariate is cut first."""
        return best_test(significant)

    def cut(self, feature: int) -> Cut | None:
        """Find where to cut a covariate."""
        return self.growth.strategy.cut(self.node, feature, self.growth.rules)

    def divide(self, feature: int, cut: Cut) -> Division | None:
        """Route the rows, unless that leaves a side too small."""
        values = self.node.column(feature)
        outcome = self.node.outcome
        division, least = _divide(values, cut, outcome.n, outcome.count)
        # A user's strategy may ignore the leaf size; an empty child would never stop splitting.
        return None if least < self.growth.rules.min_samples_leaf - slack(outcome.n) else division


class PairSample(Sample):
    """Each row is a unit, so the strategy's node keeps its sorted covariates through a split."""

    def __init__(self, design: Design, node: Node, growth: Growth) -> None:
        self.design = design
        self._node = node
        self.growth = growth

    @property
    def node(self) -> Node:
        return self._node

    def split(self, goes_left: BoolArray) -> list["PairSample"]:
        sides = goes_left.nonzero()[0], (~goes_left).nonzero()[0]
        left, right = map(self.design.take, sides)
        nodes = self._node.children(sides, (left.outcome, right.outcome))
        return [PairSample(left, nodes[0], self.growth), PairSample(right, nodes[1], self.growth)]


class Columns(NamedTuple):
    """Coded covariates of shape (features, rows), and the `rows` that a node holds (None: all)."""

    matrix: FloatArray
    kinds: Sequence[str]
    rows: IntArray | None = None

    def column(self, feature: int) -> FloatArray:
        """Give one covariate's values, with NaN where they are missing."""
        values = self.matrix[feature]
        return values if self.rows is None else values.take(self.rows)

    def take(self, positions: IntArray) -> "Columns":
        """Select rows, without copying the matrix."""
        rows = positions if self.rows is None else self.rows.take(positions)
        return Columns(self.matrix, self.kinds, rows)


class SubjectSample(Sample):
    """The subjects are the units, and are found anew among each node's rows.

    The strategy sees the covariates that are constant within these subjects. The others,
    all among `suspects`, get the sign-flip test.
    """

    def __init__(
        self, design: Design, columns: Columns, growth: Growth, suspects: Iterable[int]
    ) -> None:
        assert design.subjects is not None
        self.design = design
        self.subjects = design.subjects
        self.growth = growth
        self._columns = columns
        self._suspects = suspects
        self._covariates: dict[int, RowCovariate] = {}

    @cached_property
    def varying(self) -> list[int]:  # type: ignore[override]
        return [j for j in self._suspects if self._varies(self._columns.column(j))]

    def _varies(self, values: FloatArray) -> bool:
        first, last = values[0], values[self.subjects.counts[0] - 1]
        return bool(first < last or first > last or self.subjects.changes(values).any())

    @cached_property
    def node(self) -> Node:
        matrix, kinds, rows = self._columns.take(self.subjects.starts)
        matrix = matrix[:, rows]
        outcome = self.design.outcome
        matrix[self.varying] = 0  # so that they keep their place, and are not tested
        if not self.growth.strategy.takes_weights:
            order = _order_by_covariates(matrix)
            matrix = matrix[:, order]
            outcome = outcome.take(order)
        return Node(matrix, kinds, outcome)

    def row_covariate(self, feature: int) -> RowCovariate:
        """Give a covariate with the ranks of the single differences."""
        if feature not in self._covariates:
            self._covariates[feature] = RowCovariate(
                feature,
                self._columns.kinds[feature],
                self._columns.column(feature),
                self._ranked,
                self.growth.rules.min_samples_leaf,
            )
        return self._covariates[feature]

    def reason_not_to_test(self) -> str | None:
        if not self.varying:
            return super().reason_not_to_test()
        if len(self.subjects) < self.growth.flips_from:
            return TOO_FEW_SUBJECTS
        tested = self.design.tested
        return None if np.count_nonzero(tested != tested[0]) else self.design.when_constant

    def test(self) -> list[CovariateTest]:
        if not self.varying:
            return super().test()
        growth, rules = self.growth, self.growth.rules
        covariates = [x for x in map(self.row_covariate, self.varying) if x.is_testable]
        own, flipped = [], []
        some_constant = len(self.varying) < len(self._columns.kinds)
        if some_constant and len(self.subjects) >= rules.min_samples_split:
            tests = self._strategy_tests(growth.decider_beside(len(covariates)))
            own = [test for test in tests if test.feature not in self.varying]
        if covariates:
            decider = growth.decider_beside(len(own))
            flipped = flip_tests(covariates, len(self.subjects), growth.flips, rules, decider)
        if not (own and flipped):
            return own or flipped
        # Each kind is adjusted among its own already, and gets its share of the level.
        return sorted(
            test._replace(
                pvalue_adjusted=adjust(
                    test.pvalue_adjusted or 0.0,
                    (len(own) + len(flipped)) / len(kind),
                    rules.correction,
                )
            )
            for kind in (own, flipped)
            for test in kind
        )

    def choose(self, significant: list[CovariateTest]) -> CovariateTest:
        if len(significant) == 1 or not any(t.feature in self.varying for t in significant):
            return super().choose(significant)
        # Sign flips have a least p-value, which every strong effect reaches.
        strengths = np.array([self.row_covariate(test.feature).strength for test in significant])
        return significant[first_best(strengths)]

    def cut(self, feature: int) -> Cut | None:
        return (
            self.row_covariate(feature).cut() if feature in self.varying else super().cut(feature)
        )

    def divide(self, feature: int, cut: Cut) -> Division | None:
        values = self._columns.column(feature)
        if feature in self.varying:
            return _divide(values, cut, len(values), np.count_nonzero)[0]
        if (found := super().divide(feature, cut)) is None:
            return None
        return found._replace(goes_left=cut.goes_left(values, found.missing_left))

    def split(self, goes_left: BoolArray) -> list["SubjectSample"]:
        return [
            SubjectSample(
                self.design.take(side), self._columns.take(side), self.growth, self.varying
            )
            for side in (goes_left.nonzero()[0], (~goes_left).nonzero()[0])
        ]

    @cached_property
    def _ranked(self) -> RankedRows:
        design = self.design
        kind = MissedRows if isinstance(design, Misses) else RankedRows
        return kind(design.tested, self.subjects, self.growth.target, design.positions)


def root_sample(matrix: FloatArray, kinds: Sequence[str], design: Design, growth: Growth) -> Sample:
    """Gather coded covariates of shape (features, rows) and the design of those rows."""
    if design.subjects is not None:
        columns = Columns(np.ascontiguousarray(matrix, dtype=np.float64), kinds)
        return SubjectSample(design, columns, growth, range(len(kinds)))
    if not growth.strategy.takes_weights and growth.decider is None:
        order = _order_by_covariates(matrix)
        if design.weights is not None:
            order = order[repeat_rows(design.weights[order], "this method's test")]
        matrix = matrix.take(order, axis=1)
        design = design.take(order, weighted=False)
    return PairSample(design, Node(matrix, kinds, design.outcome), growth)


def best_test(tests: list[CovariateTest]) -> CovariateTest:
    """Give the test with the lowest p-value; of equal ones, that of the first column."""
    for field in "log_pvalue", "tiebreak":
        if len(tests) == 1:
            break
        lowest = min(getattr(test, field) for test in tests)
        bound = lowest if math.isinf(lowest) else lowest + slack(lowest)
        tests = [test for test in tests if getattr(test, field) <= bound]
    return tests[0]


def _order_by_covariates(matrix: FloatArray) -> IntArray:
    """Sort the units, so that a seed stands for the same permutations in any row order."""
    return np.lexsort(matrix[::-1])


def _divide(
    values: FloatArray, cut: Cut, n: float, count: Callable[[BoolArray], float]
) -> tuple[Division, float]:
    """Send missing values to the larger side. Also give the smaller side's size."""
    left = cut.goes_left(values, False)
    missing = np.isnan(values)
    n_left = count(left)
    n_missing = count(missing)
    n_right = n - n_left - n_missing
    if n_left >= n_right and n_missing:
        left |= missing
    return Division(left, bool(n_left >= n_right), bool(n_missing)), min(n_left, n_right)
