"""The acceptable difference, and which pairs meet it."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from coat_sklearn._agreement.limits import Interval
from coat_sklearn._inputs.messages import Either, Message, Parameter, value_error
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_share, is_finite_number
from coat_sklearn._inputs.readings import Readings
from coat_sklearn._typing import FloatArray

_HIDDEN_ERROR = 1e-10  # of the margin: ready differences hide the rounding of their readings


@dataclass(frozen=True)
class Margin:
    """A criterion: the share of pairs within an amount, a percentage, or the larger of the two.

    It is stated on the readings, whatever the scale of the analysis, and is judged by the share
    of pairs within it. On the difference scale, an amount alone is the same as a plain number.

    Parameters
    ----------
    absolute : float, optional
        The acceptable size of M1 - M2, in the unit of the readings.
    percent : float, optional
        The acceptable size of M1 - M2, in percent of the reference, M2.
    share : float, optional
        The share of pairs that must lie within the margin. By default it is ``coverage``, which
        sets the level of the limits too.

    Examples
    --------
    >>> from coat_sklearn import Margin, bland_altman
    >>> margin = Margin(absolute=15, percent=15)
    >>> bland_altman([75, 96, 225, 340], [60, 80, 200, 300], margin=margin).within_margin
    0.75
    """

    __module__ = "coat_sklearn"

    absolute: float | None = None
    percent: float | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        if self.absolute is None and self.percent is None:
            raise ValueError("Margin needs absolute=, percent= or both.")
        for name in "absolute", "percent":
            value = getattr(self, name)
            if value is None:
                continue
            if not (is_finite_number(value) and value > 0):
                flag = Parameter("margin" if name == "absolute" else "margin_percent")
                part = Either(f"Margin's {name}", flag)
                raise value_error(part, f" must be a positive number; got {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.share is not None:
            check_share("share", self.share)
            object.__setattr__(self, "share", float(self.share))


class Band(tuple[float, float]):
    """A margin's two ends, with the `share` of pairs that must lie between them."""

    share: float


AnyMargin: TypeAlias = Interval | Margin  # an interval is on the scale of the differences


def with_share(margin: AnyMargin, share: float | None) -> AnyMargin:
    """Give the same margin another share; with None, that of the limits."""
    if isinstance(margin, Margin):
        return replace(margin, share=share)
    if share is None:
        return margin[0], margin[1]
    band = Band(margin)
    band.share = share
    return band


def own_share(margin: AnyMargin | None) -> float | None:
    """Give the share that a margin asks for, if it says."""
    return margin.share if isinstance(margin, Margin | Band) else None


def same_pairs(first: AnyMargin | None, second: AnyMargin | None) -> bool:
    """Tell whether two margins hold the same pairs, whatever share they ask for."""
    if first is None or second is None:
        return False
    return with_share(first, None) == with_share(second, None)


def read_margin(margin: Any, scale: str) -> AnyMargin | None:
    """Read a `Margin`, a pair (low, high), or a number, which stands for (-margin, margin)."""
    if margin is None or isinstance(margin, Band):
        return margin
    if isinstance(margin, Margin):
        if margin.absolute is not None and margin.percent is None and scale == "difference":
            return with_share((-margin.absolute, margin.absolute), margin.share)
        return margin
    ends = []
    if is_finite_number(margin):
        ends = [-margin, margin]
    elif np.iterable(margin):
        ends = list(margin)
    if len(ends) == 2 and all(map(is_finite_number, ends)) and ends[0] < 0 < ends[1]:
        return float(ends[0]), float(ends[1])
    ratios = Either(": numpy.log([0.8, 1.25])", ", or pass --margin-ratio 0.8 1.25")
    hint = Message(" On the log scale give logarithms", ratios, ".") if scale == "log" else ""
    pair = Either("a pair (low, high) with low < 0 < high", "two numbers LOW < 0 < HIGH")
    raise value_error(
        Parameter("margin"),
        " must be a positive number, or ",
        pair,
        ", on the scale of the differences",
        Either(", or a Margin"),
        f"; got {margin!r}.",
        hint,
    )


def allowance(margin: Margin, reference: FloatArray) -> FloatArray:
    """Give the acceptable size of the difference at each reading of the reference."""
    return np.maximum(margin.absolute or 0, (margin.percent or 0) / 100 * np.abs(reference))


def within_margin(data: Observations, margin: AnyMargin) -> FloatArray:
    """Give each row 1 if its pair is within the margin, ends included, and 0 if not.

    With unpaired replicates, a row has its subject's share of all the differences between a
    reading by one method and a reading by the other.
    """
    readings = data.readings
    if isinstance(margin, Margin):
        if readings.second is None:
            raise value_error(
                Either("A Margin in percent", Parameter("margin_percent")),
                " needs the reference's readings, but there are only differences. Give both "
                "readings, or a plain ",
                Parameter("margin"),
                ".",
            )
        readings = readings._replace(comparison=readings.comparison._replace(scale="difference"))
    if data.replicates == "unpaired":
        return _crossed_shares(data, readings, margin)
    low, high = _ends(readings, margin)
    differences = readings.differences()
    return ((low <= differences) & (differences <= high)).astype(np.float64)


def _ends(readings: Readings, margin: AnyMargin) -> tuple[FloatArray, FloatArray]:
    """Give each row's acceptable differences, with room for the rounding of floats."""
    if isinstance(margin, Margin):
        assert readings.second is not None
        high = allowance(margin, readings.second)
        low = -high
    else:
        low, high = (np.full(len(readings.first), end) for end in margin)
    room = max(_HIDDEN_ERROR, readings.precision) * (high - low)
    if (errors := readings.rounding_errors(readings.comparison.scale)) is not None:
        room += errors
    return low - room, high + room


def _crossed_shares(data: Observations, readings: Readings, margin: AnyMargin) -> FloatArray:
    subjects = data.subjects
    assert subjects is not None
    assert readings.second is not None
    first, second = readings.on_scale()
    # A reading that is near the margin's end is about as large as the reference.
    low, high = _ends(readings._replace(first=readings.second), margin)
    shares = []
    for rows in np.split(np.arange(len(first)), subjects.starts[1:]):
        own = np.sort(first[rows][~np.isnan(first[rows])])
        rows = rows[~np.isnan(second[rows])]
        below = own.searchsorted(second[rows] + low[rows], "left")
        up_to = own.searchsorted(second[rows] + high[rows], "right")
        shares.append((up_to - below).mean() / len(own))
    return np.repeat(shares, subjects.counts)
