"""Tables whose columns have names and types: DataFrames, Parquet, Stata, SPSS and SAS.

Stata's files are read through pandas, and those of SPSS and SAS through pyreadstat. They share
their value labels, missing codes and display formats.
"""

import io
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io._formats import limits
from coat_sklearn.io._formats.decoding import Decoder
from coat_sklearn.io._formats.limits import check_bytes, check_cells, columns_to_read
from coat_sklearn.io._formats.number_formats import date_cells, dated_cells
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Cell, Cells, Notes, Table, as_cell

_UNUSED = ("sheet", "delimiter", "header_row")
# It keeps each byte as it is, so that the text can be decoded afterwards.
_RAW = "ISO-8859-1"
_LONGEST_RANGE = 100
_XPORT_COLUMNS_A_STEP = 200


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


@dataclass(frozen=True)
class _Variable:
    """What a file says of a column."""

    name: str
    display_format: str
    labels: dict[Any, str]
    is_ordinal: bool = False
    missing: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class _Contents:
    """A file whose columns are yet to be loaded. If `is_raw`, its text is yet to be decoded."""

    program: str
    variables: list[_Variable]
    n_rows: int
    load: Callable[[list[str]], pd.DataFrame]
    is_raw: bool


class _Stata(StataReader):
    """pandas keeps the header to itself, and refuses a file in which two codes share a label."""

    def _set_encoding(self) -> None:
        self._encoding = _RAW

    def contents(self) -> _Contents:
        """Describe the file."""
        sets = self.value_labels()
        variables = [
            _Variable(name, shown, sets.get(used, {}))
            for name, shown, used in zip(self._varlist, self._fmtlist, self._lbllist, strict=True)
        ]
        return _Contents("stata", variables, self._nobs, self._load, is_raw=True)

    def _load(self, names: list[str]) -> pd.DataFrame:
        # Or older pandas would skip the long strings.
        self._value_labels_read = False
        return self.read(columns=names, convert_dates=False, convert_categoricals=False)

    def _insert_strls(self, data: pd.DataFrame) -> pd.DataFrame:
        # A long text is stored once, and may stand in every row.
        keys = [data[name] for name, kind in zip(data, self._typlist, strict=True) if kind == "Q"]
        check_bytes(
            sum(len(self.GSO[str(key)]) for some in keys for key in some), "The file's text"
        )
        return super()._insert_strls(data)


def read_stata(file: BinaryIO, request: Request, notes: Notes) -> Table:
    """Read a dta file. Its missing values, from ``.`` to ``.z``, all become NaN."""
    with _Stata(file) as reader:
        return _table(reader.contents(), request, notes)


def read_spss_or_sas(
    kind: str, path: Path, file: BinaryIO, request: Request, notes: Notes
) -> Table:
    """Read a file of the kind "sav", "sas7bdat" or "xport", with the labels of a SAS catalog."""
    if isinstance(file, io.BytesIO):
        raise UsageError(f"{path} holds an SPSS or SAS file; unpack it or save it, and name that")
    if not request.encoding:
        try:
            return _table(_spss_or_sas(kind, path, None, notes), request, notes)
        except UnicodeDecodeError:
            pass  # The file names no encoding.
    return _table(_spss_or_sas(kind, path, _RAW, notes), request, notes)


def _spss_or_sas(kind: str, path: Path, encoding: str | None, notes: Notes) -> _Contents:
    import pyreadstat

    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), encoding=encoding)
    _, about = read(metadataonly=True, **({"user_missing": True} if kind == "sav" else {}))
    labels = about.variable_value_labels
    if kind == "sas7bdat":
        labels = _catalog_labels(path, about.variable_to_label, encoding, notes)
    variables = [
        _Variable(
            name,
            about.original_variable_types.get(name) or "",
            labels.get(name, {}),
            is_ordinal=about.variable_measure.get(name) == "ordinal",
            missing=about.missing_ranges.get(name, []),
        )
        for name in about.column_names
    ]
    n_rows = about.number_rows or 0
    step = len(variables)
    if kind == "xport":
        # It does not count its rows, for which the library reserves 800 kB a column.
        n_rows = path.stat().st_size // sum(about.variable_storage_width.values())
        step = _XPORT_COLUMNS_A_STEP

    def load(names: list[str]) -> pd.DataFrame:
        parts = [
            read(usecols=names[start : start + step], disable_datetime_conversion=True)[0]
            for start in range(0, len(names), step)
        ]
        return parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)

    return _Contents("spss" if kind == "sav" else "sas", variables, n_rows, load, bool(encoding))


def _catalog_labels(
    path: Path, formats: dict[str, str], encoding: str | None, notes: Notes
) -> dict[str, Any]:
    """SAS keeps value labels in a file of their own."""
    import pyreadstat

    for catalog in path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"):
        if catalog.is_file():
            sets = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
            notes.add(f"Value labels are taken from {quote(catalog.name)}.")
            return {name: sets[used] for name, used in formats.items() if used in sets}
    return {}


def _table(contents: _Contents, request: Request, notes: Notes) -> Table:
    decoder = Decoder(request, notes)

    def decoded(value: Any) -> Any:
        is_raw = contents.is_raw and isinstance(value, str)
        return decoder.decode(value.encode(_RAW)) if is_raw else value

    names = [decoded(variable.name) for variable in contents.variables]
    kept = columns_to_read(names, [contents.n_rows] * len(names), request, notes)
    frame = contents.load([contents.variables[i].name for i in kept])
    check_cells(frame.size)
    cells = []
    for i in kept:
        variable = contents.variables[i]
        column = frame[variable.name]
        declared = tuple(map(decoded, declared_codes(names[i], variable.missing, notes)))
        if column.dtype.kind not in "fiu":
            codes, texts = pd.factorize(column)
            plain = Cells(np.array([*map(decoded, texts), ""], dtype=object)[codes])
        elif dated := dated_cells(column, variable.display_format, contents.program):
            cells.append(dated)
            continue
        else:
            plain = cells_of(column)
        labels = {decoded(code): decoded(text) for code, text in variable.labels.items()}
        cells.append(
            replace(plain, labels=labels, is_ordinal=variable.is_ordinal, declared=declared)
        )
    return typed_table([names[i] for i in kept], cells, len(frame), request, notes)


def declared_codes(name: str, ranges: list[dict[str, Any]], notes: Notes) -> list[str]:
    """Spell SPSS's missing codes out: single values, and the whole numbers of short ranges."""
    codes = []
    for bounds in ranges:
        notes.about(name, "the codes that the file declares as missing are read as missing")
        if bounds["lo"] == bounds["hi"]:
            codes.append(str(as_cell(bounds["lo"])))
        elif not isinstance(bounds["lo"], str) and bounds["hi"] - bounds["lo"] <= _LONGEST_RANGE:
            codes += map(str, range(math.ceil(bounds["lo"]), math.floor(bounds["hi"]) + 1))
    return codes
