"""Assigned levels, detection limits and unrelated methods, on simulated readings."""

import pickle

import numpy as np
import pytest
from scipy import stats

from coat_sklearn import method_regression
from tests.method_regression import naive
from tests.method_regression.test_method_regression import METHODS, study
from tests.shared import read_shared


def linearity_study(levels=(500, 1750, 3000), replicates=20):
    reference = np.repeat(levels, replicates).astype(float)
    return np.rint(reference + np.random.default_rng(0).normal(0, 40, len(reference))), reference


def kinds(result):
    return [caution.kind for caution in result.cautions]


def test_assigned_levels_keep_the_estimate_and_claim_nothing():
    y, x = linearity_study()
    result = method_regression(y, x)
    assert [result.intercept, result.slope] == pytest.approx(naive.passing_bablok(x, y)[:2])
    assert result.slope_ci[0] > 1  # of a faultless device
    assert (result.constant_bias, result.proportional_bias) == (False, False)
    assert not result.checks["linearity"].violated
    assert kinds(result) == kinds(pickle.loads(pickle.dumps(result))) == ["tied_reference"]
    assert repr(result).startswith("CAUTION: 'M2' has only 3 values in 60 pairs.")
    assert "was shown" not in repr(result)
    assert "use method='least_squares'" in result.cautions[0]
    assert method_regression(y, x, method="least_squares").cautions == []


def test_levels_in_the_first_method_are_to_be_swapped():
    (caution,) = method_regression(*linearity_study()[::-1]).cautions
    assert (caution.columns, "swap the two methods" in caution) == (("M1",), True)


@pytest.mark.parametrize("method", METHODS)
def test_a_real_bend_over_levels_is_found(method):
    y, x = linearity_study()
    assert method_regression(y + 100 * (x == 1750), x, method=method).checks["linearity"].violated


def test_many_levels_in_duplicate_or_a_large_blank_are_no_fault():
    assert method_regression(*linearity_study(np.arange(1, 21) * 200, 2)).cautions == []
    blank = linearity_study([100, 900, 1700, 2500], [20, 3, 3, 3])
    assert method_regression(*blank, method="least_squares").cautions == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("hold", "limit"), [(np.maximum, 130), (np.minimum, 250)])
def test_readings_held_at_a_limit_are_named(method, hold, limit):
    y, x, _ = study(100, slope=1.3)
    y, x = hold(y, limit), hold(x, limit)
    result, held = method_regression(y, x, method=method), (x == limit) | (y == limit)
    assert kinds(result)[0] == "detection_floor"
    assert (result.constant_bias, result.proportional_bias) == (False, False)
    assert not result.checks["linearity"].violated
    assert result.cautions[0].rows == tuple(np.flatnonzero(held))
    rest = method_regression(y[~held], x[~held], method=method)
    assert f"the slope is {rest.slope:.3g} instead" in result.cautions[0]
    assert (rest.cautions, rest.proportional_bias) == ([], True)


def test_a_floor_that_moves_nothing_is_no_caution():
    y, x, _ = study(100, slope=1)
    line = method_regression(y, x, method="least_squares")
    y, x = np.append(y, [line.intercept + 40 * line.slope] * 8), np.append(x, [40] * 8)
    assert method_regression(y, x, method="least_squares").cautions == []


@pytest.mark.parametrize(
    ("file", "m1", "m2"),
    [
        ("glucose.csv", "test", "ref"),
        ("air_sensors.csv", "A_B_Avg", "conc"),
        ("oximeters.csv", "SpO2 4", "SpO2 5"),
    ],
)
def test_rounded_real_readings_are_not_taken_for_levels(file, m1, m2):
    table = read_shared(file, "real")
    assert not method_regression(table[m1], table[m2], nan_policy="omit").is_distorted


def unrelated_study(n=60):
    """Readings with unequal spreads, whose rank correlation is positive by chance."""
    rng = np.random.default_rng(0)
    while True:
        y, x = rng.normal([[14], [12]], [[1], [1.7]], (2, n))
        if 0.05 < stats.spearmanr(x, y).statistic < 0.2:
            return y, x


@pytest.mark.parametrize("method", METHODS)
def test_unrelated_readings_show_no_bias(method):
    y, x = unrelated_study()
    result = method_regression(y, x, method=method)
    assert kinds(result) == ["unrelated"]
    assert f"p = {stats.spearmanr(x, y).pvalue:.3f}" in result.cautions[0]
    assert (result.constant_bias, result.proportional_bias, result.biased_at()) == (
        False,
        False,
        "",
    )
    assert result.conclusion.endswith("the readings are not shown to rise together.")
    assert "was shown" not in repr(result)


def test_repeats_of_unrelated_subjects_show_no_relation():
    y, x = (np.random.default_rng(1).normal(v.repeat(20), 0.05) for v in unrelated_study())
    assert "unrelated" not in kinds(method_regression(y, x, method="deming"))
    subject = np.arange(60).repeat(20)
    assert kinds(method_regression(y, x, method="deming", subject=subject)) == ["unrelated"]
