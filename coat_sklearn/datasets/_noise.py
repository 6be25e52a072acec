"""The laws of the simulated measurement error."""

import math

import numpy as np

from coat_sklearn._inputs.parameters import check_choice
from coat_sklearn._typing import FloatArray

NOISES = ("normal", "t3", "lognormal", "rounded", "outlier")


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
