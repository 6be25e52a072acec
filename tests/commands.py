"""Fixtures that run the command in an empty folder."""

import json

import pytest

from coat_sklearn._cli import main
from coat_sklearn.datasets import make_activity_study


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(tmp_path):
    """The simulated activity study, saved as study.csv."""
    X, y, _ = make_activity_study(random_state=0)
    frame = X.join(y)
    frame.to_csv(tmp_path / "study.csv", index=False)
    return frame


@pytest.fixture
def run(capsys):
    """Run a command line that succeeds, and give what it prints."""

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert (status, err) == (0, "")
        return out

    return run


@pytest.fixture
def run_json(run):
    def run_json(line, *more):
        return json.loads(run(line, *more, "--json"), parse_constant=pytest.fail)

    return run_json


@pytest.fixture
def fails(capsys):
    """Run a command line that is refused, and give its one line."""

    def fails(line):
        status = main(line.split())
        out, err = capsys.readouterr()
        assert (status, out, err.count("\n")) == (2, "", 1)
        return err

    return fails
