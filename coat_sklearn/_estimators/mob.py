"""The model-based tree."""

from typing import Any

from coat_sklearn._estimators.base import BaseAgreementTree
from coat_sklearn._estimators.docstrings import with_parameters
from coat_sklearn.strategies import FluctuationStrategy
from coat_sklearn.strategies._resampling import read_resampling


@with_parameters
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
        trim: float = 0.1,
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
        self.trim = trim
        self.pvalue_method = pvalue_method
        self.n_resamples = n_resamples
        self.random_state = random_state

    def make_strategy(self) -> FluctuationStrategy:
        """Build the fluctuation strategy."""
        resampling = read_resampling(self.pvalue_method, self.n_resamples, self.random_state)
        return FluctuationStrategy(target=self.target, trim=self.trim, resampling=resampling)
