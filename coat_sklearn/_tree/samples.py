"""The rows in a node, with the tests and cuts that their design calls for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coat_sklearn._agreement.designs import Design
from coat_sklearn._inputs.rounding import slack
from coat_sklearn._inputs.weights import repeat_rows
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies import CovariateTest, Cut, GrowthRules, Node, SplitStrategy
from coat_sklearn.strategies._statistics.tails import adjust


class Growth(NamedTuple):
    """All that decides how a tree grows."""

    strategy: SplitStrategy
    rules: GrowthRules


class Division(NamedTuple):
    """Which rows go left, and where those without a value went, if there were any."""

    goes_left: BoolArray
    missing_left: bool
    had_missing: bool


class Sample(ABC):
    """A node's rows: their `design`, and their covariates."""

    design: Design
    growth: Growth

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
        return None if outcome.variance > 0 else "constant differences"

    def test(self) -> list[CovariateTest]:
        """Test the covariates, and adjust for their number."""
        strategy, rules = self.growth.strategy, self.growth.rules
        tests = sorted(t for t in strategy.test(self.node, rules) if not math.isnan(t.log_pvalue))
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

    def choose(self, significant: list[CovariateTest]) -> CovariateTest:
        """Give the test whose covariate is cut first."""
        return best_test(significant)

    def cut(self, feature: int) -> Cut | None:
        """Find where to cut a covariate."""
        return self.growth.strategy.cut(self.node, feature, self.growth.rules)

    def divide(self, feature: int, cut: Cut) -> Division | None:
        """Route the rows, unless that leaves a side too small."""
        values, outcome = self.node.column(feature), self.node.outcome
        division, least = _divide(values, cut, outcome.n, outcome.count)
        # A user's strategy may ignore the leaf size; an empty child would never stop splitting.
        return None if least < self.growth.rules.min_samples_leaf - slack(outcome.n) else division


class PairSample(Sample):
    """Each row is a unit, so the strategy's node keeps its sorted covariates through a split."""

    def __init__(self, design: Design, node: Node, growth: Growth) -> None:
        self.design, self._node, self.growth = design, node, growth

    @property
    def node(self) -> Node:
        return self._node

    def split(self, goes_left: BoolArray) -> list["PairSample"]:
        sides = goes_left.nonzero()[0], (~goes_left).nonzero()[0]
        left, right = map(self.design.take, sides)
        nodes = self._node._children(sides, (left.outcome, right.outcome))
        return [PairSample(left, nodes[0], self.growth), PairSample(right, nodes[1], self.growth)]


class SubjectSample(Sample):
    """The subjects are the units, and are found anew among each node's `rows` of `matrix`."""

    def __init__(
        self,
        design: Design,
        matrix: FloatArray,
        kinds: Sequence[str],
        growth: Growth,
        rows: IntArray,
    ) -> None:
        assert design.subjects is not None
        self.design, self.subjects, self.growth = design, design.subjects, growth
        self._matrix, self._kinds, self._rows = matrix, kinds, rows

    @cached_property
    def node(self) -> Node:
        matrix, outcome = self._matrix[:, self._rows[self.subjects.starts]], self.design.outcome
        if self.growth.strategy.takes_weights:
            return Node(matrix, self._kinds, outcome)
        order = _order_by_covariates(matrix)
        return Node(matrix[:, order], self._kinds, outcome.take(order))

    def column(self, feature: int) -> FloatArray:
        """Give a covariate's value in each row."""
        return self._matrix[feature].take(self._rows)

    def divide(self, feature: int, cut: Cut) -> Division | None:
        if (found := super().divide(feature, cut)) is None:
            return None
        return found._replace(goes_left=cut.goes_left(self.column(feature), found.missing_left))

    def split(self, goes_left: BoolArray) -> list["SubjectSample"]:
        return [
            SubjectSample(
                self.design.take(side), self._matrix, self._kinds, self.growth, self._rows[side]
            )
            for side in (goes_left.nonzero()[0], (~goes_left).nonzero()[0])
        ]


def root_sample(matrix: FloatArray, kinds: Sequence[str], design: Design, growth: Growth) -> Sample:
    """Gather coded covariates of shape (features, rows) and the design of those rows."""
    if design.subjects is not None:
        return SubjectSample(design, matrix, kinds, growth, np.arange(matrix.shape[1]))
    if not growth.strategy.takes_weights:
        rows = _order_by_covariates(matrix)
        if design.weights is not None:
            rows = rows[repeat_rows(design.weights[rows], "this method's test")]
        matrix, design = matrix.take(rows, axis=1), design.take(rows, weighted=False)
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
    left, missing = cut.goes_left(values, False), np.isnan(values)
    n_left, n_missing = count(left), count(missing)
    n_right = n - n_left - n_missing
    if n_left >= n_right and n_missing:
        left |= missing
    return Division(left, bool(n_left >= n_right), bool(n_missing)), min(n_left, n_right)
