import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, bland_altman
from tests.shared import read_shared

RNG = np.random.default_rng(0)
REFERENCE = pd.Series(RNG.uniform(50, 150, 200), name="reference")
NEW = (REFERENCE + RNG.normal(2, 3, 200)).rename("new")


def test_peak_flow_reference_values():
    data = read_shared("pefr.csv").query("repl == 1")
    result = bland_altman(data["Wright"], data["Mini"])
    assert (result.n, result.direction) == (17, "Wright - Mini")
    assert (result.bias, result.sd) == approx((-2.117647, 38.765130), abs=1e-6)
    assert (result.loa_lower, result.loa_upper) == approx((-78.095905, 73.860611), abs=1e-6)
    assert result.bias_ci == approx((-22.048838, 17.813544), abs=1e-6)
    assert result.loa_upper_ci == approx((48.859637, 119.925504), abs=1e-6)
    assert result.loa_lower_ci == approx((-124.160798, -53.094931), abs=1e-6)


@pytest.mark.parametrize(
    ("scale", "d", "direction"),
    [
        ("difference", NEW - REFERENCE, "new - reference"),
        (
            "percent",
            200 * (NEW - REFERENCE) / (NEW + REFERENCE),
            "100 (new - reference) / pair mean",
        ),
        ("log", np.log(NEW / REFERENCE), "ln(new / reference)"),
    ],
)
def test_scales_with_separate_coverage_and_confidence(scale, d, direction):
    result = bland_altman(
        NEW, REFERENCE, scale=scale, coverage=0.8, confidence=0.99, ci_method="published"
    )
    assert (result.loa_lower, result.loa_upper) == approx(
        stats.norm.interval(0.8, d.mean(), d.std())
    )
    assert result.bias_ci == approx(tuple(stats.ttest_1samp(d, 0).confidence_interval(0.99)))
    assert direction in repr(result)
    assert result.to_frame().index.tolist() == [direction]


def test_log_results_are_also_ratios():
    result = bland_altman(NEW, REFERENCE, scale="log")
    row = result.to_frame().iloc[0]
    assert row["ratio_bias"] == approx(stats.gmean(NEW / REFERENCE))
    assert row["ratio_loa_upper_ci_upper"] == approx(np.exp(result.loa_upper_ci[1]))
    assert "as a ratio" in repr(result)
    tiny = bland_altman(NEW / 1e4, REFERENCE, scale="log")
    assert f"{row['ratio_bias'] / 1e4:.2e}"[:4] in repr(tiny).split("as a ratio")[1]


@pytest.mark.parametrize("scale", ["difference", "percent", "log"])
def test_a_tree_without_a_split_gives_the_same_row(scale):
    options = {"coverage": 0.9, "confidence": 0.8, "margin": 9}
    tree = MOBAgreement(scale=scale).fit(np.ones((200, 1)), (NEW, REFERENCE))
    ours = tree.summary(**options).drop(columns="rule").iloc[0]
    alone = (
        bland_altman(NEW, REFERENCE, scale=scale, ci_method="published", **options)
        .to_frame()
        .iloc[0]
    )
    assert ours.to_dict() == alone[ours.index].to_dict()


def test_a_summary_without_rows_has_the_verdict_of_the_limits():
    new = REFERENCE + stats.norm.ppf((np.arange(200) + 0.5) / 200, 2, 3)
    plain = bland_altman(new, REFERENCE)
    (outer_low, inner_low), (inner_high, outer_high) = plain.loa_lower_ci, plain.loa_upper_ci
    expected = {
        outer_high + 0.01: "agrees",
        outer_high - 0.01: "inconclusive",
        inner_high + 0.01: "inconclusive",
        inner_high - 0.01: "does not agree",
        (outer_low - 0.01, 99): "agrees",
        (outer_low + 0.01, 99): "inconclusive",
        (inner_low + 0.01, 99): "does not agree",
    }
    tree = CTreeTrafoAgreement().fit(np.zeros((200, 1)), new - REFERENCE)
    assert {m: tree.summary(margin=m)["agreement"].item() for m in expected} == expected
    assert plain.agreement is None


