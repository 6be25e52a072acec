import io
import re
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils import range_boundaries

from coat_sklearn.io._formats import limits
from tests.io.files import edit_parts, edit_sheet, noted, workbook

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
    monkeypatch.setattr(limits, "MAX_BYTES", len(data))
    assert refusal(data).startswith("The unpacked workbook is larger")


def test_hidden_rows_are_read_and_noted(read):
    data = workbook(data=[("a", "b"), (1, 2), (3, 4)])
    study = read(edit_sheet(data, b'<row r="3"', b'<row r="3" hidden="1"'))
    assert study.y["a"].tolist() == [1, 3]
    assert "(1 in this sheet)" in study.notes[0]
    assert not read(data).notes


def test_a_merged_cell_holds_for_its_rows_unless_it_is_a_reading(read):
    data = workbook(data=[("a", "b", "ward"), (1, 2, "A"), (3, 4), (5,)])
    ranges = "".join(f'<mergeCell ref="{cells}"/>' for cells in ("C2:C3", "B3:B4", "E1:F1"))
    merged = f"</sheetData><mergeCells>{ranges}</mergeCells>".encode()
    study = read(edit_sheet(data, b"</sheetData>", merged))
    assert (study.X["ward"].tolist(), study.omitted_rows) == (["A", "A"], (4,))
    assert study.notes[0] == "Merged readings ('B3:B4') count in their first row only."


@pytest.mark.parametrize("is_long", [False, True])
def test_an_index_of_several_levels_as_pandas_writes_it(read, is_long):
    frame = pd.DataFrame({"patient": list("ppqq"), "visit": [1, 2] * 2, "a": range(4), "b": 5})
    written, settings = frame.set_index(["patient", "visit"]), {}
    if is_long:
        written = frame.melt(["patient", "visit"]).set_index(["variable", "patient", "visit"])
        settings = {"method_column": "variable", "value_column": "value", "item_columns": "visit"}
    written.to_excel(file := io.BytesIO())
    study = read(file.getvalue(), subject="patient", covariates="visit", **settings)
    assert study.X.join(study.y).assign(patient=study.subject).to_dict() == frame.to_dict()


def test_escapes_are_decoded(read):
    labels = ["left_x000D_", "left", "a_x0020_b", "_x005F_x0041_", "_xD83D__xDE00_"]
    study = read(
        workbook(data=[("a", "b", "x"), *((1, 2, label) for label in labels)]), covariates="x"
    )
    assert study.X["x"].tolist() == ["left", "left", "a b", "_x0041_", "\U0001f600"]


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_workbook_part_is_found_by_its_relationship(read, refusal, is_listed):
    def move(name, part):
        if is_listed or name != "[Content_Types].xml":
            part = part.replace(b"xl/workbook.xml", b"xl/book.xml")
        else:
            part = part.replace(b'"/xl/workbook.xml"', b'"/gone"').replace(b"sheet.main", b"gone")
        return name.replace("workbook.xml", "book.xml"), part

    assert read(edit_parts(workbook(data=ROWS), move)).y["b"].tolist() == [2, 4]
    stale = edit_sheet(FORMULA, b"<v/>", b"<v>0</v>")
    assert "formula without its result" in refusal(edit_parts(stale, move))


def test_strict_ooxml(read):
    def strict(name, part):
        for kind in b"spreadsheetml", b"officeDocument":
            old = b"schemas.openxmlformats.org/%b/2006/" % kind
            part = part.replace(old, b"purl.oclc.org/ooxml/%b/" % kind)
        return name, part.replace(b"<workbook ", b'<workbook conformance="strict" ')

    assert read(edit_parts(workbook(data=ROWS), strict)).y["b"].tolist() == [2, 4]


def test_empty_formatted_cells_count_for_nothing(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 6)
    data = workbook(data=ROWS, formats=[("XFD2", "0.0"), ("XFD3", "0.0"), ("B900000", "0.0")])
    assert read(data).y["b"].tolist() == [2, 4]


def test_cells_without_an_address_keep_their_places(read):
    data = workbook(data=[("x", "a", "b"), (None, 1, 2)], formats=[("A2", "0.0")])
    data = edit_sheet(edit_sheet(data, b' r="B2"', b""), b' r="C2"', b"")
    assert read(data).y.to_numpy().tolist() == [[1, 2]]


def test_times_and_durations_in_cells(read):
    rows = [
        ("a", "b", "at", "worn"),
        (time(6, 40), timedelta(hours=6), time(13, 5), timedelta(hours=2)),
        (25.5 / 24, timedelta(hours=25, seconds=30), time(0), timedelta(minutes=90)),
    ]
    study = read(workbook(data=rows, formats=[("A3", "h:mm")]))
    assert study.y.to_numpy().tolist() == [[400, 360], [1530, 1500.5]]
    assert study.X["at"].tolist() == [time(13, 5), time(0)]
    assert study.X["worn"].tolist() == [timedelta(hours=2), timedelta(minutes=90)]


def test_an_unsaved_formula_in_a_time_format_is_not_midnight(refusal):
    data = workbook(
        data=[("a", "b"), (time(1), time(2)), (time(3), "=A3")], formats=[("B3", "h:mm")]
    )
    assert "formula without its result" in refusal(edit_sheet(data, b"<v/>", b"<v>0</v>"))


