"""Regression of one method on the other: coverage, the check of linearity, and speed.

Run ``python -m benchmarks.method_regression``. The real studies are read from ``../shared``.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from benchmarks.populations import REAL, Population, population
from benchmarks.report import duration, environment, print_table, times
from coat_sklearn import method_regression

METHODS = ("passing_bablok", "deming", "weighted_deming", "least_squares")
INTERCEPT, SLOPE = 2, 1.05
Sample = tuple[np.ndarray, np.ndarray, np.ndarray | None]  # M1, M2, subject


class Law(NamedTuple):
    """Simulated true values, given by their quantiles, and the errors of the two methods."""

    quantile: Callable[[np.ndarray], np.ndarray]
    sd: Callable[[np.ndarray], np.ndarray | float]
    reference_error: float = 1  # as a multiple of the other method's
    df: float = 1e9
    step: float = 1e-9
    bend: float = 0


def _even(share: np.ndarray) -> np.ndarray:
    return 20 + 180 * share


def _skewed(share: np.ndarray) -> np.ndarray:
    return 20 * 25**share


LAWS = {
    "one SD": Law(_even, lambda _: 5),
    "one CV": Law(_skewed, lambda true: 0.05 * true),
    "one SD, skewed readings": Law(_skewed, lambda _: 3),
    "one SD, heavy tails": Law(_even, lambda _: 3, df=3),
    "one SD, readings about 0": Law(lambda share: 180 * share - 90, lambda _: 5),
    "one SD, exact reference": Law(_even, lambda _: 5, reference_error=0),
    "one CV, exact reference": Law(_skewed, lambda true: 0.05 * true, reference_error=0),
    "one SD, narrow range": Law(lambda share: 80 + 40 * share, lambda _: 5),
    "narrow range, exact reference": Law(lambda s: 80 + 40 * s, lambda _: 5, reference_error=0),
    "rounded to one SD": Law(_even, lambda _: 5, step=5),
    "bent by 2 SD": Law(_even, lambda _: 5, bend=10),
}
OWN = [
    ("passing_bablok", "one SD"),
    ("passing_bablok", "one CV"),
    ("passing_bablok", "one SD, heavy tails"),
    ("passing_bablok", "one SD, skewed readings"),
    ("passing_bablok", "one SD, readings about 0"),
    ("deming", "one SD"),
    ("weighted_deming", "one CV"),
    ("least_squares", "one SD, exact reference"),
]
WRONG = [
    ("passing_bablok", "rounded to one SD"),
    ("passing_bablok", "narrow range, exact reference"),
    ("deming", "narrow range, exact reference"),
    ("deming", "one CV"),
    ("weighted_deming", "one SD, skewed readings"),
    ("least_squares", "one SD, narrow range"),
    ("least_squares", "one CV, exact reference"),
    ("passing_bablok", "bent by 2 SD"),
    ("deming", "bent by 2 SD"),
]
FEW = [(6, "pairs"), (8, "pairs"), (12, "pairs"), (20, "pairs"), (6, "subjects"), (8, "subjects")]
SIZES = [(40, "pairs"), (200, "pairs"), (15, "subjects"), (40, "subjects")]
STUDIES = ("creatinine", "glucose", "Fitbit", "Apple", "air sensors", "Apple without subject 1")


def simulate(law: Law, n: int, unit: str, rng: np.random.Generator) -> Sample:
    """Draw a study. A subject has 2 to 10 pairs, which share half of each error's variance."""
    codes = np.arange(n).repeat(1 if unit == "pairs" else rng.integers(2, 11, n))
    shares = rng.random(n)[codes]
    errors = rng.standard_t(law.df, (2, n))[:, codes]
    if unit != "pairs":
        shares = (shares + rng.normal(0, 0.1, len(codes))).clip(0, 1)
        errors = (errors + rng.standard_t(law.df, errors.shape)) / np.sqrt(2)
    true = law.quantile(shares)
    m1 = INTERCEPT + SLOPE * true + law.sd(true) * errors[0] + law.bend * (2 * shares - 1) ** 2
    m2 = true + law.reference_error * law.sd(true) * errors[1]
    m1, m2 = np.round(np.array([m1, m2]) / law.step) * law.step
    return m1, m2, codes if unit == "subjects" else None


