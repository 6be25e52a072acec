"""Trees with regression limits. The data is simulated, but for the kidneys."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from sklearn.base import clone

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, bland_altman, from_json, metrics
from coat_sklearn.plot import plot_bland_altman, plot_test, plot_tree
from tests.helpers import confirms_own_rows, every_class
from tests.shared import read_shared

pytestmark = confirms_own_rows


def study(seed=0, n=400):
    rng = np.random.default_rng(seed)
    X, means = (
        pd.DataFrame({"side": rng.choice(["a", "b"], n), "x": rng.normal(size=n)}),
        rng.uniform(20, 100, n),
    )
    d = rng.normal(np.where(X["side"] == "a", 0.05, 0.25) * means, 1 + 0.03 * means)
    return X, pd.DataFrame({"new": means + d / 2, "old": means - d / 2}), means


@every_class
@pytest.mark.parametrize("scale", ["difference", "percent", "log"])
@pytest.mark.parametrize("subject", [None, np.arange(400) // 16])
def test_two_slopes_are_found_and_each_leaf_is_the_analysis_of_its_rows(cls, scale, subject):
    X, y, means = study()
    tree = cls(limits="regression", scale=scale, max_depth=1).fit(X, y, subject=subject)
    table = tree.summary()
    assert table["rule"].tolist() == ["side = a", "side = b"]
    for (_, row), side in zip(table.drop(columns="rule").iterrows(), "ab", strict=True):
        here = (X["side"] == side).to_numpy()
        options = {"scale": scale, "subject": None if subject is None else subject[here]}
        alone = bland_altman(
            *y[here].to_numpy().T, limits="regression", ci_method="published", **options
        )
        expected = alone.to_frame().iloc[0].to_dict()
        assert row.to_dict() == approx(expected, nan_ok=True)
        assert tree.predict_interval(X[here], mean=means[here]) == approx(
            alone.at(means[here])[["loa_lower", "loa_upper"]].to_numpy()
        )
    confirmed = tree.confirm(X, y, subject=subject)
    pd.testing.assert_frame_equal(confirmed[table.columns], table)
    assert confirmed.test.joint.significant
    assert from_json(tree.to_json()).summary(margin=9).equals(tree.summary(margin=9))


@every_class
def test_weights_are_repeated_rows(cls):
    X, y, _ = study()
    weights = np.arange(400) % 3
    rows = np.repeat(np.arange(400), weights)
    weighted, repeated = (
        cls(limits="regression").fit(X, y, weights),
        cls(limits="regression").fit(X.iloc[rows], y.iloc[rows]),
    )
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary())


def test_weights_are_repeated_rows_in_a_wide_range():
    rng = np.random.default_rng(0)
    means, weights = rng.lognormal(1, 1.2, 200), np.arange(200) % 3
    y = means[:, np.newaxis] * rng.normal(1, 0.05, (200, 2))
    rows, tree = np.repeat(np.arange(200), weights), MOBAgreement(limits="regression")
    weighted = tree.fit(0 * y, y, weights).tree_.nodes[0].estimate
    repeated = tree.fit(0 * y[rows], y[rows]).tree_.nodes[0].estimate
    assert weighted.is_reweighted
    assert np.hstack(weighted.lines) == approx(np.hstack(repeated.lines))


def test_scores_take_the_means_from_y():
    X, y, _ = study()
    tree = MOBAgreement(limits="regression").fit(X, y)
    X, y, means = study(1)
    d = (y @ [1, -1]).to_numpy()
    with pytest.warns(UserWarning, match="extrapolated"):
        bias, sd = tree.predict(X, return_std=True, mean=means)
    assert tree.score(X, y) == approx(stats.norm.logpdf(d, bias, sd).mean())
    assert metrics.coverage_score(tree, X, y) == approx(np.mean(abs(d - bias) <= 1.959964 * sd))


def test_what_cannot_be_done_is_refused():
    X, y, _ = study()
    tree = MOBAgreement(limits="regression").fit(X, y)
    with pytest.raises(ValueError, match="needs mean="):
        tree.predict(X)
    for call in tree.score, clone(tree).fit:
        with pytest.raises(ValueError, match="ready differences"):
            call(X, y @ [1, -1])
    with pytest.raises(ValueError, match="x_axis='mean'"):
        plot_tree(tree, X, y, x_axis="m2")


def test_a_bend_is_found_and_no_leaf_has_under_20_pairs():
    means = study()[2]
    bend = np.abs(means - 60) / 2
    tree = MOBAgreement(limits="regression", include_mean=True, min_samples_leaf=1, alpha=0.9)
    table = tree.fit(
        None, np.column_stack([means + bend + np.sin(means * 99), means - bend])
    ).summary()
    assert table["n"].min() >= 20
    assert table["bias_slope"].iloc[0] < 0 < table["bias_slope"].iloc[-1]


def test_kidneys_no_longer_split_on_age():
    data = read_shared("scint.csv")
    X, y = data[["age", "sex"]], data[["DTPA", "DMSA"]]
    assert [
        CTreeTrafoAgreement(limits=k).fit(X, y).get_n_leaves() for k in ("normal", "regression")
    ] == [2, 1]


def test_plots_draw_the_numbers_within_each_range():
    X, y, means = study()
    tree, here = MOBAgreement(limits="regression", max_depth=1).fit(X, y), X["side"] == "a"
    alone = bland_altman(*y[here].to_numpy().T, limits="regression")
    for ax in (
        plot_tree(tree, X, y, fig=Figure()).axes[0],
        plot_test(y["new"], y["old"], X["side"], limits="regression", fig=Figure()).axes[0],
        plot_bland_altman(*y[here].to_numpy().T, limits="regression", ax=Figure().subplots()),
    ):
        drawn = {artist.get_gid(): artist for artist in ax.get_children()}
        x, upper = drawn["loa_upper"].get_data()
        assert (x[0], x[-1]) == approx((means[here].min(), means[here].max()))
        assert upper == approx(alone.at(x)["loa_upper"].to_numpy())
        top = drawn["loa_upper_ci"].get_paths()[0].vertices[:, 1].max()
        assert top == approx(alone.at(x)["loa_upper_ci_upper"].max())
        assert top < ax.get_ylim()[1]
