"""Regression limits. The data is simulated, but for the milk."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import linalg, stats

from coat_sklearn import MOBAgreement, bland_altman, from_json
from coat_sklearn._agreement.lines import Regression
from coat_sklearn._inputs.subjects import Subjects
from tests.shared import read_shared


def study(seed=0, n=200):
    rng = np.random.default_rng(seed)
    means = rng.uniform(20, 100, n)
    d = rng.normal(0.1 * means, 1 + 0.04 * means)
    return means, d


def analyse(means, d, **options):
    return bland_altman(means + d / 2, means - d / 2, limits="regression", **options)


def test_milk_gives_the_reference_lines():
    milk = read_shared("milk.csv", "real")
    result = bland_altman(milk["Trig"], milk["Gerber"], limits="regression")
    lines = result.bias_intercept, result.bias_slope, result.sd_intercept, result.sd_slope
    assert lines == approx((0.079040, -0.028271, 0.060635, 0.006704), abs=1e-6)


def test_lines_and_the_floor_against_naive_code():
    means, d = study()
    d = (d - 0.1 * means) * (means / 100) ** 4
    d[means.argsort()[:20]] = np.resize([-0.3, 0.3], 20)  # so that reweighting gains nothing
    r = d - np.polyval(np.polyfit(means, d, 1), means)
    line = np.polyval(np.polyfit(means, abs(r), 1), means)
    s = np.maximum(line, abs(r).mean() / 4)
    assert line.min() < 0
    sd = s * np.sqrt(((r / s) ** 2).sum() / 198)
    result = analyse(means, d, ci_method="published")
    at = result.at(means)
    assert at["sd"].tolist() == approx(sd)
    assert at["loa_upper"].tolist() == approx(d - r + 1.959964 * sd, abs=1e-6)
    centre = result.at(means.mean()).iloc[0]
    assert centre.to_dict() == approx(result.to_frame().iloc[0][centre.index].to_dict())
    weights = np.linalg.pinv(sm.add_constant(means))
    half = stats.t.ppf(0.975, 198) * np.sqrt(weights**2 @ sd**2)
    assert np.diff([result.bias_intercept_ci, result.bias_slope_ci]).ravel() == approx(2 * half)


def wide_study(seed=0, n=200):
    """A constant CV of 7%, over readings from about 0.1 to 100."""
    rng = np.random.default_rng(seed)
    means = rng.lognormal(1, 1.2, n)
    return means, rng.normal(0.02 * means, 0.07 * means)


def naive_reweighting(means, d):
    """Give the last step's weights, residuals and SDs."""
    best, kept, weights, narrow = np.inf, (), np.ones(200), means.argsort()[:20]
    while True:
        r = d - np.polyval(np.polyfit(means, d, 1, w=weights**0.5), means)
        floor = abs(r).mean() / 4 if best == np.inf else abs(r[narrow]).mean() / 2
        s = np.maximum(np.polyval(np.polyfit(means, abs(r), 1, w=weights**0.5), means), floor)
        sd = s * np.sqrt(((r / s) ** 2).sum() / 198)
        if 2 * np.log(sd).sum() > best - 4:
            return kept
        if best == np.inf:  # the first weights come from leave-one-out residuals
            left_out = abs(sm.OLS(d, sm.add_constant(means)).fit().get_influence().resid_press)
            s = np.maximum(np.polyval(np.polyfit(means, left_out, 1), means), left_out.mean() / 4)
        best, kept, weights = 2 * np.log(sd).sum(), (weights, r, sd), s**-2


def test_reweighted_lines_against_naive_code():
    means, d = wide_study()
    weights, r, sd = naive_reweighting(means, d)
    assert weights.max() > 100 * weights.min()
    result = analyse(means, d, ci_method="published")
    assert result.at(means)["sd"].tolist() == approx(sd)
    assert result.at(means)["bias"].tolist() == approx(d - r)
    assert result.bias == approx(result.bias_intercept + result.bias_slope * means.mean())
    solution = np.linalg.pinv(sm.add_constant(means) * weights[:, None] ** 0.5) * weights**0.5
    half = stats.t.ppf(0.975, 198) * np.sqrt(solution**2 @ sd**2)
    assert np.diff([result.bias_intercept_ci, result.bias_slope_ci]).ravel() == approx(2 * half)


