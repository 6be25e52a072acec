"""X becomes coded columns: all of them for `fit`, and those that a tree uses for new rows."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.columns import Columns, as_columns
from coat_sklearn._inputs.encoding import encode, encode_column
from coat_sklearn._inputs.features import Feature, infer_features
from coat_sklearn._inputs.messages import Either, Message, Setting
from coat_sklearn._inputs.numbers import as_numbers, is_single_precision
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import ready_differences_error
from coat_sklearn._inputs.rounding import merge_rounding, round_means
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray


def read_table(X: Any, n_rows: int) -> Columns:
    """Read the covariates; None stands for `n_rows` rows without any."""
    return as_columns(np.empty((n_rows, 0)) if X is None else X, "X")


def read_covariates(
    table: Columns, data: Observations, categorical_features: Any, mean_of: str | None
) -> tuple[list[Feature], FloatArray]:
    """Give the features, and their coded values with one column a row."""
    features = infer_features(table, categorical_features)
    matrix = data.select(encode(table, features), features, "X")
    if mean_of is not None:
        if "mean" in table.names:
            raise ValueError(
                Message(
                    Either("X already has a column", "There is a covariate"),
                    " called 'mean', the name that ",
                    Setting("include_mean", True),
                    " gives to the pair mean. Rename or drop that column.",
                )
            )
        means, single = _means(data, mean_of, merged=True), data.readings.single_precision
        mean = Feature("mean", single_precision=single)
        return [*features, mean], np.vstack([matrix, round_means(means, single)])
    return features, matrix


def leaves_of_rows(tree: Tree, table: Columns, mean: Any) -> IntArray:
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


def columns_of_observations(
    tree: Tree, table: Columns, data: Observations, known: dict[int, FloatArray]
) -> dict[int, FloatArray]:
    """Code the used features of the rows that count, beside the columns that are `known`."""
    check_lengths(X=table.n_rows, y=data.n_rows)
    fitted, new = tree.comparison, data.readings.comparison
    if (new.m1, new.m2) == (fitted.m2, fitted.m1):
        raise ValueError(
            f"y holds {new.m1!r} and {new.m2!r} in the other order than in fit, which would turn "
            f"the differences round. Pass y[[{fitted.m1!r}, {fitted.m2!r}]]."
        )
    columns = known | {
        j: data.select(values[np.newaxis], [tree.features[j]], "X")[0]
        for j, values in _used_columns(tree, table, known).items()
    }
    if tree.splits_on_mean and len(tree.features) - 1 not in known:
        columns |= _mean_column(tree, _means(data, tree.mean_of), data.readings.single_precision)
    return dict(sorted(columns.items()))


def _means(data: Observations, mean_of: str | None, merged: bool = False) -> FloatArray:
    """Give each row its own mean reading, or its subject's."""
    subjects = data.subjects if mean_of == "subject" else None
    readings = data.readings if subjects is None else data.subject_readings()
    if readings.second is None:
        raise ready_differences_error(Setting("include_mean", True))
    means = readings.means()
    if merged:
        means = merge_rounding(means, readings.rounding_errors("difference"))
    return means if subjects is None else means[subjects.codes]


def _mean_column(tree: Tree, means: FloatArray, single_precision: bool) -> dict[int, FloatArray]:
    if not tree.splits_on_mean:
        return {}
    single_precision = single_precision or tree.features[-1].single_precision
    return {len(tree.features) - 1: round_means(means, single_precision)}


def _used_columns(tree: Tree, table: Columns, known: Container[int] = ()) -> dict[int, FloatArray]:
    check_columns(table, tree)
    features = tree.covariates
    used = [j for j in sorted(tree.used_features) if j < len(features) and j not in known]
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


def check_columns(table: Columns, tree: Tree) -> None:
    """Catch what scikit-learn does not: it ignores column names that are not text."""
    names = [feature.name for feature in tree.covariates]
    if len(table.names) != len(names):
        raise ValueError(f"X has {len(table.names)} columns, but the tree had {len(names)} in fit.")
    if table.named and table.names != names and set(table.names) == set(names):
        raise ValueError(f"X has its columns in another order than in fit, which was {names}.")
