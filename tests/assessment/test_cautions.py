"""`check_data`. The data is simulated, but where a file is named."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from coat_sklearn import MOBAgreement, check_data
from coat_sklearn.datasets import make_condition_scenario, make_repeated_scenario, make_scenario
from tests.shared import read_shared


def study(d, **columns):
    rng = np.random.default_rng(0)
    reference = rng.normal(100, 10, len(d))
    return pd.DataFrame({"x": rng.normal(size=len(d)), **columns}), pd.DataFrame(
        {"new": reference + d, "old": reference}
    )


def kinds(*arguments, **options):
    return [caution.kind for caution in check_data(*arguments, **options)]


def test_a_typo_is_named_with_what_it_does():
    d = np.random.default_rng(1).normal(size=150)
    d[3], d[11] = np.nan, 90
    [caution] = check_data(*study(d))
    assert (caution.kind, caution.rows, caution.columns) == ("outlier", (11,), ("new", "old"))
    clean = np.delete(d, [3, 11])
    low, high = stats.norm.interval(0.95, clean.mean(), clean.std(ddof=1))
    said = re.search(r"row 11 .* are (\S+) to (\S+) instead", caution.message)
    assert list(map(float, said.groups())) == approx([low, high], abs=0.005)


@pytest.mark.parametrize(
    ("biases", "change"),
    [
        ([0, 0, 0], "still has no split"),
        ([0, 3, 3], "has 2 subgroups by dose instead of no split"),
        ([0, 3, 300], "has 3 subgroups by dose instead of 2."),
    ],
)
def test_typos_are_named_with_what_they_do_to_the_tree(biases, change):
    dose = np.tile([0, 1, 2], 50)
    d = np.take(biases, dose) + np.repeat(stats.norm.ppf(np.arange(1, 51) / 51), 3)
    d[:2] = 3000, -3000  # they drown a step of 3, but not one of 300
    order = np.random.default_rng(0).permutation(150)
    X, y = study(d[order], dose=dose[order])
    [caution] = check_data(X[["dose"]], y)
    assert f"and the tree {change}" in caution.message


def test_many_outliers_are_heavy_tails():
    [caution] = check_data(*study(np.random.default_rng(1).standard_t(2, 600)))
    assert caution.kind == "heavy_tails"
    assert "RankScanAgreement" in caution.message
    assert "limits='quantile'" in caution.message
    [of_differences] = check_data(None, np.random.default_rng(1).standard_t(2, 600))
    assert (of_differences.kind, "scale" in of_differences.message) == ("heavy_tails", False)


@pytest.mark.parametrize("replicates", ["paired", "unpaired"])
def test_a_far_subject_is_named(replicates):
    X, y, _, subject = make_repeated_scenario("repeated_null", 40, 0, replicates=replicates)
    y.loc[subject == 7, "m1"] += 40
    [caution] = check_data(X, y, subject=subject, model=MOBAgreement(replicates=replicates))
    assert caution.message.startswith("Subject 7 lies far")
    assert caution.rows == tuple(np.flatnonzero(subject == 7))


@pytest.mark.parametrize("kind", [float, str])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.filterwarnings("ignore:.*numbers as text")
def test_an_identifier_of_any_name(kind, shuffled):
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(25), 12)
    unit = rng.permutation(unit) if shuffled else unit
    X, y = study(rng.normal(rng.normal(size=25)[unit]), box=(7 * unit).astype(kind))
    for found in check_data(X, y), check_data(X[["x"]], y, identifiers=X[["box"]]):
        assert [(c.kind, c.columns) for c in found] == [("dependent_rows", ("box",))]
    assert kinds(X, y, subject=unit) == []


def test_neighbours_in_a_time_series():
    d = np.convolve(np.random.default_rng(1).normal(size=409), np.ones(10), "valid")
    X, y = study(d, second=np.arange(400))
    assert "Neighbouring rows are correlated" in check_data(X, y)[0].message
    rows = np.repeat(np.arange(400), 2)  # as with two devices
    assert "dependent_rows" in kinds(X.iloc[rows], y.iloc[rows], subject=rows)


def test_clean_studies_seldom_get_a_caution_even_when_sorted():
    flagged = 0
    for seed, name in enumerate(["null", "stump2", "tree1", "tree2"] * 40):
        X, y, _ = make_scenario(name, 200, seed, as_frame=False)
        order = X[:, 0].argsort()
        flagged += bool(check_data(X[order].round(1), y[order]))
    for seed in range(40):
        X, y, _, subject = make_condition_scenario("conditions_bias", 12, seed)
        flagged += bool(check_data(X, y, subject=subject))
    assert flagged <= 0.05 * 200


@pytest.mark.parametrize(
    "d", [np.zeros(50), np.tile([0, 0, 0, 0, 0, 0, 0, 0, 1, -1.0], 5), np.arange(3.0), np.ones(1)]
)
def test_coarse_and_tiny_studies_get_none(d):
    assert check_data(*study(np.random.default_rng(0).permutation(d))) == []


def test_real_studies():
    data = read_shared("wearables.tsv", "real")
    found = check_data(
        data[["state"]], data[["Basis_HR", "GoldStandard_HR"]], subject=data["subject"]
    )
    assert found[0].message.startswith("Subject '1' lies far")


def test_a_large_reading_on_its_line_is_no_outlier_under_regression_limits():
    rng = np.random.default_rng(0)
    means = np.append(rng.uniform(5, 15, 200), 90)
    d = rng.normal(0.5 * means)
    y = np.column_stack([means + d / 2, means - d / 2])
    assert kinds(None, y) == ["outlier"]
    assert kinds(None, y, model=MOBAgreement(limits="regression")) == []
