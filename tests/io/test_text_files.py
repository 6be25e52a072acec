import bz2
import gzip
import lzma
import os
import tarfile

import pytest

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io import read_study
from coat_sklearn.io._formats import limits
from tests.io.files import noted

CLEAN = "site,a,b\nKöln,1.5,2\nBonn,3,4.25\n"
READINGS = [[1.5, 2], [3, 4.25]]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",\n") + ",,,\n",
        CLEAN.replace("ö", "o\u0308"),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Study 7; final\n\nMethods,a,b\n"
        + CLEAN.replace("site,a,b", "site,a,b,x,y")
        .replace(",2\n", ",2,,\n")
        .replace("25\n", "25,,\n"),
        CLEAN.replace("a,b\n", " A ,B\n,mmHg,(ml/min)\n\n"),
        CLEAN + "Total,4.5,6.25\nSD,1,1\nSource: ward 3\n",
    ],
)
def test_files_as_people_save_them(read, content):
    study = read(content)
    assert study.y.to_numpy().tolist() == READINGS
    assert study.X.to_dict("list") == {"site": ["Köln", "Bonn"]}
    assert study.n_rows_read == 2


def test_an_assumed_code_page_is_reported_and_can_be_named(read):
    data = "site,a,b\nŁódź,1,2\n".encode("cp1250")
    assert noted(read(data), "--encoding")
    assert read(data, encoding="cp1250").X["site"].tolist() == ["Łódź"]


def test_skipped_rows_are_reported(read):
    study = read("My study\n\nid,a,b\n1,1,2\nMean,1,2\n2,3,4\nTotal,4,6\n")
    assert study.notes == (
        "Skipped above the column names: row 1, with 'My study'.",
        "Skipped as totals or summaries: rows 5, 7, with 'Mean'.",
    )
    assert study.source.index.tolist() == [4, 6]


@pytest.mark.parametrize(
    "labels", [["partial", "partial", "total", "total"], ["total"] * 3, ["Eva", "Ida", "Max"]]
)
def test_labels_that_sound_like_summaries_are_data(read, labels):
    study = read("x,a,b\n" + "".join(f"{label},1,2\n" for label in labels))
    assert study.X["x"].tolist() == labels


def test_a_last_row_of_sums_or_means_without_a_label(read, refusal):
    rows = "id,a,b\n" + "".join(f"{i},{i},{2 * i}\n" for i in range(1, 8))
    assert refusal(rows + ",28,56").startswith("Row 9 holds the sums")
    assert noted(read(rows + ",4,8"), "Row 9 is read as data, but looks like the means")


def test_extreme_readings_do_not_overflow_the_check_for_sums(read):
    assert read("a,b\n1,-1e308\n" + "1,2\n" * 6 + "1,1e308").y["b"].iloc[-1] == 1e308


def test_header_row_and_delimiter_can_be_given(read):
    study = read("a b\n9 9\na b\n1 2\n", header_row=3, delimiter=" ")
    assert study.y.to_numpy().tolist() == [[1, 2]]


def test_rows_are_counted_as_a_spreadsheet_shows_them(refusal):
    assert refusal('sep=,\nx,a,b\n"two\nlines",1,2\n\nz,?!,2').startswith("Row 4, column 'a': '?!'")


@pytest.mark.parametrize(
    "remark", ["slipped, redone, ok, see log\nsigned 3 May", "x" * 140_000], ids=["lines", "long"]
)
def test_valid_cells_of_any_shape(read, remark):
    study = read(f'side,a,b,comments\nl,1,2,"{remark}"\nr,3,4,\n')
    assert study.y.to_numpy().tolist() == [[1, 2], [3, 4]]
    assert (study.source["comments"].tolist(), study.notes) == ([remark, ""], ())


@pytest.mark.parametrize("rows", ['a,x,b\n1,",2\n3,",4\n5,z,6\n', 'a,b,x\n1,2,"\n3,4,z\n5,6,"\n'])
def test_ditto_marks_that_swallow_rows_are_valid_but_noted(read, rows):
    assert noted(read(rows), "In row 2, a quoted cell holds lines that look like rows")


