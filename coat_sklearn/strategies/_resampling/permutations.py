"""Permutation tests of a node's covariates."""

import math
from collections.abc import Callable
from functools import cache
from itertools import compress

import numpy as np

from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.strategies._protocol import CovariateTest, GrowthRules
from coat_sklearn.strategies._resampling.monte_carlo import (
    Decider,
    Resampling,
    check_reach,
    drawn_tests,
    node_generator,
)
from coat_sklearn.strategies._statistics.base import Battery

# Given a generator and a size, gives null statistics of shape (size, covariates).
Sampler = Callable[[np.random.Generator, int], FloatArray]

# Larger batches leave the cache, and are slower.
_MOST_DRAWS = 64
_MOST_SCORES = 2**15


def resampled_tests(
    batteries: list[Battery],
    make_sampler: Callable[[], Sampler],
    resampling: Resampling,
    rules: GrowthRules,
    decider: Decider | None,
) -> list[CovariateTest]:
    """Test the batteries' covariates against the null statistics that a sampler draws."""
    statistics = [(s, battery) for battery in batteries for s in battery.statistics]
    observed = np.concatenate([s.compute(battery.scores) for s, battery in statistics])
    tested = ~np.isnan(observed)
    if not tested.any():
        return []
    covariates = [(j + battery.offset, s.df) for s, battery in statistics for j in s.features]
    covariates, observed = list(compress(covariates, tested)), observed[tested]
    edges = np.cumsum([len(s.features) for s, _ in statistics])[:-1]

    def rough_log_pvalues(table: FloatArray) -> FloatArray:
        full = np.zeros((len(table), len(tested)))
        full[:, tested] = table
        parts = zip(statistics, np.split(full, edges, axis=1), strict=True)
        return np.hstack([s.rough_log_pvalues(part) for (s, _), part in parts])[:, tested]

    sampler = cache(make_sampler)  # made when it is needed: a decider may draw nothing
    generator = decider.generator if decider else node_generator(resampling.seed, observed.max())

    def draw(size: int) -> FloatArray:
        return sampler()(generator, size)[:, tested]

    # What shapes the null law: the units' number and the scores' tails, to a factor of 2.
    shapes = [(b.scores.shape[1].bit_length(), int(b.kurtosis).bit_length()) for b in batteries]
    kind = *(feature for feature, _ in covariates), *shapes
    most = resampling.n_resamples
    check_reach(most, len(observed), rules)
    return drawn_tests(covariates, observed, draw, rough_log_pvalues, most, rules, decider, kind)


def permutation_sampler(batteries: list[Battery], n_units: int) -> Sampler:
    """Permute the node's units, and with them each battery's scores."""
    tables = [canonical_order(battery.scores) for battery in batteries]
    units = np.arange(n_units)
    step = _batch_size(n_units)
    # Arrays of this size would go back to the system after each batch, and be faulted in anew.
    all_keys, by_unit = np.empty((2, step * n_units), dtype=np.intp)
    drawn = np.empty(step * max(table.size for table in tables))

    def draw(generator: np.random.Generator, size: int) -> FloatArray:
        keys = _view(all_keys, size, n_units)
        keys[:] = units
        generator.permuted(keys, axis=1, out=keys)
        parts = []
        for battery, table in zip(batteries, tables, strict=True):
            positions = _view(by_unit, len(table), size)
            positions.T[:] = keys if battery.rows is None else ranks_of(keys[:, battery.rows])
            scores = _view(drawn, len(table), size, table.shape[1])
            table.take(positions, axis=0, out=scores, mode="clip")  # "raise" would make a copy
            parts += [statistic.compute(scores.T) for statistic in battery.statistics]
        return np.hstack(parts)

    return in_batches(draw, n_units)


def in_batches(draw: Sampler, n_units: int) -> Sampler:
    """Bound a sampler's memory, however many draws are asked for."""
    step = _batch_size(n_units)
    return lambda generator, size: np.vstack(
        [draw(generator, min(step, size - done)) for done in range(0, size, step)]
    )


def _batch_size(n_units: int) -> int:
    return max(1, min(_MOST_DRAWS, _MOST_SCORES // n_units))


def _view(buffer: np.ndarray, *shape: int) -> np.ndarray:
    return buffer[: math.prod(shape)].reshape(shape)


def ranks_of(keys: np.ndarray) -> IntArray:
    """Turn each row of random keys into the permutation that has the same order."""
    return keys.argsort(axis=1).argsort(axis=1)


def canonical_order(scores: FloatArray) -> FloatArray:
    """List the scores one row a unit, sorted alike in any row order and with M1 and M2 swapped.

    A seed then stands for the same permutations of the same values.
    """
    direction = _direction(scores[0])
    order = np.lexsort((*np.round(scores[1:], 9), np.round(direction * scores[0], 9)))
    return np.column_stack([score.take(order) for score in scores])


def _direction(score: FloatArray) -> int:
    """Give a sign that flips when the score does, unless its values are symmetric."""
    lopsided = np.sort(score)
    lopsided = lopsided + lopsided[::-1]
    return -1 if lopsided[np.argmax(np.abs(lopsided) > 1e-6)] < -1e-6 else 1
