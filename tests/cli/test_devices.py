"""Several devices against one reference."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.shared import shared_path

DEVICES = "study.csv --m1 good --m1 bad --m2 ecg"


@pytest.fixture
def devices():
    """Simulate one device that agrees, and one that reads high for the old and has a gap."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.choice([30, 70], 120), "ecg": rng.normal(80, 9, 120)})
    frame["good"] = rng.normal(frame["ecg"])
    frame["bad"] = rng.normal(frame["ecg"] + 9 * (frame["age"] > 50))
    frame.loc[0, "bad"] = None
    frame.to_csv("study.csv", index=False)
    return frame


def test_the_tree_says_which_device_fails_for_whom(devices, run_json):
    found = run_json(f"fit {DEVICES} --alpha 0.01 --labels out.csv --report r.html")
    worst = max(found["subgroups"], key=lambda row: row["bias"])
    assert set(worst["rule"].split(" and ")) == {"method = bad", "age > 30"}
    assert worst["bias"] == approx((devices["bad"] - devices["ecg"])[devices["age"] > 50].mean())
    assert (found["overall"]["n"], found["overall"]["n_pairs"], found["rows_used"]) == (
        120,
        239,
        120,
    )
    labels = pd.read_csv("out.csv")
    assert labels["bad_subgroup"].isna().tolist() == devices["bad"].isna().tolist()
    assert (labels["bad_subgroup"] == worst["node"])[1:].equals(devices["age"][1:] > 50)
    assert "sign-flip test gave splits on method" in Path("r.html").read_text("utf-8")


def test_devices_are_compared(devices, run_json):
    found = run_json(f"test {DEVICES} --group method --n-resamples 999 --plot groups.png")
    assert {row["group"]: row["n_pairs"] for row in found["groups"]} == {"good": 120, "bad": 119}
    assert found["tests"][1]["pvalue"] == approx(0.001)


def test_four_real_watches(run_json):
    flags = " ".join(f"--m1 {name}_HR" for name in ("Basis", "Fitbit", "Microsoft", "Apple"))
    line = f"fit {flags} --m2 GoldStandard_HR --subject subject --covariates state --json"
    rules = [
        row["rule"] for row in run_json(line, shared_path("wearables.tsv", "real"))["subgroups"]
    ]
    assert any("state" in rule and "method" in rule for rule in rules)


def test_a_saved_tree_of_devices(devices, run, run_json):
    fitted = run_json(f"fit {DEVICES} --save-tree tree.json")["subgroups"]
    confirmed = run_json("confirm tree.json study.csv --subject ecg")["subgroups"]
    assert [row["bias"] for row in confirmed] == approx([row["bias"] for row in fitted])
    rows = run_json("apply tree.json study.csv --m1 bad")["rows"]
    assert max(row["bias"] for row in rows) == max(row["bias"] for row in fitted)
