"""Choose the covariates and give each its type, without identifiers or offspring of readings."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._inputs import suspects
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Message, Parameter, Setting, quote
from coat_sklearn._inputs.schema import Notation
from coat_sklearn.io._cells.labels import as_labels, read_levels
from coat_sklearn.io._cells.notation import CODES, WITH_UNITS, decide, find_content, parse
from coat_sklearn.io._cells.numbers import are_small
from coat_sklearn.io._cells.times import find_clock
from coat_sklearn.io._columns.pairs import METHOD, Pairs, means_devices, read_devices
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import CellError, Column, Notes, Table

_KINDS = {"M": "date", "m": "duration", "O": "time of day", "b": "true or false"}
_COVARIATES = Parameter("covariates")
_LEAVE_OUT = Message(", or leave the column out of ", _COVARIATES)
_REPLICATE = re.compile(r"rep(?:l|licate|lication|eat|etition)? ?(?:id|no|nr|num|number)?")
_REMARKS = re.compile(r"(?:remark|comment|note)s?")
_WHOLE_NUMBER = re.compile(r"\d{1,15}(?:\.0+)?", re.ASCII)
_FEWEST_LABELS = 5
_FEWEST_ROWS = 10
_SAMPLE = 1000
_PAIRS_A_DEVICE = 20_000
_ROUNDING = 0.25  # in SDs: a saved column may have few decimals


class Covariate(NamedTuple):
    """A value for each pair, and how its column is written. Dates may have a `clock`."""

    values: pd.Series
    notation: Notation = Notation("category")
    clock: object = None


Covariates = dict[Hashable, Covariate]


def named_covariates(table: Table, pairs: Pairs, roles: set[int]) -> Covariates:
    """Read the covariates that the user named."""
    fitted = {table.find(name, None): feature for name, feature in table.request.features.items()}
    categorical = _categorical(table)
    covariates: Covariates = {}
    unused = categorical - roles
    for name in table.request.covariates or ():
        if means_devices(name, table):
            covariates[METHOD] = Covariate(read_devices(pairs))
            continue
        position = table.find(name, "covariates")
        unused.discard(position)
        column = table.column(position, pairs.rows)
        if feature := fitted.get(position):
            found = _read_as_fitted(column, feature, pairs)
        elif _is_empty(column):
            problem = f"Column {quote(column.name)} is {_emptiness(column)}; take it out of "
            raise refusal(problem, _COVARIATES)
        else:
            found = _read(column, pairs, is_categorical=position in categorical)
        covariates[table.labels[position]] = found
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
        found: Covariate | str
        if position in items:
            found = "identifies the items"
        elif position in categorical:
            found = _read(column, pairs, is_categorical=True)
        else:
            found = _reason_to_leave_out(column, pairs, subject) or _try_to_read(column, pairs)
        if isinstance(found, str):
            left_out[label if column.name else f"column {position + 1}"] = found
        else:
            covariates[label] = found
            table.notes.adopt(column.notes)
    return covariates, left_out


def find_identifiers(
    table: Table, pairs: Pairs, roles: set[int], used: Covariates
) -> dict[Hashable, pd.Series]:
    """Give the other columns whose values recur, which may mark rows that belong together."""
    found = {}
    for position, (label, name) in enumerate(zip(table.labels, table.names, strict=True)):
        if position not in roles and label not in used:
            values = _recurring_values(table.column(position, pairs.rows), pairs)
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


def _emptiness(column: Column) -> str:
    """Say where a column is empty, since its user may see values in the other rows."""
    request, count = column.table.request, len(column.rows)
    is_chosen = request.exclude or request.only
    if not is_chosen and _is_empty(column.table.column(column.position)):
        return "empty"
    rows = "the one row that is" if count == 1 else f"the {count} rows that are"
    if is_chosen or request.group or request.is_unpaired or request.is_long or count == 1:
        return f"empty in {rows} analysed"
    return f"empty in the {count} rows that have both readings"


def _reason_to_leave_out(column: Column, pairs: Pairs, subject: pd.Series | None) -> str | None:
    table = column.table
    if not column.name:
        return "it has no name"
    if table.names.count(column.name) > 1:
        return "several columns have this name"
    if reason := _reason_by_name(column.name):
        return reason
    if _is_empty(column):
        return _emptiness(column)
    # A long table may number its rows or its items, and omitted rows leave gaps.
    whole = column if len(pairs.rows) == len(table.rows) else table.column(column.position)
    by_item = column
    if table.request.is_long:
        by_item = table.column(column.position, pairs.sources[pairs.one_an_item, 0])
    if any(map(_is_running_number, {whole, by_item})):
        return "a running number"
    if subject is not None and _is_replicate_counter(by_item, subject.iloc[pairs.one_an_item]):
        return "a replicate counter"
    is_text = find_content(column) in ("category", CODES, WITH_UNITS)
    if is_text and _is_nearly_unique(by_item):
        return "text that differs in nearly every row"
    return None


def _try_to_read(column: Column, pairs: Pairs) -> Covariate | str:
    """Give a column that nobody named, or the reason why it is no covariate."""
    try:
        covariate = _read(column, pairs, is_categorical=False)
    except CellError as error:
        return error.reason
    if covariate.values.isna().all():
        return "empty"
    return _reason_by_readings(covariate.values, pairs) or covariate


def _read(column: Column, pairs: Pairs, is_categorical: bool) -> Covariate:
    notation = decide(column, "category" if is_categorical else find_content(column))
    values = pairs.merge(parse(column, notation), column, _LEAVE_OUT)
    if notation.kind == "number":
        notation = notation._replace(is_small=are_small(values.to_numpy(float, na_value=np.nan)))
    return Covariate(values, notation, find_clock(column, notation))


def _read_as_fitted(column: Column, feature: Feature, pairs: Pairs) -> Covariate:
    """Give a covariate the kind, the levels and the zone that it has in a tree."""
    notation = decide(column, str(column.usual.kind))
    if feature.is_categorical:
        return Covariate(pairs.merge(read_levels(column, notation, feature), column), notation)
    values = pairs.merge(parse(column, notation), column)
    if feature.timezone:
        values = values.dt.tz_localize("UTC").dt.tz_convert(feature.timezone)
    return Covariate(values, notation)


def _reason_by_name(name: str) -> str | None:
    """Say why a column of this name is no covariate, if it is none."""
    words = suspects.words_of(name)
    if _REPLICATE.fullmatch(words):
        return "a replicate counter"
    if _REMARKS.fullmatch(words):
        return "remarks"
    return "named like an identifier" if suspects.is_identifier_name(name) else None


def _is_running_number(column: Column) -> bool:
    """Tell whether the cells are distinct whole numbers with hardly a gap."""
    numbers = _whole_numbers(column)
    if numbers is None or len(numbers) < _FEWEST_LABELS:
        return False
    return len(numbers) - 1 <= np.ptp(numbers) < 1.2 * len(numbers) and pd.Index(numbers).is_unique


def _is_replicate_counter(column: Column, subject: pd.Series) -> bool:
    """Tell whether the cells count 1, 2, 3 within each subject."""
    numbers = _whole_numbers(column)
    if numbers is None or numbers[0] != 1 or numbers.max() < 2:
        return False
    return np.array_equal(numbers, subject.groupby(subject.cat.codes).cumcount().to_numpy() + 1)


def _is_nearly_unique(column: Column) -> bool:
    """Tell whether nearly every value that is not missing occurs once."""
    count = column.has_label[column.codes].sum()
    return bool(count >= _FEWEST_LABELS and column.has_label.sum() > 0.9 * count)


def _recurring_values(column: Column, pairs: Pairs) -> pd.Series | None:
    """Give a column as categories, one a pair, if it has at most half as many values as pairs.

    Of a column that is named as an identifier, one value that recurs is enough.
    """
    most = len(pairs) - 1 if suspects.is_identifier_name(column.name) else len(pairs) / 2
    if column.numbers is not None and column.native is None:
        # Numbers spare a long file the making of their text.
        values = pairs.merge(column.numbers)
        distinct = np.unique(values.dropna().to_numpy())
        if not 0 < len(distinct) <= most:
            return None
        if np.abs(distinct).max() < 2**53:
            texts = [str(value).removesuffix(".0") for value in distinct.tolist()]
            return values.astype("category").cat.rename_categories(texts)
    if column.native is None:
        codes = np.where(column.has_label, pd.factorize(column.texts)[0], np.nan)[column.codes]
    else:
        codes = column.native.array
    if not 0 < pairs.merge(codes).nunique() <= most:
        return None
    return pairs.merge(as_labels(column)).cat.remove_unused_categories()


def _reason_by_readings(covariate: pd.Series, pairs: Pairs) -> str | None:
    """Say why splits on these numbers would select on a method's error, if they would."""
    if covariate.dtype.kind == "m":
        covariate = covariate / pd.Timedelta(minutes=1)
    if covariate.dtype.kind not in "fiu":
        return None
    values = covariate.to_numpy(float, na_value=np.nan)
    for device in range(len(pairs.names) - 1):
        known = np.flatnonzero((pairs.device == device) & ~np.isnan(values))
        known = known[:: 1 + len(known) // _PAIRS_A_DEVICE]
        if _restates_differences(values[known], pairs.readings[known]):
            return "the difference or ratio of the two readings"
        if pairs.names[-1] is None:
            return None
        correlation = suspects.reading_correlation(values[known], *pairs.readings[known].T)
        if correlation >= suspects.TRACKS_FROM:
            return f"it tracks a reading, with a rank correlation of {correlation:.2f}"
    return None


def _whole_numbers(column: Column) -> np.ndarray | None:
    if column.cells.native is not None and column.cells.native.dtype.kind not in "fiu":
        return None
    if column.cells.numbers is None:
        is_whole = all(map(_WHOLE_NUMBER.fullmatch, column.texts))
        return column.texts.astype(float)[column.codes] if is_whole else None
    numbers = column.numbers
    assert numbers is not None
    for some in numbers[:_SAMPLE], numbers:
        if not ((some == np.floor(some)) & (some >= 0) & (some < 1e15)).all():
            return None
    return numbers


def _restates_differences(values: np.ndarray, readings: np.ndarray) -> bool:
    """Tell whether a column is the outcome itself, on which a tree would always split."""
    known = np.flatnonzero(~np.isnan(readings).any(axis=1))[:_SAMPLE]
    if len(known) < _FEWEST_ROWS:
        return False
    with np.errstate(all="ignore"):
        # Without signs, either direction and the absolute difference are one case.
        forms = np.abs(_usual_forms(*readings[known].T))
        errors = np.abs(forms - np.abs(values[known])).max(axis=1)
        spreads = forms.std(axis=1)
        varies = spreads > 1e-9 * forms.max(axis=1)
        return bool((varies & (errors < _ROUNDING * spreads)).any())


def _usual_forms(first: np.ndarray, second: np.ndarray | None = None) -> list[np.ndarray]:
    if second is None:
        return [first, first**2]
    difference, ratio = first - second, first / second
    shares = [ratio, 1 / ratio, *(difference / of for of in (first, second, (first + second) / 2))]
    percentages = [100 * share for share in shares]
    return [difference, difference**2, np.log(ratio), np.log10(ratio), *shares, *percentages]
