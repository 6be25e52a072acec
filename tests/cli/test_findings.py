"""One verdict a run, and no finding that misleads."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, assess, check_data
from coat_sklearn.io import read_study
from tests.helpers import confirms_own_rows, every_class
from tests.shared import shared_path

pytestmark = confirms_own_rows

FIT = "fit study.csv --m1 new --m2 reference"
WATCH = "--m1 Fitbit_HR --m2 GoldStandard_HR --subject subject --covariates state --margin 10"


def page():
    text = re.sub(r"<[^>]+>", " ", Path("out.html").read_text("utf-8").partition("<body>")[2])
    return " ".join(html.unescape(text).split())


def rare_level(n_rare=7):
    """Simulate a site of a few pairs, which reads 8 too high."""
    rng = np.random.default_rng(0)
    site = np.repeat(["north", "south", "island"], [100, 100, n_rare])
    reference = rng.normal(100, 10, len(site))
    new = reference + rng.normal(size=len(site)) + 8 * (site == "island")
    return pd.DataFrame({"site": site, "new": new, "reference": reference}).sample(
        frac=1, random_state=0
    )


def devices(n_subjects=8):
    """Simulate four devices, of which the ring reads 4 too high."""
    rng = np.random.default_rng(0)
    reference = rng.normal(100, 10, 20 * n_subjects)
    readings = {
        name: reference + rng.normal(4.2 * (name == "ring"), 1, len(reference))
        for name in ("band", "strap", "watch", "ring")
    }
    who = np.arange(len(reference)) % n_subjects
    pd.DataFrame({"who": who, **readings, "reference": reference}).to_csv("study.csv", index=False)
    return "study.csv --m1 band --m1 strap --m1 watch --m1 ring --m2 reference --subject who"


def test_the_watchs_text_json_and_report_give_one_verdict(run, run_json):
    line = f"fit {shared_path('wearables.tsv', 'real')} {WATCH}"
    found, text = run_json(line), run(f"{line} --report out.html")
    verdicts = [row["agreement"] for row in found["subgroups"]]
    assert verdicts == [row["agreement"] for row in found["assessment"]["subgroups"]]
    assert verdicts == [row["agreement"] for row in found["measures"][1:]]
    for row, ordinary in zip(found["assessment"]["subgroups"], found["subgroups"], strict=True):
        assert row["within_margin_ci_lower"] == ordinary["within_margin_ci_lower"]
        assert row["loa_lower_ci_upper"] < row["bias_ci_upper"]
        assert row["loa_upper_ci_lower"] > row["bias_ci_lower"]
        shown = rf"{re.escape(row['rule'])} +\d+ +\d+ +[\d.]+% \(.{{10,14}}\) +{row['agreement']}"
        assert re.search(shown, text)
        assert re.search(shown, page())
    attempts = re.search(r" +attempts .*?\n\n", text, re.S)[0]
    assert len(text.replace(attempts, "").split()) <= 490
    assert found["assessment"]["better_in"] == ["shares"]
    assert "The subgroups held up in cross-validation." in page()
    assert re.search("limits do not (clearly )?serve new data better", page())


@every_class
def test_a_small_level_is_named_and_its_subgroup_gets_no_verdict(cls):
    frame = rare_level()
    X, y = frame[["site"]], frame[["new", "reference"]]
    tree = cls().fit(X, y)
    found = assess(tree, X, y, margin=5, n_resamples=5, progress=False)
    [caution] = [each for each in found.cautions if each.kind == "mixed_subgroup"]
    island = (frame["site"] == "island").to_numpy()
    assert caution.rows == tuple(np.flatnonzero(island))
    bias = re.search(r"island \(7 pairs\) has bias (\S+)", str(caution))[1]
    assert float(bias) == pytest.approx((y.new - y.reference)[island].mean(), abs=0.005)
    assert "min_samples_leaf=7" in str(caution)
    assert caution in check_data(X, y, model=tree)
    leaf = tree.apply(X[island])[0]
    assert found.subgroups.loc[leaf, "agreement"] == "inconclusive"
    assert tree.confirm(X, y, margin=5).loc[leaf, "verdict_basis"] == "mixed subgroup"


def test_levels_that_the_tree_parts_raise_no_caution():
    frame = rare_level(40)
    assert check_data(frame[["site"]], frame[["new", "reference"]]) == []


def test_a_setting_that_would_not_part_them_is_not_offered(run):
    text = " ".join(run(f"fit {devices(5)} --covariates").split())
    assert "method = ring (5 subjects)" in text
    assert "Analyse them apart." in text


def test_runners_are_not_padded_with_cyclists(run_json):
    line = f"fit {shared_path('rare_condition.csv', 'cases')} --m1 new --m2 reference"
    found = run_json(f"{line} --subject participant --covariates activity --margin 4")
    [message] = [each["message"] for each in found["cautions"] if each["kind"] == "mixed_subgroup"]
    assert re.search(r"run \(9 subjects\) has bias -7.81.*cycle has bias -0.02.*leaf 9", message)
    verdicts = {row["rule"]: row["agreement"] for row in found["subgroups"]}
    assert verdicts["activity in {cycle, run}"] == "inconclusive"


def test_the_ring_of_four_devices(run_json):
    flags = "--m1 band --m1 strap --m1 watch --m1 ring --m2 reference --subject participant"
    found = run_json(
        f"fit {shared_path('four_devices.csv', 'cases')} {flags} --covariates --margin 5.5"
    )
    rows = {row["method"]: row for row in found["devices"]}
    assert rows["ring"]["bias"] == pytest.approx(4.17, abs=0.005)
    assert [row["agreement"] for row in rows.values()] == ["agrees"] * 3 + ["does not agree"]
    assert found["overall"]["agreement"] == found["subgroups"][0]["agreement"] == "inconclusive"


def test_no_command_pools_a_verdict_that_a_device_contradicts(run, run_json):
    study = devices()
    frame = pd.read_csv("study.csv")
    frame.assign(arm=frame["who"] % 2).to_csv("study.csv", index=False)
    fit = run_json(f"fit {study} --covariates --margin 2 --save-tree tree.json --report out.html")
    assert "ring does not agree with reference" in page()
    run(f"fit {study} --covariates --margin 4 --plot tree.png")
    for line, key in (
        (f"fit {study} --covariates", "subgroups"),
        (f"test {study} --group arm", "groups"),
        (f"confirm tree.json {study}", "subgroups"),
    ):
        found = run_json(f"{line} --margin 4")
        assert [row["agreement"] for row in found["devices"]] == ["agrees"] * 3 + ["does not agree"]
        assert {row["agreement"] for row in found[key]} == {"inconclusive"}
        assert re.search(r"ring .* does not agree", run(f"{line} --margin 4"))
    assert fit["devices"][0].keys() >= fit["subgroups"][0].keys() - {"node"}


def test_codes_and_zeros_in_words(run):
    d = np.tile([-1.0, 1, -2, 2, 0], 20)
    pd.DataFrame({"1": 50 + np.arange(100), "2": 50 + np.arange(100) + d}).to_csv(
        "study.csv", index=False
    )
    run("fit study.csv --m1 2 --m2 1 --report out.html")
    assert "method 2 reads the same as method 1 on average" in page()
    assert "Differences are method 2 - method 1" in page()


def test_a_two_valued_covariate_reads_as_its_values(run, run_json):
    frame = rare_level(100)
    frame.assign(sex=1 * (frame["site"] == "island")).to_csv("study.csv", index=False)
    text = run(f"{FIT} --covariates sex --assess --report out.html")
    for shown in text, page():
        assert "sex = 0" in shown
        assert not re.search("sex <= 0|CI of the cut", shown)
    assert run_json(f"{FIT} --covariates sex")["subgroups"][0]["rule"] == "sex <= 0"


def test_the_text_of_a_tree_gives_the_overall_limits():
    frame = rare_level(100)
    d = frame["new"] - frame["reference"]
    root = CTreeTrafoAgreement().fit(frame[["site"]], d).export_text().splitlines()[1]
    numbers = [float(each) for each in re.findall(r"(?:bias|limits|to) (\S+?),? ", root)]
    assert numbers == pytest.approx(d.mean() + 1.96 * d.std() * np.array([0, -1, 1]), abs=0.006)


def test_a_margin_in_percent_and_the_tree_on_its_misses(run, run_json, fails):
    frame = rare_level(100)
    frame.to_csv("study.csv", index=False)
    line = f"{FIT} --covariates site --margin 3 --margin-percent 4"
    found = run_json(f"{line} --estimator margin --save-tree tree.json --report out.html")
    hits = (frame["new"] - frame["reference"]).abs() <= np.maximum(3, 0.04 * frame["reference"])
    assert found["overall"]["within_margin"] == pytest.approx(hits.mean())
    assert found["settings"]["margin"] == {"absolute": 3, "percent": 4, "share": None}
    assert "share within the margin varies with site" in page()
    shares = {row["within_margin"] for row in run_json("apply tree.json study.csv")["rows"]}
    assert shares == {row["within_margin"] for row in found["subgroups"]}
    assert "within margin" in run("confirm tree.json study.csv")
    assert "--margin or --margin-percent" in fails(f"{FIT} --estimator margin")
    assert "has no --limits" in fails(f"{line} --estimator margin --limits regression")
    assert "leave out --scale" in fails(f"{line} --scale log")
    assert "--margin-percent must be a positive" in fails(f"{FIT} --margin-percent 0")
    run(f"{FIT} --covariates site --margin 50 --estimator margin --report out.html")
    assert "No pair misses the margin" in page()


@pytest.mark.parametrize("day", ["", "2024-03-01 "])
def test_times_of_day_have_no_mape(run_json, day):
    times = [[f"{day}1{i % 9}:{10 + i * k % 7}" for k in (1, 3)] for i in range(30)]
    pd.DataFrame(times, columns=["new", "reference"]).to_csv("study.csv", index=False)
    [row] = run_json(FIT)["measures"]
    assert row["mae"] == pytest.approx(np.mean([abs(i % 7 - 3 * i % 7) for i in range(30)]))
    assert row["mape"] is None


def test_a_gap_is_a_level_too():
    frame = rare_level().replace({"island": None})
    [caution] = check_data(frame[["site"]], frame[["new", "reference"]])
    assert "site = missing (7 pairs)" in str(caution)


def test_unequal_numbers_of_unpaired_readings_are_no_mixture():
    subject = np.repeat(np.arange(80), np.repeat([1, 12], 40))
    X, tree = (
        pd.DataFrame({"arm": subject < 40}),
        CTreeTrafoAgreement(replicates="unpaired", alpha=1e-9),
    )
    for y in np.random.default_rng(0).normal(100, 2, (5, len(subject), 2)):
        assert "mixed_subgroup" not in [
            c.kind for c in check_data(X, y, subject=subject, model=tree)
        ]


def test_python_pools_no_verdict_that_a_device_contradicts():
    noise = np.random.default_rng(0).uniform(-1, 1, (100, 6))
    noise[:12, 5] += 8
    frame = pd.DataFrame(100 + noise, columns=list("ABCDEF")).assign(ref=100)
    study = read_study(frame, m1=list("ABCDEF"), m2="ref", covariates=[])
    given = {"subject": study.subject, "margin": 5}
    tree = CTreeTrafoAgreement(min_samples_leaf=101)
    with pytest.warns(UserWarning, match="too few"):
        tree.fit(study.X, study.y, subject=study.subject)
    assessed = assess(tree, study.X, study.y, n_resamples=2, progress=False, **given).subgroups
    for table in assessed, tree.confirm(study.X, study.y, **given):
        assert table["within_margin_ci_lower"].item() > 0.95
        assert table["verdict_basis"].item() == "devices differ"


def test_a_subgroup_that_is_one_device_has_that_devices_numbers(run_json):
    devices(12)
    found = run_json(
        "fit study.csv --m1 band --m1 ring --m2 reference --subject who --covariates --margin 3"
    )
    for leaf, device in zip(found["assessment"]["subgroups"], found["devices"], strict=True):
        for name in (
            "loa_upper_ci_lower",
            "loa_upper_ci_upper",
            "within_margin_ci_lower",
            "agreement",
        ):
            assert leaf[name] == pytest.approx(device[name])


def test_a_swapped_subjects_readings_are_no_code(run_json):
    flags = " ".join(f"--m1 {name}_HR" for name in ("Apple", "Basis", "Fitbit", "Microsoft"))
    line = (
        f"fit {shared_path('wearables.tsv', 'real')} {flags} --m2 GoldStandard_HR --subject subject"
    )
    found = run_json(
        f"{line} --covariates state --estimator margin --margin-percent 10 --max-depth 1"
    )
    messages = " ".join(each["message"] for each in found["cautions"])
    assert "Subject '1'" in messages
    assert "11.7" not in messages
