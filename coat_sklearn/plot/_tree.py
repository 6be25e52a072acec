"""The figures of a fitted tree, and of its assessment."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.reporting import QUANTITIES, Reporting
from coat_sklearn._assessment.result import Assessment, calibrated_tree
from coat_sklearn._estimators.lookup import fit_in, tree_in
from coat_sklearn._fitted.placed import place_new_rows
from coat_sklearn._inputs.messages import Either, Setting, value_error
from coat_sklearn._results.formatting import format_percent, format_pvalue
from coat_sklearn._results.table import qualified
from coat_sklearn._tree.rules import Condition, edge_conditions
from coat_sklearn._tree.tables import SIGN_FLIPS, UNCOUNTED, lacks_subjects, node_row, summary_table
from coat_sklearn._tree.tree import Tree, best_nodes, prune
from coat_sklearn._typing import Axes, Figure, IntArray
from coat_sklearn.plot._forest import draw_intervals
from coat_sklearn.plot._panel import MARGIN_STRETCH, Grid, check_axis, row_bands
from coat_sklearn.plot._points import MAX_PANELS, Points, Scale, difference_name, read_points
from coat_sklearn.plot._sheet import PAGE_WIDTH, Block, Sheet
from coat_sklearn.plot._style import INK, MARGIN, PAPER, ZERO, Style, colour
from coat_sklearn.plot._text import (
    LINE_HEIGHT,
    PAD,
    PLAIN,
    height_of,
    width_of,
    with_minus,
    wrap,
    wrap_list,
)

_EXPLORATORY = (
    "The subgroups were found in the data that their estimates come from, so the intervals are "
    "too optimistic: treat them as exploratory."
)
_CALIBRATED = "The intervals are widened to allow for the search."
_ADJUSTED = "The p-values are adjusted for the number of covariates."
_OTHER_ROWS = "The points are not the data of the fit, which the lines and counts describe."
_MOST_LEVELS = 30
_STUB = 6  # the bare line on each side of an edge's label
_LABEL_WIDTHS = 130, 110, 90, 75, 60, 45  # sideways, the first that fits the page is taken
_NODE_BOX = Style(boxstyle="round,pad=0.4", facecolor=PAPER, edgecolor=INK, linewidth=0.8)
_EDGE_BOX = Style(boxstyle="square,pad=0.15", facecolor=PAPER, linewidth=0)
_WIDTH, _LABEL_WIDTH = 330, 190
_MOST_COVARIATES = 12
_STRETCH = 0.5  # of the axis, at either end, for the sake of an interval
_FULL, _PALE = Style(color="C0"), Style(color="C0", alpha=0.35)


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
    unit: str | None = None,
) -> "Figure":
    """Draw a tree with a Bland-Altman panel for each subgroup.

    The lines are those of ``tree.summary()``, with the rows' intervals. Up to 4 subgroups stand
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
    unit : str, optional
        The readings' unit, for the names of the axes.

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
    is_own, points = placed.is_data_of_fit(), read_points(placed.data, x_axis, unit)
    shown = placed.shown(shown, reporting) if is_own else shown
    block = tree_block(shown, points, placed.leaves, reporting)
    notes = [*block.notes, *([] if is_own else [_OTHER_ROWS]), *tree_notes(shown, reporting)]
    return block._replace(notes=notes).on(fig, resize)


def tree_block(
    tree: Tree,
    points: Points,
    leaves: IntArray,
    reporting: Reporting,
    qualifier: str = "",
    most: int | None = None,
) -> Block:
    """Lay out the `most` leaves of the best splits. The `qualifier` goes beside each "agrees"."""
    cut_back, table = best_subgroups(tree, reporting, qualifier, most)
    check_size_of_tree(cut_back)
    check_axis(tree.limits, points.x_axis)
    names = []
    for node, end in pairwise([*table.index, len(tree.nodes)]):
        pooled = sum(node <= leaf < end for leaf in tree.leaves)
        names.append(f"Node {node}\npools {pooled} subgroups" if pooled > 1 else f"Subgroup {node}")
    if len(table) == 1:
        names = ["Not tested" if lacks_subjects(tree) else "No subgroups found"]
    # Depth first, a leaf's panel is the last that is not numbered after it.
    codes = np.searchsorted(table.index, leaves, side="right") - 1
    estimates = [tree.nodes[i].estimate for i in table.index]
    grid = Grid(table, estimates, names, points, codes, reporting)
    branches = Branches(cut_back, grid)
    if grid.stacked:
        grid.fill(PAGE_WIDTH - branches.depth, branches.least_pitch)
    left, top = branches.turn(0, branches.depth)
    panels = grid.block()

    def draw(sheet: Sheet) -> None:
        panels.draw(sheet.moved(left, top))
        branches.draw(sheet)

    return panels._replace(width=left + panels.width, height=top + panels.height, draw=draw)


