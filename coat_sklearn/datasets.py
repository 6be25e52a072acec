"""Simulated studies with known subgroups."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from coat_sklearn._inputs.parameters import check_choice, check_count, check_flag, draw_seed
from coat_sklearn._inputs.subjects import ranges
from coat_sklearn._typing import FloatArray, IntArray

__all__ = [
    "CONDITION_SCENARIOS",
    "NOISES",
    "PAPER_SCENARIOS",
    "REPEATED_SCENARIOS",
    "SCENARIOS",
    "make_activity_study",
    "make_condition_scenario",
    "make_repeated_scenario",
    "make_scenario",
]

NOISES = ("normal", "t3", "lognormal", "rounded", "outlier")
NORMAL_COVARIATES = ("x1", "x2", "x3", "x4", "x5")
MIXED_COVARIATES = ("continuous", "five_valued", "binary", "six_categories")


def draw_values(
    generator: np.random.Generator, noise: str, mean: FloatArray, sd: FloatArray
) -> FloatArray:
    """Draw one value for each mean and SD (which hold before any rounding or outlier)."""
    check_choice("noise", noise, NOISES)
    n = len(mean)
    if noise == "t3":
        errors = generator.standard_t(3, n) / math.sqrt(3)
    elif noise == "lognormal":
        errors = (generator.lognormal(size=n) - math.sqrt(math.e)) / math.sqrt(math.e**2 - math.e)
    else:
        errors = generator.standard_normal(n)
    if noise == "outlier":
        errors[generator.integers(n)] += 50
    values = mean + sd * errors
    return np.rint(values) if noise == "rounded" else values


class Scenario(NamedTuple):
    """`subgroup` labels the rows of X; `bias` and `sd` list each subgroup's values."""

    subgroup: Callable[[FloatArray], Any]
    bias: tuple[float, ...] = (0,)
    sd: tuple[float, ...] = (1,)
    informative: tuple[int, ...] = ()
    covariates: tuple[str, ...] = NORMAL_COVARIATES


def _above(x: FloatArray, column: int, share: float) -> Any:
    return (x[:, column] > ndtri(share)).astype(np.intp)


def _one_group(x: FloatArray) -> Any:
    return np.zeros(len(x), dtype=np.intp)


def _stump(x: FloatArray) -> Any:
    return _above(x, 0, 0.25)


DEFINITIONS = {
    "null": Scenario(_one_group),
    "stump1": Scenario(_stump, (0, 0.3), (1, 1), (0,)),
    "stump2": Scenario(_stump, (0, 0), (1, 2), (0,)),
    "stump3": Scenario(_stump, (0, 0.4), (1, 2), (0,)),
    "tree1": Scenario(
        lambda x: np.where(_above(x, 1, 0.75), 2, _above(x, 0, 0.4)),
        (0, 0.5, 0.3),
        (1, 1, 2),
        (0, 1),
    ),
    "tree2": Scenario(
        lambda x: 2 * _above(x, 1, 0.6) + _above(x, 0, 0.4), (0, 0.5, 0, 0.5), (1, 1, 2, 2), (0, 1)
    ),
    "noisy_minority": Scenario(lambda x: _above(x, 0, 0.85), (0, 0), (1, 2), (0,)),
    "band": Scenario(lambda x: _above(x, 0, 0.3) + _above(x, 0, 0.7), (0, 0, 0), (1, 2, 1), (0,)),
    "trend": Scenario(lambda x: _above(x, 0, 0.5), (0, 0), (1, 1), (0,)),
    "null_mixed": Scenario(_one_group, covariates=MIXED_COVARIATES),
    "category": Scenario(
        lambda x: np.isin(x[:, 3], (1, 4)).astype(np.intp),
        (0, 0.4),
        (1, 1.5),
        (3,),
        MIXED_COVARIATES,
    ),
}
SCENARIOS = tuple(DEFINITIONS)
PAPER_SCENARIOS = SCENARIOS[:6]


