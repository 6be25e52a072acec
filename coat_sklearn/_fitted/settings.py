"""An estimator's parameters as one checked value: how rows are read, and how a tree grows."""

import copy
import math
from typing import Any, NamedTuple

from coat_sklearn._inputs.observations import Conventions
from coat_sklearn._tree.samples import Growth
from coat_sklearn.strategies import GrowthRules, PermutationStrategy, Resampling, SplitStrategy
from coat_sklearn.strategies._sign_flip import least_subjects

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
