"""Limits and intervals that do not assume normal differences."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from scipy import special, stats

from coat_sklearn._agreement.estimates import Jackknife, estimate
from coat_sklearn._agreement.limits import Interval, limits
from coat_sklearn._agreement.outcome import Outcome
from coat_sklearn._agreement.share import share_of
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray

# Larger samples are resampled at this size, and the spread of the result is scaled
# down by the root of the ratio (the m-out-of-n bootstrap).
_LARGEST_RESAMPLE = 20_000
_LEAST_VARIANCE = 1e-6  # of the whole, once a unit is left out
# A unit that holds all the variance is one event, whose count errs by 1. So the log SD errs by a
# half; that the SD collapses without that unit says nothing of how large it may be.
_MOST_UPWARD_ERROR = 0.5


def left_out(outcome: Outcome) -> FloatArray:
    """Give the mean, in SDs, and the log SD without each unit, but for constants: (2, units)."""
    replicates, weights = outcome.replicates, outcome.weights
    # A weight repeats a unit, and one repeat is left out; or what there is of it.
    part: Any = 1.0 if weights is None else np.minimum(weights, 1)
    within: FloatArray | float = 0.0
    counts, total, residuals = part, outcome.n, outcome.residuals
    whole: Any = outcome.variance * total
    if replicates is not None and replicates.paired:
        counts, within = replicates.counts[0], replicates.squares[0]
        total = counts.sum()
        residuals = residuals - counts @ residuals / total
        whole = counts @ residuals**2 + replicates.squares.sum()
    elif replicates is not None:
        whole = residuals @ residuals
    others = total - counts
    means = residuals * (-counts / others)
    variances = (whole - within + total * means * residuals) / (others - 1)
    if replicates is not None and not replicates.paired:
        own = np.array([replicates.squares, replicates.counts - 1, 1 / replicates.counts])
        squares, dfs, carried = own.sum(axis=2, keepdims=True) - own
        variances += ((1 - carried / others) * squares / np.maximum(dfs, 1)).sum(axis=0)
    sd = estimate(outcome).sd
    return np.array([means / sd, np.log(np.maximum(variances / sd**2, _LEAST_VARIANCE)) / 2]) / part


def jackknife_of(changes: FloatArray, weights: FloatArray | None) -> Jackknife:
    """Sum up the changes of the bias and the SD, shape (2, ends, units)."""
    weights = np.ones(changes.shape[2]) if weights is None else weights
    changes = changes - (changes @ weights)[..., np.newaxis] / weights.sum()
    products = changes[:, :, np.newaxis] * changes[:, np.newaxis]
    return Jackknife(
        float(weights.sum()),
        np.einsum("sai,tbi->stab", changes * weights, changes),
        np.einsum("sabi,scdi->sabcd", products * weights, products),
    )


def jackknife_errors(
    jackknife: Jackknife, mixes: FloatArray, confidence: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Give the errors of the bias and the SD, their t quantiles, and their correlation.

    Each column of `mixes` weighs the ends. Heavy tails leave an error few degrees of freedom.
    """
    n = jackknife.n
    squares = np.einsum("stab,am,bm->stm", jackknife.squares, mixes, mixes)
    fourths = np.einsum("sabcd,am,bm,cm,dm->sm", jackknife.fourths, *[mixes] * 4)
    own = np.maximum(squares[[0, 1], [0, 1]], 1e-100)
    dfs = 2 * n / np.clip(n * fourths / own**2 - 1, 2 * n / (n - 1), max(n, 3))
    correlation = np.clip(squares[0, 1] / np.sqrt(own[0] * own[1]), -1, 1)
    return np.sqrt((n - 1) / n * own), special.stdtrit(dfs, (1 + confidence) / 2), correlation


def spanned(found: FloatArray, unit: float, errors: tuple[FloatArray, ...], z: float) -> FloatArray:
    """Extend the intervals of some `bands` over the jackknife's, whose `errors` have a `unit`."""
    (of_bias, of_sd), (t_bias, t_sd), correlation = errors
    half, distance = t_bias * of_bias * unit, (found[2, 0] - found[1, 0]) / 2
    of_log = of_sd * unit * z / distance
    with np.errstate(over="ignore"):
        far = distance * np.expm1(t_sd * np.minimum(of_log, _MOST_UPWARD_ERROR))
    near = -distance * np.expm1(-t_sd * of_log)
    # The root of B^2 + x^2 + 2 r B x, where the bias's margin is B and that of z SD is x.
    shared, rest = correlation * half, np.sqrt(1 - correlation**2) * half
    reaches = np.hypot([[far - shared, near - shared], [near + shared, far + shared]], rest)
    below, above = np.concatenate([[[half, half]], reaches]).transpose(1, 0, 2)
    values, low, high = found.transpose(1, 0, 2)
    return np.stack([values, np.minimum(low, values - below), np.maximum(high, values + above)], 1)


def quantile_limits(differences: FloatArray, coverage: float) -> Interval:
    """Give the quantiles at ranks (n + 1) p: on average they enclose `coverage` of new ones."""
    low, high = np.quantile(differences, [(1 - coverage) / 2, (1 + coverage) / 2], method="weibull")
    return float(low), float(high)


def quantile_intervals(
    differences: FloatArray, subjects: Subjects | None, coverage: float, confidence: float
) -> tuple[Interval, Interval]:
    """Give intervals between order statistics; an end that no rank can bound is infinite."""
    if subjects is not None and len(subjects) < len(differences):
        level = (1 - coverage) / 2
        inner, outer = _low_quantile_interval(-differences, subjects, level, confidence)[::-1]
        return _low_quantile_interval(differences, subjects, level, confidence), (-inner, -outer)
    ordered = np.concatenate([[-np.inf], np.sort(differences), [np.inf]])
    low, high = stats.binom.interval(confidence, len(differences), (1 - coverage) / 2)
    outer, inner = int(low), int(high) + 1
    lower = float(ordered[outer]), float(ordered[inner])
    return lower, (float(ordered[-1 - inner]), float(ordered[-1 - outer]))


def _low_quantile_interval(
    differences: FloatArray, subjects: Subjects, level: float, confidence: float
) -> Interval:
    """Give the values for whose share below them the share's interval admits the level."""
    values = np.concatenate([[-np.inf], np.unique(differences)])

    def first_to_reach(end: int) -> float:
        def reaches(value: float) -> bool:
            share = share_of(1.0 * (differences <= value), None, subjects)
            return share.interval(confidence)[end] >= level

        return float(np.append(values, np.inf)[bisect_left(values, True, key=reaches)])

    return first_to_reach(1), first_to_reach(0)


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
