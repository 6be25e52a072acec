"""Files that are long enough for pandas to split them give what short ones give."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._cells import numbers
from coat_sklearn.io._formats import delimited, limits
from tests.io.files import noted
from tests.io.test_properties import seeded

N = 3000


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 5000)


def _rows(last):
    """Give a file whose last row is number 3002."""
    return "a,b,x\n" + "".join(f"{i % 7}.5,{i % 5},{i % 3}\n" for i in range(N)) + last


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ",")])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_every_digit_and_label_is_kept(read, delimiter, decimal, quoting):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(N, 2)) * 10.0 ** rng.integers(-20, 20, (N, 2))
    labels = rng.choice(["p;q,r", 'say "x"', "two\nlines"], N).tolist()
    subjects = rng.choice(["007", "7"], N).tolist()
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([["Simulated"], [], ["a", "b", "x", "who"]])
    for pair, *others in zip(numbers.tolist(), labels, subjects, strict=True):
        writer.writerow([*(repr(v).replace(".", decimal) for v in pair), *others])
    study = read(text.getvalue(), subject="who")
    assert study._table.cells[0].numbers is not None
    np.testing.assert_array_equal(study.y, numbers)
    assert (study.X["x"].tolist(), study.subject.tolist()) == (labels, subjects)
    assert study.source.loc[N + 3, "a"] == repr(float(numbers[-1, 0])).replace(".", decimal)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("1,2", "Row 3002 has 2 fields"),
        ("1", "Row 3002 has 1 fields"),
        ("1,2,3,4\n1,2", "Row 3002 has 4 fields"),
        ("inf,2,3", "Row 3002, column 'a': 'inf'"),
        ("True,2,3", "Row 3002, column 'a': 'True'"),
        ('1,2,"3\n4,5,6', "Row 3002: a cell runs on"),
    ],
)
def test_a_late_fault_is_named(refusal, last, message):
    assert refusal(_rows(last)).startswith(message)


@pytest.mark.parametrize("last", ["2024-01-02T00:00:00", "", "2024-01-02"])
def test_time_stamps(read, refusal, last):
    stamps = pd.date_range("2024-01-01", periods=N, freq="s")
    rows = "at,a,b\n" + "".join(f"{stamp.isoformat()},1,2\n" for stamp in stamps)
    study = read(f"{rows}{last},1,2", exclude="at=2024-01-01T00:00:00")
    assert study.X["at"].tolist() == [*stamps[1:], pd.Timestamp(last)]
    for stray in "now", "2024-02-30T00:00:00":
        assert "is not a date" in refusal(f"{rows}{stray},1,2", covariates="at")


def test_a_late_gap_is_noted(read):
    study = read(_rows("1,2,N/A"))
    assert study.covariate_types == {"x": "number, 1 missing"}
    assert study.notes == ("Column 'x': cells with 'N/A' are read as missing.",)


def test_late_thousands_are_not_taken_for_decimals(refusal):
    assert "'1.000' is ambiguous" in refusal("a;b\n" + "1;2\n" * N + "1.000;2")


def test_late_rows_that_are_no_data(read):
    study = read(_rows("\n,,\nNA,1,1\n9,9,9\nMean,1,1\nEnd of export,,"))
    assert (study.n_rows_read, study.omitted_rows, study.row_numbers([N])) == (
        N + 2,
        (3004,),
        [3005],
    )
    assert noted(study, "Skipped as totals or summaries: row 3006")


@pytest.mark.parametrize(
    ("last", "exclude"),
    [("Simulated data", None), ("Simulated, all of it", 3002), ("1,2,3,4,5\n\n \n", 3002)],
)
def test_ragged_rows_leave_the_others_to_pandas(read, last, exclude):
    study = read(_rows(last), exclude=exclude)
    assert study._table.cells[2].numbers is not None
    assert study.X["x"].tolist() == [i % 3 for i in range(N)]
    assert study.y["a"].tolist() == [i % 7 + 0.5 for i in range(N)]


def test_the_limit_on_cells_comes_before_the_cells(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 3 * N)
    for last in "", '1,2,"3,4"':
        assert "than the limit" in refusal(_rows(last))


def _outcome(read, content, request):
    try:
        study = read(content, **request)
    except UsageError as error:
        return str(error)
    frames = study.X, study.y, study.source, study.identifiers.apply(lambda c: pd.factorize(c)[0])
    # A long file's note on missing values also lists those of the rows that are not used.
    notes = [note for note in study.notes if not note.endswith("are read as missing.")]
    return [*(frame.to_csv() for frame in frames), notes, study.left_out, study.omitted_rows]


_CELLS = st.sampled_from(
    [
        *["1", "2.5", "-3", "7"] * 8,
        *("", " ", "NA", ".", "1.234", " 4", "5 ", '"6"', '"1,5"', '""', "1e3", "01", "x", "Total"),
        *('"p\nq"', '"', '5"', "nan", "-999", "TRUE", "+", "1-2", "6:40", "\t", "#x"),
    ]
)
_LINES = st.one_of(
    *[st.tuples(_CELLS, _CELLS, _CELLS).map(",".join)] * 3,
    st.lists(_CELLS, min_size=1, max_size=5).map(",".join),
)
_REQUESTS = [{}, {"covariates": "x"}, {"group": "x"}, {"na": 7}, {"exclude": "x=1"}, {"exclude": 5}]


@settings(seeded, max_examples=400)
@given(
    st.sampled_from(["1,2.5,3", "1,NA,z", "1,2,NA"]),
    st.lists(_LINES, min_size=2, max_size=4),
    st.sampled_from(_REQUESTS),
)
@example("1,2,NA", ['1,1,"1,5"', "1,1.234,1"], {})
def test_both_splitters_agree(read, first, lines, request_):
    content = "\n".join(["a,b,x", "0.5,1,2", first, *lines])
    with pytest.MonkeyPatch.context() as patch:
        # As at full size, the rows that prove the table's decimal mark lie within the top.
        patch.setattr(numbers, "_SAMPLE", 2)
        expected = _outcome(read, content, request_)
        patch.setattr(delimited, "_TOP_ROWS", 3)
        patch.setattr(delimited, "_BLOCK", 5)
        assert _outcome(read, content, request_) == expected


def test_a_late_decimal_comma_is_read_alike_by_both_splitters(read, monkeypatch):
    content = "a,b,x\n" + "0.5,1,2\n" * N + '1,1,"1,5"\n1,1.234,1\n'
    long = _outcome(read, content, {})
    monkeypatch.setattr(delimited, "_TOP_ROWS", 2 * N)
    assert _outcome(read, content, {}) == long


@pytest.mark.parametrize("delimiter", [",", " "])
def test_distinct_texts_have_a_limit(read, refusal, monkeypatch, delimiter):
    monkeypatch.setattr(limits, "MAX_TEXTS", 2000)
    monkeypatch.setattr(delimited, "_MOST_SHARED", 100)

    def table(n_distinct):
        rows = "".join(f"1,2,t{i % n_distinct}\n" for i in range(N))
        return f"a,b,x\n{rows}".replace(",", delimiter)

    assert len(read(table(50), delimiter=delimiter).y) == N
    assert "limit of 2,000 distinct texts" in refusal(table(N), delimiter=delimiter)
