"""An estimator's parameters become `TreeSettings`."""

import copy
from typing import Any

import numpy as np

from coat_sklearn._agreement.designs import TREE_LIMITS
from coat_sklearn._fitted.settings import TreeSettings
from coat_sklearn._inputs.messages import Message, Setting
from coat_sklearn._inputs.observations import Conventions
from coat_sklearn._inputs.parameters import check_choice, check_count, check_share
from coat_sklearn.strategies import Resampling
from coat_sklearn.strategies._resampling import read_permutations
from coat_sklearn.strategies._statistics.tails import CORRECTIONS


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
        raise ValueError(
            Message(
                Setting("replicates", "unpaired"),
                " has no pairs to take the mean of. Use ",
                Setting("include_mean", True),
                " for each subject's mean.",
            )
        )
    return "pair"
