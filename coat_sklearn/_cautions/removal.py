"""What far rows do to the answer: the limits, the verdicts and the splits without them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS, design_of
from coat_sklearn._agreement.limits import normal_quantile
from coat_sklearn._agreement.lines import limits_at
from coat_sklearn._agreement.nonparametric import quantile_limits
from coat_sklearn._agreement.reporting import Reporting, analysed_row
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._results.formatting import format_digits, number_format
from coat_sklearn._tree.rules import path_rules
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

_HARMLESS = 0.05  # of the limits' width; and of the rows, for those that change their subgroup
_LONGEST_RULE = 30  # characters; a longer one is left to the table
_SIZES = 0.1, 0.5, 0.9  # the quantiles of the pair mean at which sloped limits are compared


class Run(NamedTuple):
    """How the rows are analysed. Without a tree, `groups` may name known groups' rows."""

    reporting: Reporting
    limits: str
    groups: dict[str, BoolArray] | None = None


class _Change(NamedTuple):
    """How far the limits of some rows move, as a share of their width; in words; and verdicts."""

    shift: float
    words: str
    verdicts: tuple[str, str]

    @property
    def turns_the_verdict(self) -> bool:
        return self.verdicts[0] != self.verdicts[1]

    @property
    def matters(self) -> bool:
        return self.shift >= _HARMLESS or self.turns_the_verdict


class Removal:
    """Leaves far rows out, one lot after another, since a larger error hides a smaller one."""

    def __init__(self, data: Observations, refit: Refit, run: Run) -> None:
        self._data, self._refit = data, refit
        self._reporting, self._limits, self._groups = run
        self._kept = np.ones(len(data.differences), dtype=bool)
        self._tree = refit.tree  # of the rows that are kept
        self.grows_tree = bool(refit.tree.features) and refit.growth.rules.max_depth != 0

    def matters(self, rows: IntArray) -> bool:
        """Tell whether some rows move a limit or a verdict. They stay in."""
        return any(change.matters for change in self._changes(self._without(rows)))

    def leave_out(self, rows: IntArray) -> str | None:
        """Say what changes without some rows, which then stay out; None if nothing does.

        Of the whole study and the subgroups, the one that changes most is named.
        """
        kept = self._without(rows)
        changes = self._changes(kept)
        if not changes:
            return "Too few others are left for an analysis."
        tree, splits = self._tree, ""
        if self.grows_tree:
            tree = self._refit.grow(np.flatnonzero(kept))
            splits = self._change_of_splits(self._tree, tree)
        if not (splits or any(change.matters for change in changes)):
            return None
        shown = max(changes, key=lambda change: (change.turns_the_verdict, change.shift))
        if splits and not tree.used_features:  # the subgroups were the far rows' own work
            shown = changes[0]
        parts = [shown.words]
        if shown.turns_the_verdict:
            parts.append(f'the verdict is "{shown.verdicts[1]}", not "{shown.verdicts[0]}"')
        if splits:
            parts.append(f"the tree {splits}")
        elif tree.used_features:
            parts.append("the splits stay")
        them = "it" if len(rows) == 1 else "those rows"
        too = "" if self._kept.all() else " too"
        self._kept, self._tree = kept, tree
        return f"Without {them}{too}, {'; '.join(parts)}."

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
        elif self._groups is not None:
            parts = {f" of {name}": own for name, own in self._groups.items()}
        everything = np.ones(len(self._kept), dtype=bool)
        return {" of the whole study": everything, **parts} if len(parts) > 1 else {"": everything}

    def _changes(self, kept: BoolArray) -> list[_Change]:
        changes = []
        for whose, own in self._parts.items():
            before, after = np.flatnonzero(own & self._kept), np.flatnonzero(own & kept)
            if len(before) > len(after) and self._n_units(after) >= LEAST_UNITS:
                changes.append(self._change(whose, self._data.take(before), self._data.take(after)))
        return changes

    def _n_units(self, rows: IntArray) -> int:
        subjects = self._data.subjects
        return len(rows) if subjects is None else len(np.unique(subjects.codes[rows]))

    def _change(self, whose: str, before: Observations, after: Observations) -> _Change:
        means = np.zeros(1)
        if self._limits == "regression":
            means = np.quantile(after.readings.means(), _SIZES)
        old, new = self._limits_at(before, means), self._limits_at(after, means)
        widths = np.ptp(new, axis=1)
        shifts = np.abs(old - new).max(axis=1) / np.maximum(widths, np.finfo(float).tiny ** 0.5)
        i = shifts.argmax()
        write = number_format([widths[i] / 2 / normal_quantile(self._reporting.coverage)])
        where = f" at a mean of {format_digits(means[i])}" if len(means) > 1 else ""
        words = "the limits{}{} are {} to {}, not {} to {}".format(
            whose, where, *map(write, [*new[i], *old[i]])
        )
        return _Change(float(shifts[i]), words, (self._verdict(before), self._verdict(after)))

    def _limits_at(self, data: Observations, means: FloatArray) -> FloatArray:
        coverage = self._reporting.coverage
        if self._limits == "quantile" and data.replicates != "unpaired":
            return np.array([quantile_limits(data.differences, coverage)])
        return limits_at(design_of(data, self._limits).estimate(), means, coverage, "normal")

    def _verdict(self, data: Observations) -> str:
        if self._reporting.margin is None:
            return ""
        return analysed_row(data, self._reporting, self._limits)["agreement"]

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
