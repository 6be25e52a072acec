"""Time ``fit`` beside R's partykit and scikit-learn's tree, on the simulated scenario tree2.

Run ``python -m benchmarks.speed``. The exit status is 1 where our subgroups differ from R's.
"""

import argparse
import sys
from dataclasses import dataclass
from statistics import median

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_limits

from benchmarks import speed_rank_scan
from benchmarks.measure import WARM_UP_ROWS, fit_seconds
from benchmarks.partykit import Job, RTree, fit_in_r
from benchmarks.report import duration, environment, print_table, times
from coat_sklearn import BaseAgreementTree, CTreeTrafoAgreement, MOBAgreement
from coat_sklearn.datasets import make_scenario

ROWS = (100, 1_000, 10_000, 100_000, 1_000_000)


@dataclass(frozen=True)
class Contest:
    """One of our estimators, and its counterpart in R."""

    estimator: type[BaseAgreementTree]
    rival: str
    max_r_rows: float = np.inf


CONTESTS = (
    Contest(CTreeTrafoAgreement, "R ctree"),
    # R's mob takes quadratic time, so larger sizes are judged against scikit-learn.
    Contest(MOBAgreement, "R mob", max_r_rows=10_000),
)


@dataclass(frozen=True)
class Run:
    """The seconds that each side took on one data set, and what it grew."""

    arrays: float
    frames: float
    sklearn: float
    depth: int
    r_tree: RTree | None
    equals_r: bool | None


def effort(rows: int) -> tuple[int, int]:
    """Give the numbers of data sets and of repeats. Small trees vary most between data sets."""
    if rows <= 1_000:
        return 9, 15
    return (3, 7) if rows <= 100_000 else (1, 3)


def same_subgroups(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Tell whether two labellings group the rows alike, whatever the labels."""
    return np.array_equal(pd.factorize(ours)[0], pd.factorize(theirs)[0])


def r_job(contest: Contest, X: pd.DataFrame, y: pd.DataFrame, repeats: int) -> Job:
    """Describe R's fit. Its mob is repeated less, or it would take most of the run."""
    if contest.estimator is MOBAgreement and len(X) > 100:
        repeats = 3 if len(X) <= 1_000 else 1
    name, differences = contest.estimator.__name__, y["m1"] - y["m2"]
    return Job(name, X, differences, repeats=repeats, warm_up_rows=WARM_UP_ROWS)


def run_python(
    contest: Contest, X: pd.DataFrame, y: pd.DataFrame, r_tree: RTree | None, repeats: int
) -> Run:
    """Time our estimator and scikit-learn's on one data set."""
    values, pairs = np.ascontiguousarray(X), np.ascontiguousarray(y)
    on_arrays, on_frames = contest.estimator(), contest.estimator()
    arrays = fit_seconds(on_arrays, values, pairs, repeats)
    frames = fit_seconds(on_frames, X, y, repeats)
    depth = on_arrays.get_depth()
    cart = DecisionTreeRegressor(max_depth=max(depth, 1), random_state=0)
    sklearn = fit_seconds(cart, values, pairs[:, 0] - pairs[:, 1], repeats)
    labellings = on_arrays.apply(values), on_frames.apply(X)
    equal = r_tree and all(same_subgroups(labels, r_tree.leaves) for labels in labellings)
    return Run(arrays, frames, sklearn, depth, r_tree, equal)


def run_size(contest: Contest, rows: int) -> list[Run]:
    """Time all sides on the same data sets, one side at a time."""
    print(f"{contest.estimator.__name__}, {rows:,} rows", file=sys.stderr)
    n_sets, repeats = effort(rows)
    data = [make_scenario("tree2", rows, random_state=seed)[:2] for seed in range(n_sets)]
    r_trees = [None] * n_sets
    if rows <= contest.max_r_rows:
        r_trees = fit_in_r([r_job(contest, X, y, repeats) for X, y in data])
    return [run_python(contest, *xy, tree, repeats) for xy, tree in zip(data, r_trees, strict=True)]


def speed_up(contest: Contest, rows: int, runs: list[Run], inputs: str) -> str:
    """Give the median ratio of the rival's time to ours."""
    rival = [run.r_tree.seconds if run.r_tree else run.sklearn for run in runs]
    ratio = median(theirs / getattr(run, inputs) for theirs, run in zip(rival, runs, strict=True))
    return f"{times(ratio)} {'scikit-learn' if rows > contest.max_r_rows else 'R'}"


def table_row(contest: Contest, rows: int, runs: list[Run]) -> dict[str, str]:
    """Summarise one size by medians over its data sets."""
    r_seconds = [run.r_tree.seconds for run in runs if run.r_tree]
    n_equal = sum(bool(run.equals_r) for run in runs)
    return {
        "rows": f"{rows:,}",
        "depth": f"{median(run.depth for run in runs):g}",
        contest.rival: duration(median(r_seconds)) if r_seconds else "not run",
        "DecisionTreeRegressor": duration(median(run.sklearn for run in runs)),
        "ours, arrays": duration(median(run.arrays for run in runs)),
        "ours, DataFrames": duration(median(run.frames for run in runs)),
        "speed-up, arrays": speed_up(contest, rows, runs, "arrays"),
        "speed-up, DataFrames": speed_up(contest, rows, runs, "frames"),
        "subgroups equal R's": f"{n_equal} of {len(runs)}" if r_seconds else "not run",
    }


def run_contest(contest: Contest, sizes: list[int]) -> list[Run]:
    """Print the table of one estimator, and give its runs."""
    results = {rows: run_size(contest, rows) for rows in sizes}
    table = [table_row(contest, rows, runs) for rows, runs in results.items()]
    print_table(contest.estimator.__name__, table)
    return [run for runs in results.values() for run in runs]


def main() -> int:
    """Print the tables, and give the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=ROWS, help="sizes to time")
    parser.add_argument("--no-rank-scan", action="store_true", help="leave out RankScanAgreement")
    args = parser.parse_args()
    with threadpool_limits(1):
        runs = [run for contest in CONTESTS for run in run_contest(contest, args.rows)]
    compared = [run for run in runs if run.r_tree]
    if not args.no_rank_scan:
        speed_rank_scan.main()
    r_versions = {run.r_tree.versions for run in compared}
    print("; ".join([environment(), *r_versions]) + ".")
    print("Times and ratios are medians over data sets. scikit-learn's tree has our depth, or 1.")
    if differing := sum(not run.equals_r for run in compared):
        print(f"Subgroups differ from R's in {differing} of {len(compared)} fits", file=sys.stderr)
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())
