from datetime import time, timedelta

import pytest

from tests.io.files import LONG, noted, with_column


def test_times_of_day(read):
    study = read(with_column("9:05", "13:00:30.5", "12:10 AM", "1:15 p.m.", "NA"))
    assert study.X["x"].tolist() == [
        time(9, 5),
        time(13, 0, 30, 500_000),
        time(0, 10),
        time(13, 15),
        None,
    ]
    assert study.covariate_types == {"x": "time of day, 1 missing"}


@pytest.mark.parametrize(
    ("cells", "minutes"),
    [
        (["6:40", "25:10"], [400, 1510]),
        (["-0:30", "0:30"], [-30, 30]),
        (["0 days 06:40:00", "-1 days +23:00:00"], [400, -60]),
        (["6h 40m", "45 min"], [400, 45]),
    ],
)
def test_durations(read, cells, minutes):
    column = read(with_column(*cells)).X["x"]
    assert (column.dtype.kind, column.tolist()) == ("m", [timedelta(minutes=m) for m in minutes])
    assert read(with_column(*cells), m1="x").y["x"].tolist() == minutes


def test_the_unit_of_timed_readings_is_told_once(read):
    study = read("a,b\n6:40,6:20\n7:52,\n")
    assert (study.y.to_numpy().tolist(), study.omitted_rows) == ([[400, 380]], (3,))
    assert noted(study, "Columns 'a', 'b': times are read in minutes")
    assert noted(study, "Columns 'a', 'b': a time such as 6:40 is read as 6 hours and 40 minutes")
    assert noted(read("a,b\n6:40,6.5\n"), "Column 'b' holds plain numbers")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "23:00,23:10\n23:50,0:10",
            "Row 3: the two times are over 12 hours apart, and may cross midnight",
        ),
        ("1:02:10,1:00:00\n59:30,0:58:00", "Row 3, column 'a': '59:30' may be hours or minutes"),
        ("6:40,6:20\n6:75,6:20", "Row 3, column 'a': '6:75' is not a time"),
        ("6:40,6:20\n7,6:20", "Row 3, column 'a': '7' is not a time"),
    ],
)
def test_doubtful_times_are_refused(refusal, rows, message):
    assert refusal("a,b\n" + rows).startswith(message)


def test_midnight_between_pairs_is_noted_and_the_remedy_works(read, refusal):
    assert noted(read("a,b\n23:00,23:10\n0:40,0:30"), "cross midnight")
    assert not noted(read("a,b\n2:00,2:10\n9:40,9:30"), "midnight")
    assert read("a,b\n23:50,24:10").y.to_numpy().tolist() == [[1430, 1450]]
    assert refusal("meth,item,y\na,1,23:50\nb,1,0:10", **LONG).startswith("Rows 2 and 3: the two")


def test_times_in_a_long_table(read):
    study = read("meth,item,y,at\na,1,1,9:00\nb,1,2,\na,2,1,\nb,2,2,10:00", **LONG)
    assert study.X["at"].tolist() == [time(9), time(10)]
