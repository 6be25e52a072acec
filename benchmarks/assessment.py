"""What `assess` achieves on simulated data, and its time beside R's stablelearner.

Run ``python -m benchmarks.assessment``. The calibration's constants were chosen on the paper's
null, stump1, stump2 and tree2, on smooth trends and on shifts of 1 and 2 SDs, with other seeds.
Of the shapes here, only the null is among those.
"""

import itertools
import math
import os
import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from benchmarks.cells import repeat, run_parts
from benchmarks.measure import median_seconds
from benchmarks.partykit import ONE_THREAD
from benchmarks.report import duration, print_table, times
from coat_sklearn import CTreeTrafoAgreement, MarginAgreement, RankScanAgreement, assess
from coat_sklearn.datasets import make_condition_scenario, make_scenario

# The pairs, and the bias and the SD as functions of four uniform covariates.
SHAPES: dict[str, tuple[int, Callable[[np.ndarray], tuple[Any, Any]]]] = {
    "no effect": (120, lambda x: (0 * x[0], 1)),
    "bias 0.4 in 40%": (250, lambda x: (0.4 * (x[0] > 0.6), 1)),
    "SD 1.6 in 30%": (200, lambda x: (0 * x[0], 1 + 0.6 * (x[0] > 0.7))),
    "bias 0.9 in a corner": (400, lambda x: (0.9 * (x[0] > 0.5) * (x[1] > 0.5), 1)),
    "a curved trend": (350, lambda x: (x[0] ** 2, 1 + 0.3 * x[1])),
    "bias 1.5 in 35%": (300, lambda x: (1.5 * (x[0] > 0.65), 1)),
}
CUTS = {"bias 0.4 in 40%": 0.6, "SD 1.6 in 30%": 0.7, "bias 1.5 in 35%": 0.65}
QUANTITIES = "bias", "loa_lower", "loa_upper"
# The tree, its units, the pairs of each, the step in the bias, and the readings' resolution.
DRAWING: dict[str, tuple[Any, int, int, float, float]] = {
    "rank scan": (RankScanAgreement(), 200, 1, 0.6, 0.001),
    "no effect": (RankScanAgreement(), 100, 1, 0.0, 0.001),
    "`alpha=0.01`": (RankScanAgreement(alpha=0.01), 200, 1, 0.6, 0.001),
    "`alpha=0.2`": (RankScanAgreement(alpha=0.2), 150, 1, 0.5, 0.001),
    "ties": (RankScanAgreement(), 200, 1, 0.8, 2),
    "40 pairs": (RankScanAgreement(), 40, 1, 1.5, 0.001),
    "margin": (MarginAgreement(margin=2.5), 250, 1, 1.2, 0.001),
    "margin, subjects": (MarginAgreement(margin=2.5), 40, 6, 1.5, 0.001),
    "default, 14 subjects": (CTreeTrafoAgreement(), 14, 16, 0.8, 0.001),
}
STABLETREE = """
suppressMessages({library(partykit); library(stablelearner)})
study <- read.csv(commandArgs(TRUE)[1])
moments <- function(y, ...) cbind(y, (y - mean(y))^2)
tree <- ctree(d ~ ., data = study, ytrafo = list(d = moments), minbucket = 10, minsplit = 25)
run <- function() stabletree(tree, data = study, sampler = bootstrap, B = 200)
cat(median(replicate(3, system.time(run())[["elapsed"]])))
"""


def cover_once(rng: np.random.Generator, shape: str, noise: str) -> list[float]:
    """Assess the first tree that splits. Give its leaves, hits, relative width and cut's hit."""
    n, law = SHAPES[shape]
    tree = CTreeTrafoAgreement()
    while True:
        X = rng.random((n, 4))
        bias, sd = law(X.T)
        d = bias + sd * (rng.normal(size=n) if noise == "normal" else rng.standard_t(3, n) / 3**0.5)
        if tree.fit(X, d).get_n_leaves() > 1:
            break
    found = assess(tree, X, d, n_resamples=100, random_state=rng, progress=False)
    ordinary = tree.summary()
    everybody = rng.random((40_000, 4))
    bias, sd = law(everybody.T)
    moments = (
        pd.DataFrame({"mean": bias, "square": bias**2 + sd**2})
        .groupby(tree.apply(everybody))
        .mean()
    )
    half = stats.norm.ppf(0.975) * np.sqrt(moments["square"] - moments["mean"] ** 2)
    truth = np.add.outer(moments["mean"].to_numpy(), [0, 0, 0]) + np.outer(half, [0, -1, 1])
    hits = []
    widths = []
    for table in ordinary, found.subgroups:
        low, high = (
            table[[f"{q}_ci_{end}" for q in QUANTITIES]].to_numpy() for end in ("lower", "upper")
        )
        hits += list(((low <= truth) & (truth <= high)).sum(axis=0))
        widths.append(high - low)
    root = found.splits.loc[0]
    holds = math.nan
    if shape in CUTS and root["feature"] == "x0":
        holds = root["threshold_ci_lower"] <= CUTS[shape] <= root["threshold_ci_upper"]
    return [len(ordinary), *hits, (widths[1] / widths[0]).mean(), holds]


