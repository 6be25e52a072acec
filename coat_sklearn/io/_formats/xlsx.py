"""Excel's xlsx, through openpyxl."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from itertools import repeat
from typing import Any
from xml.etree import ElementTree

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._cells.cell import UNCALCULATED, Cell, as_cell
from coat_sklearn.io._formats.layout import check_cells
from coat_sklearn.io._formats.sheets import Sheet, number_cell, time_cell

_LAST_ROW = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^<>]*\shidden=["'](?:1|true))[^<>]*\sr=["'](\d+)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+(\d+):[A-Z]+(\d+))""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_UNNUMBERED = re.compile(rb"<(?:\w+:)?(?:c|row)(?=[\s>/])(?![^<>]*\sr=)")
_EMPTY = [
    re.compile(rb"<(?:\w+:)?%b\s[^<>]*(?:/>|>\s*</(?:\w+:)?%b>)" % (tag, tag))
    for tag in (b"c", b"row")
]
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_RESPELLED = {
    # Strict OOXML differs, for a reader of cells, in its namespaces alone.
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
    # openpyxl decodes this one escape, and so turns an escaped "_x000D_" into a live one.
    b"_x005F_": b"_x005f_",
}
_WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"


def main_part(archive: zipfile.ZipFile) -> str | None:
    """Give the name of the part that an Office file's relationships call its document."""
    if "_rels/.rels" not in archive.namelist():
        return None
    for relationship in ElementTree.fromstring(archive.read("_rels/.rels")):
        if relationship.get("Type", "").endswith("/officeDocument"):
            return posixpath.normpath(relationship.get("Target", "")).lstrip("/")
    return None


def xlsx_sheets(archive: zipfile.ZipFile, workbook: str) -> list[Sheet]:
    """Open the workbook whose main part has this name."""
    data = _repacked(archive, workbook)
    is_stale = _RECALCULATE.search(archive.read(workbook)) is not None
    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", partial(_read, sheet, data, is_stale))
        for sheet in _open(data, results=True).worksheets
    ]


def _repacked(archive: zipfile.ZipFile, workbook: str) -> bytes:
    """Rewrite the package as openpyxl needs it, and without the cells that hold only a format."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as target:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            for old, new in _RESPELLED.items():
                part = part.replace(old, new)
            # A cell without an address takes its place from the empty ones before it.
            if b"sheetData" in part and not _UNNUMBERED.search(part):
                for empty in _EMPTY:
                    part = empty.sub(b"", part)
            if name == "[Content_Types].xml" and f"/{workbook}".encode() not in part:
                types = ElementTree.fromstring(part)
                tag = types.tag.replace("Types", "Override")
                ElementTree.SubElement(
                    types, tag, PartName=f"/{workbook}", ContentType=_WORKBOOK_TYPE
                )
                part = ElementTree.tostring(types)
            target.writestr(name, part)
    return packed.getvalue()


def _open(data: bytes, *, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )


def _read(
    results: Any, data: bytes, is_stale: bool, sheet: Sheet
) -> Iterator[tuple[int, list[Cell]]]:
    # A read-only sheet does not tell which rows are hidden or merged; its XML does.
    with results._get_source() as source:
        xml = source.read()
    sheet.hidden.update(map(int, _HIDDEN_ROW.findall(xml)))
    sheet.merged += [cells.decode() for cells, top, bottom in _MERGED.findall(xml) if top != bottom]
    formulas = (
        _rows(_open(data, results=False)[sheet.title]) if _FORMULA.search(xml) else repeat(())
    )
    for number, (row, written) in enumerate(zip(_rows(results), formulas, strict=False), start=1):
        cells = [_show(cell) for cell in row]
        for i, cell in enumerate(written):
            if cell.data_type == "f" and _no_result(row[i], is_stale):
                cells[i] = UNCALCULATED
        yield number, cells


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # The size that a sheet claims may be too small, which loses rows, or absurdly large.
    sheet.reset_dimensions()
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _LAST_ROW:
            raise UsageError(f"Sheet {sheet.title!r} has more rows than xlsx allows")
        count += len(row)
        check_cells(count)
        yield row


def _no_result(cell: Any, is_stale: bool) -> bool:
    # Programs that cannot calculate save nothing or 0. A result of "" has the type "str".
    if cell.data_type == "d":
        return is_stale and _days(cell) == 0
    return cell.data_type == "n" and (cell.value is None or (is_stale and cell.value == 0))


def _days(cell: Any) -> float:
    from openpyxl.utils.datetime import to_excel

    return to_excel(cell.value, cell.parent.parent.epoch)


def _show(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return _unescaped(value) if "_x" in value else value
    if cell.data_type == "n":
        return number_cell(value, cell.number_format)
    # In the format h:mm, openpyxl takes 25 hours for a date in 1900.
    if isinstance(value, datetime) and value.year <= 1904:
        return time_cell(_days(cell), cell.number_format) or as_cell(value)
    return as_cell(value)


def _unescaped(text: str) -> str:
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text).replace("\0", " ")
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
