from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import method_regression
from tests.method_regression.test_method_regression import study as simulate
from tests.shared import shared_path

REGRESS = "regress lab.csv --m1 new --m2 old"


@pytest.fixture
def lab():
    y, x, subject = simulate(repeats=4)
    frame = pd.DataFrame({"new": y, "old": x, "patient": subject, "site": subject % 2 + 1})
    frame.to_csv("lab.csv", index=False)
    return frame


def test_creatinine_gives_the_reference_values(run_json):
    found = run_json(
        "regress --m1 plasma --m2 serum --at 1 3 --method deming",
        shared_path("creatinine.csv", "real"),
    )
    (line,) = found["lines"]
    assert (line["group"], line["n"], found["rows_omitted"]) == (None, 108, 2)
    assert line["slope_ci_upper"] == pytest.approx(1.103872, abs=1e-6)
    expected = {"level": 3, "bias": 0.104705, "bias_ci_lower": 0.012510, "bias_ci_upper": 0.196899}
    assert line["bias_at"][1] == pytest.approx(expected, abs=1e-6)


def test_options_reach_each_groups_line(lab, run_json):
    flags = "--subject patient --group site --method deming --error-ratio 2 --confidence 0.9"
    found = run_json(f"{REGRESS} {flags}")
    assert (found["group"], found["cautions"]) == ("site", [])
    for line, (site, rows) in zip(found["lines"], lab.groupby("site"), strict=True):
        options = {"method": "deming", "error_ratio": 2, "confidence": 0.9}
        result = method_regression(rows["new"], rows["old"], subject=rows["patient"], **options)
        expected = result.to_frame().to_dict("records")[0]
        assert str(line["group"]) == str(site)
        assert {name: line[name] for name in expected} == pytest.approx(expected)


def test_text_and_figure(lab, run):
    text = " ".join(
        run(f"{REGRESS} --subject patient --at 100 900 --plot line.svg --report r.html").split()
    )
    assert "Proportional bias was shown" in text
    assert "bias at 100" in text
    assert "The bias at 900 is extrapolated" in text
    assert text.startswith("new shows proportional bias against old: the slope is")
    assert text.partition(" Passing")[0] in Path("r.html").read_text("utf-8")
    assert "<svg" in Path("line.svg").read_text()


def test_cautions_lead_in_the_files_terms(lab, run):
    lab.loc[7, "new"] *= 10
    lab.loc[[0, 1], "site"] = 3
    lab.to_csv("lab.csv", index=False)
    text = " ".join(run(f"{REGRESS} --method deming --group site").split())
    assert text.startswith("The rows are not independent")
    assert "--subject patient" in text
    assert f"CAUTION: site {lab['site'][7]}: Without row 9," in text
    assert "3 has no line. The regression needs at least 5 complete pairs; got 2." in text


def test_a_sorted_file_with_proportional_bias_is_not_called_dependent(run_json):
    y, x, _ = simulate(200, slope=1.3)
    pd.DataFrame({"new": y, "old": x}).sort_values("old").to_csv("lab.csv", index=False)
    assert run_json(REGRESS)["cautions"] == []


def test_drift_gets_a_caution(run_json):
    y, x, _ = simulate(200)
    pd.DataFrame({"new": y + np.linspace(0, 20, 200), "old": x}).to_csv("lab.csv", index=False)
    assert [caution["kind"] for caution in run_json(REGRESS)["cautions"]] == ["drift"]


def test_the_remedy_for_a_floor_works_as_typed(lab, run, run_json):
    np.maximum(lab[["new", "old"]], 120.1).astype(np.float32).astype(float).to_excel("held.xlsx")
    command = "regress held.xlsx --m1 new --m2 old"
    (caution,) = run_json(command)["cautions"]
    assert (caution["kind"], caution["columns"]) == ("detection_floor", ["new", "old"])
    remedy = caution["message"].partition("Pass ")[2].rstrip(".")
    assert "CAUTION" not in run(f"{command} {remedy}")


def test_ferritin_shows_a_bias_of_unknown_kind_within_100_columns(run):
    flags = "--sheet ferritin --m1 new.lot --m2 old.lot --at 20 30 50 100 --group period"
    text = run(f"regress {flags}", shared_path("ferritin.rda", "real"))
    assert "period 6: A bias was shown at 20 and 30, though not its kind." in text
    assert max(map(len, text.splitlines())) <= 100


def test_several_devices_get_a_line_each(lab, run_json, fails):
    lab.assign(other=np.rint(lab["new"] / 2)).to_csv("lab.csv", index=False)
    lines = run_json(f"{REGRESS} --m1 other")["lines"]
    assert [(line["group"], line["n"]) for line in lines] == [
        ("new", len(lab)),
        ("other", len(lab)),
    ]
    assert lines[0]["slope"] == method_regression(lab["new"], lab["old"]).slope
    assert "name one at a time" in fails(f"{REGRESS} --m1 other --group site")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--error-ratio 2", "--error-ratio has no effect on --method passing_bablok"),
        ("--subject patient --replicates unpaired", "regress needs pairs"),
        ("--subject site", "at least 5 subjects; got 2"),
        ("--difference new", "regress needs both readings"),
        ("--at 100 inf", "--at: give finite readings of the reference; got 'inf'"),
        ("--at nan", "--at: give finite"),
    ],
)
def test_refusals(lab, fails, flags, message):
    assert message in fails(f"{REGRESS} {flags}")
