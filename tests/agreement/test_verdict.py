"""The share within a margin, and the verdict that rests on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from coat_sklearn import CTreeTrafoAgreement, Margin, assess, bland_altman, bland_altman_test
from coat_sklearn._agreement.verdict import normal_share_bound
from tests.helpers import confirms_own_rows
from tests.shared import read_shared

pytestmark = confirms_own_rows


def normal_scores(n):
    return stats.norm.ppf((np.arange(n) + 0.5) / n)


def analyse(d, **options):
    return bland_altman(100 + np.asarray(d), np.full(len(d), 100.0), **options)


def test_the_glucose_meters_share_is_the_reference_value():
    data = read_shared("glucose.csv", "real")
    result = bland_altman(data["test"], data["ref"], margin=Margin(absolute=15, percent=15))
    assert result.within_margin == 3179 / 5072
    assert result.within_margin_ci == pytest.approx((0.613295, 0.640108), abs=5e-7)
    assert (result.agreement, result.verdict_basis) == ("does not agree", "count")
    assert "15, or 15% of ref if that is more" in " ".join(result.notes)


def test_the_watchs_share_is_the_reference_value():
    data = read_shared("wearables.tsv", "real").dropna(subset=["Fitbit_HR", "GoldStandard_HR"])
    result = bland_altman(
        data["Fitbit_HR"], data["GoldStandard_HR"], subject=data["subject"], margin=10
    )
    assert result.within_margin == 1291 / 1715
    assert result.within_margin_ci == pytest.approx((0.688, 0.805), abs=5e-4)


@pytest.mark.parametrize("misses", [0, 1, 17, 40])
def test_independent_pairs_get_clopper_and_pearsons_interval(misses):
    result = analyse(np.where(np.arange(40) < misses, 9, 1), margin=2, confidence=0.9)
    expected = stats.binomtest(40 - misses, 40).proportion_ci(0.9)
    assert result.within_margin_ci == pytest.approx(expected, abs=1e-9)


def test_the_ends_count_whatever_the_floats_do():
    reference = np.arange(1, 400) / 10
    assert (np.abs((reference + 0.3).round(1) - reference) > 0.3).any()
    assert bland_altman((reference + 0.3).round(1), reference, margin=0.3).within_margin == 1
    assert bland_altman((reference + 0.31), reference, margin=0.3).within_margin == 0
    for dtype in np.float32, np.float64:
        pair = (reference * 1.15).round(3).astype(dtype), reference.astype(dtype)
        assert bland_altman(*pair, margin=Margin(percent=15)).within_margin == 1


def test_a_margin_in_percent_is_of_the_reference_on_every_scale():
    for scale in "difference", "percent", "log":
        result = bland_altman(
            [130, 70, 100, 131], [100, 100, 135, 100], margin=Margin(percent=30), scale=scale
        )
        assert result.within_margin == 0.75


def test_an_amount_alone_is_a_plain_margin():
    d = normal_scores(30)
    pd.testing.assert_frame_equal(
        analyse(d, margin=Margin(absolute=4)).to_frame(), analyse(d, margin=4).to_frame()
    )


@pytest.mark.parametrize("given", [{}, {"absolute": 0}, {"percent": -1}, {"percent": "15"}])
def test_a_margin_must_be_positive(given):
    with pytest.raises(ValueError, match="Margin"):
        Margin(**given)


@pytest.mark.parametrize(("n", "verdict"), [(71, "inconclusive"), (72, "agrees")])
def test_a_count_needs_72_pairs(n, verdict):
    result = analyse(normal_scores(n), margin=Margin(percent=50))
    assert (result.agreement, result.verdict_basis) == (verdict, "count")
    assert ("needs 72 pairs" in " ".join(result.notes)) == (n == 71)


@pytest.mark.parametrize(("n", "verdict"), [(36, "inconclusive"), (37, "agrees")])
def test_a_count_needs_37_subjects(n, verdict):
    result = analyse(normal_scores(9 * n), margin=Margin(percent=50), subject=np.arange(9 * n) % n)
    assert result.agreement == verdict
    assert ("needs 37 subjects" in " ".join(result.notes)) == (n == 36)


def test_the_pairs_needed_at_the_observed_share():
    result = analyse(np.where(np.arange(100) < 2, 60, 1), margin=Margin(percent=10))
    needed = next(n for n in range(9, 999) if stats.beta.ppf(0.025, 0.98 * n, 0.02 * n + 1) >= 0.95)
    assert result.to_frame()["n_needed"].item() == needed
    assert f"about {10 * np.ceil(needed / 10):.0f}" in " ".join(result.notes)


def test_normal_differences_keep_the_verdict_of_the_limits():
    result = analyse(normal_scores(30), margin=3)
    assert (result.agreement, result.verdict_basis) == ("agrees", "limits")
    assert result.within_margin_ci[0] < 0.95


def test_limits_inside_the_margin_do_not_outweigh_too_many_misses():
    d = np.where(np.arange(2000) < 140, 5.1 * (-1) ** np.arange(2000), 0.1 * normal_scores(2000))
    result = analyse(d, margin=5)
    assert -5 < result.loa_lower_ci[0] < result.loa_upper_ci[1] < 5
    assert (result.agreement, result.verdict_basis) == ("does not agree", "count")
    assert "not normal" in " ".join(result.notes)


def test_a_few_gross_errors_do_not_outweigh_the_count():
    result = analyse(np.append(normal_scores(495), [90] * 5), margin=5)
    assert result.loa_upper_ci[0] > 5
    assert (result.agreement, result.verdict_basis) == ("agrees", "count")


def test_a_small_study_far_inside_the_margin_agrees_by_chebyshevs_bound():
    d = np.exp(normal_scores(40))
    outer = analyse(d, ci_method="published").loa_upper_ci[1] - d.mean()
    bound = d.mean() + outer / (stats.norm.ppf(0.975) * 0.05**0.5)
    assert analyse(d, margin=bound * 0.999).agreement == "inconclusive"
    result = analyse(d, margin=bound * 1.001)
    assert (result.agreement, result.verdict_basis) == ("agrees", "count and SD")


def test_unpaired_readings_are_crossed_within_each_subject():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(20), rng.integers(2, 6, 20))
    y = pd.DataFrame(rng.integers(95, 106, (len(subject), 2)).astype(float))
    y.loc[np.flatnonzero(np.diff(subject))[::2], 1] = np.nan
    for margin, allowed in (3, lambda _: 3), (Margin(percent=4), lambda b: 0.04 * b):
        shares = [
            np.mean([abs(a - b) <= allowed(b) for a in own[0] for b in own[1].dropna()])
            for _, own in y.groupby(subject)
        ]
        result = bland_altman(y[0], y[1], subject=subject, replicates="unpaired", margin=margin)
        assert result.within_margin == pytest.approx(np.mean(shares))
    assert "pairs" not in repr(result).splitlines()[0]


def test_lines_that_are_not_normal_are_judged_by_the_count_of_all_pairs():
    rng = np.random.default_rng(0)
    reference = rng.uniform(10, 100, 400)
    new = reference + reference / 50 * rng.standard_t(2, 400)
    row = bland_altman(new, reference, limits="regression", margin=3).to_frame().iloc[0]
    assert row["within_margin"] == np.mean(np.abs(new - reference) <= 3)
    assert (row["agreement"], row["verdict_basis"]) == ("does not agree", "count")
    assert np.isnan(row["agrees_from"])


@pytest.mark.parametrize(("n", "bounded"), [(73, False), (74, True)])
def test_quantile_limits_with_subjects(n, bounded):
    d = np.random.default_rng(0).standard_t(3, 8 * n)
    result = analyse(d, limits="quantile", subject=np.arange(8 * n) % n)
    expected = np.quantile(d, [0.025, 0.975], method="weibull")
    assert (result.loa_lower, result.loa_upper) == pytest.approx(expected)
    assert result.loa_upper_ci[0] < result.loa_upper < result.loa_upper_ci[1]
    assert result.loa_lower_ci[0] < result.loa_lower < result.loa_lower_ci[1]
    assert np.isfinite([result.loa_lower_ci[0], result.loa_upper_ci[1]]).tolist() == [bounded] * 2


def test_groups_confirm_and_assess_count_their_own_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": np.repeat(["a", "b"], 200)})
    d = rng.laplace(size=400) + 3 * (X["arm"] == "b")
    y = np.column_stack([100 + d, np.full(400, 100)])
    tree, shares = CTreeTrafoAgreement().fit(X, y), (d.abs() <= 4).groupby(X["arm"]).mean().tolist()
    groups = bland_altman_test(*y.T, X["arm"], margin=4).groups
    assessed = assess(tree, X, y, margin=4, n_resamples=20, progress=False).subgroups
    for table in groups, tree.confirm(X, y, margin=4), assessed:
        assert table["within_margin"].tolist() == shares
        assert table["verdict_basis"].tolist() == ["count", "count"]
    low = "within_margin_ci_lower"
    assert (assessed[low].to_numpy() < groups[low].to_numpy()).all()
    assert "assess or confirm" in " ".join(tree.summary(margin=4).attrs["notes"])
    with pytest.raises(ValueError, match="assess"):
        tree.summary(margin=Margin(percent=4))


def test_weights_count_as_repeated_rows():
    rng = np.random.default_rng(0)
    X, d, weights = np.zeros((60, 1)), rng.laplace(size=60), rng.integers(1, 4, 60)
    tree = CTreeTrafoAgreement().fit(X, d)
    pd.testing.assert_frame_equal(
        tree.confirm(X, d, sample_weight=weights, margin=2),
        tree.confirm(X.repeat(weights, axis=0), d.repeat(weights), margin=2),
    )


def test_the_verdict_does_not_hang_on_which_method_comes_first():
    rng, subject = np.random.default_rng(0), np.arange(75) // 5
    for d in rng.normal(0, 2, (20, 75)).round(1):
        one, other = (analyse(each, subject=subject, margin=6.5).to_frame() for each in (d, -d))
        assert one["check_normality"].item() == pytest.approx(other["check_normality"].item())


def test_unbounded_quantile_limits_leave_the_verdict_to_the_count():
    result = analyse(normal_scores(100), limits="quantile", margin=50)
    assert np.isinf(result.loa_upper_ci[1])
    assert (result.agreement, result.verdict_basis) == ("agrees", "count")


def test_a_biased_device_is_not_condemned_for_meeting_its_criterion():
    data = read_shared("biased_device.csv", "cases")
    result = bland_altman(data["new"], data["reference"], margin=10, coverage=0.8)
    assert not result.checks["normality"].violated
    assert result.loa_upper_ci[0] > 10 or result.loa_lower_ci[1] < -10
    assert result.agreement == "inconclusive"
    bound = normal_share_bound(result.estimate, np.zeros(1), (-10, 10), 0.95)
    assert bound == pytest.approx(0.880304, abs=5e-7)


@pytest.mark.parametrize(
    ("n", "within", "expected"),
    [
        (400, 0.87, ("agrees", "count")),
        (100, 0.82, ("inconclusive", "limits")),
        (100, 0.715, ("does not agree", "limits")),
        (400, 0.7, ("does not agree", "count")),
    ],
)
def test_misses_on_one_side_count_as_any_others(n, within, expected):
    result = analyse(normal_scores(n) + 5, margin=5 + stats.norm.ppf(within), coverage=0.8)
    assert (result.agreement, result.verdict_basis) == expected
    assert ("A limit lies outside" in " ".join(result.notes)) == (expected[0] == "agrees")


@pytest.mark.parametrize("options", [{}, {"ci_method": "approximate"}, {"limits": "regression"}])
@pytest.mark.parametrize("size", [{"absolute": 1.2}, {"absolute": 2.2}, {"percent": 3}])
def test_a_margins_share_sets_the_verdict_and_leaves_the_limits(size, options):
    reference = np.random.default_rng(0).permutation(np.linspace(50, 150, 30))
    pair = reference + normal_scores(30), reference
    own = bland_altman(*pair, margin=Margin(**size, share=0.8), **options)
    by_coverage = bland_altman(*pair, margin=Margin(**size), coverage=0.8, **options)
    assert (own.agreement, own.verdict_basis) == (by_coverage.agreement, by_coverage.verdict_basis)
    assert own.loa_upper_ci == bland_altman(*pair, **options).loa_upper_ci


@pytest.mark.parametrize("share", [0, 1, 80, "0.8", True])
def test_a_share_lies_between_0_and_1(share):
    with pytest.raises(ValueError, match="share must be a number"):
        Margin(percent=30, share=share)


def test_a_count_of_all_pairs_cannot_vouch_for_every_pair_mean():
    reference = np.linspace(0, 100, 1000)
    noise = np.random.default_rng(0).permutation(normal_scores(1000))
    result = bland_altman(reference * 1.05 + noise, reference, limits="regression", margin=6)
    assert result.within_margin_ci[0] > 0.95
    assert (result.agreement, result.verdict_basis) == ("does not agree", "limits")


@pytest.mark.parametrize(
    ("n", "verdict"), [(3, "inconclusive"), (71, "inconclusive"), (72, "agrees")]
)
def test_equal_differences_have_no_sd_to_trust(n, verdict):
    result = analyse(np.ones(n), margin=5)
    assert (result.agreement, result.verdict_basis) == (verdict, "count")
