"""DataFrames, and files whose columns have types."""

import io
import re
import sys
from datetime import time, timedelta

import numpy as np
import pandas as pd
import pytest

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import read_study
from tests.io.files import LONG, noted

METHODS = {"m1": "a", "m2": "b"}


def _covariates():
    return pd.DataFrame(
        {
            "count": [3, 50, 3],
            "nullable": pd.array([1, None, 2], dtype="Int64"),
            "exact": [0.1 + 0.2, 1.234, 1e-300],
            "flag": [True, False, True],
            "stage": pd.Categorical(["low", "NA", None], ["low", "NA", "high"], ordered=True),
            "seen": pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"),
            "worn": pd.to_timedelta([1, 2, None], unit="h"),
            "at": [time(9), None, time(13, 0, 1)],
        }
    )


def test_a_frames_types_survive():
    X = _covariates()
    frame = X.assign(a=[1 / 3, 2.345, 3], b=[1, 2, 3]).set_axis(list("zyx"))
    study = read_study(frame, **METHODS)
    pd.testing.assert_frame_equal(study.X, X, check_exact=True)
    assert study.y.to_dict("list") == {"a": [1 / 3, 2.345, 3], "b": [1, 2, 3]}
    assert (study.name, study.delimiter, study.notes) == ("a DataFrame", None, ())
    frame.loc["z", "count"] = 99
    assert study.source["count"].to_dict() == {0: "3", 1: "50", 2: "3"}


def test_a_long_frame_is_paired():
    X = _covariates()
    halves = [
        X.assign(meth=name, item=[7, 8, 9], y=y) for name, y in (("a", [1, 2, 3]), ("b", [4, 5, 6]))
    ]
    study = read_study(pd.concat([halves[0], halves[1][::-1]]).set_index("item"), **METHODS, **LONG)
    pd.testing.assert_frame_equal(study.X, X, check_exact=True)
    assert study.y.to_dict("list") == {"a": [1, 2, 3], "b": [4, 5, 6]}
    assert study.row_numbers([0]) == [0, 5]


@pytest.mark.parametrize("names", [[0, 1, 2], [("x", 1), ("x", 2), ("z", 1)]])
def test_names_that_are_no_text(names):
    frame = pd.DataFrame([[1.0, 2, 30], [3, 4, 50]], columns=pd.Index(names))
    study = read_study(frame, m1=names[0], m2=names[1], covariates=names[2])
    assert (list(study.y), study.X[names[2]].tolist()) == (names[:2], [30, 50])


def test_subjects_and_groups_keep_their_values():
    group = pd.Categorical(["low", "high"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({"a": [1, 2], "b": [1, 2], "who": [2**60, 2**60 + 1], "g": group})
    study = read_study(frame, subject="who", group="g", **METHODS)
    assert study.subject.tolist() == [2**60, 2**60 + 1]
    assert study.group.dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert read_study(frame, exclude=f"who={2**60}", **METHODS).excluded_rows == (0,)


def test_text_in_a_frame():
    frame = pd.DataFrame(
        {
            "a": ["1,5", 2.125],
            "b": pd.to_timedelta(["90s", "1h"]),
            "zip": ["01234", "99999"],
            "seen": ["2024-01-31", None],
        }
    )
    study = read_study(frame, **METHODS)
    assert study.y.to_dict("list") == {"a": [1.5, 2.125], "b": [1.5, 60]}
    assert study.X["zip"].tolist() == ["01234", "99999"]
    assert study.covariate_types["seen"] == "date, 1 missing"


def test_codes_for_missing_values_in_a_frame():
    frame = pd.DataFrame(
        {"a": [1, 999, 3], "b": 1, "x": [999, 5, 6], "g": pd.Categorical(["u", "u", "refused"])}
    )
    study = read_study(frame, na=[999, "refused"], **METHODS)
    assert (study.omitted_rows, study.X.isna().to_numpy().tolist()) == (
        (1,),
        [[True, False], [False, True]],
    )


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (
            pd.DataFrame({"a": [1, "x"], "b": 1}, index=[7, 8]),
            {},
            r"Row 1 \(counted from 0, as by iloc\), column 'a'",
        ),
        (pd.DataFrame({"a": [1, np.inf], "b": 1}), {}, "'inf' is too large"),
        (pd.DataFrame({"a": [True], "b": 1}), {}, "'TRUE' is not a number"),
        (pd.DataFrame({"a": [], "b": []}), {}, "no data rows"),
        (pd.DataFrame({"a": [1], "b": 1}), {"header_row": 1}, "leave out header_row"),
        (np.ones((2, 2)), {}, "must be a path or a DataFrame; got numpy.ndarray"),
    ],
)
def test_refusals(source, settings, message):
    with pytest.raises(UsageError, match=message):
        read_study(source, **METHODS, **settings)


