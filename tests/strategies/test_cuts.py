"""The fast cut searches against naive ones."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coat_sklearn._inputs.sorting import sort_rows
from coat_sklearn.strategies import (
    FluctuationStrategy,
    GrowthRules,
    Node,
    Outcome,
    PermutationStrategy,
)
from tests.strategies.naive import whitened

RULES = GrowthRules(min_samples_leaf=4)


def score_gain(d, left, target):
    sums = whitened(d, target)[left].sum(axis=0)
    return sums @ sums / (left.sum() * (~left).sum())


def likelihood_gain(d, left, target):
    sides = d[left], d[~left]
    if target == "bias":
        return -sum(len(side) * side.var() for side in sides)
    centre = (lambda side: d.mean()) if target == "spread" else np.mean
    return -sum(len(side) * np.log(np.mean((side - centre(side)) ** 2)) for side in sides)


def divisions(x, kind):
    levels = np.unique(x)
    if kind == "numeric":
        return [x <= level for level in levels]
    subsets = (s for k in range(len(levels)) for s in itertools.combinations(levels[1:], k))
    return [np.isin(x, (levels[0], *subset)) for subset in subsets]


@pytest.mark.parametrize(
    ("strategy", "gain"),
    [(PermutationStrategy, score_gain), (FluctuationStrategy, likelihood_gain)],
)
@pytest.mark.parametrize("kind", ["numeric", "unordered"])
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(6, 50),
    n_levels=st.integers(2, 7),
    target=st.sampled_from(["both", "bias", "spread"]),
    weighted=st.booleans(),
)
def test_the_best_cut_is_found(strategy, gain, kind, seed, n, n_levels, target, weighted):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, n_levels if kind == "unordered" else n_levels**2, n).astype(float)
    d, weights = rng.normal(size=n), rng.integers(1, 4 if weighted else 2, n)
    outcome = Outcome(d, weights.astype(float) if weighted else None)
    cut = strategy(target=target).cut(Node(x[None], [kind], outcome), 0, RULES)

    x, d = np.repeat(x, weights), np.repeat(d, weights)
    admissible = [left for left in divisions(x, kind) if min(left.sum(), (~left).sum()) >= 4]
    if admissible:
        best = max(admissible, key=lambda left: gain(d, left, target))
        assert cut.goes_left(x, False).tolist() == best.tolist()
    else:
        assert cut is None


@pytest.mark.parametrize("strategy", [PermutationStrategy(), FluctuationStrategy()])
def test_equal_gains_take_the_lowest_threshold(strategy):
    d = np.repeat([0.1, 0.7, 0.1], 10)
    assert (
        strategy.cut(Node(np.arange(30.0)[None], ["numeric"], Outcome(d)), 0, RULES).threshold == 9
    )


def test_twelve_levels_are_searched_in_full():
    rng = np.random.default_rng(0)
    x, d = np.repeat(np.arange(12.0), 4), rng.normal(size=48)
    best = max(divisions(x, "unordered")[:-1], key=lambda left: likelihood_gain(d, left, "both"))
    cut = FluctuationStrategy().cut(Node(x[None], ["unordered"], Outcome(d)), 0, RULES)
    assert cut.goes_left(x, False).tolist() == best.tolist()


@pytest.mark.parametrize("strategy", [PermutationStrategy(), FluctuationStrategy()])
@pytest.mark.parametrize(("shift", "ratio"), [(5, 1), (0, 10)])
def test_a_thousand_levels_are_ordered_well(strategy, shift, ratio):
    rng = np.random.default_rng(1)
    x = np.repeat(np.arange(1000.0), 40)
    odd = x % 2 == 1
    d = rng.normal(shift * odd, np.where(odd, ratio, 1))
    cut = strategy.cut(Node(x[None], ["unordered"], Outcome(d)), 0, RULES)
    assert np.mean(cut.goes_left(x, False) == ~odd) > 0.97


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(0, 3))
def test_the_packed_sort_is_exact(values, neighbours):
    x = np.array(values)
    for _ in range(neighbours):  # values that differ in their last bit alone
        x = np.r_[np.nextafter(x, 0), x[: len(values)]]
    (order,), tied = sort_rows(x[None])
    assert sorted(order) == list(range(len(x)))
    assert x[order].tolist() == sorted(x)
    assert bool(tied) == (len(set(x.tolist())) < len(x))


@pytest.mark.parametrize("n", [500, 70_000])
def test_children_inherit_a_sorted_order(n):
    rng = np.random.default_rng(2)
    node = Node(rng.normal(size=(3, n)), ["numeric"] * 3, Outcome(rng.normal(size=n)))
    node.order()
    for child in node.split(rng.random(n) < 0.3):
        for feature in range(3):
            assert np.array_equal(child.order()[feature], np.argsort(child.column(feature)))
