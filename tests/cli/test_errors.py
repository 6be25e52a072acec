import os
import subprocess
import sys

import pytest

from coat_sklearn import __version__
from coat_sklearn._cli import main

FIT = "fit study.csv --m1 new --m2 reference"
TEST = "test study.csv --m1 new --m2 reference --group"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", "required: {demo,fit,test,regress,apply,confirm}"),
        ("fit study.csv --m1 new", "required: --m2"),
        ("fit absent.csv --m1 a --m2 b", "Cannot read absent.csv"),
        (f"{FIT} --covariates agee", "the nearest: 'age'"),
        (f"{FIT} --covariates --labels a.csv", "no covariate to split on"),
        (f"{FIT} --margin-percent 5 --margin-percent 20", "one value, but got 5.0 and 20.0"),
        (f"{FIT} --coverage 0.95 --coverage 0.8", "--coverage takes one value"),
        (f"{FIT} --include-mean --include-pair-mean", "--include-mean contradicts"),
        ("test study.csv --m1 new --m2 reference", "required: --group"),
        (f"{FIT} --alpha x", "--alpha: invalid float value"),
        (f"{FIT} --alpha 5", "--alpha must be a number in (0, 1]"),
        (f"{FIT} --max-depth 0", "--max-depth must be an integer of at least 1; got 0"),
        (f"{FIT} --coverage 95", "--coverage must be a number in (0, 1)"),
        (f"{FIT} --margin 1 2", "--margin must be a positive number, or two numbers"),
        (f"{FIT} --scale log --margin 0.8 1.25", "pass --margin-ratio 0.8 1.25"),
        (f"{FIT} --margin-ratio 0.8 1.25", "needs --scale log"),
        (f"{FIT} --scale log --margin-ratio 0 2", "needs 0 < LOW"),
        (f"{FIT} --trim 0.2", "ctreetrafo has no --trim; that setting is for mob, rankscan"),
        (f"{FIT} --estimator ctreebaseline --target bias", "has no --target"),
        (f"{FIT} --random-state 0", "--random-state needs --pvalue-method permutation"),
        (f"{FIT} --replicates paired", "--replicates needs --subject"),
        (f"{FIT} --subject age --replicates unpaired --scale percent", "--replicates unpaired has"),
        (f"{FIT} --subject age --replicates unpaired", "first value, or leave the column out."),
        (f"{TEST} sex --n-resamples 99", "needs --pvalue-method permutation"),
        (f"{TEST} sex --categorical sex", "unrecognized arguments: --categorical"),
        (f"{TEST} bmi", "of 'bmi' is too small"),
    ],
)
def test_one_line_in_the_commands_terms(study, fails, line, expected):
    assert expected in fails(line)


def test_rows_are_those_of_the_file(study, fails):
    study.loc[0, "reference"], study.loc[6, "new"] = None, 0
    study.to_csv("study.csv", index=False)
    assert "'new' is <= 0 in row 8. Use --scale difference." in fails(f"{FIT} --scale log")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--version", f"coat-sklearn {__version__}"),
        ("demo --help", "--data"),
        ("fit --help", "--min-samples-leaf"),
        ("test --help", "--group"),
    ],
)
def test_help_and_version(capsys, line, expected):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert expected in capsys.readouterr().out


def run_module(**options):
    command = [sys.executable, "-m", "coat_sklearn", *FIT.split()]
    return subprocess.run(command, stderr=subprocess.PIPE, timeout=120, **options)


def test_a_terminal_that_cannot_show_a_label(study):
    study.rename(columns={"age": "\u00e2ge\x1b"}).to_csv("study.csv", index=False)
    done = run_module(stdout=subprocess.PIPE, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\xe2ge\x1b <= 50" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe(study):
    reader, writer = os.pipe()
    os.close(reader)
    done = run_module(stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("line", [FIT, "--version"])
def test_a_full_disk_behind_standard_output(study, line):
    command = [sys.executable, "-m", "coat_sklearn", *line.split()]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=buffered)
    [message] = done.stderr.decode().splitlines()
    assert done.returncode == 2
    assert "Cannot write the output: No space left on device" in message
