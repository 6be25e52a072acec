"""A covariate becomes strata, without a look at the differences."""

import datetime
import json
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._inputs.columns import plain_label
from coat_sklearn._inputs.features import Feature, decode, encode_column, format_value
from coat_sklearn._inputs.messages import Either, Message, Parameter, listing, quote
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import is_finite_number
from coat_sklearn._inputs.rounding import round_to_digits
from coat_sklearn._inputs.schema import CLOCKS
from coat_sklearn._tree.grower import shown_threshold
from coat_sklearn._tree.rules import Condition
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import Cut

MOST_VALUES = 10  # of a number whose values are strata
_DIGITS = 12  # those after them are taken for floating-point noise
_EXAMPLES = {
    "numeric": "finite numbers",
    "date": "dates such as 2024-06-30",
    "time": "times such as 13:00",
    "duration": "durations with a unit, such as 30min",
}


class Strata(NamedTuple):
    """Each row's stratum, by its place among the `names`. It is `by_value` if none is a band.

    `ends` are the strata's values, or the upper ends of all bands but the last. A category's
    `levels` give the value that each stands for, and numbers below `zero` in size stand for 0.
    """

    codes: IntArray
    names: list[str]
    by_value: bool
    feature: Feature
    ends: FloatArray
    levels: FloatArray
    zero: float

    def place(self, values: FloatArray) -> IntArray:
        """Give the stratum of coded values, or -1 where they fit none."""
        missing, n_known = np.isnan(values), len(self.ends) + (not self.by_value)
        values = _cleaned(values, self.feature, self.levels, self.zero)
        codes = self.ends.searchsorted(values)
        if self.by_value:
            codes[np.append(self.ends, np.nan)[codes] != values] = -1
        codes[missing] = n_known if len(self.names) > n_known else -1
        return codes

    def with_rows(self, values: FloatArray) -> tuple[IntArray, list[str]]:
        """Place rows that may have made no pair, and name the strata: some may be theirs alone."""
        codes, names = self.place(values), list(self.names)
        clean = _cleaned(values, self.feature, self.levels, self.zero)
        for value in np.unique(clean[codes < 0]):
            is_missing = np.isnan(value)
            codes[np.isnan(clean) if is_missing else clean == value] = len(names)
            text = (
                "is missing" if is_missing else f"= {_text(value, self.feature, np.unique(clean))}"
            )
            names.append(f"{self.feature.name} {text}")
        return codes, names


def as_written(X: Any) -> Any:
    """Put times that a study's reader turned into UTC back on the clock that its file shows."""
    if not isinstance(X, pd.DataFrame) or CLOCKS not in X.attrs:
        return X
    X, clocks = X.copy(), json.loads(X.attrs[CLOCKS])
    for name in X.select_dtypes("datetime"):
        if isinstance(clock := clocks.get(str(name)), str):
            X[name] = X[name].dt.tz_localize("UTC").dt.tz_convert(clock)
        elif clock:  # when each offset starts, and its size
            starts, offsets = np.array(clock[0], "M8[us]"), np.array(clock[1], "m8[us]")
            X[name] += offsets[starts[1:].searchsorted(X[name].to_numpy("M8[us]"), "right")]
    del X.attrs[CLOCKS]
    return X


