"""The time of ``fit`` as a ratio to that of a released commit, side by side.

Run ``python -m benchmarks.release [COMMIT]`` in a clone.
"""

import json
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.report import duration, environment, print_table

RELEASE = "258d3d6"
ROUNDS = 7
# Run in each checkout, so it may use only what the release has.
TIMER = """
import json, timeit
import coat_sklearn as coat
from coat_sklearn.datasets import make_repeated_scenario, make_scenario

times = {}
for rows, repeats in (1000, 60), (100_000, 3):
    X, y, _ = make_scenario("tree2", rows, 0, as_frame=False)
    Xs, ys, _, subject = make_repeated_scenario("repeated_bias", rows // 4, 0, as_frame=False)
    fits = {
        "CTreeTrafo": lambda: coat.CTreeTrafoAgreement().fit(X, y),
        "MOB": lambda: coat.MOBAgreement().fit(X, y),
        "RankScan": lambda: coat.RankScanAgreement().fit(X, y),
        "CTreeTrafo, subjects": lambda: coat.CTreeTrafoAgreement().fit(Xs, ys, subject=subject),
    }
    for name, fit in fits.items():
        count = min(repeats, 5) if name == "RankScan" else repeats
        times[f"{name}, {rows:,} rows"] = min(timeit.repeat(fit, number=1, repeat=count))
print(json.dumps(times))
"""


def main(commit: str = RELEASE) -> None:
    """Time both in turn, and print the best time of each."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "coat_sklearn"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        rounds = [
            [
                json.loads(subprocess.check_output([sys.executable, "-c", TIMER], cwd=cwd))
                for cwd in (folder, ".")
            ]
            for _ in range(ROUNDS)
        ]
    rows = []
    for case in rounds[0][0]:
        old, new = np.min([[side[case] for side in pair] for pair in rounds], axis=0)
        rows.append(
            {"fit": case, commit: duration(old), "now": duration(new), "ratio": f"{new / old:.2f}"}
        )
    print_table(f"Against {commit}: {environment()}", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
