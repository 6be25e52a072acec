"""The figure of a fitted tree."""

from typing import TYPE_CHECKING, Any

import numpy as np

from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._estimators.held_out import is_data_of_fit
from coat_sklearn._estimators.lookup import unwrap
from coat_sklearn._inputs.messages import Either, Message, Setting
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._tree.tables import tree_notes
from coat_sklearn._tree.tree import Tree
from coat_sklearn.plot._branches import Branches
from coat_sklearn.plot._grid import MAX_PANELS, Grid
from coat_sklearn.plot._panel import check_axis
from coat_sklearn.plot._points import read_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPLORATORY = (
    "The subgroups were found in the data that their estimates come from, so the intervals are "
    "too optimistic: treat them as exploratory."
)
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
    margin: Any = None,
    x_axis: str = "mean",
    fig: "Figure | None" = None,
    resize: bool = False,
) -> "Figure":
    """Draw a tree with a Bland-Altman panel for each subgroup.

    The lines, bands and counts are those of ``tree.summary()``. Up to 4 subgroups stand
    side by side; up to `MAX_PANELS` (40) lie below each other, with the tree on its side.

    Parameters
    ----------
    tree : fitted agreement tree, Pipeline or search
        The model.
    X, y, subject, sample_weight
        As in ``fit``; a fitted tree keeps no rows. The figure says so if they are not
        the data of the fit.
    coverage, confidence, margin
        As in ``summary``.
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
    model, X = unwrap(tree, X)
    table, fitted = model.summary("leaves", coverage, confidence, margin), model.tree_
    _check_drawable(fitted, subject)
    check_axis(fitted.limits, x_axis)
    data, leaves = model._locate(X, y, sample_weight, subject)
    _check_direction(fitted.comparison, data.readings.comparison)
    reporting = Reporting.read(fitted.comparison.scale, coverage, confidence, margin)
    has_splits = len(table) > 1
    names = (
        [f"Node {leaf}" for leaf in table.index]
        if has_splits
        else ["No subgroups found" if fitted.nodes[0].tests else "Not tested"]
    )
    codes = np.searchsorted(fitted.leaves, leaves)
    grid = Grid(
        table,
        [fitted.nodes[i].estimate for i in fitted.leaves],
        names,
        read_points(data, x_axis),
        codes,
        reporting,
    )
    notes = [] if is_data_of_fit(fitted, data, leaves) else [_OTHER_ROWS]
    notes += tree_notes(fitted)
    if has_splits:
        notes += [_EXPLORATORY] if model.correction == "none" else [_ADJUSTED, _EXPLORATORY]
    return _draw(fitted, grid, notes, fig, resize)


def _draw(tree: Tree, grid: Grid, notes: list[str], fig: Any, resize: bool) -> "Figure":
    branches = Branches(tree, grid)
    if grid.stacked:
        grid.heighten_rows(branches.least_pitch)
    left, top = (branches.depth, 0.0) if grid.stacked else (0.0, branches.depth)
    sheet = grid.draw(fig, resize, left, top, notes)
    branches.draw(sheet)
    return sheet.figure


def _check_drawable(tree: Tree, subject: Any) -> None:
    if len(tree.leaves) > MAX_PANELS:
        raise ValueError(
            Message(
                f"The tree has {len(tree.leaves)} subgroups, but a legible figure holds at most "
                f"{MAX_PANELS}. Fit it with ",
                Setting("max_depth", 5),
                " or less, or read ",
                Either("summary()", "the table of subgroups"),
                ".",
            )
        )
    if tree.replicates is not None and subject is None:
        raise ValueError("The tree was fitted with subject=, so plot_tree needs subject= too.")


def _check_direction(fitted: Comparison, given: Comparison) -> None:
    if (given.m1, given.m2) == (fitted.m2, fitted.m1):
        raise ValueError(
            f"y gives {given.direction}, but the tree was fitted on {fitted.direction}. Swap the "
            "columns of y."
        )
