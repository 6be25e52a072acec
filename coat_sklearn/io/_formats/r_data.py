"""The data frames in R's rda, RData and rds files, with the classes of their columns."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta, timezone
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io._formats import r_stream as r
from coat_sklearn.io._formats.decoding import Decoder
from coat_sklearn.io._formats.frame import cells_of, declared_codes, typed_table
from coat_sklearn.io._formats.limits import check_cells, columns_to_read
from coat_sklearn.io._formats.number_formats import date_cells, duration_cells, time_cells
from coat_sklearn.io._formats.sheets import Rows, Sheet, choose_sheet
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Cells, Notes, Table

_LATIN_1, _UTF_8 = 1 << 14, 1 << 15
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_POSIX_ZONE = re.compile(r"(?:[A-Za-z]{3,}|<.+>)([-+]?)(\d\d?)(?::(\d\d))?(?::00)?")
_VECTORS = (r.LOGICAL, r.INTEGER, r.REAL, r.TEXT)
_SEQUENCES = ("compact_intseq", "compact_realseq")
_COMPACT_VECTORS = (*_SEQUENCES, "deferred_string")
_OTHER_KINDS = {r.LIST: "a list", r.RAW: "a vector of bytes", r.COMPLEX: "a complex vector"}


@dataclass(frozen=True)
class _Object:
    """A parsed R object. A compact vector, such as 1:n, is expanded only when it is read."""

    node: r.Node
    decoder: Decoder

    def child(self, node: r.Node) -> "_Object":
        return replace(self, node=node)

    def entries(self) -> list[tuple[str, "_Object"]]:
        """Give a list of pairs, as holds a workspace's objects or an object's attributes."""
        pairs = self.node.value if self.node.kind == r.PAIRS else []
        return [(self._text(tag.value) or "", self.child(member)) for tag, member in pairs]

    def attributes(self) -> dict[str, "_Object"]:
        found = self.node.attributes
        return {} if found is None else dict(self.child(found).entries())

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes().get(name)
        return [] if found is None else found.values().tolist()

    def items(self) -> list[tuple[str, "_Object"]]:
        """Give the members of a list, under their names or else their numbers."""
        members = self.plain().node.value
        names = self.attribute("names") or [str(i + 1) for i in range(len(members))]
        return [(name or "", self.child(m)) for name, m in zip(names, members, strict=True)]

    @property
    def compact_class(self) -> str:
        """The name of a compact vector's class, which alone says what its state means."""
        if self.node.kind != r.COMPACT:
            return ""
        (_, symbol), *_ = self.node.value[0].value
        return self._text(symbol.value) or ""

    def plain(self) -> "_Object":
        """Look through the wrappers of R and of the package arrow, which store their values."""
        if self.compact_class.startswith("wrap_"):
            return self.first_of_state().plain()
        if self.compact_class.startswith("arrow::array_"):
            return self.child(self.node.value[1]).plain()
        return self

    def is_vector(self) -> bool:
        plain = self.plain()
        return plain.node.kind in _VECTORS or plain.compact_class in _COMPACT_VECTORS

    def describe(self) -> str:
        """Say what an object is that is no vector."""
        plain = self.plain()
        if plain.compact_class:
            return f"a vector of the unknown kind {quote(plain.compact_class)}"
        if "data.frame" in self.attribute("class"):
            return "a data frame"
        return _OTHER_KINDS.get(plain.node.kind, "an object that is no vector")

    def values(self) -> np.ndarray:
        """Give a vector. NA is None in text, and masked among whole numbers and truth values."""
        if not self.is_vector():
            raise UsageError(f"The R data file holds {self.describe()}; in R, use write.csv()")
        plain = self.plain()
        if plain.node.kind == r.TEXT:
            codes, distinct = plain.node.value
            return np.array([self._text(string) for string in distinct], dtype=object)[codes]
        if plain.compact_class in _SEQUENCES:
            count, start, step = map(int, plain.node.value[1].value)
            check_cells(count)
            return start + step * np.arange(count)
        if plain.compact_class:  # Numbers that are yet to become text.
            codes, numbers = pd.factorize(_numbers(plain.first_of_state().values()))
            return np.array([*(f"{n:.15g}" for n in numbers), None], dtype=object)[codes]
        return plain.node.value

    def first_of_state(self) -> "_Object":
        state = self.node.value[1]
        return self.child(state.value[0] if state.kind == r.LIST else state.value[0][1])

    def _text(self, string: r.String) -> str | None:
        flags, text = string
        if text is None:
            return None
        if flags & _UTF_8:
            return text.decode(errors="replace")
        if flags & _LATIN_1:
            return text.decode("cp1252", errors="replace")
        return self.decoder.decode(text)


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
    unread = tuple((name, what) for name, what in read if isinstance(what, str))
    for name, what in unread:
        notes.about(name, f"not read, being {what}")
    names: list[Any] = [name for name, cells in read if isinstance(cells, Cells)]
    cells = [cells for _, cells in read if isinstance(cells, Cells)]
    table = typed_table(names, cells, n_rows, replace(request, sheet=None), notes)
    return replace(table, request=request, unread=unread)


