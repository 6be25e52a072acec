"""Whether limits of agreement lie within a difference that was accepted beforehand."""

import math
from typing import Any

import numpy as np

from coat_sklearn._agreement.limits import Interval
from coat_sklearn._inputs.numbers import is_number

AGREES, DISAGREES, INCONCLUSIVE = "agrees", "does not agree", "inconclusive"


def read_margin(margin: Any, scale: str) -> Interval | None:
    """Read a positive number, which stands for (-margin, margin), or a pair (low, high)."""
    if margin is None:
        return None
    ends = [-margin, margin] if is_number(margin) else list(margin) if np.iterable(margin) else []
    numbers = [e for e in ends if is_number(e) and not isinstance(e, bool) and math.isfinite(e)]
    if len(ends) == len(numbers) == 2 and ends[0] < 0 < ends[1]:
        return float(ends[0]), float(ends[1])
    hint = " On the log scale give logarithms: numpy.log([0.8, 1.25])." if scale == "log" else ""
    raise ValueError(
        "margin must be a positive number, or a pair (low, high) with low < 0 < high, on the "
        f"scale of the differences; got {margin!r}.{hint}"
    )


def judge(lower_ci: Interval, upper_ci: Interval, margin: Interval) -> str:
    """Compare the limits' confidence intervals with the margin."""
    low, high = margin
    if low <= lower_ci[0] and upper_ci[1] <= high:
        return AGREES
    if any(interval[1] < low or interval[0] > high for interval in (lower_ci, upper_ci)):
        return DISAGREES
    return INCONCLUSIVE
