"""Readings that recur: at assigned levels, or where a method's range ends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from coat_sklearn._method_regression.fits import Pairs
from coat_sklearn._typing import FloatArray

_NEIGHBOURS = 5
_BY_CHANCE = 0.01


class Levels(NamedTuple):
    """A `method` (0 is M1) with only `n_values`, and its `surplus` of ties over the other's."""

    method: int
    n_values: int
    surplus: float


class Limit(NamedTuple):
    """A `method` (0 is M1) that is held at its "lowest" or "highest" `value`."""

    method: int
    end: str
    value: float


def find_levels(pairs: Pairs, heights: FloatArray) -> Levels | None:
    """Find a method whose values are few, and lie further apart than the errors reach.

    Rounding ties the readings of both methods, or leaves steps that are small beside the errors.
    """
    counted = [np.unique(values, return_counts=True) for values in (pairs.y, pairs.x)]
    in_both = _ties(np.unique(pairs.x + 1j * pairs.y, return_counts=True)[1])
    ties = [_ties(counts) - in_both for _, counts in counted]
    method = int(ties[1] >= ties[0])
    values, counts = counted[method]
    are_few = np.median(counts) >= 2 and ties[method] > 2 * ties[1 - method]
    if are_few and np.median(np.diff(values)) > stats.median_abs_deviation(heights, scale="normal"):
        return Levels(method, len(values), ties[method] - ties[1 - method])
    return None


def find_limits(pairs: Pairs, levels: Levels | None) -> Iterator[Limit]:
    """Yield each lowest or highest reading that recurs far more often than those next to it."""
    for method, readings in enumerate((pairs.y, pairs.x)):
        if levels is not None and levels.method == method:
            continue
        values, counts = np.unique(readings, return_counts=True)
        for end, step in ("lowest", 1), ("highest", -1):
            value, beside, opposite = values[::step][[0, 1, -1]]
            if abs(value - beside) > abs(beside - opposite):  # a missing code, which is an outlier
                continue
            own, usual = counts[::step][0], counts[::step][1 : 1 + _NEIGHBOURS].mean()
            if own > 2 * usual and stats.poisson.sf(own - 1, usual) < _BY_CHANCE:
                yield Limit(method, end, float(value))


def _ties(counts: FloatArray) -> float:
    return float(counts @ (counts - 1.0) / 2)
