"""Limits of agreement under a normal law, and confidence intervals for them and the bias."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._typing import FloatArray

LIMIT_METHODS = ("normal", "t")
Interval = tuple[float, float]
UNKNOWN: Interval = (math.nan, math.nan)


def normal_quantile(share: float) -> float:
    """Give z such that `share` of a normal law lies within z SDs of its mean."""
    return float(special.ndtri((1 + share) / 2))


def limits(estimate: Estimate, coverage: float) -> Interval:
    """Give bias -/+ z SD."""
    return _around(estimate.bias, normal_quantile(coverage) * estimate.sd)


def prediction_limits(estimate: Estimate, coverage: float) -> Interval:
    """Give the t interval for one new difference, exact for single normal measurements."""
    spread = math.hypot(estimate.sd, estimate.bias_se)
    df = sd_df(estimate)
    return _around(estimate.bias, t_quantile(coverage, df) * spread)


def bias_interval(estimate: Estimate, confidence: float) -> Interval:
    """Give the t interval for the bias, with one degree of freedom less than there are units."""
    return _around(estimate.bias, t_quantile(confidence, estimate.n - 1) * estimate.bias_se)


def default_method(estimate: Estimate) -> str:
    """Name the best interval for the limits that the design allows."""
    return "mover" if estimate.is_repeated else "exact"


def limit_intervals(
    estimate: Estimate, coverage: float, confidence: float
) -> tuple[Interval, Interval]:
    """Give the confidence intervals of the lower and of the upper limit."""
    if not estimate.n >= 2:
        return UNKNOWN, UNKNOWN
    distances = _DISTANCES.get(estimate.ci_method or "") or _DISTANCES[default_method(estimate)]
    near, far = distances(estimate, normal_quantile(coverage), confidence)
    bias = estimate.bias
    return (bias - far, bias - near), (bias + near, bias + far)


# Each method gives the interval of the upper limit as distances from the bias.


def _exact(estimate: Estimate, z: float, confidence: float) -> Interval:
    if estimate.n > 1e9:  # SciPy gives up, and the two have long been equal
        return _approximate(estimate, z, confidence)
    root = math.sqrt(estimate.n)
    tail = (1 - confidence) / 2
    with np.errstate(all="ignore"):  # older SciPy reports the trial steps of its root search
        quantiles = stats.nct.ppf([tail, 1 - tail], estimate.n - 1, z * root)
    near, far = quantiles * estimate.sd / root
    return float(near), float(far)


def _approximate(estimate: Estimate, z: float, confidence: float) -> Interval:
    n = estimate.n
    error = estimate.sd * math.sqrt(1 / n + z**2 / (2 * (n - 1)))
    return _around(z * estimate.sd, t_quantile(confidence, n - 1) * error)


def _mover(estimate: Estimate, z: float, confidence: float) -> Interval:
    of_sd = sd_margins(*_variance_terms(estimate), confidence)
    near, far = mover(estimate.sd, of_sd, normal_quantile(confidence) * estimate.bias_se, z)
    return float(near), float(far)


def sd_margins(terms: FloatArray, dfs: FloatArray, confidence: float) -> FloatArray:
    """Give how far the SD's interval reaches down and up, from the variance's terms (axis 0)."""
    tail, variance = (1 - confidence) / 2, terms.sum(axis=0)
    below = np.hypot.reduce(terms * (1 - dfs / special.chdtri(dfs, tail)), initial=0)
    above = np.hypot.reduce(terms * (dfs / special.chdtri(dfs, 1 - tail) - 1), initial=0)
    return np.abs(np.sqrt([np.maximum(variance - below, 0), variance + above]) - np.sqrt(variance))


def mover(sd: Any, of_sd: FloatArray, of_bias: Any, z: float) -> tuple[Any, Any]:
    """Recover a limit's interval from the margins of error of the SD and the bias (after Zou)."""
    return z * sd - np.hypot(of_bias, z * of_sd[0]), z * sd + np.hypot(of_bias, z * of_sd[1])


_DISTANCES = {"exact": _exact, "approximate": _approximate, "mover": _mover}


def _variance_terms(estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    if estimate.components is None:
        return np.array([estimate.sd**2]), np.array([estimate.n - 1])
    terms, dfs = np.array(estimate.components.terms), np.array(estimate.components.dfs)
    return terms[dfs > 0], dfs[dfs > 0]


def sd_df(estimate: Estimate) -> float:
    """Give the degrees of freedom of the SD: with repeated measurements, Satterthwaite's."""
    terms, dfs = _variance_terms(estimate)
    if not (estimate.is_repeated and terms.sum() > 0):
        return estimate.n - 1
    return float(1 / ((terms / terms.sum()) ** 2 / dfs).sum())


def t_quantile(share: float, df: float) -> float:
    """Give t such that `share` of Student's law lies within it."""
    return float(special.stdtrit(df, (1 + share) / 2)) if df > 0 else math.nan


def _around(centre: float, half_width: float) -> Interval:
    return centre - half_width, centre + half_width
