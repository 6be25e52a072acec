"""The leaves of new rows."""

from typing import Any

import numpy as np

from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.columns import Table, as_column
from coat_sklearn._inputs.encoding import encode
from coat_sklearn._inputs.numbers import as_numbers
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray


def read_means(mean: Any) -> FloatArray | None:
    """Read the ``mean=`` argument."""
    return None if mean is None else as_numbers(as_column(mean, "mean"), "mean")


def leaves_of_rows(tree: Tree, table: Table, means: FloatArray | None) -> IntArray:
    """Give each row's leaf."""
    columns = _used_columns(tree, table)
    if means is not None:
        check_lengths(X=table.n_rows, mean=len(means))
    if tree.splits_on_mean:
        if means is None:
            raise ValueError(
                "This tree splits on the pair mean, so it needs mean=, the (M1 + M2) / 2 of each "
                "row."
            )
        columns[len(tree.features) - 1] = means
    return tree.apply(columns, table.n_rows)


def leaves_of_units(tree: Tree, table: Table, data: Observations) -> IntArray:
    """Give the leaf of each pair or subject that counts, with the means taken from the readings."""
    columns = _used_columns(tree, table)
    matrix = np.array(list(columns.values())).reshape(len(columns), table.n_rows)
    names = [tree.features[j].name for j in columns]
    columns = dict(zip(columns, data.per_unit(matrix, names, "X"), strict=True))
    if tree.splits_on_mean:
        columns[len(tree.features) - 1] = data.means()
    return tree.apply(columns, len(data.outcome.differences))


def _used_columns(tree: Tree, table: Table) -> dict[int, FloatArray]:
    features = tree.features[: len(tree.features) - tree.has_mean]
    if len(table.names) != len(features):
        raise ValueError(
            f"X has {len(table.names)} columns, but the tree had {len(features)} in fit."
        )
    matrix = encode(table, features)
    return {j: matrix[j] for j in sorted(tree.used_features) if j < len(features)}
