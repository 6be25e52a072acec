"""Each covariate's kind, its values coded as numbers, and those back in the user's terms."""

import functools
import re
import warnings
import zoneinfo
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._inputs.columns import (
    Columns,
    Label,
    as_numbers,
    factorize,
    format_moment,
    is_number,
    is_single_precision,
    plain_label,
    quote_some,
)
from coat_sklearn._typing import FloatArray

KINDS = ("numeric", "date", "duration", "time", "ordered", "unordered")

_KIND_OF_DTYPE = {
    **dict.fromkeys("fiuc", "numeric"),
    "b": "unordered",
    "M": "date",
    "m": "duration",
}
_KIND_OF_OBJECTS = {
    **dict.fromkeys(["floating", "integer", "mixed-integer-float", "decimal", "empty"], "numeric"),
    **dict.fromkeys(["date", "datetime", "datetime64", "period"], "date"),
    **dict.fromkeys(["timedelta", "timedelta64"], "duration"),
    **dict.fromkeys(["string", "bytes", "boolean", "interval"], "unordered"),
    "time": "time",
}
# float64 holds whole microseconds exactly for 285 years either side of 1970.
_MICROSECOND = np.timedelta64(1, "us")
_CONVERTERS = {
    "date": "pandas.to_datetime",
    "duration": "pandas.to_timedelta",
    "time": "pandas.to_datetime(column).dt.time",
}


class Feature(NamedTuple):
    """A covariate's name and kind, and what is needed to code its values as numbers."""

    name: str
    kind: str = "numeric"
    categories: tuple[Label, ...] = ()
    timezone: str | None = None
    single_precision: bool = False
    two_values: tuple[float, ...] = ()  # for display: its coded values, if it has just two

    @property
    def is_categorical(self) -> bool:
        """Whether the values are level numbers, counted from 0."""
        return self.kind in ("ordered", "unordered")

    @property
    def tested_as(self) -> str:
        """The kind that a strategy sees: to it, dates, times and durations are numbers."""
        return self.kind if self.is_categorical else "numeric"


def infer_features(table: Columns, categorical_features: Any) -> list[Feature]:
    """Describe each column, from its type and the `categorical_features` parameter."""
    declared = _declared_columns(categorical_features, table)
    single = table.is_plain and is_single_precision(table.columns)
    features = []
    for j, name in enumerate(table.names):
        if table.is_plain and j not in declared:
            features.append(Feature(name, single_precision=single))
        else:
            features.append(_infer(name, pd.Series(table.columns[j]), j in declared))
    if categorical_features is None and (found := [f.name for f in features if f.is_categorical]):
        raise ValueError(
            f"categorical_features=None admits no categories, but {quote_some(found)} holds "
            "them. Use categorical_features='from_dtype'."
        )
    return features


def kind_of(column: pd.Series) -> str | None:
    """Give the kind that a column's type stands for, or None for a mixture."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "ordered" if column.dtype.ordered else "unordered"
    if column.dtype.kind in _KIND_OF_DTYPE:
        return _KIND_OF_DTYPE[column.dtype.kind]
    return _KIND_OF_OBJECTS.get(pd.api.types.infer_dtype(column.dropna()))


def timezone_of(column: pd.Series) -> str | None:
    """Give a name of the dates' time zone that pandas can read back, or None."""
    present = column.dropna()
    zone = getattr(present.iloc[0], "tzinfo", None) if len(present) else None
    if zone is None:
        return None
    return str(zone) if is_timezone(str(zone)) else "UTC"


def is_timezone(name: str) -> bool:
    """Accept offsets and the names in the time zone database, but nothing that names a file."""
    return bool(re.fullmatch(r"UTC([+-]([01]\d|2[0-3]):[0-5]\d)?", name)) or name in _zone_names()


@functools.cache
def _zone_names() -> set[str]:
    return zoneinfo.available_timezones()


def _infer(name: str, column: pd.Series, declared: bool) -> Feature:
    kind = kind_of(column)
    if declared and kind != "ordered":
        kind = "unordered"
    if kind is None:
        raise _mixture_error(name, column)
    if kind == "numeric":
        return Feature(name, single_precision=is_single_precision(column))
    if kind not in ("ordered", "unordered"):
        return Feature(name, kind, timezone=timezone_of(column) if kind == "date" else None)
    if kind == "unordered" and isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
    categories = tuple(dict.fromkeys(map(plain_label, factorize(column)[1])))
    if not declared and not isinstance(column.dtype, pd.CategoricalDtype):
        _warn_of_numbers_as_text(name, categories)
    return Feature(name, kind, categories)


def _mixture_error(name: str, column: pd.Series) -> Exception:
    values = [(row, v) for row, v in enumerate(column.where(column.notna(), None)) if v is not None]
    for row, value in values:
        if isinstance(value, dict | list | set):
            return TypeError(
                f"Column {name!r} holds {value!r} in row {row}, but each argument must be a "
                "string, a date or a number."
            )
    numbers = [pair for pair in values if is_number(pair[1])]
    others = [pair for pair in values if not is_number(pair[1])]
    row, value = min(numbers or others, others or numbers, key=len)[0]
    return ValueError(
        f"Column {name!r} mixes types: see {value!r} in row {row} (counted from 0). Correct the "
        "value, or list the column in categorical_features."
    )


def _warn_of_numbers_as_text(name: str, categories: tuple[Label, ...]) -> None:
    # Ten codes or fewer are plausible categories; more are likelier a misread measurement.
    numbers = pd.to_numeric(pd.Series(categories, dtype=object), errors="coerce").notna().sum()
    if numbers > max(10, len(categories) / 2):
        warnings.warn(
            f"Column {name!r} holds numbers as text, and is treated as {len(categories)} "
            "unordered categories. Convert it to numbers, or list it in categorical_features.",
            stacklevel=2,
        )


