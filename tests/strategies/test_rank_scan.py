import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from coat_sklearn import RankScanAgreement
from coat_sklearn.datasets import make_scenario
from coat_sklearn.strategies import _resampling
from tests.helpers import mixed_study
from tests.strategies import naive


def evidence(u, within, groups):
    z, sides = naive.whitened(u, within=within), [groups == group for group in set(groups)]
    parts = [naive.level_sums(groups, scores) for scores in (z, z[:, :1], z[:, 1:])]
    parts += [naive.shrunk_lr(u, within, sides, common_mean) for common_mean in (False, True)]
    return np.average(np.exp(np.array(parts) / 2), weights=[3, 6, 3, 1, 3])


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), decimals=st.sampled_from([None, 0]))
def test_statistics_against_naive_code(seed, decimals):
    X, y = mixed_study(seed, decimals=decimals)
    tests = RankScanAgreement(max_depth=1, n_resamples=39).fit(X, y).split_tests()
    found = tests.set_index("feature")["statistic"]
    u, within = naive.normal_scores(y[:, 0] - y[:, 1])
    for name, x in ("age", X["age"]), ("grade", X["grade"].cat.codes):
        terms = [evidence(u, within, left) for left in naive.cuts(x.to_numpy(), 16)]
        assert found[name] == approx(np.log(np.mean(terms)))
    assert found["site"] == approx(np.log(evidence(u, within, X["site"].to_numpy())))


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_the_cut_is_the_median_under_likelihood_weights(seed):
    X, y, _ = make_scenario("stump3", 150, seed, as_frame=False)
    tree = RankScanAgreement(max_depth=1, alpha=1, n_resamples=39).fit(X[:, :1], y)
    (u, within), cuts = naive.normal_scores(y[:, 0] - y[:, 1]), naive.cuts(X[:, 0], 10)
    reached = np.cumsum([np.exp(naive.shrunk_lr(u, within, [left, ~left]) / 2) for left in cuts])
    assert tree.summary()["n"].iloc[0] == cuts[np.argmax(reached >= reached[-1] / 2)].sum()


def test_only_ranks_matter_but_leaves_report_the_differences():
    X, y = mixed_study(0)
    d = y[:, 0] - y[:, 1]
    plain, bent = RankScanAgreement().fit(X, d), RankScanAgreement().fit(X, np.exp(d))
    assert plain.get_n_leaves() > 1
    pd.testing.assert_frame_equal(plain.split_tests(), bent.split_tests())
    by_leaf = pd.Series(np.exp(d)).groupby(bent.apply(X))
    assert bent.summary()["bias"].tolist() == approx(by_leaf.mean().tolist())
    assert bent.summary()["sd"].tolist() == approx(by_leaf.std().tolist())


def test_a_rare_flag_outside_the_window_is_still_tested():
    flag = np.arange(400) < 15
    d = np.random.default_rng(0).normal(3 * flag)
    assert RankScanAgreement().fit(flag[:, None].astype(float), d).summary()["n"].tolist() == [
        385,
        15,
    ]


@pytest.mark.parametrize("noise", ["normal", "rounded"])
def test_the_sketch_gives_the_p_values_of_full_permutations(noise, monkeypatch):
    X, y, _ = make_scenario("null_mixed", 4500, 0, noise=noise)
    rng = np.random.default_rng(0)
    X["rare_levels"] = rng.choice(list("abcd"), 4500, p=[0.98, 0.015, 0.004, 0.001])
    X["half_missing"] = X["continuous"].where(rng.random(4500) < 0.6) + rng.normal(size=4500)
    X["mostly_missing"] = X["continuous"].where(rng.random(4500) < 0.02)
    tree = RankScanAgreement(alpha=1, max_depth=1, n_resamples=3000)
    sketched = tree.fit(X, y).split_tests()
    monkeypatch.setattr(_resampling, "_stride", lambda battery: 1)
    permuted = tree.fit(X, y).split_tests()
    assert not sketched.equals(permuted)
    for column in "pvalue", "pvalue_adjusted":
        error = 3.5 * np.sqrt(2 * 0.25 / 3000)
        assert sketched[column].tolist() == approx(permuted[column].tolist(), abs=error)


def test_overwhelming_evidence_does_not_overflow():
    X, y, _ = make_scenario("stump2", 30_000, 0)
    tests = RankScanAgreement(max_depth=1, n_resamples=99).fit(X, y).split_tests()
    assert 710 < tests["statistic"].iloc[0] < np.inf
    assert np.isfinite(tests["statistic"]).all()
