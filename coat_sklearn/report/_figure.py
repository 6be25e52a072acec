"""The figure of an analysis, drawn without pyplot, so that no display is needed."""

from typing import TYPE_CHECKING

from coat_sklearn import plot
from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._findings.analysis import Analysis, GroupAnalysis, TreeAnalysis
from coat_sklearn.plot._groups import draw_test
from coat_sklearn.plot._points import read_points
from coat_sklearn.plot._tree import TreeDrawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SHOWN = 8  # subgroups in the report's figure


def figure_of(analysis: Analysis, x_axis: str, for_page: bool = False) -> "Figure":
    """Draw the tree, which a page may cut back; the groups; or the plain analysis."""
    from matplotlib.figure import Figure

    if isinstance(analysis, TreeAnalysis):
        points, leaves = read_points(analysis.data, x_axis), analysis.placed.leaves
        drawing = TreeDrawing(analysis.tree, points, leaves, analysis.reporting, analysis.qualifier)
        if for_page:
            return drawing.for_page(MOST_SHOWN, Figure())
        return drawing.whole([], Figure(), resize=True)
    if isinstance(analysis, GroupAnalysis):
        test, data, codes, limits = analysis.test, analysis.data, analysis.codes, analysis.limits
        return draw_test(test, data, codes, analysis.reporting, limits, x_axis, Figure(), True)
    study = analysis.source.study
    assert study is not None
    figure = Figure((6.4, 4.4), layout="constrained")
    plot.plot_bland_altman(
        *study.pair,
        subject=study.subject,
        replicates=analysis.data.replicates or "paired",
        limits=analysis.limits,
        x_axis=x_axis,
        ax=figure.add_subplot(),
        **{
            name: getattr(analysis.reporting, name)
            for name in ("scale", "coverage", "confidence", "margin")
        },
    )
    return figure


def forest_of(strata: StrataResult) -> "Figure":
    """Draw the strata."""
    from matplotlib.figure import Figure

    return plot.plot_strata(strata, fig=Figure(), resize=True)
