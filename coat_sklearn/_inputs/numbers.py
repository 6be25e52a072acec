"""Columns that must hold numbers."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.messages import Message, Rows
from coat_sklearn._typing import FloatArray


def as_numbers(column: Any, what: str) -> FloatArray:
    """Convert to float64, with NaN for missing values. Text and infinities are errors."""
    kind = column.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported, in {what}.")
    if kind not in "fiub":
        numbers = _from_objects(pd.Series(column).astype(object), what)
    elif isinstance(column.dtype, np.dtype):
        numbers = np.asarray(column, dtype=np.float64)
    else:
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    infinite = np.isinf(numbers)
    if np.count_nonzero(infinite):
        raise ValueError(
            Message(
                f"{what} is infinite in ", Rows.where(infinite), ". Correct it, or set it to NaN."
            )
        )
    return numbers


def is_number(value: Any) -> bool:
    """Tell a number from text, dates and other objects."""
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def is_single_precision(column: Any) -> bool:
    """Whether a column holds float32, in which 0.7 is not the 0.7 of float64."""
    return bool(getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32)


def _from_objects(column: pd.Series, what: str) -> FloatArray:
    present = column.notna().to_numpy()
    values = column.to_numpy()
    wrong = present & ~np.fromiter(map(is_number, values), bool, len(values))
    if wrong.any():
        value = values[wrong.argmax()]
        found = f"the text {str(value)!r}" if isinstance(value, str) else repr(value)
        raise ValueError(
            Message(
                f"{what} must hold numbers, but holds {found}; the fault is in ",
                Rows.where(wrong),
                ". Convert it to a number, or set it to NaN.",
            )
        )
    try:
        return np.where(present, values, np.nan).astype(np.float64)
    except OverflowError as error:
        raise ValueError(f"{what} holds a number too large for a float. Correct it.") from error
