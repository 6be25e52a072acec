"""What far rows do to the answer: the limits, the verdicts and the splits without them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, design_of
from coat_sklearn._agreement.limits import normal_quantile
from coat_sklearn._agreement.lines import limits_at
from coat_sklearn._agreement.nonparametric import quantile_limits
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.plain import analyse_rows
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._results.formatting import format_digits, number_format
from coat_sklearn._tree.rules import path_rules
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import BoolArray, FloatArray, IntArray
from coat_sklearn.strategies._sign_flip import least_subjects

_HARMLESS = 0.05  # of the limits' width; and of the rows, for those that change their subgroup
_LONGEST_RULE = 30  # characters; a longer one is left to the table
_WHOLE = " of the whole study"
_SIZES = 0.1, 0.5, 0.9  # the quantiles of the pair mean at which sloped limits are compared


class Run(NamedTuple):
    """How the rows are analysed. Without a tree, `groups` may name known groups' rows.

    `parted_by` is the parameter, if there is one, that has the rows analysed by a column.
    """

    reporting: Reporting
    limits: str
    groups: dict[str, BoolArray] | None = None
    parted_by: str | None = None

    def verdict(self, data: Observations) -> str | None:
        """Give the verdict on some rows, if there is a margin and they are enough."""
        if self.reporting.margin is None or design_of(data, "normal").outcome.n < LEAST_UNITS:
            return None
        return analyse_rows(data, self.reporting, self.limits).agreement


class _Change(NamedTuple):
    """How the limits of a `part` move: the `shift`, as a share of their width, at a pair `mean`."""

    part: str
    shift: float
    mean: float
    turns_the_verdict: bool

    @property
    def matters(self) -> bool:
        return self.shift >= _HARMLESS or self.turns_the_verdict


class Removal:
    """Leaves far rows out, one lot after another, since a larger error hides a smaller one.

    Each lot is judged by what it adds, but its result is set against that of all rows, which
    the reader has before them.
    """

    def __init__(self, data: Observations, refit: Refit, run: Run) -> None:
        self._data, self._refit, self._run = data, refit, run
        self._kept = np.ones(len(data.differences), dtype=bool)
        self._tree = refit.tree  # of the rows that are kept
        self.grows_tree = bool(refit.tree.features) and refit.growth.rules.max_depth != 0

    @property
    def lost_covariates(self) -> list[str]:
        """Those that the tree splits on, but no longer without the rows that were left out."""
        lost = self._refit.tree.used_features - self._tree.used_features
        return [self._tree.features[j].name for j in sorted(lost)]

    def matters(self, rows: IntArray) -> bool:
        """Tell whether some rows move a limit or a verdict. They stay in."""
        return any(change.matters for change in self._changes(self._without(rows)))

    def leave_out(self, rows: IntArray, them: str) -> str | None:
        """Say what changes without some rows, called `them`, which then stay out; or None.

        Of the whole study and the subgroups, the one that changes most is named.
        """
        kept = self._without(rows)
        changes = self._changes(kept)
        if not changes:
            return "Too few others are left for an analysis."
        tree = self._grow_again(kept) if self.grows_tree else None
        moves_splits = tree is not None and bool(self._change_of_splits(self._tree, tree))
        if not (moves_splits or any(change.matters for change in changes)):
            return None
        shown = max(changes, key=lambda change: (self._names_a_verdict(change), change.shift))
        is_first, self._kept = self._kept.all(), kept
        splits = []
        if tree is not None:
            self._tree = tree
            if moves_splits and not tree.used_features:  # the subgroups were the far rows' work
                shown = changes[0]
            if change := self._change_of_splits(self._refit.tree, tree):
                splits = [f"the tree {change}"] if moves_splits else []
            elif tree.used_features:
                splits = ["the splits stay"]
        too = "" if is_first else " too"
        return f"Without {them}{too}, {'; '.join([self._in_words(shown), *splits])}."

    def _grow_again(self, kept: BoolArray) -> Tree | None:
        """Grow the tree on the rows that are kept; None if they are too few for any test.

        The least sizes give way to the fitted nodes, so that none is lost for its size alone.
        """
        fitted, growth = self._refit.tree, self._refit.growth
        leaves, rules, flips_from = self._refit.leaves(fitted), growth.rules, growth.flips_from
        leaf, split = rules.min_samples_leaf, rules.min_samples_split
        for i, node in enumerate(fitted.nodes):
            rows = np.flatnonzero(kept & np.isin(leaves, fitted.descendants(i)))
            size = int(self._refit.design.take(rows).outcome.n) if len(rows) else 0
            if size <= node.estimate.n / 2:  # the node was the far rows' own
                continue
            if node.flipped and node.split and size < least_subjects(rules.alpha):
                return None
            if i > 0:
                leaf = min(leaf, size)
            if node.flipped:
                flips_from, leaf = min(flips_from, size), min(leaf, size)
            if len(node.tests) > len(node.flipped):
                split = min(split, size)
        rules = rules._replace(min_samples_leaf=leaf, min_samples_split=split)
        growth = growth._replace(rules=rules, flips_from=flips_from)
        return self._refit._replace(growth=growth).grow(np.flatnonzero(kept))

    def _without(self, rows: IntArray) -> BoolArray:
        kept, subjects = self._kept.copy(), self._data.subjects
        kept[rows] = False
        if subjects is not None and self._data.replicates == "unpaired":
            for missing in self._data.readings.missing():  # a subject needs both methods
                kept &= np.logical_or.reduceat(kept & ~missing, subjects.starts)[subjects.codes]
        return kept

    @cached_property
    def _parts(self) -> dict[str, BoolArray]:
        """The whole study, and its subgroups or groups, by the words that name their limits."""
        parts: dict[str, BoolArray] = {}
        if self.grows_tree:
            leaves = self._refit.leaves(self._refit.tree)
            rules = path_rules(self._refit.tree)
            for leaf in self._refit.tree.leaves:
                rule = f" ({rules[leaf]})" if len(rules[leaf]) <= _LONGEST_RULE else ""
                parts[f" of subgroup {leaf}{rule}"] = leaves == leaf
        elif self._run.groups is not None:
            parts = {f" of {name}": own for name, own in self._run.groups.items()}
        everything = np.ones(len(self._kept), dtype=bool)
        return {_WHOLE: everything, **parts} if len(parts) > 1 else {"": everything}

    def _changes(self, kept: BoolArray) -> list[_Change]:
        changes = []
        for part, own in self._parts.items():
            before, after = np.flatnonzero(own & self._kept), np.flatnonzero(own & kept)
            if len(before) > len(after) and self._n_units(after) >= LEAST_UNITS:
                changes.append(self._change(part, self._data.take(before), self._data.take(after)))
        return changes

    def _n_units(self, rows: IntArray) -> int:
        subjects = self._data.subjects
        return len(rows) if subjects is None else len(np.unique(subjects.codes[rows]))

    def _change(self, part: str, before: Observations, after: Observations) -> _Change:
        means = np.zeros(1)
        if self._run.limits == "regression":
            means = np.quantile(after.readings.means(), _SIZES)
        old, new = self._limits_at(before, means), self._limits_at(after, means)
        widths = np.maximum(np.ptp(new, axis=1), np.finfo(float).tiny ** 0.5)
        shifts = np.abs(old - new).max(axis=1) / widths
        turns = self._run.verdict(before) != self._run.verdict(after)
        return _Change(part, float(shifts.max()), float(means[shifts.argmax()]), turns)

    def _in_words(self, change: _Change) -> str:
        """Set a part's limits in the rows that are kept against those in all rows."""
        own = self._parts[change.part]
        whole, kept = (self._data.take(np.flatnonzero(rows)) for rows in (own, own & self._kept))
        old, new = (self._limits_at(data, np.array([change.mean]))[0] for data in (whole, kept))
        write = number_format([np.ptp(new) / 2 / normal_quantile(self._run.reporting.coverage)])
        is_sloped = self._run.limits == "regression"
        where = f" at a mean of {format_digits(change.mean)}" if is_sloped else ""
        words = "the limits{}{} are {} to {}, not {} to {}".format(
            change.part, where, *map(write, [*new, *old])
        )
        if self._names_a_verdict(change):
            return f'{words}; the verdict turns to "{self._run.verdict(kept)}"'
        return f"{words}; its verdict may change" if change.turns_the_verdict else words

    def _names_a_verdict(self, change: _Change) -> bool:
        """Tell whether the new verdict is known. A found subgroup's also allows for the search."""
        is_found = self.grows_tree and change.part not in ("", _WHOLE)
        return change.turns_the_verdict and not is_found

    def _limits_at(self, data: Observations, means: FloatArray) -> FloatArray:
        coverage, limits = self._run.reporting.coverage, self._run.limits
        if limits == "quantile" and data.replicates != "unpaired":
            return np.array([quantile_limits(data.differences, coverage)])
        return limits_at(design_of(data, limits).estimate(), means, coverage, "normal")

    def _change_of_splits(self, before: Tree, after: Tree) -> str:
        """Say how a tree differs from another, unless by no more than a few rows."""
        old, new = _shape(before), _shape(after)
        if before.used_features != after.used_features:
            return f"has {new} instead of {old}"
        if old != new:
            return f"has {len(after.leaves)} subgroups, not {len(before.leaves)}"
        shared = pd.crosstab(self._refit.leaves(before), self._refit.leaves(after))
        moved = 1 - shared.max(axis=1).sum() / len(self._kept)
        return "is cut elsewhere" if moved >= _HARMLESS else ""


def _shape(tree: Tree) -> str:
    names = [tree.features[j].name for j in sorted(tree.used_features)]
    return f"{len(tree.leaves)} subgroups by {in_words(names)}" if names else "no split"