def make_scenario(
    name: str, n: int, random_state: Any = None, *, noise: str = "normal", as_frame: bool = True
) -> tuple[Any, Any, Any]:
    """Simulate a scenario of the paper, or one of this project's.

    Parameters
    ----------
    name : str
        From the paper, with five standard normal covariates: "null"; "stump1" (bias),
        "stump2" (spread) and "stump3" (both), which change at the lower quartile of x1;
        "tree1" and "tree2", with three and four subgroups in x1 and x2.

        Beyond it: "noisy_minority" (twice the SD in the top 15% of x1), "band" (twice the
        SD in the middle 40%), "trend" (bias 0.2 x1; the labels are its halves),
        "null_mixed" (four covariates of different kinds) and "category" (two of six
        categories have bias 0.4 and SD 1.5).
    n : int
        The number of pairs.
    random_state : int, Generator, RandomState or None, default=None
        The seed.
    noise : {"normal", "t3", "lognormal", "rounded", "outlier"}, default="normal"
        The law of the errors, with mean 0 and variance 1. "rounded" rounds normal
        differences to whole numbers; "outlier" moves one by 50 SDs.
    as_frame : bool, default=True
        Give DataFrames. In arrays, categories are numbers.

    Returns
    -------
    X : DataFrame or ndarray of shape (n, n_covariates)
        The covariates.
    y : DataFrame or ndarray of shape (n, 2)
        The readings m1 and m2.
    labels : ndarray of shape (n,)
        The true subgroups.

    Examples
    --------
    >>> from coat_sklearn.datasets import make_scenario
    >>> X, y, labels = make_scenario("tree2", 200, random_state=0)
    >>> X.shape, y.shape, len(set(labels))
    ((200, 5), (200, 2), 4)
    """
    check_choice("name", name, SCENARIOS)
    check_count("n", n, 1)
    check_flag("as_frame", as_frame)
    scenario, generator = DEFINITIONS[name], np.random.default_rng(draw_seed(random_state))
    mixed = scenario.covariates == MIXED_COVARIATES
    x = generator.standard_normal((n, len(scenario.covariates)))
    if mixed:
        x[:, 1:] = np.floor(ndtr(x[:, 1:]) * [5, 2, 6])
    labels = scenario.subgroup(x)
    bias = 0.2 * x[:, 0] if name == "trend" else np.take(scenario.bias, labels)
    differences = draw_values(generator, noise, bias, np.take(scenario.sd, labels))
    y = readings_around(generator.normal(100, 15, n), differences)
    if not as_frame:
        return x, y, labels
    X = pd.DataFrame(x, columns=list(scenario.covariates))
    if mixed:
        X["six_categories"] = pd.Categorical.from_codes(x[:, 3].astype(int), list("ABCDEF"))
    return X, pd.DataFrame(y, columns=["m1", "m2"]), labels


def readings_around(means: FloatArray, differences: FloatArray) -> FloatArray:
    """Give pairs with these means and differences, so that the two are independent."""
    return np.column_stack([means + differences / 2, means - differences / 2])


def make_activity_study(n: int = 400, random_state: Any = None) -> tuple[Any, Any, Any]:
    """Simulate a new activity tracker beside a reference, in kilocalories a day.

    Up to age 50 the tracker has no bias and an SD of 60. Above, it reads 110 too low, with
    an SD of 70 at the hip and 150 at the wrist. Sex and BMI do not matter.

    Parameters
    ----------
    n : int, default=400
        The number of participants.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    Returns
    -------
    X : DataFrame
        The covariates age, sex, bmi and worn_at.
    y : DataFrame
        The readings new and reference.
    labels : ndarray of shape (n,)
        The three true subgroups.

    Examples
    --------
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, labels = make_activity_study(random_state=0)
    >>> list(X.columns), list(y.columns)
    (['age', 'sex', 'bmi', 'worn_at'], ['new', 'reference'])
    """
    check_count("n", n, 1)
    generator = np.random.default_rng(draw_seed(random_state))
    X = pd.DataFrame(
        {
            "age": generator.integers(18, 85, n),
            "sex": pd.Categorical(generator.choice(["female", "male"], n)),
            "bmi": generator.lognormal(3.25, 0.15, n).round(1),
            "worn_at": pd.Categorical(generator.choice(["hip", "wrist"], n)),
        }
    )
    labels = np.where(X["age"] <= 50, 0, np.where(X["worn_at"] == "hip", 1, 2))
    differences = generator.normal(np.take([0, -110, -110], labels), np.take([60, 70, 150], labels))
    readings = readings_around(400 + generator.gamma(5, 110, n), differences).round()
    return X, pd.DataFrame(readings, columns=["new", "reference"]), labels


