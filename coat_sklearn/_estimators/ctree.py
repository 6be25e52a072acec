"""The three conditional inference trees."""

from typing import Any

from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.docstrings import with_parameters
from coat_sklearn.strategies import PermutationStrategy, moment_scores, normal_gradient
from coat_sklearn.strategies._resampling import read_resampling
from coat_sklearn.strategies._statistics.scores import ScoreFunction


class _TwoScoreTree(BaseAgreementTree):
    """The parameters that `CTreeTrafoAgreement` and `DistTreeAgreement` share."""

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        correction: str = "sidak",
        min_samples_leaf: int = 10,
        min_samples_split: int | None = None,
        max_depth: int | None = None,
        max_leaf_nodes: int | None = None,
        include_mean: bool | str = False,
        scale: str = "difference",
        categorical_features: Any = "from_dtype",
        nan_policy: str = "raise",
        replicates: str = "paired",
        limits: str = "normal",
        target: str = "both",
        statistic: str = "quadratic",
        min_child_fraction: float = 0.01,
        pvalue_method: str = "asymptotic",
        n_resamples: int = 999,
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            alpha=alpha,
            correction=correction,
            min_samples_leaf=min_samples_leaf,
            min_samples_split=min_samples_split,
            max_depth=max_depth,
            max_leaf_nodes=max_leaf_nodes,
            include_mean=include_mean,
            scale=scale,
            categorical_features=categorical_features,
            nan_policy=nan_policy,
            replicates=replicates,
            limits=limits,
        )
        self.target = target
        self.statistic = statistic
        self.min_child_fraction = min_child_fraction
        self.pvalue_method = pvalue_method
        self.n_resamples = n_resamples
        self.random_state = random_state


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

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        correction: str = "sidak",
        min_samples_leaf: int = 10,
        min_samples_split: int | None = None,
        max_depth: int | None = None,
        max_leaf_nodes: int | None = None,
        include_mean: bool | str = False,
        scale: str = "difference",
        categorical_features: Any = "from_dtype",
        nan_policy: str = "raise",
        replicates: str = "paired",
        limits: str = "normal",
        statistic: str = "quadratic",
        min_child_fraction: float = 0.01,
        pvalue_method: str = "asymptotic",
        n_resamples: int = 999,
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            alpha=alpha,
            correction=correction,
            min_samples_leaf=min_samples_leaf,
            min_samples_split=min_samples_split,
            max_depth=max_depth,
            max_leaf_nodes=max_leaf_nodes,
            include_mean=include_mean,
            scale=scale,
            categorical_features=categorical_features,
            nan_policy=nan_policy,
            replicates=replicates,
            limits=limits,
        )
        self.statistic = statistic
        self.min_child_fraction = min_child_fraction
        self.pvalue_method = pvalue_method
        self.n_resamples = n_resamples
        self.random_state = random_state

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
