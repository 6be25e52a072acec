"""The checks of repeated measurements. The data is simulated."""

import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from coat_sklearn import MOBAgreement, bland_altman
from tests.shared import read_shared


def analyse(d, means, subject):
    return bland_altman(means + d / 2, means - d / 2, subject=subject)


def test_clustered_errors_against_the_matrix_formulas():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(9), rng.integers(1, 8, 9))
    means = rng.normal(100, 9, 9)[subject] + rng.normal(0, 5, len(subject))
    d = rng.normal(0, 1, 9)[subject] + rng.normal(0.05 * means)
    X = np.column_stack([np.ones(len(d)), means])
    slope_weights = np.linalg.pinv(X)[1]
    M = np.eye(len(d)) - X @ np.linalg.pinv(X)
    columns = []
    for own in (subject == i for i in range(9)):
        values, vectors = np.linalg.eigh(M[np.ix_(own, own)])
        columns.append(M[:, own] @ (vectors / np.sqrt(values)) @ vectors.T @ slope_weights[own])
    G = np.array(columns)
    r, others = M @ d, (subject[:, None] == subject) & ~np.eye(len(d), dtype=bool)
    rho = np.outer(r, r)[others].mean() / np.mean(r**2)
    eigenvalues = np.linalg.eigvalsh(G @ (np.eye(len(d)) + rho * others) @ G.T)
    t, df = (
        slope_weights @ d / np.linalg.norm(G @ d),
        eigenvalues.sum() ** 2 / (eigenvalues**2).sum(),
    )
    check = analyse(d, means, subject).checks["proportional_bias"]
    assert (check.slope, check.pvalue) == approx((slope_weights @ d, 2 * stats.t.sf(abs(t), df)))
    assert "clustered by subject" in check.sentence


def test_a_trend_through_every_subjects_readings():
    data = read_shared("trend_within_subjects.csv", "cases")
    check = bland_altman(data["new"], data["reference"], subject=data["participant"]).checks
    assert check["proportional_bias"].slope == approx(-0.203, abs=5e-4)
    assert check["proportional_bias"].pvalue < 0.001


def test_the_level_with_ten_subjects():
    rng, subject, runs = np.random.default_rng(1), np.repeat(np.arange(10), np.arange(2, 12)), 600
    violated = []
    for _ in range(runs):
        means, d = rng.normal(size=(2, 10))[:, subject] + rng.normal(size=(2, len(subject)))
        violated.append([c.violated for c in analyse(d, 100 + 9 * means, subject).checks.values()])
    assert np.sum(violated, axis=0).max() <= stats.binom.ppf(0.999, runs, 0.05)


def test_heavy_tails_that_the_subjects_means_hide():
    rng, subject = np.random.default_rng(2), np.repeat(np.arange(15), 40)
    errors = rng.standard_t(2, 600)
    d = (
        stats.norm.ppf((subject + 0.5) / 15)
        + errors
        - pd.Series(errors).groupby(subject).transform("mean")
    )
    means = rng.normal(100, 9, 600)
    check = analyse(d, means, subject).checks["normality"]
    assert check.violated
    assert "the departure is in the deviations within subjects" in check.sentence
    order = rng.permutation(600)
    shuffled = analyse(10 * d[order].to_numpy(), 10 * means[order], -subject[order])
    assert shuffled.checks["normality"].pvalue == approx(check.pvalue, rel=1e-6, abs=0)


def test_an_unpaired_sd_below_its_within_subject_part_gets_a_note():
    y = [10, 14, 21, 25, 30, 34, 41, 45], [13, 10, 24, 21, 34, 31, 44, 41]
    options = {"subject": np.arange(8) // 2, "replicates": "unpaired"}
    result = bland_altman(*y, **options)
    assert result.sd == approx(np.sqrt(np.var([0.5, 0.5, -0.5, 0.5], ddof=1) + 8 / 2 + 4.5 / 2))
    tree = MOBAgreement(replicates="unpaired").fit(np.ones((8, 1)), y, subject=options["subject"])
    for notes in result.notes, tree.summary().attrs["notes"]:
        assert "below its own within-subject part" in " ".join(notes)
    apart = bland_altman(np.add(y[0], 9 * options["subject"]), y[1], **options)
    assert "below its own" not in " ".join(apart.notes)
