"""MAE, MAPE, RMSD, concordance, ICC and Pearson's r."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from coat_sklearn import Margin, agreement_measures
from tests.shared import read_shared


def with_interval(table, name, row="all"):
    return table.loc[row, [name, f"{name}_ci_lower", f"{name}_ci_upper"]].tolist()


def simulated(n=120, seed=0):
    rng = np.random.default_rng(seed)
    reference = rng.uniform(50, 150, n).round()
    return reference + rng.laplace(1, 4, n).round(), reference


def test_the_glucose_meters_reference_values():
    data = read_shared("glucose.csv", "real")
    row = agreement_measures(data["test"], data["ref"], margin=Margin(15, 15)).loc["all"]
    assert row[["mae", "mape", "rmsd"]].tolist() == pytest.approx([26.419558, 20.815753, 45.833204])
    assert (row["n"], row["agreement"]) == (5072, "does not agree")


def test_references_of_zero_leave_mape_undefined():
    data = read_shared("wearables.tsv", "real")
    table = agreement_measures(
        data["Fitbit_HR"],
        data["GoldStandard_HR"],
        groups=data["state"],
        subject=data["subject"],
        nan_policy="omit",
    )
    assert table.loc["all", ["mae", "rmsd"]].tolist() == pytest.approx([8.670554, 16.564390])
    assert np.isnan(with_interval(table, "mape")).all()
    assert 0 < table["mape"].notna().sum() < len(table) - 1
    assert not np.isinf(table.to_numpy(dtype=float)).any()
    assert "GoldStandard_HR is 0 (3 pairs)" in " ".join(table.attrs["notes"])


def test_concordance_and_icc_of_creatinine():
    data = read_shared("creatinine.csv", "real").dropna()
    table = agreement_measures(data["plasma"], data["serum"])
    assert with_interval(table, "ccc") == pytest.approx([0.943985, 0.919426, 0.961210], abs=1e-6)
    assert with_interval(table, "icc") == pytest.approx([0.944475, 0.919790, 0.961720], abs=1e-6)


def test_concordance_and_icc_with_a_bias_are_those_of_r():
    i = np.arange(1, 31)
    x = 10 + i % 7 * 3 + i / 4
    table = agreement_measures(x * 1.05 + np.sin(i**2.0).round(2) * 2 + 1, x, confidence=0.9)
    # epiR's epi.ccc and psych's ICC2
    assert with_interval(table, "ccc") == pytest.approx([0.9354339303, 0.8917794982, 0.9618341222])
    assert with_interval(table, "icc") == pytest.approx([0.9374515156, 0.5189271275, 0.979129252])
    assert "range" in repr(table)


def test_pearsons_r_has_fishers_interval_unless_the_differences_forbid_it():
    new, reference = simulated()
    new[:4] += 40
    expected = stats.pearsonr(new, reference)
    low, high = expected.confidence_interval(0.95)
    published = agreement_measures(new, reference, ci_method="published")
    assert with_interval(published, "r") == pytest.approx([expected.statistic, low, high])
    _, wider_low, wider_high = with_interval(agreement_measures(new, reference), "r")
    assert wider_low < low < high < wider_high
    assert "no measure of agreement" in repr(published)
    assert np.isnan(agreement_measures([1, 2, 4, 3], [2, 2, 2, 2]).loc["all", "r"])


def test_published_concordance_is_lins_whatever_the_differences_are():
    new, reference = simulated()
    new[:4] += 40
    r, (s1, s2) = stats.pearsonr(new, reference).statistic, (new.std(), reference.std())
    u = (new.mean() - reference.mean()) / np.sqrt(s1 * s2)
    c = 2 * r / (s1 / s2 + s2 / s1 + u**2)
    variance = (1 - r**2) * c**2 / ((1 - c**2) * r**2)
    variance += (2 * c**3 * (1 - c) * u**2 / r - c**4 * u**4 / (2 * r**2)) / (1 - c**2) ** 2
    ends = np.tanh(np.arctanh(c) + stats.norm.ppf([0.025, 0.975]) * np.sqrt(variance / 118))
    table = agreement_measures(new, reference, ci_method="published")
    assert with_interval(table, "ccc") == pytest.approx([c, *ends])


def test_the_interval_of_the_mae_is_a_bootstrap_t():
    new, reference = simulated()
    errors = np.abs(new - reference)
    drawn = np.random.default_rng(1).choice(errors, (50_000, len(errors)))
    t = np.quantile((drawn.mean(axis=1) - errors.mean()) / stats.sem(drawn, axis=1), [0.975, 0.025])
    expected = errors.mean() - t * stats.sem(errors)
    # 1,999 resamples place a 2.5% point to about 0.07 standard errors.
    found = with_interval(agreement_measures(new, reference), "mae")[1:]
    assert found == pytest.approx(expected, abs=0.25 * stats.sem(errors))


def test_copies_of_a_subjects_pair_add_no_certainty():
    new, reference = simulated(40)
    once = agreement_measures(new, reference)
    copied = agreement_measures(new.repeat(9), reference.repeat(9), subject=np.arange(40).repeat(9))
    for name in "mae", "mape", "rmsd":
        assert with_interval(copied, name) == pytest.approx(with_interval(once, name))
    for name in "ccc", "icc", "r":
        assert np.ptp(with_interval(copied, name)) > 0.8 * np.ptp(with_interval(once, name))


def test_groups_row_order_and_units():
    new, reference = simulated()
    groups = np.resize(["b", "a", "c"], 120)
    table = agreement_measures(new, reference, groups=groups)
    assert table.index.tolist() == ["all", "a", "b", "c"]
    assert table.loc["a", "mae"] == pytest.approx(np.abs(new - reference)[groups == "a"].mean())
    scaled = agreement_measures(new[::-1] * 1e90, reference[::-1] * 1e90, groups=groups[::-1])
    in_units = [name for name in table if name.startswith(("mae", "rmsd"))]
    scaled[in_units] /= 1e90
    pd.testing.assert_frame_equal(scaled, table)


def test_degenerate_groups_have_no_false_numbers():
    table = agreement_measures(
        [1, 2, 3, 5, 5, 5, 9], [1, 2, 3, 4, 4, 4, 7], groups=list("aaabbbc"), margin=1
    )
    assert with_interval(table, "mae", "a") == [0, 0, 0]
    assert table.loc["a", "ccc"] == 1
    assert np.isnan(table.loc[["b", "c"], ["ccc", "icc"]].to_numpy(dtype=float)).all()
    assert np.isnan(table.loc["c", "mae_ci_upper"])
    with pytest.raises(ValueError, match="label 'all'"):
        agreement_measures([1, 2, 3], [1, 2, 4], groups=["all", "a", "a"])


def test_references_of_both_signs_have_no_mape_in_any_group():
    reference = pd.Series([-2.0, -1, 1, 2, 3, 4], name="signal")
    table = agreement_measures(reference.rename("new") + 0.5, reference, groups=list("aaabbb"))
    assert table["mape"].isna().all()
    assert "signal has values of both signs" in " ".join(table.attrs["notes"])
    assert agreement_measures([-11, -18], [-10, -20]).loc["all", "mape"] == pytest.approx(10)


@pytest.mark.parametrize("zero", [0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1])
@pytest.mark.parametrize("other", [0, 0.2])
def test_a_reference_that_is_zero_but_for_rounding_counts_as_zero(zero, other):
    table = agreement_measures([other, 1.1, 2.2, 3.3], [zero, 1, 2, 3], groups=list("aabb"))
    assert table["mape"].tolist() == pytest.approx([np.nan, np.nan, 10], nan_ok=True)
    assert "is 0 (1 pair)" in " ".join(table.attrs["notes"])


def test_a_wide_range_keeps_its_mape():
    reference = 10.0 ** np.arange(-2, 10)
    assert agreement_measures(1.1 * reference, reference).loc["all", "mape"] == pytest.approx(10)


def test_a_large_studys_formula_gives_the_bootstrap_t():
    rng = np.random.default_rng(0)
    errors = rng.lognormal(0, 1.3, 600)
    drawn = rng.choice(errors, (20_000, len(errors)))
    t = np.quantile((drawn.mean(axis=1) - errors.mean()) / stats.sem(drawn, axis=1), [0.975, 0.025])
    assert t[1] < -2.2  # so that a symmetric interval would fail
    found = with_interval(agreement_measures(50 + errors, np.full(600, 50)), "mae")[1:]
    assert found == pytest.approx(
        errors.mean() - t * stats.sem(errors), abs=0.1 * stats.sem(errors)
    )


def test_heavy_tails_widen_the_concordance_to_a_jackknifes_interval():
    rng = np.random.default_rng(0)
    reference = rng.normal(100, 15, 80)
    new = reference + 3 * rng.standard_t(2, 80)

    def z(x, y):
        covariance = np.cov(x, y, ddof=0)[0, 1]
        return np.arctanh(2 * covariance / (x.var() + y.var() + (x.mean() - y.mean()) ** 2))

    others = [z(np.delete(new, i), np.delete(reference, i)) for i in range(80)]
    reach = stats.t.ppf(0.975, 79) * np.sqrt(79 * np.var(others))
    _, low, high = np.arctanh(with_interval(agreement_measures(new, reference), "ccc"))
    assert high == pytest.approx(z(new, reference) + reach)
    assert low <= z(new, reference) - reach + 1e-9


def test_concordance_and_icc_hold_on_a_real_watchs_pairs():
    data = read_shared("wearables.tsv", "real")[["Basis_HR", "GoldStandard_HR"]].dropna()
    x, y = data.to_numpy(dtype=float).T
    truth = 1 - np.mean((x - y) ** 2) / (x.var() + y.var() + (x - y).mean() ** 2)
    rows = np.random.default_rng(0).integers(len(x), size=100 * 600)
    table = agreement_measures(x[rows], y[rows], groups=np.arange(100).repeat(600)).iloc[1:]
    for name in "ccc", "icc":
        held = (table[f"{name}_ci_lower"] <= truth) & (truth <= table[f"{name}_ci_upper"])
        assert held.mean() >= 0.85
