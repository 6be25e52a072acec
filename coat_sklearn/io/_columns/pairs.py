"""Which rows make up each pair of readings, with its device, subject and group; which lack one."""

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, cast

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Message, Parameter, Setting, joined, listing, quote
from coat_sklearn._inputs.schema import METHOD, Notation
from coat_sklearn._results.notes import Note
from coat_sklearn.io._cells.labels import as_labels, missing_codes, read_keys, read_labels
from coat_sklearn.io._cells.notation import decide_readings, read_readings
from coat_sklearn.io._columns.summaries import check_last_rows
from coat_sklearn.io._request import clean, fold, holds_all, matches, refusal, suggest
from coat_sklearn.io._table import CellError, Column, Notes, Table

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


def free_the_name(table: Table) -> Table:
    """Rename a column that is called as the covariate of the devices is."""
    request = table.request
    new = f"{METHOD} (column)"
    is_taken = request.has_devices or (new in request.features and new not in table.names)
    if not is_taken or METHOD not in table.names:
        return table
    roles = [request.method_column, request.value_column, request.subject, *request.m2]
    named = [*roles, *request.item_columns, *request.m1]
    if any(table.names.index(METHOD) in matches(name, table.names) for name in named):
        return table
    table.notes.add(f"{quote(METHOD)} names the devices, so that column is called {quote(new)}.")
    names = zip(table.labels, table.names, strict=True)
    return replace(table, labels=[new if name == METHOD else label for label, name in names])


def means_devices(name: Hashable, table: Table) -> bool:
    """Tell whether a name stands for the devices: "method", or a long table's method column."""
    if not table.request.has_devices or name is None:
        return False
    found = matches(name, [METHOD, *table.names])[:1]
    column = table.request.method_column
    return found == [0] or (
        column is not None and found == [1 + table.find(column, "method_column")]
    )


def read_devices(pairs: Pairs) -> pd.Series:
    """Give each pair's device or, with replicates in columns, its first column."""
    return pd.Series(pd.Categorical.from_codes(pairs.part, list(pairs.parts)), name=METHOD)


def rows_as_subjects(table: Table, pairs: Pairs) -> pd.Series:
    """Tie together the pairs that share a row or, in a long table, an item."""
    first = pairs.sources[:, 0]
    items = [table.find(name, "item_columns") for name in table.request.item_columns]
    keys = [pd.Series(as_labels(table.column(i, first))) for i in items]
    labels = keys[0] if keys else pd.Series(table.rows[first])
    for key in keys[1:]:
        labels = labels.astype(str) + " / " + key.astype(str)
    return labels.astype("category").cat.remove_unused_categories().rename("row")


def read_role(table: Table, pairs: Pairs, position: int, parameter: str) -> pd.Series:
    """Give each pair's subject or group."""
    column = table.column(position, pairs.rows)
    labels = read_keys(column, parameter) if parameter == "subject" else read_labels(column)
    values = pairs.merge(labels, column)
    if column.native is not None:
        values = values.cat.remove_unused_categories()
    return values.rename(table.labels[position])


def continued(
    values: pd.Series, table: Table, lost: Pairs, position: int | None, read: Callable[..., Any]
) -> pd.Series:
    """Follow the pairs' values with those that `read` finds in a column for the `lost` pairs.

    Of a container's own categories, those go that only excluded rows have.
    """
    is_declared = position is not None and table.column(position).has_categories
    if not (len(lost) or is_declared):
        return values
    parts = [values]
    if position is None:
        parts.append(read(lost))
    elif len(lost):
        column = replace(table.column(position, lost.rows), notes=Notes())
        try:
            parts.append(lost.merge(read(column)))
        except CellError as error:
            table.notes.add(
                f"In the omitted rows, {quote(column.name)} counts as missing: {error.reason}."
            )
    if isinstance(values.dtype, pd.CategoricalDtype):
        parts = [part.astype("category").cat.remove_unused_categories() for part in parts]
        levels = list(dict.fromkeys(level for part in parts for level in part.cat.categories))
        if position is not None and is_declared:
            column = table.column(position)
            own = cast(pd.Series, column.cells.native).value_counts(sort=False)
            levels = [x for x, n in own.items() if x in levels or not (n or str(x) in column.na)]
        parts = [part.astype(pd.CategoricalDtype(levels, values.cat.ordered)) for part in parts]
    joined = pd.concat(parts, ignore_index=True).rename(values.name)
    return joined.reindex(range(len(values) + len(lost)))


