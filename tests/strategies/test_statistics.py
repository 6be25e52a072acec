"""Statistics and asymptotic p-values against naive code and SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

from coat_sklearn import CTreeTrafoAgreement, DistTreeAgreement, MOBAgreement
from coat_sklearn.strategies._statistics.tails import COEFFICIENTS, log_chi2_tail, log_suplm_tail
from tests.helpers import mixed_study
from tests.shared import shared_path
from tests.strategies import naive

seeds, targets = st.integers(0, 10**6), st.sampled_from(["both", "bias", "spread"])


def root_tests(tree, X, y):
    return tree.fit(X, y).split_tests().query("node == 0").set_index("feature")


def complete_cases(X, y):
    X = X.assign(grade=X["grade"].cat.codes)
    for name, x in X.items():
        yield name, x.dropna().to_numpy(), (y[:, 0] - y[:, 1])[x.notna()]


@given(seeds, targets)
def test_permutation_statistics(seed, target):
    X, y = mixed_study(seed)
    tests = root_tests(CTreeTrafoAgreement(target=target, max_depth=1), X, y)
    for name, x, d in complete_cases(X, y):
        z = naive.whitened(d, target)
        if name == "site":
            statistic, df = naive.level_sums(x, z) * (len(d) - 1) / len(d), 3 * z.shape[1]
        else:
            statistic, df = naive.quadratic(x, z), z.shape[1]
        p = stats.chi2.sf(statistic, df)
        found = tests.loc[name, ["statistic", "df", "pvalue", "pvalue_adjusted"]].tolist()
        assert found == approx([statistic, df, p, 1 - (1 - p) ** 4])


@given(seeds, targets)
def test_fluctuation_statistics(seed, target):
    X, y = mixed_study(seed)
    tests = root_tests(MOBAgreement(target=target, trim=0.2, max_depth=1), X, y)
    for name, x, d in complete_cases(X, y):
        z = naive.whitened(d, target)
        if name in ("site", "grade"):
            expected = naive.level_sums(x, z)
        else:
            expected = max(naive.lm(left, z) for left in naive.cuts(x, np.ceil(0.2 * len(d))))
        assert tests.loc[name, "statistic"] == approx(expected)


@given(seeds)
def test_trafo_and_dist_have_equal_statistics(seed):
    trafo, dist = (
        cls().fit(*mixed_study(seed)) for cls in (CTreeTrafoAgreement, DistTreeAgreement)
    )
    pd.testing.assert_frame_equal(trafo.split_tests(), dist.split_tests())


def test_a_covariate_without_a_step_in_the_window_is_not_tested():
    X = pd.DataFrame({"rare": np.arange(200) < 12, "x": np.arange(200)}).astype(float)
    tests = root_tests(MOBAgreement(), X, np.random.default_rng(0).normal(size=200))
    assert tests.index.tolist() == ["x"]
    assert tests.loc["x", "pvalue_adjusted"] == approx(tests.loc["x", "pvalue"])


@pytest.mark.parametrize("n_levels", [2, 3, 6])
def test_maximum_statistic_against_a_simulated_normal_law(n_levels):
    rng = np.random.default_rng(n_levels)
    x, d = rng.integers(0, n_levels, 300), rng.gamma(3, size=300)
    found = root_tests(
        CTreeTrafoAgreement(statistic="maximum", categorical_features=[0]), x[:, None], d
    )
    g, h = np.eye(n_levels)[x], naive.raw_scores(d)
    covariance = np.kron(np.cov(h.T), np.cov(g.T)) * 299
    sds = np.sqrt(np.diag(covariance))
    statistic = np.abs(((h - h.mean(axis=0)).T @ g).ravel() / sds).max()
    draws = rng.multivariate_normal(0 * sds, covariance, 200_000, check_valid="ignore") / sds
    assert found["statistic"].item() == approx(statistic)
    assert found["pvalue"].item() == approx(
        (np.abs(draws).max(axis=1) > statistic).mean(), abs=0.01
    )


@pytest.mark.parametrize("df", [1, 3.7, 10, 2000])
@pytest.mark.parametrize("excess", [1300, 5000, 1e6])
def test_chi_square_tails_beyond_underflow(df, excess):
    x = 2 * df + excess
    at_x = stats.chi2.logpdf(x, df)
    rest = integrate.quad(lambda t: np.exp(stats.chi2.logpdf(x + t, df) - at_x), 0, 400)[0]
    assert log_chi2_tail(np.array([x]), df)[0] == approx(at_x + np.log(rest), rel=1e-9)


def test_the_stronger_covariate_wins_where_both_p_values_are_zero():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"weaker": rng.choice(list("abc"), 30_000), "stronger": rng.random(30_000)})
    d = (X["weaker"] == "a") + 3 * (X["stronger"] > 0.5) + rng.normal(0, 0.1, 30_000)
    for cls in CTreeTrafoAgreement, MOBAgreement:
        tree = cls(max_depth=1).fit(X, d)
        assert tree.split_tests()["pvalue"].tolist() == [0, 0]
        assert tree.summary("all").loc[0, "feature"] == "stronger"


@pytest.mark.parametrize("q", [1, 2, 3])
def test_suplm_p_values_against_simulated_brownian_bridges(q):
    walks = np.random.default_rng(q).normal(size=(q, 4000, 1000)).cumsum(axis=-1) / 1000**0.5
    t = np.arange(1, 1001) / 1000
    bridges = ((walks - t * walks[..., -1:]) ** 2).sum(axis=0)[:, 159:840] / (t * (1 - t))[159:840]
    critical = np.quantile(bridges.max(axis=1), [0.95])
    assert np.exp(log_suplm_tail(critical, q, 0.16)) == approx(0.05, abs=0.011)
    assert np.exp(log_suplm_tail(critical, q, 0.5)) == approx(special.chdtrc(q, critical))
    assert log_suplm_tail(critical, q, 0.001) == log_suplm_tail(critical, q, 0.01)


def test_the_coefficients_are_the_published_ones():
    path = shared_path("hansen1997_suplm.csv", folder=".")
    for q, rows in pd.read_csv(path).sort_values("trim").groupby("k"):
        assert np.array(COEFFICIENTS[q]) == approx(rows[["b0", "b1", "df"]].to_numpy())
