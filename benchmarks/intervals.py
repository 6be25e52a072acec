"""How often the 95% confidence intervals cover, on simulated normal data.

Run ``python -m benchmarks.intervals``.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.report import print_table
from coat_sklearn import bland_altman
from coat_sklearn.datasets import make_repeated_scenario, make_scenario

SINGLE = [
    ("single", "null", n, m) for n in (10, 100) for m in ("exact", "approximate", "bootstrap")
]
REPEATED = [
    (design, scenario, n, method)
    for design in ("paired", "unpaired")
    for scenario in ("repeated_null", "repeated_null_unbalanced")
    for n, method in ((12, "mover"), (60, "mover"), (60, "bootstrap"))
]


def covers(design: str, scenario: str, n: int, method: str, seed: int) -> list[bool]:
    """Tell whether the intervals of the bias and of each limit hold the true value."""
    options = {"ci_method": method, "n_resamples": 499, "random_state": seed + 1}
    if design == "single":
        y, sd = make_scenario(scenario, n, seed, as_frame=False)[1], 1
    else:
        _, y, _, subject = make_repeated_scenario(
            scenario, n, seed, replicates=design, as_frame=False
        )
        options, sd = {**options, "subject": subject, "replicates": design}, 2**0.5
    result, limit = bland_altman(*y.T, **options), stats.norm.ppf(0.975) * sd
    truths = (result.bias_ci, 0), (result.loa_lower_ci, -limit), (result.loa_upper_ci, limit)
    return [low <= truth <= high for (low, high), truth in truths]


def table_row(cell: tuple[str, str, int, str], n_runs: int) -> dict[str, str]:
    """Measure one design and method. The bootstrap gets a fifth of the runs."""
    n_runs = n_runs // 5 if cell[3] == "bootstrap" else n_runs
    shares = np.mean([covers(*cell, seed) for seed in range(n_runs)], axis=0)
    names = "design", "scenario", "n", "method", "runs", "bias", "lower limit", "upper limit"
    return dict(
        zip(names, [*map(str, (*cell, n_runs)), *map("{:.1%}".format, shares)], strict=True)
    )


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000, help="runs in each cell")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    options = parser.parse_args()
    for title, cells in ("Single measurements", SINGLE), ("Repeated measurements", REPEATED):
        rows = Parallel(options.jobs)(delayed(table_row)(cell, options.runs) for cell in cells)
        print_table(title, rows)


if __name__ == "__main__":
    main()
