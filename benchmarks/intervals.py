"""How often the 95% confidence intervals cover, and how often two rules claim what is false.

Run ``python -m benchmarks.intervals``. The real studies are read from ../shared.
"""

import itertools
import warnings
from argparse import Namespace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.cells import repeat, run_parts, runs
from benchmarks.populations import REAL, population, sound, true_bands
from benchmarks.report import print_table
from coat_sklearn import agreement_by_strata, bland_altman
from coat_sklearn.datasets import make_repeated_scenario, make_scenario

SINGLE = [
    ("single", "null", n, method)
    for n in (10, 100)
    for method in ("auto", "exact", "approximate", "bootstrap")
]
REPEATED = [
    (design, scenario, n, method)
    for design in ("paired", "unpaired")
    for scenario in ("repeated_null", "repeated_null_unbalanced")
    for n, method in ((12, "auto"), (12, "mover"), (60, "auto"), (60, "mover"), (60, "bootstrap"))
]
_SIMULATED = "normal", "normal subjects", "t(3)", "log-normal", "unequal SDs"
_QUANTITIES = ["bias", "loa_lower", "loa_upper"]
_COEFFICIENTS = ["bias_intercept", "bias_slope", "sd_intercept", "sd_slope"]
_ERRORS = {"normal": stats.norm(), "t(5)": stats.t(5)}


def covers(design: str, scenario: str, n: int, method: str, seed: int) -> list[bool]:
    """Tell whether the intervals of the bias and of each limit hold the true value."""
    options = {"ci_method": method, "n_resamples": 499, "random_state": seed + 1}
    if design == "single":
        y, sd = make_scenario(scenario, n, seed, as_frame=False)[1], 1
    else:
        _, y, _, subject = make_repeated_scenario(
            scenario, n, seed, replicates=design, as_frame=False
        )
        options, sd = {**options, "subject": subject, "replicates": design}, 2**0.5
    result, limit = bland_altman(*y.T, **options), stats.norm.ppf(0.975) * sd
    truths = (result.bias_ci, 0), (result.loa_lower_ci, -limit), (result.loa_upper_ci, limit)
    return [low <= truth <= high for (low, high), truth in truths]


def normal(options: Namespace) -> None:
    """Print the coverage of each method on normal data. The bootstrap gets a fifth of the runs."""
    names = "design", "scenario", "n", "method", "bias", "lower limit", "upper limit"
    for title, cells in ("Single measurements", SINGLE), ("Repeated measurements", REPEATED):
        rows = []
        for cell in cells:
            seeds = range(runs(options, 1000 if cell[3] == "bootstrap" else 5000))
            shares = np.array(Parallel(options.jobs)(delayed(covers)(*cell, i) for i in seeds))
            texts = [*map(str, cell), *map("{:.1%}".format, shares.mean(axis=0))]
            rows.append(dict(zip(names, texts, strict=True)))
        print_table(title, rows)


