"""New rows reach the leaf that the printed rule names, or are refused."""

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, from_json
from coat_sklearn.metrics import coverage_score
from tests.helpers import step_study

LEVEL = np.repeat([0, 1, 2, 3], 15)
D = step_study(LEVEL)
HALVES = [1] * 30 + [2] * 30


def test_a_mean_on_the_threshold_goes_left_however_it_was_computed():
    means = np.take([5.0, 5.6, 6.0, 7.0], LEVEL)
    tree = CTreeTrafoAgreement(include_mean=True).fit(None, (means + D / 2, means - D / 2))
    assert tree.summary()["rule"].tolist() == ["mean <= 5.6", "mean > 5.6"]
    assert (8.3 + 2.9) / 2 > 5.6
    assert tree.apply(None, mean=[(8.3 + 2.9) / 2, 5.600001]).tolist() == [1, 2]
    assert tree.confirm(None, ([5.6, 5.6, 8.3], [5.6, 5.6, 2.9]))["n"].tolist() == [3, 0]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("repeated", [False, True])
def test_the_users_own_means_give_the_fitted_subgroups(dtype, repeated):
    subject = np.arange(180) // (3 if repeated else 1)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        m2 = rng.uniform(3, 8, 180)[subject].round(1)
        m1 = (m2 + rng.normal(0.8 * (m2 > 5.5), 0.2)).round(1)
        y = pd.DataFrame({"m1": m1, "m2": m2}, dtype=dtype)
        tree = CTreeTrafoAgreement(include_mean=True).fit(None, y, subject=subject)
        leaves = tree.apply(None, mean=y.mean(axis=1).groupby(subject).transform("mean"))
        assert (
            np.unique(leaves, return_counts=True)[1].tolist() == tree.summary()["n_pairs"].tolist()
        )


@pytest.mark.parametrize("values", [[0.6, 0.7, 0.8, 0.9], [0.1, 0.2, 0.3, 0.4]])
@pytest.mark.parametrize("declared", ["from_dtype", [0]])
@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_float32_and_float64_mean_the_same_values(values, declared, container):
    double = np.take(values, LEVEL)[:, None]
    single = double.astype(np.float32)
    for before, after in (single, double), (double, single), (single, single.astype(float)):
        tree = CTreeTrafoAgreement(categorical_features=declared).fit(container(before), D)
        assert tree.summary()["rule"].iloc[0].rstrip("}").endswith(f" {values[1]}")
        if declared == "from_dtype" or after.dtype != float or after is double:
            assert from_json(tree.to_json()).apply(container(after)).tolist() == HALVES


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (pd.cut(LEVEL, [-1, 1, 3]), pd.cut(LEVEL, [-1.0, 1.0, 3.0])),
        (np.take([b"a", b"b"], LEVEL // 2), np.take(["a", "b"], LEVEL // 2)),
    ],
)
def test_labels_that_read_the_same_are_the_same(before, after):
    tree = CTreeTrafoAgreement().fit(pd.DataFrame({"x": before}), D)
    assert tree.apply(pd.DataFrame({"x": after})).tolist() == HALVES


def test_columns_in_another_order_are_refused():
    X, y = pd.DataFrame({10: LEVEL, 20: 1}), pd.DataFrame({"new": D, "reference": 0})
    tree = CTreeTrafoAgreement().fit(X, y)
    with pytest.raises(ValueError, match="columns in another order"):
        tree.apply(X[[20, 10]])
    for method in tree.score, tree.confirm, lambda X, y: coverage_score(tree, X, y):
        with pytest.raises(ValueError, match="other order than in fit"):
            method(X, y[["reference", "new"]])


def test_a_column_that_was_empty_may_now_hold_text():
    tree = CTreeTrafoAgreement().fit(pd.DataFrame({"x": LEVEL, "note": None}), D)
    assert tree.apply(pd.DataFrame({"x": LEVEL, "note": "late"})).tolist() == HALVES
