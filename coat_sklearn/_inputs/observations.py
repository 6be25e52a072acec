"""Readings, frequency weights and subjects together: which rows count."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._inputs.columns import (
    as_column,
    as_numbers,
    check_labelled,
    check_lengths,
    check_order,
    factorize,
    name_of,
    plain_label,
    quote_some,
    read_labels,
)
from coat_sklearn._inputs.features import Feature
from coat_sklearn._inputs.messages import Either, Setting, refuse_rows, value_error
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
from coat_sklearn._inputs.sorting import sort_order
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._typing import BoolArray, FloatArray, IntArray

_MOST_REPEATED_ROWS = 20_000_000
_LEAST_TOTAL = 3
_LARGEST_WEIGHT = 1e9  # totals must stay exact to a single row


class Conventions(NamedTuple):
    """How the user asked for the measurements to be read."""

    scale: str
    nan_policy: str
    replicates: str

    @classmethod
    def read(cls, scale: str, nan_policy: str, replicates: str) -> "Conventions":
        """Refuse unknown values, and combinations that have no sound meaning."""
        check_choice("scale", scale, SCALES)
        check_choice("nan_policy", nan_policy, ("raise", "omit"))
        check_choice("replicates", replicates, ("paired", "unpaired"))
        if replicates == "unpaired" and scale == "percent":
            raise value_error(
                Setting("scale", "percent"),
                " divides by the mean of a pair, and ",
                Setting("replicates", "unpaired"),
                " has no pairs. Use ",
                Setting("scale", "log"),
                " for relative differences.",
            )
        return cls(scale, nan_policy, replicates)


class Attempts(NamedTuple):
    """Which input rows were `tried`, having a reading of M2, and which `failed`, lacking M1's.

    They `are_known` only of paired readings. `subjects` and `devices` number each row's.
    """

    tried: BoolArray
    failed: BoolArray
    weights: FloatArray | None
    subjects: IntArray | None
    are_known: bool
    devices: IntArray | None = None

    @classmethod
    def of(cls, readings: Readings, weights: Any, subjects: Any, replicates: str) -> "Attempts":
        """Take them from the readings of all input rows."""
        no_first, no_second = readings.missing()
        tried = ~no_second if weights is None else ~no_second & (weights > 0)
        are_known = replicates == "paired" and readings.second is not None
        return cls(tried, no_first, weights, subjects, are_known)


class Observations(NamedTuple):
    """The rows that count: the input rows listed in `rows` (None: all of them, in order).

    With subjects, the rows lie subject by subject, `labels` names the subjects, and
    `replicates` is "paired" or "unpaired". Unpaired, `differences` has gaps. The `attempts` may
    go on beyond the `n_rows`, with the rows that a study's reader omitted.
    """

    readings: Readings
    differences: FloatArray
    weights: FloatArray | None
    rows: IntArray | None
    n_rows: int
    n_omitted: int
    subjects: Subjects | None = None
    labels: Sequence[Any] = ()
    replicates: str | None = None
    attempts: Attempts | None = None

    @property
    def n_inputs(self) -> int:
        """The number of input rows, with any that the reader omitted."""
        return self.n_rows if self.attempts is None else len(self.attempts.tried)

    @property
    def n_units(self) -> float:
        """The number of subjects or, without any, of pairs."""
        if self.subjects is not None:
            return len(self.subjects)
        return len(self.differences) if self.weights is None else float(self.weights.sum())

    @property
    def positions(self) -> IntArray:
        """The input row behind each row."""
        return np.arange(self.n_rows) if self.rows is None else self.rows

    def counts(self) -> BoolArray:
        """Flag the input rows that count."""
        return np.bincount(self.positions, minlength=self.n_rows) > 0

    def take(self, rows: IntArray) -> "Observations":
        """Select ascending rows. Subjects lose their labels."""
        return self._replace(
            readings=self.readings.take(rows),
            differences=self.differences[rows],
            weights=None if self.weights is None else self.weights[rows],
            rows=self.positions[rows],
            subjects=None if self.subjects is None else self.subjects.take(rows),
            labels=(),
        )

    def unweighted(self, reason: str) -> "Observations":
        """List each row as often as its weight says."""
        if self.weights is None:
            return self
        return self.take(repeat_rows(self.weights, reason))._replace(weights=None)

    def subject_readings(self) -> Readings:
        """Give each subject's mean reading by each method; without subjects, the readings."""
        readings, subjects = self.readings, self.subjects
        if subjects is None or readings.second is None:
            return readings
        first, second = subjects.means(readings.first), subjects.means(readings.second)
        return readings._replace(first=first, second=second)

    def select(self, values: Any, features: Sequence[Feature], role: str) -> Any:
        """Reduce columns of shape (features, input rows) to the rows that count."""
        check_lengths(**{role: values.shape[1], "y": self.n_rows})
        values = values if self.rows is None else values.take(self.rows, axis=1)
        if self.subjects is not None and self.replicates == "unpaired":
            for feature, column in zip(features, values, strict=True):
                self._require_constant(self.subjects, column, feature)
        return values

    def groups(self, group: Any, role: str) -> tuple[IntArray, pd.Index]:
        """Give each input row's group, from 0, and all labels: no group without pairs vanishes."""
        name = name_of(group, role)
        needed = np.pad(self.counts(), (0, self.n_inputs - self.n_rows))
        codes, found = read_labels(group, role, needed)
        self.select(codes[np.newaxis, : self.n_rows], [Feature(name, "unordered")], role)
        return codes, pd.Index(found, object, name=name, tupleize_cols=False).infer_objects()

    def _require_constant(self, subjects: Subjects, values: FloatArray, feature: Feature) -> None:
        if not (changes := subjects.changes(values)).any():
            return
        row, name = int(changes.argmax()), feature.name
        gap = ""
        if np.isnan(values[row - 1 : row + 1]).any():
            gap = " (it is missing in some of its rows)"
        summary = "mean" if feature.kind == "numeric" else "first"
        raise value_error(
            f"{name!r} varies within subject "
            f"{plain_label(self.labels[subjects.codes[row]])!r}{gap}, but ",
            Setting("replicates", "unpaired"),
            " has no pairs to put in different subgroups. If the rows are pairs, use ",
            Setting("replicates", "paired"),
            f". Otherwise give every row a summary per subject, such as its {summary} value",
            Either(
                f": df.groupby(subject)[{name!r}].transform({summary!r}).",
                ", or leave the column out.",
            ),
        )


