"""Parquet, through pyarrow."""

from typing import Any, BinaryIO

import numpy as np

from coat_sklearn.io._cells.cell import Cells
from coat_sklearn.io._formats import limits
from coat_sklearn.io._formats.decoding import Decoder
from coat_sklearn.io._formats.frame import columns_of, typed_table
from coat_sklearn.io._formats.number_formats import date_cells
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table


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
