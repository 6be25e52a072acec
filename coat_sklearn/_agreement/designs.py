"""Designs: how a set of rows becomes the `Outcome` that is tested, and an estimate."""

from abc import ABC, abstractmethod

import numpy as np

from coat_sklearn._agreement.estimates import Estimate, estimate
from coat_sklearn._agreement.outcome import Outcome, Replicates
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.rounding import common_error, merge_rounding
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import FloatArray, IntArray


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
        """What the tests take for each row's difference."""
        return self.differences

    def estimate(self) -> Estimate:
        """Give the bias and the SD of one difference."""
        return estimate(self.outcome)

    def rows_of(self, units: IntArray) -> IntArray:
        """List the rows of some units."""
        return units if self.subjects is None else self.subjects.rows_of(units)


class IndependentPairs(Design):
    """Each row is a unit."""

    def __init__(self, differences: FloatArray, weights: FloatArray | None = None) -> None:
        self.differences, self.weights = differences, weights
        self.outcome = Outcome(differences, weights)

    def take(self, rows: IntArray, weighted: bool = True) -> "IndependentPairs":
        weights = self.weights.take(rows) if weighted and self.weights is not None else None
        return IndependentPairs(self.differences.take(rows), weights)


class RepeatedPairs(Design):
    """Each subject is a unit, with pairs whose true value may vary.

    `error` bounds the rounding error of a difference, where that is known.
    """

    subjects: Subjects

    def __init__(
        self, differences: FloatArray, subjects: Subjects, error: FloatArray | None = None
    ) -> None:
        self.differences, self.subjects, self._error = differences, subjects, error
        means, squares = subjects.moments(differences)
        counts = subjects.counts.astype(np.float64)
        replicates = Replicates(
            counts[None], squares[None], subjects.starts[None], counts, (differences,)
        )
        self.outcome = Outcome(merge_rounding(means, error), None, replicates)

    def take(self, rows: IntArray, weighted: bool = True) -> "RepeatedPairs":  # noqa: ARG002
        return RepeatedPairs(self.differences.take(rows), self.subjects.take(rows), self._error)


class UnpairedReplicates(Design):
    """Each subject is a unit, with readings of one true value. A row may hold only one."""

    subjects: Subjects

    def __init__(self, readings: FloatArray, subjects: Subjects, error: FloatArray | None) -> None:
        self._readings, self.subjects, self._error = readings, subjects, error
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
        self.outcome = Outcome(merge_rounding(means[0] - means[1], error), None, replicates)

    def take(self, rows: IntArray, weighted: bool = True) -> "UnpairedReplicates":  # noqa: ARG002
        return UnpairedReplicates(self._readings[:, rows], self.subjects.take(rows), self._error)


def design_of(data: Observations) -> Design:
    """Choose the design of checked rows."""
    if data.subjects is None:
        return IndependentPairs(data.differences, data.weights)
    paired = data.replicates == "paired"
    readings = data.readings if paired else data.subject_readings()
    errors = readings.rounding_errors(readings.comparison.scale)
    error = None if errors is None else np.full(1, common_error(errors))
    if paired:
        return RepeatedPairs(data.differences, data.subjects, error)
    return UnpairedReplicates(np.array(data.readings.on_scale()), data.subjects, error)