def test_xls(read, refusal):
    xlwt = pytest.importorskip("xlwt")
    pytest.importorskip("xlrd")
    book, data = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("notes").write(0, 0, "Simulated")
    sheet = book.add_sheet("data")
    columns = {
        "a": (1.234, "General"),
        "b": (0.31, "0%"),
        "seen": (datetime(2024, 2, 1), "yyyy-mm-dd"),
        "at": (time(13, 5), "h:mm"),
        "worn": (1.25, "[h]:mm"),
        "ok": (True, "General"),
    }
    for i, (name, (value, shown)) in enumerate(columns.items()):
        sheet.write(0, i, name)
        sheet.write(1, i, value, xlwt.easyxf(num_format_str=shown))
    sheet.write(0, 6, "ratio")
    sheet.row(1).set_cell_error(6, "#DIV/0!")
    sheet.row(1).hidden = True
    book.save(data)
    study = read(data.getvalue())
    assert study.y.to_numpy().tolist() == [[1.234, 31]]
    assert study.X.loc[0].tolist() == [
        datetime(2024, 2, 1),
        time(13, 5),
        timedelta(hours=30),
        "TRUE",
    ]
    assert noted(study, "(1 in this sheet)")
    assert "'#DIV/0!' is a spreadsheet error" in refusal(data.getvalue(), m2="ratio")


def test_a_chart_sheet_rich_text_and_shared_strings(read):
    strings = (
        b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><t>a</t></si>'
        b"<si><r><rPr><b/></rPr><t>le</t></r><r><t>ft</t></r><rPh><t>guide</t></rPh></si></sst>"
    )
    link = b'<Relationship Id="own" Type="x/sharedStrings" Target="/xl/Own.xml"/></Relationships>'
    book = openpyxl.load_workbook(io.BytesIO(workbook(data=[("a", "b", "x"), (1, 2, 77)])))
    book.create_chartsheet("figure")
    saved = io.BytesIO()
    book.save(saved)
    data = edit_sheet(saved.getvalue(), b't="n"><v>77', b't="s"><v>1')

    def edit(name, part):
        if name == "docProps/app.xml":
            return "xl/own.xml", strings
        return name, part.replace(b"</Relationships>", link) if "workbook" in name else part

    study = read(edit_parts(data, edit))
    assert (study.X["x"].tolist(), study.notes) == (["left"], ())


def _xls(rows, formats=(), merged=(), is_1904=False):
    xlwt = pytest.importorskip("xlwt")
    pytest.importorskip("xlrd")
    book = xlwt.Workbook()
    book.dates_1904 = is_1904
    sheet = book.add_sheet("data")
    shown = dict(formats)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            number_format = shown.get(f"{'ABC'[j]}{i + 1}", "General")
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=number_format))
    for left, top, right, bottom in map(range_boundaries, merged):
        sheet.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _xlsx(rows, formats=(), merged=(), is_1904=False):
    ranges = "".join(f'<mergeCell ref="{cells}"/>' for cells in merged)
    end = f"</sheetData><mergeCells>{ranges}</mergeCells>".encode()
    data = edit_sheet(workbook(data=rows, formats=formats), b"</sheetData>", end)
    setting = f'<workbookPr date1904="{is_1904:d}"/>'.encode()
    return edit_parts(data, lambda name, part: (name, re.sub(rb"<workbookPr ?/>", setting, part)))


@pytest.mark.parametrize("write", [_xls, _xlsx])
@pytest.mark.parametrize(
    ("value", "number_format", "expected"),
    [
        (0.25, "[mm]", timedelta(minutes=360)),
        (0.25, "[SS].00", timedelta(minutes=360)),
        (0.25, "[Red][h]:mm;@", timedelta(minutes=360)),
        (0.25, "[$-409]h:mm AM/PM", time(6)),
        (100 / 86_400, "mm:ss.0", time(0, 1, 40)),
        (45_000.25, "hh:mm", datetime(2023, 3, 15, 6)),
        (45_000, "mmm", datetime(2023, 3, 15)),
        (59, "yyyy-mm-dd", datetime(1900, 2, 28)),
        (0.25, r"hh:mm:ss\.000", time(6)),
        (0.31, '[=0]"-";0%', 31),
        (1.5, '0.0 "mmHg"', 1.5),
        (15, r"0\ \d", 15),
        (31, '0"%"', 31),
        (2.5, "[Magenta]General", 2.5),
    ],
)
def test_number_formats(read, write, value, number_format, expected):
    data = write([("a", "b", "x"), (1, 2, value)], [("C2", number_format)])
    assert read(data, covariates="x").X["x"].tolist() == [expected]


@pytest.mark.parametrize("write", [_xls, _xlsx])
def test_dates_since_1904(read, write):
    data = write([("a", "b", "x"), (1, 2, 366)], [("C2", "d/m/yy")], is_1904=True)
    assert read(data).X["x"].tolist() == [datetime(1905, 1, 1)]


@pytest.mark.parametrize("write", [_xls, _xlsx])
def test_values_hidden_under_merged_cells_are_not_read(read, write):
    rows = [("a", "b", "x"), (1, 99, 5), (2, 3, 6), (4, 5, 99), (99,), (6, 7, 8)]
    study = read(write(rows, merged=["A2:B2", "C3:C4", "A4:A5"]))
    assert study.source.T.to_dict("list") == {
        2: ["1", "", "5"],
        3: ["2", "3", "6"],
        4: ["4", "5", "6"],
        6: ["6", "7", "8"],
    }


def test_dates_that_are_stored_as_text(read):
    values = [datetime(2024, 2, 1, 13, 5), date(2024, 2, 1), time(13, 5), timedelta(hours=2)]
    book = openpyxl.Workbook(iso_dates=True)
    book.active.append(["a", "b", "seen", "day", "at", "worn"])
    book.active.append([1, 2, *values])
    book.save(data := io.BytesIO())
    assert read(data.getvalue()).X.loc[0].tolist() == [values[0], datetime(2024, 2, 1), *values[2:]]
