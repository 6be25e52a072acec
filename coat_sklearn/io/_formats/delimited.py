"""CSV and TSV.

The `csv` module splits the top of a file, which settles its layout. In a long file, pandas
splits the rest and converts its plain numbers.
"""

import csv
import inspect
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress, islice
from typing import Any

import numpy as np
import pandas as pd
from joblib import cpu_count

from coat_sklearn._inputs.messages import UsageError, name_rows
from coat_sklearn.io._cells.numbers import decimal_marks, plain_number
from coat_sklearn.io._formats import limits
from coat_sklearn.io._formats.decoding import to_utf8
from coat_sklearn.io._formats.layout import HEADER_SEARCH, Grid, below_header, trimmed, with_faults
from coat_sklearn.io._request import Request, holds_all, matches
from coat_sklearn.io._table import Cells, Column, Notes, Table

_CANDIDATES = "\t;,|"
_SAMPLE_BYTES = 1_000_000
_TOP_ROWS = 1200
_ROWS_A_STEP = 100_000
_MOST_SHARED = 200_000
_LONGEST_CELL = 2**31 - 1
_DECLARATION = re.compile(rb'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_BLOCK = 4_000_000  # bytes
_MOST_THREADS = 4
_MOST_CELLS = 2_000_000  # parsed at a time
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]?\d+(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
_STAMP = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d")
_USUAL_GAPS = ["NA", "N/A", "n/a", "#N/A", "NULL", "."]
# By default, older pandas may miss a float's last digit.
_EXACT = {"float_precision": "round_trip"}
if "float_precision" not in inspect.signature(pd.read_csv).parameters:
    _EXACT = {}

Gaps = dict[int, tuple[str, ...]]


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
            limits.check_texts(n_texts := n_texts + len(known))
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
            limits.check_cells(len(marks))
            ends = np.flatnonzero(marks == ord("\n"))
            return np.diff(ends, prepend=-1), len(ends)
        # In valid CSV, each mark outside the quotes ends a cell.
        limits.check_cells(
            len(marks) - int(np.count_nonzero(quotes | np.logical_xor.accumulate(quotes)))
        )
    rows = _split(data, delimiter)
    steps = []
    total = 0
    while len(step := np.fromiter(map(len, islice(rows, _ROWS_A_STEP)), dtype=int)):
        steps.append(step)
        total += np.maximum(step, 1).sum()
        limits.check_cells(total)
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
    limits.check_cells(len(rows) * width)
    above = _split(data, top.delimiter)
    list(islice(above, first))
    start = sum(map(len, islice(io.BytesIO(data), above.line_num)))
    body = Body(data, start, top.delimiter, width, can_cut=not has_line_breaks)
    cells = _parse_body(body, top, len(rows))
    if cells is None:
        return None
    at = blank = np.arange(len(rows))
    labels = [*top.labels, *[""] * (width - len(top.labels))]
    table = replace(top, labels=labels, cells=cells, rows=rows, at=at, load=body.text)
    for position in sorted(range(width), key=lambda i: (cells[i].numbers is None, cells[i].gaps)):
        blank = blank[~table.column(position, blank).filled] if len(blank) else blank
    return table.select(np.delete(at, blank)) if len(blank) else table


@dataclass(frozen=True)
class Body:
    """The rows below the header, from byte `start` on, each of up to `width` fields."""

    data: bytes
    start: int
    delimiter: str
    width: int
    can_cut: bool  # no cell holds a line break

    def parse(self, is_counted: bool, **options: Any) -> list[pd.DataFrame]:
        """Split blocks of rows side by side: pandas does not hold the interpreter meanwhile.

        If it `is_counted`, the distinct texts of its parts are held to the limit.
        """
        n_texts: list[int] | None = [] if is_counted else None
        with warnings.catch_warnings(), ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as pool:
            # Of columns with mixed types, which are read again as text, and of `_EXACT`.
            warnings.simplefilter("ignore")
            parts = pool.map(partial(self._parse_block, n_texts, options), self._blocks())
            return list(chain.from_iterable(parts))

    def text(self, position: int | None = None) -> np.ndarray:
        """Give the cells of one column, or of all."""
        columns = None if position is None else [position]
        cells = np.vstack(self.parse(False, dtype=object, na_filter=False, usecols=columns))
        return cells if position is None else cells[:, 0]

    def _blocks(self) -> Iterator[slice]:
        """Cut at line ends. The last block is long too, so that it is not just blank lines."""
        start = self.start
        size = len(self.data)
        while self.can_cut and (
            end := self.data.find(b"\n", start + _BLOCK, max(size - _BLOCK, 0)) + 1
        ):
            yield slice(start, end)
            start = end
        yield slice(start, size)

    def _parse_block(self, n_texts: list[int] | None, options: Any, block: slice) -> list[Any]:
        # After a full row, pandas fills short ones with empty cells.
        full = self.delimiter.join(['""'] * self.width) + "\n"
        reader = pd.read_csv(
            io.BytesIO(full.encode() + memoryview(self.data)[block]),
            sep=self.delimiter,
            header=0,
            names=range(self.width),
            index_col=False,
            skipinitialspace=True,
            keep_default_na=False,
            chunksize=_MOST_CELLS // self.width + 1,
            **options,
        )
        parts = []
        for part in reader:
            parts.append(part)
            if n_texts is not None:
                n_texts += [cells.nunique() for _, cells in part.items() if cells.dtype.kind == "O"]
                limits.check_texts(sum(n_texts))
        return parts


def _parse_body(body: Body, top: Table, n_rows: int) -> list[Cells] | None:
    """Give the columns, as numbers if they are plain; None if pandas finds other rows."""
    request = top.request
    marks = {request.decimal} if request.decimal else decimal_marks(top)
    mark = marks.pop() if len(marks) == 1 else None
    keys = request.subject, request.group, request.method_column
    labels = [name for name in (*keys, *request.item_columns, *request.categorical) if name]
    as_text = {i for name in labels for i in matches(name, top.names)}
    gaps = {
        i: _gaps(column)
        for i, column in enumerate(map(top.column, range(len(top.cells))))
        if i not in as_text and column.fits(_PLAIN[mark or "."])[column.has_quantity].all()
    }
    options: dict[str, Any] = {"decimal": mark or ".", **_EXACT}
    options["dtype"] = {i: object for i in range(body.width) if i not in gaps}
    is_counted = n_rows * len(options["dtype"]) > limits.MAX_TEXTS  # Counting takes time.
    try:
        blocks = body.parse(is_counted, na_values=gaps, **options)
        if late := _late_gaps(blocks, gaps):
            gaps |= late
            blocks = body.parse(is_counted, na_values=gaps, **options)
    except UsageError:
        raise
    except (ValueError, OverflowError):
        return None
    if sum(map(len, blocks)) != n_rows:
        return None
    cells = []
    for i in range(body.width):
        parts = [block[i] for block in blocks]
        if i not in gaps:
            texts = np.concatenate(parts)
            cells.append(Cells(texts, native=None if i in as_text else _time_stamps(texts)))
        # Without a known mark, 1.234 may be a thousand times as much.
        elif all(part.dtype.kind in ("if" if mark else "i") for part in parts):
            numbers = np.concatenate(parts, dtype=float)
            cells.append(Cells(partial(body.text, i), None, numbers, gaps[i][1:], mark))
        else:
            cells.append(Cells(partial(body.text, i)))
    return cells


def _time_stamps(texts: np.ndarray) -> pd.Series | None:
    """Convert a logger's column, in which every cell is an ISO date with its time."""
    if match := _STAMP.fullmatch(texts[0]):
        with suppress(ValueError):
            stamps = pd.to_datetime(texts, format=f"%Y-%m-%d{match[1]}%H:%M:%S", cache=False)
            # pandas also takes "nan" and "now", which the reader of dates must judge.
            if set(map(len, texts)) == {len(texts[0])}:
                return pd.Series(stamps.as_unit("us"))
    return None


def _late_gaps(blocks: list[pd.DataFrame], gaps: Gaps) -> Gaps:
    """Find the usual words for a missing value in columns whose top did not show them."""
    late = {}
    for i, known in gaps.items():
        words = [block[i] for block in blocks if block[i].dtype.kind not in "if"]
        if found := {word for part in words for word in part[part.isin(_USUAL_GAPS)]}:
            late[i] = (*known, *sorted(found))
    return late


def _gaps(column: Column) -> tuple[str, ...]:
    """Give "", and the words for a missing value at the top of a column of numbers."""
    texts = set(column.texts[~column.has_quantity]) - {""}
    return ("", *sorted(text for text in texts if np.isnan(plain_number(text))))
