"""Whether a tree's limits and shares serve new data better than one analysis."""

import numpy as np
import pandas as pd

from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.limits import bias_interval
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._agreement.share import share_of
from coat_sklearn._fitted.placed import (
    Performance,
    limits_of_rows,
    log_probabilities,
    means_for_limits,
    rate_limits,
    single_differences,
)
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._results.formatting import format_digits
from coat_sklearn._typing import FloatArray, IntArray

N_FOLDS = 10
_SCORES = {"interval_score": "limits", "log_loss": "shares"}  # and what each rates


def folds_of(refit: Refit, generator: np.random.Generator) -> list[IntArray]:
    """Deal the units out, and give each fold's rows."""
    units = generator.permutation(refit.order)
    return [refit.design.rows_of(units[k::N_FOLDS]) for k in range(min(N_FOLDS, len(units)))]


def held_out(
    refit: Refit,
    data: Observations,
    folds: list[IntArray],
    coverage: float,
    hits: FloatArray | None,
) -> FloatArray:
    """Give each row the predictions of a tree grown without its fold, and those of its root.

    The shape is (2, rows, 2): the limits. `hits` of a margin add a third column, the share.
    """
    predicted = np.empty((2, refit.matrix.shape[1], 2 if hits is None else 3))
    for k, rows in enumerate(folds):
        others = np.concatenate(folds[:k] + folds[k + 1 :])
        tree, means = refit.grow(others), means_for_limits(refit.tree, data, rows)
        leaves = refit.leaves(tree)
        for which, at in enumerate((leaves, 0 * leaves)):
            predicted[which, rows, :2] = limits_of_rows(tree, at[rows], means, coverage, "normal")
            if hits is not None:
                for leaf in np.unique(at[rows]):
                    share = share_of(hits[others[at[others] == leaf]], None, None)
                    predicted[which, rows[at[rows] == leaf], 2] = share.predicted
    return np.where(np.isnan(predicted), predicted[1], predicted)  # a leaf of one has no limits


def validate(
    data: Observations, hits: FloatArray | None, predicted: FloatArray, coverage: float
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Rate both kinds of `held_out` predictions, and list what the tree clearly does better."""
    outcome, rows = single_differences(data)
    ratings = [rate_limits(outcome.differences, each[rows, :2], coverage) for each in predicted]
    columns = list(Performance._fields)
    if hits is not None:
        losses = [-log_probabilities(hits, each[:, 2])[rows] for each in predicted]
        ratings = [np.vstack(both) for both in zip(ratings, losses, strict=True)]
        columns.append("log_loss")
    averages = [list(map(outcome.average, rating)) for rating in ratings]
    units, better = rows if data.subjects is None else data.subjects.codes[rows], []
    for name, leads in zip(columns, ratings[1] - ratings[0], strict=True):
        lead = estimate(Outcome(np.bincount(units, outcome.weighted(leads))))
        if name in _SCORES and lead.sd > 0 and bias_interval(lead, 0.95)[0] > 0:
            better.append(_SCORES[name])
    return pd.DataFrame(averages, ["tree", "overall"], columns), tuple(better)


def validation_sentence(table: pd.DataFrame, better: tuple[str, ...], has_split: bool) -> str:
    """Say which limits, and which shares, to use for new data."""
    if not has_split:
        return (
            "The tree made no split, so its results are those of one analysis of the whole study."
        )
    sentences = []
    for score in table.columns.intersection(list(_SCORES)):
        (tree, overall), what = table[score], _SCORES[score]
        verb = "do not serve"
        if what in better:
            verb = "serve"
        elif tree < overall:
            verb = "do not clearly serve"
        sentences.append(
            f"The tree's {what} {verb} new data better than one analysis (cross-validated "
            f"{score.replace('_', ' ')} {format_digits(tree)} against {format_digits(overall)})."
        )
    return " ".join([*sentences, "Lower is better."])
