"""Cautions follow the answer, and the plain analysis. The data is simulated."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.shared import shared_path

FIT = "fit study.csv --m1 new --m2 reference"


def test_a_typo_leads_and_can_be_excluded(study, run, run_json):
    study.loc[11, "new"] *= 10
    study.to_csv("study.csv", index=False)
    answer, caution, *_ = run(f"{FIT} --covariates age").split("\n\n")
    assert "far readings sway" in " ".join(answer.split())
    assert caution.startswith("CAUTION: The difference lies far out in row 13.")
    for line in f"{FIT} --covariates", "test study.csv --m1 new --m2 reference --group worn_at":
        assert [(c["kind"], c["rows"]) for c in run_json(line)["cautions"]] == [("outlier", [13])]
    found = run_json(f"{FIT} --covariates age worn_at --exclude 13 --report r.html")
    assert (found["cautions"], found["rows_excluded"], found["rows_used"]) == ([], 1, 399)
    assert "excluded these rows or values of the table: 13 (1 row)" in Path("r.html").read_text(
        "utf-8"
    )


def test_a_few_repeated_identifiers_name_the_flag(study, run):
    study.assign(patient_id=np.minimum(study.index, 380)).to_csv("study.csv", index=False)
    assert "pass --subject patient_id" in " ".join(run(f"{FIT} --covariates age").split())


def test_no_agrees_on_guessed_covariates_without_the_warning(study, run):
    out = run(f"{FIT} --margin 200")
    assert out.split("\n\n")[1].startswith("CAUTION: The covariates were guessed")
    assert out.count(" agrees") == out.count(" agrees (covariates guessed)") == 1


def test_two_columns_give_the_plain_analysis(study, run_json, fails):
    study[["new", "reference"]].to_csv("two.csv", index=False)
    found = run_json(
        "fit two.csv --m1 new --m2 reference --limits quantile --x-axis m2 --plot p.svg --report "
        "r.html"
    )
    d = np.sort(study["new"] - study["reference"])
    assert found["overall"]["loa_lower"] == approx(np.interp(401 * 0.025, np.arange(1, 401), d))
    assert ">reference</text>" in Path("p.svg").read_text("utf-8")
    assert "sample quantiles, at the ranks" in Path("r.html").read_text("utf-8")
    assert "plain analysis" in fails(f"{FIT} --limits quantile")


def test_control_characters_leave_the_svg_valid(study, run):
    study["worn_at"] = study["worn_at"].astype(str) + "\x01"
    study.rename(columns={"age": "a\x1bge"}).to_csv("study.csv", index=False)
    run(f"{FIT} --plot out.svg")
    assert ElementTree.parse("out.svg").getroot().tag.endswith("svg")


CASES = {
    "dropouts.csv --covariates age": (["outlier"], ["all"]),
    "harmless_outlier.csv --covariates age": ([], ["all"]),
    "measured_column.csv --covariates age": ([], ["all"]),
    "drift.csv": (["drift"], ["all"]),
    "wide_range.csv --limits regression": ([], ["all"]),
    "study_day.csv --subject participant --covariates day": ([], None),
    "sibling_columns.csv": ([], ["all"]),
    "one_typo.csv": (["outlier"], None),
    "one_typo.csv --exclude 13": ([], ["all"]),
    "repeated_subjects.csv": (["dependent_rows"], None),
    "sensor_numbers.csv": (["dependent_rows"], None),
    "time_series.csv": (["dependent_rows"], None),
    "clock_column.csv": ([], ["time <= 13:00", "time > 13:00"]),
    "clock_cells.xlsx": ([], ["time <= 13:00", "time > 13:00"]),
    "two_columns.csv": ([], ["all"]),
    "labelled.dta": ([], ["side = left", "side = right"]),
}


@pytest.mark.parametrize("case", CASES)
def test_shared_cases(run_json, case):
    (name, *flags), (kinds, rules) = case.split(), CASES[case]
    found = run_json("fit", shared_path(name, "cases"), "--m1", "new", "--m2", "reference", *flags)
    assert [caution["kind"] for caution in found["cautions"]] == kinds
    assert rules in (None, [row["rule"] for row in found["subgroups"]])


def test_a_guessed_day_of_the_study_is_kept(run):
    flags = "--m1 new --m2 reference --subject participant"
    assert "guessed: 'day'" in run("fit", shared_path("study_day.csv", "cases"), *flags.split())


@pytest.mark.parametrize(
    ("command", "path", "flags"),
    [
        ("fit", ("creatinine.csv", "real"), "--m1 plasma --m2 serum"),
        ("regress", ("creatinine.csv", "real"), "--m1 plasma --m2 serum"),
        ("fit", ("sbp.csv",), "--m1 J --m2 S --subject item"),
    ],
)
def test_textbook_studies_get_no_caution_of_drift(run_json, command, path, flags):
    found = run_json(command, shared_path(*path), *flags.split())
    assert "drift" not in [caution["kind"] for caution in found["cautions"]]


def test_the_limits_that_a_caution_starts_from_stand_in_the_table(run_json):
    flags = "--m1 Apple_HR --m1 Microsoft_HR --m2 GoldStandard_HR --subject subject --max-depth 1"
    path = shared_path("wearables.tsv", "real")
    found = run_json("fit", path, *flags.split(), "--covariates", "state")
    said = " ".join(caution["message"] for caution in found["cautions"])
    quoted = re.findall(r"of subgroup (\d+) .*?, not (\S+) to (\S+?)[;.] ", said)
    assert len(quoted) == 2
    assert "no split" not in said
    table = {row["node"]: [row["loa_lower"], row["loa_upper"]] for row in found["subgroups"]}
    for node, *limits in quoted:
        assert list(map(float, limits)) == approx(table[int(node)], abs=0.05)


def test_real_oximeters_are_a_time_series(run_json):
    flags = "--m1", "SpO2 1", "--m2", "SpO2 5", "--covariates", "PI 1"
    first = run_json("fit", shared_path("oximeters.csv", "real"), *flags)["cautions"][0]
    assert first["message"].startswith("Neighbouring rows are correlated")


@pytest.mark.parametrize(
    ("case", "said"),
    [
        ("dropouts.csv --covariates age", ["'new' is 0 in 10 pairs", "are -3.39 to 3.04"]),
        ("dropouts.csv --covariates", ["'new' is 0 in 10 pairs", "are -3.39 to 3.04"]),
        ("noisy_subject.csv --subject participant --covariates", ["Subject '17' lies"]),
        (
            "intermittent_subject.csv --subject participant --covariates",
            ["Subject '12' lies far out in 20 of 100 pairs", "are -8.87 to 5.82"],
        ),
        ("ten_subjects.csv --subject participant --covariates activity", ["the splits stay"]),
        ("typo_in_subgroup.csv --covariates sex", ["in row 13.", "are -3.75 to 3.91"]),
    ],
)
def test_what_is_said_of_shared_cases(run, case, said):
    name, *flags = case.split()
    out = run("fit", shared_path(name, "cases"), "--m1", "new", "--m2", "reference", *flags)
    out = " ".join(out.split())
    assert [part for part in said if part not in out] == []
    assert "--limits regression" not in out


@pytest.mark.parametrize(
    "columns",
    [
        "--m1 a1 --m2 b1",
        "--m1 a1 --m1 a2 --m2 b1",
        "--m1 a1 --m1 a2 --m2 b1 --m2 b2 --replicates unpaired",
        "--difference d",
    ],
)
def test_the_advice_for_a_code_can_be_typed_and_works(study, run_json, columns):
    rng = np.random.default_rng(0)
    readings = rng.normal(75, 10, (200, 1)) + rng.normal(size=(200, 4))
    table = pd.DataFrame(readings, columns=["a1", "a2", "b1", "b2"]).eval("d = a1 - b1")
    table.loc[::20, ["a1", "d"]] = -99
    table.to_csv("codes.csv", index=False)
    [caution] = run_json(f"fit codes.csv {columns} --covariates")["cautions"]
    advice = caution["message"].partition("no reading, pass ")[2].removesuffix(".")
    assert advice.startswith("--na ")
    left = run_json(f"fit codes.csv {columns} --covariates {advice}")["cautions"]
    assert [caution for caution in left if caution["kind"] != "no_reading"] == []


def test_a_tree_is_advised_only_limits_that_it_can_have(study, run, run_json):
    rng = np.random.default_rng(0)
    study["new"] = 1.05 * study["reference"] + rng.choice([-100, 100], len(study))
    study.to_csv("study.csv", index=False)

    def advised(flags):
        found = run_json(f"{FIT} {flags}")
        said = run(f"{FIT} {flags}"), *(check["sentence"] for check in found["checks"].values())
        return set(re.findall(r"--limits\s+(\w+)", " ".join(said)))

    assert advised("--covariates") == {"regression", "quantile"}
    assert advised("--covariates sex") == {"regression"}
    assert advised("--covariates sex --estimator margin --margin 500") == set()


def test_the_fitbit_is_told_of_its_zeros_and_its_tails_in_few_words(run):
    flags = "--m1 Fitbit_HR --m2 GoldStandard_HR --subject subject --covariates state --margin 10"
    out = run("fit", shared_path("wearables.tsv", "real"), *flags.split())
    said = " ".join(p for p in out.split("\n\n") if p.startswith(("CAUTION", "Check"))).split()
    assert "'GoldStandard_HR' is 0 in 3 pairs" in " ".join(said)
    assert "--estimator margin" in " ".join(said)
    assert len(said) <= 70
