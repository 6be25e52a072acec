"""Compare the estimators on simulated data: error rates, fairness to covariates, recovery.

Run ``python -m benchmarks.estimators``; run it again to resume.
"""

from argparse import Namespace

import pandas as pd

from benchmarks.cells import run_cells, run_parts, runs, wide_rows
from benchmarks.paper import CLASSES
from benchmarks.report import print_table
from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, RankScanAgreement
from coat_sklearn.datasets import PAPER_SCENARIOS

SIZES = (50, 200, 1000)
# Only the root counts for an error rate, so these trees stop below it.
STUMPS = {
    "CTreeTrafo": CTreeTrafoAgreement(max_depth=1),
    "MOB": MOBAgreement(max_depth=1),
    "MOB, permutation": MOBAgreement(max_depth=1, pvalue_method="permutation"),
    "RankScan": RankScanAgreement(max_depth=1),
}
TREES = {**{name: cls() for name, cls in CLASSES.items()}, "RankScan": RankScanAgreement()}


def print_level(options: Namespace) -> None:
    """Print the type-I error under each law of the noise, and with one gross outlier."""
    noises = "normal", "t3", "lognormal", "rounded", "outlier"
    study = run_cells(options, STUMPS, ["null"], SIZES, runs(options, 10_000), noises)
    print_table("Type-I error", wide_rows(study, ["noise", "n"], "type_i_error", "{:.1%}"))


def print_selection(options: Namespace) -> None:
    """Print how often each kind of covariate comes first where none matters."""
    study = run_cells(options, STUMPS, ["null_mixed"], [200], runs(options, 4000))
    shares = study.set_index("estimator").filter(like="first_")
    long = shares.rename(columns=lambda name: name.removeprefix("first_")).reset_index()
    long = long.melt("estimator", var_name="covariate")
    print_table("Chosen first, n = 200", wide_rows(long, ["covariate"], "value", "{:.1%}"))


def print_recovery(options: Namespace) -> None:
    """Print the mean ARI in the paper's scenarios."""
    scenarios = PAPER_SCENARIOS[1:]
    small = run_cells(options, TREES, scenarios, [50, 100, 200], runs(options, 2000))
    large = run_cells(options, TREES, scenarios, [500, 1000], runs(options, 1000))
    _print_ari(
        "Mean ARI", pd.concat([small, large]).sort_values(["scenario", "n"]), ["scenario", "n"]
    )


def print_shapes(options: Namespace) -> None:
    """Print the mean ARI for shapes and noise that the paper lacks."""
    n_runs, shapes = runs(options, 1000), ["noisy_minority", "trend", "band", "category"]
    study = [
        run_cells(options, TREES, shapes, [100, 300], n_runs),
        run_cells(options, TREES, ["stump1", "stump2"], [500], n_runs, ["t3"]),
        run_cells(options, TREES, ["stump2"], [200], n_runs, ["rounded"]),
    ]
    _print_ari("Mean ARI beyond the paper", pd.concat(study), ["scenario", "noise", "n"])


def _print_ari(title: str, study: pd.DataFrame, index: list[str]) -> None:
    rows = wide_rows(study, index, "ari", "{:.3f}")
    for row, (_, cell) in zip(rows, study.groupby(index, sort=False), strict=True):
        ari = cell.set_index("estimator")["ari"]
        row["RankScan - best other"] = f"{ari['RankScan'] - ari.drop('RankScan').max():+.3f}"
    print_table(title, rows)


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "level": print_level,
            "selection": print_selection,
            "recovery": print_recovery,
            "shapes": print_shapes,
        },
    )
