"""The two methods' readings, and their differences on a scale."""

import re
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from coat_sklearn._inputs.columns import (
    as_array,
    as_column,
    as_columns,
    as_numbers,
    check_lengths,
    check_order,
    is_single_precision,
    name_of,
)
from coat_sklearn._inputs.messages import Either, Message, Setting, refuse_rows, value_error
from coat_sklearn._inputs.rounding import was_single_precision
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

SCALES = ("difference", "percent", "log")
_SMALLEST, _LARGEST = 1e-135, 1e140  # squares must stay within the range of floats


class Comparison(NamedTuple):
    """Which method is compared with which, and on what scale. Ready differences have no `m2`."""

    m1: str
    m2: str | None
    scale: str

    @property
    def spoken(self) -> "Comparison":
        """The same for sentences, in which a method that is coded 2 is "method 2"."""
        names = [re.sub(r"^(?=[+-]?[\d.,]+$)", "method ", name or "") for name in self[:2]]
        return self._replace(m1=names[0], m2=None if self.m2 is None else names[1])

    @property
    def direction(self) -> str:
        """The difference as a formula in the user's column names."""
        if self.m2 is None:
            return self.m1
        if self.scale == "log":
            return f"ln({self.m1} / {self.m2})"
        plain = f"{self.m1} - {self.m2}"
        return f"100 ({plain}) / pair mean" if self.scale == "percent" else plain


class Readings(NamedTuple):
    """Checked readings, with NaN where one is missing. Ready differences are in `first`.

    Readings `of_clock` are times of day, which have no true zero to take a ratio from.
    """

    first: FloatArray
    second: FloatArray | None
    comparison: Comparison
    single_precision: bool
    of_clock: bool = False

    @property
    def precision(self) -> float:
        """The relative error of a reading; in float64, after a conversion of units too."""
        return 2.0**-23 if self.single_precision else 2.0**-51

    def missing(self) -> tuple[BoolArray, BoolArray]:
        """Flag the rows that lack the first reading, and those that lack the second."""
        first = np.isnan(self.first)
        return first, first if self.second is None else np.isnan(self.second)

    def take(self, rows: IntArray) -> "Readings":
        """Select rows."""
        second = None if self.second is None else self.second[rows]
        return self._replace(first=self.first[rows], second=second)

    def on_scale(self) -> tuple[FloatArray, FloatArray]:
        """Give each method's readings on the difference or the log scale."""
        assert self.second is not None
        if self.comparison.scale == "log":
            return np.log(self.first), np.log(self.second)
        return self.first, self.second

    def differences(self) -> FloatArray:
        """Give each pair's difference on the chosen scale."""
        if self.second is None:
            return self.first
        first, second = self.on_scale()
        if self.comparison.scale == "percent":
            return 100 * (first - second) / np.abs(self.means())
        return first - second

    def means(self) -> FloatArray:
        """Give each pair's mean, in the unit of the readings."""
        assert self.second is not None
        return (self.first + self.second) / 2

    def rounding_errors(self, scale: str) -> FloatArray | None:
        """Bound the floating-point error of differences on a scale, if readings are known."""
        if self.second is None:
            return None
        first, second = self.on_scale() if scale == "log" else (self.first, self.second)
        size = np.abs(first)
        size += np.abs(second)
        if scale == "log":
            size += 2
        elif scale == "percent":
            size *= 200 / np.abs(self.means())
        size *= self.precision
        return size


def read_readings(y: Any, scale: str) -> Readings:
    """Read two columns, a tuple ``(m1, m2)``, or ready differences."""
    names, columns = _named_columns(y)
    numbers = [_read_column(column, name) for name, column in zip(names, columns, strict=True)]
    single = any(map(is_single_precision, columns)) or any(map(was_single_precision, numbers))
    if len(numbers) == 1:
        if scale != "difference":
            raise ready_differences_error(Setting("scale", scale))
        return Readings(numbers[0], None, Comparison(names[0], None, scale), single)
    check_lengths(m1=len(numbers[0]), m2=len(numbers[1]))
    return Readings(numbers[0], numbers[1], Comparison(names[0], names[1], scale), single)


def is_two_series(y: Any) -> bool:
    """Tell the tuple ``(m1, m2)`` from a tuple of numbers."""
    return isinstance(y, tuple) and len(y) == 2 and any(hasattr(m, "__len__") for m in y)


