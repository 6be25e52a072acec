"""Whatever holds the user's data becomes named columns."""

from collections import Counter
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

_ARROW_OBJECTS = ("dictionary", "null", "string_view", "time32", "time64")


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
    if isinstance(data, pd.Series):
        return _without_arrow(data)
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return _without_arrow(
            pd.Series(data.to_flat_index() if isinstance(data, pd.MultiIndex) else data)
        )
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
        return np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(_holds_nan(data)))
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


def _holds_nan(data: Any) -> type:
    return float if data.dtype.kind in "fiu" else object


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
