import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

from coat_sklearn import method_regression
from tests.method_regression import naive
from tests.shared import read_shared

METHODS = ["passing_bablok", "deming", "weighted_deming", "least_squares"]


def study(n=60, seed=0, slope=1.1, repeats=1):
    """Simulate whole-numbered readings; a subject's pairs share half of the error variance."""
    rng = np.random.default_rng(seed)
    subject = np.arange(n).repeat(rng.integers(1, repeats + 1, n))
    true = rng.uniform(50, 300, n)[subject]
    errors = rng.normal(0, 4, (2, n))[:, subject] + rng.normal(0, 4, (2, len(subject)))
    return *np.rint(np.outer([slope, 1], true) + errors), subject


def least_squares(x, y):
    return np.polyfit(x, y, 1)[::-1]


def numbers(result, unit=1):
    bias = result.bias_at(np.array([100, 200]) * unit).to_numpy().ravel() / unit
    intercepts = np.array([result.intercept, *result.intercept_ci]) / unit
    pvalues = [check.pvalue for check in result.checks.values()]
    return [*intercepts, result.slope, *result.slope_ci, *bias, *pvalues]


@pytest.fixture
def creatinine():
    table = read_shared("creatinine.csv", "real")
    return partial(method_regression, table["plasma"], table["serum"], nan_policy="omit")


@pytest.mark.parametrize(
    ("method", "ratio", "expected"),
    [
        ("deming", 1, [-0.058913, -0.127066, 0.009239, 1.054539, 1.005207, 1.103872]),
        ("deming", 4, [-0.102381, -0.182374, -0.022388, 1.090136, 1.026409, 1.153863]),
        ("weighted_deming", 1, [-0.125494, -0.216595, -0.034394, 1.111956, 1.029238, 1.194675]),
    ],
)
def test_deming_gives_the_values_of_mcr(creatinine, method, ratio, expected):
    row = creatinine(method=method, error_ratio=ratio).to_frame().iloc[0]
    assert row.iloc[:7].tolist() == pytest.approx([108, *expected], abs=1e-6)


def test_demings_bias_gives_the_values_of_mcr(creatinine):
    expected = [[-0.004374, -0.036969, 0.028221], [0.104705, 0.012510, 0.196899]]
    found = creatinine(method="deming").bias_at([1, 3])
    assert found.to_numpy() == pytest.approx(np.array(expected), abs=1e-6)


def test_passing_bablok_gives_the_values_for_whole_hundredths(creatinine):
    result = creatinine()
    found = result.intercept, result.slope, *result.slope_ci
    assert found == pytest.approx((-0.117033, 1.087912, 1, 1.173077), abs=1e-6)
    assert result.intercept_ci == pytest.approx((-0.200115, -0.02), abs=1e-4)  # mcr, on floats
    assert (result.constant_bias, result.proportional_bias, result.n_omitted) == (True, False, 2)
    assert "Proportional bias was not shown" in result.conclusion
    assert '"Not shown" is not "absent"' in result.conclusion


def test_least_squares_is_that_of_statsmodels():
    y, x, _ = study()
    result, fit = (
        method_regression(y, x, method="least_squares"),
        sm.OLS(y, sm.add_constant(x)).fit(),
    )
    assert [result.intercept_ci, result.slope_ci] == pytest.approx(fit.conf_int())
    expected = fit.get_prediction([[1, 100]]).conf_int()[0] - 100
    assert result.bias_at(100).iloc[0, 1:].tolist() == pytest.approx(expected)


def test_least_squares_allows_for_a_spread_that_changes():
    rng = np.random.default_rng(0)
    x = rng.lognormal(4, 1, 300)
    y = x * rng.normal(1, 0.1, 300)
    result, fit = method_regression(y, x, method="least_squares"), sm.OLS(y, sm.add_constant(x))
    assert result.checks["spread"].violated
    # HC3 is the jackknife, but for its centre and a factor (n - 1) / n.
    error = fit.fit(cov_type="HC3").bse[1]
    reach = naive.jackknife_reach(least_squares, x, y, np.arange(300), None)[1]
    assert np.ptp(result.slope_ci) / 2 == pytest.approx(reach)
    assert reach > 1.97 * error