def strata_of(
    feature: Feature, values: FloatArray, data: Observations, cuts: Sequence[float] | None
) -> Strata:
    """Divide a covariate's coded values, at the `cuts` if there are any."""
    labels = [_without_noise(label) for label in feature.categories]
    first = {label: level for level, label in reversed(list(enumerate(labels)))}
    levels, zero = np.array([first[label] for label in labels], dtype=float), _zero(values)
    clean, missing = _cleaned(values, feature, levels, zero), np.isnan(values)
    distinct = np.unique(levels if feature.is_categorical else clean[~missing])
    by_value = cuts is None and (feature.is_categorical or len(distinct) <= MOST_VALUES)
    if feature.is_categorical:
        ends, named = distinct, feature._replace(categories=tuple(labels))
        names = [Condition(named, levels=(int(level),)).text() for level in ends]
    elif by_value:
        ends, names = (
            distinct,
            [f"{feature.name} = {_text(v, feature, distinct)}" for v in distinct],
        )
    elif cuts is None:
        ends, names = _thirds(feature, clean, distinct, data)
    else:
        ends = _cleaned(np.array(cuts, dtype=float), feature, levels, zero)
        names = _band_names(feature, ends, distinct)
        if len(np.unique(ends.searchsorted(distinct))) < 2:
            seen = " to ".join(_text(v, feature, distinct) for v in (*distinct[:1], *distinct[-1:]))
            fault = f" leave all of {quote(feature.name)} in one band. Give cuts within its values"
            raise ValueError(Message(Parameter("cuts"), f"{fault}: {seen or 'none'}."))
    if missing.any():
        names.append(f"{feature.name} is missing")
    strata = Strata(np.empty(0, dtype=np.intp), names, by_value, feature, ends, levels, zero)
    return strata._replace(codes=strata.place(values))


def _cleaned(values: FloatArray, feature: Feature, levels: FloatArray, zero: float) -> FloatArray:
    """Make one value of those that differ by floating-point noise, as 0.1 + 0.2 and 0.3 do."""
    if feature.is_categorical:
        known = (values >= 0) & (values < len(levels))
        return np.append(levels, np.nan)[np.where(known, values, -1).astype(np.intp)]
    if feature.kind != "numeric":
        return values
    digits, error = (6, 2.0**-22) if feature.single_precision else (_DIGITS, 1e-11)
    short, sizes = round_to_digits(values, digits), np.abs(values)
    is_noise = (np.abs(short - values) <= error * sizes) & (values != np.rint(values))
    values = np.where(sizes <= zero, 0.0, np.where(is_noise, short, values))  # -0 too
    return values.astype(np.float32).astype(float) if feature.single_precision else values


def _zero(values: FloatArray) -> float:
    """Give the size of what is left of 0.1 + 0.2 - 0.3: tiny, and far below all other values."""
    sizes, tiny = np.abs(values), 10.0**-_DIGITS
    others = sizes[sizes >= tiny]
    return min(tiny, 1e-9 * float(others.min())) if len(others) else 0.0


def _without_noise(value: Any) -> Any:
    if not isinstance(value, float) or value.is_integer():
        return value
    return plain_label(float(f"{value:.{_DIGITS}g}"))


def _thirds(
    feature: Feature, values: FloatArray, distinct: FloatArray, data: Observations
) -> tuple[FloatArray, list[str]]:
    """Cut at the values at which the running share of the units first reaches 1/3 and 2/3."""
    weights = np.ones(len(values)) if data.weights is None else data.weights
    if data.subjects is not None and not data.subjects.changes(values).any():
        values, weights = values[data.subjects.starts], np.ones(len(data.subjects))
    known = ~np.isnan(values)
    running = np.bincount(distinct.searchsorted(values[known]), weights[known]).cumsum()
    low, high = places = (3 * running).searchsorted([running[-1], 2 * running[-1]])
    if 0 < low == high < len(distinct) - 1:  # so frequent a value would hide those below it
        value, text = distinct[low], _text(distinct[low], feature, distinct)
        ends = np.array([np.nextafter(value, -math.inf), value])
        return ends, [f"{feature.name} {sign} {text}" for sign in "<=>"]
    # A cut at the highest value would part nothing.
    places = np.unique(np.minimum(places, len(distinct) - 2))
    ends = distinct[places]
    if feature.kind == "numeric" and not feature.single_precision:  # as short as a rule's
        cuts = [Cut(float(distinct[i]), next_value=float(distinct[i + 1])) for i in places]
        ends = np.array([shown_threshold(cut) for cut in cuts])
        ends = _cleaned(ends, feature, ends, 0.0)
    return ends, _band_names(feature, ends, distinct)


