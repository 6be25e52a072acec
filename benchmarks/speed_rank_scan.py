"""Time RankScanAgreement beside MOB. Part of ``python -m benchmarks.speed``; also runs alone.

Each of our fits is the first in a fresh process, because a later one could reuse null
distributions that a user's first fit has to compute.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from threadpoolctl import threadpool_limits

import coat_sklearn
from benchmarks.measure import WARM_UP_ROWS, fit_seconds, median_seconds, tree2_arrays
from benchmarks.partykit import Job, fit_in_r
from benchmarks.report import duration, print_table, times
from coat_sklearn.datasets import make_scenario

SEEDS = range(3)
SMALL, LARGE = 1_000, 100_000


def first_fit_seconds(rows: int, seed: int) -> float:
    """Time one fit in a new interpreter, without its start and the import of the package."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_time_one_fit, rows, seed).result()


def _time_one_fit(rows: int, seed: int) -> float:
    X, y = tree2_arrays(rows, seed)
    model = coat_sklearn.RankScanAgreement()
    with threadpool_limits(1):
        return median_seconds(lambda: model.fit(X, y), repeats=1)


def r_mob_seconds(rows: int) -> list[float]:
    """Time R's mob, warmed up, on each data set."""
    data = [make_scenario("tree2", rows, random_state=seed) for seed in SEEDS]
    jobs = [
        Job("MOBAgreement", X, y["m1"] - y["m2"], repeats=3, warm_up_rows=WARM_UP_ROWS)
        for X, y, _ in data
    ]
    return [tree.seconds for tree in fit_in_r(jobs)]


def our_mob_seconds(rows: int) -> list[float]:
    """Time MOBAgreement, warmed up, on each data set."""
    model = coat_sklearn.MOBAgreement()
    with threadpool_limits(1):
        return [fit_seconds(model, *tree2_arrays(rows, seed), repeats=3) for seed in SEEDS]


def table_row(rows: int, rival: str, theirs: list[float]) -> dict[str, str]:
    """Set the first fit beside a rival's times on the same data sets."""
    ours = [first_fit_seconds(rows, seed) for seed in SEEDS]
    ratio = median(a / b for a, b in zip(ours, theirs, strict=True))
    return {
        "rows": f"{rows:,}",
        "first fit": duration(median(ours)),
        "rival": f"{rival}, {duration(median(theirs))}",
        "time over the rival's": times(ratio),
    }


def main() -> None:
    """Print the table."""
    small = table_row(SMALL, "R mob", r_mob_seconds(SMALL))
    large = table_row(LARGE, "MOBAgreement", our_mob_seconds(LARGE))
    print_table("RankScanAgreement", [small, large])


if __name__ == "__main__":
    main()
