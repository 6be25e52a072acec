"""CSV and TSV.

The `csv` module splits the top of a file, which settles its layout. In a long file, pandas
splits the rest and converts its plain numbers.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, islice
from typing import Any

import numpy as np

from coat_sklearn._inputs.messages import UsageError, name_rows
from coat_sklearn.io._formats.bulk import Body, parse_body
from coat_sklearn.io._formats.decoding import to_utf8
from coat_sklearn.io._formats.header import HEADER_SEARCH
from coat_sklearn.io._formats.layout import Grid, below_header, trimmed, with_faults
from coat_sklearn.io._formats.limits import check_cells, check_texts
from coat_sklearn.io._names import holds_all
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table

_CANDIDATES = "\t;,|"
_SAMPLE_BYTES = 1_000_000
_TOP_ROWS = 1200
_ROWS_A_STEP = 100_000
_MOST_SHARED = 200_000
_LONGEST_CELL = 2**31 - 1
_DECLARATION = re.compile(rb'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)


def read_delimited(data: bytes, request: Request, notes: Notes) -> Table:
    """Split text by the given or declared delimiter, else by one that shows the wanted names."""
    request.refuse_unused("a text file", "sheet")
    data = to_utf8(data, request, notes)
    delimiter = request.delimiter
    if (declared := _DECLARATION.match(data)) and declared[1].isascii():
        # Excel hides this line, so it does not count as a row.
        data = data[declared.end() :]
        delimiter = delimiter or declared[1].decode()
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        delimiter = delimiter or max(_CANDIDATES, key=partial(_merit, data, request.wanted))
        widths, n_lines = _count_fields(data, delimiter)
        has_line_breaks = len(widths) < n_lines
        if has_line_breaks:
            _check_line_breaks(data, delimiter, notes)
        table = None
        if len(widths) > (n_top := _TOP_ROWS + (request.header_row or 0)) and _is_simple(delimiter):
            top = below_header(_grid(data, delimiter, n_top), request, notes)
            table = _read_long(data, top, widths, has_line_breaks)
        table = table or below_header(_grid(data, delimiter), request, notes)
        return trimmed(with_faults(table, widths))
    finally:
        csv.field_size_limit(limit)


def _split(data: bytes, delimiter: str, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", "ignore", newline="\n")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _numbered(data: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Give the rows that are not empty. Cells that recur share one string in memory."""
    known, n_texts = dict[str, str](), 0
    for number, row in enumerate(_split(data, delimiter), start=1):
        if len(known) > _MOST_SHARED:
            check_texts(n_texts := n_texts + len(known))
            known.clear()
        if "".join(row).strip():
            yield number, list(map(known.setdefault, row, row))


def _grid(data: bytes, delimiter: str, n_rows: int | None = None) -> Grid:
    return Grid.of(islice(_numbered(data, delimiter), n_rows), delimiter)


def _merit(data: bytes, wanted: Sequence[str], delimiter: str) -> tuple[bool, int, int]:
    """Rank a delimiter by the wanted names, then by the rows that share a number of fields."""
    rows = list(islice(_split(data[:_SAMPLE_BYTES], delimiter), HEADER_SEARCH))
    counts = Counter(len(row) for row in rows if len(row) > 1)
    width, count = counts.most_common(1)[0] if counts else (1, 0)
    return any(holds_all(row, wanted) for row in rows), count, width


def _is_simple(delimiter: str) -> bool:
    return delimiter.isascii() and delimiter != " "


