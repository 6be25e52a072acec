import numpy as np
import pandas as pd
import pytest

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import read_study
from tests.io.files import LONG, as_flags, noted, workbook
from tests.shared import read_shared, shared_path

HEADER = "meth,item,y,age\n"


def test_incomplete_pairs_are_omitted_and_counted(read):
    study = read("x,a,b\n5,1,2\nodd,,3\n\n7,4,5\n8,NA,\n")
    assert study.X.to_dict("list") == {"x": [5, 7]}
    assert (study.n_rows_read, study.n_omitted, study.omitted_rows) == (4, 2, (3, 6))
    assert study.sources.tolist() == [[0, 0], [2, 2]]
    assert (study.row_numbers([1, 0, 1]), study.row_numbers([]), study.name) == (
        [2, 5],
        [],
        "study",
    )
    assert study.source["a"].tolist() == ["1", "", "4", "NA"]


def test_unpaired_rows_need_one_reading(read):
    study = read("who,a,b\np,1,\np,,3\nq,,\n", subject="who", replicates="unpaired")
    np.testing.assert_array_equal(study.y, [[1, np.nan], [np.nan, 3]])
    assert study.omitted_rows == (4,)
    assert study.subject.tolist() == ["p", "p"]


def test_a_missing_group_is_omitted_and_a_missing_subject_refused(read, refusal):
    content = "g,a,b\n1,1,2\n,3,4\n2,5,6\n"
    study = read(content, group="G", covariates=[], categorical=("g",))
    assert (study.group.name, study.group.tolist(), study.omitted_rows) == ("g", ["1", "2"], (3,))
    assert refusal(content, subject="g").startswith("Row 3, column 'g': '' is missing")


def test_identifiers_are_left_out_with_the_reason(read):
    rows = [f"7,{i + 11},K-{i},,{i // 2},{i % 2 + 1},{i * i},1,2\n" for i in range(6)]
    study = read(
        "PatientID,lfd,code,spare,who,turn,patient age,a,b\n" + "".join(rows), subject="who"
    )
    assert study.covariate_types == {"patient age": "number"}
    assert study.left_out == {
        "PatientID": "named like an identifier",
        "lfd": "a running number",
        "code": "text that differs in nearly every row",
        "spare": "empty",
        "turn": "a replicate counter",
    }


def test_categories_coded_as_numbers(read, refusal):
    content = "site,a,b\n10,1,2\n2,3,4\n"
    study = read(content, categorical=("Site",))
    assert study.X["site"].cat.categories.tolist() == ["2", "10"]
    assert study.covariate_types == {"site": "category (2 levels)"}
    assert "not a covariate" in refusal(content, categorical=("site",), covariates=[])


def test_long_rows_are_joined_by_item(read):
    rows = "b,2,20,\na,1,1,30\nc,1,<5,99\nA,2,2,40\nb,1,10,30.0\na,3,3,50\n"
    study = read(HEADER + rows, **LONG)
    assert study.y.to_dict("list") == {"a": [2, 1], "b": [20, 10]}
    assert study.X.to_dict("list") == {"age": [40, 30]}
    assert study.sources.tolist() == [[0, 3], [1, 4]]
    assert study.row_numbers([False, True]) == [3, 6]
    assert (study.n_omitted, study.omitted_rows) == (1, (7,))
    assert noted(study, "other methods are ignored ('c')")


def test_long_replicates_paired_and_unpaired(read):
    content = "meth,who,item,y\na,p,1,1\na,p,2,2\nb,p,2,20\nb,p,1,10\na,q,1,3\nb,q,1,30\na,q,2,4\n"
    paired = read(content, subject="who", **LONG)
    assert paired.y.to_numpy().tolist() == [[1, 10], [2, 20], [3, 30]]
    assert paired.subject.tolist() == ["p", "p", "q"]
    unpaired = read(
        content, subject="who", replicates="unpaired", method_column="meth", value_column="y"
    )
    assert unpaired.y.groupby(unpaired.subject.tolist()).sum().to_dict("list") == {
        "a": [3, 7],
        "b": [30, 30],
    }


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ("", {}, "pass --method-column meth, --value-column"),
        ("", LONG | {"item_columns": ()}, "Pass --item-column"),
        ("", LONG | {"m2": "bb"}, "--m2: no method 'bb' in column 'meth' (the nearest: 'b')"),
        ("a,1,3,30\n", LONG, "Rows 2 and 4 both hold 'a'"),
        (
            "a,2,3,30\nb,2,3,31\n",
            LONG | {"covariates": "age"},
            "Rows 4 and 5, column 'age': '30' and '31' differ",
        ),
        ("a,,3,30\n", LONG, "Row 4, column 'item': '' is missing"),
        (",2,3,30\n", LONG, "Row 4, column 'y': '3' has no method"),
    ],
)
def test_long_refusals(refusal, rows, settings, message):
    assert message in refusal(HEADER + "a,1,1,30\nb,1,2,30\n" + rows, **settings)


