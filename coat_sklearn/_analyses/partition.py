"""The table of any parts of a study: subgroups, groups, strata and devices."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import LEAST_UNITS
from coat_sklearn._agreement.margin import within_margin
from coat_sklearn._agreement.measures import lacks_true_zero
from coat_sklearn._agreement.reporting import Reporting, analysed_row, as_count
from coat_sklearn._agreement.share import Share, share_of
from coat_sklearn._agreement.verdict import (
    AGREES,
    BY_COUNT,
    DEVICES_DIFFER,
    DISAGREES,
    INCONCLUSIVE,
    MIXED,
    TOO_FEW,
    withhold,
)
from coat_sklearn._inputs.observations import Observations
from coat_sklearn._inputs.schema import METHOD, STACKED_NAMES
from coat_sklearn._inputs.subjects import Subjects
from coat_sklearn._results.table import NO_READING_COLUMNS, SubgroupTable, noted_table, rows_of
from coat_sklearn._typing import FloatArray, IntArray

LEAST_FOR_NORMAL = 30  # units
Row = dict[str, Any]


class Part(NamedTuple):
    """Some ascending `rows` of a study's pairs.

    Its `inputs` are the rows as they were given, also those that made no pair. A subgroup may
    have `pooled` the rows of levels that differ. Its table row may be `known` already.
    """

    rows: IntArray
    inputs: IntArray | None = None
    pooled: Sequence[IntArray] = ()
    known: Row | None = None


@dataclass(frozen=True)
class Whole:
    """A study's checked rows, how they are analysed, and each row's device if there are several."""

    data: Observations
    reporting: Reporting
    limits: str
    devices: FloatArray | None = None

    @property
    def all(self) -> Part:
        """The part that holds everything."""
        return Part(np.arange(len(self.data.differences)), np.arange(self.data.n_inputs))

    @cached_property
    def estimates(self) -> Row:
        """Those of all the rows."""
        return analysed_row(self.data, self.reporting, self.limits)

    @cached_property
    def has_true_zero(self) -> bool:
        """Whether errors can be given in percent of the reference."""
        return not lacks_true_zero(self.data.readings)

    @cached_property
    def take(self) -> Callable[[IntArray], Observations]:
        """Selects rows. With the positions at hand, taking many parts stays linear."""
        return self.data._replace(rows=self.data.positions).take

    def table(
        self, parts: Sequence[Part], index: pd.Index, labels: Iterable[Any] | None = None
    ) -> SubgroupTable:
        """Give a row for each part, and notes that name them by their `labels` or the index."""
        rows = list(map(self.row, parts))
        return noted_table(rows, index, self.data.readings.comparison, self.reporting, labels)

    def row(self, part: Part) -> Row:
        """Give a part's estimates and attempts, and its verdict unless that must be withheld."""
        row = part.known
        if row is None:
            row = self._estimates(part.rows)
            if reason := self.withholds(part, row):
                row = withhold(row, reason)
        return row | self._attempts(part)

    def withholds(self, part: Part, row: Row, widening: tuple[float, ...] = ()) -> str | None:
        """Say why the verdict in a part's `row` cannot be given for all that it pools, if so."""
        verdict = row.get("agreement")
        if verdict is None or row.get("verdict_basis") == TOO_FEW:
            return None

        def verdict_of(rows: IntArray, widening: tuple[float, ...] = ()) -> str:
            return analysed_row(self.take(rows), self.reporting, self.limits, widening)["agreement"]

        if self.devices is not None and verdict != INCONCLUSIVE:
            own = self.devices[part.rows]
            each = [part.rows[own == device] for device in np.unique(own)]
            opposite = AGREES if verdict == DISAGREES else DISAGREES
            if len(each) > 1 and opposite in map(verdict_of, each):
                return DEVICES_DIFFER
            # One device's pairs must not speak for another that has rows here, but no pair.
            if verdict == AGREES and len(each) < self._n_devices(part):
                return DEVICES_DIFFER
        pooled = {verdict_of(rows, widening) for rows in part.pooled}
        if len(pooled) > 1 or (pooled and verdict not in (*pooled, INCONCLUSIVE)):
            return MIXED
        return None

    def _n_devices(self, part: Part) -> int:
        attempts = self.data.attempts
        if attempts is None or attempts.devices is None or part.inputs is None:
            return 0
        return len(np.unique(attempts.devices[part.inputs]))

    def among(self, n_parts: int) -> "Whole":
        """Raise the confidence, so that one verdict of so many can stand for them all."""
        confidence = 1 - (1 - self.reporting.confidence) / n_parts
        return replace(self, reporting=self.reporting._replace(confidence=confidence))

    def _estimates(self, rows: IntArray) -> Row:
        if len(rows) == len(self.data.differences) and self.data.n_units >= LEAST_UNITS:
            return self.estimates
        own = self.take(rows) if len(rows) else None
        if own is not None and own.n_units >= LEAST_UNITS:
            return analysed_row(own, self.reporting, self.limits)
        # Too few units have only their counts and their share.
        row: Row = {name: math.nan for name in self.estimates if name != "n_needed"}
        counts = dict.fromkeys(["n", "n_subjects", "n_pairs", "n_m1", "n_m2"], 0.0)
        if own is not None:
            m1, m2 = (~missing for missing in own.readings.missing())
            sums: list[Any] = [
                own.n_units,
                own.n_units,
                *(np.sum(each) for each in (m1 & m2, m1, m2)),
            ]
            counts = dict(zip(counts, sums, strict=True))
        row |= {name: as_count(count) for name, count in counts.items() if name in row}
        if self.reporting.margin is not None:
            row |= {"agreement": INCONCLUSIVE, "verdict_basis": TOO_FEW}
            if own is not None:
                hits = within_margin(own, self.reporting.margin)
                row["within_margin"] = float(np.average(hits, weights=own.weights))
        return row

    def _attempts(self, part: Part) -> Row:
        attempts = self.data.attempts
        if part.inputs is None or attempts is None or not attempts.are_known:
            return {}
        found = [0, math.nan, math.nan, math.nan]
        if share := self.share_of_attempts(attempts.failed, part.inputs):
            ends = share.interval(self.reporting.confidence)
            found = [as_count(share.n_pairs), share.value, *ends]
        return dict(zip(NO_READING_COLUMNS, found, strict=True))

    def share_of_attempts(self, hits: Any, inputs: IntArray) -> Share | None:
        """Count the `hits` of all input rows among the attempts in some, if there are any."""
        attempts, subjects = self.data.attempts, None
        assert attempts is not None
        rows = inputs[attempts.tried[inputs]]
        if not len(rows):
            return None
        if attempts.subjects is not None:
            rows = rows[attempts.subjects[rows].argsort(kind="stable")]
            subjects = Subjects(np.diff(attempts.subjects[rows], prepend=-2) != 0)
        weights = None if attempts.weights is None else attempts.weights[rows]
        return share_of(
            1.0 * hits[rows], weights, subjects, self.reporting.ci_method == "published"
        )


