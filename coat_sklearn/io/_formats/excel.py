"""Excel's old xls, through xlrd; and its xlsx, parsed as a stream.

That is read from its XML: openpyxl's stream tells neither hidden rows and merged cells, nor a
formula with its result. Namespaces are ignored, since strict OOXML differs in nothing else.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._formats.limits import check_address
from coat_sklearn.io._formats.number_formats import EPOCH_1900, EPOCH_1904, sheet_cell
from coat_sklearn.io._formats.sheets import Range, Rows, Sheet
from coat_sklearn.io._table import UNCALCULATED, Cell, as_cell

_TRUE = ("1", "true")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_EAST_ASIAN_DATES = dict.fromkeys((*range(27, 37), *range(50, 59)), "yyyy-mm-dd")


@dataclass(frozen=True, eq=False)
class _Book:
    """What the cells of all sheets refer to."""

    archive: zipfile.ZipFile
    strings: list[str]
    formats: dict[str, str]
    epoch: datetime
    is_stale: bool  # its writer could not calculate, and asks Excel to


def main_part(archive: zipfile.ZipFile) -> str | None:
    """Give the name of the part that an Office file's relationships call its document."""
    return dict(_related(archive, "").values()).get("officeDocument")


def xlsx_sheets(archive: zipfile.ZipFile, workbook: str) -> list[Sheet]:
    """Open the workbook whose main part has this name."""
    root = ElementTree.fromstring(archive.read(workbook))
    related = _related(archive, workbook)
    parts = dict(related.values())
    is_1904 = any(e.get("date1904") in _TRUE for e in root.iterfind("{*}workbookPr"))
    book = _Book(
        archive,
        strings=list(_shared_strings(archive, parts.get("sharedStrings"))),
        formats=_number_formats(archive, parts.get("styles")),
        epoch=EPOCH_1904 if is_1904 else EPOCH_1900,
        is_stale=any(e.get("fullCalcOnLoad") in _TRUE for e in root.iterfind("{*}calcPr")),
    )
    sheets = []
    for sheet in root.iterfind("{*}sheets/{*}sheet"):
        key = next((value for name, value in sheet.items() if name.endswith("}id")), "")
        kind, part = related.get(key, ("", ""))
        if kind == "worksheet":
            is_visible = sheet.get("state", "visible") == "visible"
            sheets.append(Sheet(sheet.get("name", ""), is_visible, partial(_read, book, part)))
    return sheets


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """Give the kind and the name of each part that this one refers to, by their identifier."""
    folder, name = posixpath.split(part)
    relationships = posixpath.join(folder, "_rels", f"{name}.rels")
    names = {name.lower(): name for name in archive.namelist()}
    if relationships not in names.values():
        return {}
    found = {}
    for link in ElementTree.fromstring(archive.read(relationships)):
        target = posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/")
        kind = link.get("Type", "").rpartition("/")[2]
        # Some writers list styles or strings that they never wrote.
        if kind == "worksheet" or target.lower() in names:
            found[link.get("Id", "")] = kind, names.get(target.lower(), target)
    return found


def _elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, Element]]:
    """Give each element as it ends, with its name. The caller clears those that it has read."""
    with archive.open(part) as stream:
        for _, element in ElementTree.iterparse(stream):
            yield _name(element.tag), element


@lru_cache
def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _shared_strings(archive: zipfile.ZipFile, part: str | None) -> Iterator[str]:
    for name, element in _elements(archive, part) if part else ():
        if name == "si":
            yield _text(element)
            element.clear()