def test_scint_wide_long_and_xlsx_agree(read):
    expected, methods = read_shared("scint.csv"), {"m1": "DTPA", "m2": "DMSA"}
    for study in (
        read_study(shared_path("scint.csv"), **methods),
        read_study(shared_path("scint_long.csv"), **methods, **LONG),
        read(workbook(data=[expected.columns, *expected.to_numpy()]), **methods),
    ):
        pd.testing.assert_frame_equal(study.y, expected[["DTPA", "DMSA"]].astype(float))
        assert study.X.to_dict("list") == expected[["age", "sex"]].to_dict("list")
        assert list(study.left_out) == ["item"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delimiter": "ab"}, "--delimiter must be"),
        ({"delimiter": 1}, "--delimiter must be"),
        ({"decimal": ";"}, "--decimal must be"),
        ({"date_order": "dym"}, "--date-order must be 'dmy', 'mdy' or 'ymd'; got 'dym'"),
        ({"header_row": 0}, "--header-row must be"),
        ({"header_row": True}, "--header-row must be"),
        ({"sheet": 0}, "--sheet must be"),
        ({"encoding": 8}, "--encoding must be"),
        ({"replicates": True}, "--replicates must be"),
        ({"replicates": "unpaired"}, "--replicates unpaired needs --subject"),
        ({"subject": ["a"]}, "--subject must be one name"),
        ({"m2": [["b"]]}, "--m2 must be one item or a list"),
        ({"m2": None}, "Pass both --m1 and --m2"),
        ({"m1": []}, "Pass both --m1 and --m2"),
        ({"covariates": [["a"]]}, "--covariates must be"),
        ({"na": {"a": {"b": 9}}}, "--na must be"),
        ({"exclude": [2.0]}, "--exclude must be"),
        ({"exclude": [False]}, "--exclude must be"),
        ({"value_column": "y"}, "needs both --method-column and --value-column"),
        ({"item_columns": "item"}, "--item-column is for long tables"),
    ],
)
def test_keywords_that_cannot_work(refusal, settings, message):
    assert message in refusal("a,b\n1,2", **settings)


def test_python_is_told_of_keywords(read):
    with pytest.raises(UsageError, match="pass date_order='dmy' for 01 February"):
        read("a,b,x\n1,2,01/02/2024", covariates="x")


def test_one_name_stands_for_a_list(read):
    study = read("site,a,b\n10,1,2\n99,3,4\n", covariates="site", categorical="site", na=99)
    assert study.covariate_types == {"site": "category (1 level), 1 missing"}
    assert not study.guessed


def test_a_dash_stays_a_group_when_the_plus_rows_are_omitted(read):
    study = read("a,b,g\n1,2,-\n3,,+\n5,6,-\n7,8,x", covariates=(), group="g")
    assert list(study.group) == ["-", "-", "x"]


def test_an_unpaired_subject_needs_both_methods(read):
    study = read("a,b,s\n1,,p\n,2,p\n3,,q\n,,q\n5,6,r", subject="s", replicates="unpaired")
    assert list(study.subject) == ["p", "p", "r"]
    assert study.omitted_rows == (4, 5)
    assert "Omitted for a subject with one method only: row 4." in study.notes


def test_columns_whose_values_recur_are_offered_as_identifiers(read):
    content = "a,b,patient,tag,x,,none\n1,2,p,1,7,u,\n3,4,p,2,7,u,\n5,6,q,3,8,,\n7,8,q,3,8,v,"
    study = read(content, covariates="x")
    assert list(study.identifiers) == ["patient", "column 6"]
    assert study.identifiers["patient"].tolist() == ["p", "p", "q", "q"]
    assert (study.identifiers.dtypes == "category").all()
    assert list(read(content, subject="patient", covariates=[]).identifiers) == ["x", "column 6"]
    assert not study.notes


def test_a_recurring_item_column_is_an_identifier(read):
    rows = [f"{m},{who},{turn},1\n" for who in "pq" for turn in "123" for m in "ab"]
    study = read("meth,who,turn,y\n" + "".join(rows), **LONG | {"item_columns": ["who", "turn"]})
    assert study.identifiers.to_dict("list") == {"who": list("pppqqq"), "turn": list("123123")}