def read_real(name: str) -> Population:
    """Give a real study's pairs of positive readings."""
    positive = "m1 > 0 and m2 > 0"
    if name == "Apple without subject 1":  # whose reference columns are swapped in the source
        return population("Apple", f"{positive} and subject != '1'")
    return population(name, positive)


def measure(
    method: str, draw: Callable[..., Sample], line: tuple[float, float], at: np.ndarray, runs: int
) -> dict[str, str]:
    """Count the intervals that hold the true line's values, among the studies that get a line."""
    rng, found = np.random.default_rng(0), []
    truths = np.array([*line, *(line[0] + (line[1] - 1) * at)])
    for _ in range(runs):
        m1, m2, subject = draw(rng)
        try:
            result = method_regression(m1, m2, method=method, subject=subject)
        except ValueError:
            continue
        bias = result.bias_at(at).to_numpy()[:, 1:]
        low, high = np.array([result.intercept_ci, result.slope_ci, *bias]).T
        holds = (low - 1e-9 <= truths) & (truths <= high + 1e-9)
        is_warned = bool(result.cautions) or any("far off" in note for note in result.notes)
        flags = result.checks["linearity"].violated, bool(result.cautions), result.is_distorted
        found.append([*holds, *flags, not (holds[1] or is_warned)])
    names = "intercept", "slope", "bias, low", "middle", "high", "bends", "caution", "ties or floor"
    return percentages((*names, "slope missed unwarned"), found) | {
        "refused": str(runs - len(found))
    }


def simulated_rows(
    cells: list[tuple[str, str]], sizes: list[tuple[int, str]], runs: int
) -> Iterator[dict[str, str]]:
    """Measure methods under laws, with the bias at the 10%, 50% and 90% points."""
    for method, name in cells:
        at = LAWS[name].quantile(np.array([0.1, 0.5, 0.9]))
        for n, unit in sizes:
            draw = partial(simulate, LAWS[name], n, unit)
            found = measure(method, draw, (INTERCEPT, SLOPE), at, runs)
            yield {"method": method, "law": name, "size": f"{n} {unit}", **found}


def published_rows(runs: int) -> Iterator[dict[str, str]]:
    """Measure the intervals of 1983 on 100 pairs, and count how often each is replaced."""
    for name in (law for method, law in OWN if method == "passing_bablok"):
        rng, found = np.random.default_rng(0), []
        for _ in range(runs):
            result = method_regression(*simulate(LAWS[name], 100, "pairs", rng)[:2])
            published = np.array(result.intervals_1983)
            holds = (published[:, 0] <= (INTERCEPT, SLOPE)) & (
                published[:, 1] >= (INTERCEPT, SLOPE)
            )
            replaced = (published != [result.intercept_ci, result.slope_ci]).any(axis=1)
            found.append([*holds, *replaced])
        names = "intercept", "slope", "intercept replaced", "slope replaced"
        yield {"law": name, **percentages(names, found)}


def percentages(names: tuple[str, ...], flags: list[list[bool]]) -> dict[str, str]:
    """Give how often each flag is set."""
    return dict(zip(names, (f"{100 * s:.1f}" for s in np.mean(flags, axis=0)), strict=True))


def real_rows(runs: int) -> Iterator[dict[str, str]]:
    """Take real studies as populations. The truth is the method's line in the whole study."""
    for name in STUDIES:
        m1, m2, rows = study = read_real(name)
        n, size = (100, "100 pairs") if rows is None else (20, "20 subjects")
        for method in METHODS:
            whole = method_regression(m1, m2, method=method)
            line, at = (whole.intercept, whole.slope), np.quantile(m2, [0.1, 0.5, 0.9])
            found = measure(method, partial(study.draw, n=n), line, at, runs)
            yield {"study": name, "size": size, "method": method, **found}


def real_pair_rows(runs: int) -> Iterator[dict[str, str]]:
    """Measure least squares on single pairs drawn from real studies, whoever they came from."""
    for name in ("creatinine", *REAL):
        study = read_real(name)._replace(rows=None)
        slope, intercept = np.polyfit(study.m2, study.m1, 1)
        at = np.quantile(study.m2, [0.1, 0.5, 0.9])
        for n in 30, 100, 300:
            found = measure("least_squares", partial(study.draw, n=n), (intercept, slope), at, runs)
            yield {"study": name, "size": f"{n} pairs", **found}


