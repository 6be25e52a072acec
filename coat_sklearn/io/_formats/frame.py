"""Tables whose columns have names and types: a DataFrame, or Parquet, which is read into one."""

from collections.abc import Hashable
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from coat_sklearn.io._cells.cell import Cell, Cells, as_cell
from coat_sklearn.io._formats import limits
from coat_sklearn.io._formats.decoding import Decoder
from coat_sklearn.io._formats.number_formats import date_cells
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table

_UNUSED = ("sheet", "delimiter", "header_row")


def read_frame(frame: pd.DataFrame, request: Request, notes: Notes) -> Table:
    """Read a frame in memory. Named levels of its index are columns too."""
    # A copy, since the study's `source` is made later, when the frame may have changed.
    labels, cells = columns_of(frame.copy(), Decoder(request, notes), "a DataFrame")
    return typed_table(labels, cells, len(frame), request, notes, in_memory=True)


def typed_table(
    labels: list[Hashable],
    cells: list[Cells],
    n_rows: int,
    request: Request,
    notes: Notes,
    in_memory: bool = False,
) -> Table:
    """Make the table. A file's rows count from 1, as its program's data editor shows them."""
    request.refuse_unused("a table with names and types of its own", *_UNUSED)
    at = np.arange(n_rows)
    rows = at if in_memory else at + 1
    return Table(labels, cells, rows, at, request, notes, in_memory=in_memory)


def columns_of(
    frame: pd.DataFrame, decoder: Decoder, what: str
) -> tuple[list[Hashable], list[Cells]]:
    """Give the names and the cells of a frame's named index levels and of its columns."""
    levels = [
        (name, pd.Series(frame.index.get_level_values(i)))
        for i, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    columns = [*levels, *frame.items()]
    coded = [_holds_bytes(column) for _, column in columns]
    if not any(coded):
        decoder.request.refuse_unused(what, "encoding")
    cells = [
        _decoded(column, decoder) if is_coded else cells_of(column)
        for (_, column), is_coded in zip(columns, coded, strict=True)
    ]
    return [label for label, _ in columns], cells


def _holds_bytes(column: pd.Series) -> bool:
    """Tell text that nobody has decoded: Parquet's without its annotation, or `read_sas`'s."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if isinstance(values.dtype, pd.ArrowDtype):
        return "binary" in str(values.dtype)
    return values.dtype.kind == "S" or (values.dtype == object and bytes in set(map(type, values)))


def _decoded(column: pd.Series, decoder: Decoder) -> Cells:
    def text(value: object) -> Cell:
        return decoder.decode(value) if isinstance(value, bytes) else as_cell(value)

    if isinstance(column.dtype, pd.CategoricalDtype):
        return cells_of(column.cat.rename_categories(lambda level: str(text(level))))
    return Cells(np.fromiter(map(text, column.to_numpy(object)), object))


def cells_of(column: pd.Series) -> Cells:
    """Keep a column's type, unless it is text or a mixture, which is read as a file's cells are."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "fiub":
        column = column.array.__arrow_array__().to_pandas()
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        column = column.astype(pd.CategoricalDtype(ordered=True))
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "fiu":
        return Cells(native=column, numbers=_as_shown(column))
    if column.dtype.kind in "bMm" or isinstance(column.dtype, pd.CategoricalDtype):
        return Cells(native=column)
    return Cells(partial(_as_cells, column))


def _as_shown(column: pd.Series) -> np.ndarray:
    """Give the numbers, with 99.9 in single precision as 99.9 and not as 99.900002."""
    numbers = column.to_numpy(float, na_value=np.nan)
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if dtype.kind != "f" or dtype.itemsize >= 8:
        return numbers
    codes, exact = pd.factorize(numbers, use_na_sentinel=False)
    shown = np.fromiter(map(float, map(str, exact.astype(dtype))), float)
    # A whole number may be an identifier, whose last digits count.
    return np.where(exact == np.round(exact), exact, shown)[codes]


def _as_cells(column: pd.Series) -> np.ndarray:
    return np.array([as_cell(value) for value in column.to_numpy(object)], dtype=object)


def read_parquet(source: BinaryIO, request: Request, notes: Notes) -> Table:
    """Read the file, whose columns are measured before they are unpacked."""
    from pyarrow import parquet

    file = parquet.ParquetFile(source, pre_buffer=False)
    names = list(dict.fromkeys(file.schema_arrow.names))
    cells = dict.fromkeys(names, 0)
    sizes = dict.fromkeys(names, 0)
    groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    # Each item of a list counts as a cell.
    for i, (name, *nested) in enumerate(file.reader.column_paths):
        chunks = [group.column(i) for group in groups]
        count = sum(chunk.num_values for chunk in chunks)
        size = sum(chunk.total_uncompressed_size for chunk in chunks)
        is_measurable = not nested and count <= limits.MAX_CELLS and size <= limits.MAX_BYTES
        if is_measurable and chunks and all(map(_is_coded_text, chunks)):
            size = _text_size(
                parquet.ParquetFile(source, pre_buffer=False, read_dictionary=[name]), name
            )
        cells[name] += count
        sizes[name] += size
    kept = limits.columns_to_read(names, [*cells.values()], request, notes, [*sizes.values()])
    columns = None if len(kept) == len(names) else [names[i] for i in kept]
    frame = file.read(columns, use_threads=False).to_pandas(
        integer_object_nulls=True,  # as floats, long identifiers would lose their last digits
        date_as_object=False,
        use_threads=False,
        split_blocks=True,
        self_destruct=True,
    )
    labels, read = columns_of(frame, Decoder(request, notes), "a Parquet file")
    return typed_table(labels, list(map(_check_dates, read)), len(frame), request, notes)


def _check_dates(cells: Cells) -> Cells:
    """Let a date beyond the calendar's years be an error in its own cell."""
    if cells.native is None or cells.native.dtype.kind != "M":
        return cells
    dates = cells.native.to_numpy("datetime64[s]")
    seconds = np.where(np.isnat(dates), np.nan, dates.astype(float))
    checked = date_cells(seconds, "unix", stored=seconds)
    return checked if checked.native is None else cells


def _is_coded_text(chunk: Any) -> bool:
    """Tell whether each text is stored once, so that its size says nothing of the column's."""
    is_coded = chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page
    return is_coded and not any("DELTA" in encoding for encoding in chunk.encodings)


def _text_size(file: Any, name: str) -> int:
    from pyarrow import compute, types

    size = 0
    for chunk in file.read([name], use_threads=False).column(0).chunks:
        if types.is_dictionary(chunk.type):
            size += compute.binary_length(chunk.dictionary).take(chunk.indices).sum().as_py() or 0
        else:
            size += chunk.nbytes
    return size
