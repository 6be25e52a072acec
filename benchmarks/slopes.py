"""The tests under regression limits: their type-I error, and their power where slopes differ.

Run ``python -m benchmarks.slopes``. The covariates are simulated, and so are the differences
but for those drawn from real studies.
"""

import itertools
from argparse import Namespace

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.cells import repeat, run_parts
from benchmarks.populations import SHARED, population
from benchmarks.report import print_table
from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, RankScanAgreement
from coat_sklearn.datasets import readings_around

STUDIES = "glucose", "air sensors", "Fitbit"
SETTINGS = {"limits": "regression", "max_depth": 1}
TREES = {
    "CTreeTrafo": CTreeTrafoAgreement(**SETTINGS),
    "MOB": MOBAgreement(**SETTINGS),
    "RankScan": RankScanAgreement(n_resamples=199, **SETTINGS),
}
VARIANTS = {
    "`maximum`": CTreeTrafoAgreement(statistic="maximum", **SETTINGS),
    "`permutation`": CTreeTrafoAgreement(pvalue_method="permutation", n_resamples=199, **SETTINGS),
}
SHAPES = "normal", "skewed", "rare", "4 levels"


def covariates(latent: np.ndarray, shape: str) -> pd.DataFrame:
    """Give covariates of a shape, from standard normal ones."""
    X = pd.DataFrame(latent).add_prefix("x")
    if shape == "skewed":
        return np.exp(X)
    if shape == "rare":
        return X.gt(special.ndtri(0.9)).astype(float)
    if shape == "4 levels":
        return (4 * special.ndtr(X)).astype(int).astype("category")
    return X


def on_one_line(size: np.ndarray, errors: np.ndarray, span: str) -> np.ndarray:
    """Give pairs that share their lines, from standard normal sizes."""
    if span == "wide":
        means = np.exp(1 + 1.2 * size)
        return readings_around(means, means * (0.02 + 0.07 * errors))
    means = 20 + 80 * special.ndtr(size)
    return readings_around(means, 0.1 * means + (1 + 0.04 * means) * errors)


def rejects(tree: object, X: pd.DataFrame, y: np.ndarray, subject: object = None) -> float:
    """Tell whether the root is significant, with or without a cut; NaN if it was not tested."""
    return np.heaviside(0.05 - tree.fit(X, y, subject=subject).tree_.nodes[0].pvalue_adjusted, 0)


def pairs_once(rng: np.random.Generator, n: int, shape: str, link: float, span: str) -> list[float]:
    """Test three covariates, each correlated with the size by `link`."""
    size = rng.normal(size=n)
    latent = link * size[:, np.newaxis] + (1 - link**2) ** 0.5 * rng.normal(size=(n, 3))
    X = covariates(latent, shape)
    y = on_one_line(size, rng.normal(size=n), span)
    if shape == "the pair mean":
        X = y.mean(axis=1, keepdims=True)
    return [rejects(tree, X, y) for tree in (TREES | VARIANTS).values()]


def shares(names: object, runs: np.ndarray, digits: int = 1) -> dict[str, str]:
    """Name and write each column's share."""
    found = np.nanmean(runs, axis=0)
    return {name: f"{share:.{digits}%}" for name, share in zip(names, found, strict=True)}


def print_pairs(options: Namespace) -> None:
    """Print the type-I error with independent pairs."""
    cells = [(200, shape, link, "narrow") for shape in SHAPES for link in (0.0, 0.7)]
    cells += [(60, "normal", 0.7, "narrow"), (200, "normal", 0.7, "wide")]
    cells += [(200, "the pair mean", 1.0, span) for span in ("narrow", "wide")]
    rows = [
        {
            "pairs": str(n),
            "covariates": shape,
            "predict the size": "yes" if link else "no",
            "range": span,
            **shares(TREES | VARIANTS, repeat(options, pairs_once, 1000, n, shape, link, span)),
        }
        for n, shape, link, span in cells
    ]
    print_table("Type-I error, independent pairs", rows)


def draw_subjects(
    rng: np.random.Generator, n: int, each: int, link: float, varies: bool
) -> tuple[np.ndarray, ...]:
    """Give subjects, sizes, errors and three latent covariates, all standard normal.

    Subjects differ in their size, their bias and their slope.
    """
    subject = np.repeat(np.arange(n), each)
    level = rng.normal(size=n)[subject]
    own = rng.normal(size=n * each)
    size = (level + own) / 2**0.5
    bias, slope = rng.normal(size=(2, n))[:, subject]
    errors = 0.5 * bias + 0.2 * slope * own + 0.843 * rng.normal(size=n * each)
    noise = rng.normal(size=(n * each, 3)) if varies else rng.normal(size=(n, 3))[subject]
    latent = link * (size if varies else level)[:, np.newaxis] + (1 - link**2) ** 0.5 * noise
    return subject, size, errors, latent


