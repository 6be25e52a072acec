"""Time ``read_study`` beside ``pandas.read_csv``: ``python -m benchmarks.reading``.

The files are simulated. The two readers take turns, so that a busy machine slows both.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from joblib import cpu_count

from benchmarks.measure import median_seconds
from benchmarks.report import duration, environment, print_table, times
from coat_sklearn.datasets import make_scenario
from coat_sklearn.io import read_study

ROWS = 1_000_000
REPEATS = 7
MEMORY_CAP = 2 * 10**9
REFUSE = f"""
import os, resource, sys, time
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY_CAP}, {MEMORY_CAP}))
from coat_sklearn.io import read_study
start = time.perf_counter()
try:
    read_study(sys.argv[1], m1="m1", m2="m2")
except ValueError as error:
    assert "limit" in str(error), error
    print(time.perf_counter() - start)
"""


def tables() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Give each table's name, the table, how it is written, and the keywords that read it."""
    X, y, _ = make_scenario("tree2", ROWS, random_state=0)
    full, rng = X.join(y), np.random.default_rng(0)
    short = full.round(2)
    yield "7 numbers, 2 decimals", short, {}, {}
    yield "7 numbers, 17 digits", full, {}, {}
    yield "semicolons and decimal commas", short, {"sep": ";", "decimal": ","}, {}
    mixed = short.assign(
        x1=rng.choice(["sit", "walk", "run"], ROWS),
        x2=short["x2"].mask(rng.random(ROWS) < 0.05),
        m1=short["m1"].mask(rng.random(ROWS) < 0.05),
        who=np.arange(ROWS) // 1000,
    )
    yield "labels, subjects, gaps", mixed, {"na_rep": "NA"}, {"subject": "who"}
    stamps = pd.date_range("2024-01-01", periods=ROWS, freq="s")
    yield "a time stamp in each row", short.assign(x1=stamps), {}, {}


def speed_row(path: Path, layout: dict[str, Any], keywords: dict[str, Any]) -> dict[str, str]:
    """Time both readers on one file."""
    layout = {name: value for name, value in layout.items() if name != "na_rep"}
    runs = [
        (
            median_seconds(lambda: read_study(path, m1="m1", m2="m2", **keywords), repeats=1),
            median_seconds(lambda: pd.read_csv(path, **layout), repeats=1),
        )
        for _ in range(REPEATS)
    ]
    ours, theirs = map(median, zip(*runs, strict=True))
    return {
        "size": f"{path.stat().st_size / 1e6:.0f} MB",
        "read_study": duration(ours),
        "pandas.read_csv": duration(theirs),
        "ratio": times(median(a / b for a, b in runs)),
    }


def refusal_row(path: Path, name: str, line: bytes) -> dict[str, str]:
    """Time the refusal of 143 MB of this line, in a process with little memory."""
    path.write_bytes(b"m1,m2,x\n" + line * (143_000_000 // len(line)))
    seconds = float(subprocess.check_output([sys.executable, "-c", REFUSE, str(path)]))
    return {"file": name, "refused after": duration(seconds)}


def main() -> None:
    """Print the tables."""
    print(environment().replace("one thread", f"{cpu_count()} cores"), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "simulated.csv"), []
        for name, table, layout, keywords in tables():
            table.to_csv(path, index=False, **layout)
            rows.append({"file": name} | speed_row(path, layout, keywords))
        print_table(f"Reading {ROWS:,} rows", rows)
        lines = {"plain": b"61.5,60.2,34\n", "quoted commas": b'61,60,"a,b"\n'}
        refusals = [refusal_row(path, name, line) for name, line in lines.items()]
        print_table("143 MB, over the limit on cells, with 2 GB of memory", refusals)


if __name__ == "__main__":
    main()
