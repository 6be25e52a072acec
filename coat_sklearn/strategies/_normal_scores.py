"""Differences replaced by the normal quantiles of their ranks."""

import numpy as np
from scipy import special

from coat_sklearn._inputs.outcome import Outcome, Replicates
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._typing import FloatArray

_MOST_CROSS_DIFFERENCES = 20_000_000


def normal_scores(outcome: Outcome) -> Outcome:
    """Give the same units with normal scores for differences; ties get their mid-rank.

    With repeated measurements the single differences are ranked, not the subjects'
    means: a mean's law depends on its number of replicates, a single difference's
    does not. Each subject has the same weight in the ranking.
    """
    if outcome.replicates is None or not outcome.is_repeated:
        return Outcome(_quantiles_of_ranks(outcome.differences, None))
    counts = outcome.replicates.counts.prod(axis=0)
    values = _single_differences(outcome.replicates, counts.sum())
    subjects = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    scores = _quantiles_of_ranks(values, 1 / counts[subjects])
    means = np.bincount(subjects, scores) / counts
    squares = np.bincount(subjects, (scores - means[subjects]) ** 2)
    replicates = outcome.replicates._replace(counts=counts[None], squares=squares[None])
    return Outcome(merge_rounding(means, np.full(1, 1e-12)), None, replicates)


def _single_differences(replicates: Replicates, total: float) -> FloatArray:
    if replicates.paired:
        return np.concatenate(replicates.values[0])
    if total > _MOST_CROSS_DIFFERENCES:
        raise ValueError(
            f"With replicates='unpaired', ranks need all {total:,.0f} differences between a "
            f"subject's readings; the limit is {_MOST_CROSS_DIFFERENCES:,}. Use "
            "CTreeTrafoAgreement."
        )
    crossed = [np.subtract.outer(first, second).ravel() for first, second in replicates.values.T]
    return merge_rounding(np.concatenate(crossed))


def _quantiles_of_ranks(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    codes = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(codes, weights)
    reached = sizes.cumsum()
    return special.ndtri((reached - sizes / 2) / reached[-1])[codes]
