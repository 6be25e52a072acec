"""Pair the readings of a wide table: one column a method."""

import numpy as np

from coat_sklearn._inputs.messages import UsageError, quote
from coat_sklearn.io.names import holds_all, matches
from coat_sklearn.io.numerals import read_numbers
from coat_sklearn.io.pairs import Pairs
from coat_sklearn.io.summaries import check_last_rows
from coat_sklearn.io.table import Table


def pair_wide(table: Table, m1: str, m2: str) -> Pairs:
    """Make a pair of each row."""
    if not matches(m1, table.names) and not matches(m2, table.names):
        _refuse_long(table, m1, m2)
    first, second = table.find(m1, "--m1"), table.find(m2, "--m2")
    if first == second:
        raise UsageError(f"--m1 and --m2 both name {quote(table.names[first])}; name two columns")
    readings = np.column_stack([read_numbers(table.column(i), table) for i in (first, second)])
    check_last_rows(readings, table)
    rows = np.arange(len(readings))
    return Pairs(
        (table.names[first], table.names[second]),
        readings,
        np.column_stack([rows, rows]),
        dict.fromkeys((first, second)),
    )


def _refuse_long(table: Table, m1: str, m2: str) -> None:
    for position, name in enumerate(table.names):
        values = set(table.cells[:, position])
        if holds_all(values, [m1]) or holds_all(values, [m2]):
            raise UsageError(
                f"--m1 and --m2 name values of column {quote(name)}, not columns; for one reading "
                f"a row, pass --method-column {quote(name)} --value-column COL --item-column COL"
            )