def _band_names(feature: Feature, ends: FloatArray, distinct: FloatArray) -> list[str]:
    name, texts = feature.name, [_text(end, feature, distinct) for end in ends]
    between = [f"{low} < {name} <= {high}" for low, high in pairwise(texts)]
    return [f"{name} <= {texts[0]}", *between, f"{name} > {texts[-1]}"]


def _text(value: float, feature: Feature, distinct: FloatArray) -> str:
    """Write a value or a cut. A day without a time stands for that whole day."""
    if feature.kind != "date":
        return format_value(float(_without_noise(float(value))), feature)
    moment: Any = decode(value, feature)
    end = _end_of_day(moment, feature)
    is_last = distinct.searchsorted(value, "right") == distinct.searchsorted(end, "right")
    is_day = value == end or (is_last and moment.time() == datetime.time())
    return str(moment.date() if is_day else moment)


def _end_of_day(moment: pd.Timestamp, feature: Feature) -> float:
    """Code the last instant of a moment's day. Some days are not 24 hours long."""
    midnight = pd.Timestamp(moment.date() + datetime.timedelta(days=1))
    zone = moment.tz or feature.timezone
    midnight = midnight.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return float(encode_column(pd.Series([midnight]), feature)[0]) - 1


def read_cuts(cuts: Any, features: Sequence[Feature]) -> dict[str, list[float]]:
    """Check the user's cuts, and code them as their covariates are."""
    if cuts is None:
        return {}
    if not isinstance(cuts, Mapping):
        raise ValueError(f'cuts must be a dict such as {{"age": [40, 65]}}; got {cuts!r}.')
    by_name, found = {feature.name: feature for feature in features}, {}
    for name, given in cuts.items():
        start = Message(Parameter("cuts"), f" names {quote(name)}")
        if (feature := by_name.get(str(name))) is None:
            known = f", which is no covariate. They are {listing(list(by_name))}."
            raise ValueError(Message(start, known))
        if feature.is_categorical:
            remedy = Either(" To join levels, recode it.")
            raise ValueError(Message(start, ", a category: each level is a stratum.", remedy))
        values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        coded = [_coded(value, feature) for value in values]
        if not coded or not all(low < high for low, high in pairwise([-math.inf, *coded])):
            wanted = f", which needs {_EXAMPLES[feature.kind]}, in ascending order; got "
            raise ValueError(Message(start, wanted, f"{listing(values) or 'none'}."))
        found[feature.name] = coded
    return found


def _coded(value: Any, feature: Feature) -> float:
    """Code a cut, which may be given as text. Give NaN if it is none."""
    try:
        if feature.kind == "numeric":
            number = float(value) if isinstance(value, str) else value
            if not is_finite_number(number):
                return math.nan
            return float(np.float32(number) if feature.single_precision else number)
        has_time = isinstance(value, str) and len(value) > len("2024-06-30")
        if isinstance(value, str):
            value = _from_text(value, feature.kind)
        if feature.kind == "date" and isinstance(value, datetime.date | np.datetime64):
            value = pd.Timestamp(value)
            if not has_time and value.time() == datetime.time():
                return _end_of_day(value, feature)
            value = value if value.tz else value.tz_localize(feature.timezone)
        return float(encode_column(pd.Series([value]), feature)[0])
    except (ValueError, TypeError, OverflowError):
        return math.nan


def _from_text(text: str, kind: str) -> Any:
    """Read ISO forms alone, since 01/02/2024 has two meanings, and a bare 30 has no unit."""
    if kind == "date":
        return datetime.datetime.fromisoformat(text)
    if text.replace(".", "").isdigit():
        raise ValueError(text)
    return datetime.time.fromisoformat(text.zfill(5)) if kind == "time" else pd.Timedelta(text)
