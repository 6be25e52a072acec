"""A fitted tree with checked rows, each in its leaf: what every result with rows starts from.

X becomes coded columns: all of them for `fit`, and those that a tree uses for new rows. Rows that
the tree has not seen get a score, and estimates of their own.
"""

import math
import warnings
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, Design, design_of, design_to_grow
from coat_sklearn._agreement.limits import LIMIT_METHODS
from coat_sklearn._agreement.lines import bias_and_sd, is_beyond, limits_at, warn_of_extrapolation
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._agreement.reporting import Reporting, examine_rows
from coat_sklearn._agreement.verdict import MIXED
from coat_sklearn._analyses.group_test import compare_groups
from coat_sklearn._analyses.partition import Part, Whole, devices_among
from coat_sklearn._fitted.fit import Fit
from coat_sklearn._inputs.columns import (
    Columns,
    as_columns,
    as_numbers,
    check_lengths,
    is_single_precision,
)
from coat_sklearn._inputs.features import Feature, encode, encode_column, infer_features
from coat_sklearn._inputs.messages import Either, Setting, value_error
from coat_sklearn._inputs.observations import (
    Conventions,
    Observations,
    read_observations,
    repeat_rows,
)
from coat_sklearn._inputs.parameters import check_choice, check_share
from coat_sklearn._inputs.readings import ready_differences_error
from coat_sklearn._inputs.rounding import merge_rounding, round_means
from coat_sklearn._results.notes import Note
from coat_sklearn._results.table import SubgroupTable
from coat_sklearn._tree.mixtures import Mixture, find_mixtures
from coat_sklearn._tree.rules import rule_column, with_two_values
from coat_sklearn._tree.tables import node_row
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray

_SD_FLOOR = 1e-3
_SAME_DATA = Note.of(
    "same rows",
    "These are the rows that the tree was fitted on, so they confirm nothing. Pass new data.",
)


@dataclass(frozen=True)
class PlacedRows:
    """A `fit` and the rows that count, with the coded `columns` of some or all features."""

    fit: Fit
    data: Observations
    columns: dict[int, FloatArray]

    @property
    def tree(self) -> Tree:
        """The fitted tree."""
        return self.fit.tree

    @cached_property
    def leaves(self) -> IntArray:
        """Each row's leaf."""
        return self.tree.apply(self.columns, len(self.data.differences))

    @cached_property
    def design(self) -> Design:
        """The rows as the tree tests them."""
        return design_to_grow(self.data, self.tree.limits, self.tree.margin)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        """The levels of the `columns` that clearly differ from the rest of their subgroup."""
        target = self.fit.growth.target
        return find_mixtures(self.tree, self.columns, self.design, self.leaves, target)

    def rows_in(self, node: int) -> IntArray:
        """List the rows that reach a node."""
        below = self.tree.descendants(node)
        return np.flatnonzero((below.start <= self.leaves) & (self.leaves < below.stop))

    def unweighted(self, reason: str) -> "PlacedRows":
        """List each row as often as its weight says."""
        if self.data.weights is None:
            return self
        rows = repeat_rows(self.data.weights, reason)
        columns = {j: values[rows] for j, values in self.columns.items()}
        return PlacedRows(self.fit, self.data.unweighted(reason), columns)

    @property
    def devices(self) -> FloatArray | None:
        """Each row's device, if several were stacked as `read_study` does it."""
        named = {self.tree.features[j].name: values for j, values in self.columns.items()}
        return devices_among(named, self.tree.comparison.m1)

    def shown(self, tree: Tree, reporting: Reporting) -> Tree:
        """Give `tree`, which has the fitted nodes, all that the rows add: verdicts, plain rules."""
        whole = self.whole(reporting)
        nodes, devices, reported = [], whole.devices, {0, *tree.leaves}
        for i, node in enumerate(tree.nodes):
            rows = self.rows_in(i)
            # A device's own row is reported whatever the tree finds, so no search chose it.
            if devices is not None and node.estimate.widening and i in reported:
                of_device = np.flatnonzero(devices == devices[rows[0]])
                if np.array_equal(rows, of_device):
                    node = node._replace(estimate=node.estimate._replace(widening=(1, 1, 1)))
            seen, count = examine_rows(self.data.take(rows), reporting, tree.limits)
            added = {name: getattr(seen, name) for name in ("ci_method", "jackknife", "given")}
            node = node._replace(estimate=node.estimate._replace(**added))
            if count is not None:
                node = node._replace(counted=count, withheld=None)
            if reporting.margin is not None and i in reported:
                row, widening = node_row(node, reporting), node.estimate.widening
                reason = whole.withholds(self.part(i), row, widening)
                node = node._replace(withheld=reason)
            nodes.append(node)
        return self.with_plain_rules(tree._replace(nodes=nodes))

    def counted_to_keep(self) -> Tree:
        """Give a tree on the misses its counts.

        It may later be asked for any share, without its rows. So every mixed leaf is withheld.
        """
        shown = self.shown(self.tree, self.tree.reporting(0.95, 0.95, None)).nodes
        nodes = [
            n._replace(estimate=own.estimate) for n, own in zip(shown, self.tree.nodes, strict=True)
        ]
        for leaf in {mixture.leaf for mixture in self.mixtures}:
            nodes[leaf] = nodes[leaf]._replace(withheld=nodes[leaf].withheld or MIXED)
        return self.tree._replace(nodes=nodes)

    def whole(self, reporting: Reporting) -> Whole:
        """Give the rows as they are analysed in parts."""
        return Whole(self.data, reporting, self.tree.limits, self.devices)

    def part(self, node: int) -> Part:
        """Give a node's rows, with each level that differs from the rest of it, and that rest."""
        own = [mixture for mixture in self.mixtures if mixture.leaf == node]
        rests = {mixture.feature: mixture.rest for mixture in own}
        return Part(self.rows_in(node), pooled=[*(each.rows for each in own), *rests.values()])

    def with_plain_rules(self, tree: Tree) -> Tree:
        """Let the rules on a feature with two values name the value."""
        return with_two_values(tree, self.columns)

    def is_data_of_fit(self) -> bool:
        """Tell whether the rows give the estimates that the tree's leaves hold."""
        design = design_of(self.data, self.tree.limits)
        for leaf in self.tree.leaves:
            rows, fitted = self.rows_in(leaf), self.tree.nodes[leaf].estimate
            if not len(rows):
                return False
            found, rounding = design.take(rows).point_estimate(), 1e-9 * np.nan_to_num(fitted.sd)
            if not np.allclose(found[:3], fitted[:3], rtol=1e-9, atol=rounding, equal_nan=True):
                return False
        return True


