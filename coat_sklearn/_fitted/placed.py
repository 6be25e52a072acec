"""A fitted tree with checked rows, each in its leaf: what every result with rows starts from."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coat_sklearn._agreement.designs import Design, design_of, design_to_grow
from coat_sklearn._agreement.reporting import Reporting, examine_rows
from coat_sklearn._agreement.verdict import MIXED
from coat_sklearn._analyses.partition import Part, Whole, devices_among
from coat_sklearn._fitted.covariates import (
    check_columns,
    columns_of_observations,
    read_covariates,
    read_table,
)
from coat_sklearn._fitted.fit import Fit
from coat_sklearn._inputs.columns import Columns
from coat_sklearn._inputs.observations import Conventions, Observations, read_observations
from coat_sklearn._inputs.weights import repeat_rows
from coat_sklearn._tree.mixtures import Mixture, find_mixtures
from coat_sklearn._tree.rules import with_two_values
from coat_sklearn._tree.tables import node_row
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray, IntArray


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
        nodes, devices, reported = [], self.devices, {0, *tree.leaves}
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
                reason = self.whole(reporting).withholds(self.part(i), row, widening)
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
