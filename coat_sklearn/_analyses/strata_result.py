"""The result of `agreement_by_strata`: its table, and what it shows in words."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coat_sklearn._agreement.gaps import LEAST_FOR_GAP
from coat_sklearn._agreement.reporting import Reporting
from coat_sklearn._agreement.verdict import AGREES, BY_COUNT, BY_LIMITS, DISAGREES, TOO_FEW
from coat_sklearn._analyses.partition import Row
from coat_sklearn._inputs.messages import in_words
from coat_sklearn._inputs.readings import Comparison
from coat_sklearn._results.formatting import (
    Block,
    Printable,
    format_count,
    format_digits,
    format_percent,
    format_share,
    in_unit,
)
from coat_sklearn._results.notes import (
    describe_reporting,
    describe_rows,
    unit_of_differences,
    units_of,
    without,
)
from coat_sklearn._results.table import (
    ALL,
    SubgroupTable,
    counts,
    formats_of,
    no_reading_blocks,
    qualified,
    rows_of,
    verdicts,
    with_intervals,
    written,
)

MOST_PRINTED, _FEW_THAT_MATTER = 24, 10  # strata
_MOST_NAMED = 3
# Why a part does not agree, the gravest first. The last two share their words.
FAILS, NO_PAIR, MAY_FAIL, NOT_SHOWN, WANTS_UNITS = range(5)
_SHORTFALLS = [
    ("not", "The methods do not agree within the margin"),
    ("that is inconclusive", "Agreement within the margin is inconclusive"),
    ("perhaps not", "The methods may not agree within the margin"),
    ("that is not shown", "Agreement within the margin is not shown"),
]


@dataclass(frozen=True, repr=False, eq=False)
class StrataResult(Printable):
    """What `agreement_by_strata` found. It prints as its finding and a short table.

    Attributes
    ----------
    agreement : str or None
        With a margin: "agrees" if every stratum does; "does not agree" if one does not, even
        allowing for the number of strata; else "inconclusive". A category without any row is
        listed, but not judged.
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
    aside: Sequence[tuple[str, str]] = ()  # the strata without pairs that count for nothing
    subgroups: str = ""  # where a tree's subgroups fall short, as a clause

    def to_frame(self) -> SubgroupTable:
        """Give one row a stratum, indexed by ``covariate`` and ``stratum``.

        The columns are those of a group in `bland_altman_test`, with the rate of ``no_reading``;
        then ``mae, mape, rmsd`` and each method's mean, ``mean_m1, mean_m2``. Fewer than 3
        pairs or subjects get no estimates.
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
        """Give the verdict, the strata without a pair, and the gaps and bounds not `known` yet."""
        said = [] if self.agreement is None else [self._verdict()]
        if self.agreement is None or self.failing:
            said += without_pairs(self._judged())
        said += self.gap_sentences(known)
        return [*said, *self.bound_sentences(known)] if with_bounds else said

    def gap_sentences(self, known: Collection[str] = ()) -> list[str]:
        """Give the gaps in bias that are shown, but not `known` yet."""
        differing = [name for name in self.differing if name not in known]
        return [self._gap(differing)] if differing else []

    def bound_sentences(self, known: Collection[str] = ()) -> list[str]:
        """Say how large the other gaps may be, unless there are verdicts, which say more."""
        bounds = self.gaps["gap_upper"].drop(index=[*self.differing, *known], errors="ignore")
        return [self._bounds(bounds)] if self.agreement is None and len(bounds) else []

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
        table = pd.concat([pd.DataFrame([self.overall], [ALL]), self.table.droplevel("covariate")])
        return [
            heading,
            self.conclusion,
            *self.table_blocks(with_all=True),
            *no_reading_blocks(table),
        ]

    def table_blocks(
        self,
        most: int = MOST_PRINTED,
        said: Collection[str] = (),
        qualifier: str = "",
        with_all: bool = False,
    ) -> list[Block]:
        """List all strata, or those that matter, without the notes, or kinds of them, `said`."""
        table = self.shown(most if len(self.table) <= most else max(most // 2, _FEW_THAT_MATTER))
        rows, labels = rows_of(table), list(table.index.get_level_values("stratum"))
        notes = describe_reporting(self.comparison, self.reporting)
        notes += describe_rows(rows, self.reporting, labels, with_sizes=False)
        if self.agreement is not None and len(self.failing) < self._count(DISAGREES):
            notes.append(
                f'Among {self._all_strata}, a "does not agree" may be chance: '
                f"allowing for that leaves {len(self.failing) or 'none'}."
            )
        if len(table) < len(self.table):
            notes.append(f"These are the {len(table)} that matter most, of {self._all_strata}.")
        if with_all:
            rows, labels = [self.overall, *rows], [ALL, *labels]
        table = qualified(SubgroupTable(rows, index=pd.Index(labels, name="stratum")), qualifier)
        notes = without([note for note in notes if note not in said], "method", *said)
        return [self._readable(table), notes]

    def _readable(self, table: pd.DataFrame) -> pd.DataFrame:
        is_log, coverage = self.reporting.scale == "log", self.reporting.coverage
        write, prefix = formats_of(table, is_log), "ratio_" if is_log else ""
        ends = (written(table[f"{prefix}loa_{end}"], write) for end in ("lower", "upper"))
        level = "" if coverage == 0.95 else f"{format_percent(coverage)} "
        unit = self.table.attrs.get("unit")
        columns, bias = counts(table, self.comparison) | verdicts(table), in_unit("bias", unit)
        columns |= with_intervals(table, prefix, write, {"bias": "ratio" if is_log else bias})
        columns[in_unit(f"{level}limits", unit)] = [
            low if low == "-" else f"{low} to {high}" for low, high in zip(*ends, strict=True)
        ]
        return pd.DataFrame(columns, index=table.index)

    @property
    def _all_strata(self) -> str:
        return f"{len(self.table)} strata"

    def _count(self, verdict: str) -> int:
        return int((self.table["agreement"] == verdict).sum())

    def _verdict(self) -> str:
        covariates, whole = some(list(self.gaps.index)), self.overall["agreement"]
        if self.agreement == AGREES:
            pairs = " that has pairs" if self.aside else ""
            said = f"The methods agree within the margin in every stratum of {covariates}{pairs}"
            return f"{said}, but {self.subgroups}." if self.subgroups else f"{said}."
        if self.failing and self._count(DISAGREES) == len(self.table):
            return f"In every stratum of {covariates}, too few pairs are within the margin."
        found = shortfall(self._judged(), [name for _, name in self.failing], self.reporting.share)
        assert found is not None
        if whole == AGREES:
            return f"The methods agree within the margin in the whole study, but {found.clause}."
        return found.sentence

    def _judged(self) -> dict[str, Row]:
        rows = zip(self.table.index, rows_of(self.table), strict=True)
        return {label[1]: row for label, row in rows if label not in self.aside}

    def _gap(self, names: Sequence[str]) -> str:
        gap, is_log = self.gaps.loc[names[0]], self.reporting.scale == "log"
        ends = self.table.loc[[(names[0], gap["lowest"]), (names[0], gap["highest"])]]
        low, high = written(ends["ratio_bias" if is_log else "bias"], formats_of(ends, is_log))
        also = f" It differs with {some(names[1:])} too." if names[1:] else ""
        return (
            f"The bias differs with {names[0]}, by {self._size(gap['gap_lower'], math.floor)} to "
            f"{self._size(gap['gap_upper'])}: {'the ratio' if is_log else 'it'} is {low} where "
            f"{gap['lowest']}, and {high} where {gap['highest']}.{also}"
        )

    def _bounds(self, bounds: pd.Series) -> str:
        known = bounds.dropna().sort_values(ascending=False, kind="stable")
        small = f"fewer than {LEAST_FOR_GAP} {units_of(self.overall)}"
        unknown = list(bounds.index.difference(known.index))
        said = [f"The strata of {some(unknown)} are too small to compare."] if unknown else []
        if len(known):
            parts = [f"{self._size(bound)} for {name}" for name, bound in known.items()]
            if len(parts) > _MOST_NAMED:
                rest = self._size(known.iloc[_MOST_NAMED - 1])
                parts[_MOST_NAMED - 1 :] = [f"{rest} for the others"]
            are_large = (self.table.loc[list(known.index), "n"] >= LEAST_FOR_GAP).all()
            aside = "" if are_large else f", leaving out strata of {small}"
            start = "If the bias differs from one stratum to another, then by no more than"
            said.insert(0, f"{start} {in_words(parts)}{aside}.")
        return " ".join(said)

    def _size(self, bound: float, outwards: Callable[[float], int] = math.ceil) -> str:
        """Write a gap's bound; on the log scale, by how much one ratio exceeds the other."""
        if self.reporting.scale == "log":
            bound = 100 * math.expm1(min(bound, 700))
        step = 10.0 ** (math.floor(math.log10(bound or 1)) - 1)
        unit = unit_of_differences("difference", self.reporting.unit)
        unit = {"log": "%", "percent": " percentage points"}.get(self.reporting.scale, unit)
        return format_digits(outwards(round(bound / step, 9)) * step) + unit


