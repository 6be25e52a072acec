"""Run the paper's simulation study, print its tables and draw its figures.

Run ``python -m benchmarks.paper``; run it again to resume. The null case uses the paper's
leaf sizes, the other scenarios this project's defaults.
"""

from pathlib import Path

import pandas as pd

from benchmarks.cells import run_cells, study_parser, wide_rows
from benchmarks.paper_figures import draw_error_rates, draw_power_and_ari
from benchmarks.report import print_table
from coat_sklearn import CTreeBaseline, CTreeTrafoAgreement, DistTreeAgreement, MOBAgreement
from coat_sklearn.datasets import PAPER_SCENARIOS

CLASSES = {
    "Baseline": CTreeBaseline,
    "CTreeTrafo": CTreeTrafoAgreement,
    "DistTree": DistTreeAgreement,
    "MOB": MOBAgreement,
}
SHOWN_SIZES = (100, 200, 500, 1000)


def with_the_papers_leaves() -> dict[str, object]:
    """Give the four estimators with partykit's default sizes, which the paper used."""
    ctree, mob = {"min_samples_leaf": 7, "min_samples_split": 20}, {"min_samples_leaf": 20}
    return {name: cls(**(mob if cls is MOBAgreement else ctree)) for name, cls in CLASSES.items()}


def print_error_rates(null: pd.DataFrame) -> None:
    """Print the two smallest sizes, and the range of the others."""
    rows = wide_rows(null[null["n"] < 200], ["n"], "type_i_error", "{:.1%}")
    later = null[null["n"] >= 200].groupby("estimator")["type_i_error"]
    if len(later):
        ranges = {name: f"{rates.min():.1%} to {rates.max():.1%}" for name, rates in later}
        rows.append({"n": "200 and more", **ranges})
    print_table("Type-I error", rows)


def main() -> None:
    """Run what is missing, then report."""
    parser = study_parser(__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="runs in each cell")
    parser.add_argument("--null-runs", type=int, default=10_000, help="runs in each null cell")
    parser.add_argument("--sizes", type=int, nargs="+", default=range(50, 1001, 50))
    parser.add_argument("--figures", type=Path, help="folder of the figures (default: --output)")
    options = parser.parse_args()

    null = run_cells(options, with_the_papers_leaves(), ["null"], options.sizes, options.null_runs)
    defaults = {name: cls() for name, cls in CLASSES.items()}
    rest = run_cells(options, defaults, PAPER_SCENARIOS[1:], options.sizes, options.runs)
    pd.concat([null, rest]).to_csv(options.output / "paper.csv", index=False)

    folder = options.figures or options.output
    draw_error_rates(null).savefig(folder / "paper-error-rates.png", dpi=110)
    draw_power_and_ari(rest).savefig(folder / "paper-power-ari.png", dpi=110)
    print_error_rates(null)
    shown = rest[rest["n"].isin(SHOWN_SIZES)] if rest["n"].isin(SHOWN_SIZES).any() else rest
    both = shown.assign(
        cell=shown["power"].map("{:.2f} / ".format) + shown["ari"].map("{:.2f}".format)
    )
    print_table("Power / mean ARI", wide_rows(both, ["scenario", "n"], "cell", "{}"))


if __name__ == "__main__":
    main()
