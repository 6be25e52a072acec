"""Several outcomes, plans, and the paper's table. All studies but the shared are simulated."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from coat_sklearn import Margin, analyse
from tests.findings.test_answer import sites
from tests.shared import shared_path

OUTCOMES = {
    "energy": {"m1": "new", "m2": "reference", "margin": 200, "unit": "kcal"},
    "mass": {"m1": "scale", "m2": "bmi", "scale": "log"},
}
PLAN = """
covariates = ["age"]
[outcomes.energy]
m1 = "new"
m2 = "reference"
margin = 200
unit = "kcal"
[outcomes.mass]
m1 = "scale"
m2 = "bmi"
scale = "log"
"""


@pytest.fixture
def two(study):
    study["scale"] = (study["bmi"] * np.random.default_rng(0).lognormal(0, 0.02, 400))[5:]
    study.to_csv("study.csv", index=False)
    Path("plan.toml").write_text(PLAN)
    return study


def test_the_three_outcomes_have_the_reference_values(run, run_json):
    files = shared_path("three_outcomes.csv", "cases"), shared_path("three_outcomes.toml", "cases")
    found = run_json("fit", files[0], "--plan", files[1])
    expected = {
        "systolic": [0.666667, 3.546125, 1, 0.976803],
        "diastolic": [7.825, 3.828881, 92 / 120, 0.921417],
        "pulse": [0.025, 0.894427, 1, 0.995490],
    }
    for name, own in found["outcomes"].items():
        numbers = [
            *map(own["overall"].get, ("bias", "sd", "within_margin")),
            own["measures"][0]["r"],
        ]
        assert numbers == pytest.approx(expected[name], abs=1e-6)
    verdicts = [own["agreement"] for own in found["outcomes"].values()]
    assert verdicts == ["agrees", "does not agree", "agrees"]
    lines = run("fit", files[0], "--plan", files[1]).splitlines()
    assert [line.partition(":")[0] for line in lines[:3]] == list(expected)


def test_the_table_of_outcomes_counts_the_subjects():
    frame = sites(a=(60, 0)).assign(who=np.arange(60) // 3)
    outcomes = {"one": {"margin": 5}, "other": {"margin": 3}}
    findings = analyse(frame, difference="d", subject="who", covariates=[], outcomes=outcomes)
    assert re.search(r"outcome +subjects +pairs .*\none +20 +60 ", str(findings))


def test_each_outcome_is_its_own_run(two, run_json):
    findings = analyse("study.csv", covariates=["age"], outcomes=OUTCOMES)
    planned = run_json("fit study.csv --plan plan.toml")
    for name, keywords in OUTCOMES.items():
        alone = analyse("study.csv", covariates=["age"], **keywords).to_dict()
        assert findings.outcomes[name].to_dict() == findings.to_dict()["outcomes"][name] == alone
        assert planned["outcomes"][name]["subgroups"] == alone["subgroups"]
    assert findings.to_frame().query("kind == 'all'")["n"].tolist() == [400, 395]
    assert (findings.agreement, planned["agreement"], findings.tree) == ("does not agree",) * 2 + (
        None,
    )


@pytest.mark.parametrize(
    ("misses", "verdict"), [(5, "agrees"), (29, "inconclusive"), (32, "does not agree")]
)
def test_the_verdict_over_outcomes_allows_for_their_number(misses, verdict):
    upper = stats.binomtest(100 - misses, 100).proportion_ci(1 - 0.05 / 4).high
    assert (upper < 0.8) == (verdict == "does not agree")
    frame = sites(a=(100, 2), b=(100, 2), c=(100, 2), d=(100, misses))
    outcomes = {site: {"only": f"site={site}"} for site in "abcd"}
    common = {"difference": "d", "covariates": [], "margin": Margin(5, share=0.8)}
    findings = analyse(frame, **common, outcomes=outcomes)
    assert findings.agreement == verdict
    assert findings.outcomes["d"].agreement == ("agrees" if misses == 5 else "does not agree")


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        (
            "margin =",
            "margn =",
            "",
            "outcome 'energy' of plan.toml, 'margn' is no setting.*'margin'",
        ),
        ("200", '"wide"', "", "outcome 'energy'.*'margin' takes a number"),
        ('"log"', '"ln"', "", "outcome 'mass'.*'scale' takes one of"),
        ('"bmi"', '"bmj"', "", "Outcome 'mass': --m2: no column 'bmj'"),
        ("covariates", 'report = "r.html"\ncovariates', "", "'report' names an output"),
        ("covariates", 'group = "sex"\ncovariates', "", "'group' is no setting of fit"),
        ("covariates", "assess = 1\ncovariates", "", "'assess' takes true or false"),
        ("]\n", "\n", "", "no TOML file"),
        ("", "", "--margin 200", "outcome 'energy'.*'margin' is given as --margin too"),
        ("", "", "--covariates sex", "'covariates' is given as --covariates too"),
        ("", "", "--save-tree t.json", "--save-tree holds one tree"),
    ],
)
def test_a_wrong_plan_is_refused_by_outcome_and_key(two, fails, old, new, flags, message):
    Path("plan.toml").write_text(PLAN.replace(old, new, 1))
    assert re.search(message, fails(f"fit study.csv --plan plan.toml {flags}"))


def test_a_plan_without_outcomes_is_its_flags(study, run):
    Path("plan.toml").write_text(
        'm1 = "new"\ngroup = "age"\ncuts = {age = [40]}\nexclude = [2, "9-12"]'
    )
    flags = "--m1 new --group age --cuts age=40 --exclude 2 9-12"
    assert run("test study.csv --m2 reference --plan plan.toml") == run(
        f"test study.csv --m2 reference {flags}"
    )


def test_every_output_has_every_outcome(two, run):
    run("fit study.csv --plan plan.toml --labels l.csv --report r.html --plot p.svg --table t.csv")
    labels = pd.read_csv("l.csv")
    assert labels["energy_subgroup"].tolist() == np.where(two["age"] <= 50, 1, 2).tolist()
    assert labels["mass_subgroup"].isna().tolist() == two["scale"].isna().tolist()
    for name in OUTCOMES:
        assert f"<h2>{name}</h2>" in Path("r.html").read_text("utf-8")
        assert f">{name}</text>" in Path("p.svg").read_text("utf-8")
    assert pd.read_csv("t.csv")["outcome"].unique().tolist() == list(OUTCOMES)


def test_the_table_has_each_parts_own_numbers(two):
    table = analyse(two, **OUTCOMES["energy"], covariates=["worn_at"], cuts=None).to_frame()
    assert list(table.columns[:3]) == ["outcome", "kind", "label"]
    row, hip = (
        table.set_index(["kind", "label"]).loc["stratum"].iloc[0],
        two.query("worn_at == 'hip'"),
    )
    d = hip["new"] - hip["reference"]
    expected = {
        "n": len(hip),
        "mean_m1": hip["new"].mean(),
        "sd_m2": hip["reference"].std(),
        "loa_upper": d.mean() + stats.norm.ppf(0.975) * d.std(),
        "within_margin": (d.abs() <= 200).mean(),
        "mae": d.abs().mean(),
        "r": stats.pearsonr(hip["new"], hip["reference"]).statistic,
        "no_reading": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row["mae_ci_lower"] < row["mae"] < row["mae_ci_upper"]


def test_the_files_keep_numbers_as_numbers_and_labels_as_text(study, run):
    study["site"] = np.resize(["=1+1", "007", "a\x01b"], 400)
    study.to_csv("study.csv", index=False)
    line = "test study.csv --m1 new --m2 reference --group site --margin 200 --unit kcal"
    assert "bias, kcal (CI)" in run(f"{line} --table t.xlsx")
    run(f"{line} --table t.csv")
    expected = analyse("study.csv", m1="new", m2="reference", group="site", margin=200).to_frame()
    numbers = expected.select_dtypes("number")
    for table in pd.read_excel("t.xlsx"), pd.read_csv("t.csv"):
        np.testing.assert_allclose(table[numbers.columns], numbers, rtol=1e-13)
    assert "'=1+1" in pd.read_csv("t.csv")["label"].tolist()
    sheet = openpyxl.load_workbook("t.xlsx").active
    cells = {column[0].value: column[1:] for column in sheet.columns}
    assert [(c.value, c.data_type) for c in cells["label"][1:]] == [
        (x, "s") for x in ("007", "=1+1", r"a\x01b")
    ]
    assert [cells[name][0].number_format for name in ("n", "within_margin", "r")] == [
        "0",
        "0.0%",
        "0.000",
    ]
    assert all(sheet.column_dimensions[c.column_letter].width > len(c.value) for c in sheet[1])
