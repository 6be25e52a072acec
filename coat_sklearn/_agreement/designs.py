"""Designs: how a set of rows becomes the `Outcome` that is tested, and an estimate."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from coat_sklearn._agreement.estimates import Estimate, Jackknife, Lines, estimate
from coat_sklearn._agreement.lines import Regression, can_slope, fit_lines
from coat_sklearn._agreement.margin import AnyMargin, within_margin
from coat_sklearn._agreement.nonparametric import jackknife_of, left_out
from coat_sklearn._agreement.outcome import Outcome, Replicates, Trend
from coat_sklearn._inputs.messages import Setting, value_error
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.readings import ready_differences_error
from coat_sklearn._inputs.rounding import merge_rounding, round_means
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray, IntArray

TREE_LIMITS = ("normal", "regression")
LEAST_UNITS = 3


class Design(ABC):
    """Some rows of a study. Its units are the `subjects`, or the rows if there are none."""

    differences: FloatArray
    weights: FloatArray | None = None
    subjects: Subjects | None = None
    outcome: Outcome

    @abstractmethod
    def take(self, rows: IntArray, weighted: bool = True) -> "Design":
        """Select rows by position; unless `weighted`, each then counts once."""

    @property
    def tested(self) -> FloatArray:
        """What the tests take for each row's difference, but for a common factor."""
        return self.differences

    @property
    def when_constant(self) -> str:
        """Why there is nothing to test, if the outcome does not vary."""
        return "constant differences"

    @property
    def positions(self) -> FloatArray | None:
        """Where each row lies on the lines of regression limits, as in `Trend`."""
        return None

    def estimate(self) -> Estimate:
        """Give the bias and the SD of one difference."""
        return estimate(self.outcome)

    def point_estimate(self) -> Estimate:
        """Do as `estimate`, but errors that take long to compute may be left at 0."""
        return self.estimate()

    def jackknife(self) -> Jackknife:
        """Leave out each unit in turn. There must be three, with an SD."""
        return jackknife_of(left_out(self.outcome)[:, np.newaxis], self.weights)

    @property
    def log_variance(self) -> float:
        """The log of the fitted variance of a difference, which rates gains in likelihood."""
        return _log(self.outcome.variance)

    def rows_of(self, units: IntArray) -> IntArray:
        """List the rows of some units."""
        return units if self.subjects is None else self.subjects.rows_of(units)


class IndependentPairs(Design):
    """Each row is a unit."""

    def __init__(self, differences: FloatArray, weights: FloatArray | None = None) -> None:
        self.differences = differences
        self.weights = weights
        self.outcome = Outcome(differences, weights)

    def take(self, rows: IntArray, weighted: bool = True) -> "IndependentPairs":
        weights = self.weights.take(rows) if weighted and self.weights is not None else None
        return IndependentPairs(self.differences.take(rows), weights)

    def with_differences(self, differences: FloatArray) -> "IndependentPairs":
        """Put other values, whose rounding errors are not known, in the same rows."""
        return IndependentPairs(merge_rounding(differences), self.weights)


class RepeatedPairs(Design):
    """Each subject is a unit, with pairs whose true value may vary.

    `error` bounds each difference's rounding error, if known. Older pickles have one for all.
    """

    subjects: Subjects

    def __init__(
        self, differences: FloatArray, subjects: Subjects, error: FloatArray | None = None
    ) -> None:
        self.differences = differences
        self.subjects = subjects
        self._error = error

    @cached_property
    def outcome(self) -> Outcome:  # type: ignore[override]
        differences = self.differences
        subjects = self.subjects
        means, squares = subjects.moments(differences)
        counts = subjects.counts.astype(np.float64)
        replicates = Replicates(
            counts[None], squares[None], subjects.starts[None], counts, (differences,)
        )
        errors = self._error
        if errors is not None:
            errors = subjects.sums(np.broadcast_to(errors, differences.shape)) / counts
        return Outcome(merge_rounding(means, errors), None, replicates)

    def take(self, rows: IntArray, weighted: bool = True) -> "RepeatedPairs":  # noqa: ARG002
        error = None if self._error is None else self._error.take(rows, mode="clip")
        return RepeatedPairs(self.differences.take(rows), self.subjects.take(rows), error)

    @property
    def log_variance(self) -> float:
        return _log(float(self.differences.var()))

    def with_differences(self, differences: FloatArray) -> "RepeatedPairs":
        """Put other values, whose rounding errors are not known, in the same rows."""
        return RepeatedPairs(merge_rounding(differences), self.subjects)


