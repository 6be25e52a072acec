"""Agreement in every stratum. All studies but the shared ones are simulated."""

import datetime
import itertools
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from coat_sklearn import Margin, agreement_by_strata, agreement_measures, bland_altman_test
from coat_sklearn.io import read_study
from tests.shared import read_shared, shared_path

GAP = ["gap", "gap_lower", "gap_upper"]


def names(strata):
    return strata.to_frame().index.get_level_values("stratum").tolist()


def with_misses(**strata):
    """Give sites with so many pairs, of which so many miss a margin of 5."""
    site = [name for name, (n, _) in strata.items() for _ in range(n)]
    d = [(-1) ** i * (9 if i < k else 1) for n, k in strata.values() for i in range(n)]
    return agreement_by_strata(pd.DataFrame({"site": site}), d, margin=Margin(5, share=0.8))


def test_the_ferritin_lots_have_the_reference_values():
    path = shared_path("ferritin.rda", "real")
    study = read_study(path, m1="new.lot", m2="old.lot", covariates=["period"], sheet="ferritin")
    strata = agreement_by_strata(study.X, study.y, scale="log")
    fifth = strata.to_frame().iloc[4]
    assert (len(names(strata)), fifth["n"]) == (7, 30)
    assert fifth["bias"] == pytest.approx(-0.083884, abs=5e-7)
    assert strata.gaps[GAP].iloc[0].tolist() == pytest.approx(
        [0.108486, 0.021949, 0.160197], abs=5e-7
    )
    assert strata.gaps[["lowest", "highest"]].iloc[0].tolist() == ["period = 5", "period = 3"]
    assert strata.agreement is None


@pytest.mark.parametrize(
    ("file", "columns", "subject", "first", "expected"),
    [
        (
            "real/air_sensors.csv",
            "humidity_a A_B_Avg conc",
            "sensor_index",
            "humidity_a <= 51.0548",
            (0.360802, 0, 2.464550),
        ),
        (
            "real/wearables.tsv",
            "state Fitbit_HR GoldStandard_HR",
            "subject",
            "state = bike1",
            (4.832548, 0, 13.764073),
        ),
        ("conformance/data/scint.csv", "age DTPA DMSA", None, "age <= 12", (0.444444, 0, 4.647984)),
    ],
)
def test_gaps_have_the_reference_values(file, columns, subject, first, expected):
    data, (name, *pair) = read_shared(*file.rsplit("/", 1)[::-1]), columns.split()
    strata = agreement_by_strata(
        data[[name]], data[pair], subject=data.get(subject), nan_policy="omit"
    )
    assert names(strata)[0] == first
    assert strata.gaps[GAP].iloc[0].tolist() == pytest.approx(expected, abs=5e-7)


def repeated_study():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(36), rng.integers(3, 9, 36))
    n = len(subject)
    X = pd.DataFrame(
        {"arm": np.array(list("abc"))[subject % 3], "task": rng.choice(list("xyzw"), n)}
    )
    reference = rng.uniform(50, 150, n)
    d = rng.normal(size=36)[subject] + rng.standard_t(4, n) + 4 * (X["arm"] == "c")
    return X, pd.DataFrame({"new": reference + d, "old": reference}), subject


def test_gaps_are_those_of_leaving_out_each_subject():
    X, y, subject = repeated_study()
    d, gaps = y["new"] - y["old"], agreement_by_strata(X, y, subject=subject, confidence=0.9).gaps
    for name, column in X.items():
        left_out = pd.DataFrame([d[subject != i].groupby(column).mean() for i in range(36)])
        biases, sizes = d.groupby(column).mean(), pd.Series(subject).groupby(column).nunique()
        pooled = np.average(35 * left_out.var(ddof=0) * sizes, weights=sizes - 1) / sizes
        lower, upper = [0], []
        for a, b in itertools.combinations(biases.index, 2):
            error, df = np.sqrt(35 * np.var(left_out[a] - left_out[b])), min(sizes[[a, b]]) - 1
            shared = left_out[a].corr(left_out[b]) * np.sqrt(pooled[a] * pooled[b])
            floored = max(error, np.sqrt(pooled[a] + pooled[b] - 2 * shared))
            lower.append(abs(biases[a] - biases[b]) - stats.t.isf(0.05 / (3 + 6), df) * floored)
            upper.append(abs(biases[a] - biases[b]) + stats.t.isf(0.05, df) * error)
        assert gaps.loc[name, GAP].tolist() == pytest.approx(
            [np.ptp(biases), max(lower), max(upper)]
        )
    assert (gaps["gap_lower"] > 0).tolist() == [True, False]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": "log"},
        {"scale": "percent"},
        {"limits": "regression"},
        {"replicates": "unpaired"},
    ],
)
def test_each_stratum_has_the_row_of_a_group(options):
    X, y, subject = repeated_study()
    options = options | {"subject": subject, "margin": Margin(percent=6, share=0.8)}
    strata = agreement_by_strata(X[["arm"]], y, **options)
    groups = bland_altman_test(y["new"], y["old"], X["arm"], **options).groups
    table = strata.to_frame()
    assert list(table.columns) == [*groups.columns, "mae", "mape", "rmsd", "mean_m1", "mean_m2"]
    pd.testing.assert_frame_equal(table[groups.columns].set_axis(groups.index), groups)
    assert strata.gaps["gap"].item() == pytest.approx(np.ptp(groups["bias"]))
    assert repr(pickle.loads(pickle.dumps(strata))) == repr(strata)
    assert max(map(len, repr(strata).splitlines())) <= 100


