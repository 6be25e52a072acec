"""What a tree makes of rows that it has not seen: their score, and their own estimates."""

import math
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, design_of
from coat_sklearn._agreement.limits import LIMIT_METHODS
from coat_sklearn._agreement.lines import bias_and_sd, is_beyond, limits_at, warn_of_extrapolation
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._analyses.group_test import compare_groups
from coat_sklearn._analyses.partition import Whole
from coat_sklearn._fitted.placed import PlacedRows
from coat_sklearn._inputs.messages import Setting
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._inputs.readings import ready_differences_error
from coat_sklearn._results.notes import Note
from coat_sklearn._results.table import SubgroupTable
from coat_sklearn._tree.rules import rule_column
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray

_SD_FLOOR = 1e-3
_SAME_DATA = Note.of(
    "same rows",
    "These are the rows that the tree was fitted on, so they confirm nothing. Pass new data.",
)


class Performance(NamedTuple):
    """How limits fare on differences: the share within them, their width, and the two in one."""

    coverage: float
    width: float
    interval_score: float


def rate_limits(differences: FloatArray, bounds: FloatArray, coverage: float) -> FloatArray:
    """Give each of n differences its `Performance`, shape (3, n), under bounds of shape (n, 2)."""
    low, high = bounds.T
    excess = np.abs(differences - np.clip(differences, low, high))
    return np.array([excess == 0, high - low, high - low + 2 / (1 - coverage) * excess])


def log_probabilities(hits: FloatArray, shares: FloatArray) -> FloatArray:
    """Give the log-probability of each hit (1), miss (0) or share of hits, under its prediction."""
    return hits * np.log(shares) + (1 - hits) * np.log1p(-shares)


def predict_rows(tree: Tree, leaves: IntArray, means: FloatArray | None) -> FloatArray:
    """Give each row's bias and SD, shape (2, rows)."""
    return tree.evaluate(lambda *given: np.column_stack(bias_and_sd(*given)), leaves, means).T


def limits_of_rows(
    tree: Tree, leaves: IntArray, means: FloatArray | None, coverage: float, method: str
) -> FloatArray:
    """Give each row's limits, shape (rows, 2)."""
    check_share("coverage", coverage)
    check_choice("method", method, LIMIT_METHODS)
    return tree.evaluate(partial(limits_at, coverage=coverage, method=method), leaves, means)


def row_table(
    tree: Tree, leaves: IntArray, means: FloatArray | None, coverage: float
) -> pd.DataFrame:
    """Give each row's subgroup, rule, estimates and limits; from a tree on misses, its share."""
    table = pd.DataFrame(
        {"subgroup": leaves, "rule": np.array(rule_column(tree), dtype=object)[leaves]}
    )
    if tree.margin is not None:
        shares = [node.counted.share.value for node in tree.nodes if node.counted]
        table["within_margin"] = np.array(shares)[leaves]
    table[["bias", "sd"]] = predict_rows(tree, leaves, means).T
    table[["loa_lower", "loa_upper"]] = limits_of_rows(tree, leaves, means, coverage, "normal")
    if means is not None:
        table["extrapolated"] = tree.evaluate(is_beyond, leaves, means)
        warn_of_extrapolation(table["extrapolated"].to_numpy())
    return table


def means_for_limits(tree: Tree, data: Observations, rows: IntArray) -> FloatArray | None:
    """Give some rows' pair means, if the tree's limits follow them."""
    if tree.limits == "normal":
        return None
    if data.readings.second is None:
        raise ready_differences_error(Setting("limits", "regression"))
    return data.readings.means()[rows]


def mean_log_density(placed: PlacedRows) -> float:
    """Average over units; a subject counts once, with the mean over its differences."""
    tree, data, leaves = placed.tree, placed.data, placed.leaves
    outcome, rows = single_differences(data, crossed=False)
    bias, sd = predict_rows(tree, leaves[rows], means_for_limits(tree, data, rows))
    # Keep the score finite: an SD of 0 gets a floor, and an unknown one the root's.
    root = tree.nodes[0].estimate
    unit = root.sd if root.sd > 0 else abs(root.bias) or 1.0
    sd = np.where(sd == 0, _SD_FLOOR * unit, np.nan_to_num(sd, nan=unit))
    squares = (outcome.differences - bias) ** 2
    if outcome.within is not None:
        squares += outcome.within
    return -outcome.average(np.log(sd) + squares / (2 * sd**2)) - math.log(2 * math.pi) / 2


def single_differences(data: Observations, crossed: bool = True) -> tuple[Outcome, IntArray]:
    """Give the differences to score, weighted so that a subject counts once, and a row for each.

    Unpaired readings give all their `crossed` differences, or else each subject's summary.
    """
    subjects, rows = data.subjects, np.arange(len(data.differences))
    if subjects is None:
        return Outcome(data.differences, data.weights), rows
    if data.replicates == "paired":
        return Outcome(data.differences, 1 / subjects.counts[subjects.codes]), rows
    outcome = design_of(data).outcome
    if not crossed or outcome.replicates is None:
        return outcome, subjects.starts
    values, owners = outcome.replicates.single_differences()
    return Outcome(values, 1 / np.bincount(owners)[owners]), subjects.starts[owners]


def confirmation_table(placed: PlacedRows, whole: Whole) -> SubgroupTable:
    """Give each leaf's new estimates, and the test between the leaves with enough units."""
    tree, index = placed.tree, pd.Index(placed.tree.leaves, name="node")
    table = whole.table(list(map(placed.part, index)), index, [leaf or None for leaf in index])
    table.insert(0, "rule", pd.Series(rule_column(tree)))
    table["note"] = np.where(table["n"] < LEAST_UNITS, "too few new rows", "")
    notes = table.attrs["notes"]
    notes.append("Estimated on held-out rows: the intervals hold if fit saw none of these rows.")
    if placed.data.n_omitted:
        notes.append(f"Incomplete rows omitted: {placed.data.n_omitted}.")
    tested = index[table["n"] >= LEAST_UNITS]
    if len(tested) < 2:
        notes.append(f"There is no test: it needs two subgroups of at least {LEAST_UNITS}.")
    else:
        parts = list(map(placed.part, tested))
        table.test = compare_groups(whole, parts, tested, misses_of=tree.margin)
    if placed.is_data_of_fit():
        warnings.warn(_SAME_DATA, stacklevel=3)
    return table
