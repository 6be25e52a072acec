"""Repeated measurements are reduced to one unit a subject."""

from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._inputs.labels import plain_label
from coat_sklearn._inputs.outcome import Outcome, Replicates
from coat_sklearn._inputs.readings import Readings
from coat_sklearn._inputs.rounding import merge_rounding
from coat_sklearn._typing import FloatArray, IntArray


class Subjects(NamedTuple):
    """The subject of each row, numbered from 0 without gaps, and the subjects' labels."""

    codes: IntArray
    labels: list[Any]

    @classmethod
    def present(cls, codes: IntArray, labels: list[Any]) -> "Subjects":
        """Renumber the subjects that have a row."""
        used, renumbered = np.unique(codes, return_inverse=True)
        return cls(renumbered, [labels[code] for code in used])

    def common_values(self, values: FloatArray, name: str) -> FloatArray:
        """Give the one value that each subject has in all its rows."""
        common = np.empty(len(self.labels))
        common[self.codes] = values
        expected = common[self.codes]
        varies = (values != expected) & ~(np.isnan(values) & np.isnan(expected))
        if varies.any():
            row = varies.argmax()
            gap = np.isnan(values[row]) or np.isnan(expected[row])
            raise ValueError(
                f"{name!r} varies within subject {plain_label(self.labels[self.codes[row]])!r}"
                f"{' (it is missing in some of its rows)' if gap else ''}, but a subject cannot "
                "be in two subgroups. Give every row a summary per subject, such as its mean or "
                f"baseline value: df.groupby(subject)[{name!r}].transform('mean')."
            )
        return common

    def summarise(self, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, Any]:
        """Give each subject's mean, count, sum of squares and values, skipping NaN."""
        present = ~np.isnan(values)
        codes, values = self.codes[present], values[present]
        # Sorted, the sums do not depend on the order of the rows.
        order = np.lexsort((values, codes))
        codes, values = codes[order], values[order]
        counts = np.bincount(codes)
        starts = np.cumsum(counts) - counts
        # Measured from one of the values, equal readings have no spread at all.
        shifted = values - values[starts][codes]
        shift = np.bincount(codes, shifted) / counts
        squares = np.bincount(codes, (shifted - shift[codes]) ** 2)
        pieces = np.fromiter(np.split(values, starts[1:]), dtype=object, count=len(counts))
        return values[starts] + shift, counts.astype(np.float64), squares, pieces


def reduce_to_subjects(readings: Readings, subjects: Subjects, paired: bool) -> Outcome:
    """Give each subject's mean difference, with the replicates behind it."""
    scale = readings.comparison.scale
    if paired:
        errors = readings.rounding_errors(scale)
        parts = [subjects.summarise(merge_rounding(readings.differences(), errors))]
        means = parts[0][0]
    else:
        parts = [subjects.summarise(values) for values in readings.on_scale()]
        errors = subject_readings(readings, subjects).rounding_errors(scale)
        means = parts[0][0] - parts[1][0]
    counts, squares, values = (np.array([part[field] for part in parts]) for field in (1, 2, 3))
    n_pairs = np.bincount(subjects.codes, ~np.logical_or(*readings.missing()))
    return Outcome(
        merge_rounding(means, errors), None, Replicates(counts, squares, values, n_pairs)
    )


def subject_readings(readings: Readings, subjects: Subjects) -> Readings:
    """Give each subject's mean reading by each method."""
    assert readings.second is not None
    first, second = (subjects.summarise(m)[0] for m in (readings.first, readings.second))
    return readings._replace(first=first, second=second)