class UnpairedReplicates(Design):
    """Each subject is a unit, with readings of one true value. A row may hold only one."""

    subjects: Subjects

    def __init__(self, readings: FloatArray, subjects: Subjects, error: FloatArray | None) -> None:
        self._readings = readings
        self.subjects = subjects
        self._error = error
        self.differences = readings[0] - readings[1]
        present = [np.flatnonzero(~np.isnan(method)) for method in readings]
        groups = [subjects.take(rows) for rows in present]
        values = tuple(map(np.take, readings, present))
        means, squares = zip(*map(Subjects.moments, groups, values), strict=True)
        replicates = Replicates(
            np.array([group.counts for group in groups], dtype=np.float64),
            np.array(squares),
            np.array([group.starts for group in groups]),
            subjects.sums(1.0 - np.isnan(self.differences)),
            values,
        )
        errors = None if error is None else error[subjects.starts]
        self.outcome = Outcome(merge_rounding(means[0] - means[1], errors), None, replicates)

    def take(self, rows: IntArray, weighted: bool = True) -> "UnpairedReplicates":  # noqa: ARG002
        error = None if self._error is None else self._error.take(rows, mode="clip")
        return UnpairedReplicates(self._readings[:, rows], self.subjects.take(rows), error)


class RegressionLimits(Design):
    """Pairs whose bias and SD are lines over their `means`. Tests see what the lines leave.

    `gaps` are the plain differences. Where no lines can be fitted, `fit` is None.
    """

    def __init__(
        self, pairs: IndependentPairs | RepeatedPairs, means: FloatArray, gaps: FloatArray
    ) -> None:
        self.pairs = pairs
        self.means = means
        self._gaps = gaps
        self.differences = pairs.differences
        self.weights = pairs.weights
        self.subjects = pairs.subjects
        regression = Regression(means, self.weights, self.subjects)
        low, high = float(means.min()), float(means.max())
        self._extent = Lines(min(max(regression.centre, low), high), low, high)
        n_units = regression.n if self.subjects is None else len(self.subjects)
        self.fit = None
        if n_units >= LEAST_UNITS and can_slope(means, gaps, regression):
            self.fit = fit_lines(pairs.differences, regression)

    @property
    def tested(self) -> FloatArray:
        return self._relative.differences

    @property
    def positions(self) -> FloatArray | None:
        if self.fit is None or not self.fit.floor:
            return None
        return self.fit.regression.offsets / self.fit.sizes

    @cached_property
    def standardised(self) -> IndependentPairs | RepeatedPairs:
        """The pairs with each residual over its SD."""
        if self.fit is None:
            return self.pairs
        return self.pairs.with_differences(self.fit.relative / (self._factor or 1))

    @cached_property
    def outcome(self) -> Outcome:  # type: ignore[override]
        outcome = self.standardised.outcome
        positions = self.positions
        if positions is not None:
            outcome.trend = Trend.of(self.standardised.differences, positions, self.subjects)
        return outcome

    @property
    def log_variance(self) -> float:
        own = self.standardised.log_variance
        if self.fit is None or not self._factor:
            return own
        return own + 2 * float(
            np.average(np.log(self._factor * self.fit.sizes), weights=self.weights)
        )

    def take(self, rows: IntArray, weighted: bool = True) -> "RegressionLimits":
        return RegressionLimits(
            self.pairs.take(rows, weighted), self.means.take(rows), self._gaps.take(rows)
        )

    def estimate(self) -> Estimate:
        if self.fit is None:
            return self.point_estimate()
        relative = self._relative.estimate()
        return self.fit.with_errors(self.fit.estimate(relative, self._extent), relative)

    def point_estimate(self) -> Estimate:
        if self.fit is None:
            return self.pairs.estimate()._replace(lines=self._extent)
        return self.fit.estimate(self._relative.estimate(), self._extent)

    def jackknife(self) -> Jackknife:
        if self.fit is None:
            return self.pairs.jackknife()
        changes = self.fit.left_out(left_out(self._relative.outcome)[1]) / self.fit.size[0]
        changes[0] /= self._factor
        return jackknife_of(changes, self.weights)

    @cached_property
    def _relative(self) -> IndependentPairs | RepeatedPairs:
        return self.pairs if self.fit is None else self.pairs.with_differences(self.fit.relative)

    @cached_property
    def _factor(self) -> float:
        return 1.0 if self.fit is None else self.fit.factor(self._relative.estimate())


