"""`--assess`, and the commands that read a saved tree. The data is simulated."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from coat_sklearn import MOBAgreement, assess, from_json
from coat_sklearn.datasets import make_activity_study

FIT = "fit study.csv --m1 new --m2 reference --covariates age sex worn_at --save-tree tree.json"
X, Y, _ = make_activity_study(random_state=1)


def saved():
    return from_json(Path("tree.json").read_text())


def test_assess_is_printed_and_in_the_json(study, run, run_json):
    found = run_json(f"{FIT} --assess --max-leaf-nodes 2")
    X, y = study[["age", "sex", "worn_at"]], study[["new", "reference"]]
    expected = assess(saved(), X, y, progress=False)
    assert pd.DataFrame(found["assessment"]["subgroups"])["bias_ci_upper"].tolist() == approx(
        expected.subgroups["bias_ci_upper"].tolist()
    )
    assert found["assessment"]["splits"][0]["stability"] == expected.splits["stability"][0]
    assert found["subgroups"][0]["bias_ci_upper"] == approx(saved().summary()["bias_ci_upper"][1])
    assert run_json(FIT)["assessment"] is None
    assert "serve new data better" in " ".join(run(f"{FIT} --assess").split())


def test_apply_needs_only_the_columns_that_the_tree_uses(study, run, run_json):
    run(FIT)
    X[["worn_at", "age"]].to_csv("new.csv", index=False)
    tree, columns = saved(), X[["age", "sex", "worn_at"]]
    table = pd.read_csv(io.StringIO(run("apply tree.json new.csv --coverage 0.9")))
    assert table["subgroup"].tolist() == tree.apply(columns).tolist()
    assert table[["subgroup_loa_lower", "subgroup_loa_upper"]].to_numpy() == approx(
        tree.predict_interval(columns, 0.9)
    )
    assert run_json("apply tree.json new.csv")["rows"][0]["row"] == 2
    Path("odd.csv").write_text("age,worn_at\n70,hip\n70,ankle\n")
    assert re.match(
        r"CAUTION: 'worn_at' is missing, or .* in row 3",
        run("apply tree.json odd.csv --labels out.csv"),
    )


def test_apply_follows_the_lines(study, run):
    run(f"{FIT} --limits regression")
    X.join(Y).to_csv("new.csv", index=False)
    assert "extrapolated" in run("apply tree.json new.csv --labels out.csv")
    with pytest.warns(UserWarning, match="extrapolated"):
        expected = saved().predict(X[["age", "sex", "worn_at"]], mean=Y.mean(axis=1))
    assert pd.read_csv("out.csv")["subgroup_bias"].tolist() == approx(expected)


def test_labels_of_a_tree_from_python_are_matched(run):
    X = pd.DataFrame({"site": np.repeat([1, 2, 1, 2], 20), "ill": np.repeat([True, False], 40)})
    tree = MOBAgreement(categorical_features=["site"]).fit(
        X, 9 * X["site"] + 4 * X["ill"] + np.sin(np.arange(80))
    )
    Path("tree.json").write_text(tree.to_json())
    X.to_excel("new.xlsx", index=False)
    assert (
        pd.read_csv(io.StringIO(run("apply tree.json new.xlsx")))["subgroup"].tolist()
        == tree.apply(X).tolist()
    )


def test_confirm(study, run, run_json, fails):
    run(FIT)
    X.join(Y).rename(columns={"new": "tracker"}).to_csv("new.csv", index=False)
    found = run_json("confirm tree.json new.csv --m1 tracker --margin 200")
    expected = saved().confirm(X[["age", "sex", "worn_at"]], Y, margin=200)
    assert [row["sd"] for row in found["subgroups"]] == approx(expected["sd"].tolist())
    assert found["tests"][0]["statistic"] == approx(expected.test.joint.statistic)
    assert (
        run("confirm tree.json study.csv")
        .split("\n\n")[1]
        .startswith("CAUTION: These are the rows")
    )
    run("confirm tree.json new.csv --m1 tracker --report new.html")
    page = Path("new.html").read_text("utf-8")
    assert "The subgroups differ in" in page
    assert "grown beforehand" in page
    assert "<img" in page
    assert "damaged" in fails("confirm study.csv new.csv")
    assert "Cannot read" in fails("apply absent.json new.csv")
    run(f"{FIT} --subject bmi")
    assert run_json("confirm tree.json study.csv")["settings"]["subject"] == "bmi"
    study.drop(columns="bmi").to_csv("study.csv", index=False)
    assert fails("confirm tree.json study.csv").endswith("confirm needs --subject too.\n")
