"""Readings, weights and subjects together: which rows count, and as which units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._inputs.alignment import check_lengths, check_order
from coat_sklearn._inputs.columns import as_column
from coat_sklearn._inputs.labels import check_labelled, factorize, quote_some
from coat_sklearn._inputs.numbers import describe_rows
from coat_sklearn._inputs.outcome import Outcome
from coat_sklearn._inputs.parameters import check_choice
from coat_sklearn._inputs.readings import (
    SCALES,
    Readings,
    check_scale,
    is_two_series,
    read_readings,
    ready_differences_error,
)
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._inputs.subjects import Subjects, reduce_to_subjects, subject_readings
from coat_sklearn._inputs.weights import read_weights, repeat_rows
from coat_sklearn._typing import BoolArray, FloatArray, IntArray


class Design(NamedTuple):
    """How the user asked for the measurements to be read."""

    scale: str
    nan_policy: str
    replicates: str

    @classmethod
    def read(cls, scale: str, nan_policy: str, replicates: str) -> "Design":
        """Refuse unknown values, and combinations that have no sound meaning."""
        check_choice("scale", scale, SCALES)
        check_choice("nan_policy", nan_policy, ("raise", "omit"))
        check_choice("replicates", replicates, ("paired", "unpaired"))
        if replicates == "unpaired" and scale == "percent":
            raise ValueError(
                "scale='percent' divides by the mean of a pair, and replicates='unpaired' has no "
                "pairs. Use scale='log' for relative differences."
            )
        return cls(scale, nan_policy, replicates)


class Observations(NamedTuple):
    """The rows that count, and the units that they make.

    `readings` and `subjects` describe the input rows listed in `rows` (None: all of
    them). `outcome` has one entry a unit.
    """

    outcome: Outcome
    readings: Readings
    subjects: Subjects | None
    rows: IntArray | None
    n_rows: int
    n_omitted: int

    def mean_readings(self) -> Readings:
        """Give each unit's reading, or mean reading, by each method."""
        if self.readings.second is None:
            raise ready_differences_error("include_mean=True")
        if self.subjects is None:
            return self.readings
        return subject_readings(self.readings, self.subjects)

    def counts(self) -> BoolArray:
        """Flag the input rows that count."""
        if self.rows is None:
            return np.ones(self.n_rows, dtype=bool)
        return np.bincount(self.rows, minlength=self.n_rows) > 0

    def per_unit(self, matrix: FloatArray, names: Sequence[str], role: str) -> FloatArray:
        """Reduce columns of shape (names, input rows) to shape (names, units)."""
        check_lengths(**{role: matrix.shape[1], "y": self.n_rows})
        if self.rows is not None:
            matrix = matrix[:, self.rows]
        if self.subjects is None:
            return matrix
        columns = list(map(self.subjects.common_values, matrix, names))
        return np.array(columns).reshape(len(names), len(self.subjects.labels))


def read_observations(
    y: Any, design: Design, sample_weight: Any = None, subject: Any = None, **others: Any
) -> Observations:
    """Check and combine the inputs. `others` are only checked for their row order."""
    if design.replicates == "unpaired" and subject is None:
        raise ValueError("replicates='unpaired' needs subject=, the subject of each row.")
    measured = {"m1": y[0], "m2": y[1]} if is_two_series(y) else {"y": y}
    check_order(**others, **measured, sample_weight=sample_weight, subject=subject)
    readings = read_readings(y, design.scale)
    n_rows = len(readings.first)
    weights = None if sample_weight is None else read_weights(sample_weight)
    subjects = None if subject is None else Subjects(*factorize(as_column(subject, "subject")))
    if weights is not None:
        check_lengths(y=n_rows, sample_weight=len(weights))
    if subjects is not None:
        check_lengths(y=n_rows, subject=len(subjects.codes))

    rows, n_omitted = _usable_rows(readings, weights, subjects, design)
    if rows is not None:
        readings = readings.take(rows)
        weights = None if weights is None else weights[rows]
    if subjects is None:
        errors = readings.rounding_errors(design.scale)
        outcome = Outcome(merge_rounding(readings.differences(), errors), weights)
    else:
        codes = subjects.codes if rows is None else subjects.codes[rows]
        subjects = Subjects.present(codes, subjects.labels)
        outcome = reduce_to_subjects(readings, subjects, design.replicates == "paired")
    return Observations(outcome, readings, subjects, rows, n_rows, n_omitted)


def _usable_rows(
    readings: Readings, weights: FloatArray | None, subjects: Subjects | None, design: Design
) -> tuple[IntArray | None, int]:
    no_first, no_second = readings.missing()
    unpaired = design.replicates == "unpaired"
    if unpaired and readings.second is None:
        raise ready_differences_error("replicates='unpaired'")
    incomplete = no_first & no_second if unpaired else no_first | no_second
    counts = ~incomplete
    if weights is not None:  # a row of weight 0 is not there at all
        counts, incomplete = counts & (weights > 0), incomplete & (weights > 0)
    if subjects is not None:
        check_labelled(subjects.codes, "subject", counts)
        if unpaired:
            lacking = _lacks_a_method(subjects, counts & ~no_first, counts & ~no_second, design)
            counts, incomplete = counts & ~lacking, incomplete | (counts & lacking)
    n_omitted, n_kept = int(np.count_nonzero(incomplete)), np.count_nonzero(counts)
    if n_omitted and design.nan_policy == "raise":
        raise ValueError(
            f"Found {n_omitted} incomplete pair{'s' * (n_omitted > 1)}: a measurement is missing "
            f'(NaN) in {describe_rows(incomplete)}. Pass nan_policy="omit" to leave them out.'
        )
    if not n_kept:
        apart = subjects is None and not no_first.all() and not no_second.all()
        hint = " Unpaired readings need subject=; in a search, turn on metadata routing." * apart
        raise ValueError(
            f"Found 0 complete pairs in {len(counts)} rows; at least 1 is needed.{hint}"
        )
    check_scale(readings, counts)
    if weights is not None and subjects is not None:
        return repeat_rows(weights * counts, "subject="), n_omitted
    return None if n_kept == len(counts) else np.flatnonzero(counts), n_omitted


def _lacks_a_method(
    subjects: Subjects, has_first: BoolArray, has_second: BoolArray, design: Design
) -> BoolArray:
    first, second = (
        np.bincount(subjects.codes[has], minlength=len(subjects.labels)) > 0
        for has in (has_first, has_second)
    )
    lacking = first != second
    if lacking.any() and design.nan_policy == "raise":
        labels = [subjects.labels[code] for code in np.flatnonzero(lacking)]
        raise ValueError(
            f"Found {len(labels)} subject(s) with readings by one method only: "
            f'{quote_some(labels)}. Pass nan_policy="omit" to leave them out.'
        )
    return np.append(lacking, False)[subjects.codes]  # the last is for rows without a subject
