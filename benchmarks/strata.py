"""How often the finding on strata is false, on real differences; and how its time grows.

Run ``python -m benchmarks.strata``. The real studies are read from ../shared, and the covariates
are simulated.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.cells import repeat, run_parts
from benchmarks.measure import median_seconds
from benchmarks.populations import REAL, SHARED, margin_holding, population, shifted
from benchmarks.report import print_table
from coat_sklearn import CTreeTrafoAgreement, Margin, agreement_by_strata, bland_altman
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._analyses.partition import Partition, Whole
from coat_sklearn._analyses.strata import divide
from coat_sklearn._cautions.cautions import no_reading_cautions
from coat_sklearn._fitted.placed import place_fitted_rows
from coat_sklearn._inputs.columns import as_columns
from coat_sklearn._inputs.observations import Conventions, read_observations

_GOOD = 0.995  # the share within the margin in the strata that do not fail
_TITLES = (
    "false 'agrees'",
    "false 'does not agree'",
    "gap_upper holds",
    "false gap",
    "false split",
    "any false claim",
)


def errors(rng: np.random.Generator, kind: tuple, n: int) -> list[bool]:
    """Draw a study with three covariates, and tell which of the `_TITLES` apply."""
    m1, m2, subject = shifted(*kind).draw(rng, n)
    units = np.arange(n) if subject is None else subject
    site = rng.permutation(np.arange(n) % 3)[units]
    X = pd.DataFrame(
        {"site": site.astype(str), "age": rng.random(n)[units], "load": rng.random(len(m1))}
    )
    d, asked = m1 - m2, rng.choice([0.8, 0.9, 0.95])
    strata = partial(agreement_by_strata, subject=subject)
    tight, wide, ample = (
        margin_holding(kind, share, share > asked)[0]
        for share in (asked - 0.01, asked + 0.01, _GOOD)
    )
    # One site falls a point short, and nothing else stands in the way of "agrees".
    one_fails = d * np.where(site == 0, 1, tight / ample)
    agrees = strata(X[["site"]], one_fails, margin=Margin(tight, share=asked)).agreement
    disagrees = strata(X, d, margin=Margin(wide, share=asked))
    # With two strata, gap_upper is one interval's end, and has least to spare.
    gap, halves = np.ptp(np.quantile(d, [0.25, 0.75])), rng.permutation(np.arange(n) % 2)[units]
    upper = strata(halves[:, np.newaxis], d + gap * halves).gaps["gap_upper"].item()
    tree = CTreeTrafoAgreement(max_depth=1).fit(X, d, subject=subject)
    splits = tree.get_n_leaves() > 1
    mixed = bool(place_fitted_rows(tree.fit_, X, d, None, subject).mixtures)
    differs = bool(disagrees.differing)
    verdicts = [agrees == "agrees", disagrees.agreement == "does not agree"]
    return [*verdicts, upper >= gap, differs, splits, differs or splits or mixed]


def rates(options: argparse.Namespace) -> None:
    """Print the rates for independent pairs, with and without a bias, and for whole subjects."""
    designs = {"40 pairs": (0, True, 40), "300 pairs, with a bias": (2, True, 300)}
    designs |= {"15 subjects": (0, False, 15), "40 subjects": (0, False, 40)}
    rows = []
    for title, (bias, as_pairs, n) in designs.items():
        names = [name for name in REAL if as_pairs or population(name).rows is not None]
        found = np.array(
            [repeat(options, errors, 300, (name, bias, as_pairs), n).mean(axis=0) for name in names]
        )
        cells = {"study": title}
        for name, own in zip(_TITLES, found.T, strict=True):
            worst = own.argmin() if "holds" in name else own.argmax()
            cells[name] = f"{own.mean():.1%} ({own[worst]:.1%}, {names[worst]})"
        rows.append(cells)
    print_table("The mean over the populations, and the worst", rows)


def cautioned(
    rng: np.random.Generator, loss: str, n: int, rate: float, excess: float
) -> list[bool]:
    """Lose readings, `excess` more at one site. Tell if there is a caution, and if the rate holds.

    The `loss` is of single "pairs", in bursts that differ by "subjects", of "whole subjects", or as
    a real watch's subjects had it. The covariates are simulated, and unrelated to it.
    """
    if loss in REAL:
        study = pd.read_csv(SHARED / "real/wearables.tsv", sep="\t").dropna(
            subset="GoldStandard_HR"
        )
        own = [rows.isna().to_numpy() for _, rows in study.groupby("subject")[f"{loss}_HR"]]
        drawn = [own[i] for i in rng.integers(len(own), size=n)]
        lost, n_each, rate = (
            np.concatenate(drawn),
            list(map(len, drawn)),
            np.concatenate(own).mean(),
        )
    else:
        chances = {
            "pairs": np.full(n, rate),
            "subjects": rng.beta(0.3, 0.3 * (1 - rate) / rate, n),
            "whole subjects": 1.0 * (rng.random(n) < rate),
        }[loss]
        n_each = 1 if loss == "pairs" else 20
        lost = rng.random(n * n_each) < chances.repeat(n_each)
    units = np.arange(n).repeat(n_each)
    site, subject = rng.integers(3, size=n)[units], None if loss == "pairs" else units
    lost |= (site == 0) & (rng.random(len(lost)) < excess)
    X = pd.DataFrame({"site": site, "age": rng.random(n)[units], "load": rng.random(len(lost))})
    y = np.column_stack([np.where(lost, np.nan, rng.normal(size=len(lost))), np.zeros(len(lost))])
    data = read_observations(y, Conventions("difference", "omit", "paired"), subject=subject)
    whole = Whole(data, Reporting("difference", 0.95, 0.95, None), "normal")
    divisions = divide(data, as_columns(X, "X"), "from_dtype", None).values()
    names = [name for each in divisions for name in each.names]
    parts = [part for each in divisions for part in each.parts]
    row, strata = whole.row(whole.all), whole.table(parts, pd.Index(names))
    cautions = no_reading_cautions(whole, row, [Partition(strata, parts, names, names)])
    return [bool(cautions), row["no_reading_ci_lower"] <= rate <= row["no_reading_ci_upper"]]


def no_reading(options: argparse.Namespace) -> None:
    """Print how often rates are said to differ, falsely and truly, and how often theirs holds."""
    rows = []
    for loss in "pairs", "subjects", "whole subjects", "Apple", "Fitbit", "Microsoft":
        for n in (60, 1000) if loss == "pairs" else (15, 40):
            rates = [0] if loss in REAL else [0.03, 0.3]
            found = np.array(
                [repeat(options, cautioned, 400, loss, n, r, 0).mean(0) for r in rates]
            )
            power = repeat(options, cautioned, 100, loss, n, rates[0], 0.4)[:, 0].mean()
            false, holds = found[:, 0].max(), found[:, 1].min()
            cells = {"false": f"{false:.1%}", "holds": f"{holds:.0%}", "found": f"{power:.0%}"}
            rows.append({"lost": loss, "n": str(n), **cells})
    print_table("The caution on rates of no reading, and the whole study's interval", rows)


def growth(_: argparse.Namespace) -> None:
    """Print the time of the strata, as a ratio to that of the plain analysis of the same rows."""
    rng, rows = np.random.default_rng(0), []
    for n, levels in (10_000, 3), (100_000, 3), (1_000_000, 3), (10_000, 1000), (100_000, 1000):
        X = pd.DataFrame({"site": pd.Categorical(np.arange(n) % levels), "age": rng.random(n)})
        d = rng.standard_t(5, n)
        own = median_seconds(partial(agreement_by_strata, X, d, margin=3), 3)
        plain = median_seconds(partial(bland_altman, d, None, margin=3), 3)
        cells = {"seconds": f"{own:.2f}", "times the plain analysis": f"{own / plain:.0f}"}
        rows.append({"pairs": f"{n:,}", "levels": f"{levels:,}", **cells})
    print_table("A simulated category and a number, with a margin", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"rates": rates, "no_reading": no_reading, "growth": growth})
