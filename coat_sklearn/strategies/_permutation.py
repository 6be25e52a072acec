"""The strategy of conditional inference trees."""

import math
from collections.abc import Iterator

from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._base import ScoreStrategy, varying_levels
from coat_sklearn.strategies._cuts import Cut
from coat_sklearn.strategies._cuts.criteria import ScoreCriterion
from coat_sklearn.strategies._cuts.search import best_cut
from coat_sklearn.strategies._node import Node
from coat_sklearn.strategies._protocol import GrowthRules
from coat_sklearn.strategies._resampling.monte_carlo import Resampling
from coat_sklearn.strategies._statistics.base import Statistic
from coat_sklearn.strategies._statistics.linear import (
    Correlation,
    LevelSums,
    MaximumCorrelation,
    MaximumLevelSum,
)
from coat_sklearn.strategies._statistics.scores import ScoreFunction, moment_scores, standard_scores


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
        self.scores, self.statistic, self.min_child_fraction = scores, statistic, min_child_fraction

    def cut(self, node: Node, feature: int, rules: GrowthRules) -> Cut | None:
        """Find the cut whose left side's scores are furthest from summing to 0."""
        covariate = node.covariate(feature)
        outcome = covariate.outcome
        scores = outcome.derive(self._scores if self.statistic == "quadratic" else self._whitened)
        least = max(rules.min_samples_leaf, math.ceil(self.min_child_fraction * node.outcome.n))
        return best_cut(covariate, ScoreCriterion(outcome, scores), least)

    def _scores(self, outcome: Outcome) -> FloatArray:
        whiten = self.statistic == "quadratic"
        return standard_scores(outcome, self.scores, self.target, whiten=whiten)

    def _whitened(self, outcome: Outcome) -> FloatArray:
        return standard_scores(outcome, self.scores, self.target)

    def _statistics(
        self,
        node: Node,
        features: list[int],
        scores: FloatArray,
        rules: GrowthRules,  # noqa: ARG002
    ) -> Iterator[Statistic]:
        linear = [j for j in features if node.kinds[j] != "unordered"]
        categories = varying_levels(node, [j for j in features if node.kinds[j] == "unordered"])
        q, n = len(scores), node.outcome.n
        if self.statistic == "quadratic":
            if linear:
                yield Correlation(node, linear, q)
            yield from (LevelSums(*category, q, max(n - 1, 0) / n) for category in categories)
        else:
            rho = abs(node.outcome.average(scores[0] * scores[1])) if q == 2 else 1.0
            if linear:
                yield MaximumCorrelation(node, linear, rho)
            yield from (MaximumLevelSum(*category, rho) for category in categories)
