import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from coat_sklearn import bland_altman
from coat_sklearn.datasets import make_activity_study, make_repeated_scenario, make_scenario

Q = stats.norm.ppf

# The paper's formulas for (mu, sigma), and its number of subgroups.
PAPER = {
    "null": (lambda x1, x2: (0, 1), 1),
    "stump1": (lambda x1, x2: (0.3 * (x1 > Q(0.25)), 1), 2),
    "stump2": (lambda x1, x2: (0, 1 + (x1 > Q(0.25))), 2),
    "stump3": (lambda x1, x2: (0.4 * (x1 > Q(0.25)), 1 + (x1 > Q(0.25))), 2),
    "tree1": (
        lambda x1, x2: (
            0.3 * (x2 >= Q(0.75)) + 0.5 * (x2 < Q(0.75)) * (x1 >= Q(0.4)),
            1 + (x2 >= Q(0.75)),
        ),
        3,
    ),
    "tree2": (lambda x1, x2: (0.5 * (x1 >= Q(0.4)), 1 + (x2 >= Q(0.6))), 4),
}


@pytest.mark.parametrize("name", PAPER)
def test_scenarios_follow_the_paper(name):
    X, y, labels = make_scenario(name, 100_000, random_state=0)
    law, n_groups = PAPER[name]
    mu, sigma = law(X["x1"], X["x2"])
    errors = ((y["m1"] - y["m2"] - mu) / sigma).groupby(labels)
    assert errors.mean().tolist() == approx([0] * n_groups, abs=0.03)
    assert errors.std().tolist() == approx([1] * n_groups, abs=0.02)
    truth = pd.DataFrame({"mu": mu, "sigma": sigma, "label": labels})
    assert len(truth.drop_duplicates()) == n_groups


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("t3", stats.t(3, scale=3**-0.5)),
        ("lognormal", stats.lognorm(1, -((np.e - 1) ** -0.5), (np.e**2 - np.e) ** -0.5)),
    ],
)
def test_noise_laws(noise, law):
    assert law.stats() == approx((0, 1))
    d = make_scenario("null", 20_000, 0, noise=noise, as_frame=False)[1] @ [1, -1]
    assert stats.kstest(d, law.cdf).statistic < 0.015


def test_rounded_and_outlier_noise():
    rounded, outlier = (
        make_scenario("null", 500, 0, noise=n)[1] @ [1, -1] for n in ("rounded", "outlier")
    )
    assert rounded.round(9).nunique() < 10
    assert (outlier > 40).sum() == 1


@pytest.mark.parametrize("replicates", ["paired", "unpaired"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("repeated_bias", (0.8, 1, 1)),
        ("repeated_between", (0, 2, 1)),
        ("repeated_within", (0, 1, 2)),
    ],
)
def test_repeated_scenarios(replicates, name, expected):
    _, y, labels, subject = make_repeated_scenario(name, 20_000, 0, replicates=replicates)
    for label, truth in enumerate([(0, 1, 1), expected]):
        here = labels == label
        found = bland_altman(*y[here].to_numpy().T, subject=subject[here], replicates=replicates)
        assert (found.bias, found.sd_between, found.sd_within) == approx(truth, abs=0.07)


def test_the_activity_study_is_as_described():
    _, y, labels = make_activity_study(60_000, random_state=0)
    found = (y["new"] - y["reference"]).groupby(labels).agg(["mean", "std"]).to_numpy()
    assert found == approx(np.array([[0, 60], [-110, 70], [-110, 150]]), abs=4)
    assert y.min(axis=None) > 0


def test_seeds_and_errors():
    first, again, other = (make_scenario("category", 20, seed)[0] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    with pytest.raises(ValueError, match="name must be one of 'null'"):
        make_scenario("stump4", 10)