def _number_formats(archive: zipfile.ZipFile, part: str | None) -> dict[str, str]:
    """Give the number format of each style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    if part is None:
        return {}
    root = ElementTree.fromstring(archive.read(part))
    codes = _EAST_ASIAN_DATES | BUILTIN_FORMATS
    for own in root.iterfind("{*}numFmts/{*}numFmt"):
        codes[int(own.attrib["numFmtId"])] = own.get("formatCode", "")
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {str(i): codes.get(int(style.get("numFmtId", 0)), "") for i, style in styles}


def _read(book: _Book, part: str, sheet: Sheet) -> Rows:
    from openpyxl.utils import column_index_from_string, range_boundaries

    number = column = 0
    cells: list[Cell] = []
    # A row or a cell without an address follows the one before it.
    for name, element in _elements(book.archive, part):
        if name == "c":
            address = element.get("r")
            column = (
                column_index_from_string(address.rstrip("0123456789")) if address else column + 1
            )
            if cell := _show(element, book):
                if column > len(cells):
                    check_address(number, column)
                    cells += [""] * (column - len(cells))
                cells[column - 1] = cell
            element.clear()
        elif name == "row":
            previous = number
            number = int(float(element.get("r", number + 1)))
            check_address(number, column)
            if number <= previous:
                raise ValueError("The rows are out of order")
            if element.get("hidden") in _TRUE:
                sheet.hidden.add(number)
            yield number, cells
            cells = []
            column = 0
            element.clear()
        elif name == "mergeCell" and None not in (edges := range_boundaries(element.get("ref"))):
            sheet.merged.append(Range(*edges))


def _show(cell: Element, book: _Book) -> Cell:
    kind = cell.get("t", "n")
    value = ""
    has_formula = False
    for child in cell:
        name = _name(child.tag)
        if name == "is":
            return _text(child)
        if name == "v":
            value = child.text or ""
        elif name == "f":
            has_formula = True
    # Programs that cannot calculate save nothing or 0. A result of "" has the type "str".
    if has_formula and kind == "n" and (not value or (book.is_stale and float(value) == 0)):
        return UNCALCULATED
    if not value:
        return ""
    shown = book.formats.get(cell.get("s", "0"), "")
    if kind == "n":  # A long identifier keeps its last digits.
        return sheet_cell(int(value) if value.isdigit() else float(value), shown, book.epoch)
    if kind == "s":
        return book.strings[int(value)]
    if kind == "b":
        return as_cell(value in _TRUE)
    if kind == "d":
        from openpyxl.utils.datetime import from_ISO8601, to_excel

        days = to_excel(from_ISO8601(value), book.epoch)
        return sheet_cell(days, "[h]" if "[h" in shown else "h", book.epoch)
    return _unescaped(value)


def _text(string: Element) -> str:
    """Join the runs of a text, without the phonetic guides among them."""
    runs = [run for run in string if _name(run.tag) != "rPh"]
    return _unescaped("".join(e.text or "" for r in runs for e in r.iter() if _name(e.tag) == "t"))


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text).replace("\0", " ")
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def xls_sheets(data: bytes) -> list[Sheet]:
    """Open the workbook."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError as error:
        raise UsageError(
            "The file has a password, or is no old .xls workbook; save it as plain xlsx or CSV"
        ) from error
    return [Sheet(s.name, s.visibility == 0, partial(_read_xls, s)) for s in book.sheets()]


def _read_xls(stored: Any, sheet: Sheet) -> Rows:
    import xlrd

    sheet.hidden.update(i + 1 for i, row in stored.rowinfo_map.items() if row.hidden)
    sheet.merged += [
        Range(left + 1, top + 1, right, bottom) for top, bottom, left, right in stored.merged_cells
    ]
    for i in range(stored.nrows):
        yield i + 1, [_show_xls(cell, stored.book, xlrd) for cell in stored.row(i)]


def _show_xls(cell: Any, book: Any, xlrd: Any) -> Cell:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return as_cell(bool(cell.value))
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return cell.value
    found = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    # The built-in dates of East Asian versions have no text.
    fallback = "yyyy-mm-dd" if cell.ctype == xlrd.XL_CELL_DATE else ""
    number_format = (found and found.format_str) or fallback
    return sheet_cell(cell.value, number_format, EPOCH_1904 if book.datemode else EPOCH_1900)
