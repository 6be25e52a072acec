"""Strategies that test scores: conditional inference, and model-based recursive partitioning."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._cuts import Cut, best_cut, likelihood_criterion, score_criterion
from coat_sklearn.strategies._node import Node
from coat_sklearn.strategies._protocol import CovariateTest, GrowthRules, SplitStrategy
from coat_sklearn.strategies._resampling import Decider, Resampling, permutation_tests
from coat_sklearn.strategies._statistics.base import Battery, Levels, Statistic
from coat_sklearn.strategies._statistics.linear import (
    Correlation,
    LevelSums,
    MaximumCorrelation,
    MaximumLevelSum,
)
from coat_sklearn.strategies._statistics.scores import (
    TARGETS,
    ScoreFunction,
    moment_scores,
    normal_gradient,
    standard_scores,
)
from coat_sklearn.strategies._statistics.slope import LineScores, line_scores
from coat_sklearn.strategies._statistics.suplm import SupLM, window_start


class ScoreStrategy(SplitStrategy):
    """Tests covariates against scores, with asymptotic p-values or by `resampling`."""

    def __init__(self, target: str, resampling: Resampling | None) -> None:
        check_choice("target", target, TARGETS)
        self.target = target
        self.resampling = resampling
        self.takes_weights = resampling is None

    def test(
        self, node: Node, rules: GrowthRules, *, decider: Decider | None = None
    ) -> list[CovariateTest]:
        """Test each covariate that varies, on the units that have it.

        In resampled trees, a `decider` draws just enough permutations to tell what is significant.
        """
        batteries = []
        for part, features, offset, rows in node.complete_parts():
            scores = part.outcome.derive(self._scores)
            if not len(scores):
                continue
            lines = None if node.outcome.trend is None else part.outcome.derive(self._lines)
            if statistics := list(self._statistics(part, features, lines, rules)):
                scores = scores if lines is None else lines.rows
                batteries.append(Battery(statistics, part.outcome.weighted(scores), offset, rows))
        if self.resampling is None or not batteries:
            return _asymptotic_tests(batteries)
        n_units = len(node.outcome.differences)
        return permutation_tests(batteries, n_units, self.resampling, rules, decider)

    @abstractmethod
    def _scores(self, outcome: Outcome) -> FloatArray:
        """Give the scores that are tested, shape (q, units)."""

    def _lines(self, outcome: Outcome) -> LineScores | None:
        """Give the scores with the slope's, which regression limits test in their place."""
        return line_scores(outcome, outcome.derive(self._scores), self.target)

    @abstractmethod
    def _statistics(
        self, node: Node, features: list[int], lines: LineScores | None, rules: GrowthRules
    ) -> Iterable[Statistic]:
        """Prepare the tests of covariates that have no missing values in the node."""


def varying_levels(node: Node, features: Iterable[int]) -> Iterator[tuple[Levels, int]]:
    """Yield the levels and position of each category that has two levels or more."""
    for feature in features:
        levels = Levels(node.column(feature), node.outcome.weights)
        if len(levels.sizes) > 1:
            yield levels, feature


def _asymptotic_tests(batteries: list[Battery]) -> list[CovariateTest]:
    tests = []
    for battery in batteries:
        for statistic in battery.statistics:
            values = statistic.compute(battery.scores)
            results = values.tolist(), statistic.log_pvalues(np.fmax(values, 0)).tolist()
            tests += [
                CovariateTest(feature + battery.offset, value, statistic.df, log_pvalue)
                for feature, value, log_pvalue in zip(statistic.features, *results, strict=True)
                if not math.isnan(value)
            ]
    return tests


