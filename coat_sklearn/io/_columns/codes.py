"""Check that the user's codes for a missing value occur. A fit's own need not, in a new table."""

import numpy as np

from coat_sklearn._inputs.messages import Setting, quote
from coat_sklearn.io._cells.numbers import plain_number, possible_numbers
from coat_sklearn.io._cells.times import parse_time
from coat_sklearn.io._names import clean, fold, matches, split_entry, suggest
from coat_sklearn.io._request import refusal
from coat_sklearn.io._table import Column, Table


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
