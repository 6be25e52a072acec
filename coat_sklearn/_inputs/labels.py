"""Category labels become plain values and integer codes."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.alignment import check_lengths
from coat_sklearn._inputs.columns import as_column
from coat_sklearn._inputs.messages import Message, Rows
from coat_sklearn._inputs.numbers import is_number
from coat_sklearn._typing import BoolArray, IntArray

Label = str | bool | int | float


def plain_label(label: Any) -> Label:
    """Reduce a label to text, a truth value or a number.

    A tree stores and matches labels in this form alone, so that it can be written as
    JSON whatever their type, and 1.0 from a column with gaps still matches 1.
    """
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, int | np.integer) and is_number(label):
        return int(label)
    if isinstance(label, np.float16 | np.float32):
        return plain_label(float(str(label)))
    if is_number(label) and math.isfinite(label):
        return int(label) if label == int(label) else float(label)
    if isinstance(label, datetime.date | np.datetime64):
        moment = pd.Timestamp(label)
        return format_moment(moment if moment.tz is None else moment.tz_convert("UTC"))
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, pd.Interval):
        ends = f"{plain_label(label.left)}, {plain_label(label.right)}"
        return f"{'(['[label.closed_left]}{ends}{')]'[label.closed_right]}"
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def format_moment(moment: pd.Timestamp) -> str:
    """Write a date in ISO form, with the time of day only if it has one."""
    return str(moment).removesuffix(" 00:00:00")


def factorize(column: Any) -> tuple[IntArray, list[Any]]:
    """Give codes (-1 where missing) and labels, in an order that does not depend on the rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(dtype=np.intp), _listed(column.cat.categories)
    codes, found = pd.factorize(np.asarray(column) if column.dtype == np.float16 else column)
    labels = _listed(found)
    order = sorted(range(len(labels)), key=lambda code: _sort_key(labels[code]))
    new_codes = np.append(np.argsort(order), -1).astype(np.intp)
    return new_codes[codes], [labels[code] for code in order]


def read_labels(
    data: Any, role: str, needed: BoolArray | None = None
) -> tuple[IntArray, list[Any]]:
    """Read a column, such as groups, that must label every row, or those `needed`."""
    codes, labels = factorize(as_column(data, role))
    if needed is not None:
        check_lengths(**{role: len(codes), "y": len(needed)})
    check_labelled(codes, role, True if needed is None else needed)
    return codes, labels


def check_labelled(codes: IntArray, role: str, needed: BoolArray | bool) -> None:
    """Require a label in each row that is needed."""
    if (missing := needed & (codes < 0)).any():
        raise ValueError(
            Message(
                f"{role} is missing in ", Rows.where(missing), ". Label those rows, or remove them."
            )
        )


def quote_some(labels: Iterable[Any], most: int = 5) -> str:
    """List the first few labels for a message."""
    quoted = [repr(plain_label(label)) for label in labels]
    return ", ".join(quoted[:most]) + (", ..." if len(quoted) > most else "")


def _listed(labels: Any) -> list[Any]:
    # Iterating over an Index would widen float32 0.1 to 0.10000000149.
    return list(np.asarray(labels) if labels.dtype.kind == "f" else labels)


def _sort_key(label: Any) -> tuple[bool, Label]:
    plain = plain_label(label)
    return isinstance(plain, str), plain
