"""The command's CPU time on one thread, as a ratio to that of the default estimator.

Run ``python -m benchmarks.command``. The real studies are read from ``../shared``.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.partykit import ONE_THREAD
from benchmarks.report import duration, environment, print_table

AIR = (
    "fit {real}/air_sensors.csv --m1 A_B_Avg --m2 conc --covariates humidity_a temp_Celsius "
    "--margin 5"
)
REPORT = "--report {folder}/report.html"
# Each study's command line, and what is added to it. The first addition is the yardstick.
ESTIMATORS = ["", "--estimator mob", "--estimator margin", "--estimator rankscan"]
STUDIES = {
    "air": (f"{AIR} --max-leaf-nodes 8", ESTIMATORS),
    "subjects": (f"{AIR} --subject sensor_index {REPORT}", [*ESTIMATORS, "--limits regression"]),
    "large": (
        "fit {folder}/large.csv --m1 m1 --m2 m2 --covariates a b --margin 20 --max-leaf-nodes 70",
        ["", "--json", REPORT],
    ),
}


def write_large_study(path: Path) -> None:
    """Simulate 200,000 pairs in 70 subgroups."""
    rng = np.random.default_rng(0)
    (a, b), m2 = rng.integers([10, 7], size=(200_000, 2)).T, rng.gamma(99, 1, 200_000)
    table = pd.DataFrame({"a": a, "b": b, "m1": rng.normal(m2 + a + 3 * b), "m2": m2})
    table.round(2).to_csv(path, index=False)


def cpu_seconds(line: str, folder: str) -> float:
    """Run a command line, and give its user and system time."""
    words = [word.format(real="../shared/real", folder=folder) for word in line.split()]
    command = [sys.executable, "-m", "coat_sklearn", *words]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True, env=os.environ | ONE_THREAD)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    """Time a study's runs in turn, and print their medians."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, help="studies")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each run takes")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_large_study(Path(folder, "large.csv"))
        for line, additions in map(STUDIES.__getitem__, options.only):
            rounds = [
                [cpu_seconds(f"{line} {added}", folder) for added in additions]
                for _ in range(options.rounds)
            ]
            rows = [
                {
                    "with": added,
                    "time": duration(median(turn[i] for turn in rounds)),
                    "ratio": f"{median(turn[i] / turn[0] for turn in rounds):.1f}",
                }
                for i, added in enumerate(additions)
            ]
            print_table(line, rows)
    print(environment())


if __name__ == "__main__":
    main()