def test_clustered_errors_of_reweighted_lines_against_dense_matrices():
    means, d = wide_study(n=60)
    codes = np.repeat(np.arange(10), [2, 3, 4, 5, 6, 6, 7, 8, 9, 10])
    d += 0.1 * means * np.sin(codes)
    regression = Regression(means, None, Subjects(np.diff(codes, prepend=-1) > 0), means**-2)
    residuals = d - regression.fit(d)[1]
    design, evened = sm.add_constant(regression.offsets) / means[:, None], residuals / means
    left, same = np.eye(60) - design @ np.linalg.pinv(design), codes[:, None] == codes
    adjusted = np.linalg.pinv(design) @ linalg.fractional_matrix_power(left * same, -0.5).real
    by_subject = adjusted[:, None] * (codes == np.arange(10)[:, None])
    assert regression.influences(residuals) == approx(by_subject @ evened)
    rho = np.outer(evened, evened)[same & ~np.eye(60, dtype=bool)].mean() / np.mean(evened**2)
    assert 0 < rho < 1
    errors = left @ (rho * same + (1 - rho) * np.eye(60)) @ left
    values = np.array([np.linalg.eigvalsh(each @ errors @ each.T) for each in by_subject])
    assert regression.dfs(residuals) == approx(values.sum(axis=1) ** 2 / (values**2).sum(axis=1))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_limits_hold_in_each_quarter_of_a_wide_range(sign):
    means, held = np.exp(1 + 1.2 * stats.norm.ppf((np.arange(100) + 0.5) / 100)), []
    for seed in range(40):
        fitted, d = wide_study(seed, 500)
        at = analyse(sign * fitted, d).at(sign * means.clip(fitted.min(), fitted.max()))
        low, high = stats.norm.cdf(at[["loa_lower", "loa_upper"]].T, 0.02 * means, 0.07 * means)
        held.append((high - low).reshape(4, 25).mean(axis=1))
    assert np.mean(held, axis=0) == approx([0.945] * 4, abs=0.025)


def test_a_lone_large_reading_does_not_hide_its_sd():
    means = np.append(np.geomspace(0.2, 10, 24), 100)
    at = analyse(means, 0.07 * means * np.resize([1, -1, -0.5, 0.5, 1.5], 25)).at([1, 100])
    assert (at["sd"] / at.index).tolist() == approx([0.07, 0.07], rel=0.15)


def test_a_stored_tree_keeps_the_floor_of_reweighted_lines():
    means, d = wide_study()
    X, y = np.zeros((200, 1)), np.column_stack([means + d / 2, means - d / 2])
    tree = from_json(MOBAgreement(limits="regression").fit(X, y).to_json())
    assert tree.predict(X, True, means)[1] == approx(naive_reweighting(means, d)[2])


def test_the_shared_wide_range_has_an_sd_of_a_tenth_throughout():
    data = read_shared("wide_range.csv", "cases")
    result = bland_altman(data["new"], data["reference"], limits="regression")
    assert result.sd_slope_ci[0] < 0.1 < result.sd_slope_ci[1]
    assert result.sd_intercept_ci[0] < 0 < result.sd_intercept_ci[1]
    at = result.at([0.3, 1, 10, 100])
    # The low end rests on some 15 pairs, whose SD has a standard error of 18%.
    assert (at["sd"] / at.index).tolist() == approx([0.1] * 4, rel=0.18)


def test_the_bands_cover():
    covered = []
    for seed in range(400):
        at = analyse(*study(seed, 80)).at([35, 85])
        truth = 0.1 * at.index + 1.959964 * (1 + 0.04 * at.index)
        covered.append((at["loa_upper_ci_lower"] < truth) & (truth < at["loa_upper_ci_upper"]))
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(0.001, 400, 0.95)


