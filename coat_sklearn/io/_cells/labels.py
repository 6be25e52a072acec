"""Read labels, and report those that look like two spellings of one."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Parameter, listing, quote
from coat_sklearn.io._names import fold
from coat_sklearn.io._table import Column

_WHOLE_NUMBER = re.compile(r"0*(\d{1,18})(?:[.,]0+)?")
_COUNT = re.compile(r"0|[1-9]\d{0,8}", re.ASCII)
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s_]+(?=\d)")
_MOST_REPORTS = 5


def read_labels(column: Column) -> pd.Categorical:
    """Convert the cells to categories of trimmed text, with NaN where they are missing."""
    present = column.has_label
    column.note_missing(column.texts[~present])
    if column.native is None and not _holds_counts(column):
        column.refuse_sheet_errors(np.flatnonzero(present))
        _note_trimmed(column)
        _note_lookalikes(column)
    return as_labels(column)


def read_keys(column: Column, parameter: str) -> pd.Categorical:
    """Read labels that tie rows together, so that none may be missing."""
    needs = " needs it in every row; fill it in"
    column.refuse(~column.has_label, "is missing, but ", Parameter(parameter), needs)
    return read_labels(column)


def as_labels(column: Column) -> pd.Categorical:
    """Give the categories without a check or a note. A container's own keep their order."""
    if column.native is not None:
        labels = pd.Categorical(column.native)
        codes = np.where(column.has_label[column.codes], labels.codes, -1)
        return pd.Categorical.from_codes(codes, dtype=labels.dtype)
    if _holds_counts(column):
        codes, counts = pd.factorize(column.texts[column.has_label].astype(int), sort=True)
        positions = np.full(len(column.texts), -1)
        positions[column.has_label] = codes
        return pd.Categorical.from_codes(positions[column.codes], list(map(str, counts.tolist())))
    texts = sorted(set(column.texts[column.has_label]), key=_natural_order)
    positions = pd.Index(texts, dtype=object).get_indexer(column.texts)
    return pd.Categorical.from_codes(positions[column.codes], categories=texts)


def _holds_counts(column: Column) -> bool:
    """Tell plain numbers, as of a million items, among which no two can look alike."""
    return all(map(_COUNT.fullmatch, map(str, column.values[column.has_label])))


def _natural_order(label: str) -> tuple[float, str]:
    number = _WHOLE_NUMBER.fullmatch(label)
    return (int(number[1]) if number else np.inf), label


def _note_trimmed(column: Column) -> None:
    repeated = pd.Series(column.texts, dtype=object).duplicated(keep=False).to_numpy()
    for index in np.flatnonzero(repeated & column.has_label).tolist():
        value = str(column.values[index])
        if value != value.strip():
            row = column.table.name_rows([column.row_of(index)])
            example = f"{quote(value)} in {row} of {quote(column.name)}"
            column.note(f"spaces around labels are ignored, as in {example}", topic="spaces")
            return


def _note_lookalikes(column: Column) -> None:
    # They are not merged: "Aa" and "AA" are different genotypes.
    spellings = defaultdict(list)
    for label in sorted(set(column.texts[column.has_label])):
        number = _WHOLE_NUMBER.fullmatch(label)
        spellings[number[1] if number else fold(_BETWEEN_DIGITS.sub("|", label))].append(label)
    if alike := [listing(alike) for alike in spellings.values() if len(alike) > 1]:
        column.note(
            f"{' and '.join(alike[:_MOST_REPORTS])} differ only in case, spaces or zeros, and are "
            "kept apart; correct them if they mean the same"
        )
