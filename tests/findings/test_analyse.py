"""`analyse` gives what the command gives. All studies but the shared ones are simulated."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.pipeline import make_pipeline

from coat_sklearn import (
    CTreeTrafoAgreement,
    Margin,
    MarginAgreement,
    MOBAgreement,
    agreement_by_strata,
    analyse,
    bland_altman,
)
from coat_sklearn.io import read_study
from coat_sklearn.report import write_report
from tests.cli.test_findings import devices
from tests.shared import shared_path

FIT = "fit study.csv --m1 new --m2 reference"
PAIR = {"m1": "new", "m2": "reference"}
WATCH = {"m2": "GoldStandard_HR", "subject": "subject"}
SENSORS = {"method_column": "device", "item_column": "conditions", "subject": "pp", "m2": "vu"}
AIR = {"m1": "A_B_Avg", "m2": "conc", "covariates": ["humidity_a"], "subject": "sensor_index"}
LOTS = {"m1": "new.lot", "m2": "old.lot", "sheet": "ferritin", "covariates": ["period"]}
HBA1C = {"m1": "BR.V2", "m2": "Tosoh", "method_column": "dev", "value_column": "y"}
REAL = [
    ("wearables.tsv", WATCH | {"m1": "Fitbit_HR", "covariates": ["state"], "margin": 10}),
    ("wearables.tsv", WATCH | {"m1": "Apple_HR", "group": "state", "n_resamples": 199}),
    ("air_sensors.csv", AIR | {"cuts": ["humidity_a=50,60"], "max_depth": 1}),
    ("oximeters.csv", {"m1": "SpO2 1", "m2": "SpO2 5", "covariates": ["PI 1"], "max_depth": 1}),
    ("milk.csv", {"m1": "Trig", "m2": "Gerber", "limits": "regression", "unit": "g/100 ml"}),
    ("glucose.csv", {"m1": "test", "m2": "ref", "margin": 15, "margin_percent": 15}),
    ("creatinine.csv", {"m1": "plasma", "m2": "serum", "ci_method": "published"}),
    ("ferritin.rda", LOTS | {"scale": "log"}),
    ("heart_rate_sensors.csv", SENSORS | {"m1": ["kyto", "rhythm"], "value_column": "mean_hr"}),
    ("hba1c.rda", HBA1C | {"subject": "item", "item_column": ["type", "d.ana"]}),
]


def as_flags(keywords):
    words = []
    for name, value in keywords.items():
        flag, values = f"--{name.replace('_', '-')}", value if isinstance(value, list) else [value]
        words += [w for v in values for w in (flag, v)] if name == "m1" else [flag, *values]
    return words


def assert_equal_but_for_remedies(python, command, at=""):
    if isinstance(command, dict):
        assert list(python) == list(command), at
        for key in command:
            assert_equal_but_for_remedies(python[key], command[key], f"{at}/{key}")
    elif isinstance(command, list):
        for pair in zip(python, command, strict=True):
            assert_equal_but_for_remedies(*pair, at)
    elif isinstance(command, str) and re.search(r" --\w|coat-sklearn confirm", command):
        assert python[:20] == command[:20], at
    else:
        assert python == command, at


@pytest.mark.parametrize(("name", "keywords"), REAL)
def test_python_and_the_command_agree_on_the_real_studies(run_json, name, keywords):
    path = shared_path(name, "real")
    findings = analyse(path, **keywords, progress=False)
    found = findings.to_dict()
    command = run_json("test" if "group" in keywords else "fit", path, *as_flags(keywords))
    assert_equal_but_for_remedies(found, command)
    assert not re.search(r" --\w", json.dumps(found, allow_nan=False) + repr(findings))
    assert " ".join(repr(findings).split()).startswith(findings.answer)
    assert len(findings.answer.split()) <= 90


def test_every_kind_of_data_gives_the_same(study):
    keywords = PAIR | {"covariates": ["age", "worn_at"]}
    frames = study, pl.DataFrame(study.astype({"sex": str, "worn_at": str}).to_dict("list"))
    expected = analyse("study.csv", **keywords).to_frame()
    for found in (
        *(analyse(frame, **keywords) for frame in frames),
        analyse(read_study(study, **keywords)),
        analyse(read_study(study, **PAIR), covariates=["age", "worn_at"]),
    ):
        pd.testing.assert_frame_equal(found.to_frame(), expected)


def test_the_tree_is_an_ordinary_estimator_and_the_model_stays_unfitted(study):
    model, X = MOBAgreement(max_depth=1, scale="log"), study[["age", "sex"]]
    findings = analyse(study, **PAIR, covariates=list(X), model=model, alpha=0.01)
    own = MOBAgreement(max_depth=1, scale="log", alpha=0.01).fit(X, study[["new", "reference"]])
    assert (hasattr(model, "fit_"), model.alpha) == (False, 0.05)
    assert make_pipeline(findings.tree).predict(X).tolist() == own.predict(X).tolist()
    assert "times as high" in findings.answer
    assert repr(pickle.loads(pickle.dumps(findings))) == repr(findings)


def test_a_margin_tree_and_the_analysis_share_their_margin(study):
    common = PAIR | {"covariates": ["age"], "assess": False}
    given = analyse(study, **common, model=MarginAgreement(n_resamples=99), margin=200)
    own = analyse(study, **common, model=MarginAgreement(margin=200, n_resamples=99))
    assert given.to_dict() == own.to_dict()
    with pytest.raises(ValueError, match="contradicts the model's margin"):
        analyse(study, **common, model=MarginAgreement(margin=100), margin=200)


@pytest.mark.parametrize(
    ("keywords", "is_assessed"),
    [
        ({}, False),
        ({"margin": 200}, True),
        ({"margin": 200, "assess": False}, False),
        ({"assess": True}, True),
    ],
)
def test_the_tree_is_assessed_when_the_command_would(study, keywords, is_assessed):
    findings = analyse(study, **PAIR, covariates=["age"], progress=False, **keywords)
    assert (findings.assessment is not None) == is_assessed
    assert ("was not assessed" in findings.to_html()) == (keywords.get("assess") is False)


def test_the_plain_analysis_and_groups_have_no_tree(study):
    plain = analyse(study, **PAIR, covariates=[], margin=Margin(200, share=0.8))
    expected = bland_altman(study["new"], study["reference"], margin=Margin(200, share=0.8))
    assert plain.to_dict()["overall"].items() >= expected.row.items()
    groups = analyse(read_study(study, **PAIR), group="worn_at")
    assert groups.to_frame()["label"].tolist() == ["all", "hip", "wrist"]
    for found in plain, groups:
        assert (found.tree, found.strata, found.assessment, found.outcomes) == (
            None,
            None,
            None,
            {},
        )
    assert (plain.agreement, groups.agreement) == ("agrees", None)
    assert "Each node" not in analyse(study, **PAIR, covariates=[], limits="regression").to_html()


def test_rows_are_those_of_the_users_frame_and_the_remedy_works_as_typed(study):
    study.loc[:4, "new"] = np.nan
    study.loc[100:111, "new"] = 0
    [caution] = analyse(study, **PAIR, covariates=[]).cautions
    assert caution.rows == tuple(range(100, 112))
    remedy = eval(f"dict({caution.message.rpartition('pass ')[2].rstrip('.')})")
    assert analyse(study, **PAIR, covariates=[], **remedy).cautions == []
    with pytest.raises(ValueError, match=r"in rows 100, 101.*Use scale='difference'"):
        analyse(study, **PAIR, covariates=[], scale="log")


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"margn": 5}, TypeError, "'margn' .the nearest: 'margin'"),
        ({"model": MOBAgreement(scale="log"), "scale": "percent"}, ValueError, "contradicts"),
        ({"model": MOBAgreement(max_depth=1), "max_depth": 2}, ValueError, "contradicts"),
        ({"model": make_pipeline(MOBAgreement())}, ValueError, "write_report"),
        ({"margin": Margin(5, share=0.8), "margin_share": 0.9}, ValueError, "contradicts"),
        ({"assess": "yes"}, ValueError, "assess must be"),
        ({"unit": 5}, ValueError, "unit must be text"),
        ({"cuts": [40]}, ValueError, "as in ."),
    ],
)
def test_refusals(study, keywords, error, message):
    with pytest.raises(error, match=message):
        analyse(study, **PAIR, covariates=["age"], **keywords)


def test_a_study_is_not_read_again(study):
    with pytest.raises(ValueError, match="pass exclude= to read_study"):
        analyse(read_study(study, **PAIR), exclude=[3])


def test_a_setting_without_effect_is_named(study, run, run_json):
    line = f"{FIT} --covariates --estimator mob --max-depth 2 --x-axis m2"
    for said in " ".join(run(line).split()), " ".join(run_json(line)["notes"]):
        assert "--estimator, --max-depth have no effect" in said
        assert "--x-axis has no effect" in said
    with pytest.warns(UserWarning, match="model has no effect"):
        analyse(study, **PAIR, group="sex", model=MOBAgreement())


def test_strata_withhold_the_verdict_that_a_device_contradicts():
    devices()
    frame = pd.read_csv("study.csv").assign(arm=lambda f: f["who"] % 2)
    names = ["band", "strap", "watch", "ring"]
    study = read_study(frame, m1=names, m2="reference", subject="who", covariates=["arm"])
    margin = Margin(4, share=0.55)
    alone = agreement_by_strata(study.X, study.y, subject=study.subject, margin=margin).to_frame()
    pd.testing.assert_frame_equal(analyse(study, margin=margin).strata.to_frame(), alone)
    wide = agreement_by_strata(study.X, study.y, subject=study.subject, margin=Margin(3, share=0.3))
    assert wide.to_frame().loc["arm", "verdict_basis"].tolist() == ["devices differ"] * 2


def test_write_report_gives_the_page_of_analyse(study):
    found = read_study("study.csv", **PAIR, covariates=["sex"])
    write_report(
        "own.html", CTreeTrafoAgreement().fit(found.X, found.y), found.X, found.y, study=found
    )
    analyse(found).to_html("one.html")
    own, one = (
        re.sub('src="[^"]*', "", Path(n).read_text("utf-8")) for n in ("own.html", "one.html")
    )
    assert own == one


def test_a_group_column_named_node_keeps_its_labels(study, run, run_json):
    study.assign(node=study.index % 2, sign=0).to_csv("study.csv", index=False)
    text = run("test study.csv --m1 new --m2 reference --group node")
    assert re.search(r"\nnode .*\n0 +200 .*\n1 +200 ", text)
    study.assign(reference=study["reference"].mask(study.index == 0, 0)).to_csv(
        "zero.csv", index=False
    )
    notes = run_json("test zero.csv --m1 new --m2 reference --group sex")["notes"]
    assert any("MAPE is undefined" in note for note in notes)


def test_a_notebook_shows_the_answer_and_the_main_table_as_text(study):
    frame = study.rename(columns={"age": "<b>age"})
    shown = analyse(frame, **PAIR, covariates=["<b>age"])._repr_html_()
    assert shown.index("new reads 59 lower") < shown.index("<table")
    assert (shown.count("<table"), "<b>" in shown) == (1, False)
