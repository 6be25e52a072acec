"""OpenDocument's ods, parsed as a stream.

Read from its XML: the fast readers give an error cell as an empty one, or as 0.
"""

import re
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._formats.limits import check_address, check_cells
from coat_sklearn.io._formats.number_formats import EPOCH_1900, sheet_cell
from coat_sklearn.io._formats.sheets import Range, Rows, Sheet
from coat_sklearn.io._table import UNCALCULATED, Cell

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_SHEET, _COLUMN, _ROW, _CELL, _COVERED = (
    f"{_TABLE}{name}"
    for name in ("table", "table-column", "table-row", "table-cell", "covered-table-cell")
)
_PARAGRAPHS = (f"{_TEXT}p", f"{_TEXT}h")
_VALUES = dict.fromkeys(("float", "currency", "percentage"), f"{_OFFICE}value") | {
    kind: f"{_OFFICE}{kind}-value" for kind in ("date", "time", "boolean", "string")
}
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_REMARKS = (f"{_TEXT}note", f"{_TEXT}ruby-text")
_INDENT = re.compile(r"(?<![ \t])[ \t]*\n[ \t\n]*")
_TIME = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_ZERO = re.compile(r"[0.]+|false|P[0.DTHMS]+|1899-12-30[T0:]*")


@dataclass
class _Book:
    """What is known of the workbook so far.

    Attributes
    ----------
    time_formats : dict
        For each time style, a format of the same kind as Excel writes it.
    """

    styles: dict[str | None, Element] = field(default_factory=dict)
    time_formats: dict[str | None, str] = field(default_factory=dict)
    epoch: datetime = EPOCH_1900
    n_cells: int = 0

    def learn(self, element: Element) -> None:
        """Keep an element outside the sheets, if it bears on them."""
        if element.tag == f"{_STYLE}style":
            self.styles[element.get(f"{_STYLE}name")] = element
        elif element.tag == f"{_NUMBER}time-style":
            is_duration = element.get(f"{_NUMBER}truncate-on-overflow") == "false"
            self.time_formats[element.get(f"{_STYLE}name")] = "[h]" if is_duration else "h"
        elif element.tag == f"{_TABLE}null-date":
            self.epoch = datetime.fromisoformat(element.get(f"{_TABLE}date-value", "1899-12-30"))

    def is_visible(self, table: Element) -> bool:
        """Tell whether a sheet is shown."""
        style = self.styles.get(table.get(f"{_TABLE}style-name"), ())
        return all(properties.get(f"{_TABLE}display") != "false" for properties in style)

    def time_format(self, name: str | None) -> str | None:
        """Give the time format that a cell style has, or inherits."""
        seen = set()
        while name in self.styles and name not in seen:
            seen.add(name)
            if data_style := self.styles[name].get(f"{_STYLE}data-style-name"):
                return self.time_formats.get(data_style)
            name = self.styles[name].get(f"{_STYLE}parent-style-name")
        return None


