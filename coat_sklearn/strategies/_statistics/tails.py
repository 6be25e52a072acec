"""Tail probabilities on the log scale, and their adjustment across covariates."""

import bisect
import math

import numpy as np
from scipy import special

from coat_sklearn._typing import FloatArray

CORRECTIONS = ("sidak", "bonferroni", "none")
_SMALLEST = 1e-290


# From B. E. Hansen (1997), Approximate asymptotic p values for structural-change tests,
# J. Bus. Econ. Stat. 15(1), 60-67. For q scores, a row (b0, b1, df) gives the p-value of sup-LM,
# P(chi-square(df) > b0 + b1 x), at the trim in the same place of `TRIMS`. The rows for three
# scores are not his: benchmarks/suplm.py fits the same form to the simulated law.
TRIMS = tuple((1 + 2 * step) / 100 for step in range(25))
COEFFICIENTS = {
    1: (
        (-1.78738608, 1.17220925, 4.4726701),
        (-1.48296473, 1.1283969, 4.07202473),
        (-1.38522113, 1.06808543, 3.61667211),
        (-1.24010871, 1.06929468, 3.54993605),
        (-1.14992644, 1.06643436, 3.44739573),
        (-1.11527783, 1.03526033, 3.19770394),
        (-1.04892713, 1.02570939, 3.08442682),
        (-0.98828874, 1.01604712, 2.96752918),
        (-0.9499265, 1.00384268, 2.84325795),
        (-0.88430133, 1.00162529, 2.77835798),
        (-0.82894221, 1.00023473, 2.70286643),
        (-0.78078198, 0.99475319, 2.6209551),
        (-0.73136161, 0.9820687, 2.50833918),
        (-0.68833676, 0.97829106, 2.42776524),
        (-0.64308746, 0.97354902, 2.33722161),
        (-0.60241623, 0.96518399, 2.23509053),
        (-0.55009159, 0.96684273, 2.17244338),
        (-0.50458517, 0.96149538, 2.07086519),
        (-0.45248386, 0.95810999, 1.98370422),
        (-0.40514715, 0.96055795, 1.89761322),
        (-0.35706588, 0.95237505, 1.77889686),
        (-0.29247661, 0.95715782, 1.68851898),
        (-0.23071675, 0.95825013, 1.56531261),
        (-0.15305667, 0.96757645, 1.43651315),
        (-0.0648467, 0.99671156, 1.2573241),
    ),
    2: (
        (-3.05559851, 1.17629253, 6.11067794),
        (-2.51267262, 1.15305027, 5.88573096),
        (-2.3765858, 1.11342895, 5.40268693),
        (-2.18499383, 1.08674781, 5.14231666),
        (-2.02659329, 1.07200268, 4.97772701),
        (-1.9117747, 1.0588459, 4.8073354),
        (-1.79350728, 1.04936541, 4.68380985),
        (-1.65273586, 1.05932633, 4.69340428),
        (-1.53311747, 1.05280599, 4.61175851),
        (-1.43012785, 1.05139461, 4.53836755),
        (-1.36743697, 1.03004743, 4.3223804),
        (-1.2975797, 1.015268, 4.17103882),
        (-1.16041007, 1.01629918, 4.14932643),
        (-1.12531079, 0.99897105, 3.95114475),
        (-1.07358977, 0.97407744, 3.71945379),
        (-0.96782445, 0.97636983, 3.6779502),
        (-0.87260977, 0.97626434, 3.61709836),
        (-0.77825803, 0.96678414, 3.48652761),
        (-0.66900489, 0.97444133, 3.44170617),
        (-0.58780544, 0.97339124, 3.32763253),
        (-0.49538961, 0.96923268, 3.19484388),
        (-0.35528752, 0.9942739, 3.18187129),
        (-0.28765583, 0.98139359, 2.93724618),
        (-0.14650989, 0.9938654, 2.78837829),
        (-0.03933112, 0.99525784, 2.44239332),
    ),
    3: (
        (-4.0946, 1.1647, 7.3147),
        (-3.453, 1.1379, 7.0766),
        (-3.0957, 1.1243, 6.9173),
        (-2.8509, 1.107, 6.7024),
        (-2.6369, 1.1001, 6.5926),
        (-2.4542, 1.0914, 6.4685),
        (-2.2883, 1.0844, 6.361),
        (-2.148, 1.0781, 6.2474),
        (-2.0101, 1.0721, 6.1447),
        (-1.8747, 1.0648, 6.0324),
        (-1.7592, 1.058, 5.9112),
        (-1.6467, 1.0514, 5.7893),
        (-1.5368, 1.0453, 5.6702),
        (-1.4275, 1.0356, 5.5241),
        (-1.3304, 1.0268, 5.3743),
        (-1.2303, 1.0204, 5.2397),
        (-1.1067, 1.0187, 5.1515),
        (-1.0025, 1.0121, 5.0056),
        (-0.8843, 1.0068, 4.8724),
        (-0.7806, 0.9981, 4.6908),
        (-0.6777, 0.9884, 4.4849),
        (-0.5647, 0.9836, 4.2891),
        (-0.4284, 0.9825, 4.0941),
        (-0.2902, 0.9811, 3.832),
        (-0.1278, 0.9851, 3.4476),
    ),
}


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