def test_faults_in_unused_columns_do_not_matter(read):
    study = read('a,b,x,x,z\n1,2,<0.5,#REF!,"5" tall\n3,4,7,8,\n', covariates=[])
    assert study.X.shape == (2, 0)
    assert study.source.loc[2].tolist() == ["1", "2", "<0.5", "#REF!", "5 tall"]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n", {}, "no data rows"),
        (bytes(range(256)), {}, "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old .xls"),
        (b"a,b\n\xff,1", {"encoding": "utf-8"}, "not utf-8 text"),
        (CLEAN, {"encoding": "klingon"}, "is unknown"),
        (CLEAN, {"sheet": "1"}, "leave out --sheet"),
        (CLEAN, {"header_row": 9}, "--header-row 9"),
        (CLEAN, {"covariates": ["sight", "a"]}, "no column 'sight'"),
        (CLEAN, {"group": "sites"}, "the nearest: 'site'"),
        (CLEAN, {"m2": "A"}, "both name 'a'"),
        ("a b\n1 2\n", {}, "--delimiter"),
        ("a,b,a\n1,2,3\n", {}, "fits columns 1, 3"),
        ("a,b\n1,2\n1,5,2\n", {}, "Row 3 has 3 fields"),
        ("a,b,x\n1,2,\n1,5,2,\n", {}, "Row 3 has 4 fields"),
        ("x,a,b\n1,2,3\n1,2\n", {}, "Row 3 has 2 fields"),
        ('a,x,b\n1,"p,2\n3,"q,4\n5,z,6\n', {}, "Row 2: a cell runs on"),
        ('a,b,x\n1,2,"open\n3,4,z\n', {}, "Row 2: a cell runs on"),
        (b"RDX3\nX\n", {}, "R data file"),
        (b"%PDF-1.7", {}, "a PDF"),
        ('[{"a": 1, "b": 2}]', {}, "JSON"),
        ('x,a,b\nz,1,2\n"open end,3,4\nz,5,6\n', {}, "Row 3: a cell runs on"),
        ("a,b\n1,\n,2\n", {}, "No pair has"),
        ("a,b\n1,\n", {}, "'b' has no readings"),
    ],
)
def test_refusals_name_the_cause(refusal, content, settings, message):
    assert message in refusal(content, **settings)


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("absent", "Cannot read")])
def test_paths_that_are_no_file(tmp_path, name, message):
    with pytest.raises(UsageError, match=message):
        read_study(tmp_path / name, m1="a", m2="b")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_size_limits(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 8)
    assert "than the limit" in refusal(CLEAN)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_text(read, refusal, monkeypatch, packer):
    data = packer.compress(CLEAN.encode("utf-16"))
    assert read(data).X["site"].tolist() == ["Köln", "Bonn"]
    assert len(read(packer.compress(b"a,b\n1,2\n") + packer.compress(b"3,4\n")).y) == 2
    assert "damaged or cut off" in refusal(data[:-9])
    assert "unpack it" in refusal(packer.compress(data))
    assert "is empty" in refusal(packer.compress(b""))
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    message = refusal(packer.compress(b"a,b\n" + b"1,2\n" * 250))
    assert message.startswith("Unpacked, ")
    assert "than the limit" in message


def test_a_tar_archive_is_not_taken_for_text(refusal):
    assert "is an archive" in refusal(gzip.compress(tarfile.TarInfo("a,b").tobuf() + b"1,2\n"))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs pipes with names")
def test_a_pipe():
    reader, writer = os.pipe()
    os.write(writer, gzip.compress(CLEAN.encode()))
    os.close(writer)
    study = read_study(f"/dev/fd/{reader}", m1="a", m2="b")
    os.close(reader)
    assert study.y.to_numpy().tolist() == READINGS
