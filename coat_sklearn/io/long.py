"""Pair the readings of a long table: one row a reading."""

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import UsageError, listing, quote
from coat_sklearn.io.column import Column
from coat_sklearn.io.labels import read_keys
from coat_sklearn.io.names import fold, matches, suggest
from coat_sklearn.io.numerals import read_numbers
from coat_sklearn.io.pairs import Pairs
from coat_sklearn.io.table import Table


def pair_long(
    table: Table,
    method_column: str,
    value_column: str,
    methods: tuple[str, str],
    *,
    subject: int | None,
    unpaired: bool,
) -> Pairs:
    """Join the rows of two methods by item and subject; if unpaired, leave each on its own."""
    method = table.find(method_column, "--method-column")
    value = table.find(value_column, "--value-column")
    items = [table.find(name, "--item-column") for name in table.options.item_columns]
    if method == value or {method, value} & set(items):
        raise UsageError("--method-column, --value-column and --item-column need different columns")
    names, sides = _find_methods(table.column(method), methods)
    _refuse_unassigned(table, method, value)
    rows = np.flatnonzero(sides >= 0)
    values = read_numbers(table.column(value, rows), table)
    keys = dict.fromkeys(items, "--item-column")
    if subject is not None:
        keys[subject] = "--subject"
    pair = np.arange(len(rows)) if unpaired else _number_pairs(table, keys, rows)
    _refuse_duplicates(table, rows, pair, sides[rows], names)

    readings = np.full((pair.max() + 1, 2), np.nan)
    readings[pair, sides[rows]] = values
    sources = pd.Series(rows).groupby(pair).agg(["min", "max"]).to_numpy()
    roles = dict.fromkeys(items, "identifies the items") | dict.fromkeys((method, value))
    return Pairs(names, readings, sources, roles)


def _find_methods(column: Column, methods: tuple[str, str]) -> tuple[tuple[str, str], np.ndarray]:
    """Give the file's names for the methods, and for each row 0, 1, or -1 for neither."""
    texts = column.texts.tolist()
    # Only where the two methods differ in nothing else does letter case tell them apart.
    key = str if fold(methods[0]) == fold(methods[1]) else fold
    sides, names = np.full(len(texts), -1), []
    for side, (flag, method) in enumerate(zip(("--m1", "--m2"), methods, strict=True)):
        found = matches(method, texts)
        if not found:
            raise UsageError(
                f"{flag}: no method {quote(method)} in column {quote(column.name)} "
                f"({suggest(method, texts)}); check the name and --method-column"
            )
        names.append(texts[found[0]])
        sides[[key(text) == key(names[-1]) for text in texts]] = side
        if len(spellings := sorted(set(column.texts[sides == side]))) > 1:
            column.note(f"{listing(spellings)} are read as one method")
    if names[0] == names[1]:
        raise UsageError(f"--m1 and --m2 both name {quote(names[0])}; name two methods")
    others = (sides < 0) & column.has_label
    column.refuse_sheet_errors(np.flatnonzero(others))
    if others.any():
        count, labels = others[column.codes].sum(), sorted(set(column.texts[others]))
        column.note(f"other methods are ignored ({listing(labels)}), in {count} of the rows")
    return (names[0], names[1]), sides[column.codes]


def _refuse_unassigned(table: Table, method: int, value: int) -> None:
    """Refuse a reading without a method, as merged cells leave it."""
    blank = np.flatnonzero([not str(cell).strip() for cell in table.cells[:, method]])
    readings = table.column(value, blank)
    readings.refuse(
        readings.has_quantity, f"has no method; fill in column {quote(table.names[method])}"
    )


def _number_pairs(table: Table, keys: dict[int, str], rows: np.ndarray) -> np.ndarray:
    if not keys:
        raise UsageError(
            "Pass --item-column with the columns that the two readings of a pair share; "
            f"the file has {listing(table.names)}"
        )
    codes = {i: read_keys(table.column(i, rows), flag).codes for i, flag in keys.items()}
    return pd.DataFrame(codes).groupby(list(codes), sort=False).ngroup().to_numpy()


def _refuse_duplicates(
    table: Table, rows: np.ndarray, pair: np.ndarray, sides: np.ndarray, names: tuple[str, str]
) -> None:
    slots = 2 * pair + sides
    repeated = pd.Series(slots).duplicated().to_numpy()
    if repeated.any():
        second = np.argmax(repeated)
        first = np.argmax(slots == slots[second])
        raise UsageError(
            f"Rows {table.rows[rows[first]]} and {table.rows[rows[second]]} both hold "
            f"{quote(names[sides[second]])} for the same item, and cannot be paired; "
            "add the replicate column to --item-column, or delete one"
        )
