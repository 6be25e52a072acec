"""Choose the covariates and give each its type."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Message, Parameter, Setting, UsageError, message_of, quote
from coat_sklearn.io._cells.dates import DATE, read_dates
from coat_sklearn.io._cells.labels import read_labels
from coat_sklearn.io._cells.numbers import NUMERAL, read_numbers
from coat_sklearn.io._cells.times import holds_times, read_times
from coat_sklearn.io._columns import impostors
from coat_sklearn.io._columns.devices import METHOD, means_devices, read_devices
from coat_sklearn.io._columns.pairs import Pairs
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import Column, Notes, Table

_CENSORED = re.compile(r"[<>≤≥~]=? ?(?:[-+]?[\d.,]+|[LU]?LO[DQ])", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+$€£]?\d.*")
_MOST_CODES = 12
# The years 1990 to 2039, as spreadsheets count days.
_FIRST_SERIAL, _LAST_SERIAL = 32874, 51135
_KINDS = {"M": "date", "m": "duration", "O": "time of day", "b": "true or false"}
_COVARIATES = Parameter("covariates")
_AS_CATEGORIES = Message("; if the column holds categories, pass ", Setting("categorical"))
_LEAVE_OUT = Message(", or leave the column out of ", _COVARIATES)

Covariates = dict[Hashable, pd.Series]


def named_covariates(table: Table, pairs: Pairs, roles: set[int]) -> Covariates:
    """Read the covariates that the user named."""
    categorical = _categorical(table)
    covariates: Covariates = {}
    unused = categorical - roles
    for name in table.request.covariates or ():
        if means_devices(name, table):
            covariates[METHOD] = read_devices(pairs)
            continue
        position = table.find(name, "covariates")
        unused.discard(position)
        column = table.column(position, pairs.rows)
        if _is_empty(column):
            raise refusal(f"Column {quote(column.name)} is empty; take it out of ", _COVARIATES)
        kind = "labels" if position in categorical else _kind(column)
        covariates[table.labels[position]] = _read(column, kind, pairs)
    if unused:
        setting = Setting("categorical", [table.labels[min(unused)]])
        raise refusal(setting, " is not a covariate; add it to ", _COVARIATES)
    return covariates


def guessed_covariates(
    table: Table, pairs: Pairs, roles: set[int], subject: pd.Series | None
) -> tuple[Covariates, dict[Hashable, str]]:
    """Read the columns without a role as covariates; say why each of the rest is left out."""
    categorical = _categorical(table)
    items = {table.find(name, "item_columns") for name in table.request.item_columns}
    covariates: Covariates = {}
    left_out = {}
    for position, label in enumerate(table.labels):
        if position in roles:
            continue
        # What is noted of a column matters only if the column is kept.
        column = replace(table.column(position, pairs.rows), notes=Notes())
        if position in items:
            found = "identifies the items"
        elif position in categorical:
            found = _read(column, "labels", pairs)
        else:
            found = _reason_to_leave_out(column, pairs, subject) or _try_to_read(column, pairs)
        if isinstance(found, str):
            left_out[label if column.name else f"column {position + 1}"] = found
        else:
            covariates[label] = found
            table.notes.adopt(column.notes)
    return covariates, left_out


def find_identifiers(table: Table, pairs: Pairs, roles: set[int], used: Covariates) -> Covariates:
    """Give the other columns whose values recur, which may mark rows that belong together."""
    found = {}
    for position, (label, name) in enumerate(zip(table.labels, table.names, strict=True)):
        if position not in roles and label not in used:
            values = impostors.recurring_values(table.column(position, pairs.rows), pairs)
            is_named = name and table.names.count(name) == 1
            if values is not None:
                found[label if is_named else f"column {position + 1}"] = values
    return found


def describe(covariate: pd.Series) -> str:
    """Put a covariate's type in words."""
    if isinstance(covariate.dtype, pd.CategoricalDtype):
        count = covariate.nunique()
        kind = f"category ({count} {'level' if count == 1 else 'levels'})"
        kind = f"ordered {kind}" if covariate.cat.ordered else kind
    else:
        kind = _KINDS.get(covariate.dtype.kind, "number")
    missing = covariate.isna().sum()
    return f"{kind}, {missing} missing" if missing else kind


