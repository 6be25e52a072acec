"""OpenDocument's ods.

Read from its XML: the fast readers give an error cell as an empty one, or as 0.
"""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._cells.cell import UNCALCULATED, Cell, as_cell
from coat_sklearn.io._formats.layout import check_cells
from coat_sklearn.io._formats.sheets import Sheet, number_cell

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_TIME = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


def ods_sheets(archive: zipfile.ZipFile) -> list[Sheet]:
    """Open the workbook."""
    if b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise UsageError("The workbook has a password; save it without one")
    content = ElementTree.fromstring(archive.read("content.xml"))
    hidden = {
        style.get(f"{_STYLE}name")
        for style in content.iter(f"{_STYLE}style")
        if any(properties.get(f"{_TABLE}display") == "false" for properties in style)
    }
    return [
        Sheet(
            table.get(f"{_TABLE}name", ""),
            table.get(f"{_TABLE}style-name") not in hidden,
            partial(_read, table),
        )
        for table in content.iterfind(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    ]


def _read(table: Element, sheet: Sheet) -> Iterator[tuple[int, list[Cell]]]:
    from openpyxl.utils import get_column_letter

    number = 1
    for row in table.iter(f"{_TABLE}table-row"):
        cells: list[Cell] = []
        start = 0
        for element in row:
            count = _count(element, "columns-repeated")
            # Empty cells and rows are often repeated to the sheet's edge, and are never made.
            if cell := _show(element):
                check_cells(start + count)
                cells += [""] * (start - len(cells)) + [cell] * count
            if (tall := _count(element, "rows-spanned")) > 1:
                right = get_column_letter(start + _count(element, "columns-spanned"))
                left = get_column_letter(start + 1)
                sheet.merged.append(f"{left}{number}:{right}{number + tall - 1}")
            start += count
        count = _count(row, "rows-repeated")
        check_cells(count * len(cells))
        for repeated in range(number, number + count) if cells else ():
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                sheet.hidden.add(repeated)
            yield repeated, cells
        number += count


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _show(cell: Element) -> Cell:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    text = "\n".join(map(_text, paragraphs))
    if f"{_TABLE}formula" in cell.attrib:
        if cell.get(_CALC_TYPE) == "error" or _ERROR.fullmatch(text):
            return text or "#VALUE!"
        # Programs that cannot calculate save nothing, or a 0 that no text shows.
        is_number = kind in (None, "float")
        if is_number and not paragraphs and float(cell.get(f"{_OFFICE}value") or 0) == 0:
            return UNCALCULATED
    if kind in ("float", "currency", "percentage"):
        return number_cell(float(cell.attrib[f"{_OFFICE}value"]), "%" * (kind == "percentage"))
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"].replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return cell.attrib[f"{_OFFICE}boolean-value"].upper()
    if kind == "time" and (match := _TIME.fullmatch(cell.attrib[f"{_OFFICE}time-value"])):
        days, hours, minutes, seconds = map(float, match.groups("0")[1:])
        length = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return str(as_cell(-length if match[1] else length))
    return text or cell.get(f"{_OFFICE}string-value", "")


def _text(element: Element) -> str:
    inner = "".join(_text(child) + (child.tail or "") for child in element)
    spaces = _SPACES.get(element.tag, "") * min(int(element.get(f"{_TEXT}c", 1)), 100)
    return spaces + (element.text or "") + inner
