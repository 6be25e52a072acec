"""Recognise columns that name rows and do not describe them."""

import re

import numpy as np
import pandas as pd

from coat_sklearn._inputs.suspects import is_identifier_name, words_of
from coat_sklearn.io.column import Column

_REPLICATE = re.compile(r"rep(?:l|licate|lication|eat|etition)? ?(?:id|no|nr|num|number)?")
_REMARKS = re.compile(r"(?:remark|comment|note)s?")
_WHOLE_NUMBER = re.compile(r"\d{1,15}(?:\.0+)?", re.ASCII)
_FEWEST_ROWS = 5
IDENTIFIER_NAME = "named like an identifier"


def reason_by_name(name: str) -> str | None:
    """Say why a column of this name is no covariate, if it is none."""
    words = words_of(name)
    if _REPLICATE.fullmatch(words):
        return "a replicate counter"
    if _REMARKS.fullmatch(words):
        return "remarks"
    return IDENTIFIER_NAME if is_identifier_name(name) else None


def note_repeats(column: Column) -> None:
    """Point out an identifier that recurs: pairs of one subject, if independent, split falsely."""
    distinct, count = column.has_label.sum(), column.has_label[column.codes].sum()
    if 1 < distinct < count:
        column.note(
            f"{count} pairs share {distinct} values, and are analysed as independent; "
            "if these are subjects measured several times, pass --subject"
        )


def is_running_number(column: Column) -> bool:
    """Tell whether the cells are distinct whole numbers with hardly a gap."""
    if not len(column.values) == len(column.codes) >= _FEWEST_ROWS:
        return False
    numbers = _whole_numbers(column)
    return numbers is not None and bool(np.ptp(numbers) < 1.2 * len(numbers))


def is_replicate_counter(column: Column, subject: pd.Series) -> bool:
    """Tell whether the cells count 1, 2, 3 within each subject."""
    numbers = _whole_numbers(column)
    if numbers is None or len(numbers) < 2:
        return False
    counts = subject.groupby(subject.cat.codes).cumcount().to_numpy() + 1
    return np.array_equal(numbers[column.codes], counts)


def is_nearly_unique(column: Column) -> bool:
    """Tell whether nearly every value that is not missing occurs once."""
    count = column.has_label[column.codes].sum()
    return bool(count >= _FEWEST_ROWS and column.has_label.sum() > 0.9 * count)


def _whole_numbers(column: Column) -> np.ndarray | None:
    return column.texts.astype(float) if all(map(_WHOLE_NUMBER.fullmatch, column.texts)) else None
