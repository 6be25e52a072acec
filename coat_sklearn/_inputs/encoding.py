"""Covariates as one array of numbers, and those numbers back in the user's terms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coat_sklearn._inputs.columns import Columns
from coat_sklearn._inputs.features import Feature, kind_of, timezone_of
from coat_sklearn._inputs.labels import factorize, format_moment, plain_label, quote_some
from coat_sklearn._inputs.numbers import as_numbers
from coat_sklearn._typing import FloatArray

# float64 holds whole microseconds exactly for 285 years either side of 1970.
_MICROSECOND = np.timedelta64(1, "us")
_CONVERTERS = {
    "date": "pandas.to_datetime",
    "duration": "pandas.to_timedelta",
    "time": "pandas.to_datetime(column).dt.time",
}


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