class PermutationStrategy(ScoreStrategy):
    """Choose the variable by a linear permutation statistic, and cut by the score statistic.

    Parameters
    ----------
    scores : callable, default=moment_scores
        Maps an `Outcome` to two arrays: a score for the bias and one for the spread.
    target : {"both", "bias", "spread"}, default="both"
        Which of them to use.
    statistic : {"quadratic", "maximum"}, default="quadratic"
        The paper's c_quad or c_max. The cut is quadratic in both cases, as in R.
    min_child_fraction : float, default=0.01
        The least share of its parent in a child.
    resampling : Resampling, optional
        Draw permutations instead of using the asymptotic law.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import GrowthRules, Node, Outcome, PermutationStrategy
    >>> x = np.arange(30.0)
    >>> node = Node(x[np.newaxis], ["numeric"], Outcome(2 * x))
    >>> [test] = PermutationStrategy(target="bias").test(node, GrowthRules())
    >>> round(test.statistic, 6), test.df
    (29.0, 1)
    """

    n_attempts = 2

    def __init__(
        self,
        scores: ScoreFunction = moment_scores,
        *,
        target: str = "both",
        statistic: str = "quadratic",
        min_child_fraction: float = 0.01,
        resampling: Resampling | None = None,
    ) -> None:
        super().__init__(target, resampling)
        check_choice("statistic", statistic, ("quadratic", "maximum"))
        check_share("min_child_fraction", min_child_fraction, 0.5, "[]")
        self.scores = scores
        self.statistic = statistic
        self.min_child_fraction = min_child_fraction

    def cut(self, node: Node, feature: int, rules: GrowthRules) -> Cut | None:
        """Find the cut whose left side's scores are furthest from summing to 0."""
        covariate = node.covariate(feature)
        outcome = covariate.outcome
        if self.statistic == "quadratic":
            scores = outcome.derive(self._scores)
            lines = outcome.derive(self._lines)
        else:
            scores = standard_scores(outcome, self.scores, self.target)
            lines = line_scores(outcome, scores, self.target)
        least = max(rules.min_samples_leaf, math.ceil(self.min_child_fraction * node.outcome.n))
        return best_cut(covariate, score_criterion(outcome, scores, lines), least)

    def _scores(self, outcome: Outcome) -> FloatArray:
        whiten = self.statistic == "quadratic"
        return standard_scores(outcome, self.scores, self.target, whiten=whiten)

    def _lines(self, outcome: Outcome) -> LineScores | None:
        whiten = self.statistic == "quadratic"
        return line_scores(outcome, outcome.derive(self._scores), self.target, whiten)

    def _statistics(
        self,
        node: Node,
        features: list[int],
        lines: LineScores | None,
        rules: GrowthRules,  # noqa: ARG002
    ) -> Iterator[Statistic]:
        scores = node.outcome.derive(self._scores)
        linear = [j for j in features if node.kinds[j] != "unordered"]
        categories = varying_levels(node, [j for j in features if node.kinds[j] == "unordered"])
        if self.statistic == "quadratic":
            q = len(scores) if lines is None else lines.q
            n = node.outcome.n
            if linear:
                yield Correlation(node, linear, q, lines)
            yield from (LevelSums(*each, q, lines, max(n - 1, 0) / n) for each in categories)
            return
        rho = abs(node.outcome.average(scores[0] * scores[1])) if len(scores) == 2 else 1.0
        if lines is not None:
            rho = lines.rho
        if linear:
            yield MaximumCorrelation(node, linear, rho, lines)
        yield from (MaximumLevelSum(*category, rho, lines) for category in categories)


class FluctuationStrategy(ScoreStrategy):
    """Choose the variable by a fluctuation test, and cut by the normal likelihood.

    Parameters
    ----------
    target : {"both", "bias", "spread"}, default="both"
        Which of the model's parameters may differ between the sides.
    trim : float, default=0.1
        The share left out at each end of the sup-LM scan.
    resampling : Resampling, optional
        Draw permutations instead of using the asymptotic law.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import FluctuationStrategy, GrowthRules, Node, Outcome
    >>> x = np.arange(40.0)
    >>> node = Node(x[np.newaxis], ["numeric"], Outcome(1.0 * (x > 24)))
    >>> [test] = FluctuationStrategy().test(node, GrowthRules())
    >>> round(test.statistic, 6)
    40.0
    """

    split_factor = 2

    def __init__(
        self, *, target: str = "both", trim: float = 0.1, resampling: Resampling | None = None
    ) -> None:
        super().__init__(target, resampling)
        check_share("trim", trim, 0.5, "[)")
        self.trim = trim

    def cut(self, node: Node, feature: int, rules: GrowthRules) -> Cut | None:
        """Find the cut with the highest normal likelihood."""
        covariate = node.covariate(feature)
        outcome = covariate.outcome
        if self.target == "bias":  # with one variance for both sides, that is least squares
            scores = outcome.derive(self._scores)
            lines = outcome.derive(self._lines)
            criterion = score_criterion(outcome, scores, lines)
        else:
            criterion = likelihood_criterion(outcome, self.target)
        return best_cut(covariate, criterion, rules.min_samples_leaf)

    def _scores(self, outcome: Outcome) -> FloatArray:
        return standard_scores(outcome, normal_gradient, self.target)

    def _statistics(
        self, node: Node, features: list[int], lines: LineScores | None, rules: GrowthRules
    ) -> Iterator[Statistic]:
        numeric = [j for j in features if node.kinds[j] == "numeric"]
        least = window_start(node.outcome.n, self.trim, rules.min_samples_leaf)
        q = len(node.outcome.derive(self._scores)) if lines is None else lines.q
        if numeric and 2 * least <= node.outcome.n:
            yield SupLM(node, numeric, q, least, lines)
        categories = varying_levels(node, [j for j in features if node.kinds[j] != "numeric"])
        yield from (LevelSums(*category, q, lines) for category in categories)
