"""Two-way partitions of unordered categories."""

import numpy as np

from coat_sklearn._typing import BoolArray, FloatArray
from coat_sklearn.strategies._criteria import Criterion
from coat_sklearn.strategies._levels import Levels
from coat_sklearn.strategies._node import Covariate
from coat_sklearn.strategies._ties import first_best, slack

MOST_LEVELS_SEARCHED = 16  # 32,767 partitions

Sides = tuple[tuple[int, ...], tuple[int, ...]]


def best_partition(covariate: Covariate, criterion: Criterion, least: float) -> Sides | None:
    """Give the level numbers of the two sides; the lowest level is on the left."""
    levels = Levels(covariate.values, covariate.outcome.weights)
    # One column a level: its size, then its sums.
    cells = np.vstack([levels.sizes, levels.sums(criterion.terms)])
    search = _search_all if len(levels.sizes) <= MOST_LEVELS_SEARCHED else _search_orders
    is_left = search(cells, criterion, least)
    if is_left is None:
        return None
    return tuple(levels.numbers[is_left].tolist()), tuple(levels.numbers[~is_left].tolist())


def _search_all(cells: FloatArray, criterion: Criterion, least: float) -> BoolArray | None:
    # Doubling the list for each level makes partition i hold the levels of i's set bits.
    left = cells[:, :1]
    for level in range(1, cells.shape[1]):
        left = np.hstack([left, left + cells[:, level : level + 1]])
    gains = _admissible_gains(left, cells[0].sum(), criterion, least)
    if gains.max() == -np.inf:
        return None
    members = 2 * first_best(gains) + 1
    return (members >> np.arange(cells.shape[1])) & 1 == 1


def _search_orders(cells: FloatArray, criterion: Criterion, least: float) -> BoolArray | None:
    sizes = cells[0]
    means = cells[1:] / sizes
    means -= (means @ sizes / sizes.sum())[:, np.newaxis]
    principal = np.linalg.eigh((means * sizes) @ means.T)[1][:, -1] @ means
    keys = np.round([*means, principal], 9)
    # Both directions, so that levels with equal keys fall alike when M1 and M2 swap.
    orders = np.argsort([*keys, *-keys], axis=1, kind="stable")
    left = cells[:, orders].cumsum(axis=2).reshape(len(cells), -1)
    gains = _admissible_gains(left, sizes.sum(), criterion, least)
    best = float(gains.max())
    if best == -np.inf:
        return None
    candidates = []
    for index in np.flatnonzero(gains >= best - slack(best)):
        order, last = divmod(index, len(sizes))
        chosen = np.isin(np.arange(len(sizes)), orders[order, : last + 1])
        candidates.append(chosen == chosen[0])
    return min(candidates, key=np.ndarray.tobytes)


def _admissible_gains(left: FloatArray, n: float, criterion: Criterion, least: float) -> FloatArray:
    admissible = (left[0] >= least) & (n - left[0] >= least)
    gains = np.full(left.shape[1], -np.inf)
    gains[admissible] = criterion.gain(left[1:, admissible], left[0, admissible])
    return gains
