"""Read labels, and report those that look like two spellings of one."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import listing, quote
from coat_sklearn.io.column import Column
from coat_sklearn.io.names import fold

_WHOLE_NUMBER = re.compile(r"0*(\d{1,18})(?:[.,]0+)?")
_MOST_REPORTS = 5


def read_labels(column: Column) -> pd.Categorical:
    """Convert the cells to categories of trimmed text, with NaN where they are missing."""
    present = column.has_label
    column.refuse_sheet_errors(np.flatnonzero(present))
    labels = sorted(set(column.texts[present]), key=_natural_order)
    positions = {label: i for i, label in enumerate(labels)}
    codes = np.array([positions.get(text, -1) for text in column.texts], dtype=int)
    column.note_missing(present)
    _note_trimmed(column)
    _note_lookalikes(column, labels)
    return pd.Categorical.from_codes(codes[column.codes], categories=labels)


def read_keys(column: Column, flag: str) -> pd.Categorical:
    """Read labels that tie rows together, so that none may be missing."""
    column.refuse(~column.has_label, f"is missing, but {flag} needs it in every row; fill it in")
    return read_labels(column)


def _natural_order(label: str) -> tuple[float, str]:
    number = _WHOLE_NUMBER.fullmatch(label)
    return (int(number[1]) if number else np.inf), label


def _note_trimmed(column: Column) -> None:
    repeated = pd.Series(column.texts, dtype=object).duplicated(keep=False).to_numpy()
    for index in np.flatnonzero(repeated & column.has_label).tolist():
        value = str(column.values[index])
        if value != value.strip():
            column.note(
                f"spaces around labels are ignored, as in {quote(value)} "
                f"in row {column.row_of(index)}"
            )
            return


def _note_lookalikes(column: Column, labels: list[str]) -> None:
    # They are not merged: "Aa" and "AA" are different genotypes.
    spellings = defaultdict(list)
    for label in labels:
        number = _WHOLE_NUMBER.fullmatch(label)
        spellings[number[1] if number else fold(label)].append(label)
    for alike in [alike for alike in spellings.values() if len(alike) > 1][:_MOST_REPORTS]:
        column.note(
            f"{listing(alike)} differ only in case, spaces or zeros, and are kept apart; "
            "correct the file if they mean the same"
        )
