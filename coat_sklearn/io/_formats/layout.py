"""Find the table among the rows of a text file or a sheet: which of them are data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coat_sklearn._inputs.messages import Setting, UsageError, quote
from coat_sklearn.io._cells.cell import Cell, Cells
from coat_sklearn.io._cells.numbers import NUMERAL
from coat_sklearn.io._formats.header import HEADER_SEARCH, find_header
from coat_sklearn.io._formats.limits import check_cells
from coat_sklearn.io._names import clean, holds_all, matches
from coat_sklearn.io._request import Request, refusal
from coat_sklearn.io._table import Notes, Table

_PROSE = re.compile(r"[^\W\d]{2}.* |^[`#*]")
_SYMBOL = (
    r"(?:[kdcmnpuµμ]?(?:g|l|m|s|mol|eq|pa|u|iu)[23²³]?|mm ?hg|min|h|d|day|bpm|kcal|steps|years?)"
)
_UNIT = re.compile(
    rf"\(\D.*\)|\[\D.*\]|%|°[cf]?|units?|(?:{_SYMBOL}|10\^\d+)(?:/{_SYMBOL})*", re.IGNORECASE
)


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty.

    Attributes
    ----------
    cells : ndarray of Cell, shape (n_rows, n_columns)
        Short rows are filled with "".
    rows : ndarray of int
        The number of each row as a spreadsheet shows it.
    delimiter : str or None
        None for a workbook.
    """

    cells: np.ndarray
    rows: np.ndarray
    delimiter: str | None

    @classmethod
    def of(cls, rows: Iterable[tuple[int, Sequence[Cell]]], delimiter: str | None = None) -> "Grid":
        """Lay numbered rows out as a rectangle."""
        # One flat list: a list for each row keeps the garbage collector busy.
        flat: list[Cell] = []
        numbers = []
        lengths = []
        for number, row in rows:
            flat += row
            numbers.append(number)
            lengths.append(len(row))
            check_cells(len(flat))
        if not flat:
            raise UsageError("The table is empty; save or export it again")
        widths = np.array(lengths)
        check_cells(len(widths) * widths.max())
        filled = np.array(flat, dtype=object)
        del flat
        cells = np.full((len(widths), widths.max()), "", dtype=object)
        cells[np.arange(widths.max()) < widths[:, None]] = filled
        return cls(cells, np.array(numbers), delimiter)


def below_header(grid: Grid, request: Request, notes: Notes) -> Table:
    """Give the rows below the column names and their units, and note those that are skipped."""
    given = _position(grid, request.header_row)
    searched = HEADER_SEARCH if given is None else given + HEADER_SEARCH
    names, span = find_header(grid.cells[:searched], request, given)
    start = span.stop
    if start < len(grid.rows) and _holds_units(grid.cells[start], names, request):
        start += 1
    body = np.arange(start, len(grid.rows))
    cells = [Cells(column) for column in grid.cells.T]
    header_row = int(grid.rows[span[-1]])
    table = Table(
        [*names], cells, grid.rows[body], body, request, notes, header_row, grid.delimiter
    )
    skipped = {
        "above the column names": np.arange(span.start),
        "as units": np.arange(span.stop, start),
    }
    for why, rows in skipped.items():
        if len(rows):
            table.note_skipped(
                why, grid.rows[rows], next(filter(None, map(clean, grid.cells[rows[0]])), "")
            )
    if len(span) > 1:
        example = quote(next(filter(None, reversed(names))))
        notes.add(f"The names in {table.name_rows(grid.rows[span])} are joined, as in {example}.")
    return table


def trimmed(table: Table) -> Table:
    """Drop the remarks below a table, and the columns with neither a name nor a cell."""
    end = len(table.rows)
    while end and _is_footnote(table, end - 1):
        end -= 1
    if end < len(table.rows):
        start = table.column(0, slice(end, None)).texts[0]
        table.note_skipped("as remarks below the table", table.rows[end:], start)
    if not end:
        raise refusal(
            f"There are no data rows below the column names in row {table.header_row}; ",
            "check the export, or pass ",
            Setting("header_row"),
        )
    table = table.select(slice(end))
    sound = np.flatnonzero(~np.isin(table.rows, list(table.faults)))
    kept = [i for i, name in enumerate(table.names) if name or table.column(i, sound).filled.any()]
    if len(kept) == len(table.names):
        return table
    labels = [table.labels[i] for i in kept]
    cells = [table.cells[i] for i in kept]
    return replace(table, labels=labels, cells=cells, load=None)


def _position(grid: Grid, row: int | None) -> int | None:
    if row is None:
        return None
    if row not in grid.rows:
        raise refusal(Setting("header_row", row), ": that row is empty; rows count from 1")
    return int(np.argmax(grid.rows == row))


def _holds_units(row: np.ndarray, names: list[str], request: Request) -> bool:
    texts = [clean(cell) for cell in row]
    under_wanted = [texts[i] for name in request.wanted for i in matches(name, names)]
    return (
        any(_UNIT.fullmatch(text) and text not in request.levels for text in texts)
        and all(text in ("", "-") or _UNIT.fullmatch(text) for text in under_wanted)
        and not any(map(NUMERAL.fullmatch, texts))
    )


def _is_footnote(table: Table, position: int) -> bool:
    first, *others = (table.column(i, np.array([position])) for i in range(len(table.cells)))
    is_typed = first.numbers is not None or first.native is not None
    if is_typed or not others or any(column.filled[0] for column in others):
        return False
    return _PROSE.search(first.texts[0]) is not None and first.texts[0] not in table.request.levels


def with_faults(table: Table, widths: np.ndarray) -> Table:
    """Find the rows whose values may have slipped, by the number of fields in each row."""
    # Without the wanted names the header is a guess, and they are the better thing to report.
    if table.header_row is None or not holds_all(table.names, table.request.wanted):
        return table
    named = max((i + 1 for i, name in enumerate(table.names) if name), default=0)
    width, widths = max(widths[table.header_row - 1], named), widths[table.rows - 1]
    # Some programs end every data row, but not the header, with a delimiter.
    full = widths[widths >= named]
    ragged = (widths < named) | (widths > max(width, full.min() if len(full) else 0))
    for beyond in range(width, len(table.cells)):
        ragged |= table.column(beyond).filled
    mark = quote(table.delimiter)
    too_many = f"put quotes around values that hold {mark}, or name every column"
    faults = {
        row: f"Row {row} has {count} fields, but the header in row {table.header_row} has {width}; "
        + (too_many if count > width else f"keep the {mark} of each empty cell")
        for row, count in zip(table.rows[ragged].tolist(), widths[ragged].tolist(), strict=True)
    }
    return replace(table, faults=faults)
