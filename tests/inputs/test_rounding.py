"""Differences that are equal on paper are equal, and all others stay as they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coat_sklearn import MOBAgreement, bland_altman
from coat_sklearn._inputs.rounding import merge_rounding, was_single_precision
from tests.helpers import every_method

REFERENCE = np.arange(2, 2002, 10) / 10
X = REFERENCE[:, None]


@every_method
@pytest.mark.parametrize("form", ["pairs", "ready", "float32", "log", "percent"])
def test_constant_up_to_rounding_is_constant(tree, form):
    relative = form in ("log", "percent")
    new = REFERENCE * 1.1 if relative else (REFERENCE + 0.1).round(1)
    y = np.column_stack([new, REFERENCE]).astype(np.float32 if form == "float32" else float)
    tree = type(tree)(**{**tree.get_params(), "scale": form if relative else "difference"})
    tree.fit(X, new - REFERENCE if form == "ready" else y)
    assert tree.summary("all")[["sd", "stop_reason"]].to_numpy().tolist() == [
        [0, "constant differences"]
    ]
    assert np.isfinite(tree.score(X, y))


@every_method
def test_two_values_up_to_rounding_have_one_score(tree):
    steps = np.random.default_rng(0).choice([0.1, 0.3], len(X))
    exact = tree.fit(X, steps).split_tests()
    noisy = tree.fit(X, ((REFERENCE + steps).round(1), REFERENCE)).split_tests()
    assert_allclose(noisy[["statistic", "pvalue"]], exact[["statistic", "pvalue"]])
    assert (exact["df"].fillna(1) == 1).all()


def test_dense_values_are_not_chained_into_one():
    values = np.linspace(0, 1, 1001)
    assert_array_equal(merge_rounding(values, np.full(1001, 0.002)), values)


def test_an_absurd_reading_does_not_blur_the_others():
    d = np.random.default_rng(0).normal(size=200)
    d[-1] = 1e30
    tree = MOBAgreement(max_depth=1).fit(X, (REFERENCE + d, REFERENCE))
    left = tree.summary().iloc[0]
    assert left["sd"] == pytest.approx(d[: left["n"]].std(ddof=1))


def test_equal_pair_means_are_not_divided():
    m1 = np.repeat([0.1, 0.2], 30)
    m2 = np.repeat([0.5, 0.4], 30)
    assert len(set((m1 + m2) / 2)) == 2
    assert MOBAgreement(include_mean=True).fit(None, (m1, m2)).get_n_leaves() == 1


def test_the_classic_analysis_of_constant_differences():
    result = bland_altman((REFERENCE + 0.1).round(1), REFERENCE)
    assert result.sd == 0
    assert result.loa_upper_ci == pytest.approx((0.1, 0.1))
    assert not any(check.violated for check in result.checks.values())
    assert "could not be checked" in repr(result)


@pytest.mark.parametrize(("start", "dtype"), [(4e6, np.float32), (1.7e15, np.int64)])
def test_whole_numbers_are_exact(start, dtype):
    m1 = (np.arange(200) + start).astype(dtype)
    assert bland_altman(m1, m1 - (np.arange(200) < 10)).bias == pytest.approx(0.05)


def test_large_readings_do_not_blur_small_differences():
    values, errors = np.array([0.10, 0.11, 0.12, 0.1000001, 0.13]), np.array([1e-6] * 4 + [0.05])
    assert_allclose(merge_rounding(values, errors), [0.1, 0.11, 0.12, 0.1, 0.12], rtol=1e-6)
    assert len(set(merge_rounding(values, errors))) == 3


@pytest.mark.parametrize("digits", [15, 17])
@pytest.mark.parametrize("form", ["pairs", "one corrected", "ready"])
def test_saved_single_precision_stays_on_the_margin(digits, form):
    def saved(values):
        return np.array([float(f"{value:.{digits}g}") for value in np.float32(values).tolist()])

    steps = np.tile([-0.3, 0.3, 0.1, 0.4], 50)
    new, old = saved(REFERENCE + steps), saved(REFERENCE)
    if form == "one corrected":
        new[1], old[1] = 1.5, 1.2
    readings = (saved(steps), None) if form == "ready" else (new, old)
    assert bland_altman(*readings, margin=0.3).within_margin == 0.75


@pytest.mark.parametrize(
    "values",
    [REFERENCE, REFERENCE / 3, np.arange(200) / 2 + 200_000, np.arange(200) + 2.0**24, [np.nan]],
)
def test_doubles_are_not_taken_for_single_precision(values):
    assert not was_single_precision(np.array(values))