class _Labelled(NamedTuple):
    codes: IntArray
    labels: list[Any]


def read_observations(
    y: Any, conventions: Conventions, sample_weight: Any = None, subject: Any = None, **others: Any
) -> Observations:
    """Check and combine the inputs. `others` are only checked for their row order."""
    if conventions.replicates == "unpaired" and subject is None:
        raise value_error(
            Setting("replicates", "unpaired"),
            " needs ",
            Setting("subject"),
            ", the subject of each row.",
        )
    measured = {"m1": y[0], "m2": y[1]} if is_two_series(y) else {"y": y}
    check_order(**others, **measured, sample_weight=sample_weight, subject=subject)
    readings = read_readings(y, conventions.scale)
    n_rows = len(readings.first)
    weights = None if sample_weight is None else read_weights(sample_weight)
    subjects = None if subject is None else _Labelled(*factorize(as_column(subject, "subject")))
    if weights is not None:
        check_lengths(y=n_rows, sample_weight=len(weights))
    if subjects is not None:
        check_lengths(y=n_rows, subject=len(subjects.codes))

    rows, n_omitted = _usable_rows(readings, weights, subjects, conventions)
    attempts = Attempts.of(readings, weights, subjects and subjects.codes, conventions.replicates)
    if rows is not None:
        readings = readings.take(rows)
        weights = None if weights is None else weights[rows]
    differences = readings.differences()
    if conventions.replicates == "paired":
        differences = merge_rounding(differences, readings.rounding_errors(conventions.scale))
    data = Observations(readings, differences, weights, rows, n_rows, n_omitted, attempts=attempts)
    return data if subjects is None else _by_subject(data, subjects, conventions.replicates)


def _by_subject(data: Observations, subjects: _Labelled, replicates: str) -> Observations:
    # Sorted within each subject too, the sums do not depend on the order of the rows.
    if replicates == "paired":
        order = sort_order(data.differences)
    else:
        order = np.lexsort((np.asarray(data.readings.second), data.readings.first))
    # NumPy sorts the smallest integers by counting.
    codes = subjects.codes[data.positions].astype(np.min_scalar_type(len(subjects.labels)))
    order = order[codes[order].argsort(kind="stable")]
    codes = codes[order]
    grouped = Subjects(np.append(True, codes[1:] != codes[:-1]))
    return data._replace(
        readings=data.readings.take(order),
        differences=data.differences[order],
        weights=None,  # the rows have been repeated instead
        rows=data.positions[order],
        subjects=grouped,
        labels=[subjects.labels[code] for code in codes[grouped.starts].tolist()],
        replicates=replicates,
    )


