"""Error rates, power and speed with covariates that vary within subjects, on simulated data.

Run ``python -m benchmarks.conditions``.
"""

import itertools
import tracemalloc
from argparse import Namespace
from functools import partial

import numpy as np

from benchmarks.cells import repeat, run_parts
from benchmarks.measure import median_seconds
from benchmarks.report import duration, print_table, times
from coat_sklearn import CTreeTrafoAgreement
from coat_sklearn.datasets import make_condition_scenario

SIZES = (12, 40), (30, 8), (100, 3)
NOISES = "normal", "t3", "lognormal"


def reject_once(
    rng: np.random.Generator, name: str, n: int, n_pairs: int, noise: str
) -> tuple[bool, bool, bool]:
    """Tell whether the root is significant with and without subjects, and if it was tested."""
    X, y, _, subject = make_condition_scenario(name, n, rng, n_pairs=n_pairs, noise=noise)
    # Unbalanced, some of 12 subjects miss an activity, and 10 a side would leave little to test.
    tree = CTreeTrafoAgreement(max_depth=1, min_samples_leaf=5 if "unbalanced" in name else 10)
    with_subjects, without = (
        tree.fit(X, y, subject=s).tree_.nodes[0].pvalue_adjusted for s in (subject, None)
    )
    return with_subjects < 0.05, without < 0.05, not np.isnan(with_subjects)


def print_level(options: Namespace) -> None:
    """Print the type-I error."""
    rows = []
    for (n, n_pairs), name in itertools.product(
        SIZES, ("conditions_null", "conditions_null_unbalanced")
    ):
        rates = {
            noise: repeat(options, reject_once, 4000, name, n, n_pairs, noise).mean(axis=0)
            for noise in NOISES
        }
        assert all(rate[2] == 1 for rate in rates.values()), "a root went untested"
        rows.append(
            {
                "subjects x pairs": f"{n} x {n_pairs}",
                "balanced": "no" if "unbalanced" in name else "yes",
                **{noise: f"{rate[0]:.1%}" for noise, rate in rates.items()},
                "normal, subjects ignored": f"{rates['normal'][1]:.0%}",
            }
        )
    print_table("Type-I error", rows)


def choose_once(rng: np.random.Generator, stronger: str, weaker: str) -> bool:
    """Tell whether a shift of 6 is split off before one of 3."""
    X, y, _, subject = make_condition_scenario("conditions_null", 40, rng, n_pairs=12)
    sides = {
        "activity": X["activity"].isin(["run", "walk"]),
        "minute": X["minute"] > 5,
        "age": X["age"] > 49,
    }
    y["watch"] += 6 * sides[stronger] + 3 * sides[weaker]
    tree = CTreeTrafoAgreement(max_depth=1).fit(X, y, subject=subject)
    return tree.summary("all")["feature"][0] == stronger


def print_power(options: Namespace) -> None:
    """Print the power, and how often the stronger of two effects comes first."""
    rows = []
    for name in "conditions_bias", "conditions_spread":
        power = repeat(options, reject_once, 2000, name, 12, 40, "normal")[:, 0].mean()
        rows.append({"scenario": name, "power": f"{power:.0%}"})
    print_table("Power with 12 subjects of 40 pairs", rows)
    rows = [
        {
            "stronger": a,
            "weaker": b,
            "first": f"{repeat(options, choose_once, 200, a, b).mean():.0%}",
        }
        for a, b in itertools.permutations(("activity", "minute", "age"), 2)
    ]
    print_table("The stronger of two strong effects is chosen first", rows)


def print_speed(options: Namespace) -> None:
    """Print the time beside that of the same rows without subjects, and the peak memory."""
    rows = []
    for n_pairs in 1000, 10_000:
        X, y, _, subject = make_condition_scenario(
            "conditions_bias", 100, options.seed, n_pairs=n_pairs
        )
        y["watch"] += X["minute"] > n_pairs / 2
        fits = [
            partial(CTreeTrafoAgreement(max_depth=2).fit, X, y, subject=s) for s in (subject, None)
        ]
        assert [fit().get_n_leaves() for fit in fits] in ([3, 3], [3, 4], [4, 4])
        ours, plain = (median_seconds(fit, 5) for fit in fits)
        tracemalloc.start()
        fits[0]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            {
                "rows": f"{len(X):,}",
                "with subjects": duration(ours),
                "without": duration(plain),
                "ratio": times(ours / plain),
                "peak bytes a row": f"{peak / len(X):.0f}",
            }
        )
    print_table("100 subjects, 5 covariates, depth 2", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"level": print_level, "power": print_power, "speed": print_speed})
