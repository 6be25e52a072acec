"""The figure of a fitted tree."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._assessment.result import Assessment, calibrated_tree
from coat_sklearn._estimators.lookup import fit_in, tree_in
from coat_sklearn._fitted.placed import place_new_rows
from coat_sklearn._inputs.messages import Either, Message, Setting
from coat_sklearn._results.table import qualified
from coat_sklearn._tree.gains import best_nodes, prune
from coat_sklearn._tree.tables import SIGN_FLIPS, UNCOUNTED, lacks_subjects, summary_table
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray
from coat_sklearn.plot._branches import Branches
from coat_sklearn.plot._grid import MAX_PANELS, Grid
from coat_sklearn.plot._panel import check_axis
from coat_sklearn.plot._points import Points, read_points
from coat_sklearn.plot._sheet import PAGE_WIDTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPLORATORY = (
    "The subgroups were found in the data that their estimates come from, so the intervals are "
    "too optimistic: treat them as exploratory."
)
_CALIBRATED = "The intervals are widened to allow for the search."
_ADJUSTED = "The p-values are adjusted for the number of covariates."
_OTHER_ROWS = "The points are not the data of the fit, which the lines and counts describe."


def plot_tree(
    tree: Any,
    X: Any,
    y: Any,
    *,
    subject: Any = None,
    sample_weight: Any = None,
    coverage: float = 0.95,
    confidence: float = 0.95,
    ci_method: str = "auto",
    margin: Any = None,
    assessment: Assessment | None = None,
    x_axis: str = "mean",
    fig: "Figure | None" = None,
    resize: bool = False,
) -> "Figure":
    """Draw a tree with a Bland-Altman panel for each subgroup.

    The lines, bands and counts are those of ``tree.summary()``. Up to 4 subgroups stand
    side by side; up to `MAX_PANELS` (40) lie below each other, with the tree on its side. The
    panels share their axes, but one that this would flatten is tinted and has its own.

    Parameters
    ----------
    tree : fitted agreement tree, Pipeline or search
        The model.
    X, y, subject, sample_weight
        As in ``fit``; a fitted tree keeps no rows. The figure says so if they are not
        the data of the fit.
    coverage, confidence, ci_method, margin
        As in `bland_altman`.
    assessment : Assessment, optional
        What `assess` gave for this tree. The bands are then its calibrated intervals.
    x_axis : {"mean", "m1", "m2"}, default="mean"
        What the differences are drawn against. Ready differences have no mean, and are
        drawn against their row number.
    fig : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default pyplot creates one that fits the content.
    resize : bool, default=False
        Fit `fig` to the content. Otherwise it keeps its size, and grows only where the
        labels would not fit.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` are the panels, in the order of ``summary()``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn import CTreeTrafoAgreement
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_tree
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> tree = CTreeTrafoAgreement(max_depth=1).fit(X, y)
    >>> len(plot_tree(tree, X, y, fig=Figure(), resize=True).axes)
    2
    """
    fit, X = fit_in(tree, X)
    fitted = fit.tree
    reporting = fitted.reporting(coverage, confidence, margin, ci_method)
    if fitted.replicates is not None and subject is None:
        raise ValueError("The tree was fitted with subject=, so plot_tree needs subject= too.")
    placed = place_new_rows(fit, X, y, sample_weight, subject, tree_in(tree).nan_policy)
    shown = fitted if assessment is None else calibrated_tree(assessment, fitted, reporting)
    notes = []
    if placed.is_data_of_fit():
        shown = placed.shown(shown, reporting)
    else:
        notes.append(_OTHER_ROWS)
    drawing = TreeDrawing(shown, read_points(placed.data, x_axis), placed.leaves, reporting)
    return drawing.whole(notes, fig, resize)


class TreeDrawing(NamedTuple):
    """A tree with its points and their `leaves`. The `qualifier` goes beside each "agrees"."""

    tree: Tree
    points: Points
    leaves: IntArray
    reporting: Reporting
    qualifier: str = ""

    def whole(self, notes: list[str], fig: Any, resize: bool) -> "Figure":
        """Draw the tree with all the notes that a figure on its own needs."""
        grid = self._grid(None)
        return _with_branches(self.tree, grid, [*notes, *_notes(self.tree, grid)], fig, resize)

    def for_page(self, most_leaves: int, fig: "Figure") -> "Figure":
        """Draw the best splits for a page that has the notes."""
        return _with_branches(prune(self.tree, most_leaves), self._grid(most_leaves), [], fig, True)

    def _grid(self, most_leaves: int | None) -> Grid:
        """Lay out the leaves of the best splits, under their own ids."""
        tree, kept = prune(self.tree, most_leaves), best_nodes(self.tree, most_leaves)
        check_size_of_tree(tree)
        check_axis(tree.limits, self.points.x_axis)
        ids = [kept[leaf] for leaf in tree.leaves]
        table = summary_table(tree, self.reporting, with_inner_nodes=False)
        table = qualified(table, self.qualifier)
        if "agreement" in table:  # a panel that pools subgroups has no verdict
            table.loc[[self.tree.nodes[i].split is not None for i in ids], "agreement"] = ""
        if len(ids) == 1:
            names = ["Not tested" if lacks_subjects(tree) else "No subgroups found"]
        else:
            names = [self._name(i, end) for i, end in pairwise([*ids, len(self.tree.nodes)])]
        # Depth first, a leaf's panel is the last that is not numbered after it.
        codes = np.searchsorted(ids, self.leaves, side="right") - 1
        estimates = [tree.nodes[i].estimate for i in tree.leaves]
        return Grid(table, estimates, names, self.points, codes, self.reporting)

    def _name(self, node: int, next_panel: int) -> str:
        pooled = sum(node <= leaf < next_panel for leaf in self.tree.leaves)
        return f"Subgroup {node}" if pooled == 1 else f"Node {node}\npools {pooled} subgroups"


def _notes(tree: Tree, grid: Grid) -> list[str]:
    notes = []
    if "agreement" in grid.rows[0] and "within_margin" not in grid.rows[0]:
        notes.append(UNCOUNTED)
    if len(tree.nodes) > 1:
        tests = [test for node in tree.nodes for test in node.tests]
        if any(not math.isclose(test.pvalue, test.pvalue_adjusted or 0) for test in tests):
            notes.append(_ADJUSTED)
        notes.append(_CALIBRATED if tree.is_calibrated else _EXPLORATORY)
    if tree.has_flips:
        notes.append(SIGN_FLIPS)
    return notes


def _with_branches(tree: Tree, grid: Grid, notes: list[str], fig: Any, resize: bool) -> "Figure":
    branches = Branches(tree, grid)
    if grid.stacked:
        grid.fill(PAGE_WIDTH - branches.depth, branches.least_pitch)
    left, top = (branches.depth, 0.0) if grid.stacked else (0.0, branches.depth)
    sheet = grid.draw(fig, resize, left, top, notes)
    branches.draw(sheet)
    return sheet.figure


def check_size_of_tree(tree: Tree) -> None:
    """Refuse a tree with more subgroups than a figure can hold."""
    if len(tree.leaves) > MAX_PANELS:
        raise ValueError(
            Message(
                f"The tree has {len(tree.leaves)} subgroups, but a legible figure holds at most "
                f"{MAX_PANELS}. Fit it with ",
                Setting("max_leaf_nodes", MAX_PANELS),
                " or ",
                Setting("max_depth", 5),
                " or less, or read ",
                Either("summary()", "the table of subgroups"),
                ".",
            )
        )
