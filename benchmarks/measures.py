"""How often the intervals of MAE, MAPE, RMSD, concordance, ICC, r and quantile limits hold.

Run ``python -m benchmarks.measures``. The real studies are read from ../shared.
"""

import argparse
from unittest import mock

import numpy as np

from benchmarks.cells import repeat, run_parts
from benchmarks.populations import REAL, population, shifted, sizes_of, true_measures
from benchmarks.report import print_table
from coat_sklearn import agreement_measures, bland_altman
from coat_sklearn._agreement import measures

_TITLES = [measure.label for measure in measures.MEASURES.values()]


def _holds(rng: np.random.Generator, name: str, study: tuple) -> np.ndarray:
    m1, m2, subject = study
    row = agreement_measures(m1, m2, subject=subject, random_state=rng).loc["all"]
    low, high = (
        np.array([row[f"{each}_ci_{end}"] for each in measures.MEASURES])
        for end in ("lower", "upper")
    )
    truth = true_measures(name)
    return np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))


def covered(rng: np.random.Generator, name: str, units: str, n: int) -> np.ndarray:
    """Tell whether each measure's interval holds its true value, in one drawn study."""
    return _holds(rng, name, shifted(name, 0, as_pairs=units == "pairs").draw(rng, n))


def covered_both_ways(rng: np.random.Generator, name: str, units: str, n: int) -> list:
    """Do as `covered`, and again for the same study with the bootstrap for the formula."""
    study = shifted(name, 0, as_pairs=units == "pairs").draw(rng, n)
    by_formula = _holds(rng, name, study)
    with mock.patch.object(measures, "MOST_RESAMPLED", n):
        return [by_formula, _holds(rng, name, study)]


def _percent(rate: float) -> str:
    return "-" if np.isnan(rate) else f"{rate:.0%}"


def small(options: argparse.Namespace) -> None:
    """Print the coverage in studies of the usual sizes."""
    with_subjects = [name for name in REAL if population(name).rows is not None]
    for units, sizes, names in (
        ("pairs", (60, 200), (*REAL, "creatinine", "normal", "t(3)")),
        ("subjects", (15, 40), (*with_subjects, "normal subjects", "unequal SDs")),
    ):
        rows = []
        for name in names:
            rates = [repeat(options, covered, 400, name, units, n).mean(axis=0) for n in sizes]
            cells = [", ".join(map(_percent, both)) for both in np.transpose(rates)]
            rows.append({"population": name, **dict(zip(_TITLES, cells, strict=True))})
        print_table(f"Coverage with {sizes[0]} and {sizes[1]} {units}", rows)


def large(options: argparse.Namespace) -> None:
    """Print the coverage of the formula at the least size that gets it, beside the bootstrap's."""
    n, rows = measures.MOST_RESAMPLED + 1, []
    cases = [(name, "pairs") for name in (*REAL, "normal", "t(3)")]
    for name, units in *cases, ("Apple", "subjects"), ("sbp", "subjects"):
        formula, bootstrap = repeat(options, covered_both_ways, 400, name, units, n).mean(axis=0)
        cells = [
            "-" if np.isnan(own) else f"{own:.0%} ({other:.0%})"
            for own, other in zip(formula[:3], bootstrap[:3], strict=True)
        ]
        cells += map(_percent, formula[3:])
        rows.append({"population": name, "units": units, **dict(zip(_TITLES, cells, strict=True))})
    print_table(f"Coverage with {n} units (of the bootstrap)", rows)


def quantiles_hold(rng: np.random.Generator, name: str, n: int) -> list[bool]:
    """Tell whether each quantile limit's interval holds its true value, in one drawn study."""
    source = population(name)
    m1, m2, subject = source.draw(rng, n)
    result = bland_altman(m1, m2, subject=subject, limits="quantile")
    truths = np.quantile(source.m1 - source.m2, [0.025, 0.975], method="inverted_cdf")
    ends = result.loa_lower_ci, result.loa_upper_ci
    return [low <= truth <= high for (low, high), truth in zip(ends, truths, strict=True)]


def quantiles(options: argparse.Namespace) -> None:
    """Print the lower of the two quantile limits' coverages."""
    rows = []
    for name in REAL:
        for n in sizes_of(name):
            rate = repeat(options, quantiles_hold, 300, name, n).mean(axis=0).min()
            rows.append({"population": name, "n": str(n), "coverage": _percent(rate)})
    print_table("Quantile limits", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"small": small, "large": large, "quantiles": quantiles})
