"""Choose the sheet of an xlsx workbook and read its cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import openpyxl

from coat_sklearn._inputs.messages import UsageError, listing, quote
from coat_sklearn.io.grid import (
    UNCALCULATED,
    Cell,
    Grid,
    GridBuilder,
    Stored,
    check_bytes,
    check_cells,
)
from coat_sklearn.io.names import HEADER_SEARCH, holds_all, matches

_LAST_ROW = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s[^<>]*\bhidden=["'](?:1|true)["']""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+(\d+):[A-Z]+(\d+))""")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].')


def read_workbook(data: bytes, sheet: str | None, wanted: Sequence[str], notes: list[str]) -> Grid:
    """Read the named sheet, or else the one that holds the wanted column names."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            return _read(data, sheet, wanted, notes)
    except UsageError:
        raise
    except Exception as error:  # A damaged archive raises errors of a dozen types.
        raise UsageError(
            "The file is damaged or is not an xlsx workbook; open it and save it as xlsx or CSV"
        ) from error


def _read(data: bytes, name: str | None, wanted: Sequence[str], notes: list[str]) -> Grid:
    has_formulas, is_stale = _inspect(data)
    sheets = _open(data, results=True).worksheets
    sheet = _find_sheet(sheets, wanted) if name is None else _named_sheet(sheets, name)
    if len(sheets) > 1:
        notes.append(f"Of the {len(sheets)} sheets, {quote(sheet.title)} is read.")
    notes.extend(_unlike_the_screen(sheet))
    formulas = _formulas(_open(data, results=False)[sheet.title]) if has_formulas else set()
    builder = GridBuilder()
    for number, row in _rows(sheet):
        cells = [
            UNCALCULATED if (number, i) in formulas and _no_result(cell, is_stale) else _show(cell)
            for i, cell in enumerate(row)
        ]
        while cells and not str(cells[-1]).strip():
            cells.pop()
        if cells:
            builder.add(number, cells)
    return builder.build(None)


def _inspect(data: bytes) -> tuple[bool, bool]:
    """Check the unpacked size; tell if there are formulas, and if they await calculation."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()), "The unpacked workbook")
        sheets = [name for name in archive.namelist() if "worksheets/" in name]
        return (
            any(_FORMULA.search(archive.read(name)) for name in sheets),
            bool(_RECALCULATE.search(archive.read("xl/workbook.xml"))),
        )


def _unlike_the_screen(sheet: Any) -> Iterator[str]:
    """Say where the cells that are read differ from what the user sees."""
    # A read-only sheet does not tell which rows are hidden or merged; its XML does.
    with sheet._get_source() as source:
        xml = source.read()
    if hidden := len(_HIDDEN_ROW.findall(xml)):
        yield (
            f"Hidden or filtered rows are read like the others ({hidden} in this sheet); "
            "delete them to leave them out."
        )
    if tall := [cells.decode() for cells, top, bottom in _MERGED.findall(xml) if top != bottom]:
        yield (
            f"Merged cells ({listing(tall)}) have their value in their first row only; "
            "unmerge and fill them if it holds for the other rows too."
        )


def _open(data: bytes, *, results: bool) -> Any:
    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )


def _named_sheet(sheets: list[Any], name: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    found = matches(name, titles) or matches(name, [str(i + 1) for i in range(len(titles))])
    if not found:
        raise UsageError(f"There is no sheet {quote(name)}; --sheet takes {listing(titles)}")
    return sheets[found[0]]


def _find_sheet(sheets: list[Any], wanted: Sequence[str]) -> Any:
    tops = {
        sheet: [[_show(cell) for cell in row] for _, row in islice(_rows(sheet), HEADER_SEARCH)]
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    fitting = [sheet for sheet, top in tops.items() if any(holds_all(row, wanted) for row in top)]
    candidates = fitting or [sheet for sheet, top in tops.items() if top] or sheets[:1]
    if len(candidates) > 1:
        raise UsageError(
            f"{'Each' if fitting else 'None'} of the sheets "
            f"{listing([sheet.title for sheet in candidates])} has the columns "
            f"{listing(wanted)}; choose one with --sheet"
        )
    return candidates[0]


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # The size that a sheet claims may be too small, which loses rows, or absurdly large.
    sheet.reset_dimensions()
    count = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _LAST_ROW:
            raise UsageError(f"Sheet {quote(sheet.title)} has more rows than xlsx allows")
        count += len(row)
        check_cells(count)
        if row:
            yield number, row


def _formulas(sheet: Any) -> set[tuple[int, int]]:
    return {
        (number, i)
        for number, row in _rows(sheet)
        for i, cell in enumerate(row)
        if cell.data_type == "f"
    }


def _no_result(cell: Any, is_stale: bool) -> bool:
    # Programs that cannot calculate save nothing or 0. A result of "" has the type "str".
    return cell.data_type == "n" and (cell.value is None or (is_stale and cell.value == 0))


def _show(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, int | float):
        return str(value).removesuffix(" 00:00:00") if cell.is_date else str(value)
    if "%" in cell.number_format and "%" in _FORMAT_LITERALS.sub("", cell.number_format):
        # The user sees 31%, as a CSV of this sheet would say, where 0.31 is stored.
        return Stored(f"{value * 100:.15g}%")
    return Stored(repr(value).removesuffix(".0"))
