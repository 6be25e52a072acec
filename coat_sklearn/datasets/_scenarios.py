"""The paper's scenarios, and some shapes that it lacks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from coat_sklearn._inputs.parameters import check_choice, check_count, check_flag, draw_seed
from coat_sklearn._typing import FloatArray
from coat_sklearn.datasets._noise import draw_values

NORMAL_COVARIATES = ("x1", "x2", "x3", "x4", "x5")
MIXED_COVARIATES = ("continuous", "five_valued", "binary", "six_categories")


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