class Shortfall(NamedTuple):
    """The worst that keeps parts from agreeing: as a `clause` after "but", and as a `sentence`.

    The lower its `rank`, the graver it is.
    """

    rank: int
    clause: str
    sentence: str


def shortfall(
    rows: dict[str, Row], failing: Collection[str], share: float, noun: str = "stratum"
) -> Shortfall | None:
    """Say where agreement is lacking among parts, of which some are `failing` beyond chance."""

    def rank(row: Row) -> int:
        if row["agreement"] == DISAGREES:
            return FAILS if failing else MAY_FAIL
        if not row["n"]:
            return NO_PAIR
        # A larger study helps only a share that suffices, and no verdict that is withheld.
        basis = row["verdict_basis"]
        is_counted = basis in (BY_COUNT, TOO_FEW) or (
            basis == BY_LIMITS and "bias_slope" not in row
        )
        is_counted = is_counted and not row["within_margin_ci_lower"] >= share
        return WANTS_UNITS if is_counted and row["within_margin"] > share else NOT_SHOWN

    ranks = {name: rank(row) for name, row in rows.items() if row["agreement"] != AGREES}
    if not ranks:
        return None
    worst = min(ranks.values())
    # "Not shown" holds for those that only want pairs too.
    names = [name for name in ranks if ranks[name] == worst or worst == NOT_SHOWN]
    names.sort(key=lambda name: (name not in failing, ranks[name], rows[name]["within_margin"]))
    place = f"in any single {noun}"
    if worst < WANTS_UNITS or len(names) < len(rows):
        place = where(names, rows[names[0]], noun)
    if worst == WANTS_UNITS:
        place += f", for want of {units_of(rows[names[0]])}"
    clause, sentence = _SHORTFALLS[min(worst, NOT_SHOWN)]
    return Shortfall(worst, f"{clause} {place}", f"{sentence} {place}.")


