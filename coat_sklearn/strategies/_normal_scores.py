"""Differences replaced by normal scores of their ranks."""

import math

import numpy as np
from scipy import special

from coat_sklearn._inputs.outcome import Outcome
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._typing import FloatArray


def normal_scores(outcome: Outcome) -> Outcome:
    """Give the same units with normal scores for differences.

    With repeated measurements the single differences are ranked, not the subjects'
    means: a mean's law depends on its number of replicates, a single difference's
    does not. Each subject has the same weight in the ranking.
    """
    if outcome.replicates is None or not outcome.is_repeated:
        scores, variances = _slices_of_the_normal(outcome.differences, None)
        return Outcome(scores, within=variances)
    values, subjects = outcome.replicates.single_differences()
    counts = np.bincount(subjects)
    scores, variances = _slices_of_the_normal(values, 1 / counts[subjects])
    means = np.bincount(subjects, scores) / counts
    within = np.bincount(subjects, (scores - means[subjects]) ** 2 + variances) / counts
    return Outcome(merge_rounding(means, np.full(1, 1e-12)), within=within)


def _slices_of_the_normal(
    values: FloatArray, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Give each value the mean and variance of the slice of N(0, 1) that its ranks cover.

    The variance is what rounding took from tied values. Without it, a run of equal
    readings would look infinitely precise, and drown all other evidence.
    """
    codes = np.unique(values, return_inverse=True)[1]
    reached = np.bincount(codes, weights).cumsum()
    shares = np.diff(reached, prepend=0) / reached[-1]
    edges = special.ndtri(reached[:-1] / reached[-1])
    density = np.exp(-0.5 * edges**2) / math.sqrt(2 * math.pi)
    means = -np.diff(density, prepend=0, append=0) / shares
    variances = 1 - np.diff(edges * density, prepend=0, append=0) / shares - means**2
    return means[codes], np.maximum(variances, 0)[codes]
