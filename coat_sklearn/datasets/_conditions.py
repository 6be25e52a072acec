"""Scenarios in which each subject is measured under several conditions."""

import math
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.parameters import check_choice, check_count, draw_seed
from coat_sklearn._inputs.subjects import ranges
from coat_sklearn._typing import FloatArray
from coat_sklearn.datasets._noise import draw_values
from coat_sklearn.datasets._scenarios import readings_around

CONDITION_COVARIATES = ("activity", "pulse", "minute", "weight", "age")
_PULSES = {"sit": 70, "walk": 95, "cycle": 120, "run": 145}
# The bias, and the errors' SD, while running. Otherwise they are 0 and 1.
_CHANGES = {
    "conditions_null": (0, 1),
    "conditions_null_unbalanced": (0, 1),
    "conditions_bias": (0.8, 1),
    "conditions_spread": (0, 2),
}
CONDITION_SCENARIOS = tuple(_CHANGES)
_AUTOCORRELATION = 0.5


def make_condition_scenario(
    name: str, n: int, random_state: Any = None, *, n_pairs: int = 40, noise: str = "normal"
) -> tuple[Any, Any, Any, Any]:
    """Simulate a heart-rate monitor worn through four activities, in blocks of random order.

    A difference is the subject's level (SD 0.7), plus an effect of that subject in that
    activity (SD 0.4), plus errors with an autocorrelation of 0.5 and the subject's own SD,
    exp(N(0, 0.3^2)). The activity, the pulse and the minute vary within a subject; the
    weight hardly does, and the age does not.

    Parameters
    ----------
    name : str
        While running, "conditions_bias" has a bias of 0.8, and "conditions_spread" twice the
        errors' SD. "conditions_null" changes nothing. In "conditions_null_unbalanced",
        subjects have from 1 to twice `n_pairs` pairs, in blocks of unequal length.
    n : int
        The number of subjects.
    random_state : int, Generator, RandomState or None, default=None
        The seed.
    n_pairs : int, default=40
        The number of pairs of a subject.
    noise : str, default="normal"
        As in `make_scenario`; the law holds for all three parts.

    Returns
    -------
    X, y : DataFrame
        The covariates, and the readings "watch" and "ecg".
    labels, subject : ndarray
        The true subgroup and the subject of each row.

    Examples
    --------
    >>> from coat_sklearn.datasets import make_condition_scenario
    >>> X, y, labels, subject = make_condition_scenario("conditions_bias", 12, random_state=0)
    >>> X.shape, sorted(set(X["activity"][labels == 1]))
    ((480, 5), ['run'])
    """
    check_choice("name", name, CONDITION_SCENARIOS)
    check_count("n", n, 1)
    check_count("n_pairs", n_pairs, 1)
    generator = np.random.default_rng(draw_seed(random_state))
    unbalanced = name.endswith("unbalanced")
    counts = generator.integers(1, 2 * n_pairs, n) if unbalanced else np.full(n, n_pairs)
    subject, minute = np.repeat(np.arange(n), counts), ranges(0 * counts, counts)
    ends = np.sort(generator.random((n, 3))) if unbalanced else np.tile([0.25, 0.5, 0.75], (n, 1))
    block = ((minute + 0.5) / counts[subject] > ends[subject].T).sum(axis=0)
    activity = generator.permuted(np.tile(np.arange(4), (n, 1)), axis=1)[subject, block]

    def draw(*shape: int) -> FloatArray:
        size = math.prod(shape)
        return draw_values(generator, noise, np.zeros(size), np.ones(size)).reshape(shape)

    shocks = draw(n, counts.max())
    shocks[:, 1:] *= math.sqrt(1 - _AUTOCORRELATION**2)
    for step in range(1, counts.max()):
        shocks[:, step] += _AUTOCORRELATION * shocks[:, step - 1]
    errors = shocks * generator.lognormal(0, 0.3, (n, 1))
    running = activity == 3
    bias, sd = np.where(running[:, np.newaxis], _CHANGES[name], (0, 1)).T
    differences = bias + sd * errors[subject, minute]
    differences += 0.7 * draw(n)[subject] + 0.4 * draw(n, 4)[subject, activity]
    usual = np.array(list(_PULSES.values()))[activity] + generator.normal(0, 10, n)[subject]
    X = pd.DataFrame(
        {
            "activity": pd.Categorical.from_codes(activity, list(_PULSES)),
            "pulse": generator.normal(usual, 15).round(),
            "minute": minute,
            "weight": generator.normal(generator.normal(75, 12, n)[subject], 0.3).round(1),
            "age": generator.integers(20, 80, n)[subject],
        }
    )
    y = pd.DataFrame(
        readings_around(generator.normal(usual, 10), differences), columns=["watch", "ecg"]
    )
    return X, y, (running & ("null" not in name)).astype(np.intp), subject
