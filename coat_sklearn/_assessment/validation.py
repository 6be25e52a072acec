"""Whether a tree's limits serve new patients better than one analysis of everybody."""

import numpy as np
import pandas as pd
from scipy import special

from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.formatting import format_digits
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._assessment.refitting import Refit
from coat_sklearn._estimators.held_out import (
    Performance,
    limits_of_rows,
    rate_limits,
    single_differences,
)
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._typing import FloatArray, IntArray

N_FOLDS = 10


def folds_of(refit: Refit, generator: np.random.Generator) -> list[IntArray]:
    """Deal the units out, and give each fold's rows."""
    units = generator.permutation(refit.order)
    return [
        refit.design.rows_of(np.sort(units[k::N_FOLDS])) for k in range(min(N_FOLDS, len(units)))
    ]


def held_out_limits(
    refit: Refit, rows: IntArray, means: FloatArray | None, coverage: float
) -> FloatArray:
    """Grow without some rows, and give them the tree's limits and the root's: (2, rows, 2)."""
    tree = refit.grow(np.delete(np.arange(refit.matrix.shape[1]), rows))
    leaves = refit.leaves(tree)[rows]
    own, overall = (
        limits_of_rows(tree, at, means, coverage, "normal") for at in (leaves, 0 * leaves)
    )
    return np.array([np.where(np.isnan(own), overall, own), overall])  # a leaf of one has none


def validate(data: Observations, bounds: FloatArray, coverage: float) -> tuple[pd.DataFrame, float]:
    """Rate both kinds of held-out limits, and give the p-value of their difference in score."""
    outcome, rows = single_differences(data)
    ratings = [rate_limits(outcome.differences, limits[rows], coverage) for limits in bounds]
    table = pd.DataFrame(
        [Performance(*map(outcome.average, rating)) for rating in ratings],
        index=["tree", "overall"],
    )
    units = rows if data.subjects is None else data.subjects.codes[rows]
    changes = estimate(Outcome(np.bincount(units, outcome.weighted(ratings[0][2] - ratings[1][2]))))
    if not changes.sd > 0:
        return table, 1.0
    return table, float(2 * special.stdtr(changes.n - 1, -abs(changes.bias) / changes.bias_se))


def validation_sentence(table: pd.DataFrame, pvalue: float, has_split: bool) -> str:
    """Say which limits to use for new patients."""
    if not has_split:
        return "The tree made no split, so its limits are those of one analysis of everybody."
    tree, overall = table["interval_score"]
    scores = (
        f"cross-validated interval score {format_digits(tree)} against {format_digits(overall)}; "
        f"lower is better"
    )
    if pvalue < 0.05 and tree < overall:
        return (
            f"The tree's limits serve new patients better than one analysis of everybody "
            f"({scores})."
        )
    if tree < overall:
        return (
            f"The tree's limits do not clearly serve new patients better than one analysis of "
            f"everybody: their lead may be chance ({scores})."
        )
    return (
        f"The tree's limits do not serve new patients better than one analysis of everybody "
        f"({scores})."
    )
