import numpy as np
import pytest
from scipy import integrate, stats

from coat_sklearn import CTreeTrafoAgreement, bland_altman
from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.limits import limit_intervals

Z = stats.norm.ppf(0.975)


def within_monte_carlo_error(hits, expected=0.95):
    return abs(np.mean(hits) - expected) < 3 * np.sqrt(expected * (1 - expected) / len(hits))


@pytest.mark.parametrize("n", [10, 100])
def test_exact_intervals_cover(n):
    hits = []
    for d in np.random.default_rng(n).normal(1, 2, (3000, n)):
        r = bland_altman(d, np.zeros(n))
        truths = (r.bias_ci, 1), (r.loa_lower_ci, 1 - 2 * Z), (r.loa_upper_ci, 1 + 2 * Z)
        hits.append([low <= truth <= high for (low, high), truth in truths])
    assert all(within_monte_carlo_error(column) for column in np.transpose(hits))


@pytest.mark.parametrize("n", [3, 4, 30, 1000, 10**5, 10**7])
@pytest.mark.parametrize(("coverage", "confidence"), [(0.95, 0.95), (0.5, 0.8), (0.999, 0.999)])
def test_exact_intervals_against_quadrature(n, coverage, confidence):
    """P(mean + k SD < the true limit) is an integral over the law of the SD."""
    z = stats.norm.ppf((1 + coverage) / 2)

    def below(k):
        def given_sd(u):
            sd = np.sqrt(stats.chi2.ppf(stats.norm.cdf(u), n - 1) / (n - 1))
            return stats.norm.cdf(np.sqrt(n) * (z - k * sd)) * stats.norm.pdf(u)

        grid = np.linspace(-8, 8, 4001)
        return integrate.simpson(given_sd(grid), x=grid)

    near, far = limit_intervals(Estimate(n, 0.0, 1.0), coverage, confidence)[1]
    assert (1 - below(near), below(far)) == pytest.approx([(1 - confidence) / 2] * 2, rel=1e-4)


def test_the_approximation_of_1999():
    d = np.random.default_rng(0).normal(size=85)
    half = stats.t.ppf(0.975, 84) * d.std(ddof=1) * np.sqrt(1 / 85 + Z**2 / 168)
    result = bland_altman(d, 0 * d, ci_method="approximate")
    assert result.loa_upper_ci == pytest.approx((result.loa_upper - half, result.loa_upper + half))


@pytest.mark.parametrize("n", [2000, 60_000])
@pytest.mark.parametrize("method", ["approximate", "mover", "bootstrap"])
def test_all_methods_meet_the_exact_one_in_large_normal_samples(n, method):
    d = np.random.default_rng(1).normal(size=n)
    exact, other = (bland_altman(d, 0 * d, ci_method=m) for m in ("exact", method))
    width = np.ptp(exact.loa_upper_ci)
    for name in "loa_lower_ci", "loa_upper_ci":
        assert getattr(other, name) == pytest.approx(getattr(exact, name), abs=0.1 * width)


def test_the_bootstrap_is_seeded_and_ignores_row_order():
    d = np.random.default_rng(2).normal(size=40)

    def interval(values, **options):
        return bland_altman(values, 0 * values, ci_method="bootstrap", **options).loa_upper_ci

    assert interval(d) == pytest.approx(interval(d[::-1]))
    assert interval(d) != interval(d, random_state=1)
    assert interval(d) != interval(d, n_resamples=499)


@pytest.mark.parametrize("method", ["exact", "approximate", "mover", "bootstrap"])
def test_three_pairs_are_enough(method):
    result = bland_altman([1, 2, 4], [0, 0, 0], ci_method=method)
    low, high = result.loa_upper_ci
    assert -np.inf < low < result.loa_upper < high < np.inf


def test_prediction_intervals():
    d = np.random.default_rng(3).normal(size=8)
    tree = CTreeTrafoAgreement().fit(np.ones((8, 1)), d)
    spread = d.std(ddof=1)
    assert tree.predict_interval([[1]], 0.9)[0] == pytest.approx(
        stats.norm.interval(0.9, d.mean(), spread)
    )
    exact = stats.t.interval(0.9, 7, d.mean(), spread * np.sqrt(1 + 1 / 8))
    assert tree.predict_interval([[1]], 0.9, "t")[0] == pytest.approx(exact)
