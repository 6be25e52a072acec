"""`max_leaf_nodes` and `feature_importances_`. The data is simulated."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.tree import DecisionTreeRegressor

from coat_sklearn import MOBAgreement, from_json
from tests.helpers import every_class, groups, mixed_study
from tests.storage.test_storage import stored

RNG = np.random.default_rng(0)
X = RNG.integers(0, 2, (3000, 4)).astype(float)
D = RNG.normal(X @ [9, 0, 0, 0] + np.where(X[:, 0], 3 * X[:, 1], X[:, 2]))


def log_likelihood(d):
    return stats.norm.logpdf(d, d.mean(), d.std()).sum()


@every_class
@pytest.mark.parametrize("most", [2, 3, 4])
def test_the_best_splits_are_kept_as_in_scikit_learn(cls, most):
    tree = cls(max_leaf_nodes=most).fit(X, D)
    assert groups(tree.apply(X)) == groups(
        DecisionTreeRegressor(max_leaf_nodes=most).fit(X, D).apply(X)
    )
    assert ("max_leaf_nodes reached" in tree.export_text()) or most == 4
    assert from_json(tree.to_json()).summary("all").equals(tree.summary("all"))


def test_importances_are_shares_of_the_gain_in_likelihood():
    def gain(rows, j):
        return sum(log_likelihood(D[rows & (X[:, j] == v)]) for v in (0, 1)) - log_likelihood(
            D[rows]
        )

    gains = np.array([gain(X[:, 0] >= 0, 0), gain(X[:, 0] == 1, 1), gain(X[:, 0] == 0, 2), 0])
    tree = MOBAgreement(max_leaf_nodes=4)
    assert tree.fit(X, D).feature_importances_ == approx(gains / gains.sum())
    assert SelectFromModel(tree, threshold=1e-6).fit(X, D).get_support().tolist() == [1, 1, 1, 0]
    assert not hasattr(MOBAgreement(), "feature_importances_")
    assert MOBAgreement().fit(X, 0 * D).feature_importances_.tolist() == [0] * 4


def test_a_split_in_spread_alone_has_a_gain():
    X, y = mixed_study(0, 600)
    assert MOBAgreement(target="spread", max_depth=1).fit(X[["age"]], y).feature_importances_ == [1]


def test_a_tree_of_format_1_has_the_importances_of_a_new_fit():
    from tests.storage.frozen import study

    old = from_json(json.dumps(stored()))
    assert old.feature_importances_ == approx(clone(old).fit(*study()[:2]).feature_importances_)
