"""Regression limits: coverage, error rates and recovery on simulated data, and one real study.

Run ``python -m benchmarks.regression``.
"""

import itertools
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import GroupKFold

from benchmarks.cells import repeat, run_parts
from benchmarks.report import print_table
from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, RankScanAgreement, bland_altman
from coat_sklearn.metrics import coverage_score, neg_interval_score, subgroup_ari

AIR = Path("../shared/real/air_sensors.csv")
MEANS = np.array([25.0, 60.0, 95.0])


def pairs(means: np.ndarray, bias: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Give readings whose differences have this bias, and the SD 1 + 0.04 x mean."""
    half = (bias + (1 + 0.04 * means) * errors) / 2
    return np.column_stack([means + half, means - half])


def cover_once(rng: np.random.Generator, n: int, each: int) -> list[float]:
    """Tell whether the intervals of the slopes, and the bands at three means, hold the truth."""
    subject = np.repeat(np.arange(n), each)
    means = (
        20 + 40 * (rng.random(n)[subject] + rng.random(n * each))
        if each > 1
        else rng.uniform(20, 100, n)
    )
    errors = 0.6 * rng.normal(size=n)[subject] + 0.8 * rng.normal(size=n * each)
    result = bland_altman(
        *pairs(means, 0.1 * means, errors).T,
        limits="regression",
        subject=subject if each > 1 else None,
    )
    at = result.at(np.clip(MEANS, result.mean_min, result.mean_max))
    x, covered = at.index.to_numpy(), []
    for (low, high), truth in (result.bias_slope_ci, 0.1), (result.sd_slope_ci, 0.04):
        covered.append(low <= truth <= high)
    for name, z in ("bias", 0), ("loa_upper", stats.norm.ppf(0.975)):
        truth = 0.1 * x + z * (1 + 0.04 * x)
        covered += list((at[f"{name}_ci_lower"] <= truth) & (truth <= at[f"{name}_ci_upper"]))
    return covered


def print_coverage(options: Namespace) -> None:
    """Print the coverage of the 95% intervals."""
    rows = []
    for n, each in (20, 1), (50, 1), (300, 1), (12, 10), (40, 5):
        rates = [f"{rate:.0%}" for rate in repeat(options, cover_once, 2000, n, each).mean(axis=0)]
        rows.append(
            {
                "study": f"{n} pairs" if each == 1 else f"{n} subjects x {each}",
                "bias slope": rates[0],
                "SD slope": rates[1],
                "bias at a low, middle and high mean": ", ".join(rates[2:5]),
                "upper limit there": ", ".join(rates[5:]),
            }
        )
    print_table("Coverage", rows)


def reject_once(rng: np.random.Generator, n: int) -> list[bool]:
    """Tell which trees split where x1 only predicts the size of the measurement."""
    X = rng.normal(size=(n, 3))
    means = 20 + 80 * stats.norm.cdf(0.7 * X[:, 0] + 0.7 * rng.normal(size=n))
    y = pairs(means, 0.1 * means, rng.normal(size=n))
    trees = [
        cls(limits="regression", max_depth=1)
        for cls in (CTreeTrafoAgreement, MOBAgreement, RankScanAgreement)
    ]
    return [
        tree.fit(X, y).get_n_leaves() > 1 for tree in (*trees, CTreeTrafoAgreement(max_depth=1))
    ]


def print_level(options: Namespace) -> None:
    """Print the root's type-I error."""
    names, rows = ("CTreeTrafo", "MOB", "RankScan", "CTreeTrafo, flat limits"), []
    for n in 100, 500:
        rates = repeat(options, reject_once, 2000, n).mean(axis=0)
        rows.append(
            {
                "pairs": str(n),
                **{name: f"{rate:.1%}" for name, rate in zip(names, rates, strict=True)},
            }
        )
    print_table("Type-I error where a covariate only predicts the size", rows)


def recover_once(rng: np.random.Generator, n: int, meet_at: int) -> list[float]:
    """Give each tree's ARI where the bias's slope is 0.1 steeper for x1 > 0."""
    X, means = rng.normal(size=(n, 3)), rng.uniform(20, 100, n)
    y = pairs(means, 0.1 * (X[:, 0] > 0) * (means - meet_at), rng.normal(size=n))
    return [
        subgroup_ari(cls(limits="regression").fit(X, y), X, X[:, 0] > 0)
        for cls in (CTreeTrafoAgreement, MOBAgreement)
    ]


def print_recovery(options: Namespace) -> None:
    """Print how well two slopes are told apart."""
    rows = []
    for (lines, meet_at), n in itertools.product(
        (("fan out from 0", 0), ("cross in the middle", 60)), (300, 3000)
    ):
        trafo, mob = repeat(options, recover_once, 200, n, meet_at).mean(axis=0)
        rows.append(
            {"the lines": lines, "pairs": str(n), "CTreeTrafo": f"{trafo:.2f}", "MOB": f"{mob:.2f}"}
        )
    print_table("Mean adjusted Rand index", rows)


def print_sensors(_options: Namespace) -> None:
    """Print how the air sensors' limits serve sensors that were held out."""
    if not AIR.exists():
        print(f"Skipped the real study: {AIR} is absent.")
        return
    data, rows = pd.read_csv(AIR), []
    X, y, sensor = (
        data[["humidity_a", "temp_Celsius"]],
        data[["A_B_Avg", "conc"]],
        data["sensor_index"],
    )
    settings = [{"include_mean": True}, {"include_mean": "pair"}, {"limits": "regression"}]
    for named, setting in itertools.product((False, True), settings):
        if setting.get("include_mean") == "pair" and not named:
            continue
        tree, folds = CTreeTrafoAgreement(min_samples_leaf=10 if named else 20, **setting), []
        for train, test in GroupKFold(5).split(X, y, sensor):
            seen, new = ({"subject": sensor.iloc[part]} if named else {} for part in (train, test))
            tree.fit(X.iloc[train], y.iloc[train], **seen)
            held_out = tree, X.iloc[test], y.iloc[test]
            folds.append(
                [
                    -neg_interval_score(*held_out, **new),
                    coverage_score(*held_out, **new),
                    tree.get_n_leaves(),
                ]
            )
        score, coverage, leaves = np.mean(folds, axis=0)
        [(name, value)] = setting.items()
        rows.append(
            {
                "`subject=`": "the sensor" if named else "none",
                "tree": f"`{name}={value!r}`",
                "interval score": f"{score:.1f}",
                "coverage": f"{coverage:.0%}",
                "leaves": f"{leaves:.1f}",
            }
        )
    print_table("Air sensors, five folds by sensor", rows)


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "sensors": print_sensors,
            "coverage": print_coverage,
            "recovery": print_recovery,
            "level": print_level,
        },
    )