def place_rows(
    fit: Fit,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    subject: Any = None,
    nan_policy: str = "raise",
) -> PlacedRows:
    """Read rows as `fit` read its own, with the covariates that the rules use."""
    data = _read_rows(fit.tree, X, y, sample_weight, subject, nan_policy)
    table = read_table(X, data.n_rows)
    return PlacedRows(fit, data, columns_of_observations(fit.tree, table, data, {}))


def place_new_rows(
    fit: Fit, X: Any, y: Any, sample_weight: Any, subject: Any, nan_policy: str
) -> PlacedRows:
    """Do as `place_rows`, and add the other covariates if they can be read."""
    data = _read_rows(fit.tree, X, y, sample_weight, subject, nan_policy)
    table = read_table(X, data.n_rows)
    # A column that no rule uses may hold anything; if it can be read, it may show a mixture.
    with suppress(ValueError, TypeError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _with_all_covariates(fit, table, data)
    return PlacedRows(fit, data, columns_of_observations(fit.tree, table, data, {}))


def place_fitted_rows(fit: Fit, X: Any, y: Any, sample_weight: Any, subject: Any) -> PlacedRows:
    """Place the rows of the fit, with all covariates, and refuse any other rows."""
    if (subject is None) != (fit.tree.replicates is None):
        how = "with" if subject is None else "without"
        raise ValueError(f"The tree was fitted {how} subject=, so call this {how} it too.")
    nan_policy = fit.settings.conventions.nan_policy
    data = _read_rows(fit.tree, X, y, sample_weight, subject, nan_policy)
    placed = _with_all_covariates(fit, read_table(X, data.n_rows), data)
    if not placed.is_data_of_fit():
        raise ValueError(
            "These are not the data that the tree was fitted on. Pass the X, y, subject and "
            "sample_weight of fit; for new rows, use confirm."
        )
    return placed


def _read_rows(
    tree: Tree, X: Any, y: Any, sample_weight: Any, subject: Any, nan_policy: str
) -> Observations:
    conventions = Conventions.read(tree.comparison.scale, nan_policy, tree.replicates or "paired")
    if conventions.replicates == "unpaired" and subject is None:
        # A row with one reading is no fault in this design, but it makes no pair.
        conventions = conventions._replace(nan_policy="omit", replicates="paired")
    return read_observations(y, conventions, sample_weight, subject, X=X)


def _with_all_covariates(fit: Fit, table: Columns, data: Observations) -> PlacedRows:
    """Give the features that no rule uses their labels. The others keep the codes of the cuts."""
    tree, used = fit.tree, fit.tree.used_features
    check_columns(table, tree)
    found, matrix = read_covariates(table, data, fit.settings.categorical_features, tree.mean_of)
    features = [tree.features[j] if j in used else f for j, f in enumerate(found)]
    coded_alike = [f == own._replace(two_values=()) for f, own in zip(found, features, strict=True)]
    known = {j: values for j, values in enumerate(matrix) if coded_alike[j]}
    columns = columns_of_observations(tree, table, data, known)
    return PlacedRows(fit._replace(tree=tree._replace(features=features)), data, columns)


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
            raise value_error(
                Either("X already has a column", "There is a covariate"),
                " called 'mean', the name that ",
                Setting("include_mean", True),
                " gives to the pair mean. Rename or drop that column.",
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
    if placed.is_data_of_fit():
        warnings.warn(_SAME_DATA, stacklevel=3)
    else:
        notes.append("Estimated on held-out rows: the intervals hold if fit saw none of them.")
    if placed.data.n_omitted:
        notes.append(f"Incomplete rows omitted: {placed.data.n_omitted}.")
    tested = index[table["n"] >= LEAST_UNITS]
    if len(tested) < 2:
        notes.append(f"There is no test: it needs two subgroups of at least {LEAST_UNITS}.")
    else:
        parts = list(map(placed.part, tested))
        table.test = compare_groups(whole, parts, tested, misses_of=tree.margin)
    return table
