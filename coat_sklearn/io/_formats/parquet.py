"""Parquet, through pyarrow."""

import io

from coat_sklearn.io._formats.frame import columns_of, typed_table
from coat_sklearn.io._formats.layout import check_cells
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table


def read_parquet(data: bytes, request: Request, notes: Notes) -> Table:
    """Read the file, whose size is known before it is unpacked."""
    from pyarrow import parquet

    request.refuse_unused("a Parquet file", "encoding")
    file = parquet.ParquetFile(io.BytesIO(data))
    check_cells(file.metadata.num_rows * file.metadata.num_columns)
    # As floats, long identifiers beside a gap would lose their last digits.
    frame = file.read().to_pandas(integer_object_nulls=True)
    return typed_table(*columns_of(frame), len(frame), request, notes)
