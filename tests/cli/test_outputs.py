import errno
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FIT = "fit study.csv --m1 new --m2 reference"


def test_the_input_is_never_written_over(study, fails):
    before = Path("study.csv").read_bytes()
    os.mkdir("folder")
    os.symlink("study.csv", "soft.csv")
    os.link("study.csv", "hard.csv")
    for name in "study.csv", "folder/../study.csv", "soft.csv", "hard.csv":
        assert "is the input file" in fails(f"{FIT} --labels {name}")
    assert Path("study.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--report out.html --labels ./out.html", "--report and --labels both name"),
        ("--plot tree.jpg", "must end in .png or .svg or .pdf"),
        ("--report absent/out.html", "there is no folder"),
        ("--report .", "is a folder"),
    ],
)
def test_paths_are_checked_before_the_file_is_read(fails, flags, expected):
    assert expected in fails(f"{FIT} {flags}")
    assert os.listdir() == []


def test_a_full_disk_leaves_the_older_file(study, fails, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.csv").write_text("older")
    monkeypatch.setattr(os, "fsync", full)
    assert "Cannot write out.csv: No space left" in fails(f"{FIT} --labels out.csv")
    assert Path("out.csv").read_text() == "older"
    assert sorted(os.listdir()) == ["out.csv", "study.csv"]


def test_sigterm_leaves_no_half_of_a_file(study, run, monkeypatch):
    def terminate(_):
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL  # or the tests would end here
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "fsync", terminate)
    with pytest.raises(SystemExit, match="143"):
        run(f"{FIT} --labels out.csv")
    assert os.listdir() == ["study.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_private_file_stays_private(study, run):
    Path("out.csv").touch(0o600)
    run(f"{FIT} --labels out.csv")
    assert Path("out.csv").stat().st_mode & 0o777 == 0o600


def test_labels_follow_the_rows_and_keep_an_older_subgroup(study, run):
    study.loc[2, "new"] = None
    study.assign(Subgroup="old").to_csv("study.csv", index=False)
    run(f"{FIT} --labels out.csv")
    out = pd.read_csv("out.csv")
    expected = np.where(study["age"] <= 50, 1.0, np.where(study["worn_at"] == "hip", 3, 4))
    expected[2] = np.nan
    np.testing.assert_array_equal(out["subgroup_2"], expected)
    assert set(out["Subgroup"]) == {"old"}
    assert set(out.loc[expected == 1, "subgroup_2_rule"]) == {"age <= 50"}


def test_labels_use_the_subjects_mean(run):
    # The subjects' rows overlap, so that their pair means would straddle the cut.
    level = np.repeat(np.arange(60.0), 2)
    mean = 100 + level + np.tile([-20, 20], 60)
    difference = 9 * (level >= 30) + np.sin(np.arange(120))
    frame = pd.DataFrame({"id": level, "a": mean + difference / 2, "b": mean - difference / 2})
    frame[::-1].to_csv("study.csv", index=False)
    run("fit study.csv --m1 a --m2 b --subject id --include-mean --max-depth 1 --labels out.csv")
    out = pd.read_csv("out.csv")
    np.testing.assert_array_equal(out["subgroup"], np.where(out["id"] < 30, 1, 2))


def test_no_cell_becomes_a_formula(study, run):
    cells = ["=1+1", "@SUM(A1)", "-2+3", "+A1", "-1,5", "-3e-2", "-", "\u00e9"]
    frame = study.rename(columns={"age": "=age"}).assign(comments=cells * 50)
    frame.to_csv("study.csv", index=False, sep=";", decimal=",")
    run(f"{FIT} --labels out.csv")
    out = pd.read_csv("out.csv", sep=";", dtype=str)
    assert list(out["comments"][:8]) == [f"'{cell}" for cell in cells[:4]] + cells[4:]
    assert out.columns[0] == "'=age"
    assert out["subgroup_rule"].str.startswith("'=age").all()