def test_least_squares_is_never_narrower_than_the_textbook():
    y, x, _ = study()
    y[np.abs(x - x.mean()).argmin()] += 80  # no leverage, so the jackknife's slope ignores it
    result, fit = method_regression(y, x, method="least_squares"), sm.OLS(y, sm.add_constant(x))
    assert result.slope_ci == pytest.approx(fit.fit().conf_int()[1])
    assert "not normal" in result.notes[0]
    assert "can be far too narrow" in result.notes[1]


def test_least_squares_holds_on_real_pairs():
    table = read_shared("glucose.csv", "real")
    x, y = table[["ref", "test"]].to_numpy(float).T
    slope, held = least_squares(x, y)[1], []
    for rows in np.random.default_rng(0).integers(len(x), size=(150, 200)):
        low, high = method_regression(y[rows], x[rows], method="least_squares").slope_ci
        held.append(low <= slope <= high)
    assert np.mean(held) > 0.8  # 85% less two standard errors; the textbook's holds in half


@pytest.mark.parametrize(
    ("method", "ratio", "fit"),
    [
        ("deming", 0.5, partial(naive.deming, ratio=0.5)),
        ("weighted_deming", 3, partial(naive.weighted_deming, ratio=3)),
        ("least_squares", 1, least_squares),
    ],
)
def test_the_jackknife_leaves_out_whole_subjects(method, ratio, fit):
    y, x, subject = study(14, repeats=6)
    result = method_regression(y, x, method=method, error_ratio=ratio, subject=subject)
    assert (result.n, result.n_pairs) == (14, len(x))
    assert (result.intercept, result.slope) == pytest.approx(fit(x, y), rel=1e-5)
    reach = np.ptp([result.intercept_ci, result.slope_ci], axis=1) / 2
    weights = (x + y) ** -2 if method == "weighted_deming" else None
    assert reach == pytest.approx(naive.jackknife_reach(fit, x, y, subject, weights), rel=1e-4)


