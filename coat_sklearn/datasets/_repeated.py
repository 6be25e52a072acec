"""Scenarios in which each subject is measured several times."""

from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.parameters import check_choice, check_count, check_flag, draw_seed
from coat_sklearn._typing import FloatArray, IntArray
from coat_sklearn.datasets._noise import draw_values
from coat_sklearn.datasets._scenarios import NORMAL_COVARIATES, readings_around

# The bias, between-subject SD and within-subject SD where x1 > 0. Elsewhere: 0, 1 and 1.
_CHANGES = {
    "repeated_null": (0, 1, 1),
    "repeated_null_unbalanced": (0, 1, 1),
    "repeated_bias": (0.8, 1, 1),
    "repeated_between": (0, 2, 1),
    "repeated_within": (0, 1, 2),
}
REPEATED_SCENARIOS = tuple(_CHANGES)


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
    random_state : int, Generator, RandomState or None, default=None
        The seed.
    replicates : {"paired", "unpaired"}, default="paired"
        Whether the true value varies from row to row. Unpaired, a fifth of each subject's
        later rows lack m2.
    noise, as_frame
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
    bias, between, within = np.where(upper[:, np.newaxis], _CHANGES[name], (0, 1, 1)).T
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
