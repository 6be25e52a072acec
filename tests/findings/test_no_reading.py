"""Attempts without a reading. All studies but the shared ones are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from coat_sklearn import agreement_by_strata, analyse, bland_altman_test
from tests.shared import read_shared, shared_path

PAIR = {"m1": "new", "m2": "ref"}
RATE = ["n_attempts", "no_reading", "no_reading_ci_lower", "no_reading_ci_upper"]


def skins(lost, n=300):
    """Simulate three skins, and lose the first so many of the dark one's readings."""
    rng, skin = np.random.default_rng(0), np.resize(["dark", "light", "medium"], 3 * n)
    frame = pd.DataFrame({"skin": skin, "ref": rng.normal(80, 9, 3 * n)})
    frame["new"] = rng.normal(frame["ref"])
    frame.loc[np.arange(lost) * 3, "new"] = np.nan
    return frame


def kinds(findings):
    return [caution.kind for caution in findings.cautions]


def rate(failed, tried):
    return pytest.approx([tried, failed / tried, *stats.binomtest(failed, tried).proportion_ci()])


@pytest.mark.parametrize("parted", [{"covariates": ["skin"]}, {"group": "skin"}])
def test_a_level_without_a_reading_is_listed_and_keeps_the_verdict_open(parted):
    findings = analyse(skins(300), **PAIR, margin=10, **parted)
    table, found = findings.to_frame(), findings.to_dict()
    dark = table[table["label"].str.endswith("dark")].iloc[0]
    assert (dark["n"], dark["agreement"], dark[RATE].tolist()) == (
        0,
        "inconclusive",
        rate(300, 300),
    )
    assert table.loc[0, RATE].tolist() == rate(300, 900)
    assert (found.get("groups_agreement") or found["strata"]["agreement"]) == "inconclusive"
    assert "inconclusive where skin = dark (no reading in 300 attempts)" in findings.answer
    assert "33.3%" in repr(findings)
    assert "33.3%" in findings.to_html()


def test_the_functions_list_it_too():
    frame, given = skins(300), {"margin": 10, "nan_policy": "omit"}
    strata = agreement_by_strata(frame[["skin"]], frame[["new", "ref"]], **given)
    test = bland_altman_test(frame["new"], frame["ref"], frame["skin"], **given)
    for table, verdict in (strata.to_frame(), strata.agreement), (test.groups, test.agreement):
        assert (table.iloc[0][RATE].tolist(), verdict) == (rate(300, 300), "inconclusive")
    others = frame.dropna()
    assert test.joint == bland_altman_test(others["new"], others["ref"], others["skin"]).joint


@pytest.mark.parametrize("lost", [299, 300])
def test_one_group_with_pairs_gives_no_test(lost):
    findings = analyse(skins(lost).query("skin != 'light'"), **PAIR, group="skin")
    assert "too few or too small for a test" in findings.answer
    assert [test["pvalue"] for test in findings.to_dict()["tests"]] == [None] * 3
    assert "<img" in findings.to_html()


def test_a_value_that_only_unread_rows_have_is_a_stratum():
    frame = skins(300).assign(speed=np.resize([12, 4, 8], 900))
    strata = analyse(frame, **PAIR, covariates=["speed"], margin=10).strata
    assert strata.to_frame().loc[("speed", "speed = 12"), "no_reading"] == 1
    assert strata.agreement == "inconclusive"


@pytest.mark.parametrize("ordered", [False, True])
def test_a_declared_category_is_listed_but_not_judged(ordered):
    frame = skins(0)
    frame["skin"] = pd.Categorical(frame["skin"], ["dark", "light", "medium", "pale"], ordered)
    strata = agreement_by_strata(frame[["skin"]], frame[["new", "ref"]], margin=10)
    findings = analyse(frame, **PAIR, group="skin", margin=10)
    assert (
        strata.to_frame()["n"].tolist() == findings.to_frame()["n"][1:].tolist() == [300] * 3 + [0]
    )
    assert strata.agreement == findings.to_dict()["groups_agreement"] == "agrees"
    assert "that has pairs" in strata.conclusion


def test_a_complete_study_prints_nothing_extra():
    findings = analyse(skins(0), **PAIR, covariates=["skin"], margin=10)
    assert "attempt" not in repr(findings) + findings.to_html()
    assert findings.to_frame().loc[0, RATE].tolist() == rate(0, 900)


