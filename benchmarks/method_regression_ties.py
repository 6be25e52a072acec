"""The regression's cautions on assigned levels and detection limits: faults caught, false claims.

Run ``python -m benchmarks.method_regression_ties``. All studies are simulated. The false alarms
on clean and real studies are a column of ``benchmarks.method_regression``.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.method_regression import percentages
from benchmarks.report import print_table
from coat_sklearn import method_regression

Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]
DESIGNS = (3, 20), (3, 5), (5, 4), (5, 10), (6, 3), (11, 2), (11, 4), (20, 2)  # levels, replicates
HELD = 0.05, 0.15, 0.35


def assigned(n_levels: int, replicates: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Measure levels from 50 to 300 with a faultless device, whose CV is 3%."""
    levels = np.linspace(50, 300, n_levels).repeat(replicates)
    return (levels * rng.normal(1, 0.03, len(levels))).round(1), levels


def held(share: float, end: str, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Draw 80 pairs on the line 1.2 x, and hold both methods at a share of the true values."""
    true = 40 ** rng.random(80)
    readings = (np.outer([1.2, 1], true) * rng.normal(1, 0.08, (2, 80))).round(1)
    limit = round(40 ** (share if end == "floor" else 1 - share), 1)
    return tuple(np.maximum(readings, limit) if end == "floor" else np.minimum(readings, limit))


def measure(method: str, draw: Draw, slope: float, runs: int) -> dict[str, str]:
    """Count the cautions, and the studies whose slope is wrong or that bend, without one."""
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        try:
            result = method_regression(*draw(rng), method=method)
        except ValueError:
            continue
        low, high = result.slope_ci
        misses = not low - 1e-9 <= slope <= high + 1e-9
        is_named = result.is_distorted
        bends = result.checks["linearity"].violated
        found.append([is_named, misses, misses and not is_named, bends])
    names = "caution", "slope missed", "missed without caution", "bends"
    return {"method": method, **percentages(names, found), "refused": str(runs - len(found))}


def level_rows(runs: int) -> Iterator[dict[str, str]]:
    """Measure Passing-Bablok regression and its remedy."""
    for design in DESIGNS:
        for method in "passing_bablok", "least_squares":
            found = measure(method, partial(assigned, *design), 1, runs)
            yield {"levels x replicates": "{} x {}".format(*design), **found}


def limit_rows(runs: int) -> Iterator[dict[str, str]]:
    """Measure the two methods that suit errors of one CV."""
    for end in "floor", "ceiling":
        for share in HELD:
            for method in "passing_bablok", "weighted_deming":
                found = measure(method, partial(held, share, end), 1.2, runs)
                yield {"held": f"{share:.0%} at a {end}", **found}


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="runs a cell")
    runs = parser.parse_args().runs
    print_table("Assigned levels", list(level_rows(runs)))
    print_table("Detection limits", list(limit_rows(runs)))


if __name__ == "__main__":
    main()
