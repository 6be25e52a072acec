"""Which rows each stratum holds. All data are simulated."""

import datetime

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import agreement_by_strata
from coat_sklearn._analyses.bands import as_written, read_cuts, strata_of
from coat_sklearn._inputs.columns import as_columns
from coat_sklearn._inputs.features import encode, infer_features
from coat_sklearn._inputs.observations import Conventions, read_observations
from coat_sklearn.io import read_study
from tests.shared import shared_path

HOURS = pd.date_range("2024-03-30", periods=96, freq="h")


def divided(values, cuts=None, categorical="from_dtype"):
    table = as_columns(pd.DataFrame({"x": values}), "X")
    (feature,) = infer_features(table, categorical)
    data = read_observations(np.zeros(table.n_rows), Conventions("difference", "raise", "paired"))
    own = None if cuts is None else read_cuts({"x": cuts}, [feature])["x"]
    return strata_of(feature, encode(table, [feature])[0], data, own)


def sizes(values, cuts=None, **options):
    strata = divided(values, cuts, **options)
    counts = np.bincount(strata.codes, minlength=len(strata.names))
    return dict(zip(strata.names, counts.tolist(), strict=True))


@pytest.mark.parametrize(
    ("file", "cuts", "expected"),
    [
        ("timestamps.csv", {"taken": "2024-03-10"}, {"taken <= 2024-03-10": 120}),
        ("tied_thirds.csv", None, {"slope < 0": 433, "slope = 0": 919}),
        ("computed_dose.csv", None, {"dose = 0.3": 91, "dose = 0.6": 92, "dose = 0.9": 117}),
    ],
)
def test_the_shared_cases(file, cuts, expected):
    name = next(iter(expected)).split()[0]
    study = read_study(shared_path(file, "cases"), m1="new", m2="reference", covariates=[name])
    table = agreement_by_strata(study.X, study.y, cuts=cuts).to_frame().loc[name]
    assert table["n"][: len(expected)].to_dict() == expected


@pytest.mark.parametrize(
    "day",
    [
        "2024-03-31",
        datetime.date(2024, 3, 31),
        pd.Timestamp("2024-03-31"),
        np.datetime64("2024-03-31"),
    ],
)
def test_a_cut_that_is_a_day_includes_that_day(day):
    assert sizes(HOURS, day) == {"x <= 2024-03-31": 48, "x > 2024-03-31": 48}
    in_berlin = pd.date_range("2024-03-30", periods=96, freq="h", tz="Europe/Berlin")
    assert sizes(in_berlin, day) == {"x <= 2024-03-31": 47, "x > 2024-03-31": 49}  # a short day


def test_a_cut_within_a_day_shows_its_time_even_at_midnight():
    assert sizes(HOURS, "2024-03-31 00:00")["x <= 2024-03-31 00:00:00"] == 25
    assert sizes(HOURS[:73])["x <= 2024-03-31 00:00:00"] == 25


@pytest.mark.parametrize(
    "offsets", [["+09:00"] * 96, ["+01:00"] * 26 + ["+02:00"] * 70, ["-07:00", "+05:30"] * 48]
)
def test_times_with_an_offset_keep_the_day_that_the_file_shows(tmp_path, offsets):
    texts = [f"{hour.isoformat()}{offset}" for hour, offset in zip(HOURS, offsets, strict=True)]
    texts[25] = texts[26] = ""
    pd.DataFrame({"x": texts, "a": 1.0, "b": 2.0}).to_csv(path := tmp_path / "s.csv", index=False)
    X = read_study(path, m1="a", m2="b", covariates=["x"]).X
    assert X["x"][0] == pd.Timestamp(texts[0]).tz_convert(None)  # as trees get them
    expected = {"x <= 2024-03-31": 46, "x > 2024-03-31": 48, "x is missing": 2}
    for frame in X, as_written(X):
        strata = agreement_by_strata(frame, np.sin(np.arange(96)), cuts={"x": "2024-03-31"})
        assert strata.to_frame().loc["x", "n"].to_dict() == expected


def test_a_value_that_spans_both_cuts_is_a_stratum_of_its_own():
    values = [*range(-10, 0), *[-0.0] * 40, *range(1, 6)]
    assert sizes(values) == {"x < 0": 10, "x = 0": 40, "x > 0": 5}
    assert sizes([-0.0] * 40 + list(range(1, 12))) == {"x <= 0": 40, "x > 0": 11}
    assert sizes([-0.0, 1.0]) == {"x = 0": 1, "x = 1": 1}
    assert sizes([-1.0, 0.0, 1.0], "-0") == {"x <= 0": 2, "x > 0": 1}


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_noise_makes_no_value_of_its_own(kind):
    tenth = kind(0.1)
    values = np.array([0.3, 0.9, tenth * 3, tenth * 9, np.nextafter(kind(0.3), kind(1))], kind)
    assert sizes(values) == {"x = 0.3": 3, "x = 0.9": 2}
    assert sizes(values, 0.3) == sizes(values, 0.7 - 0.4) == {"x <= 0.3": 3, "x > 0.3": 2}


def test_noise_around_zero_and_in_declared_categories():
    values = [0.1 + 0.2 - 0.3, 0.0, 0.3 - 0.1 - 0.2, 1000.3 - 1000, 0.3]
    assert sizes(values) == {"x = 0": 3, "x = 0.3": 2}
    assert sizes([0.3, 0.1 + 0.2, 1, 1 - 2**-53], categorical=["x"]) == {"x = 0.3": 2, "x = 1": 2}


@pytest.mark.parametrize(
    "values",
    [
        [0, 1e-15, 2e-15],
        [0, 1e-13, 1e-9, 1],
        [2.0**52, 2.0**52 + 1],
        [1, 2, 1e15],
        [1, 1.000000001],
    ],
)
def test_values_that_are_small_large_or_close_stay_apart(values):
    assert list(sizes(np.array(values)).values()) == [1] * len(values)


def test_a_level_without_rows_is_listed():
    grades = pd.Categorical(["low", "high"], ["low", "middle", "high"], ordered=True)
    assert sizes(grades) == {"x = low": 1, "x = middle": 0, "x = high": 1}


def test_further_values_are_placed():
    new = np.array([0.1 + 0.2, 0.4, 1, 99, -99, np.nan])
    assert divided([0.3, 1]).place(new).tolist() == [0, -1, 1, -1, -1, -1]
    assert divided([0.3, 1, np.nan], 0.3).place(new).tolist() == [0, 1, 1, 1, 0, 2]
    assert divided(["a", "b"]).place(np.array([1, 0, 2, np.nan])).tolist() == [1, 0, -1, -1]
    tied = divided([*range(-10, 0), *[0] * 40, *range(1, 6)])
    assert tied.place(np.array([-0.5, 0, 0.5])).tolist() == [0, 1, 2]
    assert divided([np.nan] * 2).place(new).tolist() == [-1] * 5 + [0]
