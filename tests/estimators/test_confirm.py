import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, bland_altman_test
from coat_sklearn._results.table import NO_READING_COLUMNS
from coat_sklearn.datasets import make_activity_study

TREE = CTreeTrafoAgreement().fit(*make_activity_study(random_state=0)[:2])
X, Y, _ = make_activity_study(random_state=1)
LEAVES = TREE.apply(X)


def test_the_rows_of_the_fit_confirm_nothing():
    own_X, own_y, _ = make_activity_study(random_state=0)
    with pytest.warns(UserWarning, match="confirm nothing"):
        table = TREE.confirm(own_X[::-1], own_y[::-1])
    assert "held-out" not in repr(table)


def test_it_is_the_group_test_on_the_new_rows():
    before = TREE.to_json()
    table = TREE.confirm(X, Y, margin=200, confidence=0.9)
    expected = bland_altman_test(Y["new"], Y["reference"], LEAVES, margin=200, confidence=0.9)
    groups = expected.groups.drop(columns=list(NO_READING_COLUMNS))
    pd.testing.assert_frame_equal(table[groups.columns], groups, check_names=False)
    assert table.test.joint == expected.joint
    assert table["rule"].tolist() == TREE.summary()["rule"].tolist()
    assert TREE.to_json() == before


@pytest.mark.parametrize("n_kept", [0, 1, 2])
def test_a_leaf_with_too_few_rows_stays_in_the_table_and_out_of_the_test(n_kept):
    rows = np.r_[np.flatnonzero(LEAVES != 1), np.flatnonzero(LEAVES == 1)[:n_kept]]
    table = TREE.confirm(X.iloc[rows], Y.iloc[rows], margin=1e6)
    assert table.loc[1, ["n", "agreement", "note"]].tolist() == [
        n_kept,
        "inconclusive",
        "too few new rows",
    ]
    assert np.isnan(table.loc[1, "bias"])
    others = LEAVES != 1
    expected = bland_altman_test(*Y[others].to_numpy().T, LEAVES[others])
    assert table.test.joint.statistic == pytest.approx(expected.joint.statistic)


def test_one_usable_leaf_gives_no_test():
    table = TREE.confirm(X[LEAVES == 1], Y[LEAVES == 1])
    assert table.test is None
    assert "There is no test" in repr(table).replace("\n", " ")


def test_the_caution_stands_wherever_found_intervals_are_shown():
    table = TREE.summary()
    for shown in repr(table), repr(table.round(1)), table._repr_html_():
        assert "too optimistic" in shown.replace("\n", " ")
    confirmed = repr(TREE.confirm(X, Y))
    assert "optimistic" not in confirmed
    assert "joint" in confirmed