def _parse(data: bytes, request: Request, notes: Notes) -> list[tuple[str, _Object]]:
    try:
        node, native = r.parse(data)
    except RecursionError as error:
        raise UsageError(
            "The R data file holds objects that are nested too deeply; in R, save the data frame "
            "alone, with saveRDS()"
        ) from error
    with suppress(LookupError):  # A session in ASCII or UTF-8 may hold any bytes.
        if codecs.lookup(native).name not in ("ascii", "utf-8"):
            request = replace(request, encoding=request.encoding or native)
    top = _Object(node, Decoder(request, notes))
    return top.entries() if data.startswith(b"RD") else [("", top)]


def _data_frames(
    objects: list[tuple[str, _Object]], within: str = ""
) -> Iterator[tuple[str, _Object]]:
    for name, found in objects:
        if found.plain().node.kind != r.LIST:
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


def _cells(name: str, column: _Object, n_rows: int, notes: Notes) -> Cells | str:
    """Give a column's cells, or say what it is instead."""
    classes = set(column.attribute("class"))
    if "POSIXlt" in classes:
        return _clock_times(column, n_rows)
    if "Period" in classes:
        return "a period, whose months and days have no fixed length"
    if not column.is_vector():
        return column.describe()
    values = column.values()
    if len(values) != n_rows:
        return "a matrix" if column.attribute("dim") else "a vector of another length"
    if "factor" in classes:
        return cells_of(_factor(values, column.attribute("levels"), "ordered" in classes))
    if "integer64" in classes:
        values = np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min)
    if values.dtype.kind in "fi" and (cells := _times(name, column, classes, values, notes)):
        return cells
    return _labelled(name, column, values, notes)


def _numbers(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(values.astype(float), np.nan)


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
    """Convert dates, times and durations, also those of chron, hms, lubridate and data.table."""
    numbers = _numbers(values)
    if "Date" in classes:
        return date_cells(np.floor(numbers) * _SECONDS["days"], "unix", stored=numbers)
    if "dates" in classes:
        month, day, year = map(int, column.attribute("origin") or (1, 1, 1970))
        days = numbers + (date(year, month, day) - date(1970, 1, 1)).days
        return date_cells(np.round(days * _SECONDS["days"], 3), "unix", stored=numbers)
    if "times" in classes:
        return time_cells(np.round(numbers * _SECONDS["days"], 3))
    if classes & {"hms", "ITime"}:
        return time_cells(numbers)
    if classes & {"difftime", "Duration"}:
        return duration_cells(numbers * _SECONDS[(column.attribute("units") or ["secs"])[0]])
    if "POSIXct" not in classes:
        return None
    cells = date_cells(numbers, "unix", stored=numbers)
    if cells.native is not None:
        in_utc = cells.native.dt.tz_localize("UTC")
        if zone := _zone(column):
            with suppress(KeyError, ValueError):
                return Cells(native=in_utc.dt.tz_convert(zone))
        cells = Cells(native=in_utc)
    notes.about(name, "times are in UTC, since the file names no known time zone for them")
    return cells


def _zone(column: _Object) -> str:
    """Give the time zone as pandas names it. R follows POSIX, in whose "UTC+2" the + is west."""
    name = (column.attribute("tzone") or [""])[0] or ""
    if not (match := _POSIX_ZONE.fullmatch(name)) or int(match[2]) > 23:
        return name
    west = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return str(timezone(west if match[1] == "-" else -west))


def _clock_times(column: _Object, n_rows: int) -> Cells:
    """Convert POSIXlt, which is a list of the fields of a calendar and a clock."""
    fields = dict(column.items())
    year, month, day, hour, minute, second, is_summer = (
        np.resize(_numbers(fields[name].values()), n_rows)
        for name in ("year", "mon", "mday", "hour", "min", "sec", "isdst")
    )
    months = (12 * (year - 70) + month).astype("m8[M]")
    elapsed = np.datetime64("1970-01") + months - np.datetime64("1970-01-01")
    days = elapsed / np.timedelta64(1, "D")
    seconds = ((days + day - 1) * 24 + hour) * 3600 + minute * 60 + second
    cells = date_cells(seconds, "unix", stored=seconds)
    if cells.native is not None and (zone := _zone(column)):
        with suppress(KeyError, ValueError):  # Without a known zone, the clock's times stand.
            zoned = cells.native.dt.tz_localize(zone, is_summer > 0, "shift_forward")
            return Cells(native=zoned)
    return cells


def _labelled(name: str, column: _Object, values: np.ndarray, notes: Notes) -> Cells:
    """Keep the value labels and missing codes that haven brings along from SPSS and Stata."""
    ranges = [{"lo": code, "hi": code} for code in column.attribute("na_values")]
    if bounds := column.attribute("na_range"):
        ranges.append({"lo": bounds[0], "hi": bounds[1]})
    series = _series(values)
    for missing in ranges:
        series = series.mask(series.between(missing["lo"], missing["hi"]).fillna(False))
    is_text = values.dtype == object
    cells = Cells(np.where(series.isna(), "", values)) if is_text else cells_of(series)
    labels = {}
    found = column.attributes().get("labels")
    if found and found.is_vector():
        pairs = zip(found.values().tolist(), found.attribute("names"), strict=False)
        labels = {code: text for code, text in pairs if not pd.isna(code)}
    return replace(cells, labels=labels, declared=tuple(declared_codes(name, ranges, notes)))