def test_quantile_limits():
    d = np.arange(1001.0)
    result = bland_altman(d, 0 * d, limits="quantile")
    assert (result.loa_lower, result.loa_upper) == approx((24.05, 975.95))  # ranks 1002 p, from 1
    low, high = result.loa_lower_ci  # value i is order statistic i + 1
    assert stats.binom.cdf(high, 1001, 0.025) - stats.binom.cdf(low, 1001, 0.025) >= 0.95
    assert result.loa_upper_ci == (1000 - high, 1000 - low)


def test_a_small_sample_cannot_bound_its_quantiles():
    result = bland_altman(NEW[:30], REFERENCE[:30], limits="quantile", margin=1000)
    assert result.loa_upper_ci[1] == np.inf
    assert result.agreement == "inconclusive"
    assert "too few pairs" in repr(result).replace("\n", " ")


def test_checks_find_what_is_there_and_name_the_remedy():
    means = np.linspace(50, 500, 300)
    noise = stats.norm.ppf(np.random.default_rng(1).permutation(300) / 300 + 1 / 600)

    def checks(d):
        return bland_altman(means + d / 2, means - d / 2).checks

    sloped = checks(0.05 * means + noise)["proportional_bias"]
    line = stats.linregress(means, 0.05 * means + noise)
    assert (sloped.intercept, sloped.slope) == approx((line.intercept, line.slope))
    assert sloped.violated
    assert "limits='regression'" in sloped.sentence
    assert checks(noise)["proportional_bias"].pvalue == approx(
        stats.linregress(means, noise).pvalue
    )
    assert "grows with the mean" in checks(noise * means / 100)["spread"].sentence
    assert "scale='log'" in checks(noise * means / 100)["spread"].sentence
    assert "limits='quantile'" in checks(np.exp(noise))["normality"].sentence
    assert not checks(noise)["normality"].violated


def test_names_stay_text_in_a_notebook():
    page = bland_altman(NEW.rename("<b>$new$"), REFERENCE)._repr_html_()
    assert "<b>" not in page
    assert "&lt;b&gt;$new$ - reference" in page
    assert "<table" in page


def test_the_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        bland_altman(NEW, REFERENCE).bias = 0


def test_incomplete_pairs_are_counted():
    result = bland_altman([1, 2, 4, None, 8], [0, 0, 0, 0, 0], nan_policy="omit")
    assert (result.n, result.n_omitted, result.bias) == (4, 1, 3.75)
    assert "1 incomplete omitted" in repr(result)


@pytest.mark.parametrize(
    "options",
    [
        {"coverage": 95},
        {"confidence": 1},
        {"limits": "robust"},
        {"ci_method": "bca"},
        {"ci_method": "bootstrap", "limits": "quantile"},
        {"margin": 0},
        {"margin": True},
        {"margin": "5"},
        {"margin": (0.8, 1.25), "scale": "log"},
        {"n_resamples": 5},
        {"random_state": -1},
    ],
    ids=str,
)
def test_invalid_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        bland_altman(NEW, REFERENCE, **options)


@pytest.mark.parametrize(("m1", "m2"), [([1, 2], [3, 4]), (1, 2), ([], [])])
def test_too_little_data(m1, m2):
    with pytest.raises(ValueError, match=r"at least|column of readings"):
        bland_altman(m1, m2)


@pytest.mark.parametrize(("n", "expected"), [(20, 19 / 21), (40, 0.95), (60, 0.95)])
def test_quantile_limits_hold_their_share_of_new_differences(n, expected):
    # The k-th of n uniform values has the mean k / (n + 1), and the limits are linear in them.
    d = np.arange(1, n + 1) / (n + 1)
    result = bland_altman(d, 0 * d, limits="quantile")
    assert result.loa_upper - result.loa_lower == approx(expected)
    assert ("needs 39 pairs" in " ".join(result.notes)) == (n < 39)


def test_percentages_of_negative_readings_keep_their_sign():
    result = bland_altman(-NEW, -REFERENCE, scale="percent")
    assert result.bias == approx(-(200 * (NEW - REFERENCE) / (NEW + REFERENCE)).mean())
    assert result.bias < 0
    with pytest.raises(ValueError, match=r"one sign.*row 1 .*scale='difference'"):
        bland_altman([5, -4, 6], [4, -3, 7], scale="percent")
