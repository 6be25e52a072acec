"""The result of a Bland-Altman analysis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.designs import IndependentPairs
from coat_sklearn._agreement.estimates import Estimate
from coat_sklearn._agreement.limits import Interval
from coat_sklearn._agreement.lines import bands, bias_and_sd, is_beyond, warn_of_extrapolation
from coat_sklearn._agreement.reporting import QUANTITIES, Reporting, band_columns
from coat_sklearn._inputs.columns import as_column, as_numbers
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.checks import Check, Evidence, check_assumptions, check_lines
from coat_sklearn._results.formatting import (
    Block,
    Printable,
    format_percent,
    format_share,
    in_unit,
    number_format,
    ratio_format,
)
from coat_sklearn._results.notes import (
    Note,
    describe_reporting,
    describe_rows,
    describe_verdicts,
    without,
)
from coat_sklearn._results.table import (
    ALL,
    COMPONENT_TITLES,
    count_titles,
    limit_titles,
    line_tables,
    verdict_of,
    without_method,
)

_INTERVALS = {
    "exact": "exact (noncentral t)",
    "approximate": "the approximation of Bland and Altman (1999)",
    "mover": "by MOVER, adapted from Zou (2013)",
    "bootstrap": "by the bootstrap-t",
    "regression": "pointwise, by MOVER",
    "order": "distribution-free, from order statistics",
}


@dataclass(frozen=True, repr=False, eq=False)
class BlandAltmanResult(Printable):
    """What `bland_altman` found. All numbers are on the scale of the differences.

    Attributes
    ----------
    n : int
        The number of pairs or, with ``subject=``, of subjects.
    bias, sd, loa_lower, loa_upper : float
        The mean and SD of the differences, and the limits of agreement.
    bias_ci, loa_lower_ci, loa_upper_ci : tuple of float
        Confidence intervals, as (low, high).
    agreement : str or None
        With a margin: "agrees", "does not agree" or "inconclusive".
    verdict_basis : str or None
        What that rests on: the "limits", the "count", or the "count and SD".
    within_margin, within_margin_ci : float, tuple of float, or None
        The share of pairs within the margin, and its interval, which assumes no law.
    n_omitted : int
        The rows that ``nan_policy="omit"`` left out.
    ci_method : str
        How the limits' intervals were made; "order" for quantile limits, and "regression"
        for sloped ones. It ends in "+jackknife" if they were widened.
    n_pairs, sd_between, sd_within : int, float, float, or None
        With ``subject=``: the complete pairs, and the two parts of the SD.
    repeatability : tuple of float, or None
        With unpaired replicates: each method's repeatability coefficient.
    bias_intercept, bias_slope, sd_intercept, sd_slope : float or None
        With ``limits="regression"``: the two lines, each with an interval ``<name>_ci``.
        `bias`, `sd` and the limits are then those at the average pair mean; see `at`.
    mean_min, mean_max : float or None
        The observed pair means, over which the lines hold and a margin is judged.

    Examples
    --------
    >>> from coat_sklearn import bland_altman
    >>> result = bland_altman([11, 14, 12, 19], [10, 12, 12, 14])
    >>> result.direction, result.n, result.bias
    ('M1 - M2', 4, 2.0)
    """

    __module__ = "coat_sklearn"

    n: int
    bias: float
    sd: float
    loa_lower: float
    loa_upper: float
    bias_ci: Interval
    loa_lower_ci: Interval
    loa_upper_ci: Interval
    agreement: str | None
    n_omitted: int
    ci_method: str
    n_pairs: int | None
    sd_between: float | None
    sd_within: float | None
    repeatability: tuple[float, float] | None
    row: dict[str, Any]
    _comparison: Comparison
    reporting: Reporting
    _evidence: Evidence
    estimate: Estimate
    bias_intercept: float | None = None
    bias_slope: float | None = None
    sd_intercept: float | None = None
    sd_slope: float | None = None
    bias_intercept_ci: Interval | None = None
    bias_slope_ci: Interval | None = None
    sd_intercept_ci: Interval | None = None
    sd_slope_ci: Interval | None = None
    mean_min: float | None = None
    mean_max: float | None = None
    within_margin: float | None = None
    within_margin_ci: Interval | None = None
    verdict_basis: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_differences" in state:  # pickled by a release that kept one difference a unit
            design = IndependentPairs(state.pop("_differences"))
            state["_evidence"] = Evidence(
                design, state.pop("_means") if state["n_pairs"] is None else None, ()
            )
            state["_estimate"] = Estimate(state["n"], state["bias"], state["sd"])
        for name in "row", "reporting", "estimate":  # earlier releases kept these private
            if f"_{name}" in state:
                state[name] = state.pop(f"_{name}")
        vars(self).update(state)

    @property
    def direction(self) -> str:
        """The difference in the user's column names, such as "new - reference"."""
        return self._comparison.direction

    @cached_property
    def checks(self) -> dict[str, Check]:
        """The checks "proportional_bias", "spread" and "normality".

        Each has `pvalue`, `violated` and `sentence`; the first two also the `intercept`
        and `slope` of their line. Each sentence says what was examined.
        """
        return check_assumptions(self._evidence)

    @property
    def notes(self) -> list[str]:
        """The sentences that belong with the numbers."""
        notes = describe_reporting(self._comparison, self.reporting)
        notes[1:1] = self._method_notes()
        if self.agreement is not None:
            notes.append(Note.of("answer", f"Against that margin: {verdict_of(self.row)}."))
        if self.ci_method == "order":  # quantiles assume no law
            return [*notes, *describe_verdicts([self.row], self.reporting, ())]
        return [*notes, *describe_rows([self.row], self.reporting)]

    def at(self, mean: Any) -> pd.DataFrame:
        """Give the bias, the SD, the limits and their confidence bands at some pair means.

        Parameters
        ----------
        mean : float or array-like
            The pair means. Those beyond the observed range get a warning.

        Returns
        -------
        DataFrame
            Indexed by the mean, with the columns that `to_frame` has for these.
        """
        means, estimate = as_numbers(as_column(np.atleast_1d(mean), "mean"), "mean"), self.estimate
        scale, coverage, confidence = self.reporting[:3]
        warn_of_extrapolation(is_beyond(estimate, means))
        if estimate.is_sloped:
            found = bands(estimate, means, coverage, confidence)
        else:  # the row has the intervals of the chosen method
            ends = ("", "_ci_lower", "_ci_upper")
            found = np.array([[self.row[name + end] for end in ends] for name in QUANTITIES])
        columns = band_columns(found, bias_and_sd(estimate, means)[1], scale)
        return pd.DataFrame(columns, index=pd.Index(means, name="mean"))

    def to_frame(self) -> pd.DataFrame:
        """Give one row with the columns of a tree's ``summary()``, indexed by the direction."""
        index = pd.Index([self.direction], name="difference")
        return without_method(pd.DataFrame([self.row], index=index))

    def blocks(self) -> list[Block]:
        """List the paragraphs and tables that the result prints as."""
        return [*self.number_blocks(), check_lines(self.checks, self.estimate.is_sloped)]

    def number_blocks(self, said: Sequence[str] = ()) -> list[Block]:
        """List the numbers, rounded for reading, and the kinds of notes that are not `said`."""
        return [
            self._heading(),
            self._estimates(),
            *line_tables(self.to_frame().rename_axis(None).set_axis([ALL])),
            without(self.notes, "method", *said),
        ]

    def _heading(self) -> str:
        counts = [f"{self.n} {'pairs' if self.n_pairs is None else 'subjects'}"]
        counts += [f"{count} {title}" for title, count in self._titled(count_titles(self.row))]
        if self.n_omitted:
            counts.append(f"{self.n_omitted} incomplete omitted")
        return f"Bland-Altman analysis of {self._comparison.spoken.direction} ({', '.join(counts)})"

    def _estimates(self) -> pd.DataFrame:
        write, row = number_format([self.sd]), self.row

        def with_interval(name: str, write: Callable[[float], str] = write) -> tuple[str, str]:
            low, high = row[f"{name}_ci_lower"], row[f"{name}_ci_upper"]
            return write(row[name]), f"{write(low)} to {write(high)}"

        unit = self.reporting.unit if self.reporting.scale == "difference" else None
        titles = limit_titles(self.reporting.coverage, unit)
        lines = {title: with_interval(name) for name, title in titles.items()}
        lines[in_unit("SD", unit)] = write(self.sd), ""
        if self.within_margin is not None:
            lines["within margin"] = with_interval("within_margin", format_share)
        lines |= {title: (write(value), "") for title, value in self._titled(COMPONENT_TITLES)}
        if self._comparison.scale == "log":
            ratio = ratio_format([self.bias], [self.sd])
            lines |= {
                f"{t}, as a ratio": with_interval(f"ratio_{n}", ratio) for n, t in titles.items()
            }
        columns = ["estimate", f"{format_percent(self.reporting.confidence)} CI"]
        return pd.DataFrame.from_dict(lines, orient="index", columns=columns)

    def _titled(self, titles: dict[str, str]) -> list[tuple[str, Any]]:
        names = self._comparison.spoken._asdict()
        return [(t.format(**names), self.row[key]) for key, t in titles.items() if key in self.row]

    def _method_notes(self) -> list[str]:
        kind = "sample quantiles" if self.ci_method == "order" else "bias -/+ z SD"
        name, _, widened = self.ci_method.partition("+")
        spanning = ", extended to span a jackknife's" if widened else ""
        method = f"The limits are {kind}; their intervals are {_INTERVALS[name]}{spanning}."
        is_default = name in ("exact", "mover", "regression")
        notes = [Note.of("method", method) if is_default else method]
        n_pairs = self.n_pairs or self.n
        reach = (n_pairs - 1) / (n_pairs + 1)
        if self.ci_method == "order" and reach < self.reporting.coverage - 1e-12:
            needed = math.ceil(2 / (1 - self.reporting.coverage) - 1 - 1e-9)
            notes.append(
                f"The sample is too small for this coverage, which needs {needed} pairs: the "
                f"limits are its extremes, and on average hold {reach:.1%} of new differences."
            )
        if math.isinf(self.loa_upper_ci[1]):
            units = "subjects" if self.estimate.is_repeated else "pairs"
            notes.append(f"There are too few {units} to bound the limits on the outside.")
        if self.ci_method == "bootstrap" and self.n < 30:
            notes.append("With so few units, bootstrap intervals are too short.")
        return notes
