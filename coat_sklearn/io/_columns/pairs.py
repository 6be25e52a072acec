"""Which rows of a wide or long table make up each pair of readings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Message, Parameter, Setting, joined, listing, quote
from coat_sklearn.io._cells.labels import read_keys
from coat_sklearn.io._cells.numbers import read_numbers
from coat_sklearn.io._cells.times import holds_times, read_minutes
from coat_sklearn.io._columns.summaries import check_last_rows
from coat_sklearn.io._names import fold, holds_all, matches, suggest
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import Column, Table

METHODS = Message(Parameter("m1"), " and ", Parameter("m2"))
_HALF_A_DAY = 720  # minutes


@dataclass(frozen=True)
class Pairs:
    """Pairs of readings, complete or not, one device after another.

    Attributes
    ----------
    names : tuple
        The devices and then the reference, as the table spells them.
    readings : ndarray of float, shape (n, 2)
        NaN where a reading is missing. No columns if no methods were named.
    sources : ndarray of int, shape (n, 2)
        The positions in the table of a pair's first and last row, which may be the same.
    device, item : ndarray of int
        Each pair's position in `names`, and a number that the pairs of one reference reading share.
    columns : tuple of int
        The positions of the columns that hold the readings or name their methods.
    """

    names: tuple[Hashable, ...]
    readings: np.ndarray
    sources: np.ndarray
    device: np.ndarray
    item: np.ndarray
    columns: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def is_stacked(self) -> bool:
        """Whether there are several devices."""
        return len(self.names) > 2

    @cached_property
    def rows(self) -> np.ndarray:
        """The positions in the table of all rows that belong to a pair, in order."""
        return np.flatnonzero(np.bincount(self.sources.ravel()))

    @cached_property
    def one_an_item(self) -> np.ndarray | slice:
        """Selects one pair of each item, in the table's order."""
        return np.unique(self.item, return_index=True)[1] if self.is_stacked else slice(None)

    @cached_property
    def _ends(self) -> tuple[np.ndarray | slice, np.ndarray | None]:
        """The positions in `rows` of the first rows and, unless they are the same, of the last."""
        first, last = self.sources.T
        if np.array_equal(first, self.rows) and np.array_equal(first, last):
            return slice(None), None
        at = np.cumsum(np.bincount(self.rows)) - 1
        return at[first], None if np.array_equal(first, last) else at[last]

    def select(self, mask: np.ndarray) -> "Pairs":
        """Keep the masked pairs."""
        if mask.all():
            return self
        arrays = ("readings", "sources", "device", "item")
        return replace(self, **{name: getattr(self, name).compress(mask, 0) for name in arrays})

    def merge(self, values: Any, column: Column | None = None, remedy: str = "") -> pd.Series:
        """Reduce values, one for each of `rows`, to one a pair. In a `column`, they must agree."""
        first_at, last_at = self._ends
        first = pd.Series(values[first_at], copy=False)
        if last_at is None:
            return first
        last = pd.Series(values[last_at])
        differs = (first.notna() & last.notna() & (first != last)).to_numpy(bool, na_value=False)
        if column is not None and differs.any():
            cells = np.searchsorted(self.rows, self.sources[np.argmax(differs)])
            texts = column.texts[column.codes[cells]]
            raise refusal(
                f"{column.table.place(*column.rows[cells])}, column {quote(column.name)}: "
                f"{quote(texts[0])} and {quote(texts[1])} differ within one pair of readings; ",
                Message("correct one", remedy),
            )
        return first.where(first.notna(), last)


def pair_rows(table: Table, devices: Sequence[Hashable]) -> Pairs:
    """Pair each device's readings with those of the reference."""
    if table.request.is_long:
        return _pair_long(table, devices)
    if devices:
        return _pair_wide(table, devices)
    rows = np.arange(len(table.rows))
    return Pairs((), np.empty((len(rows), 0)), np.column_stack([rows, rows]), 0 * rows, rows, ())


def _parameters(devices: Sequence[Hashable], table: Table) -> list[tuple[Hashable, str]]:
    return [*((device, "m1") for device in devices), (table.request.m2, "m2")]


