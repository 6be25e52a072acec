"""A simulated device study, for examples."""

from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._inputs.parameters import check_count, draw_seed
from coat_sklearn.datasets._scenarios import readings_around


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
