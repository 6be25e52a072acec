"""Intervals that allow for the search: a bootstrap calibration, adapted from Loh's."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from coat_sklearn._agreement.designs import Design, Misses
from coat_sklearn._agreement.estimates import estimate
from coat_sklearn._agreement.limits import mover, normal_quantile, sd_df, sd_margins
from coat_sklearn._agreement.lines import bias_and_sd, with_errors
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._fitted.refitting import Refit
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import FloatArray

# Chosen by simulation, for 95% intervals. A resample shares the luck of a weak split, so the
# bootstrap cannot see all that such a split needs.
_WEAK_FACTOR, _LEAST_FACTOR = 1.72, 1.1
_WEAK_FROM = 0.8  # the stability at and below which a split counts as wholly weak


def calibrated(
    tree: Tree,
    designs: Sequence[Design],
    errors: list[list[list[float]]],
    stability: dict[int, float],
    reporting: Reporting,
) -> Tree:
    """Give each node the factors for its intervals, from the `leaf_errors` of resampled trees.

    `designs` holds each node's rows.
    """
    one_leaf = all_leaves = np.ones(3)
    if errors:
        needed = _needed_widening(np.concatenate(errors), reporting)
        worst = np.maximum.reduceat(needed, np.cumsum([0, *map(len, errors[:-1])]), axis=1)
        one_leaf, all_leaves = (
            np.quantile(f, reporting.confidence, axis=1) for f in (needed, worst)
        )
    # The search shifts an estimate by so many standard errors, whatever the confidence.
    weak = 1 + (_WEAK_FACTOR - 1) * normal_quantile(0.95) / normal_quantile(reporting.confidence)
    strong = np.clip(all_leaves, _LEAST_FACTOR, weak)
    nodes, weakest = tree.nodes[:1], [1.0]
    for node, design in zip(tree.nodes[1:], designs[1:], strict=True):
        weakest.append(min(weakest[node.parent], stability[node.parent]))
        weakness = min((1 - weakest[-1]) / (1 - _WEAK_FROM), 1)
        factors = strong + weakness * (weak - strong)
        # Heavy tails call for more. But what one resampled leaf needed for lacking an outlier
        # is far too much for a leaf that has it, so the node's own tails set a bound.
        factors = np.maximum(factors, np.minimum(one_leaf, factors * _tail_weight(design)))
        nodes.append(
            node._replace(estimate=node.estimate._replace(widening=tuple(factors.tolist())))
        )
    return tree._replace(nodes=nodes)


def _tail_weight(design: Design) -> float:
    """Give the SD's standard error from the units' own squares, over that under a normal law."""
    outcome = design.pairs.outcome if isinstance(design, Misses) else design.outcome
    found = estimate(outcome)
    if not (outcome.variance > 0 and outcome.n > 1):
        return 1.0
    return float(
        outcome.spreads.std() / outcome.variance * math.sqrt(sd_df(found) / (outcome.n - 1) / 2)
    )


def leaf_errors(refit: Refit, tree: Tree) -> list[list[float]]:
    """Set each leaf of a resampled tree beside its truth, which is what the study gives there.

    A leaf's entry is its bias, its SD, what their intervals need, and the true bias and SD.
    """
    leaves, found = refit.leaves(tree), []
    for leaf in tree.leaves:
        own = tree.nodes[leaf].estimate
        truth = refit.design.take(np.flatnonzero(leaves == leaf)).point_estimate()
        bias_se, dfs, true = own.bias_se, (own.n - 1, sd_df(own)), truth[1:3]
        if own.lines is not None and own.is_sloped:
            centre = np.full(1, own.lines.centre)
            _, _, bias_se, _, df = np.ravel(with_errors(own, centre)).tolist()
            dfs, true = (own.lines.df, df), np.ravel(bias_and_sd(truth, centre)).tolist()
        found.append([own.bias, own.sd, bias_se, *dfs, *true])
    return found


def _needed_widening(errors: FloatArray, reporting: Reporting) -> FloatArray:
    """Give the factor by which each of `leaf_errors`' intervals falls short, shape (3, leaves)."""
    bias, sd, bias_se, bias_df, df, true_bias, true_sd = errors.T
    z, confidence = normal_quantile(reporting.coverage), reporting.confidence
    with np.errstate(divide="ignore", invalid="ignore"):  # a leaf of equal values has no interval
        # MOVER stands in for the exact intervals, which are as wide and far slower.
        of_sd = sd_margins(sd[np.newaxis] ** 2, df[np.newaxis], confidence)
        near, far = mover(sd, of_sd, normal_quantile(confidence) * bias_se, z)
        factors = [
            np.abs(true_bias - bias) / (special.stdtrit(bias_df, (1 + confidence) / 2) * bias_se)
        ]
        for side in -1, 1:
            outwards = side * (true_bias - bias) + z * (true_sd - sd)
            factors.append(outwards / (np.where(outwards > 0, far, near) - z * sd))
    return np.nan_to_num(factors, nan=0, posinf=0)
