"""Write tests/reference/: small simulated data sets, and the trees that R's partykit fits to them.

Run ``python -m benchmarks.r_reference``. It does not use coat_sklearn, so that the reference is
independent of the code that it checks.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.partykit import Job, RTree, fit_in_r

FOLDER = Path(__file__).resolve().parents[1] / "tests" / "reference"
ORDERED = {"grade": ["mild", "moderate", "severe", "critical"]}
NOT_COVARIATES = ["m1", "m2", "weight"]

TRAFO, MOB = "CTreeTrafoAgreement", "MOBAgreement"
PERMUTATION_TREES = (TRAFO, "DistTreeAgreement", "CTreeBaseline")
ALL_TREES = (*PERMUTATION_TREES, MOB)


@dataclass(frozen=True)
class Case:
    """An estimator, its parameters and a data set."""

    data: str
    estimator: str
    params: dict[str, Any] = field(default_factory=dict)
    weighted: bool = False


# MOB gets no tied numeric covariate, where R's result depends on the order of the rows.
CASES = [
    *(Case(data, tree) for data in ("numeric", "mixed") for tree in ALL_TREES),
    *(Case("rounded", tree) for tree in PERMUTATION_TREES),
    *(Case("mixed", tree, {"max_depth": 2}, weighted=True) for tree in ALL_TREES),
    *(Case("numeric", tree, {"statistic": "maximum"}) for tree in PERMUTATION_TREES),
    Case("rounded", TRAFO, {"statistic": "maximum"}),
    *(
        Case(data, TRAFO, {"target": target})
        for data in ("numeric", "mixed")
        for target in ("bias", "spread")
    ),
    Case("numeric", TRAFO, {"correction": "none", "alpha": 0.2, "min_samples_leaf": 25}),
    Case("numeric", TRAFO, {"min_child_fraction": 0.45}),
    Case("numeric", MOB, {"trim": 0.2, "min_samples_leaf": 25}),
]


def simulate_numeric(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    """Simulate covariates without ties: x1 moves the bias, x2 the spread, x3 nothing."""
    X = pd.DataFrame({name: _distinct(rng, n) / 1000 for name in ("x1", "x2", "x3")})
    return _measure(rng, X, bias=1.2 * (X["x1"] > 0.4), sd=1 + 1.5 * (X["x2"] > 0.6))


def simulate_mixed(rng: np.random.Generator, n: int = 500) -> pd.DataFrame:
    """Simulate effects of a numeric, an unordered and an ordered covariate, with weights."""
    X = pd.DataFrame(
        {
            "dose": _distinct(rng, n) / 10,
            "site": rng.choice(list("ABCDE"), n),
            "grade": rng.choice(ORDERED["grade"], n),
            "sex": rng.choice(["F", "M"], n),
        }
    )
    bias = 1.5 * X["site"].isin(["B", "D"]) + 1.0 * (X["dose"] > 50)
    sd = 1 + 1.0 * X["grade"].isin(ORDERED["grade"][2:])
    return _measure(rng, X, bias, sd).assign(weight=rng.integers(1, 4, n))


def simulate_rounded(rng: np.random.Generator, n: int = 300) -> pd.DataFrame:
    """Simulate tied covariates and tied differences, beside a category without effect."""
    X = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n),
            "visits": rng.integers(0, 5, n),
            "ward": rng.choice(list("ABC"), n),
        }
    )
    return _measure(rng, X, 3.0 * (X["age"] > 50), 2 + 2.0 * (X["visits"] > 2), decimals=0)


SIMULATORS = {"numeric": simulate_numeric, "mixed": simulate_mixed, "rounded": simulate_rounded}


def _distinct(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.choice(1000, n, replace=False)


def _measure(
    rng: np.random.Generator, X: pd.DataFrame, bias: pd.Series, sd: pd.Series, decimals: int = 3
) -> pd.DataFrame:
    m2 = rng.normal(50, 10, len(X))
    m1 = m2 + rng.normal(bias, sd)
    return X.assign(m1=m1.round(decimals), m2=m2.round(decimals))


def _job(case: Case) -> Job:
    # Read back from the file, so that R sees the very numbers that the tests will.
    data = pd.read_csv(FOLDER / f"{case.data}.csv")
    X = data.drop(columns=NOT_COVARIATES, errors="ignore")
    for name in ORDERED.keys() & set(X):
        X[name] = pd.Categorical(X[name], ORDERED[name], ordered=True)
    weights = data["weight"] if case.weighted else None
    return Job(case.estimator, X, data["m1"] - data["m2"], case.params, weights)


def _record(case: Case, job: Job, tree: RTree) -> dict[str, Any]:
    if len(tree.nodes) == 1:
        raise RuntimeError(f"{case} does not split, so it would check next to nothing")
    return asdict(case) | {
        "covariates": list(job.X),
        "ordered": {name: levels for name, levels in ORDERED.items() if name in job.X},
        "made_with": tree.versions,
        "nodes": tree.nodes,
        "leaves": tree.leaves.tolist(),
    }


def main() -> None:
    """Write the data sets and R's results, one case a line."""
    FOLDER.mkdir(exist_ok=True)
    for seed, (name, simulate) in enumerate(SIMULATORS.items()):
        simulate(np.random.default_rng(seed)).to_csv(FOLDER / f"{name}.csv", index=False)
    jobs = [_job(case) for case in CASES]
    records = map(_record, CASES, jobs, fit_in_r(jobs))
    lines = [json.dumps(record, separators=(",", ":")) for record in records]
    (FOLDER / "partykit.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
    print(f"Wrote {len(lines)} trees on {len(SIMULATORS)} simulated data sets to {FOLDER}")


if __name__ == "__main__":
    main()
