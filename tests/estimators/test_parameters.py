"""Each parameter does what it claims, alone and with the others, or is refused by name."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.tree import DecisionTreeRegressor

import coat_sklearn as coat
from coat_sklearn import (
    CTreeBaseline,
    CTreeTrafoAgreement,
    DistTreeAgreement,
    MOBAgreement,
    RankScanAgreement,
    from_json,
)
from coat_sklearn.datasets import make_activity_study, make_repeated_scenario
from coat_sklearn.report import write_report
from tests.helpers import ALL, confirms_own_rows, every_class, mixed_study

pytestmark = confirms_own_rows

X, Y = mixed_study(0, n=400)
WITH_TARGET = [cls for cls in ALL if cls is not CTreeBaseline]

INVALID = {
    "alpha": [0, 1.5, np.nan, "0.05", True],
    "correction": ["holm", None],
    "min_samples_leaf": [0, 2.5, True],
    "min_samples_split": [1, 0.5],
    "max_depth": [0, -1, 1.0],
    "include_mean": ["yes", 1],
    "scale": ["ratio"],
    "target": ["variance"],
    "categorical_features": ["site", ["nowhere"], [9], [True], 3],
    "nan_policy": ["drop"],
    "replicates": ["linked"],
    "limits": ["quantile", None],
    "max_leaf_nodes": [1, 2.5],
    "statistic": ["max"],
    "min_child_fraction": [-0.1, 0.6],
    "trim": [-0.1, 0.5],
    "pvalue_method": ["exact"],
    "n_resamples": [0, 10.0],
    "random_state": [-1, "seed"],
}


@every_class
def test_every_parameter_is_checked_and_documented(cls):
    for name in cls().get_params():
        assert f"{name} : " in cls.__doc__
        for value in INVALID[name]:
            with pytest.raises(ValueError, match=name):
                cls(**{name: value}).fit(X, Y)


def test_an_estimator_has_only_the_parameters_that_act_on_it():
    shared = set.intersection(*(set(cls().get_params()) for cls in ALL))
    ctree = {"statistic", "min_child_fraction", "pvalue_method"}
    assert {cls: set(cls().get_params()) - shared for cls in ALL} == {
        CTreeTrafoAgreement: {"target", *ctree},
        DistTreeAgreement: {"target", *ctree},
        CTreeBaseline: ctree,
        MOBAgreement: {"target", "trim", "pvalue_method"},
        RankScanAgreement: {"target", "trim"},
    }


@every_class
def test_sizes_and_depth(cls):
    def nodes(**params):
        return cls(**{"alpha": 0.9, **params}).fit(X, Y).summary("all")

    free = nodes()
    inner = free["feature"].notna()
    assert 10 <= free["n"].min() < 40 <= nodes(min_samples_leaf=40)["n"].min()
    assert (
        free.loc[inner, "n"].min()
        < 150
        <= nodes(min_samples_split=150).dropna(subset="feature")["n"].min()
    )
    assert cls(alpha=0.9, max_depth=2).fit(X, Y).get_depth() == 2
    assert nodes(alpha=0.01).dropna(subset="feature")["pvalue_adjusted"].max() < 0.01
    assert free.loc[inner, "pvalue_adjusted"].max() > 0.05


@every_class
def test_the_default_size_of_a_split(cls):
    least = 22 if cls is MOBAgreement else 28
    for n in least - 1, least:
        reason = cls(min_samples_leaf=11).fit(X[:n], Y[:n]).summary("all").loc[0, "stop_reason"]
        assert (reason == "smaller than min_samples_split") == (n < least)


@every_class
def test_corrections(cls):
    none, bonferroni = (
        cls(correction=name, max_depth=1).fit(X, Y).split_tests() for name in ("none", "bonferroni")
    )
    assert none["pvalue_adjusted"].tolist() == approx(none["pvalue"].tolist())
    assert bonferroni["pvalue_adjusted"].tolist() == approx(
        (4 * none["pvalue"]).clip(0, 1).tolist()
    )


@pytest.mark.parametrize("cls", WITH_TARGET)
def test_target(cls):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((1500, 2)), columns=["bias", "spread"])
    d = rng.normal(1.0 * (X["bias"] > 0.5), 1 + 2 * (X["spread"] > 0.5))
    for target in "bias", "spread":
        assert cls(target=target, max_depth=1).fit(X, d).summary("all").loc[0, "feature"] == target
    # For the bias alone, the cut is that of least squares.
    cart = DecisionTreeRegressor(max_depth=1).fit(X[["bias"]], d)
    if cls is not RankScanAgreement:
        assert cls(target="bias", max_depth=1).fit(X, d).predict(X) == approx(
            cart.predict(X[["bias"]])
        )
    assert set(cls(max_depth=2).fit(X, d).summary("all")["feature"].dropna()) == {"bias", "spread"}


@pytest.mark.parametrize("cls", [CTreeTrafoAgreement, DistTreeAgreement, CTreeBaseline])
def test_child_fraction_and_statistic(cls):
    x = np.arange(400.0)
    d = np.sin(x) + 5 * (x < 15)
    assert cls(max_depth=1).fit(x[:, None], d).summary()["n"].min() == 15
    assert cls(max_depth=1, min_child_fraction=0.2).fit(x[:, None], d).summary()["n"].min() == 80
    found = cls(statistic="maximum").fit(x[:, None], x + d).split_tests().loc[0, "statistic"]
    assert found == approx(np.sqrt(399) * np.corrcoef(x, x + d)[0, 1])


@pytest.mark.parametrize("cls", [MOBAgreement, RankScanAgreement])
def test_trim_hides_a_change_near_the_end(cls):
    x = np.arange(400.0)
    d = np.sin(x) + 2 * (x < 20)
    wide, narrow = (
        cls(trim=t).fit(x[:, None], d).split_tests().loc[0, "statistic"] for t in (0, 0.4)
    )
    assert wide > 3 * narrow


@every_class
def test_scales_are_differences_of_the_transformed_readings(cls):
    ready = {"log": np.log(Y[:, 0] / Y[:, 1]), "percent": 100 * (Y @ [1, -1]) / Y.mean(axis=1)}
    for scale, d in ready.items():
        expected = cls().fit(X, d).summary()
        pd.testing.assert_frame_equal(
            cls(scale=scale).fit(X, Y).summary()[expected.columns], expected
        )


@every_class
def test_the_mean_is_a_covariate_like_any_other(cls):
    y = Y * np.where(Y[:, 1:] > 105, [1.03, 1], 1)
    offered, given = cls(include_mean=True).fit(X, y), cls().fit(X.assign(mean=y.mean(axis=1)), y)
    assert "mean" in offered.export_text()
    assert offered.export_text() == given.export_text()


COMBINATIONS = [
    combination
    for combination in itertools.product(
        [CTreeTrafoAgreement, MOBAgreement, RankScanAgreement],
        ["difference", "percent", "log"],
        ["both", "bias", "spread"],
        [None, "paired", "unpaired"],
    )
    if (combination[1], combination[3]) != ("percent", "unpaired")
]


@pytest.mark.parametrize(("cls", "scale", "target", "replicates"), COMBINATIONS)
def test_options_work_together(cls, scale, target, replicates):
    """With weights, gaps, the mean and permutations at once, the result equals the plain way's."""
    scenario = "repeated_bias" if target == "bias" else "repeated_within"
    X, y, labels, subject = make_repeated_scenario(
        scenario, 150, 0, replicates=replicates or "paired"
    )
    y["m1"] += 2 * labels * (target == "bias")
    X.loc[subject % 10 == 0, "x1"] = np.nan
    y.iloc[5] = np.nan
    weights = np.random.default_rng(0).integers(1, 3, len(y))
    subjects = (lambda rows: subject[rows]) if replicates else (lambda rows: None)
    tree = cls(scale=scale, target=target, replicates=replicates or "paired", include_mean=True)
    tree.set_params(n_resamples=99, max_depth=1)
    if cls is not RankScanAgreement:
        tree.set_params(pvalue_method="permutation")

    rows = np.repeat(np.arange(len(y)), weights * (np.arange(len(y)) != 5))
    expected = tree.fit(X.iloc[rows], y.iloc[rows], subject=subjects(rows)).summary("all")
    tree.set_params(nan_policy="omit").fit(X, y, weights, subjects(slice(None)))
    assert expected.loc[0, "feature"] == "x1"
    assert tree.n_omitted_ == 1
    pd.testing.assert_frame_equal(from_json(tree.to_json()).summary("all"), expected)


