"""The same data gives the same subgroups, however it is written down."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from tests.helpers import every_method, groups, mixed_study

studies = st.builds(mixed_study, st.integers(0, 10**6), decimals=st.sampled_from([None, 1, 0]))
few = settings(max_examples=10)


def assert_same(tree, first, second, **second_fit):
    """Compare the subgroups of the first data set's rows, and all the tests."""
    one, other = clone(tree).fit(*first[:2]), clone(tree).fit(*second[:2], **second_fit)
    assert groups(one.apply(first[-1])) == groups(other.apply(second[-1]))
    pd.testing.assert_frame_equal(one.split_tests(), other.split_tests(), rtol=1e-5, atol=1e-7)


@every_method
@few
@given(study=studies, seed=st.integers(0, 99), by_difference=st.booleans())
def test_row_order(tree, study, seed, by_difference):
    X, y = study
    order = (
        np.argsort(y @ [1, -1])
        if by_difference
        else np.random.default_rng(seed).permutation(len(X))
    )
    assert_same(tree, (X, y, X), (X.iloc[order], y[order], X))


@every_method
@few
@given(study=studies, seed=st.integers(0, 99))
def test_weights_in_place_of_repeated_rows(tree, study, seed):
    X, y = study
    weights = np.random.default_rng(seed).integers(0, 3, len(X))
    rows = np.repeat(np.arange(len(X)), weights)
    assert_same(tree, (X.iloc[rows], y[rows], X), (X, y, X), sample_weight=weights)
    repeated, weighted = clone(tree).fit(X.iloc[rows], y[rows]), clone(tree).fit(X, y, weights)
    assert weighted.get_n_leaves() > 1
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary())
    assert weighted.score(X, y, weights) == pytest.approx(repeated.score(X.iloc[rows], y[rows]))


@every_method
@few
@given(study=studies, of_y=st.floats(-9, 9), of_x=st.floats(-9, 9))
def test_units(tree, study, of_y, of_x):
    X, y = study
    scaled = X.assign(age=X["age"] * 10**of_x, bmi=X["bmi"] * 10**-of_x)
    assert_same(tree, (X, y, X), (scaled, y * 10**of_y, scaled))


@every_method
@few
@given(study=studies, ready=st.booleans())
def test_offsets_of_a_million_sds(tree, study, ready):
    X, y = study
    moved, shifted = X.assign(age=X["age"] + 4e6, bmi=X["bmi"] - 4e6), y + np.array([2e6, 0])
    assert_same(tree, (X, y, X), (moved, shifted @ [1, -1] if ready else shifted, moved))


@every_method
@few
@given(study=studies, scale=st.sampled_from(["difference", "percent", "log"]))
def test_swapped_methods(tree, study, scale):
    X, y = study
    assert_same(clone(tree).set_params(scale=scale), (X, y, X), (X, y[:, ::-1], X))


@every_method
@few
@given(seed=st.integers(0, 10**6), dtype=st.sampled_from([np.uint8, np.uint64, np.int8]))
def test_integer_readings(tree, seed, dtype):
    X, y = mixed_study(seed, decimals=0)
    y = y.clip(0, 127)
    assert_same(tree, (X, y, X), (X, y.astype(dtype), X))


@every_method
@pytest.mark.parametrize("factor", [1e-130, 1e130])
def test_extreme_units(tree, factor):
    X, y = mixed_study(0)
    scaled = X.assign(age=X["age"] * factor**2)
    assert_same(tree, (X, y, X), (scaled, y * factor, scaled))


@every_method
def test_many_levels_in_any_order_and_direction(tree):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": pd.Categorical(rng.integers(0, 40, 600))})
    d = rng.normal(X["site"].cat.codes % 3).round()
    assert_same(tree, (X, d, X), (X[::-1], -d[::-1], X))
