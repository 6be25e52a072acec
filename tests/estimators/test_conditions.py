"""Covariates that vary within subjects. The data is simulated, but for the last test."""

import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
import sklearn
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score

from coat_sklearn import (
    BaseAgreementTree,
    CTreeTrafoAgreement,
    MOBAgreement,
    bland_altman,
    bland_altman_test,
    from_json,
    metrics,
)
from coat_sklearn.datasets import make_condition_scenario
from coat_sklearn.simulation import run_study
from coat_sklearn.strategies import CovariateTest, SplitStrategy
from tests.helpers import ALL, confirms_own_rows, every_method
from tests.shared import read_shared

pytestmark = confirms_own_rows


def study(n=12, n_pairs=24, shift=4, seed=0):
    X, y, _, subject = make_condition_scenario("conditions_null", n, seed, n_pairs=n_pairs)
    y["watch"] += shift * (X["activity"] == "run")
    return X, y, subject


class Silent(SplitStrategy):
    def test(self, node, rules):
        return [CovariateTest(j, 0, 1, math.log(0.5)) for j in range(len(node.kinds))]


class OwnTree(BaseAgreementTree):
    def make_strategy(self):
        return Silent()


@pytest.mark.parametrize("cls", [*ALL, OwnTree])
def test_twelve_subjects_split_on_activity_and_leaves_are_analyses_of_their_rows(cls):
    X, y, subject = study()
    X.loc[::7, ["pulse", "activity"]] = np.nan
    tree = cls(max_depth=1).fit(X, y, subject=subject)
    table, leaves = tree.summary(), tree.apply(X)
    assert table["rule"][2] == "activity = run"
    assert table["n_subjects"].tolist() == [12, 12]
    for leaf, row in table.drop(columns="rule").iterrows():
        here = leaves == leaf
        alone = bland_altman(*y[here].to_numpy().T, subject=subject[here], ci_method="published")
        assert row.to_dict() == approx(alone.to_frame().iloc[0].to_dict())
    assert "sign-flip test" in tree.export_text()
    assert re.search("not peer reviewed.*Not tested.*'age'", " ".join(table.attrs["notes"]))
    assert from_json(tree.to_json(), estimator_class=cls).export_text() == tree.export_text()


def naive_test(d, side, subject, target):
    """Follow the manual's recipe for one candidate side, with every flip."""
    w = 1 / np.bincount(subject)[subject]
    top = np.array([w[d <= value].sum() for value in d]) / w.sum()
    slices = stats.truncnorm(*stats.norm.ppf(np.clip([top - w / w.sum(), top], 1e-300, 1)))
    U, floors = [], []
    for h in [[slices.mean()], [slices.moment(2)], [slices.mean(), slices.moment(2)]][
        ["bias", "spread", "both"].index(target)
    ]:
        h = h - np.average(h, weights=w)
        by_subject, share = pd.Series(h).groupby(subject), np.bincount(subject, w * side)
        within = by_subject.var().mean() * (share * (1 - share) / np.bincount(subject)).sum()
        for c in np.full(len(share), share.mean()), share:
            U.append(np.bincount(subject, w * (side - c[subject]) * h))
            floors.append(within + by_subject.mean().var(ddof=0) * ((share - c) ** 2).sum())
    U, squares = np.array(U), np.square(U).sum(axis=1)
    observed = np.mean(np.exp(U.sum(axis=1) ** 2 / np.maximum(squares, floors) / 2))
    flips = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=U.shape[1] - 1)])
    null = np.exp((flips[1:] @ U.T) ** 2 / squares / 2).mean(axis=1)
    return np.log(observed), (1 + np.sum(null >= observed)) / len(flips)


def test_the_group_test_against_naive_code():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(9), rng.integers(3, 9, 9))
    side = rng.random(len(subject)) < 0.4
    d = rng.normal(size=9)[subject] + rng.normal(0.6 * side)
    result = bland_altman_test(d, 0 * d, side, subject=subject)
    for test, target in (result.joint, "both"), (result.bias, "bias"), (result.spread, "spread"):
        assert (test.statistic, test.pvalue) == approx(naive_test(d, side, subject, target))
    assert "coat-sklearn's own" in " ".join(repr(result).split())


@pytest.mark.parametrize("correction", ["sidak", "bonferroni", "none"])
def test_constant_covariates_keep_their_test_and_the_adjustment_covers_both_kinds(correction):
    X, y, subject = study(40, 8)
    tree = CTreeTrafoAgreement(max_depth=1, correction=correction)
    alone = tree.fit(X[["age"]], y, subject=subject).split_tests().iloc[0]
    both = tree.fit(X[["age", "activity"]], y, subject=subject).split_tests()
    assert both["test"].tolist() == ["estimator's", "sign-flip"]
    assert both["pvalue"][0] == alone["pvalue"]
    p = both["pvalue"].to_numpy()
    expected = {"sidak": 1 - (1 - p) ** 2, "bonferroni": np.minimum(2 * p, 1), "none": p}
    assert both["pvalue_adjusted"].tolist() == approx(expected[correction])


@every_method
def test_row_order_labels_units_and_direction_do_not_matter(tree):
    X, y, subject = study(30, 8)
    y, order = y.round(), np.random.default_rng(0).permutation(len(X))
    expected = clone(tree).fit(X, y, subject=subject)
    X2 = X.assign(weight=X["weight"] * 2.2).iloc[order]
    found = clone(tree).fit(
        X2, y.iloc[order, ::-1] * 0.1, subject=[f"s{99 - i}" for i in subject[order]]
    )
    pd.testing.assert_frame_equal(found.split_tests(), expected.split_tests())
    assert found.apply(X2).tolist() == expected.apply(X)[order].tolist()


