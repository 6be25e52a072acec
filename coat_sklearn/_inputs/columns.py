"""Whatever holds the user's data becomes columns of numbers or labels, whose rows match."""

import datetime
import itertools
import math
import warnings
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from coat_sklearn._inputs.messages import refuse_rows
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

_ARROW_OBJECTS = ("dictionary", "null", "string_view", "time32", "time64")
Label = str | bool | int | float


class Columns(NamedTuple):
    """Columns with their names.

    Plain numbers stay one array of shape (columns, rows), so that the common case
    never pays for a pandas object a column.
    """

    names: list[str]
    columns: Any
    n_rows: int
    named: bool

    @property
    def is_plain(self) -> bool:
        """Whether `columns` is one array of numbers."""
        return isinstance(self.columns, np.ndarray)


def as_columns(data: Any, role: str) -> Columns:
    """Read a two-dimensional array, nested list or dataframe."""
    if not isinstance(data, np.ndarray | pd.DataFrame) and nw.dependencies.is_into_dataframe(data):
        frame = nw.from_native(data, eager_only=True)
        columns = [_from_narwhals(column) for column in frame.iter_columns()]
        return Columns(frame.columns, columns, len(frame), named=True)
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data, role)
    array = as_array(data, role)
    if array.ndim == 0:
        raise ValueError(
            f"{role} must be an array, a list of rows or a dataframe in memory; got "
            f"{type(data).__name__}."
        )
    if array.ndim != 2:
        raise ValueError(
            f"{role} must be two-dimensional, rows by columns; got shape {array.shape}. Reshape "
            "your data: df[['age']] or array.reshape(-1, 1) for a single column."
        )
    names = [f"x{j}" for j in range(array.shape[1])]
    columns = array.T if array.dtype.kind in "fiu" else [pd.Series(c) for c in array.T]
    return Columns(names, columns, len(array), named=False)


def as_column(data: Any, role: str) -> Any:
    """Read a one-dimensional array, list or series as a NumPy array or a pandas Series."""
    if isinstance(data, pd.MultiIndex):
        data = data.to_flat_index()
    if isinstance(data, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _without_arrow(data if isinstance(data, pd.Series) else pd.Series(data))
    if not isinstance(data, np.ndarray) and nw.dependencies.is_into_series(data):
        return _from_narwhals(nw.from_native(data, series_only=True))
    array = as_array(data, role)
    if array.ndim != 1:
        raise ValueError(f"{role} must be one column of values; got shape {array.shape}.")
    return array


def as_array(data: Any, role: str) -> Any:
    """Convert to a NumPy array without turning numbers into text or unmasking values."""
    if sparse.issparse(data):
        raise TypeError(f"{role} is sparse, which is not supported; pass {role}.toarray().")
    if isinstance(data, np.ma.MaskedArray):
        holds_nan = float if data.dtype.kind in "fiu" else object
        return np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(holds_nan))
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {role} have unequal lengths.") from error
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        return np.array(data, dtype=object)
    return array


def has_text_names(data: Any) -> bool:
    """Whether scikit-learn takes a table's column names as feature names."""
    is_text = [isinstance(name, str) for name in _column_list(data)]
    if any(is_text) and not all(is_text):
        raise ValueError("X mixes text and other column names. Use X.rename(columns=str).")
    return any(is_text)


def name_of(data: Any, default: str) -> str:
    """Give a series' own name, if it has one."""
    name = getattr(data, "name", None)
    return name if isinstance(name, str) and name else default


def _column_list(data: Any) -> list[Any]:
    if isinstance(data, pd.DataFrame):
        return data.columns.tolist()
    if isinstance(data, np.ndarray) or not nw.dependencies.is_into_dataframe(data):
        return []
    return nw.from_native(data, eager_only=True).columns


def _from_pandas(frame: pd.DataFrame, role: str) -> Columns:
    names = [str(name) for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        raise ValueError(f"{role} has more than one column called {name!r}; rename them.")
    dtypes, named = set(frame.dtypes.tolist()), names != list(map(str, range(len(names))))
    if all(isinstance(d, np.dtype) and (d == np.float64 or d.kind in "iu") for d in dtypes):
        numbers = frame.to_numpy().T
        # Integers beside floats are converted, which is exact up to 2^53.
        if len(dtypes) < 2 or not np.count_nonzero(np.abs(numbers) >= 2**53):
            return Columns(names, numbers, len(frame), named)
    return Columns(
        names, [_without_arrow(column) for _, column in frame.items()], len(frame), named
    )


def _without_arrow(column: pd.Series) -> pd.Series:
    """Give Arrow's dictionaries, text, times and empty columns pandas's own types."""
    if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith(_ARROW_OBJECTS):
        return column.array.__arrow_array__().to_pandas()
    return column


def _from_narwhals(column: Any) -> pd.Series:
    # Through NumPy and lists, since polars needs pyarrow for to_pandas().
    if column.dtype.is_numeric():
        return pd.Series(column.to_numpy(), name=column.name)
    values = column.to_list()
    if isinstance(column.dtype, nw.Enum):
        values = pd.Categorical(values, list(column.dtype.categories), ordered=True)
    # Older polars calls a Categorical ordered by first appearance, which is no order.
    elif not column.implementation.is_polars() and nw.is_ordered_categorical(column):
        values = pd.Categorical(values, column.cat.get_categories().to_list(), ordered=True)
    return pd.Series(values, name=column.name, dtype=None if len(values) else object)


def check_lengths(**lengths: int) -> None:
    """Require the same number of rows everywhere."""
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"Unequal lengths: the numbers of rows must match, but {listed}.")


def check_order(**inputs: Any) -> None:
    """Object to pandas inputs whose index labels say that their rows do not match.

    The same labels in another order are refused: one input was sorted or shuffled alone. Some
    shared labels at other positions, as after a ``dropna`` of each, get a warning. Unrelated
    labels say nothing about the order, and nor do those of an X that a transformer has reset.
    """
    indexed = [(k, v.index) for k, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for (first, a), (second, b) in itertools.combinations(indexed, 2):
        if len(a) != len(b) or a.nlevels != b.nlevels or a.equals(b):
            continue
        in_b = a.isin(b)
        if_meant = (
            f"If the positions are right, as when permutation_test_score shuffles them, pass "
            f"{second}.to_numpy(), or use reset_index(drop=True) on both."
        )
        if in_b.all() and b.isin(a).all():
            raise ValueError(
                f"{first} and {second} hold the same index labels in another order, and "
                f"rows are matched by position. Use {second}.loc[{first}.index]. {if_meant}"
            )
        if not in_b.any() or (first == "X" and a.equals(pd.RangeIndex(len(a)))):
            continue
        codes = pd.factorize(a.append(b))[0].reshape(2, -1)
        if (moved := in_b & (codes[0] != codes[1])).any():
            warnings.warn(
                f"{first} and {second} share index labels at different positions, such as "
                f"{a[moved].tolist()[0]!r}, and rows are matched by position: different cases may "
                f"have been paired. Drop or select rows in both together. {if_meant}",
                stacklevel=4,
            )
            return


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
    refuse_rows(np.isinf(numbers), f"{what} is infinite", "Correct it, or set it to NaN.")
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
        fault = f"{what} must hold numbers, but holds {found}; the fault is"
        refuse_rows(wrong, fault, "Convert it to a number, or set it to NaN.")
    try:
        return np.where(present, values, np.nan).astype(np.float64)
    except OverflowError as error:
        raise ValueError(f"{what} holds a number too large for a float. Correct it.") from error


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
    refuse_rows(needed & (codes < 0), f"{role} is missing", "Label those rows, or remove them.")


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