def usable_pairs(
    table: Table, pairs: Pairs, group: int | None, subject: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which pairs to keep, and which are lost for their readings alone. Note the others."""
    grouped = np.ones(len(pairs), dtype=bool)
    usable = _with_readings(table, pairs) if pairs.names else grouped.copy()
    if group is not None:
        column = table.column(group)
        grouped = column.has_label[column.codes][pairs.sources].any(axis=1)
        _note_omitted(
            table, pairs.select(usable & ~grouped).rows, f"a missing {quote(column.name)}"
        )
        usable &= grouped
        if not usable.any():
            empty = f"Column {quote(column.name)} is empty in the rows to analyse; name another as "
            raise refusal(empty, Setting("group"))
    if table.request.is_unpaired:
        usable = _with_both_methods(table, pairs, usable, subject)
    return usable, grouped & ~usable


def rows_without_pair(pairs: Pairs, usable: np.ndarray) -> np.ndarray:
    """Give the positions of the rows that belong to omitted pairs only."""
    lost = np.zeros(pairs.sources.max() + 1, dtype=bool)
    lost[pairs.sources.compress(~usable, axis=0)] = True
    if pairs.shares_items:
        lost[pairs.sources.compress(usable, axis=0)] = False
    return np.flatnonzero(lost)


def _with_readings(table: Table, pairs: Pairs) -> np.ndarray:
    first, second = ~np.isnan(pairs.readings[:, 0]), ~np.isnan(pairs.readings[:, -1])
    usable = first | second if table.request.is_unpaired else first & second
    devices = range(len(pairs.names) - 1)
    measured = [*(first[pairs.device == device].any() for device in devices), second.any()]
    if not all(measured):
        name = quote(pairs.names[measured.index(False)])
        if pairs.names[-1] is None:
            raise refusal(f"Column {name} is empty; check ", Parameter("difference"))
        raise refusal(f"{name} has no readings; check ", METHODS)
    kept = np.bincount(pairs.device[usable], minlength=len(devices))
    if not kept.all():
        both = f"{quote(pairs.names[kept.argmin()])} and {quote(pairs.names[-1])}"
        remedy = Parameter("item_columns") if table.request.is_long else METHODS
        raise refusal(f"No pair has the readings of both {both}; check ", remedy)
    _note_omitted(table, rows_without_pair(pairs, usable), "a missing reading")
    if pairs.shares_items and not table.request.is_unpaired and not usable.all():
        lost = np.bincount(pairs.part[~usable])
        counts = ", ".join(f"{lost[i]} of {quote(pairs.parts[i])}" for i in np.flatnonzero(lost))
        table.notes.add(f"Pairs omitted for a missing reading: {counts}.")
    return usable


def _with_both_methods(
    table: Table, pairs: Pairs, usable: np.ndarray, subject: int | None
) -> np.ndarray:
    """Keep the rows of those subjects whom each method has measured, and note the others."""
    kept = pairs.select(usable)
    subjects = kept.item if subject is None else read_role(table, kept, subject, "subject")
    measured = pd.DataFrame(~np.isnan(kept.readings)).groupby(subjects, observed=True)
    complete = usable.copy()
    complete[usable] = measured.transform("any").all(axis=1)
    if not complete.any():
        raise refusal("No subject has readings by both methods; check ", Parameter("subject"))
    _note_omitted(table, pairs.select(usable & ~complete).rows, "a subject with one method only")
    return complete


def _note_omitted(table: Table, positions: np.ndarray, why: str) -> None:
    if len(positions):
        rows = table.name_rows(table.rows[positions])
        table.notes.add(Note.of("omitted", f"Omitted for {why}: {rows}."))
