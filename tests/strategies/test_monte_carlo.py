import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, RankScanAgreement
from coat_sklearn.strategies import GrowthRules
from coat_sklearn.strategies._resampling import Decider, drawn_tests, monte_carlo
from tests.helpers import PAPER, mixed_study
from tests.strategies import naive

PERMUTING = [
    CTreeTrafoAgreement(pvalue_method="permutation"),
    MOBAgreement(pvalue_method="permutation"),
    RankScanAgreement(),
]
every_permuting = pytest.mark.parametrize("tree", PERMUTING, ids=lambda t: type(t).__name__)


def variant(tree, **params):
    return type(tree)(**{**tree.get_params(), "max_depth": 1, **params})


@pytest.mark.parametrize(
    ("cls", "statistic"),
    [
        (CTreeTrafoAgreement, naive.quadratic),
        (MOBAgreement, lambda x, z: max(naive.lm(left, z) for left in naive.cuts(x, 2))),
    ],
)
def test_p_values_against_all_permutations(cls, statistic):
    """The covariate has ties, and two rows lack it."""
    x, d = np.array([1, 2, 2, 3, 4, 5.0]), np.array([0.3, -1.0, 0.1, 2.0, 0.9, 4.0])
    z = naive.whitened(d)
    null = np.array([statistic(x, z[list(order)]) for order in itertools.permutations(range(6))])
    exact = np.mean(null >= statistic(x, z) - 1e-9)
    tree = cls(pvalue_method="permutation", n_resamples=20_000, alpha=1, min_samples_leaf=2)
    tree.fit(np.r_[x, np.nan, np.nan][:, None], np.r_[d, 7, -5])
    error = 3 * np.sqrt(exact * (1 - exact) / 20_000)
    assert tree.split_tests().loc[0, "pvalue"] == approx(exact, abs=error)


@pytest.mark.parametrize("cls", PAPER)
def test_the_statistics_stay_and_no_p_value_is_zero(cls):
    X, y = mixed_study(0, n=400)
    plain = cls(max_depth=1).fit(X, y).split_tests()
    drawn = cls(max_depth=1, pvalue_method="permutation", n_resamples=199).fit(X, y).split_tests()
    assert drawn["statistic"].tolist() == approx(plain["statistic"].tolist())
    assert drawn["pvalue"].min() == approx(1 / 200)
    assert (drawn["pvalue_adjusted"] >= drawn["pvalue"] - 1e-12).all()


@every_permuting
def test_copies_of_a_covariate_cost_no_power(tree):
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=(150, 1)), rng.normal(size=150)
    once = variant(tree, alpha=1).fit(x, d).split_tests()
    tenfold = variant(tree, alpha=1).fit(np.tile(x, 10), d).split_tests()
    assert tenfold["pvalue_adjusted"].tolist() == approx([once["pvalue"].item()] * 10)


@every_permuting
def test_two_hundred_covariates_can_split(tree):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(120, 200))
    tree = variant(tree, n_resamples=199).fit(X, rng.normal(2 * (X[:, 137] > 0)))
    assert tree.summary("all").loc[0, "feature"] == "x137"


@every_permuting
def test_the_level_holds_under_skewed_noise_with_mixed_covariates(tree):
    tree, rng, splits = variant(tree, n_resamples=99, alpha=0.205), np.random.default_rng(2), []
    for seed in range(300):
        tests = tree.fit(mixed_study(seed, n=40)[0], rng.lognormal(size=40)).split_tests()
        splits.append(tests["pvalue_adjusted"].min() < 0.205)
    assert np.mean(splits) == approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / 300))


@every_permuting
def test_seeds(tree):
    X, y = mixed_study(3)

    def tests(random_state):
        return variant(tree, random_state=random_state).fit(X, y).split_tests()

    pd.testing.assert_frame_equal(tests(5), tests(5))
    pd.testing.assert_frame_equal(tests(np.random.default_rng(1)), tests(np.random.default_rng(1)))
    assert not tests(5).equals(tests(6))


@pytest.mark.parametrize(("observed", "stops"), [(0.0, True), (1.7, False), (9.0, False)])
def test_drawing_stops_only_where_a_node_is_plainly_not_significant(observed, stops):
    rng, sizes = np.random.default_rng(0), []

    def draw(size):
        sizes.append(size)
        return rng.normal(size=(size, 1))

    monte_carlo(np.array([observed]), draw, np.negative, 2000, 0.05, joint=True)
    assert sum(sizes) <= 64 if stops else sum(sizes) == 2000


def test_memory_does_not_grow_with_rows_times_permutations():
    x = np.random.default_rng(0).normal(size=(5000, 1))
    tracemalloc.start()
    MOBAgreement(pvalue_method="permutation", max_depth=1).fit(x, x[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 999 * 8 / 4


@pytest.mark.parametrize("params", [{"alpha": 0.001}, {"alpha": 0.003, "correction": "bonferroni"}])
def test_too_few_permutations_to_split_warn(params):
    with pytest.warns(UserWarning, match="cannot split. Use n_resamples="):
        RankScanAgreement(**params).fit(*mixed_study(0))


def decided(pvalues, rules, kind=None, n_others=0, widths=1):
    """Decide on normal statistics in 300 nodes. Give their tests, and the draws that one took."""
    rng, drawn = np.random.default_rng(0), []
    decider, observed = Decider(rng, {}, n_others), -special.ndtri(pvalues) * widths

    def draw(size):
        drawn.append(size)
        return rng.normal(size=(size, 2)) * widths

    arguments = [(0, 1), (1, 1)], observed, draw, np.negative, 999, rules, decider, kind
    return [drawn_tests(*arguments) for _ in range(300)], sum(drawn) / 300


@pytest.mark.parametrize("kind", [None, "alike"])
@pytest.mark.parametrize("correction", ["sidak", "bonferroni", "none"])
@pytest.mark.parametrize("alpha", [0.02, 0.05, 0.1])
def test_a_decision_takes_few_draws_and_errs_only_near_the_level(alpha, correction, kind):
    def rejected(adjusted):
        pvalue = adjusted if correction == "none" else adjusted / 2
        nodes, draws = decided([pvalue, 0.8], GrowthRules(alpha, correction), kind)
        return np.mean([[t.pvalue_adjusted < alpha for t in tests] for tests in nodes], 0), draws

    shares, draws = rejected(alpha / 100)
    assert shares.tolist() == [1, 0]
    assert draws < (10 if kind is None else 1) / alpha
    level = alpha / 2 if correction == "bonferroni" else alpha
    of_all_draws = stats.binom.cdf(round(1000 * level) - 2, 999, level)
    assert rejected(alpha)[0][0] == approx(of_all_draws, abs=0.15)
    assert rejected(4 * alpha)[0].max() < 0.01


def test_a_decision_is_as_fine_as_its_share_of_the_level():
    nodes, _ = decided([1e-5, 0.8], GrowthRules(), n_others=8)
    assert max(tests[0].pvalue_adjusted for tests in nodes) < 0.05 * 2 / 10


def test_of_two_unbeaten_covariates_the_rarer_wins_though_its_statistic_is_lower():
    nodes, _ = decided([0.004, 0.0001], GrowthRules(), "alike", widths=np.array([2, 1]))
    assert np.mean([second.pvalue < first.pvalue for first, second in nodes]) > 0.8
