"""Which rows of a wide or long table make up each pair of readings."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Message, Parameter, Setting, joined, listing, quote
from coat_sklearn._inputs.schema import Notation
from coat_sklearn.io._cells.codes import missing_codes
from coat_sklearn.io._cells.labels import read_keys
from coat_sklearn.io._cells.notation import decide_readings, read_readings
from coat_sklearn.io._columns.summaries import check_last_rows
from coat_sklearn.io._names import clean, fold, holds_all, matches, suggest
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import CellError, Column, Table

METHODS = Message(Parameter("m1"), " and ", Parameter("m2"))
_MOST_ENTRIES = 50  # of an exclusion that is spelled out


@dataclass(frozen=True)
class Pairs:
    """Pairs of readings, complete or not, one device or replicate after another.

    Attributes
    ----------
    names : tuple
        The devices and then the reference, as the table spells them; None for the reference of
        ready differences.
    readings : ndarray of float, shape (n, 2)
        NaN where a reading is missing. One column of differences; none if no methods were named.
    sources : ndarray of int, shape (n, 2)
        The positions in the table of a pair's first and last row, which may be the same.
    parts : tuple
        The devices or, with replicates in columns, a column of each replicate.
    part, item : ndarray of int
        Each pair's position in `parts`, and a number that the pairs of one row or item share.
    columns : tuple of int
        The positions of the columns that hold the readings or name their methods.
    notations : dict
        How each column or method is written.
    """

    names: tuple[Hashable, ...]
    readings: np.ndarray
    sources: np.ndarray
    parts: tuple[Hashable, ...]
    part: np.ndarray
    item: np.ndarray
    columns: tuple[int, ...] = ()
    notations: dict[str, Notation] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def is_stacked(self) -> bool:
        """Whether there are several devices."""
        return len(self.names) > 2

    @property
    def shares_items(self) -> bool:
        """Whether a row or item gives several pairs."""
        return len(self.parts) > 1

    @property
    def device(self) -> np.ndarray:
        """Each pair's position in `names`."""
        return self.part if self.is_stacked else np.zeros(len(self), dtype=int)

    @cached_property
    def rows(self) -> np.ndarray:
        """The positions in the table of all rows that belong to a pair, in order."""
        return np.flatnonzero(np.bincount(self.sources.ravel()))

    @cached_property
    def one_an_item(self) -> np.ndarray | slice:
        """Selects one pair of each item, in the table's order."""
        return np.unique(self.item, return_index=True)[1] if self.shares_items else slice(None)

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
        arrays = ("readings", "sources", "part", "item")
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
            raise CellError.of(
                "it differs within a pair",
                f"{column.table.place(*column.rows[cells])}, column {quote(column.name)}: "
                f"{quote(texts[0])} and {quote(texts[1])} differ within one pair of readings; ",
                Message("correct one", remedy),
            )
        return first.where(first.notna(), last)


def pair_rows(table: Table, devices: Sequence[Hashable]) -> Pairs:
    """Pair each device's readings with those of the reference."""
    if table.request.is_long:
        return _pair_long(table, devices)
    if devices or table.request.difference is not None:
        return _pair_wide(table, devices)
    rows = np.arange(len(table.rows))
    return Pairs((), np.empty((len(rows), 0)), np.column_stack([rows, rows]), (), 0 * rows, rows)


def _parameters(devices: Sequence[Hashable], table: Table) -> list[tuple[Hashable, str]]:
    if table.request.difference is not None:
        return [(table.request.difference, "difference")]
    return [*((name, "m1") for name in devices), *((name, "m2") for name in table.request.m2)]


def _refuse_repeated(names: Sequence[Hashable], n_first: int) -> None:
    first, second = names[:n_first], names[n_first:]
    for name in names:
        if name in first and name in second:
            raise refusal(METHODS, f" both name {quote(name)}; name two methods")
        if names.count(name) > 1:
            parameter = Parameter("m1" if name in first else "m2")
            raise refusal(parameter, f" names {quote(name)} twice; name it once")


