"""The bulk of a long text file, through the fast parser of pandas."""

import inspect
import io
import re
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from joblib import cpu_count

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._cells.cell import Cells
from coat_sklearn.io._cells.numbers import decimal_marks, plain_number
from coat_sklearn.io._formats.limits import check_texts
from coat_sklearn.io._names import matches
from coat_sklearn.io._table import Column, Table

_BLOCK = 4_000_000  # bytes
_MOST_THREADS = 4
_MOST_CELLS = 2_000_000  # parsed at a time
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]?\d+(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
_STAMP = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d")
_USUAL_GAPS = ["NA", "N/A", "n/a", "#N/A", "NULL", "."]
# By default, older pandas may miss a float's last digit.
_EXACT = {"float_precision": "round_trip"}

Gaps = dict[int, tuple[str, ...]]


@dataclass(frozen=True)
class Body:
    """The rows below the header, from byte `start` on, each of up to `width` fields."""

    data: bytes
    start: int
    delimiter: str
    width: int
    can_cut: bool  # no cell holds a line break

    def parse(self, n_texts: list[int] | None, **options: Any) -> list[pd.DataFrame]:
        """Split blocks of rows side by side: pandas does not hold the interpreter meanwhile.

        The different texts of each part are counted in `n_texts`, and held to the limit.
        """
        with warnings.catch_warnings(), ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as pool:
            # Of columns with mixed types, which are read again as text, and of `_EXACT`.
            warnings.simplefilter("ignore")
            parts = pool.map(partial(self._parse_block, n_texts, options), self._blocks())
            return list(chain.from_iterable(parts))

    def text(self, position: int | None = None) -> np.ndarray:
        """Give the cells of one column, or of all."""
        columns = None if position is None else [position]
        cells = np.vstack(self.parse(None, dtype=object, na_filter=False, usecols=columns))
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
                check_texts(sum(n_texts))
        return parts


def parse_body(body: Body, top: Table, n_rows: int) -> list[Cells] | None:
    """Give the columns, as numbers if they are plain; None if pandas finds other rows."""
    request = top.request
    marks = {request.decimal} if request.decimal else decimal_marks(top)
    mark = marks.pop() if len(marks) == 1 else None
    keys = request.subject, request.group, request.method_column
    labels = [name for name in (*keys, *request.item_columns, *request.categorical) if name]
    as_text = {i for name in labels for i in matches(name, top.names)}
    gaps = {
        i: _gaps(top.column(i))
        for i in range(len(top.cells))
        if i not in as_text and _is_plain(top.column(i), mark or ".")
    }
    options: dict[str, Any] = {"decimal": mark or ".", **(_EXACT if _takes_exact() else {})}
    options["dtype"] = {i: object for i in range(body.width) if i not in gaps}
    try:
        blocks = body.parse([], na_values=_with_blank(gaps), **options)
        if late := _late_gaps(blocks, gaps):
            gaps |= late
            blocks = body.parse([], na_values=_with_blank(gaps), **options)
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
            cells.append(Cells(partial(body.text, i), numbers=numbers, gaps=gaps[i], mark=mark))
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


def _takes_exact() -> bool:
    return _EXACT.keys() <= inspect.signature(pd.read_csv).parameters.keys()


def _with_blank(gaps: Gaps) -> dict[int, list[str]]:
    return {i: ["", *spellings] for i, spellings in gaps.items()}


def _late_gaps(blocks: list[pd.DataFrame], gaps: Gaps) -> Gaps:
    """Find the usual words for a missing value in columns whose top did not show them."""
    late = {}
    for i, known in gaps.items():
        words = [block[i] for block in blocks if block[i].dtype.kind not in "if"]
        if found := {word for part in words for word in part[part.isin(_USUAL_GAPS)]}:
            late[i] = (*known, *sorted(found))
    return late


def _is_plain(column: Column, mark: str) -> bool:
    return bool(column.fits(_PLAIN[mark])[column.has_quantity].all())


def _gaps(column: Column) -> tuple[str, ...]:
    """Give the words for a missing value at the top of a column of numbers."""
    texts = set(column.texts[~column.has_quantity]) - {""}
    return tuple(sorted(text for text in texts if np.isnan(plain_number(text))))
