"""Inputs that once gave a wrong number without a word."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from sklearn.model_selection import permutation_test_score

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, bland_altman, from_json
from tests.helpers import mixed_study, step_study

FRAME = pd.DataFrame({"a": [np.nan, 21, 52, 33, 84, 45], "b": [10, 20, 50, 32, 82, np.nan]})


def test_a_permutation_test_is_told_a_remedy_that_works():
    X = pd.DataFrame({"x": np.arange(100) % 2})
    y = pd.DataFrame({"new": np.random.default_rng(0).normal(5 * X["x"]), "old": 0.0})
    with pytest.warns(
        UserWarning, match=r"permutation_test_score shuffles them, pass y\.to_numpy\(\)"
    ):
        permutation_test_score(MOBAgreement(), X, y, n_permutations=1)
    assert permutation_test_score(MOBAgreement(), X, y.to_numpy(), n_permutations=4)[2] == 1 / 5


def test_labels_shared_at_other_positions_get_a_warning():
    a, b = FRAME["a"].dropna(), FRAME["b"].dropna()
    with pytest.warns(UserWarning, match="m1 and m2 share index labels at different positions"):
        bland_altman(a, b)
    with pytest.warns(UserWarning, match="X and y share index labels"):
        MOBAgreement().fit(a.to_frame(), b)
    with pytest.warns(UserWarning, match="m1 and subject share"):
        bland_altman(a, 2 * a, subject=b)


@pytest.mark.filterwarnings("error")
def test_disjoint_labels_and_a_reset_x_stay_silent():
    a = FRAME["a"].dropna()
    assert bland_altman(a, a.set_axis(range(10, 15))).bias == 0
    assert MOBAgreement().fit(a.reset_index(drop=True).to_frame(), a).get_n_leaves() == 1


@pytest.mark.parametrize("total", [0.5, 1, 1 + 1e-15, 2])
def test_weights_that_are_shares_are_refused(total):
    X, y = mixed_study(0)
    weights, tree = np.full(len(X), total / len(X)), MOBAgreement().fit(X, y)
    with pytest.raises(ValueError, match=r"too small to be a sample size.*w \* len"):
        MOBAgreement().fit(X, y, weights)
    with pytest.raises(ValueError, match="too small to be a sample size"):
        tree.confirm(X, y, sample_weight=weights)
    assert tree.score(X, y, weights) == approx(tree.score(X, y))  # an average needs no size


def test_a_leaf_that_weighs_barely_one_pair_has_no_sd():
    x, d = np.array([0, 0, 1, 1, 1, 1.0]), np.array([50, 52, 0, 1, 2, 3.0])
    with pytest.warns(UserWarning, match="fractional"):
        tree = CTreeTrafoAgreement(min_samples_leaf=1).fit(x[:, None], d, [0.5, 0.5001, 9, 9, 9, 9])
    assert tree.summary()["sd"].isna().tolist() == [True, False]


TIMES = [datetime.time(8 + i // 4, 15 * (i % 4)) for i in range(42)]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda data: pl.DataFrame(data).to_pandas(use_pyarrow_extension_array=True),
    ],
)
def test_times_of_day_are_ordered(frame):
    tree = MOBAgreement().fit(frame({"at": TIMES}), step_study(TIMES))
    for same in tree, from_json(tree.to_json()):
        assert same.summary()["rule"].tolist() == ["at <= 13:00", "at > 13:00"]
        assert same.summary("all")["threshold"][0] == datetime.time(13)
        new = [datetime.time(0, 1), None, datetime.time(13, 0, 1)]
        assert same.apply(frame({"at": new})).tolist() == [1, 1, 2]
