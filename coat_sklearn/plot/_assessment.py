"""The figure of an assessment."""

from typing import TYPE_CHECKING

import numpy as np

from coat_sklearn._agreement.reporting import QUANTITIES
from coat_sklearn._assessment.result import Assessment
from coat_sklearn._results.formatting import format_percent
from coat_sklearn.plot import _style
from coat_sklearn.plot._panel import row_bands
from coat_sklearn.plot._scales import Scale
from coat_sklearn.plot._sheet import Sheet
from coat_sklearn.plot._text import INK, LINE_HEIGHT, PAD, PLAIN, height_of, width_of, wrap
from coat_sklearn.plot._tree import check_size_of_tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH, _LABEL_WIDTH = 330, 190
_MOST_COVARIATES = 12
_BLUE, _LIGHT = "#0072B2", "#A6CEE8"


def plot_assessment(
    assessment: Assessment, *, fig: "Figure | None" = None, resize: bool = False
) -> "Figure":
    """Draw each subgroup's calibrated intervals, and how often each covariate is used.

    Parameters
    ----------
    assessment : Assessment
        What `assess` gave, for a tree of at most `MAX_PANELS` (40) subgroups.
    fig, resize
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
    covariates = assessment.covariates.sort_values("used", ascending=False, kind="stable")[
        :_MOST_COVARIATES
    ]
    labels = [
        [wrap(name, _LABEL_WIDTH) for name in names]
        for names in (assessment.rules(), covariates.index)
    ]
    left = width_of(*labels[0], *labels[1]) + 3 * PAD
    heights = [len(own) * (height_of(*own) + 2 * PAD) for own in labels]
    gap, footnote = 6 * LINE_HEIGHT, wrap(assessment.conclusion, left + _WIDTH)
    bottom = sum(heights) + 2 * gap
    sheet = Sheet.open(fig, resize, left + _WIDTH + 3 * PAD, bottom + height_of(footnote))
    confidence = format_percent(assessment.reporting.confidence)
    coverage = format_percent(assessment.reporting.coverage)
    titles = (
        f"Bias and {coverage} limits of agreement, with calibrated {confidence} intervals",
        "Share of resampled trees that use a covariate (dark: for their first split)",
    )
    axes = []
    for top, height, own, title in zip((0, heights[0] + gap), heights, labels, titles, strict=True):
        sheet.write(left, top, title, ha="left", va="top")
        axes.append(ax := sheet.add_axes(left, top + 1.5 * LINE_HEIGHT, _WIDTH, height))
        ax.set_yticks(range(len(own)), own, **PLAIN)
        ax.set_ylim(len(own) - 0.5, -0.5)
        ax.spines[["top", "right"]].set_visible(False)
    _draw_subgroups(axes[0], assessment)
    for name, colour in ("used", _LIGHT), ("first", _BLUE):
        axes[1].barh(range(len(covariates)), 100 * covariates[name], color=colour, gid=name)
    axes[1].set_xlim(0, 100)
    Scale(0, 100).across(_WIDTH).set_ticks(axes[1].xaxis)
    axes[1].set_xlabel("%", **PLAIN)
    sheet.write(0, bottom, footnote, ha="left", va="top", gid="notes")
    return sheet.figure


def _draw_subgroups(ax: "Axes", assessment: Assessment) -> None:
    table, margin = assessment.subgroups, assessment.reporting.margin
    places = np.arange(len(table))
    ax.hlines(
        places, table["loa_lower"], table["loa_upper"], color=_style.ZERO["color"], linewidth=0.7
    )
    for name, marker in zip(QUANTITIES, "o||", strict=True):
        ends = table[f"{name}_ci_lower"], table[f"{name}_ci_upper"]
        ax.hlines(places, *ends, color=_LIGHT, linewidth=5, gid=f"{name}_ci")
        ax.plot(
            table[name], places, marker, color=INK, markersize=4 if marker == "o" else 9, gid=name
        )
    # A wedge has no place on an axis of differences alone.
    ends_of_margin = np.array(margin if isinstance(margin, tuple) else ())
    for end in ends_of_margin:
        ax.axvline(end, gid="margin", **_style.MARGIN)
    drawn = [row_bands(row) for row in table.to_dict("records")]
    scale = Scale.around(np.append(drawn, ends_of_margin)).across(_WIDTH)
    ax.set_xlim(scale.low, scale.high)
    scale.set_ticks(ax.xaxis)
    label = assessment.tree.comparison.spoken.direction
    if "bias_slope" in table:
        label += " at the average pair mean"
    if len(ends_of_margin):
        label += " (dotted: the margin)"
    ax.set_xlabel(wrap(label, _WIDTH), **PLAIN)