def best_subgroups(
    tree: Tree, reporting: Reporting, qualifier: str, most: int | None
) -> tuple[Tree, pd.DataFrame]:
    """Cut a tree back to `most` leaves, and give their table under the ids that they had."""
    cut_back, kept = prune(tree, most), best_nodes(tree, most)
    table = qualified(summary_table(cut_back, reporting, with_inner_nodes=False), qualifier)
    table.index = [kept[leaf] for leaf in cut_back.leaves]
    if "agreement" in table:  # a row that pools subgroups has no verdict
        table.loc[~table.index.isin(tree.leaves), "agreement"] = ""
    return cut_back, table


def tree_notes(tree: Tree, reporting: Reporting, with_tests: bool = True) -> list[str]:
    """List what a figure of a tree must say if it stands on its own."""
    root = node_row(tree.nodes[0], reporting)
    notes = [UNCOUNTED] if "agreement" in root and "within_margin" not in root else []
    if len(tree.nodes) > 1:
        tests = [test for node in tree.nodes for test in node.tests if with_tests]
        if any(not math.isclose(test.pvalue, test.pvalue_adjusted or 0) for test in tests):
            notes.append(_ADJUSTED)
        notes.append(_CALIBRATED if tree.is_calibrated else _EXPLORATORY)
    return [*notes, SIGN_FLIPS] if tree.has_flips and with_tests else notes


def check_size_of_tree(tree: Tree) -> None:
    """Refuse a tree with more subgroups than a figure can hold."""
    if len(tree.leaves) > MAX_PANELS:
        raise value_error(
            f"The tree has {len(tree.leaves)} subgroups, but a legible figure holds at most "
            f"{MAX_PANELS}. Fit it with ",
            Setting("max_leaf_nodes", MAX_PANELS),
            " or ",
            Setting("max_depth", 5),
            " or less, or read ",
            Either("summary()", "the table of subgroups"),
            ".",
        )


