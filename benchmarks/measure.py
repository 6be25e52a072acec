"""How the benchmarks time a call, and the data that they time it on."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from coat_sklearn.datasets import make_scenario

WARM_UP_ROWS = 500


def tree2_arrays(rows: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Simulate the paper's scenario tree2: five covariates, and the pairs."""
    X, y, _ = make_scenario("tree2", rows, random_state=seed, as_frame=False)
    return X, y


def median_seconds(call: Callable[[], object], repeats: int) -> float:
    """Give the median wall time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def warm_up(model: BaseEstimator, X: Any, y: Any) -> None:
    """Fit a copy of the model to the first rows, to keep lazy imports out of a measurement."""
    for _ in range(2):  # as on R's side
        clone(model).fit(X[:WARM_UP_ROWS], y[:WARM_UP_ROWS])


def fit_seconds(model: BaseEstimator, X: Any, y: Any, repeats: int) -> float:
    """Give the median time of the whole ``fit`` after a warm-up, and leave the model fitted."""
    warm_up(model, X, y)
    return median_seconds(lambda: model.fit(X, y), repeats)
