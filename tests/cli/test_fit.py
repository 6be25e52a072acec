import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coat_sklearn
from coat_sklearn.datasets import make_repeated_scenario
from tests.helpers import confirms_own_rows
from tests.shared import shared_path

pytestmark = confirms_own_rows

FIT = "fit study.csv --m1 new --m2 reference"
COVARIATES, METHODS = ["age", "sex", "bmi", "worn_at"], ["new", "reference"]


def assert_same_table(subgroups, summary):
    found = pd.DataFrame(subgroups).set_index("node")
    pd.testing.assert_frame_equal(
        found[summary.columns], pd.DataFrame(summary), check_dtype=False, rtol=1e-9
    )


def test_demo_finds_the_simulated_subgroups_and_fit_repeats_it(run):
    out = run("demo --data study.csv --plot tree.png")
    assert "simulated" in out
    assert "CAUTION" not in out
    assert "not look normal" not in out  # the subgroups explain that
    assert re.search(r"1 +age <= 50 +176 .* agrees", out)
    page = Path("coat-sklearn-demo.html").read_text("utf-8").replace("\u00a0", " ")
    assert "The data were simulated." in page
    intervals = re.findall(r"\(\S+, \S+\)", out)
    assert len(intervals) == 16
    assert all(interval in page for interval in intervals)
    assert Path("tree.png").read_bytes().startswith(b"\x89PNG")
    assert out[: out.index("Read 400")] in run(
        f"{FIT} --margin 200 --unit kcal --covariates age sex bmi worn_at"
    )


def test_scint_wide_and_long(run, run_json):
    out = run("fit --m1 DTPA --m2 DMSA", shared_path("scint.csv"), "--covariates", "age", "sex")
    assert re.search(r"age <= 35 +35 +-0.5 \(.*?\) +3.4 ", out)
    assert re.search(r"age > 35 +20 +0.[23] \(.*?\) +7.0 ", out)
    long = "fit --m1 DTPA --m2 DMSA --item-column item --method-column meth --value-column y"
    found = run_json(long, shared_path("scint_long.csv"))
    assert [round(row["sd"], 2) for row in found["subgroups"]] == [3.42, 7.04]
    assert found["rows_used"] == 110
    assert found["rows_ignored"] > 0


@pytest.mark.parametrize(
    ("flags", "estimator", "parameters"),
    [
        ("", "CTreeTrafoAgreement", {}),
        ("--estimator disttree --target spread", "DistTreeAgreement", {"target": "spread"}),
        ("--estimator MOBAgreement --trim 0.3", "MOBAgreement", {"trim": 0.3}),
        ("--estimator ctreebaseline --scale log", "CTreeBaseline", {"scale": "log"}),
        ("--estimator rank-scan --n-resamples 99", "RankScanAgreement", {"n_resamples": 99}),
        ("--max-depth 1 --alpha 0.01", "CTreeTrafoAgreement", {"max_depth": 1, "alpha": 0.01}),
    ],
)
def test_json_equals_the_library(study, run_json, flags, estimator, parameters):
    found = run_json(f"{FIT} --margin -150 200 --coverage 0.9 --confidence 0.8 {flags}")
    tree = getattr(coat_sklearn, estimator)(**parameters).fit(study[COVARIATES], study[METHODS])
    options = {"coverage": 0.9, "confidence": 0.8, "margin": (-150, 200)}
    with_rows = tree.confirm(study[COVARIATES], study[METHODS], **options)
    assert_same_table(found["subgroups"], with_rows[tree.summary().columns])
    assert [t["pvalue"] for t in found["tests"]] == pytest.approx(tree.split_tests()["pvalue"])
    assert found["settings"].items() >= {"estimator": estimator, **parameters}.items()


def test_json_accounts_for_rows_and_columns(study, run_json):
    study.assign(new=study["new"].mask(study.index == 3), id=study.index).to_csv(
        "study.csv", index=False
    )
    found = run_json(f"{FIT} --estimator rankscan --n-resamples 99 --max-depth 1")
    assert [found[f"rows_{key}"] for key in ("read", "used", "omitted")] == [400, 399, 1]
    assert found["omitted_rows"] == [5]
    assert found["covariate_types"]["sex"] == "category (2 levels)"
    assert list(found["left_out"]) == ["id"]
    assert found["tests"][0]["df"] is None
    assert "too optimistic" in found["notes"][-1]


def test_margin_as_ratios(study, run_json):
    found = run_json(f"{FIT} --scale log --margin-ratio 0.8 1.25")
    assert found["settings"]["margin"] == pytest.approx(np.log([0.8, 1.25]))
    assert [row["agreement"] for row in found["subgroups"]][:2] == ["agrees", "does not agree"]


@pytest.mark.parametrize("design", ["paired", "unpaired"])
def test_repeated_measurements(run_json, design):
    X, y, _, subject = make_repeated_scenario("repeated_bias", 300, 0, replicates=design)
    X.join(y).assign(who=subject).to_csv("study.csv", index=False)
    found = run_json(f"fit study.csv --m1 m1 --m2 m2 --subject who --replicates {design}")
    tree = coat_sklearn.CTreeTrafoAgreement(replicates=design).fit(X, y, subject=subject)
    assert tree.get_n_leaves() > 1
    assert_same_table(found["subgroups"], tree.summary())


def test_saved_tree_is_the_one_shown(study, run_json):
    found = run_json(f"{FIT} --save-tree tree.json")
    tree = coat_sklearn.from_json(Path("tree.json").read_text("utf-8"))
    assert_same_table(found["subgroups"], tree.summary())


def test_advice_and_warnings_name_flags_but_labels_stay(study, run):
    worn_at = study["worn_at"].map({"hip": "alpha=1", "wrist": "wrist"})
    study.assign(worn_at=worn_at).to_csv("study.csv", index=False)
    out = " ".join((run(f"{FIT} --max-depth 2") + run(f"{FIT} --covariates")).split())
    assert "worn_at = alpha=1 113" in out
    assert "The tree reached --max-depth." in out
    assert "try --limits quantile" in out
    assert "confirm(" not in out
    out = " ".join(run(f"{FIT} --estimator rankscan --n-resamples 9").split())
    assert "With --n-resamples 9, no adjusted p-value can fall below --alpha 0.05" in out
