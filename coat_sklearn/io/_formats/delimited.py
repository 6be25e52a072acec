"""CSV and TSV.

The `csv` module splits the top of a file, which settles its layout. If the rest is regular,
pandas splits it and converts its plain numbers; if not, `csv` goes on.
"""

import csv
import inspect
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, name_rows
from coat_sklearn.io._cells.cell import Cells
from coat_sklearn.io._cells.numbers import decimal_marks, plain_number
from coat_sklearn.io._formats.decoding import to_utf8
from coat_sklearn.io._formats.layout import (
    HEADER_SEARCH,
    Grid,
    below_header,
    check_cells,
    trimmed,
)
from coat_sklearn.io._names import holds_all, matches
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Column, Notes, Table

_CANDIDATES = "\t;,|"
_SAMPLE_BYTES = 1_000_000
_TOP_ROWS = 1200
_ROWS_A_STEP = 100_000
_LONGEST_CELL = 2**31 - 1
_DECLARATION = re.compile(rb'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]?\d+(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
# By default, older pandas may miss a float's last digit.
_EXACT = {"float_precision": "round_trip"}


def read_delimited(data: bytes, request: Request, notes: Notes) -> Table:
    """Split text by the given or declared delimiter, else by one that shows the wanted names."""
    request.refuse_unused("a text file", "sheet")
    data, delimiter = to_utf8(data, request.encoding, notes), request.delimiter
    if (declared := _DECLARATION.match(data)) and declared[1].isascii():
        # Excel hides this line, so it does not count as a row.
        data, delimiter = data[declared.end() :], delimiter or declared[1].decode()
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        delimiter = delimiter or max(_CANDIDATES, key=partial(_merit, data, request.wanted))
        widths = _count_fields(data, delimiter, notes)
        table = _read_regular(data, delimiter, widths, request, notes)
        return trimmed(table or below_header(_grid(data, delimiter), request, notes))
    finally:
        csv.field_size_limit(limit)


def _split(data: bytes, delimiter: str, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", "ignore", newline="\n")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _numbered(data: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    return ((n, row) for n, row in enumerate(_split(data, delimiter), 1) if "".join(row).strip())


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


def _count_fields(data: bytes, delimiter: str, notes: Notes) -> np.ndarray:
    """Count each row's fields, and check the size and the quotes before any cell is made."""
    others = bytes(set(range(256)) - set(f'{delimiter}"\n'.encode()))
    # A pair of quotes with no delimiter or line end between them changes no count.
    frame = data.translate(None, others).replace(b'""', b"") + b"\n" * (data[-1:] != b"\n")
    n_lines = frame.count(b"\n")
    if b'"' not in frame and _is_simple(delimiter):
        check_cells(len(frame))
        return np.diff(np.flatnonzero(np.frombuffer(frame, np.uint8) == ord("\n")), prepend=-1)
    rows, steps, total = _split(data, delimiter), [], 0
    while len(step := np.fromiter(map(len, islice(rows, _ROWS_A_STEP)), dtype=int)):
        steps.append(step)
        total += np.maximum(step, 1).sum()
        check_cells(total)
    widths = np.concatenate(steps or [np.zeros(0, dtype=int)])
    if len(widths) < n_lines:
        _check_line_breaks(data, delimiter, notes)
    return widths


def _check_line_breaks(data: bytes, delimiter: str, notes: Notes) -> None:
    """Refuse a quotation mark that is never closed, and note valid cells that look like rows."""
    rows, lines, start, doubtful = _split(data, delimiter), io.BytesIO(data), 0, []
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
                doubtful.append(number)
        start = rows.line_num
    if doubtful:
        notes.add(
            f"In {name_rows(doubtful)}, a quoted cell holds lines that look like rows. "
            'They are read as its text; if they are rows, remove the quotation marks (").'
        )


def _holds_rows(cell: str, position: int, width: int, delimiter: str) -> bool:
    """Tell rows between two stray quotes, as ditto marks leave them, from a remark's lines."""
    lines = cell.split("\n")
    enough = len(lines) > 1 and cell.count(delimiter) >= width - 1
    return enough and max(line.count(delimiter) for line in lines[1:]) >= position


@dataclass(frozen=True)
class _Body:
    """The rows below the header, from byte `start` on, each of `width` fields."""

    data: bytes
    start: int
    delimiter: str
    width: int

    def parse(self, **options: Any) -> pd.DataFrame:
        file = io.BytesIO(self.data)
        file.seek(self.start)
        with warnings.catch_warnings():
            # Of columns with mixed types, which are read again as text, and of `_EXACT`.
            warnings.simplefilter("ignore")
            return pd.read_csv(
                file,
                sep=self.delimiter,
                header=None,
                names=range(self.width),
                index_col=False,
                skipinitialspace=True,
                keep_default_na=False,
                **options,
            )

    def text(self, position: int | None = None) -> np.ndarray:
        """Give the cells of one column, or of all."""
        if position is None:
            return self.parse(dtype=object, na_filter=False).to_numpy()
        return self.parse(dtype=object, na_filter=False, usecols=[position])[position].to_numpy()


def _read_regular(
    data: bytes, delimiter: str, widths: np.ndarray, request: Request, notes: Notes
) -> Table | None:
    """Read a long file whose data rows are all as wide as its header; give None for others."""
    if len(widths) <= _TOP_ROWS + (request.header_row or 0) or not _is_simple(delimiter):
        return None
    grid = _grid(data, delimiter, _TOP_ROWS + (request.header_row or 0))
    top = below_header(grid, request, notes)
    if top.faults or top.header_row is None or not len(top.rows):
        return None
    width = widths[top.header_row - 1]
    rows = np.flatnonzero(widths > 1) + 1
    rows = rows[np.searchsorted(rows, top.rows[0]) :]
    if not len(rows) or (widths[rows - 1] != width).any():
        return None
    above, lines = _split(data, delimiter), io.BytesIO(data)
    list(islice(above, top.rows[0] - 1))
    body = _Body(data, sum(map(len, islice(lines, above.line_num))), delimiter, width)
    cells = _parse_body(body, top, len(rows))
    if cells is None:
        return None
    at = blank = np.arange(len(rows))
    table = replace(top, labels=top.labels[:width], cells=cells, rows=rows, at=at, load=body.text)
    for position in sorted(range(width), key=lambda i: (cells[i].numbers is None, cells[i].gaps)):
        blank = blank[~table.column(position, blank).filled] if len(blank) else blank
    return table.select(np.delete(at, blank)) if len(blank) else table


def _parse_body(body: _Body, top: Table, n_rows: int) -> list[Cells] | None:
    request = top.request
    marks = {request.decimal} if request.decimal else decimal_marks(top)
    mark = marks.pop() if len(marks) == 1 else None
    keys = request.subject, request.group, request.method_column
    labels = [name for name in (*keys, *request.item_columns, *request.categorical) if name]
    as_text = {i for name in labels for i in matches(name, top.names)}
    gaps = {
        i: _gaps(top.column(i))
        for i in range(body.width)
        if i not in as_text and _is_plain(top.column(i), mark or ".")
    }
    try:
        frame = body.parse(
            dtype={i: object for i in range(body.width) if i not in gaps},
            na_values={i: ["", *spellings] for i, spellings in gaps.items()},
            decimal=mark or ".",
            **_EXACT if _EXACT.keys() <= inspect.signature(pd.read_csv).parameters.keys() else {},
        )
    except (ValueError, OverflowError):
        return None
    # A line of one field is skipped if it is blank, and otherwise makes one row too many.
    if len(frame) != n_rows:
        return None
    cells = []
    for i, column in frame.items():
        # Without a known mark, 1.234 may be a thousand times as much.
        if i in gaps and column.dtype.kind in ("if" if mark else "i"):
            numbers = column.to_numpy(float)
            cells.append(Cells(partial(body.text, i), numbers=numbers, gaps=gaps[i], mark=mark))
        else:
            cells.append(Cells(partial(body.text, i) if i in gaps else column.to_numpy()))
    return cells


def _is_plain(column: Column, mark: str) -> bool:
    return bool(column.fits(_PLAIN[mark])[column.has_quantity].all())


def _gaps(column: Column) -> tuple[str, ...]:
    """Give the words for a missing value at the top of a column of numbers."""
    texts = set(column.texts[~column.has_quantity]) - {""}
    return tuple(sorted(text for text in texts if np.isnan(plain_number(text))))
