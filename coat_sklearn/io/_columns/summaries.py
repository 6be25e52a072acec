"""Recognise rows of totals and means, which would pass for one more patient."""

import re
from collections import Counter

import numpy as np

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._cells.numbers import NUMERAL
from coat_sklearn.io._table import Column, Table

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|means?|average|avg|median|overall|summe|gesamt|mittelwert"
    r"|moyenne|st(?:andar)?d?\.? ?dev(?:iation)?)(?:[ :.(].*)?",
    re.IGNORECASE,
)
# These are also a name, a state and an answer, so they need more evidence.
_MAYBE_SUMMARY = re.compile(r"(?:min(?:imum)?|max(?:imum)?|sd|sem?|cv|n|count)[:.]?", re.IGNORECASE)
_ANY_SUMMARY = re.compile(f"{_SUMMARY.pattern}|{_MAYBE_SUMMARY.pattern}", re.IGNORECASE)
_SAMPLE = 1000
_FEWEST_ROWS = 6
_LONGEST_FOOT = 6


def without_summaries(table: Table) -> Table:
    """Skip the rows that begin with a word such as "Total" that is not one of a column's labels."""
    pending, found, example = np.arange(len(table.rows)), [], ""
    texts = [i for i, cells in enumerate(table.cells) if cells.numbers is cells.native is None]
    for position in range(max(texts, default=-1) + 1):
        begun = table.column(position, pending)
        if position in texts and (rows := _summaries_in(table.column(position), begun, pending)):
            found += rows
            example = example or table.column(position, np.array([min(rows)])).texts[0]
        pending = pending[~begun.filled]
        if not len(pending):
            break
    if not found:
        return table
    table.note_skipped("as totals or summaries", table.rows[sorted(found)], example)
    return table.select(np.delete(np.arange(len(table.rows)), found))


def _summaries_in(whole: Column, begun: Column, positions: np.ndarray) -> list[int]:
    """Find summaries among the rows at `positions`, whose first cell may be in this column."""
    like_summaries, levels = begun.fits(_ANY_SUMMARY), whole.table.request.levels
    like_summaries[like_summaries] = [text not in levels for text in begun.texts[like_summaries]]
    suspects = np.flatnonzero(like_summaries[begun.codes])
    if not len(suspects):
        return []
    words = dict(zip(positions[suspects].tolist(), begun.texts[begun.codes[suspects]], strict=True))
    sure = {row for row, text in words.items() if _SUMMARY.fullmatch(text)}
    column = whole.texts[whole.codes]
    start = len(column)
    while start - 1 in words:
        start -= 1
    foot = set(range(start, len(column)))
    sample = enumerate(column[:_SAMPLE])
    others = [text for row, text in sample if text and row not in words]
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
    with np.errstate(over="ignore", invalid="ignore"):
        # Added up once, since the table may have a million rows.
        sums = np.array([np.nansum(side) for side in readings.T])
        counts = np.array([np.count_nonzero(~np.isnan(side)) for side in readings.T])
        for start in range(max(len(readings) - _LONGEST_FOOT, 0), len(readings)):
            foot = readings[start:]
            n_above = counts - (~np.isnan(foot)).sum(axis=0)
            if n_above.min() >= _FEWEST_ROWS and (foot[0] > 0).all():
                _check_foot(readings[:start], foot, sums - np.nansum(foot, axis=0), n_above, table)


def _check_foot(
    above: np.ndarray, foot: np.ndarray, sums: np.ndarray, counts: np.ndarray, table: Table
) -> None:
    rows, first = table.rows[len(above) :], foot[0]
    like_sums = np.allclose(first, sums, rtol=1e-3, atol=0)
    if like_sums and (first / 2 > np.nanmax(above, axis=0)).all():
        raise UsageError(
            f"{table.place(rows[0])} holds the sums of the readings above it; delete or exclude it"
        )
    if not np.allclose(first, sums / counts, rtol=5e-3, atol=0):
        return
    # A patient may lie at the means by chance, but hardly with the next at the SDs.
    like_sds = np.isclose(foot[1:], np.nanstd(above, axis=0, ddof=1), rtol=0.02, atol=0).all(axis=1)
    if like_sds.any():
        raise UsageError(
            f"{table.place(rows[0], rows[1 + like_sds.argmax()])} hold the means and SDs of the "
            "readings above them; delete or exclude the rows of summaries"
        )
    # An empty cell is no evidence in a column, such as remarks, that is empty in other rows too.
    ends = (table.column(i, np.array([0, len(above)])).filled for i in range(len(table.cells)))
    if any(top and not cell for top, cell in ends):
        table.notes.add(
            table.place(rows[0]), " is read as data, but looks like the means of the rows above it."
        )
