"""Our trees against those of R's partykit, on simulated data.

`python -m benchmarks.r_reference` writes the files in reference/; the tests need no R.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from pandas.api.types import is_numeric_dtype

import coat_sklearn

FOLDER = Path(__file__).parent / "reference"
CASES = json.loads((FOLDER / "partykit.json").read_text())


def case_id(case):
    params = [f"{name}={value}" for name, value in case["params"].items()]
    weighted = ["weighted"] if case["weighted"] else []
    return "-".join([case["data"], case["estimator"], *params, *weighted])


@pytest.fixture(scope="module", params=CASES, ids=case_id)
def fit(request):
    case = request.param
    data = pd.read_csv(FOLDER / f"{case['data']}.csv")
    ordered = {k: pd.CategoricalDtype(v, ordered=True) for k, v in case["ordered"].items()}
    X = data[case["covariates"]].astype(ordered)
    tree = getattr(coat_sklearn, case["estimator"])(**case["params"])
    tree.fit(X, data[["m1", "m2"]], sample_weight=data["weight"] if case["weighted"] else None)
    return SimpleNamespace(case=case, X=X, tree=tree)


def paired_nodes(fit):
    """Pair our nodes with R's by size and bias: either side may get a set of categories."""
    ours = fit.tree.summary(nodes="all").sort_values(["n", "bias"])
    theirs = sorted(fit.case["nodes"], key=lambda node: (node["n"], node["bias"]))
    assert list(ours["n"]) == [node["n"] for node in theirs]
    return [(row, node) for (_, row), node in zip(ours.iterrows(), theirs, strict=True)]


def paired_tests(fit):
    """Yield our test, R's test, and the number of tests in their node."""
    tests = fit.tree.split_tests()
    for ours, theirs in paired_nodes(fit):
        here, expected = tests[tests["node"] == ours.name], theirs.get("tests", {})
        assert sorted(here["feature"]) == sorted(expected), f"tested in node {ours.name}"
        for test in here.itertuples():
            yield test, expected[test.feature], len(here)


def subgroups(labels):
    return {tuple(rows) for rows in pd.Series(labels).groupby(labels).groups.values()}


def test_subgroups(fit):
    expected = subgroups(pd.Series(fit.case["leaves"]))
    assert len(expected) > 1
    assert subgroups(fit.tree.apply(fit.X)) == expected


def test_bias_and_sd(fit):
    for ours, theirs in paired_nodes(fit):
        assert ours["bias"] == pytest.approx(theirs["bias"], rel=1e-9)
        assert ours["sd"] == pytest.approx(theirs["sd"], rel=1e-9)


def test_split_variables_and_thresholds(fit):
    for ours, theirs in paired_nodes(fit):
        assert (None if pd.isna(ours["feature"]) else ours["feature"]) == theirs.get("feature")
        if "threshold" in theirs:
            assert ours["threshold"] == pytest.approx(theirs["threshold"], rel=1e-12)


def test_statistics(fit):
    for ours, theirs, _ in paired_tests(fit):
        assert ours.statistic == pytest.approx(theirs["statistic"], rel=1e-6), ours


def test_adjusted_pvalues(fit):
    is_mob = fit.case["estimator"] == "MOBAgreement"
    is_maximum = fit.case["params"].get("statistic") == "maximum"
    for ours, theirs, n_tests in paired_tests(fit):
        # Below 0.001, R's mob takes m p for 1 - (1 - p)^m.
        pvalue = n_tests * ours.pvalue if is_mob and ours.pvalue < 0.001 else ours.pvalue_adjusted
        # Beyond two dimensions, both sides integrate the normal density by Monte Carlo.
        is_monte_carlo = is_maximum and not is_numeric_dtype(fit.X[ours.feature])
        # R takes some p-values as 1 - P, which leaves only rounding error in the far tail.
        expected = pytest.approx(
            theirs["pvalue_adjusted"], rel=0.02 if is_monte_carlo else 1e-6, abs=1e-12
        )
        assert pvalue == expected, ours
