import numpy as np
import pandas as pd
import pytest
import sklearn
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, RankScanAgreement, bland_altman
from coat_sklearn.datasets import make_repeated_scenario
from tests.helpers import confirms_own_rows, every_class, every_method, mixed_study
from tests.strategies import naive

pytestmark = confirms_own_rows

both_designs = pytest.mark.parametrize("replicates", ["paired", "unpaired"])


def study(replicates="paired", name="repeated_bias", n=200):
    X, y, _, subject = make_repeated_scenario(name, n, 0, replicates=replicates)
    return X, y, subject


@every_class
@both_designs
def test_each_leaf_is_the_analysis_of_its_whole_subjects(cls, replicates):
    X, y, subject = study(replicates)
    tree = cls(replicates=replicates, min_samples_leaf=30, alpha=0.8).fit(X, y, subject=subject)
    leaves, table = (
        tree.apply(X),
        tree.confirm(X, y, subject=subject).drop(columns=["rule", "note", "ci_method"]),
    )
    assert len(table) > 1
    assert table["n"].min() >= 30
    assert pd.Series(leaves).groupby(subject).nunique().max() == 1
    for leaf, row in table.iterrows():
        here = leaves == leaf
        alone = bland_altman(*y[here].to_numpy().T, subject=subject[here], replicates=replicates)
        assert row.to_dict() == approx(alone.to_frame().iloc[0].to_dict())
    summary, published = tree.summary(), tree.confirm(X, y, subject=subject, ci_method="published")
    pd.testing.assert_frame_equal(published[summary.columns], summary)


@every_method
@both_designs
def test_one_pair_each_is_the_ordinary_tree(tree, replicates):
    X, y = mixed_study(0)
    plain = clone(tree).set_params(include_mean=True).fit(X, y)
    single = (
        clone(plain).set_params(replicates=replicates).fit(X, y, subject=np.arange(len(X))[::-1])
    )
    pd.testing.assert_frame_equal(single.split_tests(), plain.split_tests())
    pd.testing.assert_frame_equal(single.summary()[plain.summary().columns], plain.summary())


@every_method
@both_designs
def test_row_order_labels_units_and_direction_do_not_matter(tree, replicates):
    X, y, subject = study(replicates, "repeated_within", 80)
    y, tree = y.round(), clone(tree).set_params(replicates=replicates)
    expected = tree.fit(X, y, subject=subject).split_tests()
    order = np.random.default_rng(0).permutation(len(X))
    names = [f"s{code}" for code in subject[order]]
    found = tree.fit(X.iloc[order], y.iloc[order, ::-1] * 0.1, subject=names).split_tests()
    pd.testing.assert_frame_equal(found, expected)


def test_unpaired_scores_against_naive_code():
    X, y, subject = study("unpaired", "repeated_null_unbalanced", 50)
    by_subject = y.groupby(subject)
    b = (by_subject.mean() @ [1, -1]).to_numpy()
    z = naive.whitened(b, within=by_subject.var(ddof=0).sum(axis=1).to_numpy())
    tests = CTreeTrafoAgreement(replicates="unpaired").fit(X, y, subject=subject).split_tests()
    assert tests.loc[0, "statistic"] == approx(naive.quadratic(X["x1"].groupby(subject).first(), z))


def test_copies_of_a_pair_are_no_new_evidence():
    X, y = mixed_study(0)
    rows = np.repeat(np.arange(len(X)), np.arange(len(X)) % 4 + 1)
    for cls in CTreeTrafoAgreement, MOBAgreement, RankScanAgreement:
        copied = cls().fit(X.iloc[rows], y[rows], subject=rows)
        pd.testing.assert_frame_equal(copied.split_tests(), cls().fit(X, y).split_tests())


def test_the_mean_is_the_subjects():
    _, y, subject = study()
    y["m1"] += 4 * (y["m2"].groupby(subject).transform("mean") > 100)
    means = y.mean(axis=1).groupby(subject).transform("mean")
    offered = MOBAgreement(include_mean=True).fit(None, y, subject=subject)
    given = MOBAgreement().fit(means.to_frame("mean"), y, subject=subject)
    assert offered.get_n_leaves() > 1
    assert offered.export_text() == given.export_text()


@pytest.mark.parametrize(("value", "hint"), [(9.0, "summary per subject"), (np.nan, "missing")])
def test_unpaired_covariates_must_not_vary_within_a_subject(value, hint):
    X, y, subject = study("unpaired")
    X.loc[np.flatnonzero(subject == 17)[-1], "x3"] = value
    with pytest.raises(ValueError, match=f"'x3' varies within subject 'P17'.*{hint}"):
        MOBAgreement(replicates="unpaired").fit(X, y, subject=[f"P{code}" for code in subject])


def test_confirm_does_not_forget_the_subjects():
    X, y, subject = study()
    with pytest.raises(ValueError, match="confirm needs subject="):
        MOBAgreement().fit(X, y, subject=subject).confirm(X, y)


def test_score_counts_subjects_or_pairs():
    X, y, subject = study()
    tree = MOBAgreement().fit(X, y, subject=subject)
    density = pd.Series(stats.norm.logpdf(y @ [1, -1], *tree.predict(X, return_std=True)))
    assert tree.score(X, y) == approx(density.mean())
    assert tree.score(X, y, subject=subject) == approx(density.groupby(subject).mean().mean())


@both_designs
@pytest.mark.parametrize("routing", [False, True])
def test_a_grouped_search(replicates, routing):
    X, y, subject = study(replicates, "repeated_within")
    tree = MOBAgreement(replicates=replicates)
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(tree, {"min_samples_leaf": [150, 20]}, cv=GroupKFold(3))
        search.fit(X, y, groups=subject, subject=subject)
    # 150 pairs a leaf would allow the split; 150 subjects do not.
    assert search.best_params_ == {"min_samples_leaf": 20}
    assert search.best_estimator_.summary()["n"].sum() == 200
    train, test = next(GroupKFold(3).split(X, y, subject))
    tree.set_params(min_samples_leaf=20).fit(X.iloc[train], y.iloc[train], subject=subject[train])
    score = tree.score(X.iloc[test], y.iloc[test], subject=subject[test] if routing else None)
    assert search.cv_results_["split0_test_score"][1] == approx(score)
