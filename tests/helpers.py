"""Estimators and simulated data that many tests use."""

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import (
    CTreeBaseline,
    CTreeTrafoAgreement,
    DistTreeAgreement,
    MOBAgreement,
    RankScanAgreement,
)

PAPER = [CTreeTrafoAgreement, DistTreeAgreement, MOBAgreement, CTreeBaseline]
ALL = [*PAPER, RankScanAgreement]
every_class = pytest.mark.parametrize("cls", ALL)

# One of each way to compute a p-value.
every_method = pytest.mark.parametrize(
    "tree",
    [
        *(cls() for cls in PAPER),
        CTreeTrafoAgreement(statistic="maximum"),
        CTreeTrafoAgreement(pvalue_method="permutation", n_resamples=99),
        MOBAgreement(pvalue_method="permutation", n_resamples=99),
        RankScanAgreement(n_resamples=99),
    ],
    ids=lambda tree: repr(tree).replace("\n", "").replace(" ", ""),
)


def mixed_study(seed, n=160, decimals=None):
    """Simulate covariates of every kind, with ties and gaps, and effects in three of them."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "bmi": np.where(rng.random(n) < 0.1, np.nan, rng.normal(26, 4, n)),
            "age": rng.integers(20, 32, n).astype(float),
            "site": rng.choice(["A", "B", "C", "D"], n),
            "grade": pd.Categorical.from_codes(rng.integers(0, 3, n), ["lo", "mid", "hi"], True),
        }
    )
    d = rng.normal(1.5 * X["site"].isin(["A", "C"]) + (X["bmi"] > 27), 1 + (X["age"] > 26))
    reference = rng.normal(100, 10, n)
    y = np.column_stack([reference + d, reference])
    return X, y if decimals is None else y.round(decimals)


def step_study(x, jump=10.0):
    """Give differences that jump where the second half of the rows begins."""
    n = len(x)
    return np.tile([-1.0, 0.5, 0.0, 1.0, -0.5], n)[:n] + jump * (np.arange(n) >= n // 2)


def groups(labels):
    """Give a partition in a form that ignores the labels' names."""
    return pd.factorize(np.asarray(labels))[0].tolist()


# For tests that use `confirm` to get the numbers of the fit's own rows.
confirms_own_rows = pytest.mark.filterwarnings(
    "ignore:These are the rows that the tree was fitted on"
)