def _pair_wide(table: Table, devices: Sequence[Hashable]) -> Pairs:
    named, request = _parameters(devices, table), table.request
    if devices and not any(matches(name, table.names) for name, _ in named):
        _refuse_long(table, [name for name, _ in named])
    positions = tuple(table.find(name, parameter) for name, parameter in named)
    names = tuple(table.labels[i] for i in positions)
    _refuse_repeated(names, len(devices))
    # For each part, the positions in `names` of its columns; -1 where unpaired replicates run out.
    first, second = range(len(devices)), range(len(devices), len(names))
    sides: list[tuple[int, ...]] = [(i, second[0]) for i in first] or [(0,)]
    methods = names if devices else (names[0], None)
    if request.has_replicate_columns:
        sides = list(zip_longest(first, second, fillvalue=-1))
        methods = _name_methods(table, names[: len(devices)], names[len(devices) :])

    def gather(values: list[np.ndarray]) -> np.ndarray:
        values = [*values, np.full(len(table.rows), np.nan)]
        return np.vstack([np.column_stack([values[i] for i in side]) for side in sides])

    rows = np.tile(np.arange(len(table.rows)), len(sides))
    sources, columns = np.column_stack([rows, rows]), [table.column(i) for i in positions]
    readings, notations = read_readings(
        columns, list(map(decide_readings, columns)), gather, sources
    )
    for own in np.split(readings, len(sides)):
        check_last_rows(own, table)
    parts = tuple(names[side[0] if side[0] >= 0 else side[1]] for side in sides)
    part = np.repeat(np.arange(len(sides)), len(table.rows))
    written = {column.name: notation for column, notation in zip(columns, notations, strict=True)}
    return Pairs(methods, readings, sources, parts, part, rows, positions, written)


def _name_methods(table: Table, *sides: Sequence[Hashable]) -> tuple[str, ...]:
    """Call each method by what its replicates' names share: J for J1, J2 and J3."""
    texts = [list(map(clean, side)) for side in sides]
    stems = [os.path.commonprefix(side) for side in texts]  # noqa: RUF071
    stems = [
        stem if len(side) == 1 else stem.rstrip("0123456789").rstrip(" _.-#([")
        for stem, side in zip(stems, texts, strict=True)
    ]
    if not all(stems) or stems[0] == stems[1]:
        stems = [side[0] if len(side) == 1 else f"({', '.join(side)})" for side in texts]
    how = "paired in this order" if not table.request.is_unpaired else "unpaired"
    subject = ", and each row is a subject" if table.request.subject is None else ""
    table.notes.add(
        f"Columns {listing(texts[0])} and {listing(texts[1])} are replicates of two methods, "
        f"{how}{subject}."
    )
    return tuple(stems)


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
    orphans = table.column(value, np.flatnonzero(~table.column(method).filled))
    if len(orphans.rows):
        problem = f"has no method; fill in column {quote(table.names[method])}"
        orphans.refuse(orphans.has_quantity, problem)
    rows = np.flatnonzero(sides >= 0)
    # All methods' cells show how the column is written, but each method has its own codes.
    own = [np.flatnonzero(sides[rows] == side) for side in range(len(names))]
    columns = [
        replace(table.column(value, rows[at]), method=clean(name))
        for at, name in zip(own, [*devices, *request.m2], strict=True)
    ]
    shared = decide_readings(replace(columns[-1], where=rows))
    items = np.arange(len(rows)) if request.is_unpaired else _number_items(table, keys, rows)

    # For each item and method, the position in `rows`; -1 picks the filler appended below.
    slots = np.full((items.max() + 1, len(names)), -1)
    slots[items, sides[rows]] = np.arange(len(rows))
    if np.count_nonzero(slots >= 0) < len(rows):
        _refuse_duplicates(table, rows, items, sides[rows], names)
    device, item = np.nonzero((slots[:, :-1] >= 0).T | (slots[:, -1] >= 0))
    at = np.column_stack([slots[item, device], slots[item, -1]])
    sources = np.sort(rows[np.where(at < 0, at[:, ::-1], at)], axis=1)

    def gather(values: list[np.ndarray]) -> np.ndarray:
        in_rows = np.full(len(rows) + 1, np.nan)
        in_rows[np.concatenate(own)] = np.concatenate(values)
        return in_rows[at]

    notations = [shared._replace(na=missing_codes(column)) for column in columns]
    readings, notations = read_readings(columns, notations, gather, sources)
    written = dict(zip(names, notations, strict=True))
    return Pairs(names, readings, sources, names[:-1], device, item, (method, value), written)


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
    _refuse_repeated(names, len(names) - 1)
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
    is_copy = table.select(rows).as_text().duplicated().to_numpy()
    is_other = pd.Series(slots).duplicated().to_numpy() & ~is_copy
    if not is_other.any():
        copies = table.rows[rows[is_copy]]
        runs = np.split(copies, np.flatnonzero(np.diff(copies) > 1) + 1)
        entries = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        excluded = Message("pass ", Setting("exclude", [*table.request.exclude, *entries]))
        count = "row is an exact copy" if len(copies) == 1 else "rows are exact copies"
        remedy = excluded if len(runs) <= _MOST_ENTRIES else "delete the duplicates"
        raise refusal(f"{len(copies)} {count} ({table.name_rows(copies)}); ", remedy)
    second = np.argmax(is_other)
    first = np.argmax(slots == slots[second])
    raise refusal(
        f"{table.place(*table.rows[rows[[first, second]]])} both hold "
        f"{quote(names[sides[second]])} for the same item, and cannot be paired; ",
        Message("add the replicate column to ", Parameter("item_columns"), ", or delete one"),
    )