def test_parquet(read):
    pytest.importorskip("pyarrow")
    X = _covariates()
    study = read(X.assign(a=[1, None, 3], b=1 / 3).to_parquet())
    pd.testing.assert_frame_equal(study.X, X.iloc[[0, 2]].reset_index(drop=True), check_exact=True)
    assert (study.omitted_rows, study.y["b"].tolist()) == ((2,), [1 / 3, 1 / 3])


CODED = pd.DataFrame(
    {"a": [1.5, 2, 3], "b": [1, 2, 2], "side": [2, 1, 9], "pain": [0, 4, 10], "ward": [1, 2, 1]}
)
LABELS = {
    "b": {1: "mild", 2: "severe"},
    "side": {1: "right", 2: "left", 9: "refused"},
    "pain": {0: "none", 10: "worst"},
    "ward": {1: "other", 2: "other"},
}


@pytest.mark.parametrize("version", [114, 118])
def test_stata(read, version):
    data = io.BytesIO()
    CODED.to_stata(data, write_index=False, value_labels=LABELS, version=version)
    study = read(data.getvalue())
    assert study.y.to_dict("list") == {"a": [1.5, 2, 3], "b": [1, 2, 2]}
    assert study.X.to_dict("list") == {
        "side": ["left", "right", "refused"],
        "pain": [0, 4, 10],
        "ward": ["other (1)", "other (2)", "other (1)"],
    }
    assert noted(study, "only some values have labels ('0 = none', '10 = worst')")
    assert noted(study, "the readings are the codes of its labels ('mild', 'severe')")
    for code in 9, "refused":
        assert read(data.getvalue(), na=code).X["side"].isna().tolist() == [False, False, True]
    for entry in "side=2", "side=left":
        assert read(data.getvalue(), exclude=entry).excluded_rows == (1,)


def test_spss(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = tmp_path / "study.sav"
    pyreadstat.write_sav(
        CODED.assign(a=[1.5, 2, -1], clock=[3600.0, 7200, 0], worn=[90_000.0, 60, 0]),
        str(path),
        variable_value_labels=LABELS,
        missing_ranges={"a": [-1], "side": [1]},
        variable_measure={"side": "ordinal"},
        variable_format={"clock": "TIME8", "worn": "TIME8"},
    )
    study = read_study(path, **METHODS)
    assert (study.y["a"].tolist(), study.omitted_rows) == ([1.5, 2], (3,))
    assert study.covariate_types["side"] == "ordered category (1 level), 1 missing"
    assert study.X["clock"].tolist() == [time(1), time(2)]
    assert study.X["worn"].tolist() == [timedelta(hours=25), timedelta(minutes=1)]
    assert noted(study, "Columns 'a', 'side': the codes that the file declares as missing")


def test_sas_transport(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"a": [1.5, None, 0], "b": [1.0, 2, 3], "side": ["left", "left", "right"]})
    pyreadstat.write_xport(frame, str(tmp_path / "study.xpt"))
    study = read_study(tmp_path / "study.xpt", **METHODS)
    assert study.X.join(study.y).to_numpy().tolist() == [["left", 1.5, 1], ["right", 0, 3]]


@pytest.mark.parametrize(
    ("start", "library"),
    [
        (b"$FL2@(#)", "pyreadstat"),
        (b"PAR1\x15", "pyarrow"),
        (b"\xd0\xcf\x11\xe0", "xlrd"),
    ],
)
def test_a_missing_library_names_the_extra(refusal, monkeypatch, start, library):
    monkeypatch.setitem(sys.modules, library, None)
    assert re.search(rf"needs {library}; .*pip install '\.\[formats\]'", refusal(start))


@pytest.mark.parametrize("kind", ["binary", "large_binary", "dictionary"])
def test_parquet_text_without_its_annotation(read, kind):
    arrow = pytest.importorskip("pyarrow")
    parquet = pytest.importorskip("pyarrow.parquet")

    def written(encoding):
        texts = ["Plzeň".encode(encoding), None, b"Bonn"]
        site = arrow.array(texts, kind.replace("dictionary", "binary"))
        site = site.dictionary_encode() if kind == "dictionary" else site
        table = arrow.table({"a": [1, 2, 3], "b": [b"1.5", b"2", b"4"], "site": site})
        parquet.write_table(table, file := io.BytesIO())
        return file.getvalue()

    in_arrow = pd.read_parquet(io.BytesIO(written("utf-8")), dtype_backend="pyarrow")
    for study in (
        read(written("utf-8")),
        read(written("cp1250"), encoding="cp1250"),
        read_study(in_arrow, m1="a", m2="b"),
    ):
        assert study.X["site"].dropna().to_dict() == {0: "Plzeň", 2: "Bonn"}
        assert study.y["b"].tolist() == [1.5, 2, 4]
    assert noted(read(written("cp1250")), "Windows-1252 is assumed")


def test_bytes_in_a_frame_are_text():
    frame = pd.DataFrame({"a": [1, 2, 3], "b": 2, "site": ["Köln".encode(), "Köln", b"NA"]})
    assert read_study(frame, m1="a", m2="b").covariate_types == {
        "site": "category (1 level), 1 missing"
    }
