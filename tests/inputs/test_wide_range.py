"""Readings over five decades give one result in float64, in float32, and in any unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from coat_sklearn import (
    CTreeTrafoAgreement,
    Margin,
    MarginAgreement,
    MOBAgreement,
    RankScanAgreement,
    agreement_measures,
    bland_altman,
    bland_altman_test,
    method_regression,
)

RNG = np.random.default_rng(0)
SUBJECT = np.arange(50).repeat(3)
TRUE = np.geomspace(2, 200_000, 50)[SUBJECT]
# Five digits, as an analyser prints them. The smallest differences are far below the rounding
# error of the largest readings in float32.
NEW, OLD = np.vectorize(lambda value: float(f"{value:.5g}"))(
    TRUE * RNG.normal([[1.01], [1]], 0.005, (2, len(TRUE)))
)
DECADE = np.log10(TRUE / 1.9).astype(int).clip(0, 4)
X = pd.DataFrame({"decade": DECADE})

FORMS = {
    "float64": lambda values, unit: values * unit,
    "float32": lambda values, unit: np.float32(values * unit),
    "saved": lambda values, unit: np.float32(values * unit).astype(float),
}
every_form = pytest.mark.parametrize(
    ("form", "unit"),
    [("float64", 1e-6 / 18.016), ("float32", 1), ("float32", 88.4), ("saved", 1e-3)],
)
every_design = pytest.mark.parametrize(
    "design",
    [{}, {"subject": SUBJECT}, {"subject": SUBJECT, "replicates": "unpaired"}],
    ids=["pairs", "subjects", "unpaired"],
)


def assert_same(analyse, form, unit):
    """`analyse` takes the readings and their unit, and gives numbers in the original unit."""
    found = analyse(FORMS[form](NEW, unit), FORMS[form](OLD, unit), unit)
    assert_allclose(found, analyse(NEW, OLD, 1), rtol=1e-9 if form == "float64" else 1e-3)


@every_form
@every_design
@pytest.mark.parametrize("scale", ["difference", "log"])
def test_the_plain_analysis(form, unit, design, scale):
    def analyse(new, old, unit):
        result = bland_altman(new, old, scale=scale, margin=Margin(0.02 * unit, 1), **design)
        size = unit if scale == "difference" else 1
        return [result.bias / size, result.sd / size, result.within_margin]

    assert_same(analyse, form, unit)


@every_form
def test_regression_limits(form, unit):
    def analyse(new, old, unit):
        limits = bland_altman(new, old, limits="regression").at(np.array([3, 1e5]) * unit)
        return limits[["bias", "sd"]] / unit

    assert_same(analyse, form, unit)


@every_form
@every_design
def test_groups(form, unit, design):
    def analyse(new, old, unit):
        return bland_altman_test(new, old, DECADE, **design).groups[["bias", "sd"]] / unit

    assert_same(analyse, form, unit)


@every_form
def test_measures(form, unit):
    def analyse(new, old, unit):
        table = agreement_measures(new, old, groups=DECADE)
        return table[["mae", "rmsd", "mape"]] / [unit, unit, 1]

    assert_same(analyse, form, unit)


@every_form
@pytest.mark.parametrize("subject", [None, SUBJECT], ids=["pairs", "subjects"])
@pytest.mark.parametrize("kind", [CTreeTrafoAgreement, MOBAgreement, RankScanAgreement, None])
def test_trees(form, unit, subject, kind):
    def analyse(new, old, unit):
        tree = kind(include_mean=True) if kind else MarginAgreement(margin=0.5 * unit)
        leaves = tree.fit(X, (new, old), subject=subject).summary()
        assert len(leaves) > 1
        return leaves[["n", "bias", "sd"]] / [1, unit, unit]

    assert_same(analyse, form, unit)


@every_form
@pytest.mark.parametrize("method", ["passing_bablok", "deming", "weighted_deming", "least_squares"])
def test_lines(form, unit, method):
    def analyse(new, old, unit):
        line = method_regression(new, old, method=method)
        intercepts = np.array([line.intercept, *line.intercept_ci]) / unit
        assert intercepts.all()
        # The cusum counts signs, and float32 cannot tell that of a residual of 0.03 at 200,000.
        violated = [check.violated for check in line.checks.values()]
        return [*intercepts, line.slope, *line.slope_ci, *violated, len(line.cautions)]

    assert_same(analyse, form, unit)


def test_a_mean_below_the_smallest_is_extrapolated():
    with pytest.warns(UserWarning, match="extrapolat"):
        bland_altman(NEW, OLD, limits="regression").at(1)
