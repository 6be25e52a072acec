"""The tree on the pairs that miss a margin."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV

from coat_sklearn import Margin, MarginAgreement, assess, bland_altman, check_data, from_json
from tests.shared import read_shared


def study(n=600, seed=0):
    """Simulate gross errors in 30% of the old and in 2% of the others, and a harmless bias."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(20, 80, n), "site": rng.choice(list("abc"), n)})
    gross = rng.random(n) < np.where(X["age"] > 60, 0.3, 0.02)
    d = rng.uniform(-1, 1, n) + 2 * (X["site"] == "a") + 20 * gross
    reference = rng.uniform(80, 120, n)
    return X, pd.DataFrame({"new": reference + d, "lab": reference}), gross


def log_likelihood(missed):
    return stats.bernoulli.logpmf(missed, np.mean(missed)).sum()


@pytest.mark.parametrize("subject", [None, np.arange(600) // 10])
def test_the_cut_has_the_highest_binomial_likelihood(subject):
    X, y, gross = study()
    tree = MarginAgreement(margin=5, max_depth=1).fit(X, y, subject=subject)
    fits = {
        t: sum(map(log_likelihood, (gross[X.age <= t], gross[X.age > t]))) for t in range(25, 75)
    }
    root = tree.summary("all").loc[0]
    assert (root["feature"], root["threshold"]) == ("age", max(fits, key=fits.get))
    assert tree.feature_importances_.tolist() == [1, 0]


@pytest.mark.parametrize("margin", [5, (-5, 6), Margin(absolute=5, percent=5)])
def test_the_summary_leads_with_the_share_also_from_a_stored_tree(margin):
    X, y, _ = study()
    tree = MarginAgreement(margin=margin).fit(X, y)
    table = tree.summary()
    assert table.columns[:3].tolist() == ["rule", "n", "within_margin"]
    for leaf, row in table.drop(columns="rule").iterrows():
        pairs = y[tree.apply(X) == leaf].to_numpy().T
        alone = bland_altman(*pairs, margin=margin, ci_method="exact").to_frame()
        assert row.dropna().to_dict() == pytest.approx(alone.iloc[0].to_dict())
    for stored in from_json(tree.to_json()), pickle.loads(pickle.dumps(tree)):
        pd.testing.assert_frame_equal(stored.summary(), table)
        assert stored.export_text() == tree.export_text()
        assert stored.score(X, y) == tree.score(X, y)
        pd.testing.assert_frame_equal(stored.fit(X, y).summary(), table)
    assert "within the margin (does not agree)" in tree.export_text()
    assert "within_margin" not in tree.summary(margin=7)


@pytest.mark.parametrize("damage", [{"margin": {"percent": -1}}, {"margin": [1]}, {"margin": None}])
def test_a_damaged_margin_is_refused(damage):
    X, y, _ = study()
    state = json.loads(MarginAgreement(margin=5).fit(X, y).to_json())
    state["fit"] |= damage
    with pytest.raises(ValueError, match="damaged"):
        from_json(json.dumps(state))


def test_the_score_rates_the_predicted_shares_and_tunes_the_tree():
    X, y, gross = study()
    tree = MarginAgreement(margin=5).fit(X, y)
    by_leaf = pd.Series(gross).groupby(tree.apply(X))
    rates = (by_leaf.transform("sum") + 0.5) / (by_leaf.transform("size") + 1)
    assert tree.score(X, y) == pytest.approx(stats.bernoulli.logpmf(gross, rates).mean())
    search = GridSearchCV(tree, {"min_samples_leaf": [400, 20]}, cv=3).fit(X, y)
    assert search.best_params_ == {"min_samples_leaf": 20}


def test_the_assessment_validates_the_shares():
    X, y, gross = study()
    found = assess(MarginAgreement(margin=5).fit(X, y), X, y, n_resamples=10, progress=False)
    assert found.validation.loc["overall", "log_loss"] == pytest.approx(
        -log_likelihood(gross) / 600, rel=0.02
    )
    assert found.serves_better
    assert "shares" in found.better_in
    assert (
        found.splits.loc[0, "threshold_ci_lower"] <= 60 < found.splits.loc[0, "threshold_ci_upper"]
    )


def test_no_misses_is_a_finding():
    X, y, _ = study()
    table = MarginAgreement(margin=50).fit(X, y).summary("all")
    assert table[["within_margin", "agreement", "stop_reason"]].to_numpy().tolist() == [
        [1, "agrees", "no misses"]
    ]


def test_weights_are_repeated_rows():
    X, y, _ = study(300)
    weights = np.arange(300) % 3
    rows = np.repeat(np.arange(300), weights)
    pd.testing.assert_frame_equal(
        MarginAgreement(margin=5).fit(X, y, weights).summary("all"),
        MarginAgreement(margin=5).fit(X.iloc[rows], y.iloc[rows]).summary("all"),
    )


def test_it_needs_a_margin_and_for_percentages_the_readings():
    X, y, _ = study(50)
    with pytest.raises(ValueError, match="Pass margin="):
        MarginAgreement().fit(X, y)
    with pytest.raises(ValueError, match="needs the reference's readings"):
        MarginAgreement(margin=Margin(percent=5)).fit(X, y["new"] - y["lab"])


def test_the_watch_fails_when_walking_and_at_maximal_effort():
    data = read_shared("wearables.tsv", "real").dropna(subset=["Fitbit_HR", "GoldStandard_HR"])
    tree = MarginAgreement(margin=10)
    tree.fit(data[["state"]], data[["Fitbit_HR", "GoldStandard_HR"]], subject=data["subject"])
    shares = tree.summary().set_index("rule")["within_margin"].round(2)
    assert shares["state in {bike1, bike2, run2, sit}"] == 0.87
    assert shares["state in {max, walk1, walk2}"] == 0.54


def test_confirm_tests_the_misses_and_not_a_harmless_bias():
    X, y, gross = study()
    tree = MarginAgreement(margin=5).fit(X, y)
    assert "differ in the share within" in tree.confirm(*study(seed=1)[:2]).test.conclusion
    harmless = y.assign(new=y["new"] - 20 * gross + (X["age"] > 60))
    test = tree.confirm(X, harmless).test
    assert test.to_frame()["pvalue"].to_dict() == {"misses": 1}
    assert "no evidence that the share" in test.conclusion


def test_a_split_on_the_mean_that_misses_move_is_a_caution():
    rng = np.random.default_rng(0)
    reference = rng.normal(80, 12, 400)
    y = reference + rng.normal(0, 2, 400) - 40 * (rng.random(400) < 0.06), reference
    cautions = check_data(None, y, model=MarginAgreement(margin=10, include_mean=True))
    assert ("tracks_reading", ("mean",)) in [(each.kind, each.columns) for each in cautions]


def test_a_stored_tree_does_not_condemn_a_level_for_its_neighbour():
    site = np.repeat(["a", "b", "rare"], [200, 20, 8])
    d = np.sin(np.arange(228)) + 9 * (site == "rare")
    tree = MarginAgreement(margin=4).fit(pd.DataFrame({"site": site}), d)
    table = from_json(tree.to_json()).summary().set_index("rule")
    assert table.loc["site in {b, rare}", "agreement"] == "inconclusive"
    assert "levels that differ" in " ".join(table.attrs["notes"])
