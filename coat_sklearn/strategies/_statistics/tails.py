"""Tail probabilities on the log scale, and their adjustment across covariates."""

import bisect
import math

import numpy as np
from scipy import special

from coat_sklearn._typing import FloatArray
from coat_sklearn.strategies._statistics.hansen import COEFFICIENTS, TRIMS

CORRECTIONS = ("sidak", "bonferroni", "none")
_SMALLEST = 1e-290


def log_chi2_tail(statistics: FloatArray, df: float) -> FloatArray:
    """Give log P(chi-square(df) > statistic), also where that underflows."""
    if df == 2:
        return statistics * -0.5
    tail = special.chdtrc(df, statistics)
    if tail.flat[tail.argmin()] >= _SMALLEST:
        return np.log(tail)
    log_tail = np.log(np.maximum(tail, _SMALLEST))
    far = tail < _SMALLEST
    log_tail[far] = [_log_far_tail(x / 2, df / 2) for x in statistics[far].tolist()]
    return log_tail


def log_suplm_tail(statistics: FloatArray, q: int, trim: float) -> FloatArray:
    """Give the log p-value of sup-LM with q scores, by Hansen's (1997) approximation."""
    trim = max(trim, TRIMS[0])
    row = bisect.bisect_right(TRIMS, trim) - 1
    below = COEFFICIENTS[q][row]
    # At a trim of 0.5 one cut is left, and the law is plain chi-square.
    last = row == len(TRIMS) - 1
    above, next_trim = ((0, 1, q), 0.5) if last else (COEFFICIENTS[q][row + 1], TRIMS[row + 1])
    share = (trim - TRIMS[row]) / (next_trim - TRIMS[row])
    tails = [
        log_chi2_tail(np.maximum(b0 + b1 * statistics, 0), df) + math.log(weight)
        for (b0, b1, df), weight in ((below, 1 - share), (above, share))
        if weight > 0
    ]
    return np.logaddexp(tails[0], tails[1]) if len(tails) == 2 else tails[0]


def adjust(pvalue: float, n_tests: float, correction: str) -> float:
    """Adjust one p-value for the number of covariates tested."""
    if correction == "none":
        return pvalue
    if correction == "bonferroni" or pvalue >= 1:
        return min(1.0, n_tests * pvalue)
    return -math.expm1(n_tests * math.log1p(-pvalue))


def _log_far_tail(x: float, a: float) -> float:
    # Legendre's continued fraction for the upper incomplete gamma function, which
    # converges in a few steps this far beyond the mean.
    rest = 0.0
    for step in range(8, 0, -1):
        rest = step * (a - step) / (x + 2 * step + 1 - a + rest)
    return a * math.log(x) - x - math.lgamma(a) - math.log(x + 1 - a + rest)