def test_a_rate_that_differs_gets_a_caution_and_leaves_the_verdict():
    findings = analyse(skins(20), **PAIR, covariates=["skin"], margin=10, margin_share=0.8)
    [caution] = findings.cautions
    assert (caution.kind, caution.rows) == ("no_reading", tuple(range(0, 60, 3)))
    assert "skin = dark (20 of 300 attempts) than elsewhere (0 of 600)" in caution.message
    assert "as a miss" not in caution.message
    assert findings.agreement == findings.strata.agreement == "agrees"


@pytest.mark.parametrize(("lost", "expected"), [(58, []), (59, ["no_reading"])])
def test_misses_that_would_undo_the_verdict_get_a_caution(lost, expected):
    assert (stats.binomtest(900 - lost, 900).proportion_ci().high < 0.95) == bool(expected)
    assert kinds(analyse(skins(lost), **PAIR, covariates=[], margin=10)) == expected


def test_codes_count_and_so_do_the_missing_halves_of_a_long_file():
    frame = skins(40)
    frame.loc[1, "ref"] = np.nan  # no attempt
    coded = analyse(frame.fillna({"new": 0}), **PAIR, covariates=["skin"], na="new=0")
    long = frame.reset_index().melt(["index", "skin"]).dropna()
    roles = {"method_column": "variable", "value_column": "value", "item_columns": "index"}
    for findings in coded, analyse(long, **PAIR, covariates=["skin"], **roles):
        table = findings.to_frame().set_index("label")
        assert table.loc["all", RATE].tolist() == rate(40, 899)
        assert table.loc["skin = dark", RATE].tolist() == rate(40, 300)


def test_one_subjects_failures_are_one_event():
    frame = skins(30).assign(who=np.arange(900) // 90 * 3 + np.arange(900) % 3)
    assert "no_reading" in kinds(analyse(frame, **PAIR, group="skin"))
    findings = analyse(frame, **PAIR, group="skin", subject="who")
    assert "no_reading" not in kinds(findings)
    assert findings.to_frame().loc[0, "no_reading_ci_upper"] > 0.1


def test_a_device_that_a_subject_never_wore_is_not_held_against_it():
    frame = skins(0).assign(who=np.arange(900) % 20)
    frame["ring"] = frame["new"].mask((frame["who"] < 5) | (frame.index == 10))
    findings = analyse(frame, m1=["new", "ring"], m2="ref", subject="who", covariates=[])
    ring = findings.to_frame().set_index("label").loc["ring"]
    assert (ring["n_attempts"], ring["no_reading"]) == (675, pytest.approx(1 / 675))
    assert "no_reading" not in kinds(findings)
    assert "worn it: 5 for ring" in repr(findings)


@pytest.mark.parametrize(("device", "failed"), [("Apple_HR", [67, 14]), ("Microsoft_HR", [77, 10])])
def test_the_watches_have_the_reference_values(device, failed):
    roles = {"m1": device, "m2": "GoldStandard_HR", "subject": "subject", "covariates": ["state"]}
    findings = analyse(shared_path("wearables.tsv", "real"), **roles, max_depth=1)
    data = read_shared("wearables.tsv", "real")
    pair, given = (
        data[[device, "GoldStandard_HR"]],
        {"subject": data["subject"], "nan_policy": "omit"},
    )
    for strata in findings.strata, agreement_by_strata(data[["state"]], pair, **given):
        rows = strata.to_frame().loc["state"].loc[["state = sit", "state = run1"]]
        assert rows["n_attempts"].tolist() == [295, 228]
        assert (rows["no_reading"] * rows["n_attempts"]).tolist() == pytest.approx(failed)
    assert "no_reading" in kinds(findings)


@pytest.mark.parametrize("parted", [{"covariates": ["skin"]}, {"group": "skin"}])
@pytest.mark.parametrize("subject", [None, "who"])
def test_a_second_device_does_not_hide_the_level_that_one_cannot_read(parted, subject):
    frame = skins(300).assign(ring=skins(0)["new"], who=np.arange(900) % 90)
    findings = analyse(frame, m1=["new", "ring"], m2="ref", margin=10, subject=subject, **parted)
    assert "but that is inconclusive where method = new and skin = dark" in findings.answer
    dark = findings.to_frame().query("label in ('dark', 'skin = dark')")
    assert dark["verdict_basis"].tolist() == ["devices differ"]
