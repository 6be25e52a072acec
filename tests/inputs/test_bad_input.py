"""Each fault is a ValueError that names its cause."""

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, RankScanAgreement
from coat_sklearn.datasets import make_activity_study

X, Y, _ = make_activity_study(60, random_state=0)
D = Y["new"] - Y["reference"]


def with_value(frame, column, value, rows=(7,)):
    changed = frame.astype({column: object if isinstance(value, str) else float})
    changed.loc[list(rows), column] = value
    return changed


FAULTS = {
    "infinite reading": ({}, X, with_value(Y, "new", np.inf), "'new' is infinite in row 7"),
    "infinite covariate": ({}, with_value(X, "bmi", -np.inf), Y, "'bmi' is infinite in row 7"),
    "infinite in array": ({}, np.array([[np.inf]] * 60), Y, "'x0' is infinite in 60 rows"),
    "huge reading": ({}, X, with_value(Y, "new", 1e200), "'new' is too large"),
    "tiny readings": ({}, X, Y * 1e-160, "'new' is too small"),
    "huge integers": ({}, X, Y.astype(int) + 2**60, "Subtract a common offset"),
    "dictionary": ({}, {"age": [1, 2]}, Y, "got dict"),
    "incomplete": ({}, X, with_value(Y, "new", np.nan, (3, 9)), '2 incomplete.*nan_policy="omit"'),
    "no complete pair": ({"nan_policy": "omit"}, X, Y * np.nan, "0 complete pairs"),
    "text": ({}, X, with_value(Y, "reference", "<0.5"), "'reference'.*text '<0.5'.*row 7"),
    "dates": ({}, X, Y.assign(new=pd.Timestamp(0)), "'new' must hold numbers"),
    "mixed covariate": ({}, with_value(X, "bmi", "n/a"), Y, "'bmi' mixes types.*'n/a' in row 7"),
    "three columns": ({}, X, Y.assign(third=1), "y has 3 columns"),
    "short y": ({}, X, Y[:50], "X has 60, y has 50"),
    "short m2": ({}, X, (Y["new"], Y["reference"][:50]), "m1 has 60, m2 has 50"),
    "ragged": ({}, [[1, 2], [3]], [1, 2], "rows of X have unequal lengths"),
    "shuffled y": ({}, X, Y[::-1], "X and y hold the same index labels in another order"),
    "shuffled m2": ({}, X, (Y["new"], Y["reference"][::-1]), "another order"),
    "log of zero": ({"scale": "log"}, X, with_value(Y, "new", 0), "'new' is <= 0 in row 7"),
    "zero mean": ({"scale": "percent"}, X, Y.assign(new=-Y["reference"]), "pair mean.*zero"),
    "mean of differences": ({"include_mean": True}, X, D, "include_mean=True needs both"),
    "scale of differences": ({"scale": "log"}, X, D, "scale='log' needs both"),
    "column called mean": ({"include_mean": True}, X.assign(mean=1), Y, "called 'mean'"),
    "twin columns": ({}, X[["age", "age"]], Y, "more than one column called 'age'"),
    "no covariate": ({}, None, Y, "include_mean=True"),
    "one dimension": ({}, X["age"], Y, "Reshape your data"),
    "unpaired alone": ({"replicates": "unpaired"}, X, Y, "needs subject="),
    "categories barred": ({"categorical_features": None}, X, Y, "'sex', 'worn_at'"),
}


@pytest.mark.parametrize(("params", "X", "y", "message"), FAULTS.values(), ids=FAULTS)
def test_fit_refuses(params, X, y, message):
    with pytest.raises(ValueError, match=message):
        CTreeTrafoAgreement(**params).fit(X, y)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-np.ones(60), "negative or missing in 60 rows"),
        ([np.nan] + [1] * 59, "negative or missing in row 0"),
        (np.full(60, 1e16), "exceeds 1e\\+09"),
        (np.zeros(60), "zero in every row"),
        (np.ones(59), "sample_weight has 59"),
        (pd.Series(1, index=X.index[::-1]), "another order"),
    ],
)
def test_weights_are_checked(weights, message):
    with pytest.raises(ValueError, match=message):
        CTreeTrafoAgreement().fit(X, Y, sample_weight=weights)


def test_fractional_weights_warn_or_are_refused():
    with pytest.warns(UserWarning, match="fractional.*p-values"):
        CTreeTrafoAgreement().fit(X, Y, sample_weight=np.full(60, 1.5))
    with pytest.raises(ValueError, match=r"fractional.*whole"):
        RankScanAgreement().fit(X, Y, sample_weight=np.full(60, 1.5))


def test_omitted_pairs_are_counted_and_leave_no_trace():
    tree = CTreeTrafoAgreement(nan_policy="omit").fit(X, with_value(Y, "new", np.nan, (3, 9)))
    assert tree.n_omitted_ == 2
    assert (
        tree.export_text()
        == CTreeTrafoAgreement().fit(X.drop([3, 9]), Y.drop([3, 9])).export_text()
    )


def test_unrelated_index_labels_are_matched_by_position():
    shifted = Y.set_axis(Y.index + 1000)
    assert CTreeTrafoAgreement().fit(X, shifted).summary("all").loc[0, "n"] == 60


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (pd.Categorical([1] * 30 + [2] * 30), ["1"] * 60, "held labels such as 1, 2"),
        (range(60), ["7"] * 60, "must hold numbers"),
        (range(60), [np.inf] * 60, "infinite"),
        (pd.date_range("2024", periods=60), range(60), "held dates in fit"),
        (pd.date_range("2024", periods=60), pd.date_range("2024", periods=60, tz="UTC"), "zone"),
    ],
)
def test_a_column_must_keep_its_type(before, after, message):
    tree = CTreeTrafoAgreement().fit(pd.DataFrame({"x": before}), np.arange(60) // 30)
    with pytest.raises(ValueError, match=message):
        tree.predict(pd.DataFrame({"x": after}))


def test_a_failed_fit_leaves_no_stale_tree():
    tree = CTreeTrafoAgreement().fit(X, Y)
    with pytest.raises(ValueError, match="infinite"):
        tree.fit(with_value(X, "bmi", np.inf).iloc[:, ::-1], Y)
    with pytest.raises(ValueError, match="not fitted"):
        tree.predict(X.iloc[:, ::-1])


def test_rows_that_do_not_count_cannot_be_at_fault():
    y, subject = Y.astype(float), np.arange(60.0)
    y.loc[0], y.loc[1], subject[:2] = (0, np.nan), (-1, 5), np.nan
    expected = CTreeTrafoAgreement(scale="log").fit(X[2:], Y[2:]).summary()["sd"].tolist()
    weights = np.arange(60) > 1
    tree = CTreeTrafoAgreement(scale="log").fit(X, y, weights, subject)
    assert (tree.summary()["sd"].tolist(), tree.n_omitted_) == (pytest.approx(expected), 0)
    weights[0] = True
    assert tree.set_params(nan_policy="omit").fit(X, y, weights, subject).n_omitted_ == 1


def test_large_frequencies_keep_their_intervals():
    table = CTreeTrafoAgreement(max_depth=1).fit(X, Y, np.full(60, 1e9)).summary()
    assert (table["loa_upper_ci_upper"] - table["loa_upper"]).between(0, 0.01).all()
