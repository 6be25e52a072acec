"""Find the table among the rows of a text file or a sheet: which of them are data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Setting, UsageError, quote
from coat_sklearn.io._cells.cell import Cell, Cells
from coat_sklearn.io._cells.numbers import NUMERAL
from coat_sklearn.io._formats.header import HEADER_SEARCH, find_header
from coat_sklearn.io._formats.limits import check_cells
from coat_sklearn.io._names import clean, holds_all, matches
from coat_sklearn.io._request import Request, refusal
from coat_sklearn.io._table import MISSING, NO_QUANTITY, Column, Notes, Table

_PROSE = re.compile(r"[^\W\d]{2}.* |^[`#*]")
# A number, also one that is mistyped, censored or not calculated; but no unit, such as 1/min.
_MEANT_AS_NUMBER = re.compile(r"(?!10 ?[\^*³⁶⁹]|.*/ ?[^\W\d])[-+.,]?\d|[<>≤≥]|#[A-Z]")
_DIGITS = re.compile(r"\d+")
_SAMPLE = 1000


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
    words = _descriptions(grid.cells[span.stop :][:HEADER_SEARCH], names, request)
    start = span.stop + len(words)
    body = np.arange(start, len(grid.rows))
    cells = [Cells(column) for column in grid.cells.T]
    header_row = int(grid.rows[span[-1]])
    table = Table(
        [*names], cells, grid.rows[body], body, request, notes, header_row, grid.delimiter
    )
    if span.start:
        first = next(filter(None, map(clean, grid.cells[0])), "")
        table.note_skipped("above the column names", grid.rows[: span.start], first)
    if words:
        table.note_skipped("as units or descriptions", grid.rows[span.stop : start], *words)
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


def _shape(text: str) -> str:
    """Give what cells of one kind share: "0" for any number, and "P0" for P1 and P27."""
    return "0" if NUMERAL.fullmatch(text) else _DIGITS.sub("0", text)


def _descriptions(top: np.ndarray, names: list[str], request: Request) -> list[str]:
    """Quote each of the first rows that describe the columns, as units and questions do.

    They have words where the data has numbers, and no cell like those below it.
    """
    wanted = [i for name in request.wanted for i in matches(name, names)]
    codes = [*request.na, *(code for usual in request.usual.values() for code in usual.na)]
    gaps = MISSING | NO_QUANTITY | {code.rpartition("=")[2].casefold() for code in codes}
    quoted: list[str] = []
    count = 0
    for at, row in enumerate(top):
        texts = {i: text for i, text in enumerate(map(clean, row)) if text.casefold() not in gaps}
        if any(NUMERAL.fullmatch(text) or text in request.levels for text in texts.values()):
            break
        below = {i: {_shape(clean(cell)) for cell in top[at + 1 :, i]} for i in texts}
        is_mistyped = any(_MEANT_AS_NUMBER.match(texts.get(i, "")) for i in wanted)
        if is_mistyped or any(_shape(text) in below[i] for i, text in texts.items()):
            break
        words = [texts[i] for i in (*wanted, *texts) if any(s[:1] == "0" for s in below.get(i, ()))]
        quoted.append([*words, *texts.values(), ""][0])
        count = at + 1 if words else count
    return quoted[:count]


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
    ragged = widths > max(width, full.min() if len(full) else 0)
    for count in np.unique(widths[widths < named]).tolist():
        short = np.flatnonzero(widths == count)
        ragged[short] = _may_lack_a_cell(table, short, count, np.flatnonzero(widths >= named))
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


def _may_lack_a_cell(table: Table, short: np.ndarray, count: int, full: np.ndarray) -> np.ndarray:
    """Tell rows of `count` fields that may have lost one from those that only end early.

    A loss moves the last cell to the left, so it is like those that `full` rows have further right.
    """
    if not len(full) or not holds_all(table.names[:count], table.request.wanted):
        return np.ones(len(short), dtype=bool)
    later = [_shapes(table.column(i, full[:_SAMPLE])) for i in range(count, len(table.cells))]
    return pd.Index(_shapes(table.column(count - 1, short))).isin(["", *np.concatenate(later)])


def _shapes(column: Column) -> np.ndarray:
    if column.numbers is not None:  # which spare a long file the making of their text
        return np.where(np.isnan(column.numbers), "", "0")
    return np.array(list(map(_shape, column.texts)), dtype=object)[column.codes]
