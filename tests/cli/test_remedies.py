"""Each remedy works when it is typed, and gross errors raise no false caution beside it."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import method_regression

FIT = "fit study.csv --m1 new --m2 ref"


def heart_rates(n=200):
    rng = np.random.default_rng(0)
    true = rng.normal(80, 15, n)
    return pd.DataFrame({name: true + rng.normal(0, 2, n) for name in ("new", "b", "ref")}).round()


def only_caution(found):
    [caution] = found["cautions"]
    return caution["message"]


def test_a_run_of_zeros_is_named_for_its_device_and_is_no_dependence(run_json):
    frame = heart_rates()
    frame.loc[50:69, "new"] = 0
    frame.to_csv("study.csv", index=False)
    for line in f"{FIT} --covariates", f"{FIT} --m1 b --covariates":
        assert only_caution(run_json(line)).endswith("pass --na new=0.")


def test_a_code_in_a_time_is_spelled_as_its_cells_are(run_json):
    minutes = (5 * heart_rates()).astype(int)
    minutes.loc[::20, "new"] = 0
    minutes.map(lambda m: f"{m // 60}:{m % 60:02}").to_csv("study.csv", index=False)
    line = f"{FIT} --covariates"
    remedy = re.search(r"pass (--na .*)\.$", only_caution(run_json(line)))[1]
    assert run_json(line, *shlex.split(remedy))["rows_used"] == 190


def test_a_row_that_is_a_subject_is_excluded_by_its_number(run_json):
    frame = heart_rates().assign(c=lambda f: f["b"][::-1].to_numpy() % 3 - 1 + f["ref"])
    frame.loc[7, "ref"] += 60
    frame.to_csv("study.csv", index=False)
    line = f"{FIT} --m1 b --m1 c --covariates"
    messages = " ".join(caution["message"] for caution in run_json(line)["cautions"])
    assert "pass --exclude 9." in messages
    assert run_json(f"{line} --exclude 9")["excluded_rows"] == [9]


@pytest.mark.parametrize("n_rare", [4, 8])
def test_a_small_level_that_was_parted_is_no_outlier(run_json, n_rare):
    frame = heart_rates().assign(act=np.where(np.arange(200) % 25 > 0, "sit", "run"))
    frame.loc[25 * n_rare :, "act"] = "sit"
    frame.loc[frame["act"] == "run", "new"] -= 25
    frame.to_csv("study.csv", index=False)
    found = run_json(f"{FIT} --covariates act --min-samples-leaf {n_rare}")
    assert (len(found["subgroups"]), found["cautions"]) == (2, [])
    assert run_json("test study.csv --m1 new --m2 ref --group act")["cautions"] == []


def test_zeros_that_tilt_a_median_line_are_named():
    frame = heart_rates() + np.random.default_rng(1).uniform(-0.5, 0.5, (200, 3))
    assert method_regression(frame["new"], frame["ref"]).cautions == []
    frame.loc[::10, "new"] = 0
    [caution] = method_regression(frame["new"], frame["ref"]).cautions
    clean = method_regression(*frame.loc[frame["new"] > 0, ["new", "ref"]].to_numpy().T)
    assert "20 pairs" in caution
    assert float(re.search(r"slope is (\S+)", caution)[1]) == pytest.approx(clean.slope, abs=0.005)


def test_the_remedy_for_a_drift_is_one_that_the_command_has(run_json):
    frame = heart_rates().assign(run=np.arange(200), age=np.arange(200) % 7)
    frame["new"] += frame["run"] / 15
    frame.to_csv("study.csv", index=False)
    assert only_caution(run_json(f"{FIT} --covariates age")).endswith("period to --covariates.")
    assert run_json(f"{FIT} --covariates age run")["cautions"] == []
    said = only_caution(run_json("regress study.csv --m1 new --m2 ref"))
    assert "If they are in order of time" in said
    assert not re.search("tree|covariate", said)


def test_a_percentage_of_the_time_of_day_is_refused(fails):
    times = [[f"2024-03-01 1{i % 9}:{10 + i * k % 7}" for k in (1, 3)] for i in range(30)]
    pd.DataFrame(times, columns=["new", "ref"]).to_csv("study.csv", index=False)
    assert "no meaning for times of day" in fails(f"{FIT} --margin-percent 5")
