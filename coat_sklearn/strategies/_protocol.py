"""What the grower asks of a strategy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from coat_sklearn.strategies._cuts import Cut, LikelihoodCriterion, best_cut
from coat_sklearn.strategies._node import Node


class GrowthRules(NamedTuple):
    """The estimator's parameters that govern growth, as passed to a strategy.

    Examples
    --------
    >>> from coat_sklearn.strategies import GrowthRules
    >>> GrowthRules(min_samples_leaf=20).alpha
    0.05
    """

    alpha: float = 0.05
    correction: str = "sidak"
    min_samples_leaf: int = 10
    min_samples_split: int = 25
    max_depth: int | None = None


class CovariateTest(NamedTuple):
    """The test of one covariate in one node.

    Attributes
    ----------
    feature : int
        The column's position.
    statistic, df : float
        As reported by ``split_tests()``; NaN where the test has no degrees of freedom.
    log_pvalue : float
        The natural logarithm, since large nodes have p-values below the smallest float.
    pvalue_adjusted : float or None
        Leave it None, and the grower applies the estimator's ``correction``.
    tiebreak : float
        Among equal p-values, the lowest goes first.

    Examples
    --------
    >>> import math
    >>> from coat_sklearn.strategies import CovariateTest
    >>> round(CovariateTest(0, 5.99, 2, math.log(0.05)).pvalue, 2)
    0.05
    """

    feature: int
    statistic: float
    df: float
    log_pvalue: float
    pvalue_adjusted: float | None = None
    tiebreak: float = 0.0

    @property
    def pvalue(self) -> float:
        """The p-value before adjustment."""
        return math.exp(self.log_pvalue)


class SplitStrategy(ABC):
    """How a tree chooses the variable and the cut. A subclass needs only `test`.

    The grower does the rest: stopping, adjusting across covariates, ranking them,
    routing missing values, and the estimates in each node.

    Attributes
    ----------
    n_attempts : int, default=1
        How many significant covariates are tried, best first, until one has a cut.
    takes_weights : bool, default=False
        Whether the strategy uses ``outcome.weights``. If not, rows are repeated instead
        and come in an order that depends on the covariates alone, or at random in `assess`.
    split_factor : float, default=2.5
        The default ``min_samples_split``, as a multiple of ``min_samples_leaf``.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from coat_sklearn.strategies import (
    ...     CovariateTest, GrowthRules, Node, Outcome, SplitStrategy
    ... )
    >>> class Kendall(SplitStrategy):
    ...     def test(self, node, rules):
    ...         for x in node.covariates():
    ...             tau, p = stats.kendalltau(x.values, x.outcome.differences)
    ...             yield CovariateTest(x.feature, tau, np.nan, np.log(p))
    >>> x = np.arange(40.0)
    >>> node = Node(x[np.newaxis], ["numeric"], Outcome(np.sin(x) + 9 * (x > 24)))
    >>> Kendall().cut(node, 0, GrowthRules()).threshold
    24.0
    """

    n_attempts: int = 1
    takes_weights: bool = False
    split_factor: float = 2.5

    @abstractmethod
    def test(self, node: Node, rules: GrowthRules) -> Iterable[CovariateTest]:
        """Test each covariate that can be tested in the node."""

    def cut(self, node: Node, feature: int, rules: GrowthRules) -> Cut | None:
        """Find where to cut a covariate, or None. By default, by the normal likelihood."""
        covariate = node.covariate(feature)
        return best_cut(covariate, LikelihoodCriterion(covariate.outcome), rules.min_samples_leaf)