@pytest.mark.parametrize(
    "later",
    [
        {"alpha": 1e-30},
        {"min_samples_leaf": 150, "max_depth": 1, "target": "spread"},
        {"scale": "log", "limits": "regression", "include_mean": True},
        {"alpha": 7, "categorical_features": None},
    ],
)
def test_what_follows_fit_rests_on_the_fit(later, tmp_path):
    X, y, _ = make_activity_study(random_state=0)
    y.loc[7, "new"] += 900

    def results(tree):
        write_report(tmp_path / "report.html", tree, X, y, assessment=False)
        page = re.sub(r'base64,[^"]*', "", (tmp_path / "report.html").read_text("utf-8"))
        assessment = coat.assess(tree, X, y, margin=200, n_resamples=10, progress=False)
        cautions = coat.check_data(X, y, model=tree)
        return page, repr(assessment), repr(tree.confirm(X, y)), cautions, tree.to_json()

    tree = coat.CTreeTrafoAgreement().fit(X, y)
    expected = results(tree)
    tree.set_params(**later)
    unpickled = pickle.loads(pickle.dumps(tree))
    assert results(tree) == results(unpickled) == expected
    assert unpickled.get_params() == tree.get_params()


def test_nan_policy_can_be_set_for_new_rows():
    X, y, _ = make_activity_study(random_state=0)
    tree = coat.CTreeTrafoAgreement().fit(X, y).set_params(nan_policy="omit")
    y.loc[0, "new"] = np.nan
    assert tree.confirm(X, y)["n"].sum() == len(y) - 1
    assert tree.score(X, y) == tree.score(X[1:], y[1:])


def test_an_old_pickle_with_parameters_that_fit_would_refuse_opens():
    X, y, _ = make_activity_study(random_state=0)
    tree = coat.CTreeTrafoAgreement().fit(X, y)
    state = tree.set_params(alpha=7).__getstate__()
    del state["parameters"]
    old = coat.CTreeTrafoAgreement()
    with pytest.warns(UserWarning, match="Fit this tree again"):
        old.__setstate__(state)
    assert old.export_text() == tree.export_text()