def print_coverage(options: Namespace) -> None:
    """Print the share of leaves whose intervals hold the truth, and of cuts likewise."""
    rows = []
    for noise, shape in itertools.product(("normal", "t(3)"), SHAPES):
        runs = repeat(options, cover_once, 500 if noise == "normal" else 200, shape, noise)
        shares = [f"{share:.0%}" for share in runs[:, 1:7].sum(axis=0) / runs[:, 0].sum()]
        rows.append(
            {
                "noise": noise,
                "truth": shape,
                "pairs": str(SHAPES[shape][0]),
                "`summary()`": ", ".join(shares[:3]),
                "`assess`": ", ".join(shares[3:]),
                "width": f"{runs[:, 7].mean():.2f}",
                "cut": f"{np.nanmean(runs[:, 8]):.0%}" if shape in CUTS else "",
            }
        )
    print_table("Coverage of the bias, the lower and the upper limit", rows)


def subjects_once(rng: np.random.Generator) -> list[float]:
    """Assess a step in the pulse. Give the hits of the two biases' intervals, and of the cut's."""
    X, y, _, subject = make_condition_scenario("conditions_null", 20, rng, n_pairs=16)
    X = X[["pulse", "minute"]]
    y["watch"] += 1.0 * (X["pulse"] > 110.5)
    tree = CTreeTrafoAgreement(max_depth=1).fit(X, y, subject=subject)
    if tree.summary("all")["feature"][0] != "pulse":
        return [math.nan] * 2
    found = assess(tree, X, y, subject=subject, n_resamples=50, random_state=rng, progress=False)
    everybody = make_condition_scenario("conditions_null", 2000, rng, n_pairs=16)[0][X.columns]
    truth = (everybody["pulse"] > 110.5).groupby(tree.apply(everybody)).mean()
    root = found.splits.loc[0]
    hits = truth.between(found.subgroups["bias_ci_lower"], found.subgroups["bias_ci_upper"])
    return [hits.mean(), root["threshold_ci_lower"] <= 110.5 <= root["threshold_ci_upper"]]


def print_subjects(options: Namespace) -> None:
    """Print the coverage where the covariate varies within subjects."""
    runs = repeat(options, subjects_once, 200)
    bias, cut = np.nanmean(runs, axis=0)
    print_table(
        "A step of 1 in the pulse, 20 subjects x 16",
        [{"trees": str(np.isfinite(runs[:, 0]).sum()), "bias": f"{bias:.0%}", "cut": f"{cut:.0%}"}],
    )