class Branches:
    """The boxes of the inner nodes and the labelled edges, which take `depth` points in all.

    Upright, a node lies midway between its children, on the level of its depth. Sideways, it lies
    in the gap between its two subtrees, where nothing else is, so that its box can reach to the
    right and an edge need be no longer than its label.
    """

    def __init__(self, tree: Tree, grid: Grid) -> None:
        self.tree, self.grid = tree, grid
        self.nodes = {
            i: wrap(
                f"{tree.features[node.split.feature].name}\n{format_pvalue(node.pvalue_adjusted)}",
                grid.text_width if grid.stacked else 0.85 * grid.text_width,
            )
            for i, node in enumerate(tree.nodes)
            if node.split is not None
        }
        texts = {i: _edge_text(condition) for i, condition in edge_conditions(tree).items()}
        if grid.stacked:
            self._place_sideways(texts)
        else:
            self._place_upright(texts)

    @property
    def least_pitch(self) -> float:
        """The height of a row in which, sideways, a label passes the boxes next to it."""
        box = height_of(*self.nodes.values()) + 3 * PAD
        # An inner node lies a whole row from its parent, a leaf only half a row.
        rows = {i: 2 if i in self.nodes else 1 for i in self.edges}
        return max((box + height_of(text)) / rows[i] for i, text in self.edges.items())

    def draw(self, sheet: Sheet) -> None:
        """Draw the tree up to the titles of the panels."""
        places = self._place_nodes()
        for i, text in self.nodes.items():
            align = "left" if self.grid.stacked else "center"
            sheet.write(*self.turn(*places[i]), text, ha=align, bbox={**_NODE_BOX}, gid="node")
        for i, text in self.edges.items():
            parent = self.tree.nodes[i].parent
            across, bend = places[i][0], places[parent][1]
            sheet.connect([self.turn(*p) for p in (places[parent], (across, bend), places[i])])
            sheet.write(*self.turn(across, self.lanes[i]), text, bbox={**_EDGE_BOX}, gid="edge")

    def turn(self, across: float, down: float) -> tuple[float, float]:
        """Swap the directions if the tree lies on its side."""
        return (down, across) if self.grid.stacked else (across, down)

    def _place_upright(self, texts: dict[int, str]) -> None:
        """Give each node its level, and each edge the lane of its label."""
        self.edges = {i: wrap_list(text, self.grid.text_width) for i, text in texts.items()}
        self.levels: dict[int, float] = {}
        self.lanes: dict[int, float] = {}
        self.depth = 0.0
        for depth in range(max(node.depth for node in self.tree.nodes)):
            nodes = [i for i in self.nodes if self.tree.nodes[i].depth == depth]
            edges = [i for i in self.edges if self.tree.nodes[i].depth == depth + 1]
            box = height_of(*(self.nodes[i] for i in nodes)) + 2 * PAD
            lane = height_of(*(self.edges[i] for i in edges)) + 2 * _STUB
            self.levels |= dict.fromkeys(nodes, self.depth + box / 2)
            self.lanes |= dict.fromkeys(edges, self.depth + box + lane / 2)
            self.depth += box + lane

    def _place_sideways(self, texts: dict[int, str]) -> None:
        """Wrap the labels ever more narrowly, but keep levels whole, until the page holds all."""
        for width in _LABEL_WIDTHS:
            self.edges, self.levels, self.lanes = {}, {0: PAD}, {}
            for i, text in sorted(texts.items()):
                item = min(width_of(*(f"{part}," for part in text.split(", "))), _LABEL_WIDTHS[1])
                self.edges[i] = wrap_list(text, max(width, item))
                start, length = self.levels[self.tree.nodes[i].parent], width_of(self.edges[i])
                self.lanes[i] = start + _STUB + length / 2
                self.levels[i] = start + length + 2 * _STUB + PAD / 2
            boxes = [self.levels[i] + width_of(text) + 2 * PAD for i, text in self.nodes.items()]
            self.depth = max(*self.levels.values(), *boxes)
            if self.depth + self.grid.size[0] <= PAGE_WIDTH:
                break

    def _place_nodes(self) -> dict[int, tuple[float, float]]:
        places, spans = {}, {}
        for panel, leaf in enumerate(self.tree.leaves):
            across, down = self.turn(*self.grid.title_centre(panel))
            places[leaf], spans[leaf] = (across, self.depth + down), (across, across)
        for i, (left, right) in sorted(self.tree.children().items(), reverse=True):
            spans[i] = spans[left][0], spans[right][1]
            between = places[left][0], places[right][0]
            if self.grid.stacked:
                between = spans[left][1], spans[right][0]
            places[i] = sum(between) / 2, self.levels[i]
        return places


def _edge_text(condition: Condition) -> str:
    """Write a condition without the variable, which the node above it names."""
    levels, nameless = condition.levels, condition.feature._replace(name="")
    text = condition._replace(feature=nameless, levels=levels[:_MOST_LEVELS]).text().strip()
    if len(levels) > 1:
        listed, _, missing = text.removeprefix("in {").rpartition("}")
        more = f" and {len(levels) - _MOST_LEVELS} more" if len(levels) > _MOST_LEVELS else ""
        return listed + more + missing
    if levels:
        return text.removeprefix("= ")
    text = text.replace("<=", "\N{LESS-THAN OR EQUAL TO}", 1)
    return with_minus(text) if nameless.kind == "numeric" else text