def test_a_column_that_nobody_named_is_left_out_if_unreadable(read):
    study = read("a,b,crp,seen,x\n1,2,<0.5,01/02/2024,5\n3,4,7,NA,6\n5,6,-999,,7")
    assert (list(study.X), study.guessed, study.notes) == (["x"], True, ())
    assert study.left_out == {
        "crp": "'<0.5' in row 2 is not a number",
        "seen": "'01/02/2024' in row 2 is ambiguous",
    }
    long = read(HEADER + "a,1,1,30\nb,1,2,31\n", **LONG)
    assert long.left_out["age"] == "it differs within a pair"


def test_a_column_with_values_only_beside_missing_readings(read, refusal):
    content = "a,b,school,none\n1,,low,\n2,3,,\n4,5,,\n"
    where = "empty in the 2 rows that have both readings"
    assert f"Column 'school' is {where};" in refusal(content, covariates="school")
    assert read(content).left_out == {"school": where, "none": "empty"}
    assert read(content, exclude=2).left_out["school"] == "empty in the 2 rows that are analysed"


def test_a_column_that_tracks_a_reading_is_left_out_unless_named(read):
    content = _readings().eval("raw = -b ** 3").to_csv(index=False)
    study = read(content)
    assert study.left_out == {"raw": "it tracks a reading, with a rank correlation of 1.00"}
    assert study.X.shape == (30, 0)
    assert list(read(content, covariates="raw").X) == ["raw"]


def test_what_holds_for_several_columns_is_said_once(read):
    study = read("a,b,x,z\n1,2,NA,NA\n3,4,-999,5\n5,6,7,-999")
    assert list(map(as_flags, study.notes)) == [
        "Columns 'x', 'z': cells with 'NA' are read as missing.",
        "Columns 'x', 'z': -999 is read as a number, as in row 3 of 'x'; "
        "if it is a code, pass --na -999.",
    ]


def test_a_table_without_readings(read):
    study = read("New patients\nage;side\n30;left\n;right\n", m1=None, m2=None, covariates="age")
    np.testing.assert_array_equal(study.X["age"], [30, np.nan])
    assert (study.y.shape, study.methods, study.row_numbers([0, 1])) == ((2, 0), (), [3, 4])
    assert list(read("age,side\n30,left\n", m1=None, m2=None).X) == ["age", "side"]


def _readings():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"a": rng.normal(50, 5, 30), "b": rng.normal(50, 5, 30)}).round(1)


@pytest.mark.parametrize(
    "formula",
    ["a - b", "b - a", "abs(a - b)", "(a - b) ** 2", "b / a", "log(a / b)", "100 * (a - b) / b"],
)
def test_a_calculated_difference_is_left_out(read, formula):
    frame = _readings().eval(f"x = {formula}").eval("mean = (a + b) / 2").round(2)
    study = read(frame.to_csv(index=False))
    assert study.left_out == {"x": "the difference or ratio of the two readings"}
    assert list(study.X) == ["mean"]
    assert list(read(frame.to_csv(index=False), covariates=["x"]).X) == ["x"]


def test_a_covariate_that_explains_the_differences_is_kept(read):
    frame = _readings().eval("dose = 3 * (a - b) + 40").assign(constant=1)
    assert list(read(frame.to_csv(index=False)).X) == ["dose", "constant"]


@pytest.mark.parametrize("name", ["Patient code", "Study No.", "USUBJID"])
def test_identifiers_of_clinical_studies(read, name):
    assert list(read(f"{name},a,b\n1040,1,2\n2077,3,4\n").left_out) == [name]


def test_a_line_break_in_a_name_is_a_space(read):
    study = read('"age \n(years)",a,b\n30,1,2\n', covariates=["age (years)"])
    assert list(study.X) == ["age (years)"]


@pytest.mark.parametrize("labels", [("", ""), ("Media", "DS")])
def test_rows_of_means_and_sds_without_a_known_label(read, refusal, labels):
    frame = _readings().assign(sex="F")[["sex", "a", "b"]]
    foot = frame[["a", "b"]].agg(["mean", "std"]).round(1).assign(sex=labels)
    assert refusal(pd.concat([frame, foot]).to_csv(index=False)).startswith(
        "Rows 32 and 33 hold the means and SDs"
    )
    assert not read(frame.to_csv(index=False)).notes


def test_a_row_of_means_above_other_summaries_is_noted(read):
    frame = _readings().assign(sex="F")
    foot = frame[["a", "b"]].agg(["mean", "min", "max"]).round(1)
    assert noted(read(pd.concat([frame, foot]).to_csv(index=False)), "Row 32 is read as data")
    typical = pd.concat([frame, foot.assign(sex="F")]).assign(remarks="")
    assert not read(typical.to_csv(index=False)).notes


def test_a_row_of_sums_above_the_means_is_refused(refusal):
    frame = _readings()
    content = pd.concat([frame, frame.agg(["sum", "mean"]).round(1)]).to_csv(index=False)
    assert refusal(content).startswith("Row 32 holds the sums")
