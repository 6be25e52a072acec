"""Find the table in a text file or a sheet: its names, in one row or several, and its data."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Setting, UsageError, quote
from coat_sklearn.io._cells.numbers import NUMERAL
from coat_sklearn.io._formats.limits import check_cells
from coat_sklearn.io._request import Request, clean, fold, holds_all, matches, refusal
from coat_sklearn.io._table import MISSING, NO_QUANTITY, Cell, Cells, Column, Notes, Table

_PROSE = re.compile(r"[^\W\d]{2}.* |^[`#*]")
# A number, also one that is mistyped, censored or not calculated; but no unit, such as 1/min.
_MEANT_AS_NUMBER = re.compile(r"(?!10 ?[\^*³⁶⁹]|.*/ ?[^\W\d])[-+.,]?\d|[<>≤≥]|#[A-Z]")
_DIGITS = re.compile(r"\d+")
_SAMPLE = 1000
# Rows that are searched for the column names.
HEADER_SEARCH = 100

_MOST_LEVELS = 3
_LINE_BREAK = re.compile(r" *[\r\n]\s*")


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


class Header(NamedTuple):
    """The column names, and the positions of the rows that give them."""

    names: list[str]
    span: range


def find_header(
    top: Iterable[Sequence[Cell]], request: Request, given: int | None = None
) -> Header:
    """Take the likeliest row, or the one at `given`. Join rows only where the names need it."""
    rows = [[_LINE_BREAK.sub(" ", clean(cell)) for cell in row] for row in top]
    header = _names_in(rows, request, given)
    while _has_level_below(header, rows, request):
        header = _join(rows, range(header.span.start, header.span.stop + 1), set())
    return header


def _has_level_below(header: Header, rows: list[list[str]], request: Request) -> bool:
    """Tell whether the next row belongs to the names, which are then only titles."""
    row, after, third = [*rows[header.span.stop :][:3], [], [], []][:3]
    columns = _with_titles(list(zip_longest(header.names, row, fillvalue="")))
    under = defaultdict[str, set[str]](set)
    for title, text in columns:
        under[fold(title)] |= {text} - {""}
    # Names that will be refused are worth completing too, since the message offers them.
    asked = request.wanted if holds_all(header.names, request.wanted) else header.names
    spanned = [under[name] for name in map(fold, asked) if name and len(under[name]) > 1]
    if not any(_MEANT_AS_NUMBER.match(text) or text in request.levels for text in row):
        return bool(spanned)
    # Numbers may be readings, unless another title has them too, or pandas' index follows:
    # the names of the level and of the index, above numbered subjects.
    if spanned and sum(len(spanned[0] & texts) > 1 for texts in under.values()) > 1:
        return True
    n = len(_index_names(after, columns))
    digits = [bool(_DIGITS.search("".join(cells[:n]))) for cells in (row, after, third)]
    return bool(n and (spanned or (any(row[:n]) and digits == [False, False, True])))


def _names_in(rows: list[list[str]], request: Request, given: int | None) -> Header:
    at = _likeliest_row(rows, request.wanted) if given is None else given
    single = Header(rows[at], range(at, at + 1))
    wanted = set(map(fold, request.wanted))
    sought = set(map(fold, [*request.named, *request.usual]))
    lacking = sought - _unique(single.names)
    if not lacking:
        return single

    # A joined name ends in one of its cells.
    ends = {name[i:] for name in lacking for i in range(len(name))}
    hints = {i for i, row in enumerate(rows) if not ends.isdisjoint(map(fold, row))}
    is_settled = given is not None or holds_all(single.names, wanted)
    spans = [
        range(start, start + size)
        for size in range(2, _MOST_LEVELS + 1)
        for start in range(len(rows) - size + 1)
        if start <= at < start + size or not is_settled
    ]
    spans = [span for span in spans if not any(_begins_data(rows, i) for i in span[1:])]
    joined = [_join(rows, span, sought) for span in spans if not hints.isdisjoint(span)]
    fitting = [header for header in (single, *joined) if wanted <= _unique(header.names)]
    if fitting:
        return max(fitting, key=lambda header: len(sought & _unique(header.names)))
    # The names will be refused, and the message should offer those that work.
    levels = (span for span in spans if at in span and _are_levels(rows, span))
    return next((_join(rows, span, set()) for span in levels), single)


def _likeliest_row(rows: list[list[str]], wanted: Sequence[str]) -> int:
    merits = [
        (holds_all(row, wanted), sum(not NUMERAL.fullmatch(text) for text in row if text))
        for row in rows
    ]
    found, most = max(merits)
    # The first of two full headers wins, so that a second table never hides the first.
    return next(i for i, (has, count) in enumerate(merits) if has == found and count >= 0.7 * most)


def _unique(names: Iterable[str]) -> set[str]:
    return {name for name, count in Counter(map(fold, names)).items() if name and count == 1}


def _has_numerals(row: list[str]) -> bool:
    return any(map(NUMERAL.fullmatch, row))


def _begins_data(rows: list[list[str]], at: int) -> bool:
    """Tell numbers under a full row of names, which need no more to tell them apart."""
    return _has_numerals(rows[at]) and len(_unique(rows[at - 1])) >= len(rows[at])


def _are_levels(rows: list[list[str]], span: range) -> bool:
    """Tell rows of words that need each other to tell the columns apart."""
    lowest = [text for text in rows[span[-1]] if text]
    if any(_has_numerals(rows[i]) for i in span):
        return False
    names = list(filter(None, _join(rows, span, set()).names))
    return len(_unique(lowest)) < len(lowest) and len(_unique(names)) == len(names)


def _join(rows: list[list[str]], span: range, sought: set[str]) -> Header:
    """Give "pulse device" for "device" under "pulse", unless it is sought and clear by itself."""
    columns = list(zip_longest(*rows[span.start : span.stop], fillvalue=""))
    lowest = rows[span[-1]]
    alone = set() if _has_numerals(lowest) else sought & _unique(lowest)
    names = [
        column[-1] if fold(column[-1]) in alone else " ".join(filter(None, column))
        for column in _with_titles(columns)
    ]
    if span.stop < len(rows) and (index := _index_names(rows[span.stop], columns)):
        return Header([*index, *names[len(index) :]], range(span.start, span.stop + 1))
    return Header(names, span)


def _with_titles(columns: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Let each title reach to the right until the next one begins, as from merged cells."""
    titled = columns[:1]
    for column in columns[1:]:
        first = next((level for level, text in enumerate(column) if text), 0)
        left = titled[-1]
        titled.append((*left[:first], *column[first:]) if left[-1] else column)
    # A name that recurs before the first title shows that titles stand amid their columns.
    counts = Counter(column[-1] for column in columns if column[-1])
    is_amid = any(counts[column[-1]] > 1 and not any(column[:-1]) for column in titled)
    return columns if is_amid else titled


def _index_names(row: list[str], columns: list[tuple[str, ...]]) -> list[str]:
    """Give the names that pandas writes in a row of their own, for the columns of its index."""
    count = max((i + 1 for i, text in enumerate(row) if text), default=0)
    names = row[:count]
    if count >= len(columns) or _has_numerals(names):
        return []
    # Above them stands nothing or, in one column, the name of each level.
    above = [(*columns[i], name) for i, name in enumerate(names) if any(columns[i])]
    return names if not above or (len(above) == 1 and all(above[0])) else []
