"""The opening says what the tables say. All studies but the shared ones are simulated."""

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import Margin, agreement_by_strata, analyse
from tests.shared import shared_path


def sites(**counts):
    """Give sites with so many pairs, of which so many miss a margin of 5."""
    site = [name for name, (n, _) in counts.items() for _ in range(n)]
    d = [(-1) ** i * (9 if i < k else 1) for n, k in counts.values() for i in range(n)]
    return pd.DataFrame({"site": site, "d": d}).sample(frac=1, random_state=0)


def test_the_fitbit_opens_with_its_verdict():
    roles = {
        "m1": "Fitbit_HR",
        "m2": "GoldStandard_HR",
        "subject": "subject",
        "covariates": ["state"],
    }
    answer = analyse(shared_path("wearables.tsv", "real"), **roles, margin=10, unit="bpm").answer
    assert answer.startswith(
        "Fitbit_HR does not agree with GoldStandard_HR: 75% of pairs are within 10 bpm (69% to "
        "80%), and 95% are required. It reads 2.9 bpm lower on average, with limits of -34.9 to "
        "29.2. Agreement varies with state (p = 0.002): 54% are within where state is max, walk1 "
        "or walk2, and 88% where state is run2 or sit."
    )
    assert answer.endswith("The subgroups held up in cross-validation.")
    assert len(answer.split()) <= 75


def test_the_first_sentence_names_the_part_that_does_not_agree():
    frame = sites(a=(900, 0), b=(100, 40))
    answer = analyse(frame, difference="d", group="site", margin=Margin(5, share=0.9)).answer
    assert answer.startswith(
        "The first method agrees with the second overall, with 96% of pairs within 5 (95% to 97%; "
        "90% are required), but not where site = b (60 of 100 pairs within)."
    )


def test_no_share_is_rounded_onto_the_one_required():
    answer = analyse(sites(a=(20000, 1090)), difference="d", covariates=[], margin=5).answer
    assert "does not agree with the second: 94.5% of pairs" in answer


def test_every_stratum_agrees_but_not_their_crossing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(size=3000)})
    frame["d"] = rng.normal(size=3000) + 6 * (frame["x"] > 0.97)
    findings = analyse(frame, difference="d", covariates=["x"], margin=Margin(4, share=0.85))
    assert findings.strata.agreement == "agrees"
    assert "but not where x > 0.9" in findings.answer.partition(". It ")[0]
    assert "every stratum of x, but not where x > 0.9" in findings.to_dict()["strata"]["conclusion"]


@pytest.mark.parametrize(
    ("counts", "is_for_want"), [((20, 1), True), ((20, 4), False), ((2, 0), True), ((2, 1), False)]
)
def test_want_of_pairs_needs_a_share_that_would_suffice(counts, is_for_want):
    frame = sites(a=(200, 0), b=counts)
    strata = agreement_by_strata(frame[["site"]], frame["d"], margin=Margin(5, share=0.8))
    assert strata.agreement == "inconclusive"
    assert ("for want of pairs" in strata.conclusion) == is_for_want


def test_checks_that_found_nothing_take_one_line():
    rng = np.random.default_rng(0)
    true = np.linspace(50, 150, 80)
    frame = pd.DataFrame({"a": rng.normal(true), "b": rng.normal(true)})
    findings = analyse(frame, m1="a", m2="b")
    assert not any(check["violated"] for check in findings.to_dict()["checks"].values())
    assert repr(findings).count("no sign") == 1


def test_a_long_file_counts_pairs():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(80, 9, (200, 1)) + rng.normal(size=(200, 2)), columns=["a", "b"])
    wide.loc[::20, "a"] = 0
    long = {"method_column": "variable", "value_column": "value", "item_columns": "index"}
    text = repr(analyse(wide.reset_index().melt("index"), m1="a", m2="b", covariates=[], **long))
    assert "400 used (as 200 pairs)" in text
    assert "is 0 in 10 pairs" in text


def test_a_good_device_does_not_cover_for_one_that_fails_at_a_site():
    frame = sites(a=(900, 0), b=(200, 50)).assign(ref=0.0, good=lambda f: np.sign(f["d"]))
    common = {"m2": "ref", "group": "site", "margin": Margin(5, share=0.85)}
    findings = analyse(frame, **common, outcomes={"x": {"m1": ["d", "good"]}, "y": {"m1": "good"}})
    assert findings.answer.startswith("x: d and good agree overall, but not in every subgroup.")
    own = findings.outcomes["x"].answer
    assert "but not where method = d and site = b (150 of 200 pairs within)" in own


def test_pairs_without_a_group_are_counted_in_the_answer():
    frame = sites(a=(100, 0), b=(100, 0), c=(50, 50)).replace({"site": {"c": None}})
    answer = analyse(frame, difference="d", group="site", margin=5).answer
    assert "overall" not in answer
    assert "leaves out 50 pairs without a value of site" in answer


def test_a_margin_in_units_on_the_log_scale_is_questioned():
    frame = sites(a=(100, 0)).assign(ref=100, new=lambda f: 100 + f["d"])
    with pytest.warns(UserWarning, match="tenfold.*margin_ratio"):
        findings = analyse(frame, m1="new", m2="ref", covariates=[], margin=10, scale="log")
    assert "CAUTION: On the log scale" in repr(findings)


def test_subgroups_that_a_typo_makes_do_not_hold_up():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"height": np.linspace(155, 185, 150), "d": rng.normal(size=150)})
    frame.loc[2] = 140, -80  # at a far end of the covariate, one row carries the test
    findings = analyse(frame, difference="d", covariates=["height"], margin=8)
    assert findings.tree.get_n_leaves() > 1
    assert analyse(frame.drop(2), difference="d", covariates=["height"]).tree.get_n_leaves() == 1
    assert findings.assessment.serves_better
    assert "seems to vary with height" in findings.answer
    assert findings.answer.endswith(
        "Without some far readings, the tree does not split on height. The subgroups are "
        "exploratory."
    )


def test_the_verdict_over_outcomes_keeps_their_exceptions():
    outcomes = {"strict": {"margin": Margin(5, share=0.9)}, "lax": {"margin": 10}}
    frame = sites(a=(900, 0), b=(100, 40))
    lines = analyse(frame, difference="d", group="site", outcomes=outcomes).answer.split("\n")
    assert lines[0].startswith("strict: agrees overall, but not in every subgroup; 96% within 5;")
    assert lines[1].startswith("lax: agrees; 100% within 10;")
    assert lines[2].endswith("the methods agree overall, but not in every subgroup.")


def test_equal_biases_and_single_attempts_are_said_plainly():
    frame = sites(a=(40, 0), b=(1, 0)).assign(ref=50.0)
    frame["one"] = frame["other"] = (frame["ref"] + frame["d"]).where(frame["site"] == "a")
    answer = analyse(frame, m1=["one", "other"], m2="ref", covariates=["site"]).answer
    assert "is 0.00 for each" in answer
    answer = analyse(frame, m1="one", m2="ref", covariates=["site"]).answer
    assert "site = b (no reading in the one attempt)" in answer
