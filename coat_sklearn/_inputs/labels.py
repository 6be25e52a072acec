"""Category labels become plain values and integer codes."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.columns import as_column
from coat_sklearn._inputs.numbers import describe_rows, is_number
from coat_sklearn._typing import IntArray

Label = str | bool | int | float


def plain_label(label: Any) -> Label:
    """Reduce a label to text, a truth value or a number.

    A tree stores and matches labels in this form alone, so that it can be written as
    JSON whatever their type, and 1.0 from a column with gaps still matches 1.
    """
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if is_number(label) and math.isfinite(label):
        return int(label) if label == int(label) else float(label)
    if isinstance(label, datetime.date | np.datetime64):
        moment = pd.Timestamp(label)
        return format_moment(moment if moment.tz is None else moment.tz_convert("UTC"))
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(label))
    return str(label)


def format_moment(moment: pd.Timestamp) -> str:
    """Write a date in ISO form, with the time of day only if it has one."""
    return str(moment).removesuffix(" 00:00:00")


def factorize(column: Any) -> tuple[IntArray, list[Any]]:
    """Give codes (-1 where missing) and labels, in an order that does not depend on the rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(dtype=np.intp), list(column.cat.categories)
    codes, found = pd.factorize(column)
    labels = list(found)
    order = sorted(range(len(labels)), key=lambda code: _sort_key(labels[code]))
    new_codes = np.append(np.argsort(order), -1).astype(np.intp)
    return new_codes[codes], [labels[code] for code in order]


def read_labels(data: Any, role: str) -> tuple[IntArray, list[Any]]:
    """Read a column that must label every row, such as subjects or groups."""
    codes, labels = factorize(as_column(data, role))
    if (codes < 0).any():
        raise ValueError(
            f"{role} is missing in {describe_rows(codes < 0)}. Label those rows, or remove them."
        )
    return codes, labels


def quote_some(labels: Iterable[Any], most: int = 5) -> str:
    """List the first few labels for a message."""
    quoted = [repr(plain_label(label)) for label in labels]
    return ", ".join(quoted[:most]) + (", ..." if len(quoted) > most else "")


def _sort_key(label: Any) -> tuple[bool, Label]:
    plain = plain_label(label)
    return isinstance(plain, str), plain