def test_copies_within_subjects_do_not_narrow_the_lines():
    means, d = study()
    rows = np.repeat(np.arange(200), 9)
    copied = analyse(means[rows], d[rows], subject=rows, ci_method="published")
    robust = sm.OLS(d, sm.add_constant(means)).fit(cov_type="HC2")
    assert np.ptp(copied.bias_slope_ci) == approx(2 * 1.98 * robust.bse[1], rel=0.01)
    assert analyse(means, d, subject=np.arange(200)).sd_slope_ci == approx(
        analyse(means, d).sd_slope_ci
    )


def test_a_margin_is_judged_over_the_range():
    means = study()[0]
    d = 0.1 * means + (1 + 0.04 * means) * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    verdicts = [analyse(means, d, margin=m).agreement for m in (30, 20, 14)]
    assert verdicts == ["agrees", "inconclusive", "does not agree"]
    result = analyse(means, d, margin=14)
    start, end = result.to_frame().iloc[0][["agrees_from", "agrees_to"]]
    assert start == approx(means.min())
    assert (result.at([end, end + 0.1])["loa_upper_ci_upper"] <= 14).tolist() == [True, False]
    assert "agrees for pair means of" in " ".join(result.notes)


def test_extrapolation_warns_and_keeps_the_sd_positive():
    result = analyse(*study())
    with pytest.warns(UserWarning, match=r"outside the range.*row 1 "):
        at = result.at([result.mean_min, -1000])
    assert at["sd"].iloc[1] == at["sd"].iloc[0] > 0


def test_checks_look_for_a_bend_and_offer_the_lines_for_a_trend():
    means, d = study()
    assert (
        "limits='regression'"
        in bland_altman(means + d / 2, means - d / 2).checks["spread"].sentence
    )
    violated = [[c.violated for c in analyse(*study(seed)).checks.values()] for seed in range(300)]
    assert np.sum(violated, axis=0).max() <= stats.binom.ppf(0.999, 300, 0.05)
    assert (
        "bias bends"
        in analyse(means, d + (means - 60) ** 2 / 100).checks["proportional_bias"].sentence
    )
    assert analyse(means, d + (means - 60) ** 2 / 100).checks["proportional_bias"].violated


@pytest.mark.parametrize("means", [np.full(30, 50.0), 50 + np.arange(30) / 1e4, np.arange(8.0)])
def test_flat_limits_where_no_line_can_be_fitted(means):
    d = study()[1][: len(means)]
    result, flat = analyse(means, d), bland_altman(means + d / 2, means - d / 2)
    assert (result.bias_slope, result.sd_slope, result.loa_upper_ci) == (0, 0, flat.loa_upper_ci)
    assert "The limits are flat" in " ".join(result.notes)


def test_unpaired_replicates_are_refused():
    with pytest.raises(ValueError, match="has no pairs"):
        analyse(*study(), subject=np.arange(200) // 2, replicates="unpaired")


def test_a_printed_line_of_ph_gives_the_bias_back():
    rng = np.random.default_rng(0)
    reference = rng.uniform(7.2, 7.6, 200)
    new = reference + 0.1234 * (reference - 7.4) + rng.normal(0, 0.004, 200)
    printed = repr(bland_altman(new, reference, limits="regression"))
    intercept, slope = map(float, re.search(r"all +(\S+) \(.*?\) +(\S+) ", printed).groups())
    sentence = bland_altman(new, reference).checks["proportional_bias"].sentence
    in_words = map(float, re.search(r"= (\S+) \+ (\S+) x", sentence).groups())
    expected = np.polyval(np.polyfit((new + reference) / 2, new - reference, 1), 7.6)
    assert intercept + slope * 7.6 == pytest.approx(expected, abs=1e-4)
    assert np.polyval(list(in_words)[::-1], 7.6) == pytest.approx(expected, abs=1e-4)