class _SheetReader:
    """Collects one sheet. Repeated rows and cells are counted before any is made."""

    def __init__(self, table: Element, book: _Book) -> None:
        self.sheet = Sheet(table.get(f"{_TABLE}name", ""), book.is_visible(table), self._rows)
        self._book = book
        self._runs: list[tuple[int, int, list[Cell]]] = []
        self._column_ends = [0]
        self._column_styles: list[str | None] = []
        self._number = 1

    def add_column(self, column: Element) -> None:
        """Keep the style that a run of columns gives to its cells."""
        self._column_ends.append(self._column_ends[-1] + _count(column, "columns-repeated"))
        self._column_styles.append(column.get(f"{_TABLE}default-cell-style-name"))

    def add_row(self, row: Element) -> None:
        """Keep a run of equal rows, unless they are empty, as often up to the edge."""
        cells = self._cells(row)
        count = _count(row, "rows-repeated")
        if cells:
            check_address(self._number + count - 1, len(cells))
            self._book.n_cells += count * len(cells)
            check_cells(self._book.n_cells)
            self._runs.append((self._number, count, cells))
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                self.sheet.hidden.update(range(self._number, self._number + count))
        self._number += count

    def _rows(self, _: Sheet) -> Rows:
        for first, count, cells in self._runs:
            for number in range(first, first + count):
                yield number, cells

    def _cells(self, row: Element) -> list[Cell]:
        cells: list[Cell] = []
        start = 0
        for element in row:
            if element.tag not in (_CELL, _COVERED):
                continue
            count = _count(element, "columns-repeated")
            if element.tag == _CELL and str(cell := self._show(element, row, start)).strip():
                check_address(self._number, start + count)
                cells += [""] * (start - len(cells)) + [cell] * count
            if (tall := _count(element, "rows-spanned")) > 1:
                right = start + _count(element, "columns-spanned")
                bottom = self._number + tall - 1
                self.sheet.merged.append(Range(start + 1, self._number, right, bottom))
            start += count
        return cells

    def _show(self, cell: Element, row: Element, column: int) -> Cell:
        kind = cell.get(f"{_OFFICE}value-type", "")
        value = cell.get(_VALUES.get(kind, f"{_OFFICE}value"))
        if f"{_TABLE}formula" in cell.attrib:
            text = _shown_text(cell)
            if cell.get(_CALC_TYPE) == "error" or _ERROR.fullmatch(text or ""):
                return text or "#VALUE!"
            # Programs that cannot calculate save nothing, or a 0 that no text shows.
            if text is None and (value is None or (kind != "string" and _ZERO.fullmatch(value))):
                return UNCALCULATED
        if not value or kind not in _VALUES:
            return _shown_text(cell) or ""
        if kind == "string":
            return value
        if kind == "date":
            return value.replace("T", " ").removesuffix(" 00:00:00")
        if kind == "boolean":
            return value.upper()
        if kind == "time":
            return self._time(value, self._style(cell, row, column)) or _shown_text(cell) or value
        return sheet_cell(float(value), "%" if kind == "percentage" else "")

    def _style(self, cell: Element, row: Element, column: int) -> str | None:
        own = cell.get(f"{_TABLE}style-name") or row.get(f"{_TABLE}default-cell-style-name")
        if own or column >= self._column_ends[-1]:
            return own
        return self._column_styles[bisect_right(self._column_ends, column) - 1]

    def _time(self, value: str, style: str | None) -> Cell | None:
        match = _TIME.fullmatch(value)
        if match is None:
            return None
        days, hours, minutes, seconds = map(float, match.groups("0")[1:])
        days += (hours + (minutes + seconds / 60) / 60) / 24
        number_format = self._book.time_format(style) or ("h" if days < 1 else "[h]")
        return sheet_cell(-days if match[1] else days, number_format, self._book.epoch)


def ods_sheets(archive: zipfile.ZipFile) -> list[Sheet]:
    """Read the workbook. Its sheets are in one stream, so all are read."""
    if b"encryption-data" in archive.read("META-INF/manifest.xml"):
        raise UsageError("The workbook has a password; save it without one")
    book = _Book()
    if "styles.xml" in archive.namelist():
        for element in ElementTree.fromstring(archive.read("styles.xml")).iter():
            book.learn(element)
    with archive.open("content.xml") as stream:
        events = ElementTree.iterparse(stream, events=("start", "end"))
        sheets = []
        for event, element in events:
            if event == "end":
                book.learn(element)
            elif element.tag == f"{_TABLE}dde-links":
                break  # Their tables are no sheets.
            elif element.tag == _SHEET:
                sheets.append(_read_sheet(_SheetReader(element, book), events))
    return sheets


def _read_sheet(reader: _SheetReader, events: Iterator[tuple[str, Element]]) -> Sheet:
    """Follow the stream to the end of the sheet, past any table within a cell."""
    depth = 1
    for event, element in events:
        if element.tag == _SHEET:
            depth += 1 if event == "start" else -1
            if not depth:
                break
        elif event == "end" and element.tag == _ROW:
            if depth == 1:
                reader.add_row(element)
            element.clear()
        elif event == "end" and element.tag == _COLUMN and depth == 1:
            reader.add_column(element)
    return reader.sheet


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _shown_text(cell: Element) -> str | None:
    paragraphs = [_text(child) for child in cell if child.tag in _PARAGRAPHS]
    return "\n".join(paragraphs) if paragraphs else None


def _text(element: Element) -> str:
    if element.tag in _SPACES:
        return _SPACES[element.tag] * min(int(element.get(f"{_TEXT}c", 1)), 100)
    # Comments and drawings may be anchored within a paragraph.
    if not element.tag.startswith(_TEXT) or element.tag in _REMARKS:
        return ""
    # A line break in the XML itself stands for a space.
    parts = [_INDENT.sub(" ", element.text or "")]
    for child in element:
        parts += _text(child), _INDENT.sub(" ", child.tail or "")
    return "".join(parts)