def _count_fields(data: bytes, delimiter: str) -> tuple[np.ndarray, int]:
    """Count each row's fields, and the lines. Too many are refused before any cell is made."""
    others = bytes(set(range(256)) - set(f'{delimiter}"\n'.encode()))
    # A pair of quotes with no delimiter or line end between them changes no count.
    frame = data.translate(None, others).replace(b'""', b"")
    if not data.endswith(b"\n"):
        frame += b"\n"
    marks = np.frombuffer(frame, np.uint8)
    if _is_simple(delimiter):
        quotes = marks == ord('"')
        if not quotes.any():
            check_cells(len(marks))
            ends = np.flatnonzero(marks == ord("\n"))
            return np.diff(ends, prepend=-1), len(ends)
        # In valid CSV, each mark outside the quotes ends a cell.
        check_cells(len(marks) - int(np.count_nonzero(quotes | np.logical_xor.accumulate(quotes))))
    rows = _split(data, delimiter)
    steps = []
    total = 0
    while len(step := np.fromiter(map(len, islice(rows, _ROWS_A_STEP)), dtype=int)):
        steps.append(step)
        total += np.maximum(step, 1).sum()
        check_cells(total)
    return np.concatenate(steps or [np.zeros(0, dtype=int)]), frame.count(b"\n")


def _check_line_breaks(data: bytes, delimiter: str, notes: Notes) -> None:
    """Refuse a quotation mark that is never closed, and note valid cells that look like rows."""
    rows = _split(data, delimiter)
    lines = io.BytesIO(data)
    start = 0
    like_rows = []
    for number, row in enumerate(rows, start=1):
        written = b"".join(islice(lines, rows.line_num - start))
        if rows.line_num > start + 1:
            try:
                list(_split(written, delimiter, strict=True))
            except csv.Error:
                raise UsageError(
                    f"Row {number}: a cell runs on over the rows below; "
                    'close or remove its quotation mark (")'
                ) from None
            if any(_holds_rows(cell, i, len(row), delimiter) for i, cell in enumerate(row)):
                like_rows.append(number)
        start = rows.line_num
    if like_rows:
        notes.add(
            f"In {name_rows(like_rows)}, a quoted cell holds lines that look like rows. "
            'They are read as its text; if they are rows, remove the quotation marks (").'
        )


def _holds_rows(cell: str, position: int, width: int, delimiter: str) -> bool:
    """Tell rows between two stray quotes, as ditto marks leave them, from a remark's lines."""
    lines = cell.split("\n")
    enough = len(lines) > 1 and cell.count(delimiter) >= width - 1
    return enough and max(line.count(delimiter) for line in lines[1:]) >= position


def _read_long(data: bytes, top: Table, widths: np.ndarray, has_line_breaks: bool) -> Table | None:
    """Give the whole table that `top` begins; None if pandas does not find the same rows."""
    if top.header_row is None or top.delimiter is None or not len(top.rows):
        return None
    first = top.rows[0] - 1
    is_row = widths > 1
    is_row[:first] = False
    # A single field is a row, unless it is blank.
    if len(lone := first + np.flatnonzero(widths[first:] <= 1)):
        lines: Any = (
            map("".join, _split(data, top.delimiter)) if has_line_breaks else io.BytesIO(data)
        )
        texts = compress(islice(lines, first, None), (widths[first:] <= 1).tolist())
        is_row[lone] = [bool(text.strip()) for text in texts]
    rows = np.flatnonzero(is_row) + 1
    width = max(widths[is_row].max(), len(top.cells))
    check_cells(len(rows) * width)
    above = _split(data, top.delimiter)
    list(islice(above, first))
    start = sum(map(len, islice(io.BytesIO(data), above.line_num)))
    body = Body(data, start, top.delimiter, width, can_cut=not has_line_breaks)
    cells = parse_body(body, top, len(rows))
    if cells is None:
        return None
    at = blank = np.arange(len(rows))
    labels = [*top.labels, *[""] * (width - len(top.labels))]
    table = replace(top, labels=labels, cells=cells, rows=rows, at=at, load=body.text)
    for position in sorted(range(width), key=lambda i: (cells[i].numbers is None, cells[i].gaps)):
        blank = blank[~table.column(position, blank).filled] if len(blank) else blank
    return table.select(np.delete(at, blank)) if len(blank) else table