def test_the_further_columns():
    X, y, _ = repeated_study()
    table = agreement_by_strata(X[["task"]], y).to_frame()
    measures = agreement_measures(y["new"], y["old"], groups=X["task"]).drop(index="all")
    errors = ["mae", "mape", "rmsd"]
    assert table[errors].to_numpy() == pytest.approx(measures[errors].to_numpy())
    assert table[["mean_m1", "mean_m2"]].to_numpy() == pytest.approx(
        y.groupby(X["task"]).mean().to_numpy()
    )


def test_polars_and_the_order_of_rows_change_nothing():
    X, y, subject = repeated_study()
    X["load"] = np.arange(len(X)) % 17 / 10
    expected = agreement_by_strata(X, y, subject=subject, margin=6)
    frames = (pl.DataFrame(each[::-1].to_dict("list")) for each in (X, y))
    assert repr(agreement_by_strata(*frames, subject=subject[::-1], margin=6)) == repr(expected)


DAYS = pd.date_range("2024-01-01", periods=12)
TIMES = [datetime.time(hour) for hour in range(8, 20)]


@pytest.mark.parametrize(
    ("values", "cuts", "expected"),
    [
        (np.arange(12.0), None, ["x <= 3", "3 < x <= 7", "x > 7"]),
        ([1, 2.5] * 5 + [np.nan] * 2, None, ["x = 1", "x = 2.5", "x is missing"]),
        ([*range(11), *[11] * 30], None, ["x <= 10", "x > 10"]),
        (pd.Categorical(list("lhm") * 4, list("lmh"), True), None, ["x = l", "x = m", "x = h"]),
        (DAYS, None, ["x <= 2024-01-04", "2024-01-04 < x <= 2024-01-08", "x > 2024-01-08"]),
        (DAYS.tz_localize("Europe/Berlin"), "2024-01-06", ["x <= 2024-01-06", "x > 2024-01-06"]),
        (DAYS, [datetime.date(2024, 1, 6)], ["x <= 2024-01-06", "x > 2024-01-06"]),
        (TIMES, ["9:30"], ["x <= 09:30", "x > 09:30"]),
        (DAYS - DAYS[0], ["48h"], ["x <= 2 days", "x > 2 days"]),
        (np.float32([0.1, 0.3, 0.7] * 4), 0.3, ["x <= 0.3", "x > 0.3"]),
    ],
)
def test_strata_are_named_as_rules_are(values, cuts, expected):
    X = pd.DataFrame({"x": values})
    strata = agreement_by_strata(X, np.sin(np.arange(len(X))), cuts=cuts and {"x": cuts})
    assert names(strata) == expected
    assert strata.to_frame()["n"].sum() == len(X)
    assert cuts != 0.3 or strata.to_frame()["n"].tolist() == [8, 4]


def test_thirds_count_subjects_where_the_covariate_is_theirs():
    subject = np.repeat(np.arange(12), [50] + [2] * 11)
    strata = agreement_by_strata(
        pd.DataFrame({"age": subject}), np.sin(np.arange(72)), subject=subject
    )
    assert strata.to_frame()["n"].tolist() == [4, 4, 4]


@pytest.mark.parametrize(
    ("cuts", "message"),
    [
        ([40], "must be a dict"),
        ({"agee": [40]}, "'agee', which is no covariate. They are 'age', 'sex', 'day'"),
        ({"sex": [1]}, "'sex', a category"),
        ({"age": [8, 4]}, "in ascending order; got 8, 4"),
        ({"age": []}, "finite numbers"),
        ({"age": [np.inf]}, "finite numbers"),
        ({"age": ["old"]}, "finite numbers"),
        ({"age": [400]}, "all of 'age' in one band. Give cuts within its values: 0 to 11"),
        ({"day": ["01/02/2024"]}, "dates such as 2024-06-30"),
        ({"day": [5]}, "dates such as"),
    ],
)
def test_wrong_cuts_are_refused(cuts, message):
    X = pd.DataFrame({"age": range(12), "sex": list("fm") * 6, "day": DAYS})
    with pytest.raises(ValueError, match=message):
        agreement_by_strata(X, np.arange(12), cuts=cuts)