class Misses(Design):
    """Pairs that are tested for whether they miss a margin, and reported as any others."""

    def __init__(self, pairs: IndependentPairs | RepeatedPairs, missed: FloatArray) -> None:
        self.pairs = pairs
        self._missed = pairs.with_differences(missed)
        self.differences = pairs.differences
        self.weights = pairs.weights
        self.subjects = pairs.subjects
        self.outcome = self._missed.outcome

    @property
    def tested(self) -> FloatArray:
        return self._missed.differences

    @property
    def log_variance(self) -> float:
        # Twice the entropy, so that gains are those of the binomial likelihood.
        rate = np.average(self.tested, weights=self.weights)
        return 2 * float(special.entr(rate) + special.entr(1 - rate))

    @property
    def when_constant(self) -> str:
        return "only misses" if self.tested[0] else "no misses"

    def take(self, rows: IntArray, weighted: bool = True) -> "Misses":
        return Misses(self.pairs.take(rows, weighted), self.tested.take(rows))

    def estimate(self) -> Estimate:
        return self.pairs.estimate()


def design_to_grow(data: Observations, limits: str, margin: AnyMargin | None) -> Design:
    """Choose the design of a tree's rows: with a margin, that of the misses."""
    design = design_of(data, limits)
    if margin is None:
        return design
    assert isinstance(design, IndependentPairs | RepeatedPairs)
    return Misses(design, 1 - within_margin(data, margin))


def design_of(data: Observations, limits: str = "normal") -> Design:
    """Choose the design of checked rows."""
    readings, scale = data.readings, data.readings.comparison.scale
    sloped = Setting("limits", "regression")
    if data.subjects is not None and data.replicates == "unpaired":
        if limits == "regression":
            raise value_error(
                sloped,
                " follows the mean of each pair, and ",
                Setting("replicates", "unpaired"),
                " has no pairs. Use ",
                Setting("scale", "log"),
                ", or a tree with ",
                Setting("include_mean", True),
                ".",
            )
        errors = data.subject_readings().rounding_errors(scale)
        assert errors is not None
        return UnpairedReplicates(
            np.array(readings.on_scale()), data.subjects, errors[data.subjects.codes]
        )
    pairs: IndependentPairs | RepeatedPairs
    if data.subjects is None:
        pairs = IndependentPairs(data.differences, data.weights)
    else:
        pairs = RepeatedPairs(data.differences, data.subjects, readings.rounding_errors(scale))
    if limits != "regression":
        return pairs
    if readings.second is None:
        raise ready_differences_error(sloped)
    return RegressionLimits(
        pairs,
        round_means(readings.means(), readings.single_precision),
        readings.first - readings.second,
    )


def _log(variance: float) -> float:
    return math.log(variance) if variance > 0 else -math.inf
