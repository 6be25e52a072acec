"""Limits and intervals that do not assume normal differences."""

import math

import numpy as np
from scipy import stats

from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.limits import Interval, limits
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._typing import FloatArray

# Larger samples are resampled at this size, and the spread of the result is scaled
# down by the root of the ratio (the m-out-of-n bootstrap).
_LARGEST_RESAMPLE = 20_000


def quantile_limits(differences: FloatArray, coverage: float) -> Interval:
    """Give the quantiles at ranks (n + 1) p: on average they enclose `coverage` of new ones."""
    low, high = np.quantile(differences, [(1 - coverage) / 2, (1 + coverage) / 2], method="weibull")
    return float(low), float(high)


def quantile_intervals(
    differences: FloatArray, coverage: float, confidence: float
) -> tuple[Interval, Interval]:
    """Give intervals between order statistics; an end that no rank can bound is infinite."""
    ordered = np.concatenate([[-np.inf], np.sort(differences), [np.inf]])
    low, high = stats.binom.interval(confidence, len(differences), (1 - coverage) / 2)
    outer, inner = int(low), int(high) + 1
    lower = float(ordered[outer]), float(ordered[inner])
    return lower, (float(ordered[-1 - inner]), float(ordered[-1 - outer]))


def bootstrap_intervals(
    outcome: Outcome, coverage: float, confidence: float, n_resamples: int, seed: int
) -> tuple[Interval, Interval]:
    """Give bootstrap-t intervals for bias -/+ z SD, resampling whole units.

    A limit's error in SDs has nearly the same law in every sample, so this covers far
    better in small studies than percentiles of the limit itself.
    """
    observed = estimate(outcome)
    centre = np.array(limits(observed, coverage))
    # Sorted, the draws do not depend on the order of the rows.
    order = np.argsort(outcome.differences)
    if outcome.replicates is not None:
        order = np.lexsort((*outcome.replicates.counts, outcome.spreads, outcome.differences))
    size = min(len(order), _LARGEST_RESAMPLE)
    generator = np.random.default_rng(seed)
    errors = []
    for _ in range(n_resamples):
        drawn = estimate(outcome.take(order[generator.integers(len(order), size=size)]))
        if drawn.sd > 0:
            errors.append((limits(drawn, coverage) - centre) / drawn.sd)
    tail = (1 - confidence) / 2
    quantiles = np.quantile(errors or [[0.0, 0.0]], [1 - tail, tail], axis=0)
    lower, upper = (centre - quantiles * observed.sd * math.sqrt(size / len(order))).T.tolist()
    return (lower[0], lower[1]), (upper[0], upper[1])
