"""R's rda, RData and rds, through the parser of rdata.

Its converter is not used: it loses the classes of dates and times, and would convert every object
in a workspace. No R code is run.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, listing
from coat_sklearn.io._cells.cell import Cells
from coat_sklearn.io._formats.decoding import Decoder
from coat_sklearn.io._formats.frame import cells_of, typed_table
from coat_sklearn.io._formats.labelled import declared_codes
from coat_sklearn.io._formats.limits import check_cells, columns_to_read
from coat_sklearn.io._formats.number_formats import date_cells, duration_cells, time_cells
from coat_sklearn.io._formats.sheets import Rows, Sheet, choose_sheet
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table

# The parser makes an object of about 400 bytes for each cell of text.
MAX_STRINGS = 2_000_000
# How a string begins: ASCII, UTF-8, Latin-1, NA.
_STRING_MARKS = (b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\x40\x09", b"\0\0\0\x09\xff\xff\xff\xff")
_LATIN_1, _UTF_8 = 4, 8
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_SAVE_ALONE = "in R, save the data frame alone, with saveRDS() or write.csv()"


@dataclass(frozen=True)
class _Object:
    """A parsed R object. A compact vector, such as 1:n, is expanded only when it is read."""

    parsed: Any
    decoder: Decoder

    @property
    def kind(self) -> str:
        return self.parsed.info.type.name

    def child(self, parsed: Any) -> "_Object":
        return replace(self, parsed=parsed.referenced_object or parsed)

    def entries(self) -> Iterator[tuple[str, "_Object"]]:
        """Walk a list of pairs, as holds a workspace's objects or an object's attributes."""
        rest = self
        while rest.kind == "LIST":
            first, others = rest.parsed.value
            yield rest.child(rest.parsed.tag).symbol(), self.child(first)
            rest = self.child(others)

    def symbol(self) -> str:
        return self._text(self.parsed.value) or ""

    def attributes(self) -> dict[str, "_Object"]:
        found = self.parsed.value[2] if self.kind == "ALTREP" else self.parsed.attributes
        return {} if found is None else dict(self.child(found).entries())

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes().get(name)
        return [] if found is None else found.values().tolist()

    def items(self) -> list[tuple[str, "_Object"]]:
        """Give the members of a list, under their names or else their numbers."""
        members = self.expanded().parsed.value
        names = self.attribute("names") or [str(i + 1) for i in range(len(members))]
        return [(name or "", self.child(m)) for name, m in zip(names, members, strict=True)]

    def expanded(self) -> "_Object":
        """Look through the wrapper in which R may keep a vector."""
        if self.kind == "ALTREP" and self._compact_class().startswith("wrap_"):
            return self.child(self.parsed.value[1].value[0]).expanded()
        return self

    def is_vector(self) -> bool:
        return self.expanded().kind in ("LGL", "INT", "REAL", "STR", "ALTREP")

    def values(self) -> np.ndarray:
        """Give a vector. NA is None in text, and masked among whole numbers and truth values."""
        plain = self.expanded()
        if plain is not self:
            return plain.values()
        if self.kind == "STR":
            return np.array([self._text(text) for text in self.parsed.value], dtype=object)
        if self.kind != "ALTREP":
            return self.parsed.value
        state = self.parsed.value[1].value
        if self._compact_class() == "deferred_string":
            numbers = self.child(state[0]).values().tolist()
            return np.array([None if pd.isna(n) else f"{n:.15g}" for n in numbers], dtype=object)
        count, start, step = map(int, state)
        check_cells(count)
        return start + step * np.arange(count)

    def _compact_class(self) -> str:
        return self.child(self.parsed.value[0].value[0]).symbol()

    def _text(self, text: Any) -> str | None:
        if text.value is None:
            return None
        if text.info.gp & _UTF_8:
            return text.value.decode(errors="replace")
        if text.info.gp & _LATIN_1:
            return text.value.decode("cp1252", errors="replace")
        return self.decoder.decode(text.value)


def read_r(file: BinaryIO, request: Request, notes: Notes) -> Table:
    """Read the file's data frame. Several, also in a list, are chosen among like sheets."""
    frames = list(_data_frames(_parse(file.read(), request, notes)))
    if not frames:
        raise UsageError(
            "The R data file holds no data frame; in R, make one with as.data.frame(), and save it"
        )
    sheets = [Sheet(title, True, partial(_header, frame)) for title, frame in frames]
    _, frame = frames[choose_sheet(sheets, request, notes, "data frame")]
    columns = frame.items()
    n_rows = _count_rows(frame)
    kept = columns_to_read([name for name, _ in columns], [n_rows] * len(columns), request, notes)
    read = [
        (name, _cells(name, column, n_rows, notes)) for name, column in (columns[i] for i in kept)
    ]
    if unread := [name for name, cells in read if cells is None]:
        notes.add(f"Columns that hold lists, matrices or periods are not read: {listing(unread)}.")
    names: list[Any] = [name for name, cells in read if cells]
    cells = [cells for _, cells in read if cells]
    table = typed_table(names, cells, n_rows, replace(request, sheet=None), notes)
    return replace(table, request=request)


