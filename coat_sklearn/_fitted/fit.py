"""What `fit` leaves: the tree, with the estimator's parameters as one checked value."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from coat_sklearn._agreement.designs import TREE_LIMITS
from coat_sklearn._inputs.messages import Setting, value_error
from coat_sklearn._inputs.observations import Conventions
from coat_sklearn._inputs.parameters import check_choice, check_count, check_share
from coat_sklearn._tree.samples import Growth
from coat_sklearn._tree.tree import Tree
from coat_sklearn.strategies import GrowthRules, PermutationStrategy, Resampling, SplitStrategy
from coat_sklearn.strategies._resampling import read_permutations
from coat_sklearn.strategies._sign_flip import least_subjects
from coat_sklearn.strategies._statistics.tails import CORRECTIONS

_LEAST_SLOPED_LEAF = 20  # pairs, for four parameters


class TreeSettings(NamedTuple):
    """What decides a tree, with the name and the `parameters` of the `estimator` that said so.

    The mean reading of the "pair" or of the "subject" may be a covariate: see `mean_of`.
    """

    strategy: SplitStrategy = PermutationStrategy()
    conventions: Conventions = Conventions("difference", "raise", "paired")
    categorical_features: Any = "from_dtype"
    mean_of: str | None = None
    limits: str = "normal"
    alpha: float = 0.05
    correction: str = "sidak"
    min_samples_leaf: int = 10
    min_samples_split: int | None = None
    max_depth: int | None = None
    max_leaf_nodes: int | None = None
    flips: Resampling = Resampling()
    estimator: str = ""
    parameters: dict[str, Any] = {}  # noqa: RUF012

    def growth(self, repeated: bool) -> Growth:
        """Fill in the sizes, which count subjects if they are `repeated`."""
        leaf = int(self.min_samples_leaf)
        if self.limits == "regression" and not repeated:
            leaf = max(leaf, _LEAST_SLOPED_LEAF)
        split = self.min_samples_split or math.ceil(self.strategy.split_factor * leaf)
        rules = GrowthRules(self.alpha, self.correction, leaf, split, self.max_depth)
        if not repeated:
            return Growth(self.strategy, rules)
        flips_from = max(self.min_samples_split or leaf, least_subjects(self.alpha))
        return Growth(self.strategy, rules, self.flips, flips_from)

    def changed(self, changes: dict[str, Any]) -> "TreeSettings":
        """Change the limits to growth, of those that the estimator has parameters for."""
        own = {name: value for name, value in changes.items() if name in self.parameters}
        strategy = copy.copy(self.strategy)
        if "min_child_fraction" in own:
            vars(strategy)["min_child_fraction"] = own.pop("min_child_fraction")
        return self._replace(strategy=strategy, **own)


def acting_parameters(parameters: dict[str, Any], flips: bool) -> dict[str, Any]:
    """Leave out the number and the seed of the draws, if nothing is drawn."""
    if flips or parameters.get("pvalue_method") != "asymptotic":
        return parameters
    idle = ("n_resamples", "random_state")
    return {name: value for name, value in parameters.items() if name not in idle}


class Fit(NamedTuple):
    """A `tree` and its `settings`. Its `wrappers` may be a "pipeline" and a "search"."""

    tree: Tree
    settings: TreeSettings
    n_omitted: int = 0
    wrappers: tuple[str, ...] = ()

    @property
    def growth(self) -> Growth:
        """How the tree was grown."""
        return self.settings.growth(repeated=self.tree.replicates is not None)


def fit_of(estimator: Any) -> Fit:
    """Give what an estimator's `fit` left, or scikit-learn's error if there is nothing yet."""
    if not hasattr(estimator, "fit_"):
        check_is_fitted(estimator)
    return estimator.fit_


def read_settings(estimator: Any, repeated: bool = False) -> TreeSettings:
    """Check the parameters as they are now. Only `repeated` subjects need sign flips."""
    strategy = estimator.make_strategy()
    check_share("alpha", estimator.alpha, 1, "(]")
    check_choice("correction", estimator.correction, CORRECTIONS)
    check_count("min_samples_leaf", estimator.min_samples_leaf, 1)
    check_count("min_samples_split", estimator.min_samples_split, 2, optional=True)
    check_count("max_depth", estimator.max_depth, 1, optional=True)
    check_count("max_leaf_nodes", estimator.max_leaf_nodes, 2, optional=True)
    check_choice("limits", estimator.limits, TREE_LIMITS)
    flips = Resampling()
    if repeated:  # a subclass need not have these two parameters
        flips = read_permutations(
            getattr(estimator, "n_resamples", 999), getattr(estimator, "random_state", 0)
        )
    mean_of = _mean_of(estimator)
    return TreeSettings(
        strategy=strategy,
        conventions=Conventions.read(estimator.scale, estimator.nan_policy, estimator.replicates),
        categorical_features=copy.copy(estimator.categorical_features),
        mean_of=mean_of,
        limits=estimator.limits,
        alpha=estimator.alpha,
        correction=estimator.correction,
        min_samples_leaf=estimator.min_samples_leaf,
        min_samples_split=estimator.min_samples_split,
        max_depth=estimator.max_depth,
        max_leaf_nodes=estimator.max_leaf_nodes,
        flips=flips,
        estimator=type(estimator).__name__,
        parameters={
            name: value.copy() if isinstance(value, list | np.ndarray) else value
            for name, value in estimator.get_params(deep=False).items()
        },
    )


def settings_with(estimator: Any, parameters: dict[str, Any], repeated: bool) -> TreeSettings:
    """Give the settings of some `parameters`. A seed that cannot be repeated becomes 0."""
    other = object.__new__(type(estimator))
    vars(other).update(vars(estimator) | parameters)
    seed = getattr(other, "random_state", 0)
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        other.random_state = 0
    return read_settings(other, repeated)._replace(parameters=parameters)


def _mean_of(estimator: Any) -> str | None:
    value = estimator.include_mean
    if isinstance(value, bool | np.bool_):
        return "subject" if value else None
    if not (isinstance(value, str) and value == "pair"):
        raise ValueError(f"include_mean must be True, False or 'pair'; got {value!r}.")
    if estimator.replicates == "unpaired":
        raise value_error(
            Setting("replicates", "unpaired"),
            " has no pairs to take the mean of. Use ",
            Setting("include_mean", True),
            " for each subject's mean.",
        )
    return "pair"
