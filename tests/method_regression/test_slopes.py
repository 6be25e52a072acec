import tracemalloc

import numpy as np
import pytest

from coat_sklearn import method_regression
from coat_sklearn._method_regression import passing_bablok
from coat_sklearn._method_regression.passing_bablok import Slopes
from tests.method_regression import naive


def all_slopes(x, y):
    with np.errstate(all="ignore"):
        return np.where(x[:, None] != x, (y[:, None] - y) / (x[:, None] - x), np.nan)


@pytest.fixture
def little_memory(monkeypatch):
    """Make small studies take the path of large ones."""
    monkeypatch.setattr(passing_bablok, "_LEAST_HELD", 1)


@pytest.mark.parametrize("seed", range(40))
def test_any_rank_is_that_of_all_slopes(seed, little_memory):
    rng = np.random.default_rng(seed)
    n, levels = rng.integers(10, 200), rng.choice([3, 10, 100, 10**9])
    x, y = rng.integers(levels, size=(2, n)) * rng.choice([1, 0.1, 1e-20])
    matrix = all_slopes(x, y)[np.triu_indices(n, 1)]
    expected = np.sort(matrix[~np.isnan(matrix)])
    ranks = [0, len(expected) - 1, *rng.integers(len(expected), size=5)]
    # The first and the last of a run of equal slopes are the hardest to find.
    ranks += [int(np.sum(expected < -1e-9)), int(np.sum(expected <= 1e-9)) - 1]
    found = Slopes(x, y)
    assert found.count == len(expected)
    assert found.select(ranks) == pytest.approx(expected[ranks], rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("cut", [-0.51, 1e-9, 2.01, np.inf])
def test_each_points_count(cut):
    x, y, groups = np.random.default_rng(0).integers(9, size=(3, 77))
    below, found = all_slopes(x, y) < cut, Slopes(x, y)
    assert found.below(cut).tolist() == below.sum(axis=1).tolist()
    within = below & (groups[:, None] == groups)
    assert found.below(cut, groups).tolist() == within.sum(axis=1).tolist()


def test_passing_bablok_equals_the_definition_with_ties(little_memory):
    compared = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n, width = rng.integers(8, 70), rng.choice([6, 20, 1000])
        true = rng.uniform(-width / 4, width, n)
        x, y = np.rint(rng.normal([true, rng.choice([0.7, 1, 1.5]) * true], width / 9))
        unit = rng.choice([1, 0.01, 1 / 18.016])
        if (expected := naive.passing_bablok(x, y)) is None:
            with pytest.raises(ValueError, match=r"cannot bound|does not rise"):
                method_regression(y * unit, x * unit)
            continue
        if n < 15:  # the wider interval of the jackknife may be unbounded
            continue
        result = method_regression(y * unit, x * unit)
        intercept_ci, slope_ci = result.intervals_1983
        found = [result.intercept / unit, result.slope, *np.divide(intercept_ci, unit), *slope_ci]
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-10)
        compared += 1
    assert compared > 120


def test_memory_is_linear():
    rng = np.random.default_rng(0)
    y, x = np.rint(rng.uniform(50, 200, 10_000) + rng.normal(0, 3, (2, 10_000)))
    tracemalloc.start()
    assert method_regression(y, x).slope == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # all slopes take 400 MB
