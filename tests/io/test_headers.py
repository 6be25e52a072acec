"""Column names that stand in several rows. The tables are simulated."""

import io

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement
from coat_sklearn.io import read_like, read_study
from tests.io.files import noted, workbook

PULSE = {"m1": "pulse device", "m2": "pulse reference"}
MERGED = "age,pulse,,pressure,,side\n,device,reference,device,reference,\n30,1,2,3,4,left\n"


def _frame(n_rows=3, levels=(("pulse", "pressure"), ("device", "reference")), names=None):
    columns = pd.MultiIndex.from_product(levels, names=names)
    values = np.random.default_rng(0).integers(50, 150, (n_rows, len(columns)))
    index = pd.Index([f"p{i // 2}" for i in range(n_rows)], name="participant")
    return pd.DataFrame(values, index, columns)


def _xlsx(frame):
    frame.to_excel(file := io.BytesIO(), startcol=2)
    return file.getvalue()


@pytest.mark.parametrize("names", [None, ["outcome", "method"]])
@pytest.mark.parametrize(
    ("write", "n_rows"), [(pd.DataFrame.to_csv, 3), (pd.DataFrame.to_csv, 1300), (_xlsx, 3)]
)
def test_levels_as_pandas_writes_them(read, write, n_rows, names):
    frame = _frame(n_rows, names=names)
    study = read(write(frame), **PULSE, subject="participant", covariates="pressure device")
    assert study.y.to_numpy().tolist() == frame["pulse"].to_numpy().tolist()
    assert study.X["pressure device"].tolist() == frame["pressure", "device"].tolist()
    assert (study.subject.tolist(), study.row_numbers([0])) == (frame.index.tolist(), [4])
    assert study.notes == ("The names in rows 1, 2, 3 are joined, as in 'pressure reference'.",)
    assert read(write(frame), **PULSE).n_rows_read == n_rows


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, _xlsx])
def test_three_levels(read, write):
    frame = _frame(levels=[("rest", "run"), ("pulse", "pressure"), ("device", "reference")])
    study = read(write(frame), m1="run pulse device", m2="run pressure reference")
    assert study.y.to_numpy().tolist() == frame.iloc[:, [4, 7]].to_numpy().tolist()


@pytest.mark.parametrize("header_row", [None, 2, 3])
def test_a_title_reaches_over_empty_cells(read, header_row):
    study = read("Simulated\n" + MERGED, **PULSE, header_row=header_row)
    assert study.y.to_numpy().tolist() == [[1, 2]]
    assert study.X.to_dict("list") == {
        "age": [30],
        "pressure device": [3],
        "pressure reference": [4],
        "side": ["left"],
    }
    assert noted(study, "Skipped above the column names: row 1")


def test_a_name_that_is_clear_needs_no_title(read):
    study = read("who,pulse,,\n,a,b,age\np,1,2,30\n", subject="who", covariates="age")
    assert study.X.join(study.y).to_dict("list") == {"age": [30], "a": [1], "b": [2]}


def test_numbered_replicates(read):
    study = read("J,,S,\n1,2,1,2\n5,6,7,8\n", m1=["J1", "J2"], m2=["S1", "S2"], replicates="paired")
    assert study.y.to_dict("list") == {"J": [5, 6], "S": [7, 8]}


def test_the_sheet_is_found_by_joined_names(read):
    rows = [line.split(",") for line in MERGED.splitlines()]
    assert len(read(workbook(about=[["Simulated"]], data=rows), **PULSE).y) == 1


@pytest.mark.parametrize("m1", ["device", "pulse", "pulse devise"])
def test_other_names_are_offered_the_joined_ones(refusal, m1):
    message = refusal(_frame().to_csv(), m1=m1, m2="reference")
    assert "no column" in message
    assert "'pulse device'" in message


@pytest.mark.parametrize("settings", [{"covariates": "left"}, {"subject": "left"}])
def test_a_row_of_data_gives_no_name(refusal, settings):
    assert "no column 'left'" in refusal("a,b,side\nNA,NA,left\n1,2,right\n", **settings)


def test_scores_do_not_number_the_names_above_them(refusal):
    assert "no column 'J1'" in refusal("J,S\n1,1\n2,3\n", m1="J1", m2="S1")


def test_a_second_table_does_not_hide_the_first(refusal):
    content = "a,b,u\n1,2,0\n3,4,0\nLater,,\na,b,x\n5,6,7\n"
    assert refusal(content, covariates="x").startswith("Row 4, column 'a'")


