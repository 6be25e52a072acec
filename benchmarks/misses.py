"""The tree on the misses: its error rate, its power, and the shares' intervals after the search.

Run ``python -m benchmarks.misses``. The real studies are read from ../shared.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.cells import repeat, run_parts
from benchmarks.populations import REAL, population
from benchmarks.report import print_table
from coat_sklearn import CTreeTrafoAgreement, MarginAgreement, RankScanAgreement, assess

RATES = (0.01, 0.05, 0.3)
# Subjects, and the pairs of each; a range makes the count follow a covariate.
DESIGNS = {
    "60 pairs": (60, (1, 1)),
    "500 pairs": (500, (1, 1)),
    "12 subjects x 40": (12, (40, 40)),
    "30 subjects x 8": (30, (8, 8)),
    "100 subjects x 3": (100, (3, 3)),
    "60 subjects x 2 to 20": (60, (2, 20)),
}


def invented(rng: np.random.Generator, n: int, subject: np.ndarray | None) -> pd.DataFrame:
    """Give a normal, a skewed and a rare covariate and a category; two more for each subject."""
    X = pd.DataFrame(
        {
            "normal": rng.normal(size=n),
            "skewed": rng.lognormal(0, 1.5, n),
            "rare": rng.random(n) < 0.05,
            "site": rng.choice(list("abcd"), n, p=[0.6, 0.25, 0.1, 0.05]),
        }
    )
    if subject is not None:
        X["age"] = rng.lognormal(0, 1, subject.max() + 1)[subject]
        X["visits"] = np.bincount(subject)[subject]
    return X


def splits(X: pd.DataFrame, y: object, subject: np.ndarray | None, margin: float) -> bool:
    """Tell whether the root is significant."""
    tests = MarginAgreement(margin=margin, max_depth=1).fit(X, y, subject=subject).split_tests()
    return bool((tests["pvalue_adjusted"] < 0.05).any())


def simulated_null(rng: np.random.Generator, design: str, rate: float) -> bool:
    """Simulate misses that cluster in subjects, and depend on no covariate."""
    n, (least, most) = DESIGNS[design]
    subject = np.repeat(np.arange(n), rng.integers(least, most + 1, n))
    d = (rng.normal(size=n)[subject] + rng.normal(size=len(subject))) / 2**0.5
    given = None if most == 1 else subject
    return splits(invented(rng, len(d), given), d, given, stats.norm.isf(rate / 2))


def real_null(rng: np.random.Generator, name: str, n: int, margin: float) -> bool:
    """Draw real differences, and invent their covariates."""
    m1, m2, subject = population(name).draw(rng, n)
    X = invented(rng, len(m1), subject).drop(columns="visits", errors="ignore")
    return splits(X, (m1, m2), subject, margin)


def level(options: argparse.Namespace) -> None:
    """Print the type-I error at the root."""
    titles = [f"{rate:.0%} misses" for rate in RATES]
    rows = []
    for design in DESIGNS:
        found = [repeat(options, simulated_null, 2000, design, rate).mean() for rate in RATES]
        rows.append(
            {"simulated": design, **dict(zip(titles, map("{:.1%}".format, found), strict=True))}
        )
    print_table("Type-I error", rows)
    rows = []
    for name in REAL:
        n = 200 if population(name).rows is None else 30
        margins = [
            population(name).margin_for(0.98, at_least=True)[0],
            population(name).margin_for(0.8, at_least=False)[0],
        ]
        found = [repeat(options, real_null, 1000, name, n, margin).mean() for margin in margins]
        rows.append(
            {
                "real": name,
                "n": str(n),
                "2% misses": f"{found[0]:.1%}",
                "20% misses": f"{found[1]:.1%}",
            }
        )
    print_table("Type-I error on real differences", rows)


def differences(rng: np.random.Generator, effect: str, inside: np.ndarray) -> np.ndarray:
    """Simulate normal differences with an effect in a subgroup. Gross errors are 5 to 15 SDs."""
    d = rng.normal(size=len(inside))
    if effect == "1.4 times the SD":
        return d * np.where(inside, 1.4, 1)
    if effect == "a bias of 0.5 SD":
        return d + 0.5 * inside
    gross = rng.random(len(d)) < np.where(inside, 0.08, 0.01)
    return np.where(gross, rng.choice([-1, 1], len(d)) * rng.uniform(5, 15, len(d)), d)


def finds(rng: np.random.Generator, effect: str) -> list[bool]:
    """Tell for each tree whether its root splits on the right covariate of five."""
    X = rng.random((500, 5))
    d = differences(rng, effect, X[:, 0] > 0.6)
    trees = CTreeTrafoAgreement(), RankScanAgreement(), MarginAgreement(margin=3)
    return [tree.set_params(max_depth=1).fit(X, d).feature_importances_[0] > 0 for tree in trees]


def power(options: argparse.Namespace) -> None:
    """Print the power of three trees."""
    rows = []
    for effect in "gross errors in 8%, against 1%", "1.4 times the SD", "a bias of 0.5 SD":
        found = map("{:.0%}".format, repeat(options, finds, 2000, effect).mean(axis=0))
        names = "CTreeTrafo", "RankScan", "MarginAgreement"
        rows.append({"in 40% of 500 pairs": effect, **dict(zip(names, found, strict=True))})
    print_table("Power", rows)


def covers(rng: np.random.Generator, name: str, rates: tuple[float, float]) -> list[float]:
    """Assess the first tree that splits. Give its leaves, and how many hold the true share."""
    tree = MarginAgreement(margin=3) if name == "MarginAgreement" else CTreeTrafoAgreement()
    while True:
        X = rng.random((400, 4))
        missed = rng.random(400) < np.where(X[:, 0] > 0.6, *rates)
        d = np.where(missed, 3 + rng.exponential(3, 400), rng.uniform(0, 3, 400))
        d *= rng.choice([-1, 1], 400)
        if tree.fit(X, d).get_n_leaves() > 1:
            break
    everybody = rng.random((40_000, 4))
    truth = (
        pd.Series(1 - np.where(everybody[:, 0] > 0.6, *rates)).groupby(tree.apply(everybody)).mean()
    )
    found = assess(tree, X, d, margin=3, n_resamples=50, random_state=rng, progress=False)
    ends = "within_margin_ci_lower", "within_margin_ci_upper"
    tables = tree.confirm(X, d, margin=3), found.subgroups
    return [len(truth), *(truth.between(t[ends[0]], t[ends[1]]).sum() for t in tables)]


def search(options: argparse.Namespace) -> None:
    """Print how often a subgroup's interval holds its share, without and with the allowance."""
    rows = []
    for name in "CTreeTrafo", "MarginAgreement":
        for rates in (0.05, 0.05), (0.1, 0.03), (0.3, 0.03):
            leaves, plain, allowed = repeat(options, covers, 150, name, rates).sum(axis=0)
            rows.append(
                {
                    "tree": name,
                    "misses": f"{rates[0]:.0%} against {rates[1]:.0%}",
                    "ignoring the search": f"{plain / leaves:.0%}",
                    "`assess`": f"{allowed / leaves:.0%}",
                }
            )
    print_table("Coverage of the share in found subgroups", rows)


if __name__ == "__main__":
    run_parts(__doc__, {"level": level, "power": power, "search": search})
