import numpy as np
import pytest
from scipy import stats

from coat_sklearn import Margin, bland_altman, bland_altman_sample_size
from coat_sklearn._agreement.sample_size import power_to_agree


@pytest.mark.parametrize(
    ("bias", "sd", "margin", "options"),
    [
        (0.5, 2.5, 7, {}),
        (-10, 20, (-60, 90), {"power": 0.6, "coverage": 0.9, "confidence": 0.9}),
    ],
)
def test_the_limits_show_agreement_that_often_and_the_count_adds_to_it(bias, sd, margin, options):
    n, runs = bland_altman_sample_size(bias, sd, margin, **options), 1000
    levels = {name: value for name, value in options.items() if name != "power"}
    low, high = margin if isinstance(margin, tuple) else (-margin, margin)
    results = [
        bland_altman(d, np.zeros(n), margin=margin, **levels)
        for d in np.random.default_rng(0).normal(bias, sd, (runs, n))
    ]
    agrees = np.array([each.agreement == "agrees" for each in results])
    inside = [low <= each.loa_lower_ci[0] and each.loa_upper_ci[1] <= high for each in results]
    assert np.mean(agrees & inside) == pytest.approx(options.get("power", 0.8), abs=0.04)
    coverage, confidence = options.get("coverage", 0.95), options.get("confidence", 0.95)
    count_can_show_it = coverage**n <= (1 - confidence) / 2
    assert (agrees.mean() > np.mean(agrees & inside)) == count_can_show_it


@pytest.mark.parametrize(("n", "margin"), [(5, (-6, 8)), (30, (-3.3, 2.9)), (70, (-2.5, 9))])
def test_the_power_is_that_of_simulated_means_and_sds(n, margin):
    # Below 72 pairs no count agrees, so the 5% that fail the check need Chebyshev's bound.
    rng, z = np.random.default_rng(0), stats.norm.ppf(0.975)
    mean, sd = rng.normal(0, n**-0.5, 10**6), np.sqrt(rng.chisquare(n - 1, 10**6) / (n - 1))
    reach = stats.nct.ppf(0.975, n - 1, z * n**0.5) / n**0.5 * sd
    reach[::20] *= 0.05**-0.5 / z
    agrees = (margin[0] <= mean - reach) & (mean + reach <= margin[1])
    assert power_to_agree(n, margin, 0.95, 0.95) == pytest.approx(agrees.mean(), abs=0.002)


@pytest.mark.parametrize(("margin", "power"), [(100, 0.8), (2.8, 0.8), (2.6, 0.9), (3.7, 0.99)])
def test_no_smaller_size_has_the_power(margin, power):
    n = bland_altman_sample_size(0, 1, margin, power=power)
    powers = [power_to_agree(size, (-margin, margin), 0.95, 0.95) for size in range(3, n + 1)]
    assert max(powers[:-1], default=0) < power <= powers[-1]


def test_units_and_the_form_of_the_margin_change_nothing():
    n = bland_altman_sample_size(0.5, 2.5, 7)
    assert bland_altman_sample_size(-5e-9, 25e-9, Margin(absolute=70e-9)) == n


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1, 1, 2.5), {}, r"-0.959964 to 2.95996, are not inside the margin, -2.5 to 2.5.*no size"),
        ((0, 1, 1.96), {}, "over 10,000,000 pairs"),
        ((0, 0, 3), {}, "sd must be positive"),
        ((np.nan, 1, 3), {}, "bias must be a finite number"),
        ((0, 1, None), {}, "margin must be a number"),
        ((0, 1, Margin(percent=15)), {}, "A margin in percent"),
        ((0, 1, 3), {"power": 80}, r"power must be a number in \(0, 1\)"),
    ],
)
def test_what_no_size_can_meet(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        bland_altman_sample_size(*arguments, **options)