def where(names: Sequence[str], first: Row, noun: str = "stratum") -> str:
    """Name a few parts, and give the count of the `first`."""
    share, n = first.get("within_margin", math.nan), first["n_pairs" if "n_pairs" in first else "n"]
    count = f"{share * n:.0f} of {format_count(n)} pairs within"
    if not first["n"]:
        attempts = first.get("n_attempts", 0)
        tries = "the one attempt" if attempts == 1 else f"{format_count(attempts)} attempts"
        count = f"no reading in {tries}" if attempts else "no pair"
    elif "n_m1" in first:
        count = f"{format_share(share)} within"
    named = [f"{names[0]} ({count})", *names[1:]]
    if len(named) > 2:
        plural = "strata" if noun == "stratum" else f"{noun}s"
        named[1:] = [f"in {len(named) - 1} more {plural}"]
    return f"where {in_words(named, 'or')}"


def without_pairs(rows: dict[str, Row], noun: str = "stratum") -> list[str]:
    """Name the parts that have rows, but no pair."""
    names = [name for name, row in rows.items() if not row["n"]]
    return [f"Nothing is known {where(names, rows[names[0]], noun)}."] if names else []


def some(names: Sequence[str], last: str = "and") -> str:
    """List covariates, or the first few of many."""
    if len(names) <= _MOST_NAMED + 2:
        return in_words(names, last)
    return f"{', '.join(names[:_MOST_NAMED])} {last} {len(names) - _MOST_NAMED} more covariates"
