"""What all workbooks share: the choice of the sheet, and the notes on what the screen hides."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice

from coat_sklearn._inputs.messages import Message, Parameter, Setting, listing, quote
from coat_sklearn.io._cells.cell import Cell, Stored, as_cell
from coat_sklearn.io._formats.layout import HEADER_SEARCH, Grid, below_header, trimmed
from coat_sklearn.io._names import holds_all, matches
from coat_sklearn.io._request import Request, refusal
from coat_sklearn.io._table import Notes, Table

_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]', re.IGNORECASE)


@dataclass
class Sheet:
    """A sheet of any kind of workbook.

    Attributes
    ----------
    read : callable
        Given the sheet, yields its numbered rows, and fills in the two attributes below.
    hidden : set of int
        The numbers of the hidden rows.
    merged : list of str
        The merged ranges that span rows.
    """

    title: str
    is_visible: bool
    read: Callable[["Sheet"], Iterator[tuple[int, list[Cell]]]]
    hidden: set[int] = field(default_factory=set)
    merged: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[tuple[int, list[Cell]]]:
        """Give the rows that are not empty, up to their last cell."""
        for number, cells in self.read(self):
            while cells and not str(cells[-1]).strip():
                cells.pop()
            if cells:
                yield number, cells


def read_sheets(sheets: list[Sheet], request: Request, notes: Notes) -> Table:
    """Read the named sheet, or else the one that holds the wanted column names."""
    request.refuse_unused("a workbook", "encoding", "delimiter")
    name = request.sheet
    sheet = _find_sheet(sheets, request.wanted) if name is None else _named_sheet(sheets, name)
    if len(sheets) > 1:
        notes.add(f"Of the {len(sheets)} sheets, {quote(sheet.title)} is read.")
    grid = Grid.of(sheet.rows())
    if hidden := len(sheet.hidden.intersection(grid.rows.tolist())):
        notes.add(
            f"Hidden or filtered rows are read like the others ({hidden} in this sheet); "
            "delete or exclude them to leave them out."
        )
    if merged := list(dict.fromkeys(sheet.merged)):
        notes.add(
            f"Merged cells ({listing(merged)}) have their value in their first row only; "
            "unmerge and fill them if it holds for the other rows too."
        )
    return trimmed(below_header(grid, request, notes))


def number_cell(value: float, number_format: str) -> Cell:
    """Give a number as the user sees it: 31%, as a CSV of the sheet would say, for 0.31."""
    if "%" in number_format and "%" in _FORMAT_LITERALS.sub("", number_format):
        return Stored(f"{value * 100:.15g}%")
    return as_cell(value)


def time_cell(days: float, number_format: str) -> Cell | None:
    """Give a time of day or a duration; None if the format shows a date, or hides one."""
    codes = _FORMAT_LITERALS.sub("", number_format).lower()
    is_elapsed = "[" in codes
    if not is_elapsed and (re.search("[dy]", codes) or not re.search("[hs]", codes) or days >= 60):
        return None
    cell = as_cell(timedelta(milliseconds=round(days * 86_400_000)))
    return cell if is_elapsed else str(cell)


def _named_sheet(sheets: list[Sheet], name: str | int) -> Sheet:
    titles = [sheet.title for sheet in sheets]
    by_title, by_number = (
        matches(name, titles),
        matches(name, [str(i + 1) for i in range(len(titles))]),
    )
    found = (by_title or by_number) if isinstance(name, str) else (by_number or by_title)
    if not found:
        takes = Message(Parameter("sheet"), f" takes {listing(titles)}")
        raise refusal(f"There is no sheet {quote(name)}; ", takes)
    return sheets[found[0]]


def _find_sheet(sheets: list[Sheet], wanted: Sequence[str]) -> Sheet:
    visible = [sheet for sheet in sheets if sheet.is_visible]
    if len(visible) < 2:
        return (visible or sheets)[0]
    tops = [(sheet, [row for _, row in islice(sheet.rows(), HEADER_SEARCH)]) for sheet in visible]
    fitting = [sheet for sheet, top in tops if any(holds_all(row, wanted) for row in top)]
    candidates = fitting or [sheet for sheet, top in tops if top] or sheets[:1]
    if len(candidates) > 1:
        what = f"the columns {listing(wanted)}" if wanted else "a table"
        raise refusal(
            f"{'Each' if fitting else 'None'} of the sheets "
            f"{listing([sheet.title for sheet in candidates])} has {what}; choose one with ",
            Setting("sheet"),
        )
    return candidates[0]
