"""The result of `agreement_by_strata`: its table, and what it shows in words."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from coat_sklearn._agreement.gaps import LEAST_FOR_GAP
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import AGREES, DEVICES_DIFFER, DISAGREES, TOO_FEW
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import (
    Block,
    Printable,
    format_count,
    format_digits,
    format_percent,
    format_share,
)
from coat_sklearn._results.notes import describe_reporting, describe_rows, without
from coat_sklearn._results.table import (
    ALL,
    SubgroupTable,
    counts,
    formats_of,
    qualified,
    verdicts,
    with_intervals,
    written,
)

MOST_PRINTED, _FEW_THAT_MATTER = 24, 10  # strata
_MOST_NAMED = 3


@dataclass(frozen=True, repr=False, eq=False)
class StrataResult(Printable):
    """What `agreement_by_strata` found. It prints as its finding and a short table.

    Attributes
    ----------
    agreement : str or None
        With a margin: "agrees" if every stratum does; "does not agree" if one does not, even
        allowing for the number of strata; else "inconclusive".
    gaps : DataFrame
        By covariate: the ``gap`` between the ``highest`` and the ``lowest`` bias, among strata of
        at least 5 pairs or subjects. A larger one than ``gap_upper`` is ruled out, and a
        ``gap_lower`` above 0 shows a difference.
    n_omitted : int
        The rows that ``nan_policy="omit"`` left out.

    Examples
    --------
    >>> from coat_sklearn import agreement_by_strata
    >>> from coat_sklearn.datasets import make_activity_study
    >>> X, y, _ = make_activity_study(random_state=0)
    >>> gaps = agreement_by_strata(X, y).gaps
    >>> gaps.index[gaps["gap_lower"] > 0].tolist()
    ['age']
    """

    __module__ = "coat_sklearn"

    agreement: str | None
    gaps: pd.DataFrame
    n_omitted: int
    table: SubgroupTable
    overall: dict[str, Any]
    failing: list[tuple[str, str]]  # the strata behind "does not agree"
    few_valued: list[str]  # the numbers that have one stratum a value
    comparison: Comparison
    reporting: Reporting

    def to_frame(self) -> SubgroupTable:
        """Give one row a stratum, indexed by ``covariate`` and ``stratum``.

        The columns are those of a group in `bland_altman_test`, then ``mae, mape, rmsd`` and each
        method's mean, ``mean_m1, mean_m2``. Fewer than 3 pairs or subjects get no estimates.
        """
        return self.table.copy()

    @property
    def conclusion(self) -> str:
        """What was shown, in a sentence or two."""
        return " ".join(self.sentences())

    @property
    def differing(self) -> list[str]:
        """The covariates whose strata are shown to differ in bias, the largest sure gap first."""
        lower = self.gaps["gap_lower"].sort_values(ascending=False, kind="stable")
        return lower.index[lower > 0].tolist()

    @property
    def shows_a_difference(self) -> bool:
        """Whether a covariate's strata differ in bias, or have opposite verdicts."""
        if self.agreement is None or self.differing:
            return bool(self.differing)
        by_covariate = self.table["agreement"].groupby(level="covariate")
        return any({AGREES, DISAGREES} <= set(own) for _, own in by_covariate)

    def sentences(self, known: Collection[str] = (), with_bounds: bool = True) -> list[str]:
        """Give the verdict, and the gaps that are shown but not `known`; or else their bounds."""
        said = [] if self.agreement is None else [self._verdict()]
        if differing := [name for name in self.differing if name not in known]:
            said.append(self._gap(differing))
        others = self.gaps.drop(index=[*self.differing, *known], errors="ignore")
        if self.agreement is None and with_bounds and len(others):
            said.append(self._bounds(others["gap_upper"]))
        return said

    def shown(self, most: int) -> SubgroupTable:
        """Give the rows that matter most, in their natural order. Each covariate gets its turn."""
        table = self.table
        if len(table) <= most:
            return table
        if self.agreement is None:
            distances = (table["bias"] - self.overall["bias"]).abs()
            concern = distances - (table["bias_ci_upper"] - table["bias"])
        else:
            concern = -table["within_margin_ci_upper"] - table["within_margin"] / 100
        concern = concern.fillna(-math.inf)
        turns = concern.groupby(level="covariate").rank(method="first", ascending=False)
        first = table.index.isin(self.failing) & (turns <= _MOST_NAMED)
        return table.iloc[np.sort(np.lexsort((-concern, turns, ~first))[:most])]

    def blocks(self) -> list[Block]:
        """List the paragraphs and tables that the result prints as."""
        omitted = f" ({self.n_omitted} incomplete omitted)" if self.n_omitted else ""
        heading = f"Agreement of {self.comparison.spoken.direction} by strata{omitted}"
        return [heading, self.conclusion, *self.table_blocks(with_all=True)]

    def table_blocks(
        self,
        most: int = MOST_PRINTED,
        said: Collection[str] = (),
        qualifier: str = "",
        with_all: bool = False,
    ) -> list[Block]:
        """List the table of all strata, or of those that matter, and the notes not `said` yet."""
        table = self.shown(most if len(self.table) <= most else max(most // 2, _FEW_THAT_MATTER))
        rows, labels = table.to_dict("records"), list(table.index.get_level_values("stratum"))
        notes = describe_reporting(self.comparison, self.reporting)
        notes += describe_rows(rows, self.reporting, labels, with_sizes=False)
        if self.agreement is not None and len(self.failing) < self._count(DISAGREES):
            notes.append(
                f'Among {self._all_strata}, a "does not agree" may be chance; '
                "the finding allows for that."
            )
        if len(table) < len(self.table):
            notes.append(f"These are the {len(table)} that matter most, of {self._all_strata}.")
        if with_all:
            rows, labels = [self.overall, *rows], [ALL, *labels]
        table = qualified(SubgroupTable(rows, index=pd.Index(labels, name="stratum")), qualifier)
        notes = without(notes, "method", *said)
        return [self._readable(table), notes]

    def _readable(self, table: pd.DataFrame) -> pd.DataFrame:
        is_log, coverage = self.reporting.scale == "log", self.reporting.coverage
        write, prefix = formats_of(table, is_log), "ratio_" if is_log else ""
        ends = (written(table[f"{prefix}loa_{end}"], write) for end in ("lower", "upper"))
        level = "" if coverage == 0.95 else f"{format_percent(coverage)} "
        columns = counts(table, self.comparison) | verdicts(table)
        columns |= with_intervals(table, prefix, write, {"bias": "ratio" if is_log else "bias"})
        columns[f"{level}limits"] = [
            low if low == "-" else f"{low} to {high}" for low, high in zip(*ends, strict=True)
        ]
        return pd.DataFrame(columns, index=table.index)

    @property
    def _units(self) -> str:
        return "subjects" if "n_subjects" in self.overall else "pairs"

    @property
    def _all_strata(self) -> str:
        return f"{len(self.table)} strata"

    def _count(self, verdict: str) -> int:
        return int((self.table["agreement"] == verdict).sum())

    def _verdict(self) -> str:
        table, covariates = self.table, _some(list(self.gaps.index))
        whole = self.overall["agreement"] == AGREES
        if self.agreement == AGREES:
            return f"The methods agree within the margin in every stratum of {covariates}."
        if len(self.failing) == len(table):
            return f"The methods do not agree within the margin in any stratum of {covariates}."
        if self.failing:
            start = "The methods do not agree within the margin"
            if whole:
                start = "The methods agree within the margin in the whole study, but do not"
            return f"{start} {self._where(table.loc[self.failing])}."
        unsettled = table[table["agreement"] != AGREES]
        basis, lacks_share = (
            unsettled["verdict_basis"],
            unsettled["within_margin"] < self.reporting.share,
        )
        is_short = (lacks_share & (basis != TOO_FEW)) | (basis == DEVICES_DIFFER)
        is_short |= unsettled["agreement"] == DISAGREES
        short, wanting = unsettled[is_short], unsettled[~is_short]
        start = "Agreement within the margin is not shown"
        if whole:
            start = "The methods agree within the margin in the whole study, but that is not shown"
        elif self.overall["agreement"] == DISAGREES:
            start = "The methods do not agree within the margin in the whole study, and "
            start += "agreement is not shown"
        if wanting.empty:
            return f"{start} {self._where(short)}."
        lack = f"for want of {self._units}"
        if len(wanting) == len(table):
            return f"{start} in any stratum of {covariates}, {lack}."
        if short.empty:
            return f"{start} {self._where(wanting)}, {lack}."
        return f"{start} {self._where(short)}; nor, {lack}, in {_strata(len(wanting), 'other')}."

    def _where(self, rows: pd.DataFrame) -> str:
        """Name the strata with the lowest shares, and give the count of the worst."""
        rows = rows.sort_values("within_margin", kind="stable")
        names, worst = list(rows.index.get_level_values("stratum")), rows.iloc[0]
        share, n = worst["within_margin"], worst.get("n_pairs", worst["n"])
        if "n_m1" in worst and worst["n"]:
            names[0] += f" ({format_share(share)} within)"
        elif n:
            names[0] += f" ({share * n:.0f} of {format_count(n)} pairs within)"
        if len(names) <= _MOST_NAMED:
            return f"where {in_words(names, 'or')}"
        return f"where {names[0]}, {names[1]} or in {_strata(len(names) - 2, 'more')}"

    def _gap(self, names: Sequence[str]) -> str:
        gap, is_log = self.gaps.loc[names[0]], self.reporting.scale == "log"
        ends = self.table.loc[[(names[0], gap["lowest"]), (names[0], gap["highest"])]]
        low, high = written(ends["ratio_bias" if is_log else "bias"], formats_of(ends, is_log))
        also = f" It differs with {_some(names[1:])} too." if names[1:] else ""
        return (
            f"The bias differs with {names[0]}, by {self._size(gap['gap_lower'], math.floor)} to "
            f"{self._size(gap['gap_upper'])}: {'the ratio' if is_log else 'it'} is {low} where "
            f"{gap['lowest']}, and {high} where {gap['highest']}.{also}"
        )

    def _bounds(self, bounds: pd.Series) -> str:
        known = bounds.dropna().sort_values(ascending=False, kind="stable")
        sizes = self.table.loc[list(known.index), "n"]
        small = f"strata of under {LEAST_FOR_GAP} {self._units}"
        if known.empty:
            return f"No gap in bias can be ruled out for {_some(list(bounds.index))}, with {small}."
        parts = [f"{self._size(bound)} for {name}" for name, bound in known.items()]
        if len(parts) > _MOST_NAMED:
            parts[_MOST_NAMED - 1 :] = [f"{self._size(known.iloc[_MOST_NAMED - 1])} for the others"]
        aside = "" if (sizes >= LEAST_FOR_GAP).all() else f", {small} aside"
        if len(known) < len(bounds):
            aside += f"; none is for {_some(list(bounds.index.difference(known.index)))}"
        return f"Between strata, a gap in bias is ruled out above {in_words(parts)}{aside}."

    def _size(self, bound: float, outwards: Callable[[float], int] = math.ceil) -> str:
        """Write a gap's bound; on the log scale, by how much one ratio exceeds the other."""
        if self.reporting.scale == "log":
            bound = 100 * math.expm1(min(bound, 700))
        step = 10.0 ** (math.floor(math.log10(bound or 1)) - 1)
        unit = {"log": "%", "percent": " percentage points"}.get(self.reporting.scale, "")
        return format_digits(outwards(round(bound / step, 9)) * step) + unit


def _some(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMED + 2:
        return in_words(names)
    return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more covariates"


def _strata(n: int, word: str) -> str:
    return f"{n} {word} {'stratum' if n == 1 else 'strata'}"
