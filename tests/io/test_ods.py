import io
import zipfile
from datetime import datetime, time, timedelta

import pytest

from coat_sklearn.io._formats import limits
from tests.io.files import noted

SPACES = " ".join(
    f'xmlns:{name[:2]}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "style", "datastyle")
)
TIME_STYLES = (
    '<da:time-style st:name="N1" da:truncate-on-overflow="false"/><da:time-style st:name="N2"/>'
    '<st:style st:name="long" st:data-style-name="N1"/>'
    '<st:style st:name="heir" st:parent-style-name="long"/>'
    '<st:style st:name="clock" st:data-style-name="N2"/>'
    '<st:style st:name="off"><st:table-properties ta:display="false"/></st:style>'
)


def ods(*rows, columns="", before=""):
    """Give a workbook of rows of XML, with the empty remainder that LibreOffice adds."""
    rest = '<ta:table-cell ta:number-columns-repeated="16000"/></ta:table-row>'
    body = ""
    for row in rows:
        if not row:
            body += '<ta:table-row ta:number-rows-repeated="3"/>'
        elif row.startswith("<ta:table-row"):
            body += row
        else:
            body += f"<ta:table-row>{row}{rest}"
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("styles.xml", f"<of:styles {SPACES}>{TIME_STYLES}</of:styles>")
        archive.writestr(
            "content.xml",
            f"<of:document-content {SPACES}><of:body><of:spreadsheet>{before}"
            f'<ta:table ta:name="data">{columns}{body}'
            f'<ta:table-row ta:number-rows-repeated="1048000">{rest}'
            "</ta:table></of:spreadsheet></of:body></of:document-content>",
        )
    return data.getvalue()


def cell(kind, value, more=""):
    if kind == "string":
        return f'<ta:table-cell of:value-type="string" {more}><te:p>{value}</te:p></ta:table-cell>'
    attribute = f"{kind}-value" if kind in ("date", "time") else "value"
    return f'<ta:table-cell of:value-type="{kind}" of:{attribute}="{value}" {more}/>'


def repeated(count, cells, more=""):
    return f'<ta:table-row ta:number-rows-repeated="{count}" {more}>{cells}</ta:table-row>'


NAMES = "".join(cell("string", name) for name in "abx")
PAIR = cell("float", 1) + cell("float", 2)


def testods(read):
    names = "".join(cell("string", name) for name in ("a", "b", "fat", "seen", "at", "x"))
    cells = [
        cell("float", 1.234, 'ta:number-columns-repeated="2"'),
        cell("percentage", 0.31),
        cell("date", "2024-02-01"),
        cell("time", "PT13H05M00S"),
        cell("string", "left<te:s/>arm"),
    ]
    study = read(ods(names, "", "".join(cells)))
    assert (study.y.to_numpy().tolist(), study.row_numbers([0])) == ([[1.234, 1.234]], [5])
    assert study.X.loc[0].tolist() == [31, datetime(2024, 2, 1), time(13, 5), "left arm"]


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (
            '<ta:table-cell ta:formula="of:=1/0" of:value-type="float" of:value="0">'
            "<te:p>#DIV/0!</te:p></ta:table-cell>",
            "is a spreadsheet error",
        ),
        ('<ta:table-cell ta:formula="of:=1+1"/>', "formula without its result"),
        *(
            (cell(kind, zero, 'ta:formula="of:=1+1"'), "formula without its result")
            for kind, zero in {"float": 0, "percentage": 0, "currency": 0.0, "time": "PT0S"}.items()
        ),
    ],
)
def test_errors_and_formulas_without_results(refusal, faulty, message):
    names = cell("string", "a") + cell("string", "b")
    assert message in refusal(ods(names, cell("float", 1) + faulty))


@pytest.mark.parametrize(
    ("value", "style", "column_style", "expected"),
    [
        ("PT06H00M00S", "long", "clock", timedelta(hours=6)),
        ("PT06H00M00S", "heir", "clock", timedelta(hours=6)),
        ("PT06H00M00S", "", "long", timedelta(hours=6)),
        ("PT06H00M00S", "clock", "long", time(6)),
        ("PT1080006H00M00S", "clock", "", datetime(2023, 3, 15, 6)),
        ("PT2400H00M00S", "", "", timedelta(days=100)),
        ("-PT00H01M30.5S", "long", "", -timedelta(seconds=90.5)),
    ],
)
def test_a_times_style_tells_what_it_is(read, value, style, column_style, expected):
    columns = (
        '<ta:table-column ta:number-columns-repeated="2"/>'
        f'<ta:table-column ta:default-cell-style-name="{column_style}"/><ta:table-column/>'
    )
    data = ods(NAMES, PAIR + cell("time", value, f'ta:style-name="{style}"'), columns=columns)
    assert read(data).X["x"].tolist() == [expected]


@pytest.mark.parametrize(
    "label",
    [
        cell("string", "u v<of:annotation><te:p>check</te:p></of:annotation>"),
        cell("string", "Mr u v", 'of:string-value="u v"'),
        cell("string", "<te:span>u</te:span>\n   v"),
        "<ta:table-cell><of:annotation><te:p>check</te:p></of:annotation><te:h>u v</te:h>"
        "</ta:table-cell>",
    ],
)
def test_a_label_is_the_cells_own_text(read, label):
    assert read(ods(NAMES, PAIR + label)).X["x"].tolist() == ["u v"]


def test_covered_cells_and_inner_tables_give_nothing(read):
    covered = cell("float", 99).replace("table-cell", "covered-table-cell")
    inner = f"<ta:table-cell><ta:table>{repeated(1, PAIR)}</ta:table></ta:table-cell>"
    merged = cell("float", 5, 'ta:number-rows-spanned="2"')
    study = read(ods(NAMES, PAIR + inner, PAIR + merged, PAIR + covered))
    assert study.source["x"].to_dict() == {2: "", 3: "5", 4: "5"}


def test_hidden_sheets_and_rows(read):
    rows = repeated(1, NAMES) + repeated(9, PAIR)
    before = f'<ta:table ta:name="old" ta:style-name="off">{rows}</ta:table>'
    data = ods(NAMES, PAIR, repeated(2, PAIR, 'ta:visibility="filter"'), before=before)
    assert (len(read(data).y), len(read(data, sheet="old").y)) == (3, 9)
    assert noted(read(data), "(2 in this sheet)")


def test_repeats_are_counted_before_they_are_made(read, refusal, monkeypatch):
    assert len(read(ods(NAMES, PAIR, repeated(10**12, cell("string", " ")))).y) == 1
    wide = cell("float", 1, f'ta:number-columns-repeated="{10**12}"')
    for row in wide, repeated(10**12, PAIR, 'ta:visibility="collapse"'):
        assert "than the limit of 1,048,576 by 16,384" in refusal(ods(NAMES, row))
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    assert "than the limit of 100 cells" in refusal(ods(NAMES, repeated(50, PAIR)))


def test_repeated_text_counts_each_time(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    data = ods(NAMES, repeated(101, PAIR + cell("string", "x" * 1000)))
    assert refusal(data).startswith("The sheet's text is larger than the limit")
