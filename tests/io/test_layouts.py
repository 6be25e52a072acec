"""Replicates in columns, ready differences, one column's codes, and dates as readings."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement
from coat_sklearn.io import read_like, read_study
from tests.io.files import LONG, noted

WIDE = "who,J1,J2,S1,S2,S3,age\np,1,2,3,4,5,30\np,6,,7,8,,30\nq,,,9,9,9,40\n"
TWO = {"m1": ["J1", "J2"], "m2": ["S1", "S2"]}
DIFFERENCE = {"m1": None, "m2": None, "difference": "error"}


def test_paired_replicates(read):
    study = read(WIDE, **TWO, replicates="paired", covariates="age")
    assert study.y.to_dict("list") == {"J": [1, 6, 2], "S": [3, 7, 4]}
    assert (study.subject.tolist(), study.row_is_subject) == ([2, 3, 2], True)
    assert (list(study.X), study.methods, study.omitted_rows) == (["age"], ("J",), (4,))
    assert noted(study, "Pairs omitted for a missing reading: 1 of 'J1', 2 of 'J2'")
    assert read(WIDE, **TWO, replicates="paired", subject="who").subject.tolist() == ["p"] * 3


def test_unpaired_replicates_need_not_be_as_many(read):
    study = read(WIDE, m1=["J1", "J2"], m2=["S1", "S2", "S3"], replicates="unpaired")
    by_row = study.y.groupby(study.subject, observed=True).agg(lambda v: v.dropna().tolist())
    assert by_row.to_dict("index") == {2: {"J": [1, 2], "S": [3, 4, 5]}, 3: {"J": [6], "S": [7, 8]}}
    assert noted(study, "Omitted for a subject with one method only: row 4")
    assert list(study.X) == ["who", "age"]


def test_replicates_whose_names_share_nothing_are_listed(read):
    study = read(WIDE, m1="J1", m2=["S1", "J2"], replicates="unpaired")
    assert list(study.y) == ["J1", "(S1, J2)"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (TWO, "--m2 names 2 columns. If they are replicates of one method, pass --replicates unp"),
        (TWO | {"m1": "J1", "replicates": "paired"}, "2 columns and --m1 1, which cannot be"),
        (TWO | {"m2": ["S1", "S1"], "replicates": "paired"}, "--m2 names 'S1' twice"),
        (TWO | {"m2": ["S1", "J1"], "replicates": "paired"}, "both name 'J1'"),
        (TWO | LONG | {"replicates": "paired"}, "In a long table, --m2 is one method"),
        ({"difference": "J1"}, "Pass either --m1 and --m2, or --difference"),
        (DIFFERENCE | LONG, "Long tables and unpaired replicates need --m1 and --m2"),
        (DIFFERENCE, "--difference: no column 'error'"),
        (
            {"m1": "J1", "m2": "S1", "na": "agee=0"},
            "--na agee=0: no column 'agee' (the nearest: 'a",
        ),
    ],
)
def test_layouts_that_cannot_work(refusal, settings, message):
    assert message in refusal(WIDE, **settings)


def test_ready_differences(read, refusal):
    rows = "".join(f"{d},{abs(d)},{20 + d}\n" for d in [-3, 1, 4, -1, 5, 9, -2, 6, 5, 3, 0])
    study = read("error,size,age\nNA,1,1\n" + rows, **DIFFERENCE)
    assert (study.y.name, study.y[:2].tolist(), study.omitted_rows) == ("error", [-3, 1], (2,))
    assert (list(study.X), list(study.left_out)) == (["age"], ["size"])
    assert study.pair[1] is None
    assert read("error\n-0:30\n0:10", **DIFFERENCE).y.tolist() == [-30, 10]
    assert "'error' is empty" in refusal("error,x\n,1\n", **DIFFERENCE)


@pytest.mark.parametrize("na", [{"a": [0, "err"]}, ["A=0", "a = err"]])
def test_a_code_of_one_column_costs_only_that_device(read, na):
    wide = "a,c,b,speed\n0,5,6,0\n7,0,8,0\nerr,9,0,3\n"
    study = read(wide, m1=["a", "c"], covariates="speed", na=na)
    assert study.y.to_numpy().tolist() == [[7, 8], [5, 6], [0, 8], [9, 0]]
    assert study.X["speed"].tolist() == [0, 0, 0, 3]
    long = pd.read_csv(io.StringIO(wide)).reset_index(names="item")
    long = long.melt(["item", "speed"], var_name="meth", value_name="y").to_csv(index=False)
    assert read(long, m1=["a", "c"], na=na, **LONG).y.equals(study.y)


@pytest.mark.parametrize(
    ("na", "settings", "is_idle"),
    [
        (99, {}, True),
        ("refused", {}, True),
        ("b=999", {}, True),
        (7, {"covariates": "at"}, True),
        (7, {}, False),
        (999, {}, False),
        ("a=999", {"exclude": 2}, False),
        (-9999, {}, False),
        ("0:00", {}, False),
        ("ERR", {}, False),
        ("a=", {}, False),
    ],
)
def test_a_code_that_matches_no_cell_is_noted(read, na, settings, is_idle):
    content = "a;b;x;at;z\n999,0;2;7;00:00:00;err\n1;2,5;-9.999,0;12:00:00;u\n"
    assert noted(read(content, na=na, **settings), f"--na {na} matches no cell") == is_idle


def test_a_code_is_sought_among_the_readings_of_its_method(read):
    study = read("meth,item,y\na,1,0\nb,1,2\na,2,3\nb,2,4\n", na=["a=0", "b=0"], **LONG)
    assert (noted(study, "a=0 matches no"), noted(study, "b=0 matches no")) == (False, True)


def test_the_codes_of_a_fit_need_not_occur_again(read):
    study = read("a,b,x\n999,1,1\n1,2,1\n3,5,2\n4,4,2\n", na=999)
    tree, new = CTreeTrafoAgreement().fit(study.X, study.y), pd.DataFrame({"a": [1], "b": [2]})
    assert read_like(tree, new).notes == ()
    assert noted(read_like(tree, new, na=99), "--na 99 matches no cell")


def test_a_study_that_was_pickled_without_its_devices_gets_them(read):
    study = read("a,c,b\n1,2,3\n", m1=["a", "c"])
    del vars(study)["device"]
    assert pickle.loads(pickle.dumps(study)).device.tolist() == ["a", "c"]


def test_a_code_may_hold_an_equals_sign(read):
    study = read("a,b\n1,2\n9=refused,2\nx=1,2\n", na=["9=refused", "x=1", "<=LOD"])
    assert study.omitted_rows == (3, 4)


ONSETS = "a,b\n2024-03-01 23:50,2024-03-02 00:10\n2024-03-03 00:30:30,2024-03-02 23:00\n"


def test_dates_with_times_are_differenced_in_minutes(read):
    frame = pd.read_csv(io.StringIO(ONSETS)).apply(pd.to_datetime, format="mixed")
    long = frame.reset_index(names="item").melt("item", var_name="meth", value_name="y")
    german = "a;b\n1.3.2024 23:50;2.3.2024 0:10\n3.3.2024 0:30:30;2.3.2024 23:00\n"
    for study in (
        read(ONSETS),
        read(german, date_order="dmy"),
        read_study(frame, m1="a", m2="b"),
        read_study(long, m1="a", m2="b", **LONG),
    ):
        assert study.y.to_numpy().tolist() == [[1430, 1450], [1470.5, 1380]]
        assert noted(study, "23:30 is 1410, and 0:30 is 1470")
    waking = "a,b\n2024-03-01 07:30,2024-03-01 07:00\n2024-03-05 11:50,2024-03-05 12:20\n"
    assert read(waking).y.to_numpy().tolist() == [[450, 420], [710, 740]]


def test_offsets_give_the_elapsed_time_on_the_clock_of_the_reference(read):
    rows = "2024-03-01T22:50Z,2024-03-02T00:10+01:00\n2024-03-31T03:05+02:00,2024-03-31T01:55+01:00"
    y = read(f"a,b\n{rows}").y
    assert (y["a"] - y["b"]).tolist() == [-20, 10]
    assert (y["b"] % 1440).tolist() == [10, 115]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-03-01T22:50Z,2024-03-02 00:10", "Row 2: only one of the two times has an offset"),
        ("2024-03-01,2024-03-02", "dates without times"),
        ("2024-03-01 23:50,0:10", "Row 2, column 'b': '0:10' is not a date"),
        ("01/03/2024 23:50,02/03/2024 00:10", "is ambiguous; pass --date-order dmy"),
    ],
)
def test_dates_that_cannot_be_differenced(refusal, rows, message):
    assert message in refusal(f"a,b\n{rows}\n")


def test_single_precision_goes_by_the_value_as_shown():
    frame = pd.DataFrame({"a": [1, 99.9, 3, 4], "b": 2, "dose": [0.1, 0.1, 0.7, 0.3]})
    keywords = {"covariates": "dose", "categorical": "dose", "na": 99.9, "exclude": "dose=0.3"}
    study = read_study(frame.astype(np.float32), m1="a", m2="b", **keywords)
    assert (study.omitted_rows, study.excluded_rows) == ((1,), (3,))
    assert study.source["dose"].tolist() == ["0.1", "0.1", "0.7", "0.3"]


@pytest.mark.parametrize("n_rows", [1, 1300])
def test_empty_last_cells_may_be_left_off(read, n_rows):
    study = read("id,a,b,side,remark\n1,5,6,left,cold\n2,5,6,right\n" + "3,7,8\n" * n_rows)
    assert study.y.to_numpy().tolist() == [[5, 6]] * 2 + [[7, 8]] * n_rows


@pytest.mark.parametrize("n_rows", [1, 1300])
@pytest.mark.parametrize("row", ["2,6,40", "2,6,40,", "2,6,40,left", "2,5,6,left", "Site B"])
def test_a_short_row_that_may_have_lost_a_cell_is_an_error(refusal, row, n_rows):
    message = refusal(f"id,a,b,age,side\n{row}\n{row}\n" + "1,5,6,30,left\n" * n_rows)
    assert message.startswith("Row 2 has")
    assert message.endswith("Check row 3 too")


def test_a_header_that_is_longer_than_every_row_is_an_error(refusal):
    assert refusal("id,a,b,c\n5,6,7\n8,9,7\n").startswith("Row 2 has 3 fields")


def test_exact_copies_in_a_long_table_are_counted_and_can_be_excluded(read, refusal):
    settings = {"method_column": "by", "value_column": "y", "item_columns": "id"}
    content = "id,by,y\n1,a,5\n1,b,6\n1,a,5\n1,b,6\n2,a,7\n2,b,8\n2,b,8\n"
    assert refusal(content, **settings) == (
        "3 rows are exact copies (rows 4, 5, 8); pass --exclude 4-5 8"
    )
    assert read(content, **settings, exclude=["4-5", "8"]).y.to_numpy().tolist() == [[5, 6], [7, 8]]
    # Among replicates, some are equal by chance.
    assert "add the replicate column" in refusal(content + "2,a,9\n", **settings)
