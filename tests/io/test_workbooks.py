from datetime import datetime

import pytest

from coat_sklearn.io import grid
from tests.io.files import edit_sheet, noted, workbook

ROWS = [["a", "b"], [1, 2], [3, 4]]
FORMULA = workbook(data=[*ROWS, [5, "=A4+1"]])


def test_cells_keep_their_meaning(read):
    rows = [
        ["Title"],
        [],
        [None, "a", "b", "seen", "ok", "fat"],
        [None, 1.234, "2,5", datetime(2024, 2, 1), True, 0.07],
    ]
    study = read(workbook(data=rows, formats=[("F4", "0%")]), decimal=",")
    assert study.y.to_numpy().tolist() == [[1.234, 2.5]]
    assert study.X.loc[0].tolist() == [datetime(2024, 2, 1), "TRUE", 7]
    assert study.source.loc[4].tolist() == ["1.234", "2,5", "2024-02-01", "TRUE", "7%"]


def test_the_sheet_with_the_columns_is_found(read):
    study = read(workbook(notes=[["Read me"]], data=ROWS))
    assert study.y["a"].tolist() == [1, 3]
    assert noted(study, "'data' is read")


def test_two_fitting_sheets_need_a_choice(read, refusal):
    data = workbook(old=ROWS, new=[["a", "b"], [7, 8]])
    assert "--sheet" in refusal(data)
    assert "--sheet takes 'old', 'new'" in refusal(data, sheet="newer")
    assert read(data, sheet="NEW").y["a"].tolist() == read(data, sheet="2").y["a"].tolist() == [7]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FORMULA, "Row 4, column 'b': '#UNCALCULATED!' is a formula without its result"),
        (edit_sheet(FORMULA, b"<v/>", b"<v>0</v>"), "formula without its result"),
        (workbook(data=[*ROWS, [5, "#DIV/0!"]]), "Row 4, column 'b': '#DIV/0!'"),
        (workbook(data=[*ROWS, [5, datetime(2024, 5, 1)]]), "'2024-05-01' is not a number"),
        (workbook(data=[]), "is empty"),
        (workbook(data=ROWS)[:900], "damaged"),
        (edit_sheet(workbook(data=ROWS), b'<row r="3"', b'<row r="999999999"'), "more rows"),
    ],
    ids=["no result", "stale", "error", "date", "empty", "cut off", "far row"],
)
def test_refusals(refusal, data, message):
    assert message in refusal(data)


def test_the_result_of_a_formula_is_read(read):
    assert read(edit_sheet(FORMULA, b"<v/>", b"<v>6</v>")).y["b"].tolist() == [2, 4, 6]


@pytest.mark.parametrize("claim", [b"A1:A1", b"A1:XFD1048576"])
def test_claimed_dimensions_are_ignored(read, claim):
    assert read(edit_sheet(workbook(data=ROWS), b"A1:B3", claim)).y["b"].tolist() == [2, 4]


def test_the_limit_is_on_the_unpacked_size(refusal, monkeypatch):
    data = workbook(data=ROWS)
    monkeypatch.setattr(grid, "MAX_BYTES", len(data))
    assert refusal(data).startswith("The unpacked workbook is larger")


def test_hidden_rows_are_read_and_noted(read):
    data = workbook(data=[("a", "b"), (1, 2), (3, 4)])
    study = read(edit_sheet(data, b'<row r="3"', b'<row r="3" hidden="1"'))
    assert study.y["a"].tolist() == [1, 3]
    assert "(1 in this sheet)" in study.notes[0]
    assert not read(data).notes


def test_cells_merged_over_rows_are_noted(read):
    data = workbook(data=[("a", "b", "ward"), (1, 2, "A"), (3, 4)])
    merged = b'<mergeCells><mergeCell ref="C2:C3"/><mergeCell ref="E1:F1"/></mergeCells>'
    study = read(edit_sheet(data, b"</sheetData>", b"</sheetData>" + merged))
    assert study.covariate_types == {"ward": "category (1 level), 1 missing"}
    assert study.notes[0].startswith("Merged cells ('C2:C3') have their value in their first row")
