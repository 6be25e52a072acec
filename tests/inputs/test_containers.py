"""Whatever holds the data, the tree is the same, and its rules speak the user's language."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, from_json
from coat_sklearn.datasets import make_activity_study
from tests.helpers import step_study

N = 60
DAYS = pd.date_range("2024-01-01", periods=N)
HALVES = np.repeat([0, 1], N // 2)


def by_half(first, second):
    return [first] * (N // 2) + [second] * (N // 2)


COLUMNS = {
    "float": (np.arange(N) / 4, "x <= 7.25"),
    "int8": (np.arange(N, dtype=np.int8), "x <= 29"),
    "uint64": (np.arange(N, dtype=np.uint64), "x <= 29"),
    "float32": (np.arange(N, dtype=np.float32) / 10, "x <= 2.9"),
    "nullable": (pd.array([None, *range(1, N)], dtype="Int64"), "x <= 29"),
    "object numbers": (pd.Series([None, *range(1, N)], dtype=object), "x <= 29"),
    "decimal": ([Decimal(i) / 4 for i in range(N)], "x <= 7.25"),
    "bool": (HALVES == 1, "x = False"),
    "nullable bool": (pd.array([*by_half(False, True)[:-1], None]), "x = False or missing"),
    "string": (pd.array(by_half("b", "a"), dtype="string"), "x = b"),
    "object text": (pd.Series(by_half("a, b", "c"), dtype=object), "x = 'a, b'"),
    "category": (pd.Categorical(by_half(7, 3), categories=[3, 5, 7]), "x = 7"),
    "ordered": (pd.Categorical(by_half("low", "high"), ["low", "high"], True), "x <= low"),
    "intervals": (pd.cut(np.arange(N), [-1, 29, 59]), "x <= (-1, 29]"),
    "date categories": (pd.Categorical(DAYS[HALVES]), "x = 2024-01-01"),
    "date": (DAYS, "x <= 2024-01-30"),
    "date in seconds": (DAYS.as_unit("s"), "x <= 2024-01-30"),
    "date objects": (list(DAYS.date), "x <= 2024-01-30"),
    "time": (DAYS + pd.Timedelta("8h30m"), "x <= 2024-01-30 08:30:00"),
    "zoned": (DAYS.tz_localize("Europe/Berlin"), "x <= 2024-01-30 00:00:00+01:00"),
    "period": (DAYS.to_period("D"), "x <= 2024-01-30"),
    "duration": (DAYS - DAYS[0], "x <= 29 days"),
    "duration objects": (
        pd.Series([datetime.timedelta(hours=i) for i in range(N)], dtype=object),
        "x <= 1 days 05:00:00",
    ),
}


@pytest.mark.parametrize("cls", [CTreeTrafoAgreement, MOBAgreement])
@pytest.mark.parametrize(("values", "rule"), COLUMNS.values(), ids=COLUMNS)
def test_column_types_split_and_are_stored(cls, values, rule):
    X = pd.DataFrame({"x": values})
    tree = cls(max_depth=1).fit(X, step_study(X))
    leaves = tree.apply(X)
    assert tree.summary().loc[leaves[1], "rule"] == rule
    assert len(set(leaves[1:30])) == len(set(leaves[30:-1])) == 1
    restored = from_json(tree.to_json())
    assert_array_equal(restored.apply(X), leaves)
    pd.testing.assert_frame_equal(restored.summary("all"), tree.summary("all"))


def test_polars_equals_pandas():
    X, y, _ = make_activity_study(random_state=0)
    X["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(X.pop("age"), "D")
    X["worn_at"] = X["worn_at"].cat.as_ordered()
    X.loc[::9, "bmi"] = np.nan
    frame = pl.DataFrame(
        {
            "sex": pl.Series(X["sex"].tolist(), dtype=pl.Categorical),
            "bmi": pl.Series(X["bmi"].to_numpy(), nan_to_null=True),
            "worn_at": pl.Series(X["worn_at"].tolist(), dtype=pl.Enum(["hip", "wrist"])),
            "day": X["day"].dt.date.tolist(),
        }
    )
    pairs = pl.DataFrame({name: y[name].to_numpy() for name in y})
    expected = CTreeTrafoAgreement().fit(X, y)
    for readings in pairs, (pairs["new"], pairs["reference"]):
        tree = CTreeTrafoAgreement().fit(frame, readings)
        assert tree.export_text() == expected.export_text()
        assert "worn_at <= hip" in " ".join(tree.summary()["rule"])
        assert_array_equal(tree.apply(frame), expected.apply(X))


@pytest.mark.parametrize(
    "convert",
    [
        lambda X, y: (X.tolist(), y.tolist()),
        lambda X, y: (X, (y[:, 0], y[:, 1])),
        lambda X, y: (X, (y[:, 0].tolist(), pd.Series(y[:, 1]))),
        lambda X, y: (X, y[:, 0] - y[:, 1]),
        lambda X, y: (X.astype(object), y.astype(object)),
        lambda X, y: (np.asfortranarray(X), pd.DataFrame(y).astype("Int64")),
        lambda X, y: (pd.DataFrame(X), y.astype(np.uint16)),
    ],
)
def test_containers_agree(convert):
    X, y, _ = make_activity_study(random_state=1)
    X, y = X[["age", "bmi"]].to_numpy(), y.to_numpy()
    expected = MOBAgreement().fit(X, y)
    assert expected.get_n_leaves() > 1
    assert_allclose(MOBAgreement().fit(*convert(X, y)).predict(X), expected.predict(X))


def test_lists_keep_numbers_beside_text():
    X = [[i, "ab"[i % 2]] for i in range(N)]
    assert MOBAgreement().fit(X, step_study(X)).summary()["rule"].tolist() == [
        "x0 <= 29",
        "x0 > 29",
    ]


def test_masked_values_are_missing():
    X = np.ma.masked_greater(np.arange(N)[:, None], 55)
    assert "missing" in MOBAgreement().fit(X, step_study(X)).export_text()


@pytest.mark.parametrize("declared", [["code"], [1], [False, True], np.array([False, True])])
def test_categories_coded_as_numbers(declared):
    X = pd.DataFrame({"other": np.ones(N), "code": [1, 3] * 15 + [2] * 30})
    tree = CTreeTrafoAgreement(categorical_features=declared).fit(X, step_study(X))
    assert tree.summary()["rule"].tolist() == ["code in {1, 3}", "code = 2"]
    assert_array_equal(tree.apply(X.astype(float)), tree.apply(X))


@pytest.mark.parametrize("X", [None, np.empty((N, 0)), pd.DataFrame(index=range(N))])
def test_the_mean_alone(X):
    means, d = 100.0 + np.arange(N), step_study(range(N))
    y = np.column_stack([means + d / 2, means - d / 2])
    tree = CTreeTrafoAgreement(include_mean=True).fit(X, y)
    assert tree.summary()["rule"].tolist() == ["mean <= 129", "mean > 129"]
    assert_array_equal(tree.apply(X, mean=means), HALVES + 1)
    assert np.isfinite(tree.score(X, y))
    with pytest.raises(ValueError, match="mean="):
        tree.predict(X)


def test_inputs_are_left_unchanged():
    X, y, _ = make_activity_study(random_state=0)
    X, d = np.asfortranarray(X[["age", "bmi"]]), (y["new"] - y["reference"]).to_numpy()
    for array in X, d:
        array.flags.writeable = False
    for cls in CTreeTrafoAgreement, MOBAgreement:
        assert cls().fit(X, d).get_n_leaves() > 1


def test_numbers_as_text_warn():
    X = np.arange(N).astype(str)[:, None]
    with pytest.warns(UserWarning, match="'x0' holds numbers as text"):
        CTreeTrafoAgreement().fit(X, step_study(X))


def test_arrow_columns():
    pa = pytest.importorskip("pyarrow")
    grade = pa.DictionaryArray.from_arrays(HALVES.astype(np.int8), ["low", "high"], ordered=True)
    table = pa.table({"grade": grade, "empty": pa.nulls(N)})
    for X in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        rules = MOBAgreement().fit(X, step_study(X)).summary()["rule"]
        assert rules.tolist() == ["grade <= low", "grade > low"]


def test_huge_codes_stay_apart_beside_floats():
    X = pd.DataFrame({"code": 2**60 + HALVES, "other": 0.5})
    assert MOBAgreement(categorical_features=["code"]).fit(X, step_study(X)).get_n_leaves() == 2


def test_subjects_from_two_index_levels():
    subject = pd.MultiIndex.from_arrays([HALVES, np.arange(N) % 15])
    tree = MOBAgreement().fit(HALVES[:, None], step_study(HALVES), subject=subject)
    assert tree.summary()["n"].tolist() == [15, 15]