def plot_assessment(
    assessment: Assessment,
    *,
    fig: "Figure | None" = None,
    resize: bool = False,
    unit: str | None = None,
) -> "Figure":
    """Draw each subgroup's calibrated intervals, and how often each covariate is used.

    Parameters
    ----------
    assessment : Assessment
        What `assess` gave, for a tree of at most `MAX_PANELS` (40) subgroups.
    fig, resize, unit
        As in `plot_tree`.

    Returns
    -------
    matplotlib.figure.Figure
        Its two ``axes`` hold the subgroups and the covariates.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from coat_sklearn import CTreeTrafoAgreement, assess
    >>> from coat_sklearn.datasets import make_activity_study
    >>> from coat_sklearn.plot import plot_assessment
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> assessment = assess(CTreeTrafoAgreement().fit(X, y), X, y, progress=False)
    >>> len(plot_assessment(assessment, fig=Figure(), resize=True).axes)
    2
    """
    check_size_of_tree(assessment.tree)
    covariates = assessment.covariates.sort_values("used", ascending=False, kind="stable")
    covariates = covariates[:_MOST_COVARIATES]
    labels = [
        [wrap(name, _LABEL_WIDTH) for name in names]
        for names in (assessment.rules(), covariates.index)
    ]
    left = width_of(*labels[0], *labels[1]) + 3 * PAD
    heights = [len(own) * (height_of(*own) + 2 * PAD) for own in labels]
    gap = 6 * LINE_HEIGHT
    confidence = format_percent(assessment.reporting.confidence)
    coverage = format_percent(assessment.reporting.coverage)
    titles = (
        f"Bias and {coverage} limits of agreement, with calibrated {confidence} intervals",
        "Share of resampled trees that use a covariate (solid: for their first split)",
    )

    def draw(sheet: Sheet) -> None:
        for height, own, title in zip(heights, labels, titles, strict=True):
            sheet.write(left, 0, title, ha="left", va="top")
            ax = sheet.add_axes(left, 1.5 * LINE_HEIGHT, _WIDTH, height)
            ax.set_yticks(range(len(own)), own, **PLAIN)
            ax.set_ylim(len(own) - 0.5, -0.5)
            sheet = sheet.moved(0, height + gap)
        _draw_subgroups(sheet.figure.axes[0], assessment, unit or assessment.reporting.unit)
        for name, style in ("used", _PALE), ("first", _FULL):
            ax.barh(range(len(covariates)), 100 * covariates[name], gid=name, **style)
        ax.set_xlim(0, 100)
        Scale(0, 100).across(_WIDTH).set_ticks(ax.xaxis)
        ax.set_xlabel("%", **PLAIN)

    size = left + _WIDTH + 3 * PAD, sum(heights) + 2 * gap
    return Block(*size, draw, notes=[assessment.conclusion]).on(fig, resize)


def _draw_subgroups(ax: "Axes", assessment: Assessment, unit: str | None) -> None:
    table, margin = assessment.subgroups, assessment.reporting.margin
    places, drawn = np.arange(len(table)), np.array([row_bands(r) for _, r in table.iterrows()])
    # A wedge has no place on an axis of differences alone.
    levels = np.array(margin if isinstance(margin, tuple) else ())
    scale = Scale.around(drawn[..., 0]).stretched((levels, MARGIN_STRETCH), (drawn, _STRETCH))
    ax.set_xlim(scale[:2])
    ax.hlines(places, table["loa_lower"], table["loa_upper"], color=ZERO["color"], linewidth=0.7)
    for i, (name, marker, size) in enumerate(zip(QUANTITIES, "o||", (4, 9, 9), strict=True)):
        draw_intervals(ax, places, drawn[:, i, 1:], name, _PALE | {"linewidth": 5})
        ax.plot(table[name], places, marker, color=colour(INK), markersize=size, gid=name)
    for level in levels:
        ax.axvline(level, gid="margin", **MARGIN)
    scale.across(_WIDTH).set_ticks(ax.xaxis)
    label = difference_name(assessment.tree.comparison, unit)
    if "bias_slope" in table:
        label += " at the average pair mean"
    if len(levels):
        label += " (margin off the axis)" if scale.excludes(levels) else " (dotted: the margin)"
    ax.set_xlabel(wrap(label, _WIDTH), **PLAIN)
