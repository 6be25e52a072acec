"""From checked inputs to a fitted tree."""

import math
import warnings
from typing import Any

import numpy as np

from coat_sklearn._inputs.columns import Table, as_table
from coat_sklearn._inputs.encoding import encode
from coat_sklearn._inputs.features import Feature, infer_features
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.outcome import Outcome
from coat_sklearn._inputs.parameters import check_choice, check_count, check_share
from coat_sklearn._inputs.rounding import merge_rounding, round_means
from coat_sklearn._inputs.weights import are_whole, repeat_rows
from coat_sklearn._tree.grower import grow
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies import GrowthRules, Node, SplitStrategy
from coat_sklearn.strategies._pvalues import CORRECTIONS


def growth_rules(estimator: Any, strategy: SplitStrategy) -> GrowthRules:
    """Check an estimator's parameters of growth, and fill in the default size of a split."""
    check_share("alpha", estimator.alpha, 1, "(]")
    check_choice("correction", estimator.correction, CORRECTIONS)
    check_count("min_samples_leaf", estimator.min_samples_leaf, 1)
    check_count("min_samples_split", estimator.min_samples_split, 2, optional=True)
    check_count("max_depth", estimator.max_depth, 1, optional=True)
    leaf = int(estimator.min_samples_leaf)
    split = estimator.min_samples_split or math.ceil(strategy.split_factor * leaf)
    return GrowthRules(estimator.alpha, estimator.correction, leaf, split, estimator.max_depth)


def read_table(X: Any, n_rows: int) -> Table:
    """Read the covariates; None stands for `n_rows` rows without any."""
    return as_table(np.empty((n_rows, 0)) if X is None else X, "X")


def read_covariates(
    table: Table, data: Observations, categorical_features: Any, include_mean: bool
) -> tuple[list[Feature], FloatArray]:
    """Give the features, and their coded values with one column a unit."""
    features = infer_features(table, categorical_features)
    matrix = data.per_unit(encode(table, features), table.names, "X")
    if include_mean:
        if "mean" in table.names:
            raise ValueError(
                "X already has a column called 'mean', the name that include_mean=True gives to "
                "the pair mean. Rename or drop that column."
            )
        readings, single = data.mean_readings(), data.readings.single_precision
        means = merge_rounding(readings.means(), readings.rounding_errors("difference"))
        mean = Feature("mean", single_precision=single)
        return [*features, mean], np.vstack([matrix, round_means(means, single)])
    if not features:
        raise ValueError(
            f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is required. "
            "Pass covariates, or include_mean=True to split on the pair mean alone."
        )
    return features, matrix


def fit_tree(
    features: list[Feature],
    matrix: FloatArray,
    data: Observations,
    strategy: SplitStrategy,
    rules: GrowthRules,
    has_mean: bool,
) -> Tree:
    """Grow the tree, and keep of the data only what prediction needs."""
    kinds = [feature.kind if feature.is_categorical else "numeric" for feature in features]
    nodes = grow(root_node(matrix, kinds, data.outcome, strategy), strategy, rules)
    replicates = data.outcome.replicates
    design = None if replicates is None else "paired" if replicates.paired else "unpaired"
    tree = Tree(nodes, features, has_mean, data.readings.comparison, design)
    # The labels of a column that no rule uses may be names or record numbers.
    used = tree.used_features
    kept = [
        f._replace(categories=()) if f.categories and j not in used else f
        for j, f in enumerate(features)
    ]
    return tree._replace(features=kept)


def root_node(
    matrix: FloatArray, kinds: list[str], outcome: Outcome, strategy: SplitStrategy
) -> Node:
    """Give the units to a strategy in the form that it takes."""
    if strategy.takes_weights:
        if outcome.weights is not None and not are_whole(outcome.weights):
            warnings.warn(
                "sample_weight has fractional values. Weights are frequencies: their sum is taken "
                "as the sample size, so rescaling them changes the p-values and the intervals.",
                stacklevel=4,
            )
        return Node(matrix, kinds, outcome)
    # Sorted by the covariates, a seed stands for the same permutations in any row order.
    rows = np.lexsort(matrix[::-1])
    if outcome.weights is not None:
        rows = rows[repeat_rows(outcome.weights[rows], "this method's test")]
        outcome = Outcome(outcome.differences)
    ordered = np.empty((len(matrix), len(rows)))
    for feature, values in enumerate(matrix):  # one at a time, to hold a single copy
        ordered[feature] = values[rows]
    return Node(ordered, kinds, outcome.take(rows))
