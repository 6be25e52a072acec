import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from coat_sklearn import MOBAgreement, metrics
from coat_sklearn.datasets import make_repeated_scenario, make_scenario

X, Y, LABELS = make_scenario("tree1", 600, 0)
TREE = MOBAgreement().fit(X, Y)
PIPELINE = make_pipeline(StandardScaler(), MOBAgreement())


@pytest.mark.parametrize(
    "model",
    [
        MOBAgreement(),
        make_pipeline(MOBAgreement()),
        make_pipeline("passthrough", PIPELINE),
        GridSearchCV(PIPELINE, {"mobagreement__alpha": [0.05]}, cv=2),
        make_pipeline(StandardScaler(), GridSearchCV(MOBAgreement(), {"alpha": [0.05]}, cv=2)),
    ],
)
def test_metrics_see_through_wrappers(model):
    model.fit(X, Y)
    assert metrics.subgroup_labels(model, X).tolist() == TREE.apply(X).tolist()
    assert metrics.subgroup_ari(model, X, LABELS) == approx(
        adjusted_rand_score(LABELS, TREE.apply(X))
    )
    low, high = TREE.predict_interval(X, 0.8, "t").T
    d = (Y @ [1, -1]).to_numpy()
    options = {"coverage": 0.8, "method": "t"}
    assert metrics.coverage_score(model, X, Y, **options) == approx(
        np.mean((low <= d) & (d <= high))
    )
    loss = high - low + 10 * (low - d) * (d < low) + 10 * (d - high) * (d > high)
    weights = np.arange(600) % 3
    found = metrics.neg_interval_score(model, X, Y, weights, **options)
    assert found == approx(-np.average(loss, weights=weights))


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12))
def test_the_ari_is_scikit_learns(pairs):
    first, second = np.array(pairs).T
    assert metrics._adjusted_rand_index(first, second) == approx(adjusted_rand_score(first, second))


@pytest.mark.parametrize("labels", [pd.Series(LABELS), "truth", lambda X: X["truth"]])
def test_the_ari_scorer_finds_each_folds_labels(labels):
    folds = KFold(3, shuffle=True, random_state=0)
    expected = [
        adjusted_rand_score(LABELS[b], MOBAgreement().fit(X.iloc[a], Y.iloc[a]).apply(X.iloc[b]))
        for a, b in folds.split(X)
    ]
    model = make_pipeline(
        ColumnTransformer([("drop", "drop", ["truth"])], remainder="passthrough"), MOBAgreement()
    )
    scorer = metrics.make_ari_scorer(labels)
    assert cross_val_score(model, X.assign(truth=LABELS), Y, scoring=scorer, cv=folds) == approx(
        expected
    )


def test_scorers_take_the_means_from_y():
    means = np.arange(100.0, 300.0)
    d = np.sin(means) + 9 * (means > 200)
    y, frame = np.column_stack([means + d / 2, means - d / 2]), pd.DataFrame({"x": np.ones(200)})
    tree = MOBAgreement(include_mean=True).fit(frame, y)
    assert metrics.make_ari_scorer(pd.Series(means > 200))(tree, frame, y) == 1
    assert metrics.coverage_score(tree, frame, y) == 1
    y[0], tree.nan_policy = np.nan, "omit"
    assert metrics.make_ari_scorer(pd.Series(means > 200))(tree, frame, y) == 1


def test_errors():
    with pytest.raises(ValueError, match="cannot be matched to the rows of a fold"):
        metrics.make_ari_scorer(LABELS)
    with pytest.raises(ValueError, match="got LinearRegression"):
        metrics.subgroup_labels(LinearRegression(), X)
    with pytest.raises(NotFittedError):
        metrics.subgroup_labels(GridSearchCV(MOBAgreement(), {}), X)
    with pytest.raises(ValueError, match="labels has 5"):
        metrics.subgroup_ari(TREE, X, LABELS[:5])


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_hands_its_weights_to_the_scorers(routing):
    weights, train, test = np.arange(600) % 4, slice(300), slice(300, None)
    tree = MOBAgreement().fit(X[train], Y[train], weights[train])
    expected = metrics.neg_interval_score(tree, X[test], Y[test], weights[test])
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing:
            tree.set_fit_request(sample_weight=True)
        elif tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 7):
            pytest.skip("without routing, searches pass weights to scorers from scikit-learn 1.7")
        scoring = {"interval": metrics.neg_interval_score, "coverage": metrics.coverage_score}
        search = GridSearchCV(tree, {}, scoring=scoring, cv=2, refit=False)
        search.fit(X, Y, sample_weight=weights)
    assert search.cv_results_["split1_test_interval"] == approx(expected)


def test_unpaired_subjects_are_scored_on_all_their_differences():
    X, y, _, subject = make_repeated_scenario("repeated_null", 40, 0, replicates="unpaired")
    tree = MOBAgreement(replicates="unpaired", min_samples_leaf=40).fit(X, y, subject=subject)
    low, high = tree.predict_interval(X, 0.5)[0]
    shares = [
        np.mean([low <= a - b <= high for a in rows["m1"] for b in rows["m2"].dropna()])
        for _, rows in y.groupby(subject)
    ]
    assert metrics.coverage_score(tree, X, y, subject=subject, coverage=0.5) == approx(
        np.mean(shares)
    )


class Stateless(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X


def test_a_pipeline_whose_last_transformer_is_stateless():
    model = make_pipeline(StandardScaler(), Stateless(), MOBAgreement()).fit(X, Y)
    assert metrics.subgroup_labels(model, X).tolist() == TREE.apply(X).tolist()
    grid = {"mobagreement__min_samples_leaf": [400, 20]}
    search = GridSearchCV(model, grid, scoring=metrics.neg_interval_score).fit(X, Y)
    assert search.best_index_ == 1


@pytest.mark.parametrize(
    ("make", "score"),
    [
        (metrics.make_interval_scorer, metrics.neg_interval_score),
        (metrics.make_coverage_scorer, metrics.coverage_score),
    ],
)
def test_scorers_of_another_coverage_get_their_weights_and_subjects(make, score):
    X, y, _, subject = make_repeated_scenario("repeated_null_unbalanced", 60, 0)
    data = {"subject": subject, "sample_weight": np.arange(len(X)) % 3 + 1}
    everything = [(np.arange(len(X)),) * 2]
    expected = score(MOBAgreement().fit(X, y, **data), X, y, coverage=0.6, **data)
    with sklearn.config_context(enable_metadata_routing=True):
        tree = MOBAgreement().set_fit_request(sample_weight=True)
        scorer = pickle.loads(pickle.dumps(make(coverage=0.6)))
        assert cross_val_score(tree, X, y, scoring=scorer, cv=everything, params=data) == approx(
            expected
        )
        with pytest.warns(UserWarning, match="make_interval_scorer"):
            cross_val_score(
                tree, X, y, scoring=partial(score, coverage=0.6), cv=everything, params=data
            )
    with pytest.raises(ValueError, match="coverage"):
        make(coverage=90)