class Partition(NamedTuple):
    """Parts with their `table`, their `labels`, and the `conditions` that name them in sentences.

    The conditions of some are `failing` beyond chance; those of others are set `aside`.
    """

    table: SubgroupTable
    parts: Sequence[Part]
    labels: Sequence[str]
    conditions: Sequence[str]
    failing: Collection[str] = ()
    aside: Collection[str] = ()

    def judged(self) -> dict[str, Row]:
        """Give the rows that count towards a verdict over all, by their conditions."""
        rows = zip(self.conditions, rows_of(self.table), strict=True)
        return {condition: row for condition, row in rows if condition not in self.aside}


def devices_among(columns: dict[str, FloatArray], m1: str) -> FloatArray | None:
    """Find each row's device among coded covariates, if `read_study` has stacked several."""
    values = columns.get(METHOD) if m1 in STACKED_NAMES else None
    return None if values is None or np.isnan(values).any() else values


def parts_of(data: Observations, codes: IntArray, n_parts: int) -> list[Part]:
    """Divide a study by the code of each input row. Rows with the code -1 are in no part."""
    rows, inputs = (_members(each, n_parts) for each in (codes[data.positions], codes))
    return [Part(*each) for each in zip(rows, inputs, strict=True)]


def verdict_over(rows: Sequence[Row], strictly: Callable[[int], Row]) -> tuple[str, list[int]]:
    """Judge parts together, and list those that are behind a "does not agree".

    "Agrees" needs all of them. Any one can say "does not agree", so it must still do so when it
    is judged `strictly`, at a confidence that allows for their number.
    """
    failing = [i for i, row in enumerate(rows) if row["agreement"] == DISAGREES]
    if failing := [i for i in failing if len(rows) == 1 or _fails(strictly(i))]:
        return DISAGREES, failing
    return AGREES if all(row["agreement"] == AGREES for row in rows) else INCONCLUSIVE, []


def judge_parts(
    whole: Whole, parts: Sequence[Part], table: pd.DataFrame, aside: Iterable[int] = ()
) -> tuple[str | None, list[Any]]:
    """Give the `verdict_over` a table's parts, but for those `aside`, with the failing labels."""
    if whole.reporting.margin is None:
        return None, []
    judged, rows = np.delete(np.arange(len(parts)), list(aside)), rows_of(table)
    strict = whole.among(len(judged))
    verdict, failing = verdict_over(
        [rows[i] for i in judged], lambda i: strict.row(parts[judged[i]])
    )
    return verdict, table.index[judged[failing]].tolist()


def _fails(row: Row) -> bool:
    """Tell whether a part settles the verdict over all. A small one looks normal too easily."""
    is_firm = row["verdict_basis"] == BY_COUNT or row["n"] >= LEAST_FOR_NORMAL
    return is_firm and row["agreement"] == DISAGREES


def _members(codes: IntArray, n_parts: int) -> Sequence[IntArray]:
    order = codes.argsort(kind="stable")
    return np.split(order, codes[order].searchsorted(np.arange(n_parts)))[1:]
