"""Error rates and power with repeated measurements, on simulated data.

Run ``python -m benchmarks.repeated``; run it again to resume.
"""

from argparse import Namespace
from typing import Any

import pandas as pd

from benchmarks.cells import run_cells, run_parts, runs, wide_rows
from benchmarks.report import print_table
from coat_sklearn import (
    CTreeBaseline,
    CTreeTrafoAgreement,
    DistTreeAgreement,
    MOBAgreement,
    RankScanAgreement,
)
from coat_sklearn.datasets import REPEATED_SCENARIOS

NULLS, CHANGES = REPEATED_SCENARIOS[:2], REPEATED_SCENARIOS[2:]


def stumps(replicates: str) -> dict[str, Any]:
    """Give the five estimators; only the root counts here."""
    shared: dict[str, Any] = {"max_depth": 1, "replicates": replicates}
    return {
        "Baseline": CTreeBaseline(**shared),
        "CTreeTrafo": CTreeTrafoAgreement(**shared),
        "DistTree": DistTreeAgreement(**shared),
        "MOB, permutation": MOBAgreement(pvalue_method="permutation", **shared),
        "RankScan": RankScanAgreement(**shared),
    }


def in_both_designs(options: Namespace, *cells: Any) -> pd.DataFrame:
    """Run the same cells paired and unpaired."""
    return pd.concat(
        run_cells(options, stumps(design), *cells).assign(design=design)
        for design in ("paired", "unpaired")
    )


def print_level(options: Namespace) -> None:
    """Print the type-I error with 60 subjects."""
    study = in_both_designs(options, NULLS, [60], runs(options, 10_000))
    rows = wide_rows(study, ["design", "scenario"], "type_i_error", "{:.1%}")
    print_table("Type-I error with 60 subjects", rows)


def print_power(options: Namespace) -> None:
    """Print the power against the number of subjects."""
    study = in_both_designs(options, CHANGES, [30, 60, 120], runs(options, 500))
    study["power"] = study["power"].map("{:.2f}".format)
    cells = study.groupby(["design", "scenario", "estimator"], sort=False)["power"]
    rows = wide_rows(cells.agg(", ".join).reset_index(), ["design", "scenario"], "power", "{}")
    print_table("Power with 30, 60 and 120 subjects", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"level": print_level, "power": print_power})
