"""What every method of regression takes, and what it gives."""

from typing import NamedTuple, Protocol

import numpy as np

from coat_sklearn._agreement.limits import Interval, t_quantile
from coat_sklearn._inputs.messages import Setting
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.rounding import common_error
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray, IntArray

LEAST_UNITS = 5  # with fewer, even the extreme slopes are no 95% interval
BY_RANKS = Setting("method", "passing_bablok")  # the remedy where another method fails


class Pairs(NamedTuple):
    """The reference `x` and the other method `y`, in an order that the rows' order cannot change.

    Without repeated subjects, each pair is one of the `units`. `errors` bound the floating-point
    error of each pair's sum, and `rows` are the pairs' positions in the observations.
    """

    x: FloatArray
    y: FloatArray
    errors: FloatArray
    units: Subjects
    rows: IntArray

    @classmethod
    def of(cls, data: Observations) -> "Pairs":
        """Sort checked rows."""
        y, x = data.readings.on_scale()
        errors = data.readings.rounding_errors("difference")
        assert errors is not None
        if data.subjects is None or len(data.subjects) == len(x):
            rows, units = np.lexsort((y, x)), Subjects(np.ones(len(x), dtype=bool))
        else:
            rows, units = np.lexsort((y, x, data.subjects.codes)), data.subjects
        return cls(x[rows], y[rows], errors[rows], units, rows)

    def take(self, kept: IntArray) -> "Pairs":
        """Select ascending pairs."""
        x, y, errors, units, rows = self
        return Pairs(x[kept], y[kept], errors[kept], units.take(kept), rows[kept])

    @property
    def subjects(self) -> Subjects | None:
        """The units, if any has several pairs."""
        return self.units if len(self.units) < len(self.x) else None

    def t_quantile(self, confidence: float, left_out: FloatArray) -> float:
        """Give the number of standard errors that an interval of the jackknife reaches."""
        df = len(self.units) - 2 if self.subjects is None else satterthwaite_df(left_out)
        return t_quantile(confidence, df)

    @property
    def room(self) -> float:
        """The error of arithmetic on a line. That is in float64, whatever the readings were."""
        return 2.0**-45 * common_error(np.abs(self.x) + np.abs(self.y))

    def heights(self, intercept: float, slope: float) -> FloatArray:
        """Give each pair's height above a line."""
        return self.snap(self.y - intercept - slope * self.x, self.errors)

    def snap(self, values: FloatArray, errors: FloatArray | float = 0) -> FloatArray:
        """Set to 0 the heights that are the error of arithmetic, or within their own `errors`."""
        return np.where(np.abs(values) <= self.room + errors, 0.0, values)


class Band(Protocol):
    """Pointwise confidence intervals of a line."""

    def at(self, levels: FloatArray) -> FloatArray:
        """Give the lower and the upper ends of the line's height, shape (2, levels)."""


class Fit(NamedTuple):
    """A line, with its intervals, and a sentence on how they were made.

    `published` has the intervals of Passing and Bablok (1983): the intercept's and the slope's.
    `n_far` counts the gross errors, for a line that does not resist them.
    """

    intercept: float
    slope: float
    intercept_ci: Interval
    slope_ci: Interval
    band: Band
    account: str
    published: tuple[Interval, Interval] | None = None
    n_far: int = 0


def jackknife_covariance(left_out: FloatArray) -> FloatArray:
    """Give the covariance of estimates from their values without each unit (the last axis)."""
    return np.cov(left_out, ddof=0) * (left_out.shape[-1] - 1)


def satterthwaite_df(left_out: FloatArray) -> float:
    """Give the jackknife's degrees of freedom, from the kurtosis of the estimates without a unit.

    They are fewer where a few units make most of the variance: large subjects, or gross errors.
    """
    n = left_out.shape[-1]
    df = n - 2.0
    for values in left_out[np.ptp(left_out, axis=1) > 0]:
        shares = ((values - values.mean()) / np.ptp(values)) ** 2
        df = min(df, 2 * n / max(n * (shares @ shares) / shares.sum() ** 2 - 1, 2))
    return df
