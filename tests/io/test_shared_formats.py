"""The files in ../shared/cases/formats, against the results that are stated with them."""

from datetime import datetime, timedelta, timezone

import pytest

from tests.shared import shared_path

LIBRARIES = {".xls": "xlrd", ".sav": "pyreadstat", ".parquet": "pyarrow"}


def _file(name):
    path = shared_path(name, "cases/formats")
    pytest.importorskip(LIBRARIES.get(path.suffix, "pandas"))
    return path.read_bytes()


@pytest.mark.parametrize(
    ("name", "settings", "n_pairs"),
    [
        ("float32.dta", {"na": 99.9}, 57),
        ("float32.dta", {"exclude": "a=99.9"}, 57),
        ("merged.ods", {}, 2),
        ("nested_table.ods", {}, 3),
        ("workspace.RData", {}, 3),
        ("blank_rows.ods", {}, 12),
        ("long_text.parquet", {"covariates": []}, 3000),
        ("list_column.parquet", {"covariates": "x"}, 3000),
    ],
)
def test_pairs(read, name, settings, n_pairs):
    assert len(read(_file(name), **settings).y) == n_pairs


@pytest.mark.parametrize(
    ("name", "settings", "column", "values"),
    [
        ("minutes.xls", {}, "a", [360, 420]),
        ("time_styles.ods", {}, "sleep", [timedelta(hours=6)]),
        ("time_styles.ods", {}, "hid", [datetime(2023, 3, 15, 6)]),
        ("months.sav", {}, "x", [datetime(2023, 4, 4)]),
        ("old_encoding.dta", {}, "x", ["Plzeò", "5\u20139"]),
        ("old_encoding.dta", {"encoding": "cp1250"}, "x", ["Plzeň"]),
        ("annotation.ods", {}, "x", ["u", "u", "u", "a   b", "u", "a b", "a b"]),
        ("arrow_backed.rds", {}, "a", [3.5, 70, 72]),
        ("arrow_three_rows.rds", {}, "a", [3.5, 70, 72]),
        ("binary_text.parquet", {}, "site", ["Köln", "Bonn"]),
        ("posixlt.rds", {}, "when", [datetime(2024, 3, 1, 10, tzinfo=timezone.utc)]),
        ("string_value.ods", {}, "x", ["m", "m", "m"]),
    ],
)
def test_first_values(read, name, settings, column, values):
    study = read(_file(name), **settings)
    assert study.X.join(study.y)[column].tolist()[: len(values)] == values


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("unsaved_percent.ods", {"covariates": "x"}, "formula without its result"),
        ("hidden_rows.ods", {}, "than the limit"),
        ("posixlt.rds", {"covariates": "m"}, "'m' is a matrix"),
        ("wide.ods", {}, "than the limit"),
        ("long_text.parquet", {}, "name the --covariates"),
        ("list_column.parquet", {}, "name the --covariates"),
    ],
)
def test_refusals(refusal, name, settings, message):
    assert message in refusal(_file(name), **settings)


@pytest.mark.parametrize("name", ["survey_export.csv", "units_row.csv", "short_rows.csv"])
def test_ordinary_exports(read, name):
    assert len(read(_file(name)).y) == 30


def test_a_pivot(read, refusal):
    y = read(_file("replicate_header.xlsx"), m1="a 1", m2="b 1").y
    assert (len(y), (y["a 1"] - y["b 1"]).mean()) == (40, pytest.approx(1.2325))
    assert "'a 1'" in refusal(_file("replicate_header.xlsx"))