def _usable_rows(
    readings: Readings,
    weights: FloatArray | None,
    subjects: _Labelled | None,
    conventions: Conventions,
) -> tuple[IntArray | None, int]:
    no_first, no_second = readings.missing()
    unpaired = conventions.replicates == "unpaired"
    if unpaired and readings.second is None:
        raise ready_differences_error(Setting("replicates", "unpaired"))
    incomplete = no_first & no_second if unpaired else no_first | no_second
    counts = ~incomplete
    if weights is not None:  # a row of weight 0 is not there at all
        counts, incomplete = counts & (weights > 0), incomplete & (weights > 0)
    if subjects is not None:
        check_labelled(subjects.codes, "subject", counts)
        if unpaired:
            lacking = _lacks_a_method(
                subjects, counts & ~no_first, counts & ~no_second, conventions
            )
            counts, incomplete = counts & ~lacking, incomplete | (counts & lacking)
    n_omitted, n_kept = int(np.count_nonzero(incomplete)), np.count_nonzero(counts)
    if n_omitted and conventions.nan_policy == "raise":
        pairs = "pairs" if n_omitted > 1 else "pair"
        fault = f"Found {n_omitted} incomplete {pairs}: a measurement is missing (NaN)"
        refuse_rows(incomplete, fault, 'Pass nan_policy="omit" to leave them out.')
    if not n_kept:
        hint = ""
        if subjects is None and not no_first.all() and not no_second.all():
            hint = " Unpaired readings need subject=; in a search, turn on metadata routing."
        raise ValueError(
            f"Found 0 complete pairs in {len(counts)} rows; at least 1 is needed.{hint}"
        )
    check_scale(readings, counts)
    if weights is not None and subjects is not None:
        return repeat_rows(weights * counts, "subject="), n_omitted
    return None if n_kept == len(counts) else np.flatnonzero(counts), n_omitted


def _lacks_a_method(
    subjects: _Labelled, has_first: BoolArray, has_second: BoolArray, conventions: Conventions
) -> BoolArray:
    first, second = (
        np.bincount(subjects.codes[has], minlength=len(subjects.labels)) > 0
        for has in (has_first, has_second)
    )
    lacking = first != second
    if lacking.any() and conventions.nan_policy == "raise":
        labels = [subjects.labels[code] for code in np.flatnonzero(lacking)]
        raise ValueError(
            f"Found {len(labels)} subject(s) with readings by one method only: "
            f'{quote_some(labels)}. Pass nan_policy="omit" to leave them out.'
        )
    return np.append(lacking, False)[subjects.codes]  # the last is for rows without a subject


def read_weights(sample_weight: Any) -> FloatArray:
    """Read one weight a row: no gaps, none negative, not all zero."""
    weights = as_numbers(as_column(sample_weight, "sample_weight"), "sample_weight")
    remedy = "Weights are frequencies: give 0 to leave a row out."
    refuse_rows(~(weights >= 0), "sample_weight is negative or missing", remedy)
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one must be positive.")
    remedy = "Weights are frequencies: pass how often each row was observed."
    refuse_rows(weights > _LARGEST_WEIGHT, f"sample_weight exceeds {_LARGEST_WEIGHT:g}", remedy)
    return weights


def _are_whole(weights: FloatArray) -> bool:
    """Whether every weight is a count."""
    return bool((weights == np.rint(weights)).all())


def check_total(weights: FloatArray | None) -> None:
    """Refuse shares in place of frequencies, wherever their total serves as a sample size."""
    if weights is not None and weights.sum() < _LEAST_TOTAL - 1e-9 and not _are_whole(weights):
        raise ValueError(
            f"sample_weight sums to {weights.sum():.3g}, which is too small to be a sample size. "
            "Weights are frequencies: rescale them to sum to the number of pairs, as in "
            "w * len(w) / w.sum()."
        )


def can_repeat(weights: FloatArray) -> bool:
    """Tell whether `repeat_rows` takes these weights."""
    return _are_whole(weights) and weights.sum() <= _MOST_REPEATED_ROWS


def warn_of_fractions(weights: FloatArray | None) -> None:
    """Point out weights that are likelier importances than frequencies."""
    if weights is not None and not _are_whole(weights):
        warnings.warn(
            "sample_weight has fractional values. Weights are frequencies: their sum is taken "
            "as the sample size, so rescaling them changes the p-values and the intervals.",
            stacklevel=3,
        )


def repeat_rows(weights: FloatArray, reason: str) -> IntArray:
    """List each row as often as its weight says, for methods that need single rows."""
    if not _are_whole(weights):
        raise ValueError(
            f"sample_weight has fractional values, but {reason} needs whole rows. Weights are "
            "frequencies: pass whole numbers."
        )
    if weights.sum() > _MOST_REPEATED_ROWS:
        raise ValueError(
            f"sample_weight sums to {weights.sum():,.0f} rows, but {reason} repeats each row and "
            f"takes at most {_MOST_REPEATED_ROWS:,}. Use CTreeTrafoAgreement with its defaults."
        )
    return np.repeat(np.arange(len(weights)), weights.astype(np.intp))
