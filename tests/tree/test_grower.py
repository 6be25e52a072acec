import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from coat_sklearn import BaseAgreementTree, CTreeTrafoAgreement, MOBAgreement, from_json
from coat_sklearn.datasets import make_scenario
from coat_sklearn.strategies import CovariateTest, Cut, SplitStrategy
from tests.helpers import every_class, mixed_study, step_study

LINE = np.arange(60.0)[:, None]


@pytest.mark.parametrize(
    ("params", "X", "d", "reason"),
    [
        ({"max_depth": 1}, LINE, step_study(LINE), "max_depth reached"),
        ({"min_samples_split": 61}, LINE, step_study(LINE), "smaller than min_samples_split"),
        ({}, LINE, np.ones(60), "constant differences"),
        ({}, 0 * LINE, step_study(LINE), "no covariate to test"),
        ({}, LINE, step_study(LINE, 0), "not significant"),
        ({}, LINE < 3, 9.0 * (LINE[:, 0] < 3), "no admissible cut"),
    ],
)
def test_every_leaf_says_why_it_stopped(params, X, d, reason):
    tree = CTreeTrafoAgreement(**params).fit(X, d)
    nodes = tree.summary("all")
    assert set(nodes.loc[nodes["feature"].isna(), "stop_reason"]) == {reason}
    assert nodes.loc[nodes["feature"].notna(), "stop_reason"].isna().all()
    assert reason.replace("not significant", "no further split found") in tree.export_text()


def test_permutation_trees_try_the_second_best_covariate_and_mob_does_not():
    X = pd.DataFrame({"rare": np.arange(200) >= 195, "x": np.arange(200)})
    d = step_study(X, 3) + 12 * X["rare"]
    trafo, mob = (cls(max_depth=1).fit(X, d) for cls in (CTreeTrafoAgreement, MOBAgreement))
    for tree in trafo, mob:
        assert tree.split_tests().set_index("feature")["pvalue"].idxmin() == "rare"
    assert trafo.summary("all").loc[0, "feature"] == "x"
    assert mob.summary("all").loc[0, "stop_reason"] == "no admissible cut"


@every_class
def test_twin_covariates_split_on_the_first(cls):
    X = np.hstack([LINE * 0.1 + 3, LINE, LINE * 7])
    assert cls().fit(X, step_study(X)).summary("all").loc[0, "feature"] == "x0"


@pytest.mark.parametrize(("n_left", "leaf"), [(20, 2), (30, 1), (40, 1)])
def test_missing_and_unseen_go_to_the_larger_child(n_left, leaf):
    d = np.r_[step_study(LINE, 0) + 10 * (LINE[:, 0] >= n_left), 5, 5]
    numbers = pd.DataFrame({"x": [*range(60), None, None]})
    labels = pd.DataFrame({"x": ["a"] * n_left + ["b"] * (60 - n_left) + [None, None]})
    for X in numbers, labels:
        tree = CTreeTrafoAgreement(max_depth=1).fit(X, d)
        assert tree.apply(X)[-2:].tolist() == [leaf, leaf]
        assert tree.summary().loc[leaf, "n"] == max(n_left, 60 - n_left) + 2
        assert tree.summary().loc[leaf, "rule"].endswith("or missing")
    assert tree.apply(pd.DataFrame({"x": ["new"]})).tolist() == [leaf]


@every_class
def test_the_table_describes_the_rows_that_apply_assigns(cls):
    X, y = mixed_study(1, n=500)
    tree, d = cls().fit(X, y), pd.Series(y[:, 0] - y[:, 1])
    by_leaf, table = d.groupby(tree.apply(X)), tree.summary()
    assert len(table) > 2
    assert table["n"].to_dict() == by_leaf.size().to_dict()
    assert table["sd"].tolist() == pytest.approx(by_leaf.std().tolist())
    bias, sd = tree.predict(X, return_std=True)
    assert bias == pytest.approx(by_leaf.transform("mean").to_numpy())
    assert sd == pytest.approx(by_leaf.transform("std").to_numpy())


@pytest.mark.parametrize("offset", [0, 1e6])
def test_rules_select_their_own_rows_and_nodes_count_depth_first(offset):
    X, y, _ = make_scenario("tree2", 600, 0)
    X += offset
    tree = MOBAgreement(alpha=0.6, correction="none").fit(X, y)
    leaves = tree.apply(X)
    assert tree.get_n_leaves() > 10
    for leaf, rule in tree.summary()["rule"].items():
        assert_array_equal(X.eval(rule), leaves == leaf)
    nodes = tree.summary("all")
    for inner, row in nodes[nodes["feature"].notna()].iterrows():
        inside = X.eval(row["rule"]) if inner else True
        assert_array_equal(
            X.eval(nodes.loc[inner + 1, "rule"]), inside & (X[row["feature"]] <= row["threshold"])
        )


class Peel(SplitStrategy):
    def __init__(self, log_pvalue=-math.inf, step=0):
        self.log_pvalue, self.step = log_pvalue, step

    def test(self, node, rules):
        yield CovariateTest(0, 1.0, 1, self.log_pvalue)

    def cut(self, node, feature, rules):
        return Cut(node.column(feature).min() + self.step)


class PeelTree(BaseAgreementTree):
    strategy = Peel()

    def make_strategy(self):
        return self.strategy


def test_depth_meets_no_recursion_limit():
    x = np.arange(sys.getrecursionlimit() + 200.0)
    tree = PeelTree(min_samples_leaf=1, min_samples_split=2).fit(x[:, None], x)
    assert tree.get_depth() == len(x) - 1
    for copy in (
        pickle.loads(pickle.dumps(tree)),
        from_json(tree.to_json(), estimator_class=PeelTree),
    ):
        assert_array_equal(copy.predict(x[:, None]), x)
    assert len(tree.summary()) == len(x)
    assert tree.export_text().count("\n") == 2 * len(x)


def test_the_grower_guards_against_a_faulty_strategy(monkeypatch):
    monkeypatch.setattr(PeelTree, "strategy", Peel(step=1000))
    assert "no admissible cut" in PeelTree().fit(LINE, LINE[:, 0]).export_text()
    monkeypatch.setattr(PeelTree, "strategy", Peel(log_pvalue=0.03))
    with pytest.raises(ValueError, match=r"Give log\(p\)"):
        PeelTree().fit(LINE, LINE[:, 0])


@every_class
def test_a_fitted_tree_keeps_no_rows(cls):
    X, y, _ = make_scenario("stump3", 3000, 0)
    X["name"] = [f"patient {i}" for i in range(3000)]
    stored = pickle.dumps(cls(max_depth=1).fit(X, y))
    assert len(stored) < 3000
    assert b"patient" not in stored