def subjects_once(
    rng: np.random.Generator, n: int, each: int, shape: str, link: float
) -> list[float]:
    """Test covariates that vary within subjects and, from 30 subjects, ones that do not."""
    subject, size, errors, latent = draw_subjects(rng, n, each, link, True)
    tree = CTreeTrafoAgreement(min_samples_leaf=5, n_resamples=199, **SETTINGS)
    found = [rejects(tree, covariates(latent, shape), on_one_line(size, errors, "narrow"), subject)]
    if n >= 30:
        subject, size, errors, latent = draw_subjects(rng, n, each, link, False)
        X = covariates(latent, shape)
        y = on_one_line(size, errors, "narrow")
        found += [rejects(tree, X, y, subject) for tree in TREES.values()]
    return found


def print_subjects(options: Namespace) -> None:
    """Print the type-I error with subjects."""
    cells = [(12, 20, shape, link) for shape in SHAPES for link in (0.0, 0.7)]
    cells += [(30, 8, "normal", 0.7), (100, 4, "normal", 0.0), (100, 4, "skewed", 0.7)]
    rows = []
    names = ["sign flips", *TREES]
    for n, each, shape, link in cells:
        runs = repeat(options, subjects_once, 1000, n, each, shape, link)
        rows.append(
            {
                "subjects x pairs": f"{n} x {each}",
                "covariates": shape,
                "predict the size": "yes" if link else "no",
                **dict.fromkeys(names, ""),
                **shares(names[: runs.shape[1]], runs),
            }
        )
    print_table("Type-I error, subjects", rows)


def real_once(rng: np.random.Generator, study: str, shape: str) -> list[float]:
    """Test invented covariates on 200 real pairs, and on 15 real subjects of 20 pairs."""
    m1, m2, subjects = population(study)
    y = np.column_stack([m1, m2])
    X = covariates(rng.normal(size=(200, 3)), shape)
    drawn = y[rng.integers(len(y), size=200)]
    found = [rejects(tree, X, drawn) for tree in (*TREES.values(), VARIANTS["`permutation`"])]
    if subjects:
        rows = [rng.choice(subjects[i], 20) for i in rng.integers(len(subjects), size=15)]
        X = covariates(rng.normal(size=(300, 3)), shape)
        subject = np.arange(300) // 20
        tree = CTreeTrafoAgreement(min_samples_leaf=5, n_resamples=199, **SETTINGS)
        found.append(rejects(tree, X, y[np.concatenate(rows)], subject))
    return found


def print_real(options: Namespace) -> None:
    """Print the type-I error on real differences."""
    if not SHARED.exists():
        print(f"Skipped the real studies: {SHARED} is absent.")
        return
    rows = []
    names = [*TREES, "`permutation`", "sign flips"]
    for study, shape in itertools.product(STUDIES, SHAPES[:3]):
        runs = repeat(options, real_once, 1000, study, shape)
        found = dict.fromkeys(names, "") | shares(names[: runs.shape[1]], runs)
        rows.append({"differences": study, "covariates": shape, **found})
    print_table("Type-I error, real differences with invented covariates", rows)


def power_once(rng: np.random.Generator, lines: str) -> list[bool]:
    """Tell which trees split first on the one of five covariates that changes the slope."""
    subject, size, errors, _ = draw_subjects(rng, 20, 15, 0, True)
    X = rng.normal(size=(300, 5))

    def pairs(size: np.ndarray, errors: np.ndarray) -> np.ndarray:
        if lines == "part at rare low readings":  # as an oximeter's, with an SD of 2
            means = 100 - 4 * np.exp(0.8 * size).clip(max=8)
            return readings_around(means, 0.28 * (X[:, 0] > 0) * (97.2 - means) + 2 * errors)
        means = 20 + 80 * special.ndtr(size)
        change = 0.15 * (means - 60) if lines == "cross in the middle" else 0.042 * means
        return readings_around(means, (X[:, 0] > 0) * change + (1 + 0.04 * means) * errors)

    y = pairs(*rng.normal(size=(2, 300)))
    roots = [tree.fit(X, y).tree_.nodes[0] for tree in TREES.values()]
    roots.append(TREES["RankScan"].fit(X, pairs(size, errors), subject=subject).tree_.nodes[0])
    return [root.split is not None and root.split.feature == 0 for root in roots]


def print_power(options: Namespace) -> None:
    """Print how often the right covariate is found."""
    names = [*TREES, "sign flips, 20 subjects"]
    rows = [
        {"the lines": lines, **shares(names, repeat(options, power_once, 500, lines), 0)}
        for lines in ("cross in the middle", "part at rare low readings", "fan out")
    ]
    print_table("Power with 300 pairs", rows)


if __name__ == "__main__":
    parts = print_pairs, print_subjects, print_real, print_power
    run_parts(__doc__, {part.__name__.removeprefix("print_"): part for part in parts})
