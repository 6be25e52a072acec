"""Recognise rows of totals and means, which would pass for one more patient."""

import re
from collections import Counter

import numpy as np

from coat_sklearn._cli.errors import UsageError
from coat_sklearn._cli.reading.names import clean
from coat_sklearn._cli.reading.numerals import NUMERAL

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|means?|average|avg|median|overall|summe|gesamt|mittelwert"
    r"|moyenne|st(?:andar)?d?\.? ?dev(?:iation)?)(?:[ :.(].*)?",
    re.IGNORECASE,
)
# These are also a name, a state and an answer, so they need more evidence.
_MAYBE_SUMMARY = re.compile(r"(?:min(?:imum)?|max(?:imum)?|sd|sem?|cv|n|count)[:.]?", re.IGNORECASE)
_SAMPLE = 1000
_FEWEST_ROWS = 6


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


def check_last_row(readings: np.ndarray, cells: np.ndarray, row: int, notes: list[str]) -> None:
    """Catch a last row without a label whose readings are the sums or means of those above."""
    above, last = np.nan_to_num(readings[:-1]), readings[-1]
    counts = (~np.isnan(readings[:-1])).sum(axis=0)
    if counts.min() < _FEWEST_ROWS or (last <= 0).any():
        return
    with np.errstate(over="ignore", invalid="ignore"):
        sums = above.sum(axis=0)
        like_sums = np.allclose(last, sums, rtol=1e-3, atol=0)
        like_means = np.allclose(last, sums / counts, rtol=5e-3, atol=0)
    if like_sums and (last / 2 > above.max(axis=0)).all():
        raise UsageError(f"Row {row} holds the sums of the readings above it; delete that row")
    if like_means and not all(map(clean, cells)):
        notes.append(f"Row {row} is read as data, but looks like the means of the rows above it.")
