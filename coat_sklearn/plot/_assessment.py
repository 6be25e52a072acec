"""The figure of an assessment."""

import numpy as np

from coat_sklearn._agreement.reporting import QUANTITIES
from coat_sklearn._assessment.result import Assessment
from coat_sklearn._results.formatting import format_percent
from coat_sklearn._typing import Axes, Figure
from coat_sklearn.plot._forest import draw_intervals
from coat_sklearn.plot._panel import MARGIN_STRETCH, row_bands
from coat_sklearn.plot._points import difference_name
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._sheet import Block, Sheet
from coat_sklearn.plot._style import INK, MARGIN, ZERO, Style, colour
from coat_sklearn.plot._text import LINE_HEIGHT, PAD, PLAIN, height_of, width_of, wrap
from coat_sklearn.plot._tree import check_size_of_tree

_WIDTH, _LABEL_WIDTH = 330, 190
_MOST_COVARIATES = 12
_STRETCH = 0.5  # of the axis, at either end, for the sake of an interval
_FULL, _PALE = Style(color="C0"), Style(color="C0", alpha=0.35)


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
