"""Columns that pass for covariates and are none: identifiers, and copies of a reading."""

import re

import numpy as np
from scipy import stats

from coat_sklearn._typing import FloatArray, IntArray

TRACKS_FROM = 0.9
_FEWEST_ROWS = 10  # below this, chance alone gives such correlations
_SAMPLE = 20_000
_FEWEST_A_STAGE = 3  # rows
_RESORTED = 0.05  # the share of the rows that another reading would put into another band
_NUMBER = r"(?:id|no|nr|num|number)"
_IDENTIFIER = re.compile(
    rf"(?:item|subj|subject|pat|patient|participant|person|record|case|sample|specimen|row|obs)"
    rf" ?(?:{_NUMBER}|code)|study ?{_NUMBER}|(?:.* )?(?:id|uid|uuid|pid|mrn|usubjid)|id .*"
    r"|unnamed \d+|item|subj|subject|patient|participant|person|record|row|index|nr|name"
)
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")


def words_of(name: str) -> str:
    """Write a column's name as lower-case words."""
    return _WORD_BREAK.sub(" ", name).strip().casefold()


def is_identifier_name(name: str) -> bool:
    """Tell whether a column is named as those are that say who or what was measured."""
    return _IDENTIFIER.fullmatch(words_of(name)) is not None


def reading_correlation(values: FloatArray, first: FloatArray, second: FloatArray) -> float:
    """Give the larger of a column's absolute rank correlations with the two readings.

    From `TRACKS_FROM` on, the column tracks a reading. If it holds that method's error, a split
    on it selects on the error, and the subgroups agree better than the methods do. What the
    design sets holds no error, however closely the readings follow it, and gets 0.
    """
    highest = 0.0
    for reading in first, second:
        known = np.flatnonzero(~np.isnan(values) & ~np.isnan(reading))
        known = known[:: 1 + len(known) // _SAMPLE]
        x, y = values[known], reading[known]
        if len(known) >= _FEWEST_ROWS and np.ptp(x) > 0 and np.ptp(y) > 0:
            correlation = np.corrcoef(stats.rankdata(x), stats.rankdata(y))[0, 1]
            highest = max(highest, correlation, key=abs)
    if abs(highest) >= TRACKS_FROM and _is_set_by_design(np.sign(highest) * values, first, second):
        return 0.0
    return float(abs(highest))


def _is_set_by_design(values: FloatArray, first: FloatArray, second: FloatArray) -> bool:
    """Tell whether a column that rises with the readings has stages, or runs in order as time does.

    A measurement has neither: its extremes are rare. Bands of a reading have stages too, but
    that reading sorts them without a fault, and the other does not.
    """
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    has_stages = np.median(counts) >= _FEWEST_A_STAGE and counts[[0, -1]].max() >= counts.max() / 2
    if not (has_stages or is_sorted(values)):
        return False
    resorted = []
    for reading in first, second, first + second:
        known = ~np.isnan(values + reading)
        x = values[known]
        resorted.append(np.count_nonzero(x[np.lexsort((x, reading[known]))] != np.sort(x)))
    return bool(min(resorted) > 0 or max(resorted) < _RESORTED * counts.sum())


def is_measured(distinct: FloatArray, counts: IntArray, in_blocks: bool) -> bool:
    """Tell a quantity from numbered subjects, by its ascending values and how often each occurs.

    A quantity has fractions, or thins out towards its ends while its values lie scattered over
    the rows.
    """
    if (distinct != np.floor(distinct)).any():
        return True
    fifth = max(len(counts) // 5, 1)
    rarer_end = min(counts[:fifth].mean(), counts[-fifth:].mean())
    return not in_blocks and bool(rarer_end < counts[fifth:-fifth].mean() / 2)


def is_sorted(values: FloatArray, least_steps: int = 1) -> bool:
    """Tell whether nearly all steps from one value to another go the same way."""
    steps = np.diff(values)
    ups, downs = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(ups + downs >= least_steps and min(ups, downs) <= 0.1 * (ups + downs))
