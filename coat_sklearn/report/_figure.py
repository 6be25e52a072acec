"""The figure of an analysis, drawn without pyplot, so that no display is needed."""

from typing import TYPE_CHECKING

from coat_sklearn._analyses.strata_result import StrataResult
from coat_sklearn._findings.analysis import Analysis, GroupAnalysis, TreeAnalysis
from coat_sklearn.plot._study import Shown, strata_figure, study_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SHOWN = 8  # subgroups in the report's figure


def figure_of(analysis: Analysis, x_axis: str, for_page: bool = False) -> "Figure":
    """Draw the tree, which a page may cut back; the groups; or the plain analysis."""
    shown, study = Shown(analysis.data, analysis.reporting, analysis.limits), analysis.source.study
    if study is not None and len(study.methods) > 1:
        shown = shown._replace(devices=study.device)
    if isinstance(analysis, TreeAnalysis):
        shown = shown._replace(tree=analysis.tree, groups=analysis.placed.leaves)
        strata = None if for_page else analysis.strata
        shown = shown._replace(strata=strata, qualifier=analysis.qualifier)
    if isinstance(analysis, GroupAnalysis):
        shown = shown._replace(test=analysis.test, groups=analysis.codes)
    return study_figure([shown], x_axis, MOST_SHOWN if for_page else None)


def forest_of(strata: StrataResult) -> "Figure":
    """Draw the strata."""
    return strata_figure(strata)
