import csv
import io

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from coat_sklearn._inputs.messages import UsageError
from tests.io.files import workbook

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)

numbers = st.floats(-1e9, 1e9)
labels = st.text('xyzäß,;|" ', max_size=6).map(lambda text: f"L{text}.")
fragments = st.sampled_from(
    [
        *("a", "b", "1", "2", "1.5", '"1,234"', "1e308", "7%", "", "NA", "-", "+", "<1", '"'),
        *(
            "Total",
            "#REF!",
            "01/02/03",
            "9999-12-31 24:00",
            "3 May 20",
            "6:40",
            "\0",
            "\u0663",
            "mg",
        ),
    ]
)
tables = st.lists(st.tuples(*[fragments | st.sampled_from("ab12")] * 3).map(",".join), max_size=8)
requests = st.sampled_from(
    [
        {},
        {"covariates": ["x"], "decimal": ","},
        {"group": "x"},
        {"subject": "x", "replicates": "unpaired"},
        {"m1": None, "m2": None},
        {"m1": ["a", "x"], "exclude": "x=1"},
        {"method_column": "a", "value_column": "b", "item_columns": ("x",)},
        {"method_column": "a", "value_column": "b", "subject": "x", "replicates": "unpaired"},
    ]
)


@seeded
@given(
    rows=st.lists(st.tuples(labels, numbers, numbers), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.lists(st.just(["Simulated study"]) | st.just([]), max_size=2),
)
def test_round_trip(read, rows, delimiter, decimal, encoding, newline, quoting, title):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*title, ["x", "a", "b"]])
    writer.writerows([x, *(f"{v:.17e}".replace(".", decimal) for v in pair)] for x, *pair in rows)
    study = read(text.getvalue().encode(encoding), covariates=["x"])
    assert list(zip(study.X["x"], study.y["a"], study.y["b"], strict=True)) == rows


def check_read_or_refused(read, content, **request):
    try:
        study = read(content, **request)
    except UsageError as error:
        message = str(error)
    else:
        assert len(study.sources) == len(study.X) == len(study.y) == len(study.identifiers)
        assert study.sources.max() < len(study.source) == study.n_rows_read
        return
    assert len(message.splitlines()) == 1


@seeded
@given(st.sampled_from([b"", b"a,b\n", b"a;b\n1;2\n", b"\xff\xfe", b"PK\x03\x04"]), st.binary())
def test_any_bytes_are_read_or_refused(read, start, rest):
    check_read_or_refused(read, start + rest)


@settings(seeded, max_examples=400)
@given(tables, requests)
def test_any_cells_are_read_or_refused(read, rows, request_):
    check_read_or_refused(read, "\n".join(["a,b,x", *rows]), **request_)


@settings(seeded, max_examples=50)
@given(st.integers(0, 4000), st.binary(min_size=1, max_size=4))
def test_a_damaged_workbook_is_read_or_refused(read, at, damage):
    data = workbook(data=[["a", "b"], [1, 2]])
    check_read_or_refused(read, data[:at] + damage + data[at + len(damage) :])