# The bias, between-subject SD and within-subject SD where x1 > 0. Elsewhere: 0, 1 and 1.
_REPEATED_CHANGES = {
    "repeated_null": (0, 1, 1),
    "repeated_null_unbalanced": (0, 1, 1),
    "repeated_bias": (0.8, 1, 1),
    "repeated_between": (0, 2, 1),
    "repeated_within": (0, 1, 2),
}
REPEATED_SCENARIOS = tuple(_REPEATED_CHANGES)


def make_repeated_scenario(
    name: str,
    n: int,
    random_state: Any = None,
    *,
    replicates: str = "paired",
    noise: str = "normal",
    as_frame: bool = True,
) -> tuple[Any, Any, Any, Any]:
    """Simulate a study with repeated measurements and five standard normal covariates.

    The differences have bias 0 and SD 1 both between and within subjects, and each
    subject has 2 to 6 rows.

    Parameters
    ----------
    name : str
        "repeated_null" changes nothing. Where x1 > 0, "repeated_bias" has bias 0.8, and
        "repeated_between" and "repeated_within" twice that SD. In
        "repeated_null_unbalanced", subjects have 5 to 8 rows where x1 > 0, else 1 to 3.
    n : int
        The number of subjects.
    replicates : {"paired", "unpaired"}, default="paired"
        Whether the true value varies from row to row. Unpaired, a fifth of each subject's
        later rows lack m2.
    random_state, noise, as_frame
        As in `make_scenario`; the law holds between and within subjects.

    Returns
    -------
    X, y, labels
        As in `make_scenario`, with one row a measurement.
    subject : ndarray
        The subject of each row.

    Examples
    --------
    >>> from coat_sklearn.datasets import make_repeated_scenario
    >>> X, y, labels, subject = make_repeated_scenario("repeated_bias", 60, random_state=0)
    >>> len(set(subject)), len(X) > 120
    (60, True)
    """
    check_choice("name", name, REPEATED_SCENARIOS)
    check_count("n", n, 1)
    check_choice("replicates", replicates, ("paired", "unpaired"))
    check_flag("as_frame", as_frame)
    generator = np.random.default_rng(draw_seed(random_state))
    x = generator.standard_normal((n, len(NORMAL_COVARIATES)))
    upper = x[:, 0] > 0
    bias, between, within = np.where(upper[:, np.newaxis], _REPEATED_CHANGES[name], (0, 1, 1)).T
    low, high = (1 + 4 * upper, 3 + 5 * upper) if name.endswith("unbalanced") else (2, 6)
    subject = np.repeat(np.arange(n), generator.integers(low, high, n, endpoint=True))
    levels = draw_values(generator, noise, bias, between)[subject]
    truth = generator.normal(100, 15, n)[subject]
    if replicates == "paired":
        differences = draw_values(generator, noise, levels, within[subject])
        y = readings_around(truth + generator.normal(0, 5, len(subject)), differences)
    else:
        y = _unpaired(generator, noise, readings_around(truth, levels), within[subject], subject)
    labels = (upper & ("null" not in name)).astype(np.intp)[subject]
    if not as_frame:
        return x[subject], y, labels, subject
    X = pd.DataFrame(x[subject], columns=list(NORMAL_COVARIATES))
    return X, pd.DataFrame(y, columns=["m1", "m2"]), labels, subject


def _unpaired(
    generator: np.random.Generator, noise: str, true: FloatArray, sd: FloatArray, subject: IntArray
) -> FloatArray:
    y = np.column_stack([draw_values(generator, noise, mean, sd / 2**0.5) for mean in true.T])
    is_later = np.diff(subject, prepend=-1) == 0
    y[is_later & (generator.random(len(y)) < 0.2), 1] = np.nan
    return y


CONDITION_COVARIATES = ("activity", "pulse", "minute", "weight", "age")
_PULSES = {"sit": 70, "walk": 95, "cycle": 120, "run": 145}
# The bias, and the errors' SD, while running. Otherwise they are 0 and 1.
_CONDITION_CHANGES = {
    "conditions_null": (0, 1),
    "conditions_null_unbalanced": (0, 1),
    "conditions_bias": (0.8, 1),
    "conditions_spread": (0, 2),
}
CONDITION_SCENARIOS = tuple(_CONDITION_CHANGES)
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
    n_pairs : int, default=40
        The number of pairs of a subject.
    random_state, noise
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
    bias, sd = np.where(running[:, np.newaxis], _CONDITION_CHANGES[name], (0, 1)).T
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
