"""How a tree chooses its splits: the strategy protocol and the built-in strategies.

To add a method, subclass `SplitStrategy`, and return it from the ``make_strategy`` method
of a subclass of `coat_sklearn.BaseAgreementTree`.
"""

from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn.strategies._cuts import (
    Criterion,
    Cut,
    LikelihoodCriterion,
    ScoreCriterion,
    best_cut,
)
from coat_sklearn.strategies._node import Covariate, Node
from coat_sklearn.strategies._protocol import CovariateTest, GrowthRules, SplitStrategy
from coat_sklearn.strategies._rank_scan import RankScanStrategy
from coat_sklearn.strategies._resampling import Resampling
from coat_sklearn.strategies._score_strategies import FluctuationStrategy, PermutationStrategy
from coat_sklearn.strategies._statistics.scores import moment_scores, normal_gradient

__all__ = [
    "Covariate",
    "CovariateTest",
    "Criterion",
    "Cut",
    "FluctuationStrategy",
    "GrowthRules",
    "LikelihoodCriterion",
    "Node",
    "Outcome",
    "PermutationStrategy",
    "RankScanStrategy",
    "Resampling",
    "ScoreCriterion",
    "SplitStrategy",
    "best_cut",
    "moment_scores",
    "normal_gradient",
]