def _declared_columns(declared: Any, table: Columns) -> set[int]:
    if declared is None or (isinstance(declared, str) and declared == "from_dtype"):
        return set()
    is_list = np.iterable(declared) and not isinstance(declared, str)
    entries: list[Any] = list(declared) if is_list else [None]
    count = len(table.names)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) == count:
            return {j for j, entry in enumerate(entries) if entry}
    elif all(isinstance(entry, int | np.integer) and 0 <= entry < count for entry in entries):
        return set(map(int, entries))
    elif table.named and all(isinstance(entry, str) and entry in table.names for entry in entries):
        return set(map(table.names.index, entries))
    names = f"names out of {quote_some(table.names, 20)}, " if table.named else ""
    raise ValueError(
        f"categorical_features must be 'from_dtype', or list {names}indices below {count} or a "
        f"mask of length {count}; got {declared!r}."
    )


def encode(table: Columns, features: Sequence[Feature]) -> FloatArray:
    """Code the covariates as an array of shape (features, rows).

    Categories become level numbers, dates, times and durations microseconds, and
    missing values and unseen categories NaN. The result may be a view of the user's data.
    """
    if table.is_plain and all(feature.kind == "numeric" for feature in features):
        matrix = np.asarray(table.columns, dtype=np.float64)
        if not np.count_nonzero(np.isinf(matrix)):
            return matrix
    matrix = np.empty((len(features), table.n_rows))
    for j, feature in enumerate(features):
        matrix[j] = encode_column(pd.Series(table.columns[j]), feature)
    return matrix


def decode(value: float, feature: Feature) -> object:
    """Give the number, label, date, time or duration that a coded value stands for."""
    if feature.is_categorical:
        return feature.categories[int(value)]
    if feature.kind == "numeric":
        return value
    if feature.kind == "duration":
        return pd.Timedelta(np.timedelta64(int(np.ceil(value)), "us"))
    moment = pd.Timestamp(np.datetime64(int(np.ceil(value)), "us"))
    if feature.kind == "time":
        return moment.time()
    return moment.tz_localize("UTC").tz_convert(feature.timezone) if feature.timezone else moment


def format_value(value: float, feature: Feature) -> str:
    """Write a coded value as the user would."""
    decoded = decode(value, feature)
    if feature.kind == "date":
        return format_moment(decoded)
    if feature.kind == "duration":
        return str(decoded).removesuffix(" 00:00:00")
    if feature.kind == "time":
        return str(decoded).removesuffix(":00")
    if feature.single_precision and abs(value) < 1e38:
        decoded = float(str(np.float32(value)))
    return str(decoded).removesuffix(".0") if feature.kind == "numeric" else str(decoded)


def encode_column(column: pd.Series, feature: Feature) -> FloatArray:
    """Code one covariate."""
    if feature.is_categorical:
        return _encode_categories(column, feature)
    if feature.kind == "numeric":
        return as_numbers(column, f"Column {feature.name!r}")
    if column.isna().all():
        return np.full(len(column), np.nan)
    if kind_of(column) != feature.kind:
        raise ValueError(
            f"Column {feature.name!r} held {feature.kind}s in fit, but now has type "
            f"{column.dtype}. Convert it with {_CONVERTERS[feature.kind]}."
        )
    if feature.kind == "time":
        return _encode_times(column, feature)
    if feature.kind == "duration":
        return pd.TimedeltaIndex(column).to_numpy() / _MICROSECOND
    return _encode_dates(column, feature)


def _encode_times(column: pd.Series, feature: Feature) -> FloatArray:
    codes, times = pd.factorize(column)
    if len({time.utcoffset() for time in column.dropna() if time.tzinfo is not None}) > 1:
        raise ValueError(
            f"Column {feature.name!r} holds times of several zones. Convert them to one."
        )
    clock = [((t.hour * 60 + t.minute) * 60 + t.second) * 10**6 + t.microsecond for t in times]
    return np.array([*clock, np.nan])[codes]


def _encode_dates(column: pd.Series, feature: Feature) -> FloatArray:
    if (timezone_of(column) is None) != (feature.timezone is None):
        had = "a time zone" if feature.timezone else "no time zone"
        raise ValueError(
            f"The dates in column {feature.name!r} had {had} in fit, and must be given alike. "
            "Use Series.dt.tz_localize."
        )
    if pd.api.types.infer_dtype(column.dropna()) == "period":
        column = pd.Series(pd.PeriodIndex(column).to_timestamp())
    moments = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None).to_numpy()
    return (moments.astype("datetime64[us]") - np.datetime64(0, "us")) / _MICROSECOND


def _encode_categories(column: pd.Series, feature: Feature) -> FloatArray:
    codes, found = factorize(column)
    labels = [plain_label(label) for label in found]
    known = {label: level for level, label in enumerate(feature.categories)}
    # "1" for 1 would make every row an unseen category, and send them all one way.
    are_text = [{isinstance(label, str) for label in side} for side in (labels, known)]
    if labels and known and are_text[0].isdisjoint(are_text[1]):
        raise ValueError(
            f"Column {feature.name!r} held labels such as {quote_some(known)} in fit, but now "
            f"holds {quote_some(labels)}. Give it the type that it had in fit."
        )
    return np.array([*(known.get(label, np.nan) for label in labels), np.nan])[codes]
