"""The default intervals on differences that are not normal, and the way back to the published."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from coat_sklearn import (
    CTreeTrafoAgreement,
    MarginAgreement,
    agreement_by_strata,
    agreement_measures,
    assess,
    bland_altman,
    bland_altman_test,
)
from tests.helpers import confirms_own_rows
from tests.shared import read_shared

pytestmark = confirms_own_rows

Z = stats.norm.ppf(0.975)
NAMES = "bias", "loa_lower", "loa_upper"
ENDS = [f"{name}_ci_{end}" for name in NAMES for end in ("lower", "upper")]


def ends(result):
    return result.to_frame()[ENDS].to_numpy(float).ravel()


def span(first, second):
    return np.where([True, False] * 3, np.minimum(first, second), np.maximum(first, second))


def naive_ends(bias, sd, left_out, coverage=0.95, confidence=0.95):
    """Follow the manual, from the bias and the SD without each unit."""
    n, z = len(left_out), stats.norm.ppf((1 + coverage) / 2)
    series = [np.array([b for b, _ in left_out]), np.log([s for _, s in left_out])]
    margins = []
    for e in (values - values.mean() for values in series):
        k = n * np.sum(e**4) / np.sum(e**2) ** 2
        t = stats.t.ppf((1 + confidence) / 2, min(n - 1, 2 * n / (k - 1)))
        margins.append(t * np.sqrt((n - 1) / n * np.sum(e**2)))
    (B, M), r = margins, np.corrcoef(series)[0, 1]
    near, far = z * sd * (1 - np.exp(-M)), z * sd * (np.exp(min(M, t / 2)) - 1)

    def J(x, r):
        return np.sqrt(B**2 + x**2 + 2 * r * B * x)

    reaches = [-B, B, -J(far, -r), J(near, -r), -J(near, r), J(far, r)]
    return bias + np.repeat([0, -z * sd, z * sd], 2) + reaches


def skewed(n=120, seed=0):
    rng = np.random.default_rng(seed)
    reference = rng.uniform(50, 150, n)
    return reference + rng.lognormal(0, 0.9, n) * reference / 50, reference


def fitbit(**options):
    table = read_shared("wearables.tsv", "real").dropna(subset=["Fitbit_HR", "GoldStandard_HR"])
    return bland_altman(
        table["Fitbit_HR"], table["GoldStandard_HR"], subject=table["subject"], **options
    )


def test_real_studies_give_the_reference_values():
    glucose, sbp = read_shared("glucose.csv", "real"), read_shared("sbp.csv")
    assert ends(bland_altman(glucose["test"], glucose["ref"])) == approx(
        [5.2802, 7.7868, -90.4587, -74.8988, 88.8946, 102.5951], abs=5e-5
    )
    assert ends(bland_altman(sbp["J"], sbp["S"], subject=sbp["item"])) == approx(
        [-19.9502, -11.2890, -80.1742, -38.3338, 13.5804, 42.3691], abs=5e-5
    )
    assert ends(fitbit()) == approx(
        [-5.2397, -0.4979, -45.0622, -26.6205, 22.9340, 37.2378], abs=5e-5
    )


def test_the_published_share_with_subjects_is_that_of_rs_survey():
    published = fitbit(margin=10, ci_method="published")
    assert published.within_margin_ci == approx((0.697129, 0.802822), abs=5e-7)
    # The default interval starts at 68.8%, so a share of 69% tells the two verdicts apart.
    assert fitbit(margin=10, coverage=0.69, ci_method="published").agreement == "agrees"
    assert fitbit(margin=10, coverage=0.69).agreement == "inconclusive"


@pytest.mark.parametrize("scale", ["difference", "percent", "log"])
@pytest.mark.parametrize("design", ["pairs", "paired", "unpaired"])
def test_flat_limits_against_leaving_out_each_unit(design, scale):
    (new, reference), rng = skewed(), np.random.default_rng(1)
    units = np.arange(120) if design == "pairs" else np.sort(rng.integers(25, size=120))
    options = {"scale": scale, "coverage": 0.9, "confidence": 0.8}
    if design == "unpaired":
        reference = 100 + units + rng.normal(size=120)
        new = reference + skewed()[0] - skewed()[1]
        new[1:][(np.diff(units) == 0) & (rng.random(119) < 0.3)] = np.nan
        options |= {"replicates": design, "scale": scale.replace("percent", "difference")}

    def analyse(rows, **more):
        subject = None if design == "pairs" else units[rows]
        return bland_altman(new[rows], reference[rows], subject=subject, **options, **more)

    left_out = []
    for unit in np.unique(units):
        part = analyse(units != unit, ci_method="published")
        sd = part.sd
        if design == "paired":  # the SD of the other pairs, whoever gave them
            sd = bland_altman(new[units != unit], reference[units != unit], **options).sd
        left_out.append((part.bias, sd))
    result, published = analyse(units >= 0), analyse(units >= 0, ci_method="published")
    naive = naive_ends(result.bias, result.sd, left_out, 0.9, 0.8)
    assert ends(result) == approx(span(naive, ends(published)))
    assert result.ci_method == f"{published.ci_method}+jackknife"
    assert ["widened" in " ".join(each.notes) for each in (result, published)] == [True, False]


@pytest.mark.parametrize("each", [1, 4])
def test_lines_come_close_to_fitting_them_again_without_each_unit(each):
    """The changes are right to first order, so this needs many units."""
    rng = np.random.default_rng(0)
    means, units = rng.uniform(50, 150, 400 * each), np.repeat(np.arange(400), each)
    errors = rng.gamma(2, size=400)[units] + rng.gamma(2, size=len(units))
    half = (0.1 + errors / 50) * (means + 50) / 2

    def analyse(rows, **options):
        pair = (means + half)[rows], (means - half)[rows]
        return bland_altman(*pair, subject=units[rows], limits="regression", **options)

    places, refits = (
        [60, 100, 140],
        [analyse(units != i, ci_method="published") for i in range(400)],
    )
    result, published = analyse(units >= 0), analyse(units >= 0, ci_method="published")
    left_out = np.array([refit.at(places)[["bias", "sd"]] for refit in refits])
    for j, (place, row) in enumerate(result.at(places).iterrows()):
        naive = naive_ends(row["bias"], row["sd"], left_out[:, j])
        expected = span(naive, published.at(place)[ENDS].to_numpy()[0])
        values = row[list(NAMES)].to_numpy().repeat(2)
        assert row[ENDS].to_numpy() - values == approx(expected - values, rel=0.1)
    for name in "bias_intercept", "bias_slope", "sd_intercept", "sd_slope":
        series = [(getattr(refit, name), 1 + i) for i, refit in enumerate(refits)]
        width = max(2 * naive_ends(0, 0, series)[1], np.ptp(getattr(published, f"{name}_ci")))
        assert np.ptp(getattr(result, f"{name}_ci")) == approx(width, rel=0.1)


def test_normal_differences_keep_the_published_intervals():
    d = stats.norm.ppf((np.arange(80) + 0.5) / 80)
    result = bland_altman(d, None)
    assert result.row == bland_altman(d, None, ci_method="exact").row
    assert "widened" not in repr(result)


def test_intervals_hold_a_heavy_tailed_limit():
    draws = np.random.default_rng(0).standard_t(5, (400, 200))
    truth, held = Z * stats.t.std(5), {}
    for method in "auto", "published":
        found = [bland_altman(d, None, ci_method=method).loa_upper_ci for d in draws]
        held[method] = np.mean([low <= truth <= high for low, high in found])
    assert held["published"] < 0.88 < 0.9 < held["auto"]


def test_one_far_pair_leaves_an_interval_that_can_be_printed():
    result = bland_altman(np.append(np.zeros(30), 1), None)
    # Its error has two degrees of freedom or more, and upwards it is at most a half.
    most = np.exp(stats.t.ppf(0.975, 2) / 2)
    assert 2 * result.loa_upper < result.loa_upper_ci[1] < 1.1 * most * result.loa_upper


@pytest.mark.parametrize("limits", ["normal", "regression"])
def test_order_unit_and_direction_change_nothing(limits):
    new, reference = skewed()
    expected = ends(bland_altman(new, reference, limits=limits))
    for unit in 1e-40, 1e40:
        turned = bland_altman(reference[::-1] * unit, new[::-1] * unit, limits=limits)
        assert -ends(turned)[[1, 0, 5, 4, 3, 2]] / unit == approx(expected)


def two_sides():
    new, reference = skewed(240)
    side = np.resize(["a", "b"], 240)
    y = pd.DataFrame({"new": new + 20 * (side == "b"), "reference": reference})
    return pd.DataFrame({"side": side}), y, side


@pytest.mark.parametrize("limits", ["normal", "regression"])
def test_a_weight_repeats_its_row(limits):
    X, y, _ = two_sides()
    tree = CTreeTrafoAgreement(limits=limits, max_depth=1).fit(X, y)
    weights = np.resize([1, 1, 2, 3, 5], 240)
    rows = np.repeat(np.arange(240), weights)
    weighted = tree.confirm(X, y, sample_weight=weights, margin=25)
    assert weighted["ci_method"].str.endswith("jackknife").all()
    pd.testing.assert_frame_equal(weighted, tree.confirm(X.iloc[rows], y.iloc[rows], margin=25))


@pytest.mark.parametrize(
    "method", ["auto", "published", "exact", "approximate", "mover", "bootstrap"]
)
def test_every_table_has_the_intervals_of_its_rows(method):
    X, y, side = two_sides()
    options = {"ci_method": method, "margin": 30}
    alone = pd.concat(bland_altman(*y[side == s].to_numpy().T, **options).to_frame() for s in "ab")
    tree = CTreeTrafoAgreement(max_depth=1).fit(X, y)
    for table in (
        bland_altman_test(y["new"], y["reference"], side, **options).groups,
        agreement_by_strata(X, y, **options).to_frame(),
        tree.confirm(X, y, **options),
    ):
        assert table[ENDS].to_numpy() == approx(alone[ENDS].to_numpy())
    calibrated = assess(tree, X, y, n_resamples=10, progress=False, **options).subgroups
    used = [bland_altman(*y[side == s].to_numpy().T, **options).ci_method for s in "ab"]
    assert calibrated["ci_method"].tolist() == used


def test_without_a_margin_the_tables_of_the_plain_analyses_hold_only_numbers():
    X, y, side = two_sides()
    for table in (
        bland_altman(y["new"], y["reference"]).to_frame(),
        bland_altman_test(y["new"], y["reference"], side).groups,
        agreement_by_strata(X, y).table,
    ):
        assert table.select_dtypes(exclude="number").columns.tolist() == []


def test_assess_spans_the_two_widenings_and_does_not_multiply_them():
    X, y, _ = two_sides()
    tree = CTreeTrafoAgreement(max_depth=1).fit(X, y)
    default, published = (
        assess(tree, X, y, n_resamples=20, progress=False, ci_method=method).subgroups[ENDS]
        for method in ("auto", "published")
    )
    expected = span(published.to_numpy(), tree.confirm(X, y)[ENDS].to_numpy())
    assert default.to_numpy() == approx(expected)


def test_measures_take_the_published_share():
    (new, reference), subject = skewed(), np.arange(120) // 6
    options = {"subject": subject, "margin": 5, "ci_method": "published"}
    row = agreement_measures(new, reference, **options).iloc[0]
    low = bland_altman(new, reference, **options).within_margin_ci[0]
    assert row["within_margin_ci_lower"] == low
    assert low > bland_altman(new, reference, subject=subject, margin=5).within_margin_ci[0]


@pytest.mark.parametrize("tree", [CTreeTrafoAgreement(), MarginAgreement(margin=10)])
def test_a_summary_has_the_published_intervals_and_says_so(tree):
    X, y, _ = two_sides()
    summary = tree.fit(X, y).summary()
    published = tree.confirm(X, y, ci_method="published")
    assert summary[ENDS].to_numpy() == approx(published[ENDS].to_numpy())
    assert ["analyse" in " ".join(t.attrs["notes"]) for t in (summary, published)] == [True, False]


def test_methods_that_cannot_apply_are_refused():
    X, y, _ = two_sides()
    with pytest.raises(ValueError, match="ci_method must be one of"):
        agreement_by_strata(X, y, ci_method="jackknife")
    with pytest.raises(ValueError, match="needs independent pairs"):
        agreement_by_strata(X, y, subject=np.arange(240) // 4, ci_method="exact")
    with pytest.raises(ValueError, match="is for normal limits"):
        agreement_by_strata(X, y, limits="regression", ci_method="mover")
    tree = CTreeTrafoAgreement().fit(X, y)
    with pytest.raises(ValueError, match="bootstrap"):
        tree.confirm(X, y, sample_weight=np.full(240, 0.7), ci_method="bootstrap")


def fan(rng, means, share):
    """Give lines with t(5) errors, whose margin holds a share at the highest mean."""
    half = means / means.max() * rng.standard_t(5, len(means)) / 2
    margin = stats.t.ppf((1 + share) / 2, 5)
    return bland_altman(means + half, means - half, limits="regression", margin=margin)


def test_lines_agree_only_where_their_residuals_show_the_share():
    rng = np.random.default_rng(0)
    means = rng.uniform(50, 200, 4000)
    failing = fan(rng, means, 0.9)
    assert failing.within_margin_ci[0] > 0.95
    assert failing.agreement == "inconclusive"
    assert "n_needed" not in failing.row
    last = 200 * stats.t.ppf(0.95, 5) / stats.t.ppf(0.975, 5)
    assert failing.row["agrees_from"] == failing.mean_min
    assert 0.85 * last < failing.row["agrees_to"] < last
    assert fan(rng, means, 0.99).agreement == "agrees"


def test_lines_that_fit_badly_claim_no_part_that_its_own_pairs_deny():
    rng = np.random.default_rng(0)
    means = rng.uniform(50, 200, 3000)
    # The SD grows with the mean, but the lowest readings fail: a line cannot follow that.
    d = rng.laplace(size=3000) * means / 50 + (means < 58) * rng.choice([-4, 4], 3000)
    half, options = d / 2, {"limits": "regression", "margin": 3.5, "coverage": 0.8}
    result = bland_altman(means + half, means - half, **options)
    assert result.at(result.mean_min)["loa_upper"].item() < 3.5
    assert np.mean(abs(d[means < 80]) <= 3.5) < 0.8
    assert np.isnan(result.row["agrees_from"])


def test_few_readings_at_the_top_give_no_false_agreement():
    rng = np.random.default_rng(0)
    found = [fan(rng, 100 + rng.lognormal(3, 0.7, 500), 0.94).agreement for _ in range(100)]
    assert found.count("agrees") <= 5


def test_small_tied_strata_show_no_false_gap():
    X = pd.DataFrame({"site": np.repeat(list("abcdefgh"), 6)})
    draws = np.random.default_rng(0).choice([0.0, 1.0], (100, 48), p=[0.5, 0.5])
    draws[:, :6] = 0  # as happens by chance in one such study of nine
    shown = [agreement_by_strata(X, d).gaps["gap_lower"].item() > 0 for d in draws]
    assert np.mean(shown) <= 0.05