@pytest.mark.parametrize("start", [("", "who"), ("who", "")])
def test_titles_amid_their_columns_are_not_guessed_at(refusal, start):
    content = "{},,pulse,,pressure\n{},device,reference,device,reference\np,1,2,3,4\n"
    assert "no column 'pulse device'" in refusal(content.format(*start), **PULSE)


def test_a_row_without_readings_is_no_row_of_names(read):
    content = "who,pulse,pulse\n,device,reference\nanna,,\nben,1,2\n"
    assert read(content, **PULSE, subject="who").omitted_rows == (3,)


def test_a_tree_reads_its_covariates_from_such_a_table(tmp_path):
    rows = "".join(f"{age},{age // 50 * 9 + age % 3},0,3,4,left\n" for age in range(31, 70))
    path = tmp_path / "study.csv"
    path.write_text(MERGED + rows)
    study = read_study(path, **PULSE, covariates="age")
    tree = CTreeTrafoAgreement().fit(study.X, study.y)
    assert read_like(tree, path, readings=False).X["age"].tolist() == list(range(30, 70))


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, _xlsx])
@pytest.mark.parametrize(
    ("levels", "columns", "asked", "offered"),
    [
        ([["a", "b"], [1, 2]], slice(None), "", " 1"),
        ([["a", "b"], [1, 2]], slice(3), "", " 1"),  # the reference was measured once
        ([["a", "b"], [1]], slice(None), "", " 1"),
        ([["a", "b"], ["left", "right"]], slice(None), "", " left"),
        ([["a", "b"], ["x", "y"], [0, 30]], slice(None), " x", " x 0"),
    ],
)
def test_the_levels_of_a_pivot_are_no_pair(read, refusal, write, levels, columns, asked, offered):
    frame = _frame(levels=levels, names=list("uvw")[: len(levels)]).iloc[:, columns]
    assert f"'a{offered}'" in refusal(write(frame), m1=f"a{asked}", m2=f"b{asked}")
    study = read(write(frame), m1=f"a{offered}", m2=f"b{offered}", subject="participant")
    assert study.y.iloc[:, 0].tolist() == frame.iloc[:, 0].tolist()


def test_numbers_under_titles_need_no_index_to_be_levels(read, refusal):
    assert "'a 1'" in refusal("id,a,,b,\n,1,2,1,2\n7,70,71,72,73\n")
    assert len(read("id,a,,b,\n7,70,71,72,73\n8,1,2,1,2\n").y) == 2
    assert len(read("a,b,\n6:40,6:20,cold\n7:10,7:00,\n").y) == 2


@pytest.mark.parametrize(
    "rows",
    [
        *(f",{unit},{unit}," for unit in ("beats per minute", "10^9/L", "1/min", "m2", "%", "°C")),
        "-,mg/dL,mg/dL,1=male",
        'Record,What did you see?,And then?,Sex\n{"Id":"R"},{"Id":"Q1"},{"Id":"Q2"},Q3',
    ],
)
@pytest.mark.parametrize("n_rows", [2, 1300])
def test_rows_that_describe_the_columns_are_skipped_and_quoted(read, rows, n_rows):
    study = read(f"id,a,b,sex\n{rows}\n" + "P1,3,4,1\n" * n_rows, covariates="sex")
    assert study.n_rows_read == len(study.y) == n_rows
    [note] = study.notes
    assert note.startswith("Skipped as units or descriptions: row")
    assert all(repr(row.split(",")[1]) in note for row in rows.splitlines())


def test_a_unit_under_a_covariate_alone(read):
    assert read("a,b,weight\n,,kg\n1,2,70\n").X["weight"].tolist() == [70]


@pytest.mark.parametrize(
    "row", [",l02,100,", ",1O2,,", ",<5,<5,", ",#DIV/0!,,", "P1,high,high,", ",high,high,left"]
)
@pytest.mark.parametrize("units", ["", ",mmHg,mmHg,\n"])
def test_a_fault_in_the_first_row_of_data_is_an_error(refusal, row, units):
    message = refusal(f"id,a,b,side\n{units}{row}\nP2,3,4,left\n")
    assert message.startswith(f"Row {2 + bool(units)}, column 'a'")


def test_a_first_row_of_missing_codes_is_data(read):
    assert read("a,b\nrefused,NA\n1,2\n", na="a=refused").omitted_rows == (2,)
