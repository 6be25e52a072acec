import html
import re

import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from coat_sklearn import BaseAgreementTree, CTreeTrafoAgreement, MOBAgreement
from coat_sklearn.datasets import make_activity_study
from coat_sklearn.io import read_study
from coat_sklearn.report import write_report
from coat_sklearn.strategies import FluctuationStrategy
from tests.shared import shared_path

X, Y, _ = make_activity_study(random_state=0)


@pytest.fixture
def report(tmp_path):
    """Write a report, and give its text without the markup."""

    def report(*arguments, **options):
        write_report(tmp_path / "r.html", *arguments, **options)
        body = (tmp_path / "r.html").read_text("utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())

    return report


def test_from_a_long_file_to_a_report(report):
    columns = {"method_column": "meth", "value_column": "y", "item_columns": ["item"]}
    study = read_study(
        shared_path("scint_long.csv"), m1="DTPA", m2="DMSA", covariates=["age", "sex"], **columns
    )
    tree = CTreeTrafoAgreement().fit(study.X, study.y, subject=study.subject)
    text = report(tree, study.X, study.y, subject=study.subject, margin=10, study=study)
    assert "seems to vary with age" in text
    assert "Read 222 rows" in text
    assert not re.search("--[a-z]", text)


def test_a_search_around_a_pipeline_is_not_refitted(report, monkeypatch):
    columns = make_column_transformer(("passthrough", ["age"]), verbose_feature_names_out=False)
    pipeline = make_pipeline(columns.set_output(transform="pandas"), MOBAgreement(max_depth=1))
    search = GridSearchCV(pipeline, {"mobagreement__alpha": [0.01]}, cv=2).fit(X, Y)
    monkeypatch.setattr(MOBAgreement, "fit", pytest.fail)
    text = report(search, X, Y)
    for words in "candidate covariate was age.", "pipeline", "cross-validation", "p < 0.01":
        assert words in text


def test_ones_own_tree_with_arrays_weights_and_ready_differences(report):
    class Own(BaseAgreementTree):
        def make_strategy(self):
            return FluctuationStrategy()

    x, d, weights = X[["age"]].to_numpy(), (Y @ [1, -1]).to_numpy(), X.index % 3
    text = report(Own().fit(x, d, weights), x, d, sample_weight=weights)
    assert "varies with x0" in text
    assert f"assessed in {sum(weights)} pairs" in text


def test_other_data_than_that_of_the_fit_is_refused(report):
    tree = MOBAgreement().fit(X[:300], Y[:300])
    with pytest.raises(ValueError, match=r"not the data that the tree was fitted on.*confirm"):
        report(tree, X, Y)
    with pytest.raises(ValueError, match="fitted without subject="):
        report(tree, X[:300], Y[:300], subject=range(300))
