"""How far the biases of a covariate's strata lie apart."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from coat_sklearn._agreement.designs import design_of
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._typing import FloatArray, IntArray

LEAST_FOR_GAP = 5  # units in a stratum
_CELLS_AT_ONCE = 2**20


class Gap(NamedTuple):
    """The highest bias less the lowest, and its bounds. NaN unless two strata are large enough."""

    gap: float = math.nan
    gap_lower: float = math.nan
    gap_upper: float = math.nan


def gap_of(
    data: Observations,
    codes: IntArray,
    biases: FloatArray,
    sizes: FloatArray,
    confidence: float,
    n_comparisons: int,
) -> Gap:
    """Compare each two strata, whose `sizes` count units.

    Only the lower bound claims a difference, so it alone is adjusted for all `n_comparisons`.
    """
    kept = np.flatnonzero(sizes >= LEAST_FOR_GAP)
    if len(kept) < 2:
        return Gap()
    biases, tail = biases[kept], (1 - confidence) / 2
    plain, adjusted = (-special.stdtrit(sizes[kept] - 1, p) for p in (tail, tail / n_comparisons))
    lower = upper = 0.0
    for part, errors, pooled in _errors_of_differences(data, codes, kept, sizes[kept]):
        distances = np.abs(biases[part, np.newaxis] - biases)
        # The smaller stratum sets the degrees of freedom, and so has the larger t.
        reach = np.maximum.outer(adjusted[part], adjusted) * np.maximum(errors, pooled)
        lower = max(lower, (distances - reach).max())
        upper = max(upper, (distances + np.maximum.outer(plain[part], plain) * errors).max())
    return Gap(float(np.ptp(biases)), float(lower), float(upper))


def _errors_of_differences(
    data: Observations, codes: IntArray, kept: IntArray, sizes: FloatArray
) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Yield the jackknife errors of the differences between `kept` strata, a few rows at a time.

    Then those from the pooled variance: ties or skew can leave a small stratum little of its own.
    """
    values, units = data.differences, np.arange(len(codes))
    if data.subjects is not None and data.replicates == "unpaired":
        values, codes = design_of(data).outcome.differences, codes[data.subjects.starts]
        units = np.arange(len(codes))
    elif data.subjects is not None:
        units = data.subjects.codes
    weights = np.ones(len(values)) if data.weights is None else data.weights
    totals = np.bincount(codes, weights)
    residuals = values - np.bincount(codes, weights * values)[codes] / totals[codes]
    # A cell holds one unit's rows in one stratum. A weight repeats the unit, not its rows.
    _, first, cells = np.unique(units * len(totals) + codes, return_index=True, return_inverse=True)
    others = np.maximum(totals[codes[first]] - np.bincount(cells), 1)
    changes, repeats = np.bincount(cells, residuals) / others, weights[first]
    matrix = sparse.csc_array((changes * np.sqrt(repeats), (units[first], codes[first])))[:, kept]
    n = units[-1] + 1 if data.weights is None else weights.sum()
    sums = np.bincount(codes[first], changes * repeats)[kept]
    squares = matrix.multiply(matrix).sum(axis=0) - sums**2 / n
    pooled = np.average(squares * sizes, weights=sizes - 1) / sizes
    # Strata that share subjects keep their correlation.
    scales = np.sqrt(np.divide(pooled, squares, out=np.zeros(len(kept)), where=squares > 0))
    step = max(_CELLS_AT_ONCE // len(kept), 1)
    for start in range(0, len(kept), step):
        part = slice(start, start + step)
        products = (matrix[:, part].T @ matrix).toarray() - np.outer(sums[part], sums) / n
        variances = squares[part, np.newaxis] + squares - 2 * products
        floors = pooled[part, np.newaxis] + pooled - 2 * products * np.outer(scales[part], scales)
        errors = np.sqrt(np.maximum([variances, floors], 0) * (n - 1) / n)
        yield part, errors[0], errors[1]
