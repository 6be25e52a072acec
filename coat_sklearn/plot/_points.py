"""The points of a Bland-Altman plot, and the names of its axes."""

from typing import NamedTuple

import numpy as np

from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.parameters import check_choice
from coat_sklearn._inputs.readings import Readings, ready_differences_error
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._inputs.subjects import subject_readings
from coat_sklearn._typing import FloatArray, IntArray


class Points(NamedTuple):
    """One point a pair or, with unpaired replicates, a subject.

    `units` gives each point's position in the outcome; `notes` say what a point is.
    """

    x: FloatArray
    y: FloatArray
    units: IntArray
    x_label: str
    y_label: str
    notes: list[str]


def read_points(data: Observations, x_axis: str) -> Points:
    """Place the observations, with the differences on the scale of the analysis."""
    check_choice("x_axis", x_axis, ("mean", "m1", "m2"))
    readings, y = data.readings, data.outcome.differences
    units: IntArray = np.arange(len(y))
    if shows_subjects(data):
        assert data.subjects is not None
        readings = subject_readings(readings, data.subjects)
    elif data.subjects is not None:
        errors = readings.rounding_errors(readings.comparison.scale)
        y, units = merge_rounding(readings.differences(), errors), data.subjects.codes
    x, x_label = _horizontal(readings, data.rows, x_axis)
    return Points(x, y, units, x_label, readings.comparison.direction, _notes(data))


def shows_subjects(data: Observations) -> bool:
    """Tell whether a point is a subject: unpaired readings make no pairs to show."""
    replicates = data.outcome.replicates
    return replicates is not None and not replicates.paired


def _horizontal(readings: Readings, rows: IntArray | None, x_axis: str) -> tuple[FloatArray, str]:
    m1, m2, _ = readings.comparison
    if readings.second is None:
        if x_axis != "mean":
            raise ready_differences_error(f"x_axis={x_axis!r}")
        return (np.arange(len(readings.first)) if rows is None else rows) + 1.0, "Row number"
    if x_axis == "mean":
        return readings.means(), f"Mean of {m1} and {m2}"
    return (readings.first, m1) if x_axis == "m1" else (readings.second, str(m2))


def _notes(data: Observations) -> list[str]:
    notes = []
    if shows_subjects(data):
        notes.append("Points are subjects' means; the limits are for single readings.")
    elif data.subjects is not None:
        notes.append("Points are pairs; the limits allow for repeated measurements.")
    if data.outcome.weights is not None:
        notes.append("Each row is drawn once, whatever its weight.")
    if data.n_omitted:
        notes.append(f"Incomplete rows omitted: {data.n_omitted}.")
    return notes
