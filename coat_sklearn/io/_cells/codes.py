"""Codes in a column: those with value labels, as in SPSS, and the user's for a missing value."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Message, Setting, listing, quote
from coat_sklearn.io._cells.cell import Cells, as_cell
from coat_sklearn.io._cells.numbers import plain_number, possible_numbers
from coat_sklearn.io._cells.times import parse_time
from coat_sklearn.io._names import clean, fold, matches, split_entry, suggest
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import Column, Table


def with_value_labels(table: Table) -> Table:
    """Show the labels in place of their codes. From here on, both are text in `Cells.labels`."""
    cells = [_labelled(table.column(i)) if c.labels else c for i, c in enumerate(table.cells)]
    return replace(table, cells=cells)


def _labelled(column: Column) -> Cells:
    """Give categories if every code has a label. A scale with labelled ends stays numbers."""
    cells = column.cells
    labels = {clean(as_cell(code)): clean(label) for code, label in cells.labels.items()}
    declared = {text.casefold() for text in column.na}
    gaps = {code for code, label in labels.items() if {label.casefold(), code} & declared}
    column.note_missing(labels[code] for code in gaps.intersection(column.texts))
    present = ~np.isin(column.texts, [*gaps, ""])
    codes = sorted(column.texts[present], key=None if cells.numbers is None else float)
    is_labelled = [code in labels for code in codes]
    if cells.numbers is not None and column.native is not None:
        missing = ~present[column.codes]
        numbers = np.where(missing, np.nan, cells.numbers)
        cells = replace(cells, native=column.native.mask(missing), numbers=numbers)
    if not any(is_labelled) or (cells.numbers is not None and not all(is_labelled)):
        return replace(cells, labels=labels)
    # Two codes with one label stay apart, as they are in the file.
    shown = {code: labels.get(code, code) for code in codes}
    counts = Counter(shown.values())
    shown = {code: f"{text} ({code})" if counts[text] > 1 else text for code, text in shown.items()}
    positions = pd.Index(codes, dtype=object).get_indexer(column.texts)[column.codes]
    native = pd.Categorical.from_codes(positions, list(shown.values()), ordered=cells.is_ordinal)
    # The codes that occur come last, so that a label leads back to them.
    labels = {code: label for code, label in labels.items() if code not in shown} | shown
    return replace(cells, written=None, native=pd.Series(native), labels=labels)


def missing_codes(column: Column) -> tuple[str, ...]:
    """Give a column's codes for a missing value, both as codes and as their labels."""
    labels, found = column.cells.labels, list(column.na)
    declared = {text.casefold() for text in found}
    for code, label in labels.items():
        if {label.casefold(), code} & declared and label not in labels:
            found += [code, label]
    return tuple(dict.fromkeys(found))


def note_partial_labels(column: Column) -> None:
    """Say that a column with some labels is read as numbers, unless a fit has settled that."""
    labels = column.cells.labels
    if not labels or column.has_categories or column.usual.kind:
        return
    if named := sorted(labels.keys() & set(column.texts), key=list(labels).index):
        shown = listing([f"{code} = {labels[code]}" for code in named])
        column.note(
            f"only some values have labels ({shown}), so all are read as numbers; ",
            Message("list codes for a missing value in ", Setting("na")),
            Message(", or pass ", Setting("categorical")),
        )


def check_codes(table: Table) -> None:
    """Note each entry of ``na`` that changes nothing, and refuse one that names no column."""
    for entry in table.request.na:
        name, code = split_entry(entry, table.na_names)
        setting = Setting("na", [entry])
        if name is not None and matches(name, table.na_names):
            if code and not _occurs(code, _columns_of(name, table)):
                table.notes.add(setting, f" matches no cell of {quote(name)}.")
            continue
        every = [table.column(i) for i in range(len(table.cells))]
        if name and any(map(str.isalpha, name)) and not _occurs(clean(entry), every):
            problem = f": no column {quote(name)} ({suggest(name, table.na_names)}); check the name"
            raise refusal(setting, problem)
        if table.request.covariates is not None:
            named = set(map(fold, table.request.named))
            every = [column for column in every if fold(column.name) in named]
        if clean(entry) and not _occurs(clean(entry), every):
            table.notes.add(setting, " matches no cell of the columns that are analysed.")


def _columns_of(name: str, table: Table) -> list[Column]:
    """Give the columns of this name, and in a long table the readings of this method."""
    columns = [table.column(i) for i in matches(name, table.names)]
    request = table.request
    if request.is_long:
        methods = table.column(table.find(request.method_column, "method_column"))
        is_own = np.array([fold(text) == fold(name) for text in methods.texts])
        readings = table.find(request.value_column, "value_column")
        columns.append(table.column(readings, np.flatnonzero(is_own[methods.codes])))
    return columns


def _occurs(code: str, columns: list[Column]) -> bool:
    """Look for a code by its text and by its value, and among those that the file declares."""
    number, seconds = plain_number(code), parse_time(code)
    if any(column.numbers is not None and number in column.numbers for column in columns):
        return True
    for column in columns:
        cells = column.cells
        texts = [*cells.labels, *cells.labels.values(), *cells.declared, *cells.gaps]
        if column.numbers is None:
            texts += column.texts.tolist()
        if code.casefold() in map(str.casefold, texts):
            return True
        if not np.isnan(number) and any(number in possible_numbers(text) for text in texts):
            return True
        if not np.isnan(seconds) and seconds in map(parse_time, texts):
            return True
    return False