@pytest.mark.parametrize(
    ("stronger", "weaker"), itertools.permutations(["activity", "minute", "age"], 2)
)
def test_the_stronger_of_two_strong_effects_comes_first(stronger, weaker):
    X, y, subject = study(60, 12, shift=0)
    sides = {
        "activity": X["activity"].isin(["run", "sit"]),
        "minute": X["minute"] > 5,
        "age": X["age"] > 49,
    }
    y["watch"] += 8 * sides[stronger] + 4 * sides[weaker]
    assert MOBAgreement().fit(X, y, subject=subject).summary("all")["feature"][:2].tolist() == [
        stronger,
        weaker,
    ]


@pytest.mark.parametrize("kind", [float, str])
def test_each_side_keeps_its_least_number_of_subjects(kind):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(14), 30)
    x = np.where((subject < 4) & (rng.random(420) < 0.5), 2, rng.integers(0, 2, 420))
    X, d = pd.DataFrame({"x": x.astype(kind)}), rng.normal(2 * (x > 0) + 50 * (x == 2))
    for least, smallest in (4, 4), (5, 14):
        tree = MOBAgreement(min_samples_leaf=least).fit(X, d, subject=subject)
        assert tree.get_n_leaves() > 1
        assert tree.summary()["n"].min() == smallest


@pytest.mark.parametrize(("n", "least"), [(8, 10), (5, 3)])
def test_too_few_subjects_is_never_no_difference(n, least):
    X, y, subject = study(n)
    with pytest.warns(UserWarning, match=f"With {n} subjects, there are too few.*min_samples_leaf"):
        tree = CTreeTrafoAgreement(min_samples_leaf=least).fit(X, y, subject=subject)
    assert tree.summary("all")["stop_reason"][0] == "too few subjects"
    test = bland_altman_test(y["watch"], y["ecg"], X["activity"], subject=subject)
    assert ("too few" in test.conclusion) == (n < 6)


def test_each_pairs_own_mean():
    _, y, subject = study(shift=0)
    y["watch"] += 5 * (y["ecg"] > 110)
    offered = MOBAgreement(include_mean="pair").fit(None, y, subject=subject)
    given = MOBAgreement().fit(y.mean(axis=1).to_frame("mean"), y, subject=subject)
    assert offered.get_n_leaves() > 1
    assert offered.export_text() == given.export_text()
    assert from_json(offered.to_json()).score(None, y, subject=subject) == approx(
        given.score(y.mean(axis=1).to_frame("mean"), y, subject=subject)
    )


def test_new_subjects_are_confirmed_and_scored():
    X, y, subject = study(20)
    tree = CTreeTrafoAgreement(max_depth=1).fit(X, y, subject=subject)
    X, y, subject = study(20, seed=1)
    confirmed = tree.confirm(X, y, subject=subject)
    assert (confirmed.test.pvalue_method, confirmed.test.bias.significant) == ("sign-flip", True)
    assert confirmed["bias"][2] == approx((y @ [1, -1])[X["activity"] == "run"].mean())
    density = stats.norm.logpdf(y @ [1, -1], *tree.predict(X, return_std=True))
    assert tree.score(X, y, subject=subject) == approx(density.mean())
    scorer = metrics.make_ari_scorer(X["activity"] == "run")
    with sklearn.config_context(enable_metadata_routing=True):
        routed = {"groups": subject, "subject": subject}
        assert (
            cross_val_score(tree, X, y, scoring=scorer, cv=GroupKFold(4), params=routed).min() == 1
        )


def test_the_level_holds_where_ignoring_the_subjects_fails():
    study = run_study(MOBAgreement(max_depth=1), "conditions_null", 12, n_runs=300, progress=False)
    assert study["type_i_error_ci_lower"].item() < 0.05


def test_thousands_of_subjects_get_the_p_value_of_their_flips(monkeypatch):
    from coat_sklearn.strategies import _sign_flip

    X, y, subject = study(2100, 2, shift=0.1)
    arguments = y["watch"], y["ecg"], X["activity"]
    normal = bland_altman_test(*arguments, subject=subject).to_frame()["pvalue"]
    monkeypatch.setattr(_sign_flip, "_MOST_FLIPPED", 10**6)
    flipped = bland_altman_test(*arguments, subject=subject).to_frame()["pvalue"]
    assert normal.tolist() == approx(flipped.tolist(), abs=0.025)  # 3.5 SEs of 9,999 draws each


def test_the_advice_for_unpaired_text_can_be_followed():
    X, y, subject = study(30, 8)
    tree, df = MOBAgreement(replicates="unpaired"), X[["activity"]].astype(str)
    with pytest.raises(ValueError, match="varies within subject") as caught:
        tree.fit(df, y, subject=subject)
    df["activity"] = eval(re.search(r"(df\.groupby.*)\.$", str(caught.value))[1])
    assert tree.fit(df, y, subject=subject).summary()["n"].sum() == 30


def test_a_real_watch_depends_on_the_activity():
    data = read_shared("wearables.tsv", "real")
    tree = CTreeTrafoAgreement(nan_policy="omit")
    tree.fit(data[["state"]], data[["Fitbit_HR", "GoldStandard_HR"]], subject=data["subject"])
    assert tree.summary("all")["feature"][0] == "state"
