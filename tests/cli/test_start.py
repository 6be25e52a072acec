"""The parser imports no analysis, and so spells out what the library knows."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import coat_sklearn as coat
from coat_sklearn._agreement.reporting import CI_METHODS
from coat_sklearn._analyses import group_result
from coat_sklearn._analyses.plain import PLAIN_LIMITS
from coat_sklearn._cli.flags import OUTPUTS, TREE_PARAMETERS
from coat_sklearn._cli.parser import build_parser
from coat_sklearn._estimators.lookup import ESTIMATORS
from coat_sklearn._findings.settings import KEYWORDS
from coat_sklearn._inputs.readings import SCALES
from coat_sklearn._inputs.schema import DATE_ORDERS
from coat_sklearn._method_regression.result import METHODS
from coat_sklearn.io._request import DECIMALS
from coat_sklearn.strategies._statistics.tails import CORRECTIONS


def flags_of(command):
    parser = build_parser()._subparsers._group_actions[0].choices[command]
    return {action.dest: action for action in reversed(parser._actions)}


@pytest.mark.parametrize("line", ["--help", "--version", "fit --help", "fit a.csv --margn 5"])
def test_help_and_a_mistyped_flag_load_no_library(line):
    command = [sys.executable, "-X", "importtime", "-m", "coat_sklearn", *line.split()]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    assert "coat_sklearn._cli.parser" in imports
    assert not re.search(r"\| +(numpy|pandas|scipy|sklearn)\b", imports)


def test_modules_are_attributes_and_the_stub_exports_every_name():
    code = "import coat_sklearn as c; c.plot.plot_tree, c.io.read_study, c.report.write_report"
    subprocess.run([sys.executable, "-c", code], check=True)
    stub = Path(coat.__file__).with_suffix(".pyi").read_text()
    assert [name for name in dir(coat) if f" {name} as {name}\n" not in stub] == []
    assert "io" not in coat.__all__


def test_every_flag_of_fit_and_test_is_a_keyword_of_analyse():
    own = {"help", "file", "plan", "json", *OUTPUTS}
    assert (flags_of("fit").keys() | flags_of("test").keys()) - own <= KEYWORDS


def test_every_lazy_name_loads_and_completes():
    assert "bland_altman" in coat.__all__
    assert set(coat.__all__) <= set(dir(coat))
    assert all(getattr(coat, name) for name in coat.__all__)


@pytest.mark.parametrize(
    ("command", "name", "choices"),
    [
        ("fit", "scale", SCALES),
        ("fit", "ci_method", CI_METHODS),
        ("fit", "limits", PLAIN_LIMITS),
        ("fit", "estimator", ESTIMATORS),
        ("fit", "correction", CORRECTIONS),
        ("fit", "decimal", DECIMALS),
        ("fit", "date_order", DATE_ORDERS),
        ("test", "correction", group_result.CORRECTIONS),
        ("regress", "method", METHODS),
    ],
)
def test_choices_are_the_librarys(command, name, choices):
    assert list(flags_of(command)[name].choices) == list(choices)


@pytest.mark.parametrize("name", [*TREE_PARAMETERS, "n_resamples"])
def test_help_gives_the_estimators_defaults(name):
    owners = {k: v().get_params()[name] for k, v in ESTIMATORS.items() if name in v().get_params()}
    [default] = set(owners.values())
    only = "" if len(owners) == len(ESTIMATORS) else f"; for {', '.join(owners)}"
    assert not default or flags_of("fit")[name].help.endswith(f"(default: {default}{only})")


@pytest.mark.parametrize("name", ["alpha", "n_resamples", "random_state"])
def test_help_gives_the_tests_defaults(name):
    default = inspect.signature(coat.bland_altman_test).parameters[name].default
    assert flags_of("test")[name].help.endswith(f"(default: {default})")


def test_jobs_change_no_result(study, run, fails):
    line = "fit study.csv --m1 new --m2 reference --covariates age --assess --json"
    assert run(line) == run(f"{line} --jobs 2")
    assert "-1 for all cores" in fails(f"{line} --jobs 0")
