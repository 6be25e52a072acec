"""Values that differ by floating-point error alone become equal.

0.3 - 0.2 and 1.3 - 1.2 are the same difference, but not the same float. Left apart,
the error follows the size of the readings, and a test that ignores units would find
it. Once they are merged, all later code can compare with ``==``.
"""

from typing import TypeVar

import numpy as np

from coat_sklearn._typing import BoolArray, FloatArray

# Ready differences hide the size of their readings. This allows for readings of up to
# about 100,000 times the differences.
_UNKNOWN_ERROR = 1e-10
_ALIKE = 8  # errors within this factor share one tolerance
Numbers = TypeVar("Numbers", float, FloatArray)


def merge_rounding(values: FloatArray, errors: FloatArray | None = None) -> FloatArray:
    """Make values equal that lie within rounding error.

    `errors` bound the rounding errors, where they are known: each value's, or one for all.
    """
    ordered = np.sort(values)
    gaps = ordered[1:] - ordered[:-1]
    tolerance = _guess_error(ordered) if errors is None else errors.max()
    if np.count_nonzero(gaps <= tolerance) == np.count_nonzero(gaps == 0):
        return values
    if errors is None or not (is_fine := errors < tolerance / _ALIKE).any():
        return _merge_clusters(values, ordered, tolerance)
    # The error of large readings must not blur the small ones. Those are settled first, and stay.
    merged = np.empty_like(values)
    merged[is_fine] = fine = merge_rounding(values[is_fine], errors[is_fine])
    coarse = merge_rounding(values[~is_fine], errors[~is_fine])
    settled = np.unique(fine)
    nearest = settled[((settled[1:] + settled[:-1]) / 2).searchsorted(coarse)]
    joins = (np.abs(coarse - nearest) <= tolerance) & _may_be_equal(coarse, nearest)
    merged[~is_fine] = np.where(joins, nearest, coarse)
    return merged


def _merge_clusters(values: FloatArray, ordered: FloatArray, tolerance: float) -> FloatArray:
    """Give each cluster of values its median."""
    close = np.concatenate(([False], ordered[1:] - ordered[:-1] <= tolerance, [False]))
    edges = (close[1:] != close[:-1]).nonzero()[0]
    first, last = edges[::2], edges[1::2]
    low, high = ordered[first], ordered[last]
    # A chain of small gaps that is wide as a whole is dense data.
    merged = (low < high) & (high - low <= tolerance) & _may_be_equal(low, high)
    if not merged.any():
        return values
    low, high, middle = low[merged], high[merged], (first + last)[merged]
    medians = (ordered[middle // 2] + ordered[(middle + 1) // 2]) / 2
    cluster = np.minimum(high.searchsorted(values), len(high) - 1)
    inside = (low[cluster] <= values) & (values <= high[cluster])
    return np.where(inside, medians[cluster], values)


def _may_be_equal(first: FloatArray, second: FloatArray) -> BoolArray:
    """Whole numbers are exact."""
    return (first != np.rint(first)) | (second != np.rint(second))


def common_error(errors: FloatArray) -> float:
    """Give one bound for many rounding errors. One absurd reading must not blur all the others."""
    largest = float(errors.max())
    if len(errors) == 1:
        return largest
    return largest and min(largest, 1000 * float(np.median(errors[errors > 0])))


def round_means(means: FloatArray, single_precision: bool) -> FloatArray:
    """Drop the digits of pair means that depend on how they were computed.

    (8.3 + 2.9) / 2 must pass a split at 5.6 as 5.6 does, whatever the other rows hold.
    """
    return round_to_digits(means, 6 if single_precision else 13)


def was_single_precision(values: FloatArray) -> bool:
    """Tell whether doubles hold what was float32, as 0.699999988079071 does.

    All values with more digits than float32 shows must be float32 values. So 0.5 is no sign of
    it, and a 0.7 that was typed in later none against it.
    """
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
    is_single = _same_when_saved(singles, values)
    # Halves and small whole numbers end in zero bits. That spares most data the logarithms.
    if not (singles[is_single].view(np.uint32) & 0xFF).any():
        return False
    is_long = ~(_same_when_saved(round_to_digits(values, 7), values) | np.isnan(values))
    return bool(is_long.any() and is_single[is_long].all())


def _same_when_saved(first: FloatArray, second: FloatArray) -> BoolArray:
    """Spreadsheets keep 15 digits."""
    return np.abs(first - second) <= 1e-14 * np.abs(second)


def round_to_digits(values: FloatArray, digits: int) -> FloatArray:
    """Keep this many significant digits."""
    places = digits - 1 - np.floor(np.log10(np.fmax(np.abs(values), 1e-200)))
    # Only positive powers of ten are exact.
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.rint(values * up / down) * down / up


def _guess_error(ordered: FloatArray) -> float:
    tail = len(ordered) // 10
    spread, size = ordered[-1 - tail] - ordered[tail], abs(ordered[len(ordered) // 2])
    if spread > _UNKNOWN_ERROR * size:
        return _UNKNOWN_ERROR * spread + 2.0**-50 * size
    return _UNKNOWN_ERROR * size


def slack(value: Numbers) -> Numbers:
    """Give the distance within which a result equals `value`.

    Results that are equal on paper differ in their last digits, and differently for each
    row order and unit. A choice between them must not hang on that.
    """
    return 1e-9 * (1 + abs(value))


def first_best(gains: FloatArray) -> int:
    """Give the position of the first gain that equals the highest."""
    best = float(gains[gains.argmax()])
    return int((gains >= best - slack(best)).argmax())
