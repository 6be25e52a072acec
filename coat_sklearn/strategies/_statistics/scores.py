"""Scores: what each unit says about bias and spread."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from coat_sklearn._agreement.outcome import Outcome, Trend
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._inputs.sorting import sort_order
from coat_sklearn._inputs.subjects import Subjects, ranges
from coat_sklearn._typing import FloatArray

ScoreFunction = Callable[[Outcome], Sequence[FloatArray]]
TARGETS = ("both", "bias", "spread")

# A score adds nothing if less than this share of its variance is its own.
_LEAST_NEW_VARIANCE = 1e-12


def moment_scores(outcome: Outcome) -> Sequence[FloatArray]:
    """Give the paper's transformation (d, r^2), in SDs from the mean.

    Parameters
    ----------
    outcome : Outcome
        Differences that are not all equal.

    Returns
    -------
    tuple of two ndarrays
        The score for the bias, and the score for the spread.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Outcome, moment_scores
    >>> moment_scores(Outcome(np.array([0.0, 0.0, 3.0])))[1].tolist()
    [0.5, 0.5, 2.0]
    """
    return outcome.residuals * outcome.variance**-0.5, outcome.spreads * (1 / outcome.variance)


def normal_gradient(outcome: Outcome) -> Sequence[FloatArray]:
    """Give the normal log-likelihood's gradient in (mu, sigma) at the ML estimate.

    Parameters
    ----------
    outcome : Outcome
        Differences that are not all equal.

    Returns
    -------
    tuple of two ndarrays
        The derivatives in mu and in sigma.

    Examples
    --------
    >>> import numpy as np
    >>> from coat_sklearn.strategies import Outcome, normal_gradient
    >>> normal_gradient(Outcome(np.array([0.0, 0.0, 3.0])))[0].tolist()
    [-0.5, -0.5, 1.0]
    """
    precision = 1 / outcome.variance
    return outcome.residuals * precision, (outcome.spreads * precision - 1) * precision**0.5


def standard_scores(
    outcome: Outcome, function: ScoreFunction, target: str, *, whiten: bool = True
) -> FloatArray:
    """Give the target's scores, centred, with unit variance, and (to `whiten`) uncorrelated.

    The shape is (rank, units): a score that is constant, or a linear function of the one
    before it, is left out.
    """
    scores = np.empty((2, len(outcome.differences)))
    if not outcome.variance > 0:
        return scores[:0]
    bias, spread = function(outcome)
    wanted = [] if target == "spread" else [bias]
    if target != "bias" and not _has_constant_spread(outcome):
        wanted.append(spread)
    rank = 0
    for raw in wanted:
        score = np.subtract(raw, outcome.average(raw), out=scores[rank])
        weighted = outcome.weighted(score)
        total = new = float(weighted.dot(score))
        if rank:
            shared = float(weighted.dot(scores[0]))
            new -= shared * shared / outcome.n
        if new > _LEAST_NEW_VARIANCE * total:
            if rank and whiten:
                score -= shared / outcome.n * scores[0]
                total = float(outcome.weighted(score).dot(score))
            score *= math.sqrt(outcome.n / total)
            rank += 1
    return scores[:rank]


def _has_constant_spread(outcome: Outcome) -> bool:
    # Two equally frequent values have equal squares but for rounding, which is no signal.
    tolerance = 1e-8 * outcome.variance
    if abs(outcome.spreads[0] - outcome.variance) > tolerance:  # spares most nodes a pass
        return False
    return bool(np.ptp(outcome.spreads) <= tolerance)


def normal_scores(outcome: Outcome) -> Outcome:
    """Give the same units with normal scores for differences.

    With repeated measurements the single differences are ranked, not the subjects'
    means: a mean's law depends on its number of replicates, a single difference's
    does not. Each subject has the same weight in the ranking.
    """
    trend = outcome.trend
    if outcome.replicates is None or not outcome.is_repeated:
        scores, variances = slices_of_the_normal(outcome.differences, None)
        return Outcome(scores, within=variances, trend=trend)
    values, subjects = outcome.replicates.single_differences()
    counts = np.bincount(subjects)
    scores, variances = slices_of_the_normal(values, 1 / counts[subjects])
    means = np.bincount(subjects, scores) / counts
    within = np.bincount(subjects, (scores - means[subjects]) ** 2 + variances) / counts
    if trend is not None:
        positions = trend.of_pairs[ranges(outcome.replicates.starts[0], counts)]
        trend = Trend.of(scores, positions, Subjects(np.diff(subjects, prepend=-1) > 0))
    return Outcome(merge_rounding(means, np.full(1, 1e-12)), within=within, trend=trend)


def slices_of_the_normal(
    values: FloatArray, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Give each value the mean and variance of the slice of N(0, 1) that its ranks cover.

    The variance is what rounding took from tied values. Without it, a run of equal
    readings would look infinitely precise, and drown all other evidence.
    """
    order = sort_order(values)
    codes = np.empty(len(values), dtype=np.intp)
    ordered = values.take(order)
    rises = np.zeros(len(values), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=rises[1:])
    codes[order] = rises.cumsum()
    sizes = np.bincount(codes, weights)
    reached = np.zeros(len(sizes) + 1)
    sizes.cumsum(out=reached[1:])
    shares = (reached[1:] - reached[:-1]) / reached[-1]
    edges = special.ndtri(reached / reached[-1])
    density = np.exp(-0.5 * edges**2) / math.sqrt(2 * math.pi)
    edges[density == 0] = 0  # they are infinite
    moments = edges * density
    means = (density[:-1] - density[1:]) / shares
    squares = 1 - (moments[1:] - moments[:-1]) / shares
    return means.take(codes), np.maximum(squares - means**2, 0).take(codes)
