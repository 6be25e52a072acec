"""The normal log-density of new differences under a tree."""

import math

import numpy as np

from coat_sklearn._inputs.outcome import Outcome
from coat_sklearn._tree.tree import Tree
from coat_sklearn._typing import IntArray

_SD_FLOOR = 1e-3


def mean_log_density(tree: Tree, leaves: IntArray, outcome: Outcome) -> float:
    """Average over units; a subject counts once, with the mean over its differences."""
    bias = np.array([node.estimate.bias for node in tree.nodes])[leaves]
    sd = np.array(_usable_sds(tree))[leaves]
    squares = (outcome.differences - bias) ** 2
    if outcome.within is not None:
        squares += outcome.within
    return -outcome.average(np.log(sd) + squares / (2 * sd**2)) - math.log(2 * math.pi) / 2


def _usable_sds(tree: Tree) -> list[float]:
    """Keep the score finite: an SD of 0 gets a floor, and an unknown one the root's."""
    root = tree.nodes[0].estimate
    unit = root.sd if root.sd > 0 else abs(root.bias) or 1.0
    sds = [node.estimate.sd for node in tree.nodes]
    return [unit if math.isnan(sd) else sd or _SD_FLOOR * unit for sd in sds]