def _held(table: pd.DataFrame, truth: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Give whether each interval holds the truth, and its width: (2, rows, names)."""
    low, high = (
        table[[f"{name}_ci_{end}" for name in names]].to_numpy() for end in ("lower", "upper")
    )
    true = truth[names].to_numpy()
    return np.array([(low <= true) & (true <= high), high - low])


def drawn(rng: np.random.Generator, name: str, n: int, limits: str, coverage: float) -> list:
    """Rate the published and the default intervals of one study: (2, 2, intervals)."""
    m1, m2, subject = sound(name).draw(rng, n)
    at, row = true_bands(name, limits, coverage)
    found = []
    for method in "published", "auto":
        options = {"limits": limits, "coverage": coverage, "ci_method": method}
        result = bland_altman(m1, m2, subject=subject, **options)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*extrapolated")
            rated = [_held(result.at(at.index), at, _QUANTITIES).reshape(2, -1)]
        if limits == "regression":
            rated.append(_held(result.to_frame(), row, _COEFFICIENTS)[:, 0])
        found.append(np.hstack(rated))
    return found


def _before_and_after(found: np.ndarray, intervals: list[int]) -> str:
    return "{:.0%}, {:.0%}".format(*found[:, :, 0, intervals].mean(axis=(0, 2)))


def _wider(found: np.ndarray, intervals: list[int]) -> str:
    published, default = found[:, :, 1, intervals].sum(axis=2).T
    return "{:.1f} ({:.1f})".format(*np.nanquantile(default / published, [0.5, 0.9]))


def _size(name: str, subjects: int) -> int:
    return {15: 40, 40: 200}[subjects] if population(name).rows is None else subjects


def flat(options: Namespace) -> None:
    """Print the coverage of the published and of the default intervals, and the ratio of widths."""
    for coverage, sizes in (0.95, (15, 40)), (0.8, (40,)):
        rows = []
        for name in *REAL, *_SIMULATED:
            cells = {"population": name}
            for n in sizes:
                found = repeat(options, drawn, 1000, name, _size(name, n), "normal", coverage)
                cells[f"{n}: bias"] = _before_and_after(found, [0])
                cells[f"{n}: limits"] = _before_and_after(found, [1, 2])
                cells[f"{n}: worse limit"] = f"{found[:, 1, 0, 1:].mean(axis=0).min():.0%}"
                cells[f"{n}: times as wide"] = _wider(found, [1, 2])
            rows.append(cells)
        print_table(f"{coverage:.0%} limits; 15 or 40 subjects, or 40 or 200 pairs", rows)


def sloped(options: Namespace) -> None:
    """Print the same for regression limits, at the 10%, 50% and 90% points of the pair mean."""
    rows = []
    for name in *REAL, *_SIMULATED:
        found = repeat(options, drawn, 400, name, _size(name, 40), "regression", 0.95)
        cells = {"population": name, "bias": _before_and_after(found, [0, 3, 6])}
        for title, first in ("low", 1), ("middle", 4), ("high", 7):
            cells[f"limits, {title}"] = _before_and_after(found, [first, first + 1])
        cells["times as wide"] = _wider(found, [1, 2, 4, 5, 7, 8])
        cells["bias's line"] = _before_and_after(found, [9, 10])
        cells["SD's line"] = _before_and_after(found, [11, 12])
        rows.append(cells)
    print_table("Regression limits; 40 subjects or 200 pairs", rows)


def agrees_at_top(
    rng: np.random.Generator, law: str, spread: str, n: int, each: int, share: float
) -> list[bool]:
    """Tell whether lines agree throughout, and whether they do where under 95% are within.

    The SD follows the pair mean, and at the highest one the margin holds the `share`.
    """
    errors, subject, size = _ERRORS[law], np.repeat(np.arange(n), each), n * each
    means = rng.uniform(50, 200, size) if spread == "even" else 100 + rng.lognormal(3, 0.7, size)
    scores = 0.5 * rng.normal(size=n)[subject] + 0.75**0.5 * rng.normal(size=size)
    half = means / means.max() * errors.ppf(stats.norm.cdf(scores)) / 2
    margin = errors.ppf((1 + share) / 2)
    row = bland_altman(
        means + half, means - half, limits="regression", margin=margin, subject=subject
    ).row
    last = means.max() * margin / errors.ppf(0.975)
    return [row["agreement"] == "agrees", row["agrees_to"] > last]


def ends(options: Namespace) -> None:
    """Print how often regression limits agree, by the share within the margin at the top."""
    rows = []
    studies = (200, 1), (1000, 1), (10_000, 1), (100, 10)
    for law, spread, (n, each) in itertools.product(_ERRORS, ("even", "skewed"), studies):
        study = f"{n} pairs" if each == 1 else f"{n} subjects x {each}"
        cells = {"errors": law, "means": spread, "study": study}
        for share in 0.9, 0.949, 0.99:
            found = repeat(options, agrees_at_top, 300, law, spread, n, each, share)
            cells[f"{share:.1%}"] = f"{found[:, 0].mean():.1%}"
            if share == 0.9:
                cells["a part too long"] = f"{found[:, 1].mean():.1%}"
        rows.append(cells)
    print_table('"Agrees" that 95% are within, by the true share at the top of the range', rows)


def agrees_in_study(rng: np.random.Generator, name: str, share: float) -> list[bool]:
    """Tell whether lines agree, whether a part that they name fails, and what all pairs say.

    The margin is a point short of the `share` in the lowest or the highest tenth of the means.
    """
    whole = sound(name)
    means, sizes = (whole.m1 + whole.m2) / 2, np.abs(whole.m1 - whole.m2)
    low, high = np.quantile(means, [0.1, 0.9])
    margin = 0.999 * max(
        np.quantile(sizes[end], share - 0.01) for end in (means <= low, means >= high)
    )
    m1, m2, subject = whole.draw(rng, 1000 if whole.rows is None else 60)
    options = {"limits": "regression", "margin": margin, "coverage": share}
    row = bland_altman(m1, m2, subject=subject, **options).row
    part = sizes[(row["agrees_from"] <= means) & (means <= row["agrees_to"])]
    fails = len(part) > 0 and np.mean(part <= margin) < share
    return [row["agreement"] == "agrees", fails, row["within_margin_ci_lower"] >= share]


def real_ends(options: Namespace) -> None:
    """Print the false claims of regression limits on real studies, for shares of 80% and 95%."""
    rows, titles = [], ("false 'agrees'", "a false part", "the count of all pairs would agree")
    for name in REAL:
        rates = [repeat(options, agrees_in_study, 200, name, share) for share in (0.8, 0.95)]
        texts = ("{:.1%}, {:.1%}".format(*both) for both in np.mean(rates, axis=1).T)
        rows.append({"population": name, **dict(zip(titles, texts, strict=True))})
    print_table("One end of the range fails; 60 subjects or 1,000 pairs", rows)


def gap_shown(
    rng: np.random.Generator, law: str, size: int, n_strata: int, each: int
) -> list[bool]:
    """Tell whether a gap is claimed where there is none, and where one stratum is off.

    That is by 1 SD for 20 units, and as many standard errors for fewer. With `each` above 1,
    every subject is in every stratum.
    """
    n = size * n_strata
    if law in REAL:
        d = rng.choice(sound(law).m1 - sound(law).m2, n)
    elif law == "tied":
        d = rng.choice([-1.0, 0.0, 1.0], n, p=[0.02, 0.53, 0.45])
    else:
        d = rng.lognormal(size=n) if law == "log-normal" else rng.normal(size=n)
    site, subject = np.arange(n) % n_strata, np.arange(n) // each
    shift = (20 / size) ** 0.5 * d.std() * (site == 0)
    if each > 1:
        d = d + rng.integers(-2, 3, size)[subject]
    X = pd.DataFrame({"site": pd.Categorical(site)})
    return [
        agreement_by_strata(X, own, subject=subject).gaps["gap_lower"].item() > 0
        for own in (d, d + shift)
    ]


def gaps(options: Namespace) -> None:
    """Print how often the bias is said to differ: falsely, and in brackets rightly."""
    rows = []
    studies = (5, 2, 1), (6, 8, 1), (20, 4, 1), (8, 6, 6)
    for law in "normal", "tied", "log-normal", "Apple":
        cells = {"differences": law}
        for size, n_strata, each in studies:
            rates = repeat(options, gap_shown, 800, law, size, n_strata, each).mean(axis=0)
            title = f"{n_strata} strata of {size}{' shared subjects' if each > 1 else ''}"
            cells[title] = "{:.1%} ({:.0%})".format(*rates)
        rows.append(cells)
    print_table("A gap is claimed", rows)


if __name__ == "__main__":
    parts = flat, sloped, ends, real_ends, gaps, normal
    run_parts(__doc__, {part.__name__: part for part in parts})
