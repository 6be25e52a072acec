"""Poor data gives a sound tree, a finite score and no warning (warnings fail the suite)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from coat_sklearn import from_json
from tests.helpers import confirms_own_rows, every_class, every_method, step_study

pytestmark = confirms_own_rows

LINE = np.arange(60.0)[:, None]
CASES = {
    "constant": (LINE, np.full(60, 0.1)),
    "zero": (LINE, np.zeros(60)),
    "two values, balanced": (LINE, np.tile([0.1, 0.7], 30)),
    "two values, apart": (LINE, np.repeat([0.1, 0.7], 30)),
    "one odd value": (LINE, 1.0 * (LINE[:, 0] == 59)),
    "constant covariate": (np.full((60, 2), 0.1), step_study(LINE)),
    "empty covariate": (np.full((60, 1), np.nan), step_study(LINE)),
    "empty text": (pd.DataFrame({"x": pd.array([None] * 60, dtype="string")}), step_study(LINE)),
    "empty dates": (pd.DataFrame({"x": pd.to_datetime([None] * 60)}), step_study(LINE)),
    "two values present": (np.where(LINE < 2, LINE, np.nan), step_study(LINE)),
    "constant where present": (np.where(LINE < 30, LINE, np.nan), np.repeat([0.0, 1.0], 30)),
    "a level a row": (pd.DataFrame({"x": [f"id{i}" for i in range(60)]}), step_study(LINE)),
    "one row": (LINE[:1], np.array([2.0])),
    "two rows": (LINE[:2], np.array([2.0, 3.0])),
}


def assert_sound(tree, X, d):
    tree.fit(X, d)
    table = tree.summary("all", margin=1)
    assert tree.summary()["n"].sum() == len(d)
    assert table["sd"].isna().tolist() == (table["n"] == 1).tolist()
    assert np.isfinite([tree.score(X, d), tree.score(X, d + 1), *tree.predict(X)]).all()
    assert tree.split_tests()["pvalue_adjusted"].between(0, 1).all()
    assert tree.predict_interval(X, method="t").shape == (len(d), 2)
    assert tree.confirm(X, d)["n"].tolist() == tree.summary()["n"].tolist()
    assert from_json(tree.to_json()).export_text() == tree.export_text()


@every_method
@pytest.mark.parametrize(("X", "d"), CASES.values(), ids=CASES)
def test_poor_data(tree, X, d):
    assert_sound(clone(tree), X, d)


@every_method
@settings(max_examples=20)
@given(
    rows=st.lists(
        st.tuples(st.sampled_from([0, 1, 2, np.nan]), st.sampled_from("abc"), st.integers(-1, 1)),
        min_size=1,
        max_size=12,
    ),
    target=st.sampled_from(["both", "bias", "spread"]),
)
def test_tiny_samples_without_any_brake(tree, rows, target):
    data = pd.DataFrame(rows, columns=["x", "site", "d"])
    tree = clone(tree).set_params(alpha=1, min_samples_leaf=1, min_samples_split=2)
    if "target" in tree.get_params():
        tree.set_params(target=target)
    assert_sound(tree, data[["x", "site"]], data["d"].to_numpy() / 10)


@every_class
def test_two_values_apart_are_found(cls):
    assert cls().fit(*CASES["two values, apart"]).summary()["sd"].tolist() == [0, 0]


@every_class
def test_a_tree_without_a_split(cls):
    tree = cls().fit(*CASES["constant covariate"])
    assert (tree.get_depth(), tree.get_n_leaves()) == (0, 1)
    assert tree.apply(np.ones((2, 2))).tolist() == [0, 0]
    assert tree.summary()["rule"].tolist() == ["all"]
    assert tree.split_tests().shape == (0, 6)
