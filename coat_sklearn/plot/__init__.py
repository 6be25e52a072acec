"""Figures for a tree, its assessment, one comparison, groups, strata, and a regression."""

from coat_sklearn.plot._comparisons import plot_bland_altman, plot_regression, plot_test
from coat_sklearn.plot._forest import plot_strata
from coat_sklearn.plot._points import MAX_PANELS
from coat_sklearn.plot._tree import plot_assessment, plot_tree

__all__ = [
    "MAX_PANELS",
    "plot_assessment",
    "plot_bland_altman",
    "plot_regression",
    "plot_strata",
    "plot_test",
    "plot_tree",
]