def _parse(data: bytes, request: Request, notes: Notes) -> list[tuple[str, _Object]]:
    import rdata

    if sum(map(data.count, _STRING_MARKS)) > MAX_STRINGS:
        raise UsageError(
            f"The R data file holds more than the limit of {MAX_STRINGS:,} cells of text; "
            "in R, turn such columns into factors, or save the table with write.csv()"
        )
    try:
        parsed = rdata.parser.parse_data(data, expand_altrep=False)
    except (NotImplementedError, RecursionError, ValueError) as error:
        raise UsageError(
            f"The R data file is damaged, or holds objects that cannot be read; {_SAVE_ALONE}"
        ) from error
    if (native := parsed.extra.encoding) and native.upper().startswith(("CP", "ISO")):
        request = replace(request, encoding=request.encoding or native)
    top = _Object(parsed.object, Decoder(request, notes))
    return list(top.entries()) if data.startswith(b"RD") else [("", top)]


def _data_frames(
    objects: list[tuple[str, _Object]], within: str = ""
) -> Iterator[tuple[str, _Object]]:
    for name, found in objects:
        if found.expanded().kind != "VEC":
            continue
        title = f"{within}${name}" if within else name
        classes = found.attribute("class")
        if "data.frame" in classes:
            yield title, found
        # A list with a class is a model or the like, whose copy of the data is not meant.
        elif classes in ([], ["list"]):
            yield from _data_frames(found.items(), title)


def _header(frame: _Object, _: Sheet) -> Rows:
    yield 1, [name for name, _ in frame.items()]


def _count_rows(frame: _Object) -> int:
    names = frame.attributes()["row.names"].values()
    # Rows without names are stored as NA and their count.
    return abs(int(names[1])) if len(names) == 2 and np.ma.is_masked(names) else len(names)


def _cells(name: str, column: _Object, n_rows: int, notes: Notes) -> Cells | None:
    classes = set(column.attribute("class"))
    if not column.is_vector() or "Period" in classes:
        return None
    values = column.values()
    if len(values) != n_rows:
        return None
    if "factor" in classes:
        return cells_of(_factor(values, column.attribute("levels"), "ordered" in classes))
    if "integer64" in classes:
        values = np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min)
    if values.dtype.kind in "fi" and (cells := _times(name, column, classes, values, notes)):
        return cells
    return _labelled(name, column, _series(values), notes)


def _series(values: np.ndarray) -> pd.Series:
    if values.dtype.kind == "f":
        # R's NA is a NaN that makes arithmetic warn.
        return pd.Series(np.where(np.isnan(values), np.nan, values))
    if not np.ma.is_masked(values):
        return pd.Series(np.asarray(values), dtype=values.dtype)
    nullable = pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray
    return pd.Series(nullable(np.asarray(values), np.ma.getmaskarray(values)))


def _factor(codes: np.ndarray, levels: list[str | None], is_ordered: bool) -> pd.Series:
    # NA may itself be a level.
    positions, distinct = pd.factorize(np.array([None, *levels], dtype=object))
    codes = positions[np.ma.filled(codes, 0).astype(int)]
    return pd.Series(pd.Categorical.from_codes(codes, distinct.tolist(), ordered=is_ordered))


def _times(
    name: str, column: _Object, classes: set[str], values: np.ndarray, notes: Notes
) -> Cells | None:
    """Convert dates, times and durations: R's own, and those of hms, lubridate and data.table."""
    numbers = np.ma.filled(values.astype(float), np.nan)
    if "Date" in classes:
        return date_cells(np.floor(numbers) * _SECONDS["days"], "unix", stored=numbers)
    if classes & {"hms", "ITime"}:
        return time_cells(numbers)
    if classes & {"difftime", "Duration"}:
        return duration_cells(numbers * _SECONDS[(column.attribute("units") or ["secs"])[0]])
    if "POSIXct" not in classes:
        return None
    cells = date_cells(numbers, "unix", stored=numbers)
    zone = (column.attribute("tzone") or [""])[0]
    if cells.native is not None:
        in_utc = cells.native.dt.tz_localize("UTC")
        if zone:
            with suppress(KeyError, ValueError):
                return Cells(native=in_utc.dt.tz_convert(zone))
        cells = Cells(native=in_utc)
    notes.about(name, "times are in UTC, since the file names no known time zone for them")
    return cells


def _labelled(name: str, column: _Object, values: pd.Series, notes: Notes) -> Cells:
    """Keep the value labels and missing codes that haven brings along from SPSS and Stata."""
    ranges = [{"lo": code, "hi": code} for code in column.attribute("na_values")]
    if bounds := column.attribute("na_range"):
        ranges.append({"lo": bounds[0], "hi": bounds[1]})
    for missing in ranges:
        values = values.mask(values.between(missing["lo"], missing["hi"]).fillna(False))
    labels = {}
    found = column.attributes().get("labels")
    if found and found.is_vector():
        pairs = zip(found.values().tolist(), found.attribute("names"), strict=False)
        labels = {code: text for code, text in pairs if not pd.isna(code)}
    return replace(
        cells_of(values), labels=labels, declared=tuple(declared_codes(name, ranges, notes))
    )
