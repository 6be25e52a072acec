"""Read the subjects and groups, and omit the pairs that lack what the analysis needs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Parameter, Setting, quote
from coat_sklearn._results.notes import Note
from coat_sklearn.io._cells.labels import read_keys, read_labels
from coat_sklearn.io._columns.pairs import METHODS, Pairs
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import CellError, Notes, Table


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
