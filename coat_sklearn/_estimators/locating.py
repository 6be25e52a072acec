"""The leaves of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.columns import Table
from coat_sklearn._inputs.encoding import encode, encode_column
from coat_sklearn._inputs.numbers import as_numbers, is_single_precision
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.rounding import round_means
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray


def leaves_of_rows(tree: Tree, table: Table, mean: Any) -> IntArray:
    """Give each row's leaf; `mean` is a column of pair means, or None."""
    columns = _used_columns(tree, table)
    if mean is not None:
        check_lengths(X=table.n_rows, mean=len(mean))
        columns |= _mean_column(tree, as_numbers(mean, "mean"), is_single_precision(mean))
    elif tree.splits_on_mean:
        raise ValueError(
            "This tree splits on the pair mean, so it needs mean=, the (M1 + M2) / 2 of each row."
        )
    return tree.apply(columns, table.n_rows)


def leaves_of_units(tree: Tree, table: Table, data: Observations) -> IntArray:
    """Give the leaf of each pair or subject that counts, with the means taken from the readings."""
    check_lengths(X=table.n_rows, y=data.n_rows)
    fitted, new = tree.comparison, data.readings.comparison
    if (new.m1, new.m2) == (fitted.m2, fitted.m1):
        raise ValueError(
            f"y holds {new.m1!r} and {new.m2!r} in the other order than in fit, which would turn "
            f"the differences round. Pass y[[{fitted.m1!r}, {fitted.m2!r}]]."
        )
    columns = {
        j: data.per_unit(values[np.newaxis], [tree.features[j].name], "X")[0].astype(values.dtype)
        for j, values in _used_columns(tree, table).items()
    }
    if tree.splits_on_mean:
        means = data.mean_readings().means()
        columns |= _mean_column(tree, means, data.readings.single_precision)
    return tree.apply(columns, len(data.outcome.differences))


def _mean_column(tree: Tree, means: FloatArray, single_precision: bool) -> dict[int, FloatArray]:
    if not tree.splits_on_mean:
        return {}
    single_precision = single_precision or tree.features[-1].single_precision
    return {len(tree.features) - 1: round_means(means, single_precision)}


def _used_columns(tree: Tree, table: Table) -> dict[int, FloatArray]:
    features = tree.features[: len(tree.features) - tree.has_mean]
    _check_columns(table, [feature.name for feature in features])
    used = [j for j in sorted(tree.used_features) if j < len(features)]
    if table.is_plain:
        matrix = encode(table, features)
        columns = {j: matrix[j] for j in used}
    else:
        columns = {j: encode_column(pd.Series(table.columns[j]), features[j]) for j in used}
    for j in used:
        # Where either side is float32, so is the comparison: 0.7 then equals 0.7.
        single = features[j].single_precision or is_single_precision(table.columns[j])
        if single and features[j].kind == "numeric":
            with np.errstate(over="ignore"):
                columns[j] = columns[j].astype(np.float32)
    return columns


def _check_columns(table: Table, names: list[str]) -> None:
    """Catch what scikit-learn does not: it ignores column names that are not text."""
    if len(table.names) != len(names):
        raise ValueError(f"X has {len(table.names)} columns, but the tree had {len(names)} in fit.")
    if table.named and table.names != names and set(table.names) == set(names):
        raise ValueError(f"X has its columns in another order than in fit, which was {names}.")