def test_all_strata_must_agree():
    strata = with_misses(a=(100, 5), b=(100, 10))
    assert strata.agreement == "agrees"
    assert strata.conclusion == "The methods agree within the margin in every stratum of site."


@pytest.mark.parametrize(("misses", "verdict"), [(29, "inconclusive"), (32, "does not agree")])
def test_does_not_agree_allows_for_the_number_of_strata(misses, verdict):
    upper = [stats.binomtest(100 - misses, 100).proportion_ci(c).high for c in (0.95, 1 - 0.05 / 4)]
    assert upper[0] < 0.8
    assert (upper[1] < 0.8) == (verdict == "does not agree")
    strata = with_misses(a=(200, 2), b=(200, 2), c=(200, 2), d=(100, misses))
    assert strata.to_frame()["agreement"].iloc[-1] == "does not agree"
    assert strata.agreement == verdict
    assert "in the whole study, but" in strata.conclusion
    assert f"where site = d ({100 - misses} of 100 pairs within)" in strata.conclusion
    assert "for want of" not in strata.conclusion


def test_a_stratum_too_small_to_judge_is_listed_and_keeps_the_verdict_open():
    strata = with_misses(a=(100, 1), b=(2, 0))
    row = strata.to_frame().iloc[1]
    assert (row["n"], row["within_margin"], row["verdict_basis"]) == (2, 1, "too few")
    assert strata.agreement == "inconclusive"
    assert strata.conclusion.endswith("where site = b (2 of 2 pairs within), for want of pairs.")
    assert strata.gaps[GAP].isna().all(axis=None)


def test_a_level_without_any_complete_pair_and_an_empty_band_are_listed():
    X = pd.DataFrame({"tone": ["light"] * 90 + ["dark"] * 10, "age": np.arange(100)})
    d = np.where(X["tone"] == "dark", np.nan, np.sin(np.arange(100)))
    strata = agreement_by_strata(X, d, margin=50, nan_policy="omit", cuts={"age": [40, 95]})
    assert strata.to_frame()["n"].tolist() == [0, 90, 41, 49, 0]
    assert (strata.agreement, strata.n_omitted) == ("inconclusive", 10)
    assert "tone = dark (no pair) or age > 95" in strata.conclusion


@pytest.mark.parametrize("margin", [None, 4])
def test_a_thousand_levels_print_the_few_that_matter(margin):
    rng, lot = np.random.default_rng(0), np.arange(6000) % 1000
    X = pd.DataFrame({"lot": pd.Categorical(lot), "sex": rng.choice(list("fm"), 6000)})
    strata = agreement_by_strata(X, rng.normal(size=6000) + 50 * (lot == 777), margin=margin)
    lines = repr(strata).splitlines()
    assert len(strata.to_frame()) == 1002
    assert len(lines) < 45
    for name in "lot = 777", "sex = f":
        assert any(line.startswith(name) for line in lines)


@pytest.mark.parametrize(("n", "overall"), [(29, "inconclusive"), (30, "does not agree")])
def test_a_small_stratum_settles_the_verdict_over_all_by_its_count_alone(n, overall):
    d = np.linspace(-1.05, 1, n)  # one misses, which a count allows
    X = pd.DataFrame({"site": np.repeat(["a", "b"], n)})
    strata = agreement_by_strata(X, np.append(d / 9, d), margin=Margin(1, share=0.995))
    row = strata.to_frame().loc["site", "site = b"]
    assert (row["agreement"], row["verdict_basis"]) == ("does not agree", "limits")
    assert strata.agreement == overall


def test_a_line_break_in_a_level_leaves_the_table_whole():
    strata = with_misses(**{"north\nwing": (100, 5), "south": (100, 10)})
    assert re.search(r"site = north wing +100 ", repr(strata))


def test_sentences_and_notes_that_are_known_can_be_left_out():
    X = pd.DataFrame({"site": np.repeat(["a", "b"], 40), "side": np.tile(["l", "l", "r", "r"], 20)})
    strata = agreement_by_strata(X, np.tile([-1.0, 1.0], 40) + 5 * (X["site"] == "b"))
    gap, bound = strata.sentences()
    assert gap.startswith("The bias differs with site")
    assert bound.endswith("for side.")
    assert strata.sentences(known=["site"]) == [bound]
    assert strata.sentences(known=["side"]) == strata.sentences(with_bounds=False) == [gap]
    first, *others = strata.table_blocks()[1]
    assert strata.table_blocks(said=[str(first)])[1] == others
