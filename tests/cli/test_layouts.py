"""Each layout goes through the commands, and a saved tree remembers it. Simulated unless shared."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from coat_sklearn._cli.parser import FlagError, build_parser
from tests.shared import read_shared, shared_path

SAME = "These are the rows that the tree was fitted on"
WIDE = "--m1 a1 --m1 a2 --m2 b1 --m2 b2 --replicates"
LONG = "--m1 a1 --m2 b1 --method-column by --value-column y --item-column item"


@pytest.fixture
def frame():
    """Save a study in which a1 and a2 read 6 too high above 50 years, wide and long."""
    rng, n = np.random.default_rng(0), 80
    age, truth = rng.integers(20, 80, n), rng.normal(100, 10, n)
    readings = {name: truth + rng.normal(size=n) for name in ("a1", "a2", "b1", "b2")}
    frame = pd.DataFrame({"item": range(n), "age": age, "old": age > 50, **readings})
    frame[["a1", "a2"]] += 6 * frame[["old"]].to_numpy()
    frame = frame.assign(error=frame["a1"] - frame["b1"]).round(2)
    frame.to_csv("wide.csv", index=False)
    frame.melt(["item", "age"], ["a1", "b1"], "by", "y").to_csv("long.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("wide.csv", "--m1 a1 --m1 a2 --m2 b1"),
        ("wide.csv", "--m1 a1 --m1 b2 --m2 b1"),
        ("wide.csv", "--m1 a1 --m1 a2 --m2 b1 --limits regression"),
        ("wide.csv", f"{WIDE} paired"),
        ("wide.csv", f"{WIDE} paired --limits regression"),
        ("wide.csv", f"{WIDE} unpaired"),
        ("wide.csv", "--difference error"),
        ("long.csv", LONG),
        ("long.csv", f"{LONG} --subject item --replicates unpaired"),
    ],
)
def test_apply_and_confirm_need_no_flag(frame, run, run_json, file, flags):
    fit = run_json(f"fit {file} {flags} --covariates age --save-tree t.json --labels fit.csv")
    confirmed = run_json(f"confirm t.json {file}")
    assert len(fit["subgroups"]) > 1
    for key in "n", "bias", "sd":
        expected = [row[key] for row in fit["subgroups"]]
        assert [row[key] for row in confirmed["subgroups"]] == approx(expected)
    assert SAME in json.dumps(confirmed)
    run(f"apply t.json {file} --labels new.csv")
    fitted, new = (pd.read_csv(name).filter(regex="subgroup$") for name in ("fit.csv", "new.csv"))
    assert len(new.columns) > 0
    for name in fitted:
        assert new.get(name, new.iloc[:, 0]).equals(fitted[name])


def test_a_tree_of_a_long_table_takes_a_wide_one(frame, run, run_json):
    run(f"fit long.csv {LONG} --covariates age --save-tree t.json")
    assert SAME in json.dumps(run_json("confirm t.json wide.csv"))
    assert SAME not in json.dumps(run_json("confirm t.json wide.csv --m1 a2"))


def test_a_missing_subject_column_is_not_replaced_by_the_row(frame, run, fails):
    run("fit wide.csv --m1 a1 --m1 b2 --m2 b1 --subject item --covariates age --save-tree t.json")
    frame.drop(columns="item").to_csv("new.csv", index=False)
    assert "confirm needs --subject" in fails("confirm t.json new.csv")
    assert len(pd.read_csv(io.StringIO(run("apply t.json new.csv")))) == len(frame)
    assert "tells the devices 'a1', 'b2' apart" in fails("apply t.json new.csv --m1 a2")


def test_a_single_row_with_a_gap(frame, run, fails):
    run("fit wide.csv --m1 a1 --m2 b1 --covariates old --save-tree t.json")
    Path("new.csv").write_text("item,old\n1,\n")
    assert "'old' is missing" in run("apply t.json new.csv --labels out.csv")
    Path("new.csv").write_text("item,old\n1,ja\n")
    assert "none of the levels of the fit" in fails("apply t.json new.csv")


def test_a_tree_of_the_last_format_reads_as_it_did(frame, run, fails):
    run("fit wide.csv --m1 a1 --m1 b2 --m2 b1 --covariates age --save-tree t.json")
    expected = run("apply t.json wide.csv")
    state = json.loads(Path("t.json").read_text()) | {"format_version": 2}
    del state["fit"]["schema"]
    Path("t.json").write_text(json.dumps(state))
    assert run("apply t.json wide.csv") == expected


def test_ready_differences_do_without_the_pair_mean(frame, run, run_json, fails):
    fit = "fit wide.csv --difference error"
    plain = run_json(f"{fit} --covariates --margin 9 --plot a.svg --report a.html")
    assert plain["overall"]["sd"] == approx(frame["error"].std())
    assert (plain["direction"], plain["settings"]["difference"]) == ("error", "error")
    tree = run_json(f"{fit} --covariates old --margin 9 --plot b.svg --report b.html")
    means = frame.groupby("old")["error"].mean().tolist()
    assert [row["bias"] for row in tree["subgroups"]] == approx(means)
    test = run_json("test wide.csv --difference error --group old --plot c.svg")
    assert [row["bias"] for row in test["groups"]] == approx(means)
    for name in "a.svg", "b.svg", "c.svg":
        assert "Row number" in Path(name).read_text()
    for flags in "--scale log", "--limits regression", "--include-mean", "--x-axis m2 --plot d.svg":
        assert "--difference gives neither" in fails(f"{fit} --covariates age {flags}")
    assert "regress needs both readings" in fails("regress wide.csv --difference error")


def column_flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    for command, parser in commands.items():
        for action in parser._actions:
            if action.metavar == "COL":
                yield command, action.option_strings[0], action.dest


@pytest.mark.parametrize(("command", "flag", "name"), list(column_flags()))
def test_no_flag_drops_a_column(command, flag, name):
    files = ["t.json", "f.csv"] if command in ("apply", "confirm") else ["f.csv"]
    group = ["--group", "g"] if command == "test" and flag != "--group" else []
    words = [command, *files, *group, flag, "one", flag, "two"]
    if flag in ("--m1", "--m2", "--covariates", "--categorical", "--item-column"):
        assert getattr(build_parser().parse_args(words), name) == ["one", "two"]
    else:
        with pytest.raises(FlagError, match=f"{flag} takes one column, but got 'one' and 'two'"):
            build_parser().parse_args(words)


@pytest.mark.parametrize("command", ["fit", "test --group old", "regress"])
def test_a_repeated_m2_needs_replicates(frame, fails, run, command):
    assert "If they are replicates" in fails(f"{command} wide.csv --m1 a1 --m2 b1 --m2 b2")
    assert "each row is a subject" in " ".join(run(f"{command} wide.csv {WIDE} paired").split())


def test_blood_pressures_in_columns_give_the_published_values(run_json):
    wide = read_shared("sbp.csv").pivot(index="item", columns="repl", values=["J", "S"])
    wide.set_axis([f"{m}{i}" for m, i in wide], axis=1).to_csv("sbp.csv")
    flags = "--m1 J1 --m1 J2 --m1 J3 --m2 S1 --m2 S2 --m2 S3 --replicates unpaired"
    found = run_json(f"fit sbp.csv {flags}")
    assert (found["overall"]["bias"], found["overall"]["sd"]) == approx((-15.619608, 20.948949))
    assert found["direction"] == "J - S"


def test_a_code_of_the_device_leaves_the_covariate_alone(run_json):
    flags = "fit --m2 reference --covariates speed --na new=0 --m1 new"
    at_rest = run_json(flags, shared_path("dropout_code.csv", "cases"))["subgroups"][0]
    assert (at_rest["rule"], at_rest["bias"]) == ("speed <= 0", approx(5.88, abs=0.005))