def _refuse_repeated(names: Sequence[Hashable]) -> None:
    for name in names:
        if name == names[-1] and names.count(name) > 1:
            raise refusal(METHODS, f" both name {quote(name)}; name two methods")
        if names.count(name) > 1:
            raise refusal(Parameter("m1"), f" names {quote(name)} twice; name each device once")


def _read_readings(column: Column) -> tuple[np.ndarray, bool | None]:
    """Give the readings, and whether they may be times of day; None if they are no times at all."""
    if column.numbers is None and holds_times(column):
        return read_minutes(column)
    if column.numbers is not None and column.has_categories:
        labels = listing(sorted(set(column.texts) - {""}))
        column.note(f"the readings are the codes of its labels ({labels})")
    return read_numbers(column), None


def _check_midnight(table: Table, pairs: Pairs) -> None:
    """Refuse 23:50 against 0:10, which may lie 20 minutes apart or 1,420."""
    remedy = "write the times after midnight as 24:10, 25:30 and so on, or as numbers of minutes"
    far = np.abs(pairs.readings[:, 0] - pairs.readings[:, 1]) > _HALF_A_DAY
    if far.any():
        place = table.place(*np.unique(table.rows[pairs.sources[np.argmax(far)]]))
        raise refusal(
            f"{place}: the two times are over 12 hours apart, and may cross midnight; {remedy}"
        )
    known = np.unique(pairs.readings[~np.isnan(pairs.readings)])
    # Late times, early times, and a long stretch of the day without any.
    if len(known) > 1 and np.ptp(known) > _HALF_A_DAY and np.diff(known).max() > _HALF_A_DAY / 2:
        table.notes.add(
            "The readings may be times of day that cross midnight. Their means, and differences "
            f"of unpaired readings, are then wrong; if so, {remedy}."
        )


def _pair_wide(table: Table, devices: Sequence[Hashable]) -> Pairs:
    named = _parameters(devices, table)
    if not any(matches(name, table.names) for name, _ in named):
        _refuse_long(table, [name for name, _ in named])
    positions = tuple(table.find(name, parameter) for name, parameter in named)
    names = tuple(table.labels[i] for i in positions)
    _refuse_repeated(names)
    columns, clocks = zip(*(_read_readings(table.column(i)) for i in positions), strict=True)
    by_device = [np.column_stack([column, columns[-1]]) for column in columns[:-1]]
    for readings in by_device:
        check_last_rows(readings, table)
    rows = np.tile(np.arange(len(table.rows)), len(devices))
    device = np.repeat(np.arange(len(devices)), len(table.rows))
    pairs = Pairs(
        names, np.vstack(by_device), np.column_stack([rows, rows]), device, rows, positions
    )
    if None in clocks and set(clocks) != {None}:
        plain = quote(names[clocks.index(None)])
        table.notes.add(f"Column {plain} holds plain numbers; check that they are minutes too.")
    if any(clocks):
        _check_midnight(table, pairs)
    return pairs


def _refuse_long(table: Table, methods: list[Hashable]) -> None:
    for position, cells in enumerate(table.cells):
        if cells.numbers is not None and cells.native is None:
            continue
        texts = table.column(position).sample().texts
        if any(holds_all(texts, [method]) for method in methods):
            name = table.labels[position]
            needed = (
                Setting("method_column", name),
                Setting("value_column"),
                Setting("item_columns"),
            )
            raise refusal(
                METHODS,
                f" name values of column {quote(name)}, not columns; for one reading a row, pass ",
                joined(needed, ", "),
            )


