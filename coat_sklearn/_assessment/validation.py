"""Whether a tree's limits serve new patients better than one analysis of everybody."""

import numpy as np
import pandas as pd
from scipy import special

from coat_sklearn._agreement.designs import Design, Misses
from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._agreement.share import share_of
from coat_sklearn._fitted.held_out import (
    Performance,
    limits_of_rows,
    log_probabilities,
    rate_limits,
    single_differences,
)
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._results.formatting import format_digits
from coat_sklearn._typing import FloatArray, IntArray

N_FOLDS = 10


def folds_of(refit: Refit, generator: np.random.Generator) -> list[IntArray]:
    """Deal the units out, and give each fold's rows."""
    units = generator.permutation(refit.order)
    return [
        refit.design.rows_of(np.sort(units[k::N_FOLDS])) for k in range(min(N_FOLDS, len(units)))
    ]


def held_out(refit: Refit, rows: IntArray, means: FloatArray | None, coverage: float) -> FloatArray:
    """Grow without some rows, and give them the tree's predictions and the root's.

    The shape is (2, rows, 2): the limits. A tree on the misses adds a third column, the share.
    """
    others = np.delete(np.arange(refit.matrix.shape[1]), rows)
    tree = refit.grow(others)
    leaves = refit.leaves(tree)
    own, overall = (
        limits_of_rows(tree, at[rows], means, coverage, "normal") for at in (leaves, 0 * leaves)
    )
    bounds = np.array([np.where(np.isnan(own), overall, own), overall])  # a leaf of one has none
    if not isinstance(refit.design, Misses):
        return bounds
    hits, shares = 1 - refit.design.tested[others], []
    for at in leaves, 0 * leaves:
        predicted = np.zeros(len(tree.nodes))
        for leaf in np.unique(at[others]):
            predicted[leaf] = share_of(hits[at[others] == leaf], None, None).predicted
        shares.append(predicted[at[rows]])
    return np.dstack([bounds, shares])


def validate(
    data: Observations, design: Design, predicted: FloatArray, coverage: float
) -> tuple[pd.DataFrame, float]:
    """Rate both kinds of `held_out` predictions. The p-value is of the last column's difference."""
    outcome, rows = single_differences(data)
    ratings = [rate_limits(outcome.differences, each[rows, :2], coverage) for each in predicted]
    columns = list(Performance._fields)
    if isinstance(design, Misses):
        losses = [-log_probabilities(1 - design.tested, each[:, 2]) for each in predicted]
        ratings = [np.vstack(both) for both in zip(ratings, losses, strict=True)]
        columns.append("log_loss")
    averages = [list(map(outcome.average, rating)) for rating in ratings]
    table = pd.DataFrame(averages, ["tree", "overall"], columns)
    units = rows if data.subjects is None else data.subjects.codes[rows]
    leads = np.bincount(units, outcome.weighted(ratings[0][-1] - ratings[1][-1]))
    changes = estimate(Outcome(leads))
    if not changes.sd > 0:
        return table, 1.0
    return table, float(2 * special.stdtr(changes.n - 1, -abs(changes.bias) / changes.bias_se))


def serves_better(table: pd.DataFrame, pvalue: float) -> bool:
    """Tell whether the tree's held-out score is clearly lower than that of one analysis."""
    tree, overall = table.iloc[:, -1]
    return bool(tree < overall and pvalue < 0.05)


def validation_sentence(table: pd.DataFrame, pvalue: float, has_split: bool) -> str:
    """Say which limits, or which shares, to use for new patients."""
    what = "shares" if "log_loss" in table else "limits"
    if not has_split:
        return f"The tree made no split, so its {what} are those of one analysis of everybody."
    tree, overall = table.iloc[:, -1]
    scores = (
        f"cross-validated {table.columns[-1].replace('_', ' ')} {format_digits(tree)} against "
        f"{format_digits(overall)}; lower is better"
    )
    better = "serve new patients better than one analysis of everybody"
    if serves_better(table, pvalue):
        return f"The tree's {what} {better} ({scores})."
    if tree < overall:
        return f"The tree's {what} do not clearly {better}: their lead may be chance ({scores})."
    return f"The tree's {what} do not {better} ({scores})."