def drawing_once(rng: np.random.Generator, case: str) -> list[float]:
    """Assess the first tree that splits. Give its leaves, the biases held, stability and width.

    Of two numbers and a category, the first number matters. It varies within subjects.
    """
    model, n, pairs, step, resolution = DRAWING[case]

    def study(n: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray | None]:
        unit = np.arange(n).repeat(pairs)
        site = pd.Categorical(rng.choice(5, n, p=[0.4, 0.3, 0.15, 0.1, 0.05])[unit])
        X = pd.DataFrame({"a": rng.random(len(unit)), "b": rng.random(n)[unit], "site": site})
        d = step * (X["a"] > 0.6) + rng.normal(0, 0.4, n)[unit] + rng.standard_t(8, len(unit))
        return X, np.round(d.to_numpy() / resolution) * resolution, unit if pairs > 1 else None

    tree = clone(model).set_params(max_depth=2)
    while True:
        X, d, subject = study(n)
        if tree.fit(X, d, subject=subject).get_n_leaves() > 1:
            break
    found = assess(tree, X, d, subject=subject, n_resamples=50, random_state=rng, progress=False)
    everybody, differences, _ = study(100_000 // pairs)
    truth = pd.Series(differences).groupby(tree.apply(everybody)).mean()
    (low, high), ordinary = (
        table[["bias_ci_lower", "bias_ci_upper"]].to_numpy().T
        for table in (found.subgroups, tree.summary())
    )
    width = np.mean((high - low) / np.ptp(ordinary, axis=0))
    return [len(truth), truth.between(low, high).sum(), found.splits["stability"].mean(), width]


def print_drawing(options: Namespace) -> None:
    """Print the coverage and the stability where tests draw permutations or sign flips."""
    rows = []
    for case in DRAWING:
        leaves, hits, stability, width = repeat(options, drawing_once, 100, case).T
        rows.append(
            {
                "case": case,
                "bias held": f"{hits.sum() / leaves.sum():.0%}",
                "stability": f"{stability.mean():.0%}",
                "width": f"{width.mean():.2f}",
            }
        )
    print_table("Tests that draw", rows)


def lines_once(rng: np.random.Generator, n: int, step: float) -> list[float]:
    """Assess the first tree with lines that splits. Give its leaves, and the hits of both tables.

    The truth is taken at each leaf's average pair mean, as the tables' figures are.
    """

    def slope(X: np.ndarray) -> np.ndarray:
        return 0.05 + step * (X[:, 0] > 0.6)

    def sd(size: Any) -> Any:
        return 0.5 + 0.02 * size

    tree = CTreeTrafoAgreement(limits="regression")
    while True:
        X = rng.random((n, 4))
        size = rng.uniform(20, 100, n)
        d = size * slope(X) + sd(size) * rng.normal(size=n)
        y = np.column_stack([size + d / 2, size - d / 2])
        if tree.fit(X, y).get_n_leaves() > 1:
            break
    everybody = rng.random((40_000, 4))
    slopes = pd.Series(slope(everybody)).groupby(tree.apply(everybody))
    centre = pd.Series(size).groupby(tree.apply(X)).mean()
    bias = slopes.mean() * centre
    half = stats.norm.ppf(0.975) * np.hypot(sd(centre), slopes.std() * centre)
    truth = dict(zip(QUANTITIES, (bias, bias - half, bias + half), strict=True))
    found = assess(tree, X, y, n_resamples=100, random_state=rng, progress=False)
    return [len(centre)] + [
        value.between(table[f"{name}_ci_lower"], table[f"{name}_ci_upper"]).sum()
        for table in (tree.summary(), found.subgroups)
        for name, value in (truth | {"bias_slope": slopes.mean()}).items()
    ]


def print_lines(options: Namespace) -> None:
    """Print the coverage under regression limits."""
    rows = []
    for n, step in (150, 0.0), (250, 0.012), (300, 0.04):
        runs = repeat(options, lines_once, 300, n, step)
        shares = [f"{share:.0%}" for share in runs[:, 1:].sum(axis=0) / runs[:, 0].sum()]
        rows.append(
            {
                "step in the slope": f"{step:g}",
                "pairs": str(n),
                "`summary()`": ", ".join(shares[:4]),
                "`assess`": ", ".join(shares[4:]),
            }
        )
    print_table("Regression limits: coverage of the bias, the limits and the bias's slope", rows)


def print_speed(options: Namespace) -> None:
    """Print the time of 200 resamples of 1,000 pairs, on one core."""
    rows = []
    for scenario in "stump2", "tree1", "tree2":
        X, y, _ = make_scenario(scenario, 1000, options.seed)
        tree = CTreeTrafoAgreement().fit(X, y)
        ours = median_seconds(partial(assess, tree, X, y, progress=False), 5)
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            X.assign(d=y["m1"] - y["m2"]).to_csv(file.name, index=False)
            theirs = float(
                subprocess.check_output(
                    ["Rscript", "-e", STABLETREE, file.name], env=os.environ | ONE_THREAD
                )
            )
        rows.append(
            {
                "scenario": scenario,
                "leaves": str(tree.get_n_leaves()),
                "`stabletree`": duration(theirs),
                "`assess`": duration(ours),
                "speed-up": times(theirs / ours),
            }
        )
    print_table("200 resamples of 1,000 pairs", rows)


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "coverage": print_coverage,
            "subjects": print_subjects,
            "drawing": print_drawing,
            "lines": print_lines,
            "speed": print_speed,
        },
    )
