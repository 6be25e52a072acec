import numpy as np
import pandas as pd
import pytest

from tests.io.files import noted, with_column


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1.234", "12.5"], {}, [1.234, 12.5]),
        (["1,234", "2,345.5"], {}, [1234, 2345.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1\xa0234,5", "1'000"], {}, [1234.5, 1000]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["\u22123", "1E-2", ".5", "\uff11\uff12"], {}, [-3, 0.01, 0.5, 12]),
        (["31%", "2,5 %"], {}, [31, 2.5]),
        (["1", "NA", "n/a", "", ".", "-", "#N/A", "None"], {}, [1] + [np.nan] * 7),
        (["1", "999.0", "Refused"], {"na": ("999", "refused")}, [1, np.nan, np.nan]),
    ],
)
def test_numbers(read, cells, settings, expected):
    np.testing.assert_array_equal(read(with_column(*cells), **settings).X["x"], expected)


def test_the_rest_of_the_file_settles_a_decimal_mark(read):
    assert read("a;b\n1,234;0,5\n").y["a"].tolist() == [1.234]
    assert read("a,b\n1.234,5\n").y["a"].tolist() == [1.234]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["987", "1,234"], "is ambiguous; pass --decimal comma"),
        (["987", "1.234"], "is ambiguous; pass --decimal point"),
        (["1.5", "1,234"], "is ambiguous"),
        (["1.5", "2,5"], "not a number with a decimal point"),
        (["5%", "0.05"], "has no % sign"),
        (["1", "#DIV/0!"], "spreadsheet error"),
        (["M", "#REF!"], "spreadsheet error"),
        (["1", "1e999"], "too large"),
        (["1", "<0.5", "<0.5", "<0.5"], "not a number"),
        *((["1", stray], "not a number") for stray in ("n/a?", "inf", "10²", "1_0", "1-2", "1 2")),
        (["2024-01-31", "2024-02-30"], "not a date"),
        (["13/01/2024", "01/13/2024"], "not a date"),
        (["01/01/2024", "01/02/2024"], "--date-order dmy for 01 February 2024"),
    ],
)
def test_a_doubtful_cell_is_named(refusal, cells, message):
    error = refusal(with_column(*cells), covariates="x")
    assert error.startswith(f"Row 3, column 'x': {cells[1]!r} ")
    assert message in error


def test_a_stray_does_not_turn_distinct_numbers_into_an_identifier(refusal):
    assert refusal(with_column(*np.arange(3000) / 8, "<0.5"), covariates="x").startswith(
        "Row 3002, column 'x'"
    )


def test_numbers_with_units_are_not_categories(refusal):
    assert "'60 kg' is not a number" in refusal(
        with_column(*[f"{60 + i} kg" for i in range(20)] * 2), covariates="x"
    )


@pytest.mark.parametrize(
    ("cell", "order", "expected"),
    [
        *(
            (cell, None, "2024-01-31")
            for cell in (
                "2024-01-31",
                "2024/1/31",
                "31.01.2024",
                "1/31/2024",
                "31 Jan 2024",
                "31-Jan-24",
                "31JAN2024",
                "January 31st, 2024",
            )
        ),
        ("01/02/2024", "dmy", "2024-02-01"),
        ("01/02/2024", "mdy", "2024-01-02"),
        ("01/02/03", "ymd", "2001-02-03"),
        ("31.12.95", None, "1995-12-31"),
        ("1/31/2024 12:05 AM", None, "2024-01-31 00:05"),
        ("2024-01-31T10:00:30+01:00", None, "2024-01-31 09:00:30"),
    ],
)
def test_dates(read, cell, order, expected):
    study = read(with_column(cell, "NA"), date_order=order)
    assert study.X["x"][0] == pd.Timestamp(expected)
    assert study.covariate_types == {"x": "date, 1 missing"}


@pytest.mark.parametrize(
    "labels", [["+", "-"], ["none", "some"], ["<50", ">=50"], ["18-40", "41-65"], ["5 mg", "9 mg"]]
)
def test_labels_that_resemble_numbers_or_gaps(read, labels):
    assert read(with_column(*labels)).X["x"].tolist() == labels


def test_lookalike_labels_are_reported_and_kept_apart(read):
    study = read(with_column("M", "m", "M ", "F"))
    assert study.X["x"].tolist() == ["M", "m", "M", "F"]
    assert noted(study, "'M', 'm' differ only in case")
    assert noted(study, "'M ' in row 4")


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["40", "-999"], "pass --na -999"),
        (["EU", "NA"], "cells with 'NA' are read as missing"),
        (["45000", "45010"], "day numbers"),
        (["2024-02-01", "13/01/2024"], "swapped day and month"),
    ],
)
def test_readings_that_may_surprise_are_reported(read, cells, note):
    assert noted(read(with_column(*cells)), note)


def test_numbers_mostly_below_the_limit_of_detection_are_no_category(refusal):
    assert refusal(with_column("0.7", "<LOD", "<LOD", "< LoQ", "1.2"), covariates="x").startswith(
        "Row 3, column 'x': '<LOD' is not a number"
    )