def _categorical(table: Table) -> set[int]:
    names = [name for name in table.request.categorical if not means_devices(name, table)]
    return {table.find(name, "categorical") for name in names}


def _is_empty(column: Column) -> bool:
    if column.numbers is not None:
        return bool(np.isnan(column.numbers).all())
    return not (column.has_label if column.native is None else column.filled).any()


def _reason_to_leave_out(column: Column, pairs: Pairs, subject: pd.Series | None) -> str | None:
    table = column.table
    if not column.name:
        return "it has no name"
    if table.names.count(column.name) > 1:
        return "several columns have this name"
    if reason := impostors.reason_by_name(column.name):
        return reason
    if _is_empty(column):
        return "empty"
    # A long table may number its rows or its items, and omitted rows leave gaps.
    whole = column if len(pairs.rows) == len(table.rows) else table.column(column.position)
    by_item = column
    if table.request.is_long:
        by_item = table.column(column.position, pairs.sources[pairs.one_an_item, 0])
    if any(map(impostors.is_running_number, {whole, by_item})):
        return "a running number"
    if subject is not None and impostors.is_replicate_counter(
        by_item, subject.iloc[pairs.one_an_item]
    ):
        return "a replicate counter"
    is_text = _kind(column) in ("labels", "codes", "numbers with units")
    if is_text and impostors.is_nearly_unique(by_item):
        return "text that differs in nearly every row"
    return None


def _try_to_read(column: Column, pairs: Pairs) -> pd.Series | str:
    """Give a column that nobody named, or the reason why it is no covariate."""
    try:
        values = _read(column, _kind(column), pairs)
    except UsageError as error:
        return message_of(error)
    if values.isna().all():
        return "empty"
    return impostors.reason_by_readings(values, pairs) or values


def _kind(column: Column) -> str:
    """Tell what most of a column holds, so that its strays are errors and not categories."""
    if column.native is not None:
        return "labels" if column.has_categories else "native"
    if column.numbers is not None:
        return "numbers"
    column = column.sample()
    present = column.has_quantity
    if not present.any():
        return "labels"
    if column.table.header_row is None and _holds_codes(column):
        return "codes"
    if holds_times(column):
        return "times"
    dates = column.fits(DATE)
    if column.share(dates) >= 0.5:
        return "dates"
    numbers = column.fits(NUMERAL) & present & ~dates
    if numbers.any() and column.share(numbers | column.fits(_CENSORED)) >= 0.5:
        return "numbers"
    if numbers.sum() > _MOST_CODES:
        return "numbers"
    if present.sum() > _MOST_CODES and column.share(column.fits(_WITH_UNIT)) >= 0.9:
        return "numbers with units"
    return "labels"


def _holds_codes(column: Column) -> bool:
    """Tell digits that are text in a container that could have held them as numbers."""
    return not column.stored.any() and all(map(str.isdigit, column.texts[column.has_quantity]))


def _read(column: Column, kind: str, pairs: Pairs) -> pd.Series:
    values: Any
    if kind == "codes":
        column.note("digits that are stored as text are read as categories")
    if kind in ("labels", "codes"):
        values = read_labels(column)
    elif kind == "native":
        values = _read_native(column)
    elif kind == "dates":
        values = read_dates(column, _AS_CATEGORIES)
    elif kind == "times":
        values = read_times(column, _AS_CATEGORIES)
    else:
        values = read_numbers(column, _AS_CATEGORIES)
        if _FIRST_SERIAL <= np.fmin.reduce(values) <= np.fmax.reduce(values) <= _LAST_SERIAL:
            column.note("read as numbers, which may be a spreadsheet's day numbers for dates")
    return pairs.merge(values, column, _LEAVE_OUT)


def _read_native(column: Column) -> Any:
    """Keep the container's type, and blank what the user declared missing."""
    assert column.native is not None
    if column.numbers is not None:
        return column.native.mask(np.isnan(read_numbers(column))).array
    if column.table.request.na:
        column.note_missing(column.texts[~column.has_label])
        return column.native.where(column.has_label[column.codes]).array
    return column.native.array
