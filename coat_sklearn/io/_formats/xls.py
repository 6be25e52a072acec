"""Excel's old xls, through xlrd."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._cells.cell import Cell, as_cell
from coat_sklearn.io._formats.sheets import Sheet, number_cell, time_cell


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
    return [Sheet(s.name, s.visibility == 0, partial(_read, s)) for s in book.sheets()]


def _read(stored: Any, sheet: Sheet) -> Iterator[tuple[int, list[Cell]]]:
    import xlrd

    sheet.hidden.update(i + 1 for i, row in stored.rowinfo_map.items() if row.hidden)
    sheet.merged += [
        f"{xlrd.cellname(top, left)}:{xlrd.cellname(bottom - 1, right - 1)}"
        for top, bottom, left, right in stored.merged_cells
        if bottom > top + 1
    ]
    for i in range(stored.nrows):
        yield i + 1, [_show(cell, stored.book, xlrd) for cell in stored.row(i)]


def _show(cell: Any, book: Any, xlrd: Any) -> Cell:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return as_cell(bool(cell.value))
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return cell.value
    found = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    number_format = (found and found.format_str) or ""
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return number_cell(cell.value, number_format)
    try:
        time = time_cell(cell.value, number_format)
        return time or as_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
    except OverflowError:
        return "####"
