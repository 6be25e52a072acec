"""Resamples that are tested side by side give what they give one by one."""

import numpy as np
import pandas as pd
import pytest

from coat_sklearn import CTreeTrafoAgreement, MOBAgreement, assess
from coat_sklearn._tree import resamples


def simulated(seed, n_subjects):
    """Unequal subjects, with a fine, a coarse and a two-valued condition, and rounded readings."""
    rng = np.random.default_rng(seed)
    subject = np.arange(n_subjects).repeat(rng.integers(1, 40, n_subjects))
    n = len(subject)
    X = pd.DataFrame({
        "heat": rng.normal(size=n_subjects)[subject] + rng.normal(size=n),
        "pace": rng.integers(5, size=n),
        "wet": rng.integers(2, size=n),
    })  # fmt: skip
    d = 2 * (X["heat"] > 0) + X["wet"] + rng.standard_t(4, n) * (1 + (X["pace"] > 2))
    return X, d.round(seed % 2) * (X["heat"] < 1.5), subject


@pytest.mark.parametrize(
    ("seed", "n_subjects", "tree"),
    [
        (0, 25, CTreeTrafoAgreement(max_depth=3)),
        (1, 14, CTreeTrafoAgreement(min_samples_leaf=4, max_depth=3, correction="bonferroni")),
        (2, 30, MOBAgreement(max_leaf_nodes=4, alpha=0.01, min_samples_split=26)),
        (3, 11, CTreeTrafoAgreement(min_samples_leaf=7, max_depth=3, correction="none")),
    ],
)
def test_the_assessment_is_that_of_plain_samples(monkeypatch, seed, n_subjects, tree):
    X, y, subject = simulated(seed, n_subjects)
    assert tree.fit(X, y, subject=subject).get_depth() > 1
    batches, join = [], resamples.JoinedRows
    monkeypatch.setattr(resamples, "JoinedRows", lambda *a: batches.append(a) or join(*a))
    joined = assess(tree, X, y, subject=subject, n_resamples=55, progress=False)
    assert max(len(orders) for _, _, orders, _ in batches) == 3
    batches.clear()
    monkeypatch.setattr(resamples, "_MOST_SUBJECTS", 0)
    plain = assess(tree, X, y, subject=subject, n_resamples=55, progress=False)
    assert not batches
    for table in "subgroups", "splits", "covariates":
        pd.testing.assert_frame_equal(
            getattr(joined, table), getattr(plain, table), check_exact=True
        )
