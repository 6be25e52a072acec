"""The files of Stata, through pandas, and of SPSS and SAS, through pyreadstat.

They share their value labels, missing codes and display formats.
"""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io._cells.cell import Cells, as_cell
from coat_sklearn.io._formats.decoding import Decoder
from coat_sklearn.io._formats.frame import cells_of, typed_table
from coat_sklearn.io._formats.limits import check_bytes, check_cells, columns_to_read
from coat_sklearn.io._formats.number_formats import dated_cells
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table

# It keeps each byte as it is, so that the text can be decoded afterwards.
_RAW = "ISO-8859-1"
_LONGEST_RANGE = 100
_XPORT_COLUMNS_A_STEP = 200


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
