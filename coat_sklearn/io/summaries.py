"""Recognise rows of totals and means, which would pass for one more patient."""

import re
from collections import Counter

import numpy as np

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io.names import clean
from coat_sklearn.io.numerals import NUMERAL
from coat_sklearn.io.table import Table

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|means?|average|avg|median|overall|summe|gesamt|mittelwert"
    r"|moyenne|st(?:andar)?d?\.? ?dev(?:iation)?)(?:[ :.(].*)?",
    re.IGNORECASE,
)
# These are also a name, a state and an answer, so they need more evidence.
_MAYBE_SUMMARY = re.compile(r"(?:min(?:imum)?|max(?:imum)?|sd|sem?|cv|n|count)[:.]?", re.IGNORECASE)
_SAMPLE = 1000
_FEWEST_ROWS = 6
_LONGEST_FOOT = 6


def find_summaries(cells: np.ndarray) -> np.ndarray:
    """Tell which rows begin with a word such as "Total" that is not one of a column's labels."""
    found = np.zeros(len(cells), dtype=bool)
    pending = np.arange(len(cells))
    for column in cells.T:
        texts = [str(cell).strip() for cell in column[pending]]
        words = {int(pending[i]): text for i, text in enumerate(texts) if text[:1].isalpha()}
        found[_summaries_in(column, words)] = True
        pending = pending[np.array([not text for text in texts], dtype=bool)]
    return found


def _summaries_in(column: np.ndarray, words: dict[int, str]) -> list[int]:
    sure = {row for row, text in words.items() if _SUMMARY.fullmatch(text)}
    possible = sure | {row for row, text in words.items() if _MAYBE_SUMMARY.fullmatch(text)}
    if not possible:
        return []
    start = len(column)
    while start - 1 in possible:
        start -= 1
    foot = set(range(start, len(column)))
    sample = enumerate(map(clean, column[:_SAMPLE]))
    others = [text for row, text in sample if text and row not in possible]
    if others and all(map(NUMERAL.fullmatch, others)):
        return list(sure | foot)
    if len(set(others)) == len(others) >= _FEWEST_ROWS:
        return list(sure | (foot if foot & sure else set()))
    # Among categories, "total" may be a kind of surgery.
    counts = Counter(words.values())
    foot = {row for row in foot if counts[words[row]] == 1}
    return list(foot) if foot & sure else []


def check_last_rows(readings: np.ndarray, table: Table) -> None:
    """Catch last rows without a known label whose readings summarise those above."""
    for start in range(max(len(readings) - _LONGEST_FOOT, 0), len(readings)):
        above, first = readings[:start], readings[start]
        if (~np.isnan(above)).sum(axis=0).min() >= _FEWEST_ROWS and (first > 0).all():
            with np.errstate(over="ignore", invalid="ignore"):
                _check_foot(above, readings[start:], table)


def _check_foot(above: np.ndarray, foot: np.ndarray, table: Table) -> None:
    rows, first = table.rows[len(above) :], foot[0]
    like_sums = np.allclose(first, np.nansum(above, axis=0), rtol=1e-3, atol=0)
    if like_sums and (first / 2 > np.nanmax(above, axis=0)).all():
        raise UsageError(f"Row {rows[0]} holds the sums of the readings above it; delete that row")
    if not np.allclose(first, np.nanmean(above, axis=0), rtol=5e-3, atol=0):
        return
    # A patient may lie at the means by chance, but hardly with the next at the SDs.
    like_sds = np.isclose(foot[1:], np.nanstd(above, axis=0, ddof=1), rtol=0.02, atol=0).all(axis=1)
    if like_sds.any():
        raise UsageError(
            f"Rows {rows[0]} and {rows[1 + like_sds.argmax()]} hold the means and SDs of the "
            "readings above them; delete the rows of summaries"
        )
    # An empty cell is no evidence in a column, such as remarks, that is empty in other rows too.
    if any(clean(top) and not clean(cell) for top, cell in table.cells[[0, len(above)]].T):
        table.notes.append(
            f"Row {rows[0]} is read as data, but looks like the means of the rows above it."
        )