def as_pair(m1: Any, m2: Any) -> Any:
    """Give two arguments as a `y`; without `m2`, `m1` holds ready differences."""
    if m2 is None:
        return pd.Series(as_column(m1, "m1"), name=name_of(m1, "difference"))
    # Two single numbers would pass for ready differences.
    if not is_two_series((m1, m2)):
        raise ValueError(f"m1 and m2 must each be a column of readings; got {m1!r} and {m2!r}.")
    return m1, m2


def ready_differences_error(option: Setting) -> ValueError:
    """Build the error for an option that needs both readings."""
    return value_error(
        option,
        " needs both measurements, but ",
        Either(
            "y holds ready differences. Pass y as two columns (M1, M2).",
            "--difference gives neither. Pass --m1 and --m2, or leave that flag out.",
        ),
    )


def _named_columns(y: Any) -> tuple[list[str], Any]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if is_two_series(y):
        check_order(m1=y[0], m2=y[1])
        names = [name_of(y[0], "M1"), name_of(y[1], "M2")]
        columns = [as_column(y[0], "m1"), as_column(y[1], "m2")]
        return names if names[0] != names[1] else ["M1", "M2"], columns
    if not isinstance(y, np.ndarray | pd.DataFrame) and not hasattr(y, "shape"):
        y = as_array(y, "y")
    if len(y.shape) < 2:
        return [name_of(y, "difference")], [as_column(y, "y")]
    table = as_columns(y, "y")
    if len(table.names) == 2:
        return table.names if table.named else ["M1", "M2"], table.columns
    if len(table.names) != 1:
        raise ValueError(
            f"y has {len(table.names)} columns, but must have two columns (M1, M2), be a tuple "
            "(m1, m2), or hold ready differences of shape (n,). Compare two methods at a time."
        )
    warnings.warn(
        "A column-vector y was passed when a 1d array was expected. It is read as ready "
        "differences; pass two columns for the measurements themselves.",
        DataConversionWarning,
        stacklevel=2,
    )
    return table.names if table.named else ["difference"], table.columns


def _read_column(column: Any, name: str) -> FloatArray:
    what = f"Measurement {name!r}"
    numbers = as_numbers(column, what)
    sizes = np.abs(numbers)
    if column.dtype.kind in "iu":
        remedy = "Subtract a common offset from both methods."
        refuse_rows(sizes > 2**53, f"{what} has integers too large to subtract exactly", remedy)
    remedy = "Correct it, or use a larger unit."
    refuse_rows(sizes > _LARGEST, f"{what} is too large to square", remedy)
    if 0 < np.fmax.reduce(sizes, initial=0) < _SMALLEST:
        raise ValueError(f"{what} is too small to square. Use a smaller unit.")
    return numbers


def other_scales(readings: Readings, paired: bool) -> tuple[str, ...]:
    """List the scales that the readings could be analysed on instead."""
    if readings.second is None or readings.of_clock:
        return ()
    possible = []
    for scale in ("difference", "log", "percent")[: 2 + paired]:
        other = readings._replace(comparison=readings.comparison._replace(scale=scale))
        with suppress(ValueError):
            check_scale(other, np.ones(len(readings.first), dtype=bool))
            possible.append(scale)
    return tuple(scale for scale in possible if scale != readings.comparison.scale)


def check_scale(readings: Readings, counts: BoolArray) -> None:
    """Require that each row that counts has a difference on the chosen scale."""
    m1, m2, scale = readings.comparison

    def refuse(wrong: BoolArray, fault: str) -> None:
        remedy = Message("Use ", Setting("scale", "difference"), ".")
        refuse_rows(counts & wrong, Message(Setting("scale", scale), fault), remedy)

    if scale == "log":
        assert readings.second is not None
        for name, values in (m1, readings.first), (m2, readings.second):
            refuse(values <= 0, f" needs positive measurements, but {name!r} is <= 0")
    elif scale == "percent":
        means = readings.means()
        zero = np.abs(means) <= readings.precision * np.abs(readings.first)
        refuse(zero, " divides by the pair mean, which is zero")
        rarer = min(counts & (means > 0), counts & (means < 0), key=np.count_nonzero)
        fault = " needs pair means of one sign, since percentages explode around zero"
        refuse(rarer, f"{fault}, but the sign differs")