def _pair_long(table: Table, devices: Sequence[Hashable]) -> Pairs:
    """Join the rows by item and subject; if unpaired, leave each on its own."""
    request = table.request
    method = table.find(request.method_column, "method_column")
    value = table.find(request.value_column, "value_column")
    keys = {table.find(name, "item_columns"): "item_columns" for name in request.item_columns}
    if method == value or {method, value} & set(keys):
        three = map(Parameter, ("method_column", "value_column", "item_columns"))
        raise refusal(joined(three, ", "), " need different columns")
    if request.subject is not None:
        keys[table.find(request.subject, "subject")] = "subject"
    names, sides = _find_methods(table.column(method), _parameters(devices, table))
    # Merged cells leave a reading without its method.
    orphans = table.column(value, np.flatnonzero(~table.column(method).filled))
    if len(orphans.rows):
        problem = f"has no method; fill in column {quote(table.names[method])}"
        orphans.refuse(orphans.has_quantity, problem)
    rows = np.flatnonzero(sides >= 0)
    values, may_be_clock = _read_readings(table.column(value, rows))
    items = np.arange(len(rows)) if request.is_unpaired else _number_items(table, keys, rows)

    # For each item and method, the position in `rows`; -1 picks the filler appended below.
    slots = np.full((items.max() + 1, len(names)), -1)
    slots[items, sides[rows]] = np.arange(len(rows))
    if np.count_nonzero(slots >= 0) < len(rows):
        _refuse_duplicates(table, rows, items, sides[rows], names)
    device, item = np.nonzero((slots[:, :-1] >= 0).T | (slots[:, -1] >= 0))
    at = np.column_stack([slots[item, device], slots[item, -1]])
    sources = np.sort(rows[np.where(at < 0, at[:, ::-1], at)], axis=1)
    pairs = Pairs(names, np.append(values, np.nan)[at], sources, device, item, (method, value))
    if may_be_clock:
        _check_midnight(table, pairs)
    return pairs


def _find_methods(
    column: Column, methods: list[tuple[Hashable, str]]
) -> tuple[tuple[str, ...], np.ndarray]:
    """Give the table's names for the methods, and for each row its method's position, or -1."""
    texts = column.texts.tolist()
    # Only where two methods differ in nothing else does letter case tell them apart.
    key = str if len({fold(method) for method, _ in methods}) < len(methods) else fold
    sides, names = np.full(len(texts), -1), []
    for side, (method, parameter) in enumerate(methods):
        found = matches(method, texts)
        if not found:
            raise refusal(
                Parameter(parameter),
                f": no method {quote(method)} in column {quote(column.name)} "
                f"({suggest(method, texts)}); check the name and ",
                Parameter("method_column"),
            )
        names.append(texts[found[0]])
        sides[[key(text) == key(names[-1]) for text in texts]] = side
        if len(spellings := sorted(set(column.texts[sides == side]))) > 1:
            column.note(f"{listing(spellings)} are read as one method")
    _refuse_repeated(names)
    others = (sides < 0) & column.has_label
    column.refuse_sheet_errors(np.flatnonzero(others))
    if (ignored := (sides < 0) & (column.texts != "")).any():
        count, labels = ignored[column.codes].sum(), sorted(set(column.texts[ignored]))
        column.note(f"other methods are ignored ({listing(labels)}), in {count} of the rows")
    return tuple(names), sides[column.codes]


def _number_items(table: Table, keys: dict[int, str], rows: np.ndarray) -> np.ndarray:
    if not keys:
        raise refusal(
            Message("Pass ", Setting("item_columns"), " with the columns that the two readings "),
            f"of a pair share; the table has {listing(table.names)}",
        )
    codes = {i: read_keys(table.column(i, rows), name).codes for i, name in keys.items()}
    return pd.DataFrame(codes).groupby(list(codes), sort=False).ngroup().to_numpy()


def _refuse_duplicates(
    table: Table, rows: np.ndarray, items: np.ndarray, sides: np.ndarray, names: tuple[str, ...]
) -> None:
    slots = len(names) * items + sides
    second = np.argmax(pd.Series(slots).duplicated().to_numpy())
    first = np.argmax(slots == slots[second])
    raise refusal(
        f"{table.place(*table.rows[rows[[first, second]]])} both hold "
        f"{quote(names[sides[second]])} for the same item, and cannot be paired; ",
        Message("add the replicate column to ", Parameter("item_columns"), ", or delete one"),
    )
