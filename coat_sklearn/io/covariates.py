"""Choose the covariates and give each its type."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io import identifiers
from coat_sklearn.io.column import Column
from coat_sklearn.io.dates import DATE, read_dates
from coat_sklearn.io.derived import restates_differences
from coat_sklearn.io.labels import read_labels
from coat_sklearn.io.numerals import NUMERAL, read_numbers
from coat_sklearn.io.pairs import Pairs
from coat_sklearn.io.table import Table

_CENSORED = re.compile(r"[<>≤≥~]=? ?(?:[-+]?[\d.,]+|[LU]?LO[DQ])", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+$€£]?\d.*")
_MOST_CODES = 12
_SAMPLE = 2000
# The years 1990 to 2039, as spreadsheets count days.
_FIRST_SERIAL, _LAST_SERIAL = 32874, 51135
_AS_CATEGORIES = "; if the column holds categories, pass --categorical"
_LEAVE_OUT = ", or leave the column out with --covariates"


def named_covariates(
    table: Table, pairs: Pairs, roles: dict[int, str | None], names: Sequence[str]
) -> dict[str, pd.Series]:
    """Read the covariates that the user named."""
    positions = [table.find(name, "--covariates") for name in names]
    categorical = _categorical(table)
    if unused := categorical - set(positions) - set(roles):
        name = table.names[min(unused)]
        raise UsageError(f"--categorical {quote(name)} is not a covariate; add it to --covariates")
    covariates = {}
    for position in dict.fromkeys(positions):
        column = table.column(position, pairs.rows)
        if not column.has_label.any():
            raise UsageError(f"Column {quote(column.name)} is empty; take it out of --covariates")
        kind = "labels" if position in categorical else _kind(column)
        covariates[column.name] = _read(column, kind, table, pairs)
    return covariates


def other_covariates(
    table: Table, pairs: Pairs, roles: dict[int, str | None], subject: pd.Series | None
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """Read the columns without a role as covariates; say why each of the rest is left out."""
    categorical = _categorical(table)
    covariates, left_out = {}, {}
    for position, name in enumerate(table.names):
        if position in roles:
            if reason := roles[position]:
                left_out[name] = reason
            continue
        column = table.column(position, pairs.rows)
        if position in categorical:
            covariates[name] = _read(column, "labels", table, pairs)
        elif reason := _reason_to_leave_out(table, position, column, pairs, subject):
            left_out[name or f"column {position + 1}"] = reason
        else:
            values = _read(column, _kind(column), table, pairs)
            if values.dtype.kind == "f" and restates_differences(values.to_numpy(), pairs.readings):
                left_out[name] = "the difference or ratio of the two readings"
            else:
                covariates[name] = values
    return covariates, left_out


def describe(covariate: pd.Series) -> str:
    """Put a covariate's type in words."""
    if isinstance(covariate.dtype, pd.CategoricalDtype):
        count = len(covariate.cat.categories)
        kind = f"category ({count} {'level' if count == 1 else 'levels'})"
    else:
        kind = "number" if covariate.dtype.kind == "f" else "date"
    missing = covariate.isna().sum()
    return f"{kind}, {missing} missing" if missing else kind


def _categorical(table: Table) -> set[int]:
    return {table.find(name, "--categorical") for name in table.options.categorical}


def _reason_to_leave_out(
    table: Table, position: int, column: Column, pairs: Pairs, subject: pd.Series | None
) -> str | None:
    if not column.name:
        return "it has no name"
    if table.names.count(column.name) > 1:
        return "several columns have this name"
    if reason := identifiers.reason_by_name(column.name):
        return reason
    if not column.has_label.any():
        return "empty"
    # A long file may number its rows or its pairs, and omitted rows leave gaps.
    whole = column if len(pairs.rows) == len(table.rows) else table.column(position)
    by_pair = column
    if len(pairs.rows) > len(pairs.sources):
        by_pair = table.column(position, pairs.sources[:, 0])
    if identifiers.is_running_number(whole) or identifiers.is_running_number(by_pair):
        return "a running number"
    if subject is not None and identifiers.is_replicate_counter(by_pair, subject):
        return "a replicate counter"
    if identifiers.is_nearly_unique(by_pair) and _kind(column) in ("labels", "numbers with units"):
        return "text that differs in nearly every row"
    return None


def _kind(column: Column) -> str:
    """Tell what most of a column holds, so that its strays are errors and not categories."""
    present = column.has_quantity
    if not present.any():
        return "labels"
    # Spares a long clean column the patterns below; each of its cells is still checked when read.
    sample = column.texts[present][:_SAMPLE]
    if len(sample) == _SAMPLE and all(map(_is_number, sample)):
        return "numbers"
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


def _is_number(text: str) -> bool:
    return NUMERAL.fullmatch(text) is not None and DATE.fullmatch(text) is None


def _read(column: Column, kind: str, table: Table, pairs: Pairs) -> pd.Series:
    values: np.ndarray | pd.Categorical
    if kind == "labels":
        values = read_labels(column)
    elif kind == "dates":
        values = read_dates(column, _AS_CATEGORIES)
    else:
        values = read_numbers(column, table, _AS_CATEGORIES)
        if _FIRST_SERIAL <= np.fmin.reduce(values) <= np.fmax.reduce(values) <= _LAST_SERIAL:
            column.note("read as numbers, which may be a spreadsheet's day numbers for dates")
    return pairs.merge(values, column, _LEAVE_OUT)