def relation_rows(runs: int) -> Iterator[dict[str, str]]:
    """Count the bias that shuffled readings show, and the sound studies that are called unrelated.

    With subjects, each gets the M1 of another, so that the pairs within it stay alike. It is
    halved, so that every line would show a bias.
    """
    sources: dict[str, Callable[..., Sample]] = {
        f"{name}, {unit}": partial(simulate, LAWS[name], unit=unit)
        for name in ("one SD", "one CV", "one SD, heavy tails")
        for unit in ("pairs", "subjects")
    }
    sources |= {name: read_real(name).draw for name in ("creatinine", "glucose", "Fitbit", "sbp")}
    for (name, draw), n in product(sources.items(), (8, 20, 60)):
        rng, found = np.random.default_rng(0), []
        for _ in range(runs):
            m1, m2, subject = draw(n=n, rng=rng)
            other, _, whose = draw(n=n, rng=rng)
            if subject is not None:
                other = np.concatenate(
                    [rng.choice(other[whose == i], np.sum(subject == i)) for i in range(n)]
                )
            shuffled = [_finding(other / 2, m2, method, subject) for method in METHODS[:2]]
            is_doubted = _finding(m1, m2, "deming", subject) == "unrelated"
            found.append([*(finding == "bias" for finding in shuffled), is_doubted])
        names = "shuffled: Passing-Bablok", "shuffled: Deming", "sound: unrelated"
        yield {"study": name, "units": str(n), **percentages(names, found)}


def _finding(m1: np.ndarray, m2: np.ndarray, method: str, subject: np.ndarray | None) -> str:
    try:
        result = method_regression(m1, m2, method=method, subject=subject)
    except ValueError:
        return "unrelated"
    if any(caution.kind == "unrelated" for caution in result.cautions):
        return "unrelated"
    return "bias" if "was shown" in result.conclusion else "none"


def slope_from_all(m1: np.ndarray, m2: np.ndarray) -> float:
    """Take all slopes, and select their shifted median without sorting. There are no ties."""
    slopes = np.concatenate([(m1[i:] - m1[:-i]) / (m2[i:] - m2[:-i]) for i in range(1, len(m1))])
    middle = np.array([len(slopes) - 1, len(slopes)]) // 2 + np.count_nonzero(slopes < -1)
    slopes.partition(middle)
    return slopes[middle].mean()


def _cost(call: Callable[[], float]) -> tuple[float, float, str]:
    """Give a call's value, its least CPU time of three, and its peak memory."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        value = call()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return value, min(seconds), f"{peak / 1e6:.1f} MB"


def speed_row(n: int) -> dict[str, str]:
    """Time the whole analysis, beside the slope alone from all slopes."""
    m1, m2, _ = simulate(LAWS["one SD"]._replace(step=1e-12), n, "pairs", np.random.default_rng(0))
    slope, seconds, memory = _cost(lambda: method_regression(m1, m2).slope)
    row = {"pairs": f"{n:,}", "method_regression": duration(seconds), "memory": memory}
    row |= {"all slopes": "", "their memory": "", "ratio": ""}
    if n <= 10_000:
        expected, naive, memory = _cost(lambda: slope_from_all(m1, m2))
        np.testing.assert_allclose(slope, expected, rtol=1e-12)
        row |= {"all slopes": duration(naive), "their memory": memory}
        row["ratio"] = times(naive / seconds)
    return row


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000, help="runs a cell; a quarter if real")
    names = "own", "few", "wrong", "published", "real", "pairs", "relation", "speed"
    parser.add_argument("--only", choices=names)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The bias at")
    runs = options.runs
    tables = {
        "own": simulated_rows(OWN, SIZES, runs),
        "few": simulated_rows(OWN[:2], FEW, runs),
        "wrong": chain(
            simulated_rows(WRONG, [(100, "pairs")], runs),
            simulated_rows(OWN[:1], [(40, "subjects, not named")], runs),
        ),
        "published": published_rows(runs),
        "real": real_rows(runs // 4),
        "pairs": real_pair_rows(runs // 4),
        "relation": relation_rows(runs // 4),
        "speed": map(speed_row, (1000, 10_000, 100_000)),
    }
    print(f"{environment()}\n")
    for name, rows in tables.items():
        if options.only in (None, name):
            print_table(name, list(rows))


if __name__ == "__main__":
    main()
