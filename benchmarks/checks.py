"""How often the checks and the cautions are raised on simulated data that gives no cause.

Run ``python -m benchmarks.checks``.
"""

import itertools
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cells import repeat, run_parts
from benchmarks.report import print_table
from coat_sklearn import bland_altman, check_data
from coat_sklearn.datasets import (
    CONDITION_SCENARIOS,
    REPEATED_SCENARIOS,
    SCENARIOS,
    make_activity_study,
    make_condition_scenario,
    make_repeated_scenario,
    make_scenario,
)

PAIRS = {"3": (3, 3), "20": (20, 20), "2 to 20": (2, 20)}


def check_once(rng: np.random.Generator, n: int, pairs: str, between: float) -> list[bool]:
    """Check one study whose means, like its differences, vary between and within subjects."""
    subject = np.repeat(np.arange(n), rng.integers(*PAIRS[pairs], n, endpoint=True))
    means = 100 + rng.normal(0, 10, n)[subject] + rng.normal(0, 10, len(subject))
    d = rng.normal(0, between, n)[subject] + rng.normal(size=len(subject))
    result = bland_altman(means + d / 2, means - d / 2, subject=subject)
    return [check.violated for check in result.checks.values()]


def print_checks(options: Namespace) -> None:
    """Print the level of the three checks with repeated subjects."""
    rows = []
    for n, pairs in itertools.product((10, 30), PAIRS):
        rates = [repeat(options, check_once, 3000, n, pairs, sd).mean(axis=0) for sd in (0.5, 2)]
        cells = [f"{low:.1%}, {high:.1%}" for low, high in zip(*rates, strict=True)]
        names = ("subjects", "pairs each", "proportional bias", "spread", "normality")
        rows.append(dict(zip(names, (str(n), pairs, *cells), strict=True)))
    print_table("Checks violated, with a between-subject SD of 0.5 and of 2", rows)


def clean_study(
    rng: np.random.Generator, name: str, n: int
) -> tuple[pd.DataFrame, pd.DataFrame, Any]:
    """Simulate a study with normal noise, whose first covariate has recurring values."""
    if name == "activity":
        return *make_activity_study(n, rng)[:2], None
    if name in SCENARIOS:
        X, y, _ = make_scenario(name, n, rng)
        return X.round(1), y, None
    make = make_condition_scenario if name in CONDITION_SCENARIOS else make_repeated_scenario
    X, y, _, subject = make(name, n, rng)
    return X, y, subject


def caution_once(rng: np.random.Generator, name: str, n: int) -> list[bool]:
    """Tell whether a study gets a caution: as it is, and sorted by its first covariate."""
    X, y, subject = clean_study(rng, name, n)
    return [
        bool(
            check_data(
                X.iloc[rows], y.iloc[rows], subject=None if subject is None else subject[rows]
            )
        )
        for rows in (np.arange(len(X)), X.iloc[:, 0].to_numpy().argsort(kind="stable"))
    ]


def print_cautions(options: Namespace) -> None:
    """Print the highest rate of cautions among each family's scenarios."""
    families = [
        ("independent pairs", (*SCENARIOS, "activity"), (30, 200, 1000)),
        ("repeated subjects", REPEATED_SCENARIOS, (12, 60)),
        ("several conditions", CONDITION_SCENARIOS, (12, 30)),
    ]
    rows = []
    for family, names, sizes in families:
        for n in sizes:
            rates = np.array(
                [repeat(options, caution_once, 400, name, n).mean(axis=0) for name in names]
            )
            rows.append(
                {
                    "studies": family,
                    "pairs or subjects": str(n),
                    "on average": f"{rates[:, 0].mean():.1%}",
                    "sorted": f"{rates[:, 1].mean():.1%}",
                    "worst scenario": f"{rates.max():.1%} ({names[rates.max(axis=1).argmax()]})",
                }
            )
    print_table("Clean studies with a caution", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"checks": print_checks, "cautions": print_cautions})
