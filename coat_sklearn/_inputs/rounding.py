"""Values that differ by floating-point error alone become equal.

0.3 - 0.2 and 1.3 - 1.2 are the same difference, but not the same float. Left apart,
the error follows the size of the readings, and a test that ignores units would find
it. Once they are merged, all later code can compare with ``==``.
"""

import numpy as np

from coat_sklearn._typing import FloatArray

# Ready differences hide the size of their readings. This allows for readings of up to
# about 100,000 times the differences.
_UNKNOWN_ERROR = 1e-10


def merge_rounding(
    values: FloatArray, errors: FloatArray | None = None, *, upwards: bool = False
) -> FloatArray:
    """Give each cluster of values that lie within rounding error one common value.

    `errors` bound the rounding errors, where they are known. A cluster moves to its
    middle, or with `upwards` to its top, so that ``x <= t`` also holds for its raw values.
    """
    ordered = np.sort(values)
    gaps = ordered[1:] - ordered[:-1]
    tolerance = _guess_error(ordered) if errors is None else errors.max()
    if np.count_nonzero(gaps <= tolerance) == np.count_nonzero(gaps == 0):
        return values
    if errors is not None:
        # One absurd reading must not blur all the others.
        tolerance = min(tolerance, 1000 * np.median(errors[errors > 0]))
    edges = np.flatnonzero(np.diff(gaps <= tolerance, prepend=False, append=False))
    low, high = ordered[edges[::2]], ordered[edges[1::2]]
    # A chain of small gaps that is wide as a whole is dense data, not one value.
    narrow = (low < high) & (high - low <= tolerance)
    low, high = low[narrow], high[narrow]
    if not len(low):
        return values
    cluster = np.minimum(high.searchsorted(values), len(high) - 1)
    inside = (low[cluster] <= values) & (values <= high[cluster])
    return np.where(inside, (high if upwards else (low + high) / 2)[cluster], values)


def _guess_error(ordered: FloatArray) -> float:
    tail = len(ordered) // 10
    spread, size = ordered[-1 - tail] - ordered[tail], abs(ordered[len(ordered) // 2])
    if spread > _UNKNOWN_ERROR * size:
        return _UNKNOWN_ERROR * spread + 2.0**-50 * size
    return _UNKNOWN_ERROR * size
