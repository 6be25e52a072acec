"""Strata in `fit`, and the bands and the report of `test`."""

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import bland_altman_test
from tests.shared import shared_path

STUDY = "study.csv --m1 new --m2 reference"


def words(text):
    return " ".join(text.split())


def test_the_hidden_third_is_named(run):
    path = shared_path("hidden_third.csv", "cases")
    text = words(run("fit --m1 new --m2 reference --margin 10 --margin-share 0.8", path))
    assert "but perhaps not where age > 61 (65 of 93 pairs within)." in text.partition(" It ")[0]
    assert "no evidence" not in text


def test_lots_that_differ_are_not_said_to_give_no_evidence(run, tmp_path):
    lot = np.arange(210) % 7
    d = np.random.default_rng(0).normal(size=210) + 0.7 * np.array([0, 1, -1, 0, -1, 1, 0])[lot]
    pd.DataFrame({"lot": lot, "d": d}).to_csv("study.csv", index=False)
    line = "fit study.csv --difference d --covariates lot"
    text = words(run(line, "--report", "report.html"))
    assert "no evidence" not in text
    assert "lot = 6 30" in text
    assert "--categorical lot" in text
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("The bias differs with lot") < page.index("<img") < page.index("<h2")
    assert "--categorical lot" in page
    assert "subgroups" in run(line, "--categorical", "lot")


def test_without_a_split_the_gap_that_is_ruled_out_is_given(study, run, run_json):
    line = f"fit {STUDY} --covariates sex"
    strata = run_json(line)["strata"]
    assert strata["agreement"] is None
    assert [row["n"] for row in strata["table"]] == study.groupby("sex").size().tolist()
    bound = np.ceil(strata["gaps"][0]["gap_upper"])
    assert f"by no more than {bound:.0f} for sex" in words(run(line))


def test_with_a_split_the_strata_fold_away_unless_cuts_ask_for_them(study, run, tmp_path):
    line = f"fit {STUDY} --covariates age"
    assert "stratum" not in run(line, "--report", "report.html")
    assert "<summary><h2>Strata</h2>" in (tmp_path / "report.html").read_text("utf-8")
    n = study["age"].between(40, 65, "right").sum()
    assert f"40 < age <= 65 {n} " in words(run(line, "--cuts", "AGE=40,65"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("fit --covariates age --cuts bmi=25", "--cuts names 'bmi', which is no covariate"),
        ("fit --covariates age --cuts 40,65", "as in age=40,65"),
        ("fit --covariates age --cuts age=40 age=65", "'age' twice"),
        ("fit --covariates age --cuts age=forty", "finite numbers"),
        ("fit --covariates --cuts age=40", "--cuts divides covariates"),
        ("test --group age --cuts bmi=25", "--cuts names 'bmi'"),
        ("test --group sex --cuts sex=1", "a category"),
        ("test --group age --cuts age=40,400", "no row where age > 400"),
    ],
)
def test_wrong_cuts_are_refused(study, fails, flags, message):
    command, rest = flags.split(" ", 1)
    assert message in fails(f"{command} {STUDY} {rest}")


def test_the_bands_of_a_protocol_are_tested_measured_and_reported(study, run, run_json, tmp_path):
    study.loc[[3, 8], "age"] = np.nan
    study.to_csv("study.csv", index=False)
    line = f"test {STUDY} --group age --cuts age=40,65 --margin 200"
    found, bands = run_json(line), pd.cut(study["age"], [0, 40, 65, 200])
    expected = bland_altman_test(study["new"], study["reference"], bands, nan_policy="omit")
    assert expected.n_omitted == 2
    assert [row["group"] for row in found["groups"]] == ["age <= 40", "40 < age <= 65", "age > 65"]
    assert found["tests"][0]["statistic"] == pytest.approx(expected.joint.statistic)
    errors = (study["new"] - study["reference"]).abs().groupby(bands, observed=True).mean()
    assert [row["mae"] for row in found["measures"][1:]] == pytest.approx(errors.tolist())
    text = run(line, "--report", "report.html")
    assert "Omitted for a missing 'age': rows 5, 10." in text
    assert "RMSD" in text
    page = (tmp_path / "report.html").read_text("utf-8")
    for part in (
        "differ in bias and in spread",
        "40 &lt; age &lt;= 65",
        "RMSD",
        "by the Bland-Altman test",
    ):
        assert part in page