def test_a_large_weighted_fit_refits_only_what_matters(monkeypatch):
    y, x, _ = study(400)
    exact = method_regression(y, x, method="weighted_deming")
    monkeypatch.setattr("coat_sklearn._method_regression.deming._MOST_CELLS", 4000)
    quick = method_regression(y, x, method="weighted_deming")
    assert np.ptp(quick.slope_ci) == pytest.approx(np.ptp(exact.slope_ci), rel=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_copies_of_a_subjects_pair_add_no_precision(method):
    y, x, subject = study()
    once = method_regression(y, x, method=method)
    copied = method_regression(y.repeat(9), x.repeat(9), method=method, subject=subject.repeat(9))
    assert np.ptp(copied.slope_ci) == pytest.approx(np.ptp(once.slope_ci), rel=0.25)
    assert numbers(method_regression(y, x, method=method, subject=subject)) == numbers(once)


@pytest.mark.parametrize("repeats", [1, 5])
@pytest.mark.parametrize("slope", [1, 1.1])
@pytest.mark.parametrize("method", METHODS)
def test_units_and_row_order_change_nothing(method, slope, repeats):
    y, x, subject = study(slope=slope, repeats=repeats)
    result = method_regression(y, x, method=method, subject=subject)
    for unit in 0.01, 1 / 18.016, 88.4, 1e-30, 1e12 / 7:
        rows = np.random.default_rng(1).permutation(len(x))
        other = method_regression(
            y[rows] * unit, x[rows] * unit, method=method, subject=-subject[rows]
        )
        assert numbers(other, unit) == pytest.approx(numbers(result), rel=1e-7, abs=1e-8)
        assert (other.conclusion, len(other.cautions)) == (result.conclusion, len(result.cautions))


def test_single_precision_keeps_its_ties():
    y, x, _ = study(slope=1)
    result = method_regression(*np.float32([y / 10, x / 10]))
    assert numbers(result, 0.1) == pytest.approx(numbers(method_regression(y, x)), abs=1e-3)


@pytest.mark.parametrize("subjects", [False, True])
def test_passing_babloks_intervals_hold_for_readings_about_zero(subjects):
    # There, the published interval of the intercept holds in about a tenth of studies.
    held = []
    for seed in range(150):
        y, x, subject = study(30, seed, slope=1, repeats=6 if subjects else 1)
        result = method_regression(y - 175, x - 175, subject=subject)
        low, high = result.bias_at(60).iloc[0, 1:]
        held.append([not result.constant_bias, not result.proportional_bias, low <= 0 <= high])
    assert np.mean(held, axis=0).min() > 0.9


def test_a_replaced_interval_is_named():
    y, x, _ = study()
    result = method_regression(y - 190, x - 175)
    assert np.ptp(result.intercept_ci) > 2 * np.ptp(result.intervals_1983[0])
    assert "too narrow an interval here for the intercept (" in result.notes[0]


def test_few_pairs_mostly_keep_the_published_slope_interval():
    kept = []
    for seed in range(100):
        y, x, _ = study(8, seed)
        if (published := naive.passing_bablok(x, y)) is not None:
            kept.append(method_regression(y, x).slope_ci == pytest.approx(published[4:]))
    assert len(kept) > 95
    assert np.mean(kept) > 0.8


def test_few_subjects_get_a_line():
    for seed in range(30):
        y, x, subject = study(6, seed, repeats=6)
        assert np.isfinite(method_regression(y, x, subject=subject).slope_ci).all()


def test_errors_of_one_cv_widen_the_slopes_interval():
    rng = np.random.default_rng(0)
    y, x = rng.lognormal(4, 1, 200) * rng.normal(1, 0.05, (2, 200))
    result = method_regression(y, x)
    assert np.ptp(result.slope_ci) > 1.1 * np.ptp(result.intervals_1983[1])


@pytest.mark.parametrize("decades", [5, 8])
def test_weighted_deming_settles_over_a_wide_range(decades):
    rng = np.random.default_rng(0)
    y, x = np.geomspace(2, 2 * 10**decades, 40) * rng.normal([[1.04], [1]], 0.03, (2, 40))
    result = method_regression(y, x, method="weighted_deming")
    assert (result.intercept, result.slope) == pytest.approx(naive.weighted_deming(x, y, 1), 1e-5)


def test_a_bias_of_unknown_kind_is_said():
    y, x, _ = study(slope=1.012)
    result = method_regression(y + 1.5, x, method="deming")
    assert (result.constant_bias, result.proportional_bias) == (False, False)
    assert result.conclusion.startswith("A bias was shown at the median reading")
    said = result.conclusions(result.bias_at([60, 180]))
    assert said[0] == "A bias was shown at 180, though not its kind."


def test_an_end_is_not_rounded_to_no_bias():
    y, x, _ = study(slope=1)
    low = method_regression(y, x, method="least_squares").intercept_ci[0]
    result = method_regression(y - low + 0.004, x, method="least_squares")
    assert result.written()["intercept"][1].startswith("0.004 to ")


def test_the_cusum_is_the_published_one():
    # Along the line: 5 points above it, 10 below, 5 above. The sum peaks at 5, and 10 lie below.
    x = np.arange(20.0) * 10
    result = method_regression(x + ((x - 95) / 50) ** 2, x)
    assert result.checks["linearity"].pvalue == pytest.approx(special.kolmogorov(5 / 11**0.5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("repeats", [1, 4])
def test_a_bend_is_found(method, repeats):
    y, x, subject = study(repeats=repeats)
    bent = method_regression(y + (x - 175) ** 2 / 300, x, method=method, subject=subject)
    assert "The relation bends" in bent.checks["linearity"].sentence


@pytest.mark.parametrize("method", METHODS)
def test_an_exact_line(method):
    x = np.arange(1, 30) / 10
    same = method_regression(x * 3 / 3, x, method=method)
    assert (same.constant_bias, same.proportional_bias, same.cautions) == (False, False, [])
    result = method_regression(2 * x + 0.3, x, method=method)
    assert [*result.intercept_ci, *result.slope_ci] == pytest.approx([0.3, 0.3, 2, 2])
    assert result.equation == "M1 = 0.3 + 2 x M2"
    assert "could not be checked" in repr(result)


@pytest.mark.parametrize("rows", [[7], [3, 7, 20, 31, 44, 50]])
def test_outliers_that_move_the_line_are_named(rows):
    y, x, _ = study(repeats=3)
    assert method_regression(y, x, method="deming").cautions == []
    y[rows] = 900
    slope = naive.deming(np.delete(x, rows), np.delete(y, rows), 1)[1]
    result = method_regression(y, x, method="deming")
    assert repr(result).startswith("CAUTION: Without row")
    named = ", ".join(map(str, rows))
    assert f" {named} (counted from 0), the slope is {slope:.3g} instead" in result.cautions[0]


def test_one_pair_or_subject_that_rules_the_line_is_named():
    y, x, subject = study(repeats=3)
    x[7] = y[7] = 30_000  # 10% off the line, as errors of one CV might be
    for options, name in ({}, "row 7"), ({"subject": subject + 100}, f"subject {subject[7] + 100}"):
        (caution,) = method_regression(y, x, method="deming", **options).cautions
        assert caution.startswith(f"Without {name}")


def test_coarse_rounding_gets_a_caution():
    y, x, _ = study(200, slope=1.02)
    assert method_regression(y, x).cautions == []
    (caution,) = method_regression(np.round(y / 20), np.round(x / 20)).cautions
    assert "Many slopes between pairs are exactly 1" in caution


def test_a_finding_that_rests_on_the_error_ratio_says_so():
    rng = np.random.default_rng(0)
    x = rng.normal(100, 10, 500)
    assert (
        "rests on how the error is shared"
        in method_regression(x + rng.normal(0, 7, 500), x).notes[-1]
    )
    assert len(method_regression(*study()[:2]).notes) == 1
    y, x, _ = study(200)
    y[x.argsort()[-16:]] /= 1.4  # both least-squares slopes fall below the median line's interval
    result = method_regression(y, x)
    assert (result.proportional_bias, len(result.notes)) == (True, 1)


def test_the_result_prints_and_pickles():
    y, x, _ = study()
    result = method_regression(pd.Series(y, name="<b>"), pd.Series(x, name="lab"))
    assert "regression of &lt;b&gt; on lab (60 pairs)" in result._repr_html_()
    assert numbers(pickle.loads(pickle.dumps(result))) == numbers(result)
    with pytest.warns(UserWarning, match="The bias at 900 is extrapolated: lab was seen from"):
        result.bias_at([100, 900])
    with pytest.raises(ValueError, match="level is missing"):
        result.bias_at([np.nan])
    with pytest.raises(ValueError, match="level is infinite"):
        result.bias_at([100, np.inf])


X = np.arange(1.0, 11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("m1", "m2", "options", "message"),
    [
        (20 - X, X, {}, r"'M1' does not rise with 'M2' \(rank correlation -1.00\)"),
        (X, 0 * X + 3, {}, "'M2' is 3 in every pair"),
        (X / 10 * 3 / X, X, {}, "'M1' is 0.3 in every pair"),
        (X[:4], X[:4], {}, "at least 5 complete pairs; got 4"),
        (X, X, {"subject": X // 4}, "at least 5 subjects; got 3"),
        (np.append(X, np.nan), np.append(X, 1), {}, "1 incomplete pair"),
        (X, X, {"error_ratio": 0}, "error_ratio must be a positive number"),
        (X, X, {"confidence": 95}, "confidence must be a number in"),
    ],
)
def test_bad_input(method, m1, m2, options, message):
    with pytest.raises(ValueError, match=message):
        method_regression(m1, m2, method=method, **options)


@pytest.mark.parametrize(
    ("m1", "m2", "options", "message"),
    [
        (X, X, {"method": "ols"}, "method must be one of"),
        (X, X, {"error_ratio": 2}, "error_ratio has no effect on method='passing_bablok'"),
        (X, X - 1, {"method": "weighted_deming"}, "'M2' is <= 0 in row 0"),
        (X, X > 9, {"method": "least_squares"}, "rests on a single pair"),
        (X, [2, 1, 1, 1, 2, 1, 2, 2, 1, 2], {}, "cannot bound the slope"),
    ],
)
def test_what_one_method_refuses(m1, m2, options, message):
    with pytest.raises(ValueError, match=message):
        method_regression(m1, np.array(m2, dtype=float), **options)
