import base64
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, assess
from coat_sklearn.datasets import make_repeated_scenario, make_scenario

FIT = "fit study.csv --m1 new --m2 reference"


@pytest.fixture
def report(run):
    """Give the words of a report."""

    def report(line):
        run(f"{line} --report out.html")
        text = re.sub(r"<[^>]+>", " ", Path("out.html").read_text("utf-8"))
        return " ".join(html.unescape(text).split())

    return report


def test_page_is_self_contained_and_escaped(study, run):
    names = {"age": "<script>age", "new": '"><u>new'}
    study.rename(columns=names).to_csv("<i>.csv", index=False)
    run('fit <i>.csv --m1 "><u>new --m2 reference --report out.html')
    page = Path("out.html").read_text("utf-8")
    assert not re.search("<script|<u>|<i>|href=|url\\(", page)
    assert "&lt;script&gt;age &lt;= 50" in page
    assert re.findall(r'src="([^,]*)', page) == ["data:image/svg+xml;base64"] * 2


def test_numbers_and_cautions(study, report):
    text = report(f"{FIT} --margin 200")
    assert "varies with age (p < 0.001) and worn_at (p < 0.001): 68% are within where" in text
    assert re.search(r"3 age > 50 and worn_at = hip 113 \S+ \(.*?\) does not agree", text)
    X, y = study[["age", "sex", "bmi", "worn_at"]], study[["new", "reference"]]
    row = assess(CTreeTrafoAgreement().fit(X, y), X, y, progress=False).subgroups.loc[1]
    assert f"1 5 ({row['bias_ci_lower']:.0f}, {row['bias_ci_upper']:.0f}) 59" in text
    assert "all age <= 50 (95% CI of the cut: 50 to 51)" in text
    assert text.index("new does not agree") < text.index("Caution: The covariates were guessed")
    assert "agrees (covariates guessed)" in text
    assert "all age 71.140 2 < 0.001" in text
    assert "400 used, 0 omitted" in text
    assert "too optimistic" not in text


def test_the_worst_subgroup_is_described_and_details_fold_away(study, report):
    text = report(f"{FIT} --covariates age worn_at")
    worst = "the limits are -431 to 211 where age > 50 and worn_at = wrist"
    assert text.index(worst) < text.index("Subgroups")
    shown = re.sub("<details>.*?</details>", "", Path("out.html").read_text("utf-8"), flags=re.S)
    assert re.findall("<h2>(.*?)</h2>", shown) == ["Subgroups", "Checks"]


def test_a_large_tree_is_summarised_and_its_best_splits_are_drawn(report, fails):
    x = np.repeat(np.arange(45), 30)
    d = 10 * x + np.tile(np.linspace(-1, 1, 30), 45)
    pd.DataFrame({"x": x, "new": d + 500, "reference": 500}).to_csv("study.csv", index=False)
    text = report(f"{FIT} --covariates x --margin 9")
    assert "cut back to 8 subgroups by its best splits" in text
    assert re.search(r"and 100% where x <= 0.* x > 43 30 0% ", text)
    assert "The tree was not assessed" in text
    svg = base64.b64decode(re.search(r'base64,([^"]*)', Path("out.html").read_text("utf-8"))[1])
    assert len(re.findall(rb'id="axes_\d+"', svg)) == 8
    assert "--max-leaf-nodes 40" in fails(f"{FIT} --covariates x --plot tree.svg --labels out.csv")
    assert not Path("out.csv").exists()


def test_lines_are_stated_in_words(study, report):
    text = report(f"{FIT} --covariates age --limits regression --max-depth 1")
    assert "at the average reading" in text
    assert "modelled as lines over the pair mean" in text


@pytest.mark.parametrize(
    ("flags", "present", "absent"),
    [
        ("", ["CTreeTrafo; Karapetyan", "asymptotic p-values", "noncentral t"], ["peer", "MOVER"]),
        ("--estimator rankscan", ["not been peer reviewed", "min-p"], ["Karapetyan", "asymptotic"]),
        ("--estimator ctreebaseline", ["The bias varies", "in bias by"], ["bias and spread"]),
        ("--estimator mob --correction bonferroni", ["Bonferroni's", "at least 20 pairs"], []),
        ("--estimator disttree --correction none", ["DistTree;", "not adjusted"], []),
        (
            "--scale log --coverage 0.9",
            ["ln(new / reference)", "1.64 SD", "times as high as reference"],
            [],
        ),
        ("--scale percent", ["% lower than reference"], ["ratios"]),
        ("--covariates sex bmi", ["no evidence", "varies with sex or bmi"], ["optimistic"]),
        ("--min-samples-split 999", ["Nothing was tested"], ["no evidence"]),
        ("--min-samples-leaf 201 --min-samples-split 9", ["no admissible cut"], ["no evidence"]),
    ],
)
def test_wording_follows_the_settings(study, report, flags, present, absent):
    text = report(f"{FIT} {flags}")
    assert [words for words in present if words not in text] == []
    assert [words for words in absent if words in text] == []


def test_wording_of_repeated_measurements(report):
    X, y, _, subject = make_repeated_scenario("repeated_null", 40, 0, replicates="unpaired")
    X.join(y).assign(who=subject).to_csv("study.csv", index=False)
    line, pairs = "fit study.csv --m1 m1 --m2 m2 --subject who", len(y.dropna())
    paired, unpaired = report(line), report(f"{line} --replicates unpaired")
    assert f"in {pairs} pairs from 40 subjects" in paired
    assert f"{len(y) - pairs} incomplete pairs were omitted" in paired
    assert f"in {len(y) + pairs} readings from 40 subjects" in unpaired
    assert "MOVER" in unpaired
    assert "noncentral" not in paired + unpaired


@pytest.mark.parametrize(
    ("estimator", "n", "sketched"),
    [("rankscan", 1999, False), ("rankscan", 2000, True), ("ctreetrafo", 2000, False)],
)
def test_the_rank_scan_says_where_it_approximates(report, estimator, n, sketched):
    X, y, _ = make_scenario("null", n, random_state=0)
    X.iloc[:, :1].join(y).to_csv("study.csv", index=False)
    text = report(f"fit study.csv --m1 m1 --m2 m2 --estimator {estimator}")
    assert ("In nodes of 2000 pairs or more" in text) == sketched
