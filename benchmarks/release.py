"""The CPU time of ``fit``, ``assess`` and the command, as a ratio to that of a released commit.

Run ``python -m benchmarks.release`` in a clone.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.partykit import ONE_THREAD
from benchmarks.report import duration, environment, print_table

RELEASE = "828f9d3"
# These run in each checkout, so they may use only what the release has.
START = """
import json, pathlib, sys, time, timeit
import pandas as pd
import coat_sklearn as coat
from coat_sklearn import datasets

def best(call, repeats):
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeats))

found, real = {}, pathlib.Path(sys.argv[1])
"""
FIT = """
for rows, repeats in (1000, 60), (100_000, 3):
    X, y, _ = datasets.make_scenario("tree2", rows, 0, as_frame=False)
    Xs, ys, _, s = datasets.make_repeated_scenario("repeated_bias", rows // 4, 0, as_frame=False)
    fits = {
        "CTreeTrafo": lambda: coat.CTreeTrafoAgreement().fit(X, y),
        "MOB": lambda: coat.MOBAgreement().fit(X, y),
        "RankScan": lambda: coat.RankScanAgreement().fit(X, y),
        "CTreeTrafo, subjects": lambda: coat.CTreeTrafoAgreement().fit(Xs, ys, subject=s),
    }
    for name, fit in fits.items():
        count = min(repeats, 5) if name == "RankScan" else repeats
        found[f"{name}, {rows:,} rows"] = best(fit, count), fit().get_n_leaves()
"""
ASSESS = """
X, y, _, subject = datasets.make_condition_scenario("conditions_bias", 30, 0)
studies = {"simulated conditions": (X, y, subject, {})}
if real.exists():
    methods = ["Fitbit_HR", "GoldStandard_HR"]
    data = pd.read_csv(real / "wearables.tsv", sep="\\t").dropna(subset=methods)
    studies["Fitbit by state"] = data[["state"]], data[methods], data["subject"], {}
    data = pd.read_csv(real / "air_sensors.csv")
    X, y = data[["humidity_a", "temp_Celsius"]], data[["A_B_Avg", "conc"]]
    for depth in 2, None:
        settings = {"limits": "regression", "max_depth": depth}
        studies[f"air sensors, lines, max_depth={depth}"] = X, y, data["sensor_index"], settings
for name, (X, y, subject, settings) in studies.items():
    tree = coat.CTreeTrafoAgreement(**settings).fit(X, y, subject=subject)
    seconds = best(lambda: coat.assess(tree, X, y, subject=subject, progress=False), 1)
    found[name] = seconds, tree.get_n_leaves()
"""
COMMAND = """
import resource, subprocess, tempfile
import numpy as np

def run(*words):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "coat_sklearn", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, "-"

with tempfile.TemporaryDirectory() as folder:
    found["--version"], report = run("--version"), ("--report", f"{folder}/report.html")
    if real.exists():
        flags = "--m1 A_B_Avg --m2 conc --subject sensor_index --covariates humidity_a temp_Celsius"
        air = "fit", real / "air_sensors.csv", *flags.split(), "--margin", 5
        found["air sensors, report"] = run(*air, *report)
    rng = np.random.default_rng(0)
    (a, b), m2 = rng.integers([10, 7], size=(200_000, 2)).T, rng.gamma(99, 1, 200_000)
    table = pd.DataFrame({"a": a, "b": b, "m1": rng.normal(m2 + a + 3 * b), "m2": m2})
    table.round(2).to_csv(f"{folder}/large.csv", index=False)
    flags = "--m1 m1 --m2 m2 --covariates a b --margin 20 --max-leaf-nodes 70"
    for name, output in {"text": (), "JSON": ("--json",), "report": report}.items():
        found[f"200,000 rows, {name}"] = run("fit", f"{folder}/large.csv", *flags.split(), *output)
"""
PARTS = {"fit": FIT, "assess": ASSESS, "command": COMMAND}


def measure(part: str, checkout: str) -> dict[str, list[float]]:
    """Give each case's seconds and leaves, in a process of its own."""
    program = f"{START}{PARTS[part]}print(json.dumps(found))"
    command = [sys.executable, "-c", program, str(Path("../shared/real").resolve())]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=os.environ | ONE_THREAD))


def main() -> None:
    """Time both in turn, and print the best time of each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each side takes")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit, "coat_sklearn"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for part in options.only:
            rounds = [(measure(part, folder), measure(part, ".")) for _ in range(options.rounds)]
            rows = []
            for case in rounds[0][0]:
                old, new = (min(turns[side][case] for turns in rounds) for side in (0, 1))
                rows.append(
                    {
                        part: case,
                        "leaves": f"{old[1]}, {new[1]}",
                        options.commit: duration(old[0]),
                        "now": duration(new[0]),
                        "ratio": f"{new[0] / old[0]:.2f}",
                    }
                )
            print_table(f"Against {options.commit}: {environment()}", rows)


if __name__ == "__main__":
    main()
