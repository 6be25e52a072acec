"""The six trees. Each lists its own parameters, and makes its strategy of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coat_sklearn._agreement.margin import read_margin, within_margin
from coat_sklearn._estimators.base import BaseAgreementTree, rows_to_score
from coat_sklearn._estimators.docstrings import with_parameters
from coat_sklearn._fitted.placed import log_probabilities, single_differences
from coat_sklearn._inputs.messages import Either, Setting, value_error
from coat_sklearn.strategies import (
    FluctuationStrategy,
    PermutationStrategy,
    RankScanStrategy,
    moment_scores,
    normal_gradient,
)
from coat_sklearn.strategies._rank_scan import MissStrategy
from coat_sklearn.strategies._resampling import read_permutations, read_resampling
from coat_sklearn.strategies._statistics.scores import ScoreFunction


@dataclass(kw_only=True, repr=False, eq=False)
class _TwoScoreTree(BaseAgreementTree):
    """The parameters that `CTreeTrafoAgreement` and `DistTreeAgreement` share."""

    target: str = "both"
    statistic: str = "quadratic"
    min_child_fraction: float = 0.01
    pvalue_method: str = "asymptotic"
    n_resamples: int = 999
    random_state: Any = 0


@with_parameters
class CTreeTrafoAgreement(_TwoScoreTree):
    """A conditional inference tree on the differences and their squared residuals.

    This is the paper's CTreeTrafo (Karapetyan and others, 2025, doi:10.1093/jrsssc/qlae077).

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import CTreeTrafoAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, _ = make_scenario("stump2", 1000, random_state=0)
    >>> tree = CTreeTrafoAgreement(max_depth=1).fit(X, y)
    >>> tree.summary(nodes="all").loc[0, "feature"]
    'x1'
    """

    __module__ = "coat_sklearn"

    def make_strategy(self) -> PermutationStrategy:
        """Build the permutation strategy with the scores (d, r^2)."""
        return _strategy(self, moment_scores, self.target)


@with_parameters
class DistTreeAgreement(_TwoScoreTree):
    """A distributional tree: conditional inference on the normal likelihood's gradient.

    It grows the same trees as `CTreeTrafoAgreement`, as the paper's appendix proves.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import DistTreeAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, _ = make_scenario("stump2", 1000, random_state=0)
    >>> tree = DistTreeAgreement(max_depth=1).fit(X, y)
    >>> tree.summary(nodes="all").loc[0, "feature"]
    'x1'
    """

    __module__ = "coat_sklearn"

    def make_strategy(self) -> PermutationStrategy:
        """Build the permutation strategy with the normal gradient as scores."""
        return _strategy(self, normal_gradient, self.target)


@with_parameters
@dataclass(kw_only=True, repr=False, eq=False)
class CTreeBaseline(BaseAgreementTree):
    """The paper's benchmark: an ordinary conditional inference tree on the differences.

    It sees changes in bias, and is blind to changes in spread.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import CTreeBaseline
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, _ = make_scenario("stump1", 5000, random_state=0)
    >>> tree = CTreeBaseline(max_depth=1).fit(X, y)
    >>> tree.summary(nodes="all").loc[0, "feature"]
    'x1'
    """

    __module__ = "coat_sklearn"

    statistic: str = "quadratic"
    min_child_fraction: float = 0.01
    pvalue_method: str = "asymptotic"
    n_resamples: int = 999
    random_state: Any = 0

    def make_strategy(self) -> PermutationStrategy:
        """Build the permutation strategy with the differences as the only score."""
        return _strategy(self, moment_scores, "bias")


def _strategy(
    tree: _TwoScoreTree | CTreeBaseline, scores: ScoreFunction, target: str
) -> PermutationStrategy:
    return PermutationStrategy(
        scores,
        target=target,
        statistic=tree.statistic,
        min_child_fraction=tree.min_child_fraction,
        resampling=read_resampling(tree.pvalue_method, tree.n_resamples, tree.random_state),
    )


@with_parameters
@dataclass(kw_only=True, repr=False, eq=False)
class MOBAgreement(BaseAgreementTree):
    """A model-based tree: sup-LM tests choose the variable, the normal likelihood the cut.

    It is the most powerful of the paper's trees, but its asymptotic p-values miss their
    level in small or heavy-tailed samples. ``pvalue_method="permutation"`` mends that.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import MOBAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, _ = make_scenario("stump2", 1000, random_state=0)
    >>> tree = MOBAgreement(max_depth=1).fit(X, y)
    >>> tree.summary(nodes="all").loc[0, "feature"]
    'x1'
    """

    __module__ = "coat_sklearn"

    target: str = "both"
    trim: float = 0.1
    pvalue_method: str = "asymptotic"
    n_resamples: int = 999
    random_state: Any = 0

    def make_strategy(self) -> FluctuationStrategy:
        """Build the fluctuation strategy."""
        resampling = read_resampling(self.pvalue_method, self.n_resamples, self.random_state)
        return FluctuationStrategy(target=self.target, trim=self.trim, resampling=resampling)


@with_parameters
@dataclass(kw_only=True, repr=False, eq=False)
class RankScanAgreement(BaseAgreementTree):
    """A tree that scans the ranks of the differences, with permutation p-values.

    It finds changes in spread sooner than the paper's trees, and outliers and heavy tails
    hardly affect it. Leaves report the ordinary bias, SD and limits. This is this
    project's own method: it is not in the paper, and it is not peer reviewed.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import RankScanAgreement
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, _ = make_scenario("stump2", 1000, random_state=0)
    >>> tree = RankScanAgreement(max_depth=1).fit(X, y)
    >>> tree.summary(nodes="all").loc[0, "feature"]
    'x1'
    """

    __module__ = "coat_sklearn"

    target: str = "both"
    trim: float = 0.1
    n_resamples: int = 999
    random_state: Any = 0

    def make_strategy(self) -> RankScanStrategy:
        """Build the rank scan strategy."""
        resampling = read_permutations(self.n_resamples, self.random_state)
        return RankScanStrategy(target=self.target, trim=self.trim, resampling=resampling)


@with_parameters
@dataclass(kw_only=True, repr=False, eq=False)
class MarginAgreement(BaseAgreementTree):
    """A tree that finds where a device fails: it tests whether each pair misses a margin.

    It ignores changes that stay within the margin. ``summary()`` leads with each subgroup's
    share within it and its verdict; `predict` gives the bias, as in the other trees. This is
    this project's own method: it is not in the paper, and it is not peer reviewed.

    {parameters}

    Examples
    --------
    >>> from coat_sklearn import MarginAgreement
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> tree = MarginAgreement(margin=200, max_depth=1).fit(X, y)
    >>> tree.summary()["agreement"].tolist()
    ['agrees', 'does not agree']
    """

    __module__ = "coat_sklearn"

    margin: Any = field(default=None, kw_only=False)
    trim: float = 0.1
    n_resamples: int = 999
    random_state: Any = 0
    # No parameters here: only pairs can miss a margin, and no limits are tested.
    replicates: str = field(default="paired", init=False)
    limits: str = field(default="normal", init=False)

    def make_strategy(self) -> MissStrategy:
        """Build the strategy that tests the misses."""
        margin = read_margin(self.margin, self.scale)
        if margin is None:
            raise value_error(
                Either("MarginAgreement", Setting("estimator", "margin")),
                " needs the acceptable difference. Pass ",
                Either("margin=", "--margin or --margin-percent"),
                ".",
            )
        resampling = read_permutations(self.n_resamples, self.random_state)
        return MissStrategy(margin, self.trim, resampling)

    def score(self, X: Any, y: Any, sample_weight: Any = None, subject: Any = None) -> float:
        """Give the mean log-probability of the hits and misses under their subgroups' shares.

        Each share is taken with half a hit and half a miss added, so that the score is finite.

        Parameters
        ----------
        X, y, sample_weight, subject
            As in `BaseAgreementTree.score`.

        Returns
        -------
        float
            Below 0; higher is better.
        """
        placed = rows_to_score(self, X, y, sample_weight, subject)
        assert placed.tree.margin is not None
        shares = np.array(
            [node.counted.share.predicted for node in placed.tree.nodes if node.counted]
        )
        hits = within_margin(placed.data, placed.tree.margin)
        pairs = single_differences(placed.data)[0]
        return pairs.average(log_probabilities(hits, shares[placed.leaves]))
