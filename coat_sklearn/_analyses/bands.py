"""A covariate becomes strata, without a look at the differences."""

import datetime
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._inputs.encoding import encode_column, format_value
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Either, Message, Parameter, listing, quote
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import is_finite_number
from coat_sklearn._tree.grower import shown_threshold
from coat_sklearn._tree.rules import Condition
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies import Cut

MOST_VALUES = 10  # of a number whose values are strata
_EXAMPLES = {
    "numeric": "finite numbers",
    "date": "dates such as 2024-06-30",
    "time": "times such as 13:00",
    "duration": "durations with a unit, such as 30min",
}


class Strata(NamedTuple):
    """Each row's stratum, by its place among the `names`. It is `by_value` if none is a band."""

    codes: IntArray
    names: list[str]
    by_value: bool


def strata_of(
    feature: Feature, values: FloatArray, data: Observations, cuts: Sequence[float] | None
) -> Strata:
    """Divide a covariate's coded values, at the `cuts` if there are any."""
    missing = np.isnan(values)
    if feature.single_precision:
        values = values.astype(np.float32).astype(np.float64)
    distinct = np.unique(values[~missing])
    by_value = cuts is None and (feature.is_categorical or len(distinct) <= MOST_VALUES)
    if by_value:
        if feature.kind == "unordered":  # also a level whose pairs were all incomplete
            distinct = np.arange(len(feature.categories), dtype=np.float64)
        ends, names = distinct, [_level_name(feature, value) for value in distinct.tolist()]
    else:
        ends = _thirds(values, distinct, data) if cuts is None else np.array(cuts)
        shown = list(cuts or [_short(feature, cut, distinct) for cut in ends.tolist()])
        bounds = pairwise([-math.inf, *shown, math.inf])
        names = [Condition(feature, low, high).text() for low, high in bounds]
    codes = np.where(missing, len(names), ends.searchsorted(values))
    if cuts is not None and len(np.unique(codes[~missing])) < 2:
        ends_seen = [format_value(end, feature) for end in (*distinct[:1], *distinct[-1:])]
        seen = " to ".join(ends_seen) or "none"
        fault = f" leave all of {quote(feature.name)} in one band. Give cuts within its values"
        raise ValueError(Message(Parameter("cuts"), f"{fault}: {seen}."))
    if missing.any():
        names.append(f"{feature.name} is missing")
    return Strata(codes, names, by_value)


def _level_name(feature: Feature, value: float) -> str:
    if feature.is_categorical:
        return Condition(feature, levels=(int(value),)).text()
    return f"{feature.name} = {format_value(value, feature)}"


def _thirds(values: FloatArray, distinct: FloatArray, data: Observations) -> FloatArray:
    """Give the values at which the running share of the units first reaches 1/3 and 2/3."""
    weights = np.ones(len(values)) if data.weights is None else data.weights
    if data.subjects is not None and not data.subjects.changes(values).any():
        values, weights = values[data.subjects.starts], np.ones(len(data.subjects))
    known = ~np.isnan(values)
    running = np.bincount(distinct.searchsorted(values[known]), weights[known]).cumsum()
    places = (3 * running).searchsorted([running[-1], 2 * running[-1]])
    # A cut at the highest value would part nothing.
    return distinct[np.unique(np.minimum(places, len(distinct) - 2))]


def _short(feature: Feature, cut: float, distinct: FloatArray) -> float:
    """Give the number that a rule would show for a cut."""
    if feature.kind != "numeric" or feature.single_precision:
        return cut
    return shown_threshold(Cut(cut, next_value=float(distinct[distinct.searchsorted(cut) + 1])))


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
        if isinstance(value, str):
            value = _from_text(value, feature.kind)
        if feature.kind == "date" and isinstance(value, datetime.date | np.datetime64):
            value = pd.Timestamp(value)
            value = value if value.tz else value.tz_localize(feature.timezone)
        return float(encode_column(pd.Series([value]), feature)[0])
    except (ValueError, TypeError):
        return math.nan


def _from_text(text: str, kind: str) -> Any:
    """Read ISO forms alone, since 01/02/2024 has two meanings, and a bare 30 has no unit."""
    if kind == "date":
        return datetime.datetime.fromisoformat(text)
    if text.replace(".", "").isdigit():
        raise ValueError(text)
    return datetime.time.fromisoformat(text.zfill(5)) if kind == "time" else pd.Timedelta(text)
