"""Measure how memory and time grow with the data, on the simulated scenario tree2.

Run ``python -m benchmarks.scaling``; ``--quick`` tries it out on small data.
"""

import argparse
import math
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_limits

import coat_sklearn
from benchmarks.measure import fit_seconds, median_seconds, tree2_arrays, warm_up
from benchmarks.report import duration, environment, print_table, times
from coat_sklearn import CTreeTrafoAgreement, MOBAgreement

Table = list[dict[str, str]]


@dataclass(frozen=True)
class Sizes:
    """The data sizes of one run."""

    rows: tuple[int, ...]
    covariates: tuple[int, ...]
    wide_rows: int
    long_rows: int


FULL = Sizes((10**4, 10**5, 10**6, 10**7), (10, 100, 1_000), wide_rows=10**4, long_rows=10**6)
QUICK = Sizes((10**3, 10**4, 10**5), (10, 100), wide_rows=2_000, long_rows=10**5)


def peak_bytes(call: Callable[[], object]) -> int:
    """Give the most memory that a call holds at once, of what Python and NumPy allocate."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory_row(model: BaseEstimator, X: np.ndarray, y: np.ndarray) -> dict[str, str]:
    """Set what ``fit`` allocates, on top of its input, beside the size of that input."""
    warm_up(model, X, y)
    peak, size = peak_bytes(partial(model.fit, X, y)), X.nbytes + y.nbytes
    return {
        "estimator": repr(model),
        "X and y": f"{size / 1e6:.1f} MB",
        "peak of fit": f"{peak / 1e6:.1f} MB",
        "ratio": times(peak / size),
    }


def growth_in_rows(model: BaseEstimator, sizes: tuple[int, ...]) -> Table:
    """Time the fit at each size. The last column is flat where time grows as n log n."""
    table = []
    for rows in sizes:
        repeats = 7 if rows < 10**6 else 3 if rows < 10**7 else 1
        seconds = fit_seconds(model, *tree2_arrays(rows), repeats)
        cost = {"ns / (n log2 n)": f"{1e9 * seconds / (rows * math.log2(rows)):.1f}"}
        table.append(_fit_row(model, {"rows": f"{rows:,}"}, seconds) | cost)
    return table


def growth_in_covariates(model: BaseEstimator, rows: int, sizes: tuple[int, ...]) -> Table:
    """Time the fit with added noise covariates. The last column is flat where time is linear."""
    X, y = tree2_arrays(rows)
    rng = np.random.default_rng(1)  # not the scenario's seed, whose numbers X and y hold
    table = []
    for width in sizes:
        wide = np.hstack([X, rng.standard_normal((rows, width - X.shape[1]))])
        seconds = fit_seconds(model, wide, y, repeats=3)
        cost = {"per covariate": duration(seconds / width)}
        table.append(_fit_row(model, {"covariates": f"{width:,}"}, seconds) | cost)
    return table


def _fit_row(model: BaseEstimator, size: dict[str, str], seconds: float) -> dict[str, str]:
    shape = {"depth": str(model.get_depth()), "leaves": str(model.get_n_leaves())}
    return {"estimator": repr(model), **size, **shape, "fit": duration(seconds)}


def apply_row(model: BaseEstimator, X: np.ndarray, y: np.ndarray) -> dict[str, str]:
    """Time ``apply`` on all rows, for a tree fitted to the first 10,000."""
    model.fit(X[:10_000], y[:10_000] @ [1, -1])
    rate = len(X) / median_seconds(partial(model.apply, X), repeats=9)
    return {
        "estimator": repr(model),
        "depth": str(model.get_depth()),
        "million rows a second": f"{rate / 1e6:.1f}",
    }


def print_memory(sizes: Sizes) -> None:
    """Print the peak memory of each estimator."""
    X, y = tree2_arrays(sizes.long_rows)
    models = CTreeTrafoAgreement(), MOBAgreement(), coat_sklearn.RankScanAgreement()
    print_table(f"Memory at {len(X):,} rows", [memory_row(model, X, y) for model in models])


def print_rows(sizes: Sizes) -> None:
    """Print time against rows; also at a fixed depth, since more rows can grow a deeper tree."""
    free = CTreeTrafoAgreement(), MOBAgreement()
    models = *free, *(clone(model).set_params(max_depth=2) for model in free)
    table = [row for model in models for row in growth_in_rows(model, sizes.rows)]
    print_table("Time against rows", table)


def print_covariates(sizes: Sizes) -> None:
    """Print time against covariates."""
    table = []
    for model in CTreeTrafoAgreement(), MOBAgreement():
        table += growth_in_covariates(model, sizes.wide_rows, sizes.covariates)
    print_table(f"Time against covariates at {sizes.wide_rows:,} rows", table)


def print_apply(sizes: Sizes) -> None:
    """Print the speed of ``apply``."""
    X, y = tree2_arrays(sizes.long_rows)
    models = CTreeTrafoAgreement(max_depth=2), DecisionTreeRegressor(max_depth=2)
    print_table(f"apply on {len(X):,} rows", [apply_row(model, X, y) for model in models])


PARTS = {
    "memory": print_memory,
    "rows": print_rows,
    "covariates": print_covariates,
    "apply": print_apply,
}


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="at most 100,000 rows")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="tables to print")
    args = parser.parse_args()
    with threadpool_limits(1):
        for part in args.only:
            PARTS[part](QUICK if args.quick else FULL)
    print(f"{environment()}.")


if __name__ == "__main__":
    main()
