"""What all workbooks share: the choice of the sheet, and the notes on what the screen hides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from coat_sklearn._inputs.messages import Message, Parameter, Setting, listing, quote
from coat_sklearn.io._formats.layout import HEADER_SEARCH, Grid, below_header, find_header, trimmed
from coat_sklearn.io._formats.limits import check_bytes
from coat_sklearn.io._request import Request, holds_all, matches, refusal
from coat_sklearn.io._table import Cell, Notes, Table

Rows = Iterator[tuple[int, list[Cell]]]


class Range(NamedTuple):
    """The first and last column and row of merged cells, counted from 1."""

    left: int
    top: int
    right: int
    bottom: int

    def __str__(self) -> str:
        from openpyxl.utils import get_column_letter as letter

        return f"{letter(self.left)}{self.top}:{letter(self.right)}{self.bottom}"


@dataclass
class Sheet:
    """A sheet of any kind of workbook.

    Attributes
    ----------
    read : callable
        Given the sheet, yields its numbered rows. By their end, the two attributes below are whole.
    hidden : set of int
        The numbers of the hidden rows.
    merged : list of Range
    """

    title: str
    is_visible: bool
    read: Callable[["Sheet"], Rows]
    hidden: set[int] = field(default_factory=set)
    merged: list[Range] = field(default_factory=list)

    def rows(self) -> Rows:
        """Give the rows that are not empty, up to their last cell."""
        size = 0
        for number, cells in self.read(self):
            # A long text may be stored once, and stand in every row.
            size += sum(len(cell) for cell in cells if isinstance(cell, str))
            check_bytes(size, "The sheet's text")
            while cells and not str(cells[-1]).strip():
                cells.pop()
            if cells:
                yield number, cells


def read_sheets(sheets: list[Sheet], request: Request, notes: Notes) -> Table:
    """Read the table in one of the sheets."""
    request.refuse_unused("a workbook", "encoding", "delimiter")
    sheet = sheets[choose_sheet(sheets, request, notes)]
    grid = Grid.of(sheet.rows())
    merged = list(dict.fromkeys(sheet.merged))
    if _blank_covered_cells(grid, merged):
        rows = zip(grid.rows.tolist(), map(list, grid.cells), strict=True)
        grid = Grid.of(Sheet(sheet.title, True, lambda _: rows).rows())
    if hidden := len(sheet.hidden.intersection(grid.rows.tolist())):
        notes.add(
            f"Hidden or filtered rows are read like the others ({hidden} in this sheet); "
            "delete or exclude them to leave them out."
        )
    table = below_header(grid, request, notes)
    _fill_merged_cells(grid, merged, table)
    return trimmed(table)


def _fill_merged_cells(grid: Grid, merged: list[Range], table: Table) -> None:
    """Let a cell that is merged down a column hold for all its rows. A reading counts once."""
    request, once = table.request, []
    names = [request.value_column] if request.is_long else [*request.m1, *request.m2]
    readings = {i for n in (*names, request.difference) if n for i in matches(n, table.names)}
    for cells in merged:
        start, end = np.searchsorted(grid.rows, [cells.top, cells.bottom + 1])
        column = grid.cells[start:end, cells.left - 1 : cells.left]
        if len(column) > 1 and len(table.rows) and cells.top >= table.rows[0]:
            if cells.left - 1 in readings:
                once.append(str(cells))
            else:
                column[1:] = column[0]
    if once:
        table.notes.add(f"Merged readings ({listing(once)}) count in their first row only.")


def _blank_covered_cells(grid: Grid, merged: list[Range]) -> bool:
    """Remove the values that merging has hidden, and tell whether there were any."""
    found = False
    for left, top, right, bottom in merged:
        start, end = np.searchsorted(grid.rows, [top, bottom + 1])
        block = grid.cells[start:end, left - 1 : right]
        is_covered = block != ""
        if block.size and grid.rows[start] == top:
            is_covered[0, 0] = False
        block[is_covered] = ""
        found |= bool(is_covered.any())
    return found


def choose_sheet(sheets: list[Sheet], request: Request, notes: Notes, noun: str = "sheet") -> int:
    """Give the position of the named sheet, or else of the one with the wanted column names."""
    if request.sheet is None:
        position = _find_sheet(sheets, request, noun)
    else:
        position = _named_sheet([sheet.title for sheet in sheets], request.sheet, noun)
    if len(sheets) > 1:
        notes.add(f"Of the {len(sheets)} {noun}s, {quote(sheets[position].title)} is read.")
    return position


def _named_sheet(titles: list[str], name: str | int, noun: str) -> int:
    by_title = matches(name, titles)
    by_number = matches(name, [str(i + 1) for i in range(len(titles))])
    found = (by_title or by_number) if isinstance(name, str) else (by_number or by_title)
    if not found:
        takes = Message(Parameter("sheet"), f" takes {listing(titles)}")
        raise refusal(f"There is no {noun} {quote(name)}; ", takes)
    return found[0]


def _find_sheet(sheets: list[Sheet], request: Request, noun: str) -> int:
    wanted = request.wanted
    visible = [i for i, sheet in enumerate(sheets) if sheet.is_visible]
    if len(visible) < 2:
        return visible[0] if visible else 0
    tops = {i: [row for _, row in islice(sheets[i].rows(), HEADER_SEARCH)] for i in visible}
    headers = {i: find_header(top, request) for i, top in tops.items() if top}
    fitting = [i for i, header in headers.items() if holds_all(header.names, wanted)]
    candidates = fitting or list(headers) or [0]
    if len(candidates) > 1:
        what = f"the columns {listing(wanted)}" if wanted else "a table"
        raise refusal(
            f"{'Each' if fitting else 'None'} of the {noun}s "
            f"{listing([sheets[i].title for i in candidates])} has {what}; choose one with ",
            Setting("sheet"),
        )
    return candidates[0]
